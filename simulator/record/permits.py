"""For each repair: from when its section stays dead, and the open switches that keep it so."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Switched, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.files.assignments import Assignment
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.history import fault_spans, topologies_of
from backfeed.simulator.record.record import Record

Point = tuple[Switched, str]


class Stage(NamedTuple):
    start_min: float
    points: list[Point]  # of isolation


class Permit(NamedTuple):
    fault: FaultSite
    stages: list[Stage]  # more than one if the isolation moves while the work goes on
    end_min: float | None  # None if the run ended first
    crew: str | None
    has_work: bool  # on our own network

    def holds(self, point: Point, time_min: float) -> bool:
        """Whether its tag stays on that point after that moment."""
        begun = [stage for stage in self.stages if stage.start_min <= time_min]
        return bool(begun) and point in begun[-1].points and (self.end_min is None or time_min < self.end_min)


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
        stages: list[Stage] = []
        while during and (repair or not stages) and (stage := _isolation(scenario, fault.site, during)):
            stages.insert(0, stage._replace(start_min=max(stage.start_min, start_min)))
            during = [own for own in during if own[0] < stage.start_min]
        if stages:
            has_work = not fault.source and fault.repair_min is not None
            yield Permit(fault.site, stages, end_min, repair and repair.crew, has_work)


def _isolation(scenario: Scenario, fault: FaultSite, states: list[tuple[float, Topology]]) -> Stage | None:
    """From the earliest of these states after which the same switches isolate the fault."""
    network = scenario.network
    if fault.element == "source":
        return Stage(states[0][0], [("source", fault.id)])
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
        points: list[Point] = [("line", network.lines[k].id) for k in np.flatnonzero(is_point)]
        points += [("source", network.buses[i].id) for i in np.flatnonzero(section & arrays.is_source)]
        units = (unit for unit in scenario.generators if not unit.is_background)
        points += [("generator", unit.name) for unit in units if section[network.bus_index[unit.bus]]]
        found = Stage(time_min, points)
    return found
