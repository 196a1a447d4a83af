"""For each repair: from when its section stays dead, and the open switches that keep it so."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Switched, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.files.assignments import Assignment
from backfeed.simulator.record.history import fault_spans, topologies_of
from backfeed.simulator.record.record import Record


class Permit(NamedTuple):
    fault: FaultSite
    start_min: float
    end_min: float | None  # None if the run ended first
    points: list[tuple[Switched, str]]  # of isolation
    crew: str | None
    has_work: bool  # on our own network


def permits(record: Record, assignments: list[Assignment]) -> Iterator[Permit]:
    """With crews it begins with their work. Without, as soon as what stays open until the repair isolates the fault."""
    scenario, states = record.scenario, list(topologies_of(record).items())
    for fault, end_min in fault_spans(record):
        if fault.temporary or fault.max_kva:
            continue
        last_min = scenario.horizon_min if end_min is None else end_min
        start_min = min(fault.at_min + scenario.locate_min, last_min)
        work = (own for own in assignments if own.kind == "repair" and own.job == fault.site[:2])
        if repair := next((own for own in work if fault.at_min <= own.time_min <= last_min), None):
            start_min = repair.time_min
        elif scenario.crews and not fault.source:
            continue
        first = max(k for k, (time_min, _) in enumerate(states) if time_min <= start_min)
        during = [states[first], *(own for own in states[first + 1 :] if own[0] < last_min)]
        if found := _isolation(scenario.network, fault.site, during):
            has_work = not fault.source and fault.repair_min is not None
            yield Permit(fault.site, max(found[0], start_min), end_min, found[1], repair and repair.crew, has_work)


def _isolation(
    network: Network, fault: FaultSite, states: list[tuple[float, Topology]]
) -> tuple[float, list[tuple[Switched, str]]] | None:
    """The earliest of these states from which the same switches isolate the fault, and those switches."""
    if fault.element == "source":
        return states[0][0], [("source", fault.id)]
    arrays, found, still_open = network.arrays, None, states[-1][1].switching.open_lines
    is_ever_live = np.zeros(len(network.buses), dtype=bool)
    for time_min, topology in reversed(states):
        still_open &= topology.switching.open_lines
        is_ever_live |= topology.live
        may_close = Switching(still_open).closed_lines(network)
        section = arrays.graph.joined(
            map(network.bus_index.__getitem__, fault.touched_buses(network, Switching(still_open))), may_close
        )
        if (section & is_ever_live).any():
            break
        is_point = ~may_close & (section[arrays.from_bus] != section[arrays.to_bus])
        if fault.element == "line" and fault.id in still_open:
            is_point[network.line_index[fault.id]] = True
        points: list[tuple[Switched, str]] = [("line", network.lines[k].id) for k in np.flatnonzero(is_point)]
        points += [("source", network.buses[i].id) for i in np.flatnonzero(section & arrays.is_source)]
        found = time_min, points
    return found
