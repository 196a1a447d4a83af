"""Checks on a network as a whole, once its rows have been read."""

from __future__ import annotations

from typing import TYPE_CHECKING

import networkx as nx

from backfeed.grid.network import Network
from backfeed.scenarios.problems import Findings, Place

if TYPE_CHECKING:
    from backfeed.scenarios.network_files import Elements


def check_network(buses: Elements, lines: Elements, findings: Findings) -> None:
    before = len(findings.problems)
    _check_line_ends(buses, lines, findings)
    complete = all(len(part.records) == len(part.table.rows) for part in (buses, lines))
    # Loops and islands found in a network with rows missing would only mislead.
    if complete and len(findings.problems) == before:
        _check_radial(buses, lines, findings)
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


def _check_radial(buses: Elements, lines: Elements, findings: Findings) -> None:
    sources = [bus.id for bus in buses.records if bus.source]
    if not sources:
        findings.add(Place(buses.table.file, "column source"), "no bus is a source", "Put 1 at each substation.")
        return
    joined = nx.utils.UnionFind()
    joined.union(*sources)
    for line in lines.records:
        if not line.normally_open:
            if joined[line.from_bus] == joined[line.to_bus]:
                cause = f"line {line.id!r} closes a loop, or joins two sources, in the normal state"
                findings.add(lines.place(line.id, "normally_open"), cause, "Make one line of that loop normally open.")
            joined.union(line.from_bus, line.to_bus)
    islands: dict[str, list[str]] = {}
    for bus in buses.records:
        if joined[bus.id] != joined[sources[0]]:
            islands.setdefault(joined[bus.id], []).append(bus.id)
    for first, *rest in islands.values():
        cause = f"no source feeds bus {first!r} in the normal state" + (f", nor {len(rest)} joined to it" * bool(rest))
        findings.add(buses.place(first), cause, "Add or close a line to it, or remove it.")


def _check_devices(network: Network, lines: Elements, findings: Findings) -> None:
    for line in network.lines:
        if line.switch == "none" and not line.normally_open and (device := network.protection_of(line)) != "none":
            cause = f"line {line.id!r} has a {device} but no switch, so once tripped it stays open"
            findings.warn(lines.place(line.id, "switch"), cause, "Give it a remote or manual switch.")
