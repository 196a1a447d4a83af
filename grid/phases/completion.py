"""Gives phases to whatever the tables describe only as balanced, such as a line that was added by hand."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from backfeed.grid.elements import Bus, Line
from backfeed.grid.phases.nodes import EARTH, node_text, parse_nodes, parse_phases, phase_mask, phases_in
from backfeed.grid.phases.parts import Conductors, Load, Phasing, Shunt, matrix_text


def bus_mask(bus: Bus) -> int:
    return parse_phases(bus.phases or "abc")


def completed(phasing: Phasing, buses: Sequence[Bus], lines: Iterable[Line]) -> Phasing:
    by_id = {bus.id: bus for bus in buses}
    shared = {(load.kind, load.bus) for load in phasing.loads}
    loads = [_even_load(bus) for bus in buses if bus.has_load and ("load", bus.id) not in shared]
    loads += [
        even_terminals(bus.id, bus, kind="fixed")
        for bus in buses
        if (bus.gen_kw or bus.gen_kvar) and ("fixed", bus.id) not in shared
    ]
    shunts = (
        Shunt(name=bus.id, bus=bus.id, nodes=_nodes(bus), kv=_wye_kv(bus), kw=bus.shunt_kw, kvar=-bus.shunt_kvar)
        for bus in buses
        if bus.shunt_kw or bus.shunt_kvar
    )
    return replace(
        phasing,
        conductors=(
            *phasing.conductors,
            *(_even_conductors(line, by_id) for line in lines if line.id not in phasing.described),
        ),
        loads=(*phasing.loads, *loads),
        shunts=(*phasing.shunts, *shunts),
    )


def even_terminals(name: str, bus: Bus, **values: object) -> Load:
    """In wye on all the bus's phases."""
    return Load(name=name, bus=bus.id, nodes=_nodes(bus), kv=_wye_kv(bus), **values)  # type: ignore[arg-type]


def terminals_of(phasing: Phasing, generator: str, bus: Bus, is_earthed: bool = True) -> list[Load]:
    """They share its output evenly. Where the system has no earth, a wye to earth could carry nothing."""
    found = phasing.terminals.get((generator, bus.id)) or [even_terminals(generator, bus, kind="generator")]
    return [own if is_earthed else _between_phases(own) for own in found]


def _between_phases(load: Load) -> Load:
    is_wye_to_earth = len(load.legs) > 1 and all(star == EARTH for _, star in load.legs)
    return replace(load, nodes=node_text(end for end, _ in load.legs), connection="delta") if is_wye_to_earth else load


def unit_mask(phasing: Phasing, generator: str, bus: Bus) -> int:
    return phase_mask(node for own in terminals_of(phasing, generator, bus) for node in parse_nodes(own.nodes))


def line_mask(line: Line, buses: Mapping[str, Bus]) -> int:
    """Of a line with no conductors of its own: the phases that it names, or else those that both its ends have."""
    if line.phases:
        return parse_phases(line.phases)
    return bus_mask(buses[line.from_bus]) & bus_mask(buses[line.to_bus])


def _nodes(bus: Bus) -> str:
    return node_text(phases_in(bus_mask(bus)))


def _wye_kv(bus: Bus) -> float:
    return bus.base_kv / (math.sqrt(3) if bus_mask(bus).bit_count() == 1 else 1)


def _even_load(bus: Bus) -> Load:
    z_share_q = bus.z_share if bus.z_share_q is None else bus.z_share_q
    i_share_q = bus.i_share if bus.i_share_q is None else bus.i_share_q
    return even_terminals(
        bus.id, bus, z_share=bus.z_share, i_share=bus.i_share, z_share_q=z_share_q, i_share_q=i_share_q
    )


def _even_conductors(line: Line, buses: Mapping[str, Bus]) -> Conductors:
    """They are coupled only if the line has a zero sequence."""
    phases = phases_in(line_mask(line, buses))
    r_ohm, x_ohm, b_us = (
        matrix_text(np.eye(len(phases)) * own + (0 if zero is None else (zero - own) / 3))
        for own, zero in ((line.r_ohm, line.r0_ohm), (line.x_ohm, line.x0_ohm), (line.b_us, line.b0_us or None))
    )
    nodes = node_text(phases)
    return Conductors(
        name=line.id,
        line=line.id,
        from_nodes=nodes,
        to_nodes=nodes,
        r_matrix_ohm=r_ohm,
        x_matrix_ohm=x_ohm,
        b_matrix_us=b_us,
    )
