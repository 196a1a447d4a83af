"""For each repair and planned job: from when its section stays dead, and the open switches that keep it so."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from backfeed.grid.graph import Forest
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switched, Switching
from backfeed.scenarios.files.assignments import TO_BUS, Assignment
from backfeed.simulator.record.history import fault_spans, topologies_of
from backfeed.simulator.record.record import Record

Point = tuple[Switched, str]


class Stage(NamedTuple):
    start_min: float
    points: list[Point]  # of isolation
    standby: tuple[str, ...] = ()  # the sets within, which go on feeding their own loads


class Permit(NamedTuple):
    fault: FaultSite
    stages: list[Stage]  # more than one if the isolation moves while the work goes on
    end_min: float | None  # None if the run ended first
    crew: str | None
    has_work: bool  # on our own network
    last_crew: str | None = None  # that finished it
    job: str = ""  # the name of planned work

    def holds(self, point: Point, time_min: float) -> bool:
        """Whether its tag stays on that point after that moment."""
        begun = [stage for stage in self.stages if stage.start_min <= time_min]
        return bool(begun) and point in begun[-1].points and (self.end_min is None or time_min < self.end_min)


def permits(record: Record, assignments: list[Assignment]) -> list[Permit]:
    """With crews it begins with their work. Without, as soon as what stays open until the repair isolates the fault."""
    scenario, timeline, found, spans = record.scenario, _Timeline(record), list[Permit](), {}
    work: dict[object, list[Assignment]] = defaultdict(list)
    for own in assignments:
        work[own.kind, own.job].append(own)
    for fault, end_min in fault_spans(record):
        last_min = scenario.horizon_min if end_min is None else end_min
        stints = [own for own in work["repair", fault.site[:2]] if fault.at_min <= own.time_min <= last_min]
        repair = next(iter(stints), None)
        if fault.temporary or fault.max_kva or (scenario.crews and not (repair or fault.source)):
            continue
        spans[len(found)] = repair.time_min if repair else min(fault.at_min + scenario.locate_min, last_min), last_min
        has_work = not fault.source and fault.repair_min is not None
        found.append(
            Permit(fault.site, [], end_min, repair and repair.crew, has_work, stints[-1].crew if stints else None)
        )
    for job, times in zip(scenario.work, record.summary.get("work", ()), strict=False):
        if times["permit_min"] is not None:
            spans[len(found)] = times["permit_min"], times["cancel_permit_min"] or scenario.horizon_min
            found.append(Permit(job.site, [], times["cancel_permit_min"], None, True, job=job.name))
    while spans:  # from the end of each, back to its start
        stages = timeline.isolations({k: (found[k].fault, *span) for k, span in spans.items()})
        for k, stage in stages.items():
            found[k].stages.insert(0, stage)
        spans = {
            k: (spans[k][0], stage.start_min)
            for k, stage in stages.items()
            if (found[k].crew or found[k].job) and stage.start_min > spans[k][0]
        }
    return [own for own in found if own.stages]


class _Timeline:
    """The run's switching states, numbered, with what changed in each."""

    def __init__(self, record: Record) -> None:
        self._scenario, self._times_min, self._changes = record.scenario, list[float](), []
        self._moves = list(record.events[record.events["event"].isin(["sent", "released"])].itertuples())
        network = self._network = record.scenario.network
        live, closed = np.ones(len(network.buses), dtype=bool), np.ones(len(network.lines), dtype=bool)
        for time_min, topology in topologies_of(record):
            self._times_min.append(time_min)
            self._changes.append(((live != topology.live).nonzero()[0], (closed != topology.closed).nonzero()[0]))
            live, closed = topology.live, topology.closed

    def isolations(self, asked: Mapping[int, tuple[FaultSite, float, float]]) -> dict[int, Stage]:
        """For each fault and span of time, if it ends isolated: from when the same switches have isolated it."""
        due, found, never = defaultdict(list), {}, len(self._times_min)
        for key, (fault, start_min, end_min) in asked.items():
            first = bisect.bisect_right(self._times_min, start_min) - 1
            due[max(bisect.bisect_left(self._times_min, end_min) - 1, first)].append((key, fault, first, start_min))
        # The state since which each bus has been dark, and each line open.
        since = [np.full(len(own), never, dtype=np.int32) for own in (self._network.buses, self._network.lines)]
        for state, changes in enumerate(self._changes):
            for states, changed in zip(since, changes, strict=True):
                states[changed] = np.where(states[changed] == never, state, never)
            for key, fault, first, start_min in due[state]:
                if stage := self._isolation(fault, range(first, state + 1), *since):
                    found[key] = stage._replace(start_min=max(stage.start_min, start_min))
        return found

    def _isolation(self, fault: FaultSite, states: range, dark_since: Array, open_since: Array) -> Stage | None:
        network, arrays = self._network, self._network.arrays
        if fault.element == "source":
            return Stage(self._times_min[states[0]], [("source", fault.id)])
        own = network.line_index[fault.id] if fault.element == "line" else None

        def section(state: int) -> Forest:
            """What the lines that have not been open throughout join to the fault."""
            is_open = own is not None and open_since[own] <= state
            buses = fault.touched_buses(network, Switching(frozenset([fault.id] * bool(is_open))))
            return arrays.graph.walk_from([network.bus_index[bus] for bus in buses], open_since > state)

        def stays_dark(state: int) -> bool:
            return bool(dark_since[section(state).node].max(initial=0) <= state)

        if (k := 0 if stays_dark(states[0]) else bisect.bisect_left(states, True, key=stays_dark)) == len(states):
            return None
        buses, _, _, slot_of = section(states[k])
        lines = arrays.graph.edges_at(buses)
        at_its_edge = set(lines[(slot_of[arrays.from_bus[lines]] < 0) | (slot_of[arrays.to_bus[lines]] < 0)].tolist())
        at_its_edge |= {own} if own is not None and open_since[own] <= states[k] else set()
        points: list[Point] = [("line", network.lines[line].id) for line in sorted(at_its_edge)]
        points += [("source", network.buses[i].id) for i in np.sort(buses[arrays.is_source[buses]])]
        units = [(unit.name, unit.bus) for unit in self._scenario.generators if not unit.is_background]
        until_min = self._times_min[states[-1]]
        moves = {row.id: row for row in self._moves if row.time_min <= until_min}
        units += [(name, row.detail.removeprefix(TO_BUS)) for name, row in moves.items() if row.event == "sent"]
        points += [("generator", name) for name, bus in units if slot_of[network.bus_index[bus]] >= 0]
        standby = (own.name for own in self._scenario.standby_sets if slot_of[network.bus_index[own.bus]] >= 0)
        return Stage(self._times_min[states[k]], points, tuple(standby))
