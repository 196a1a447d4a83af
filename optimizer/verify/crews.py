"""Checks a candidate's crews: each has time to drive and to work, and none works on what is not isolated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.blocks import lines_around
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.optimizer.problem.answers import Candidate, TimedRepair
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
    for fault, repair in zip(snapshot.faults, candidate.repairs, strict=False):
        if fault.work_ticks is not None and repair.end_tick < NEVER:
            visits[repair.crew].append(_Visit(*repair[:2], fault.work_ticks, fault.work_bus(scenario), fault.site))
            yield from _not_isolated(problem, candidate, fault.site, repair)
    for name, crew, own_visits in zip(scenario.crews, snapshot.crews, visits, strict=False):
        free_tick, bus = crew.free_tick, crew.bus
        for number, visit in enumerate(sorted(own_visits, key=lambda own: own[:2])):
            work_ticks = 0 if number == 0 and visit.task == crew.switch else visit.work_ticks
            if free_tick + ticks(problem.conditions.roads.travel_min(bus, visit.bus)) + work_ticks > visit.end_tick:
                yield visit.end_tick, CrewFlaw(f"crew {name.name} has no time for {visit.task}")
            free_tick, bus = visit.end_tick, visit.bus


def _not_isolated(
    problem: Problem, candidate: Candidate, fault: FaultSite, repair: TimedRepair
) -> Iterator[tuple[int, CrewFlaw]]:
    scenario, switching = problem.scenario, problem.snapshot.switching
    for line in (
        lines_around(scenario.network, switching, fault, scenario.former_buses)
        if scenario.crew_work.isolate_first
        else ()
    ):
        edge, is_open = problem.layout.edge_of("line", line), line in switching.open_lines
        for own in (own for own in candidate.operations if own.edge == edge and own.tick < repair.end_tick):
            is_open = not own.closes and own.tick <= repair.start_tick
        if not is_open:
            yield repair.start_tick, CrewFlaw(f"line {line} is closed while a crew works on the fault on {fault}")
