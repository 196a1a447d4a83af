"""Checks on a network as a whole, once its rows have been read."""

from __future__ import annotations

import math

import networkx as nx

from backfeed.grid.network import Network
from backfeed.scenarios.files.network_rows import Elements
from backfeed.scenarios.problems import Findings, Place

MOST_LOAD_A, LEAST_TOTAL_A = 3000, 1.0


def check_network(buses: Elements, lines: Elements, findings: Findings) -> None:
    before = len(findings.problems)
    _check_line_ends(buses, lines, findings)
    _check_units(buses, findings)
    _check_radial(buses, lines, findings)
    if all(len(part.records) == len(part.table.rows) for part in (buses, lines)) and len(findings.problems) == before:
        _check_devices(Network(tuple(buses.records), tuple(lines.records)), lines, findings)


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


def _check_radial(buses: Elements, lines: Elements, findings: Findings) -> None:
    """A row that could not be read may be what feeds an island, so nothing joined to such a row is called unfed."""
    sources, joined = [bus.id for bus in buses.records if bus.source], nx.utils.UnionFind()
    doubtful = buses.row_of.keys() - {bus.id for bus in buses.records}
    if not sources and not doubtful:
        findings.add(Place(buses.table.file, "column source"), "no bus is a source", "Put 1 at each substation.")
    if not sources:
        return
    joined.union(*sources)
    for line in (line for line in lines.records if not line.normally_open and line.from_bus != line.to_bus):
        if joined[line.from_bus] == joined[line.to_bus]:
            cause = f"line {line.id!r} closes a loop, or joins two sources, in the normal state"
            findings.add(lines.place(line.id, "normally_open"), cause, "Make one line of that loop normally open.")
        joined.union(line.from_bus, line.to_bus)
    sound = {lines.row_of[k.id] for k in lines.records if k.from_bus in buses.row_of and k.to_bus in buses.row_of}
    doubtful |= {
        cells.get(end, "")
        for row, cells in lines.table.rows.items()
        if row not in sound
        for end in ("from_bus", "to_bus")
    }
    fed = {joined[bus] for bus in (sources[0], *doubtful)}
    islands: dict[str, list[str]] = {}
    for bus in (bus for bus in buses.records if joined[bus.id] not in fed):
        islands.setdefault(joined[bus.id], []).append(bus.id)
    for first, *rest in islands.values():
        cause = f"no source feeds bus {first!r} in the normal state" + (f", nor {len(rest)} joined to it" * bool(rest))
        findings.add(buses.place(first), cause, "Add or close a line to it, or remove it.")


def _check_devices(network: Network, lines: Elements, findings: Findings) -> None:
    for line in network.lines:
        if line.switch == "none" and not line.normally_open and (device := network.protection_of(line)) != "none":
            cause = f"line {line.id!r} has a {device} but no switch, so once tripped it stays open"
            findings.warn(lines.place(line.id, "switch"), cause, "Give it a remote or manual switch.")
