"""Checks on a network as a whole, once its rows have been read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import networkx as nx

from backfeed.grid.elements import VECTOR_GROUP, Bus, Line
from backfeed.grid.network import Network
from backfeed.scenarios.files.network.rows import Elements
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings, Place

MOST_LOAD_A, LEAST_TOTAL_A = 3000, 1.0
MOST_BREAK_KA, LEAST_PICKUP_A = 300, 5
IDLE_MENDS = {
    **dict.fromkeys(("shots", "fast_shots", "reclose_s"), "It is for a line whose protection is a recloser."),
    **dict.fromkeys(("neutral_r_ohm", "neutral_x_ohm"), "It is for a transformer with an earthed star point."),
    "earthing": "Its vector_group counts instead.",
}


def check_network(buses: Elements, lines: Elements, findings: Findings) -> None:
    before = len(findings.problems)
    _check_line_ends(buses, lines, findings)
    _check_units(buses, findings)
    _check_supply(buses, lines, findings)
    for part in (buses, lines):
        for element in part.records:
            for column, cause, mend in element_conflicts(element):
                findings.add(part.place(element.id, column), cause, mend)
            if element.part_of and element.part_of not in lines.row_of:
                place = part.place(element.id, "part_of")
                findings.unknown(place, "line", element.part_of, lines.row_of, "Name a line, or leave it empty.")
    for line in lines.records:
        if line.control_bus and line.control_bus not in buses.row_of:
            place = lines.place(line.id, "control_bus")
            findings.unknown(place, "bus", line.control_bus, buses.row_of, "Name a bus, or leave it empty.")
    _check_emergency_ratings(buses, "source_emergency_kva", "source_max_kva", findings)
    _check_emergency_ratings(lines, "emergency_a", "max_a", findings)
    _check_wholes(lines, findings)
    if all(len(part.records) == len(part.table.rows) for part in (buses, lines)) and len(findings.problems) == before:
        _check_devices(Network(tuple(buses.records), tuple(lines.records)), lines, findings)


def _check_emergency_ratings(part: Elements, column: str, normal: str, findings: Findings) -> None:
    idle = [own.id for own in part.records if 0 < (getattr(own, column) or 0) < (getattr(own, normal) or math.inf)]
    if idle:
        cause = f"an emergency rating changes nothing where {normal} is higher or missing: {some(idle)}"
        findings.warn(part.place(idle[0], column), cause, "Give both, in the same unit.")


def _check_wholes(lines: Elements, findings: Findings) -> None:
    whole_of = {line.id: line.part_of for line in lines.records if line.part_of}
    for name in whole_of:
        seen, whole = {name}, whole_of[name]
        while whole in whole_of and whole not in seen:
            seen, whole = seen | {whole}, whole_of[whole]
        if whole == name:
            cause = "it is in the end a part of itself, so no study will fail it"
            findings.warn(lines.place(name, "part_of"), cause, "Leave this empty for the main line.")


def _check_line_ends(buses: Elements, lines: Elements, findings: Findings) -> None:
    base_kv = {bus.id: bus.base_kv for bus in buses.records}
    for line in lines.records:
        for column, bus in (("from_bus", line.from_bus), ("to_bus", line.to_bus)):
            if bus not in buses.row_of:
                mend = "Correct the name, or add the bus."
                findings.unknown(lines.place(line.id, column), "bus", bus, buses.row_of, mend)
        if line.from_bus == line.to_bus:
            findings.add(lines.place(line.id, "to_bus"), "the line ends where it starts", "Correct one of its ends.")
        elif line.tap_ratio is None and len({base_kv[b] for b in (line.from_bus, line.to_bus) if b in base_kv}) > 1:
            cause = f"it joins {base_kv[line.from_bus]:g} kV to {base_kv[line.to_bus]:g} kV"
            findings.add(
                lines.place(line.id),
                cause,
                "Correct base_kv or, if it is a transformer, give it a tap_ratio (1 at the nominal tap).",
            )


def _check_units(buses: Elements, findings: Findings) -> None:
    loaded = [bus for bus in buses.records if bus.has_load]
    amps = {bus.id: math.hypot(bus.p_kw, bus.q_kvar) / math.sqrt(3) / bus.base_kv for bus in loaded}
    heavy = [bus for bus in loaded if amps[bus.id] > MOST_LOAD_A]
    if heavy:
        cause = (
            f"this load would draw {amps[heavy[0].id]:,.0f} A, which looks like the wrong unit"
            + f" (as at {len(heavy) - 1} more buses)" * (len(heavy) > 1)
        )
        findings.warn(buses.place(heavy[0].id, "p_kw"), cause, "Give loads in kW and kvar, not W, and base_kv in kV.")
    elif loaded and sum(amps.values()) < LEAST_TOTAL_A and max(bus.base_kv for bus in loaded) > 1:
        cause = f"all loads together are only {sum(bus.p_kw for bus in loaded):.3g} kW, which looks like the wrong unit"
        findings.warn(Place(buses.table.file, "column p_kw"), cause, "Give loads in kW and kvar, not MW or per unit.")


def element_conflicts(element: Bus | Line) -> Iterator[tuple[str, str, str]]:
    """The column, the cause and the mend of each value that makes no sense with the others."""
    if isinstance(element, Line):
        step_column, has_control = "tap_step_pct", bool(element.tap_step_pct)
        for column, ohm in (("r_ohm", element.r_ohm), ("r0_ohm", element.r0_ohm or 0), ("x0_ohm", element.x0_ohm or 0)):
            if (
                ohm < 0
                and not element.part_of
                and element.tap_ratio is None
                and (column != "x0_ohm" or element.x_ohm >= 0)
            ):
                yield column, f"{ohm:g} is out of range", "Give a number of at least 0."
        yield from _protection_conflicts(element)
        if element.max_from_a and not element.max_a:
            yield "max_a", "a rating of the from side needs one of the to side", "Fill it in."
        if has_control and element.tap_ratio is None:
            yield "tap_ratio", "a tap changer needs a transformer", "Give its ratio, which is 1 at the nominal tap."
        if has_control and not element.tap_min <= element.tap_position <= element.tap_max:
            yield "tap_position", "it is not between tap_min and tap_max", "Count all three from the neutral tap."
        if has_control and max(-element.tap_min, element.tap_max) * abs(element.tap_step_pct or 0) > 50:
            yield "tap_step_pct", "the end taps would change the turns by over half", "Correct it, or the range."
    else:
        step_column, has_control = "cap_step_kvar", bool(element.cap_step_kvar)
        if (element.source_sc_min_mva or 0) > (element.source_sc_mva or 0):
            yield "source_sc_mva", "it is missing, or below source_sc_min_mva", "Give the source's greatest strength."
        if (element.source_min_r0_ohm is None) != (element.source_min_x0_ohm is None):
            yield "source_min_x0_ohm", "the zero sequence needs both parts", "Fill in source_min_r0_ohm and this."
        if element.fault_doubt and not any(map(str.isalpha, element.fault_doubt)):
            yield "fault_doubt", f"{element.fault_doubt!r} is no reason", "Write it in words, or leave it empty."
        if has_control and element.cap_position > element.cap_steps:
            yield "cap_position", "it is above cap_steps", "Correct one of them."
    low_pu, high_pu = element.control_low_pu, element.control_high_pu
    if has_control and (low_pu is None or high_pu is None or low_pu > high_pu):
        yield (
            "control_low_pu",
            "a control needs a band of voltage",
            "Give control_low_pu, and control_high_pu above it.",
        )
    elif not has_control and (low_pu, high_pu) != (None, None):
        yield step_column, "there is a band of voltage, but no step by which to keep it", "Fill it in."


def _protection_conflicts(line: Line) -> Iterator[tuple[str, str, str]]:
    if (line.r0_ohm is None) != (line.x0_ohm is None):
        yield "r0_ohm" if line.r0_ohm is None else "x0_ohm", "the zero sequence needs both parts", "Fill it in."
    if line.earthing and line.x0_ohm is None:
        yield "x0_ohm", "an earthed star point needs a zero sequence", "Give r0_ohm and x0_ohm, or clear earthing."
    if line.vector_group and not VECTOR_GROUP.fullmatch(line.vector_group.upper()):
        yield "vector_group", f"{line.vector_group!r} is no vector group", "Write it like Dyn, YNd or ZNyn."
    elif line.vector_group and line.tap_ratio is None:
        yield "tap_ratio", "a vector group needs a transformer", "Give its ratio, which is 1 at the nominal tap."
    if (line.rated_from_kv is None) != (line.rated_to_kv is None):
        yield "rated_to_kv", "a nameplate needs both voltages", "Fill in rated_from_kv and this."
    if (line.break_ka or 0) > MOST_BREAK_KA:
        yield "break_ka", f"{line.break_ka:g} is more than any device can break", "Give it in kA, not A."
    try:
        if line.reclose_s and not all(0.001 <= own <= 3600 for own in line.dead_times_s):
            raise ValueError
    except ValueError:
        yield "reclose_s", f"{line.reclose_s!r} is no list of dead times", "Write seconds up to 3600, like 0.5 2 2."


def _check_supply(buses: Elements, lines: Elements, findings: Findings) -> None:
    """A row that could not be read may be what feeds an island, so nothing joined to such a row is called unfed."""
    sources = [bus.id for bus in buses.records if bus.source]
    doubtful = buses.row_of.keys() - {bus.id for bus in buses.records}
    if not sources and not doubtful:
        findings.add(Place(buses.table.file, "column source"), "no bus is a source", "Put 1 at each substation.")
    if not sources:
        return
    sound = {lines.row_of[k.id] for k in lines.records if k.from_bus in buses.row_of and k.to_bus in buses.row_of}
    doubtful |= {
        cells.get(end, "")
        for row, cells in lines.table.rows.items()
        if row not in sound
        for end in ("from_bus", "to_bus")
    }
    joined = nx.utils.UnionFind()
    joined.union(*sources, *doubtful)

    def unfed(through: Iterable[Line]) -> list[Bus]:
        for line in through:
            joined.union(line.from_bus, line.to_bus)
        return [bus for bus in buses.records if joined[bus.id] != joined[sources[0]]]

    if not (standby := unfed(line for line in lines.records if not line.normally_open)):
        return
    islands: dict[str, list[str]] = {}
    for bus in unfed(line for line in lines.records if line.switch != "none"):
        islands.setdefault(joined[bus.id], []).append(bus.id)
    for first, *rest in islands.values():
        cause = f"no source feeds bus {first!r}, whatever is switched" + (
            f", nor {len(rest)} joined to it" * bool(rest)
        )
        findings.add(buses.place(first), cause, "Add a line to it, or remove it.")
    if not islands and (loaded := [bus for bus in standby if bus.p_kw > 0]):
        cause = (
            f"{sum(bus.p_kw for bus in loaded):,.0f} kW of load is dark in the normal state, at "
            f"{some(bus.id for bus in loaded)}, so no plan restores it and it never counts as lost"
        )
        findings.warn(buses.place(loaded[0].id), cause, "If it should be fed, close a line to it.")


def _idle_columns(line: Line) -> Iterator[str]:
    if (line.shots, line.fast_shots, line.reclose_s) != (2, 1, None) and line.protection != "recloser":
        yield "reclose_s" if line.reclose_s else "shots" if line.shots != 2 else "fast_shots"
    if line.earthing and line.vector_group:
        yield "earthing"
    if (line.neutral_r_ohm or line.neutral_x_ohm) and (line.tap_ratio is None or "N" not in "".join(line.windings)):
        yield "neutral_r_ohm" if line.neutral_r_ohm else "neutral_x_ohm"


def _check_nameplate(line: Line, network: Network, lines: Elements, findings: Findings) -> None:
    from_kv, to_kv = network.bus(line.from_bus).base_kv, network.bus(line.to_bus).base_kv
    for column, rated_kv, base_kv in (
        ("rated_from_kv", line.rated_from_kv, from_kv),
        ("rated_to_kv", line.rated_to_kv, to_kv),
    ):
        if rated_kv and not 0.5 <= rated_kv / base_kv <= 2:
            findings.add(
                lines.place(line.id, column), f"{rated_kv:g} kV is far from its bus's {base_kv:g}", "Correct it."
            )
    x_pu = abs(line.x_ohm) * (line.rated_kva or 0) / 1e3 / to_kv**2
    if line.rated_kva and not line.part_of and not network.bus(line.from_bus).part_of and not 1e-3 < x_pu < 1:
        cause = f"on this rating its reactance is {x_pu:.2%}, which looks like the wrong unit"
        findings.warn(lines.place(line.id, "rated_kva"), cause, "Give it in kVA.")


def _check_devices(network: Network, lines: Elements, findings: Findings) -> None:
    idle = {column: line for line in reversed(network.lines) for column in _idle_columns(line)}
    for column, line in idle.items():
        findings.warn(lines.place(line.id, column), f"this has no effect on line {line.id!r}", IDLE_MENDS[column])
    for line in network.lines:
        if line.rated_kva or line.rated_to_kv:
            _check_nameplate(line, network, lines, findings)
        if (line.pickup_a or math.inf) < min(LEAST_PICKUP_A, (line.max_a or math.inf) / 10):
            cause = f"a pick-up of {line.pickup_a:g} A looks like the wrong unit"
            findings.warn(lines.place(line.id, "pickup_a"), cause, "Give it in primary amperes, not kA or per unit.")
        if line.switch == "none" and not line.normally_open and (device := network.protection_of(line)) != "none":
            cause = f"line {line.id!r} has a {device} but no switch, so once tripped it stays open"
            findings.warn(lines.place(line.id, "switch"), cause, "Give it a remote or manual switch.")
