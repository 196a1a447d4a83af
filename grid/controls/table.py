"""A network's controls as one table: the tap changers in the order of their lines, and then the capacitors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.elements import Bus, Line
from backfeed.grid.phases.parts import Phasing, Regulator
from backfeed.grid.quantities import BASE_KVA, Array


class Control(Struct):
    """Powers and impedances are in per unit."""

    # Its settings
    z: complex  # of its transformer at the first position, like the ratio
    ratio: float
    step: float  # a share of the winding's turns, or what a capacitor's step gives
    low: float
    high: float
    number: Index  # its row in the table at hand
    row: Index  # and in the network's
    hold_edge: Index  # in a search: the switch that puts it to neutral, or -1
    dark_position: Index  # see `phases.parts.Shunt`
    line: Index  # -1 for a capacitor
    bus: Index  # whose voltage it watches
    least: Index
    most: Index
    first: Index  # the position that the network's data describe
    raising: Index  # the move, 1 or -1, that raises that voltage
    is_on_to_side: bool
    # Its place in a forest that is being solved
    is_forward: bool  # its transformer is fed from the from side
    slot: Index  # of its transformer or its capacitor, or -1 for a link
    link: Index
    watched: Index  # a slot
    is_held: bool  # at neutral
    start: Index  # where the state before left it
    position: Index
    best: Index  # working space for whoever tries several loadings


def tapped(control: Control, position: int) -> tuple[float, complex]:
    """A tap changer's ratio and impedance at that position."""
    turns = (1 + control.step * position) / (1 + control.step * control.first)
    if control.is_on_to_side:
        return control.ratio / turns, control.z * turns**2
    return control.ratio * turns, control.z


def control_list(phasing: Phasing, lines: Sequence[Line], index: Mapping[str, int]) -> Structs[Control]:
    """Of a three-phase network: only their places and positions. The three-phase flow has their settings."""
    line_index = {line.id: k for k, line in enumerate(lines)}

    def place(regulator: Regulator) -> tuple[int, int]:
        k = line_index[phasing.line_of(regulator.transformer)]
        return k, index[lines[k].to_bus]

    rows = [(*place(own), own.position) for own in phasing.regulators]
    rows += [(-1, index[own.bus], own.position) for own in phasing.switched]
    rows += [(*place(own), int(own.in_reverse)) for own in phasing.reversible]
    line, bus, first = ([row[k] for row in rows] for k in range(3))
    return Control.table(
        len(first),
        number=range(len(first)),
        row=range(len(first)),
        hold_edge=-1,
        dark_position=[-1] * len(phasing.regulators)
        + [own.dark_position for own in phasing.switched]
        + [-1] * len(phasing.reversible),
        line=line,
        bus=bus,
        first=first,
        start=first,
        position=first,
    )


def control_table(
    buses: Sequence[Bus], lines: Sequence[Line], index: Mapping[str, int], z_pu: Array
) -> Structs[Control]:
    changers = [(k, line) for k, line in enumerate(lines) if line.tap_step_pct]
    banks = [(i, bus) for i, bus in enumerate(buses) if bus.cap_step_kvar]
    table = Control.table(len(changers) + len(banks), number=range(len(changers) + len(banks)), line=-1, hold_edge=-1)
    for row, (k, line) in zip(table, changers, strict=False):
        own_end = line.to_bus if line.control_side == "to" else line.from_bus
        row.line, row.bus = k, index.get(line.control_bus or own_end, index[own_end])
        row.z, row.ratio, row.step = z_pu[k], line.tap_ratio or 1, (line.tap_step_pct or 0) / 100
        row.least, row.most, row.first = line.tap_min, line.tap_max, line.tap_position
        row.is_on_to_side = line.tap_side == "to"
        row.raising = 1 if (line.tap_side == line.control_side) == (row.step > 0) else -1
    for row, (i, bus) in zip(table[len(changers) :], banks, strict=True):
        row.bus, row.step = i, (bus.cap_step_kvar or 0) / BASE_KVA
        row.most, row.first, row.raising = bus.cap_steps, bus.cap_position, 1 if row.step > 0 else -1
    owners: list[Bus | Line] = [*(line for _, line in changers), *(bus for _, bus in banks)]
    table["low"] = [own.control_low_pu or 0 for own in owners]
    table["high"] = [own.control_high_pu or 2 for own in owners]
    table["position"] = table["start"] = table["first"]
    return table
