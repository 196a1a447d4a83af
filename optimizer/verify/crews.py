"""Checks a candidate's crews: each has time to drive and to work, and none works on what is not isolated."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.blocks import blocks_of
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.optimizer.problem.answers import Candidate, EdgeOperation, TimedRepair
from backfeed.optimizer.problem.problem import Problem


class CrewFlaw(NamedTuple):
    text: str


class _Visit(NamedTuple):
    begin_tick: int
    end_tick: int
    work_ticks: int
    bus: str
    task: Operation | FaultSite


def crew_flaws(problem: Problem, candidate: Candidate) -> Iterator[tuple[int, CrewFlaw]]:
    snapshot, scenario = problem.snapshot, problem.scenario
    visits: list[list[_Visit]] = [[] for _ in snapshot.crews]
    for own in candidate.operations if snapshot.crews else ():
        operation = problem.operation(own.edge, own.closes)
        if scenario.needs_crew(operation.element, operation.id):
            work_ticks = ticks(scenario.operation_min(operation.element, operation.id))
            bus = scenario.site_of(operation.element, operation.id)
            if own.crew < 0:
                yield own.tick, CrewFlaw(f"no crew is there to {operation}")
            visits[own.crew].append(_Visit(own.begin_tick, own.tick, work_ticks, bus, operation))
    by_edge: dict[int | None, list[EdgeOperation]] = defaultdict(list)
    for own in candidate.operations:
        by_edge[own.edge].append(own)
    blocks = blocks_of(scenario.network, snapshot.switching)
    for fault, repair in zip(snapshot.faults, candidate.repairs, strict=False):
        if fault.work_ticks is not None and repair.end_tick < NEVER:
            visits[repair.crew].append(_Visit(*repair[:2], fault.work_ticks, fault.work_bus(scenario), fault.site))
            for line in (
                blocks.lines_around(fault.site, scenario.former_buses) if scenario.crew_work.isolate_first else ()
            ):
                operations = by_edge[problem.layout.edge_of("line", line)]
                if not _stays_open(line in snapshot.switching.open_lines, operations, repair):
                    text = f"line {line} is closed while a crew works on the fault on {fault.site}"
                    yield repair.start_tick, CrewFlaw(text)
    for name, crew, own_visits in zip(scenario.crews, snapshot.crews, visits, strict=False):
        free_tick, bus = crew.free_tick, crew.bus
        for number, visit in enumerate(sorted(own_visits, key=lambda own: own[:2])):
            work_ticks = 0 if number == 0 and visit.task == crew.switch else visit.work_ticks
            if free_tick + ticks(problem.conditions.roads.travel_min(bus, visit.bus)) + work_ticks > visit.end_tick:
                yield visit.end_tick, CrewFlaw(f"crew {name.name} has no time for {visit.task}")
            free_tick, bus = visit.end_tick, visit.bus


def _stays_open(is_open: bool, operations: list[EdgeOperation], repair: TimedRepair) -> bool:
    before_its_end = [own for own in operations if own.tick < repair.end_tick]
    return not before_its_end[-1].closes and before_its_end[-1].tick <= repair.start_tick if before_its_end else is_open
