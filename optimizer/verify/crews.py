"""Checks a candidate's crews: each has the skill and the time on duty for its jobs, and all work is isolated."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.blocks import blocks_of
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import ActiveFault
from backfeed.optimizer.problem.answers import Candidate, EdgeOperation, Stint, TimedRepair
from backfeed.optimizer.problem.problem import Problem


class CrewFlaw(NamedTuple):
    text: str


class _Visit(NamedTuple):
    begin_tick: int
    end_tick: int
    work_ticks: int
    bus: str
    task: Operation | FaultSite
    skill: str


def crew_flaws(problem: Problem, candidate: Candidate) -> Iterator[tuple[int, CrewFlaw]]:
    snapshot, scenario = problem.snapshot, problem.scenario
    visits: list[list[_Visit]] = [[] for _ in snapshot.crews]
    operated_ticks: dict[int, int] = {}
    for own in candidate.operations if snapshot.crews else ():
        operation = problem.operation(own.edge, own.closes)
        if scenario.needs_crew(operation.element, operation.id):
            work_ticks = ticks(scenario.operation_min(operation.element, operation.id))
            bus = scenario.site_of(operation.element, operation.id)
            if own.crew < 0:
                yield own.tick, CrewFlaw(f"no crew is there to {operation}")
            if own.begin_tick < operated_ticks.get(own.edge, own.begin_tick):
                yield own.tick, CrewFlaw(f"a crew begins to {operation} before that switch has moved")
            operated_ticks[own.edge] = own.tick
            visits[own.crew].append(_Visit(own.begin_tick, own.tick, work_ticks, bus, operation, "switch"))
    for stint in candidate.stints:
        fault, span = snapshot.faults[stint.repair], (stint.start_tick, stint.end_tick)
        if fault.is_survey or not fault.patrol_from:  # how long another patrol takes is only a guess
            skill = "clear" if stint.clears else "patrol" if fault.is_survey else "repair"
            visits[stint.crew].append(_Visit(*span, span[1] - span[0], fault.work_bus(scenario), fault.site, skill))
    yield from _flaws_of_repairs(problem, candidate)
    yield from _flaws_of_permits(problem, candidate)
    for number, own_visits in enumerate(visits):
        yield from _flaws_of_round(problem, number, own_visits)


def _flaws_of_repairs(problem: Problem, candidate: Candidate) -> Iterator[tuple[int, CrewFlaw]]:
    snapshot, scenario = problem.snapshot, problem.scenario
    by_edge, stints = defaultdict[int | None, list[EdgeOperation]](list), defaultdict[int, list[Stint]](list)
    for own in candidate.operations:
        by_edge[own.edge].append(own)
    for stint in candidate.stints:
        stints[stint.repair].append(stint)
    blocks = blocks_of(scenario.network, snapshot.switching)
    for number, (fault, repair) in enumerate(zip(snapshot.faults, candidate.repairs, strict=False)):
        if fault.work_ticks is None or repair.end_tick >= NEVER:
            continue
        if not _does_all(stints[number], fault, repair.end_tick):
            yield repair.end_tick, CrewFlaw(f"the work on the fault on {fault.site} is not done by then")
        for line in blocks.lines_around(fault.site, scenario.former_buses) if scenario.crew_work.isolate_first else ():
            operations = by_edge[problem.layout.edge_of("line", line)]
            if not _stays_open(line in snapshot.switching.open_lines, operations, repair):
                text = f"line {line} is closed while a crew works on the fault on {fault.site}"
                yield repair.start_tick, CrewFlaw(text)


def _flaws_of_permits(problem: Problem, candidate: Candidate) -> Iterator[tuple[int, CrewFlaw]]:
    snapshot, scenario = problem.snapshot, problem.scenario
    for job, times in zip(snapshot.work, candidate.repairs[problem.damage.first_work :], strict=True):
        if times.start_tick >= NEVER:
            continue
        if times.start_tick < job.due_tick or times.end_tick < times.start_tick + job.work_ticks:
            yield times.start_tick, CrewFlaw(f"{job.name} does not get its time")
        openings = blocks_of(scenario.network, snapshot.switching).openings_for(job.site, scenario.generators)
        # A former also opens by itself, when its island is joined. In the run, the permit waits for that.
        for own in (own for own in openings if own.element != "generator"):
            operations = [other for other in candidate.operations if other.edge == problem.edge_of(own)]
            if not _stays_open(snapshot.switching.is_open(own.element, own.id), operations, times):
                yield times.start_tick, CrewFlaw(f"{own.element} {own.id} is closed during {job.name}")


def _does_all(stints: list[Stint], fault: ActiveFault, end_tick: int) -> bool:
    """One after another, and the tree work first."""
    left_ticks, free_tick = {True: fault.clear_ticks, False: fault.work_ticks or 0}, fault.ready_tick
    for stint in stints:
        if stint.start_tick < free_tick or (left_ticks[True] > 0) != stint.clears:
            return False
        left_ticks[stint.clears] -= stint.end_tick - stint.start_tick
        free_tick = stint.end_tick
    return left_ticks[False] <= 0 and free_tick <= end_tick


def _flaws_of_round(problem: Problem, number: int, visits: list[_Visit]) -> Iterator[tuple[int, CrewFlaw]]:
    crew, duty, roads = problem.snapshot.crews[number], problem.conditions.duty, problem.conditions.roads
    free_tick, bus = crew.free_tick, crew.bus
    for k, visit in enumerate(sorted(visits, key=lambda own: own[:2])):
        work_ticks = visit.work_ticks
        if k == 0 and visit.task == crew.switch:
            free_tick, work_ticks = max(free_tick, crew.switch_tick), 0
        tick = duty.end_tick(number, (bus, visit.bus), free_tick, ticks(roads.travel_min(bus, visit.bus)))
        tick = duty.end_tick(
            number, (visit.bus,), tick if visit.skill == "switch" else max(tick, visit.begin_tick), work_ticks
        )
        is_there = duty.spell(number, [visit.bus], max(visit.end_tick - 1, 0))[0] <= visit.end_tick
        if tick > visit.end_tick or not is_there or visit.skill not in crew.skills:
            lack = "time" if visit.skill in crew.skills else "skill"
            yield visit.end_tick, CrewFlaw(f"crew {problem.scenario.teams[number].name} has no {lack} for {visit.task}")
        free_tick, bus = visit.end_tick, visit.bus


def _stays_open(is_open: bool, operations: list[EdgeOperation], repair: TimedRepair) -> bool:
    before_its_end = [own for own in operations if own.tick < repair.end_tick]
    return not before_its_end[-1].closes and before_its_end[-1].tick <= repair.start_tick if before_its_end else is_open
