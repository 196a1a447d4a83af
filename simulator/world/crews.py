"""Crews as a SimPy store. In a run they do what the plan says: see `control.fieldwork`.

In a drill, or under a sheet that does not say who does what, a free crew works a manual switch first, then patrols,
then repairs.
"""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import minutes, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, CrewState, TimedOperation
from backfeed.scenarios.files.assignments import Assignment
from backfeed.simulator.events.kinds import CrewBeganWork, CrewMoved, Event
from backfeed.simulator.timing import Bell, Moment, Phase
from backfeed.simulator.world.world import World

# A crew with other work sets out for a switch only if it would wait there no longer than this.
LONGEST_WAIT_MIN = 20


@dataclass(eq=False)
class Team:
    name: str
    bus: str  # where it is, or is going
    freed: Bell  # it rings when the crew is taken off its switch, and when it is idle again
    free_tick: int = 0  # as expected
    switch: Operation | None = None
    errand: Errand | None = None  # that it has been sent on
    arrival_tick: int = 0
    start_tick: int = 0  # before which a sheet does not let its patrol or repair begin


@dataclass(eq=False)
class Errand:
    """A patrol or a repair that waits for a crew. `given` succeeds with the team."""

    fault: ActiveFault
    bus: str
    work_ticks: int
    given: simpy.Event
    number: int
    route: str  # of a patrol, in words that do not give the fault away
    patrolled: set[str] = field(default_factory=set)  # the buses that patrols have passed while it waited


class Crews:
    def __init__(self, world: World) -> None:
        self.world, scenario = world, world.scenario
        self.roads = world.conditions.roads
        self.teams = [Team(crew.name, crew.depot, Bell(world.env)) for crew in scenario.crews]
        self.idle = simpy.FilterStore(world.env)
        self.idle.items += self.teams
        self.patrols: list[Errand] = []
        self.repairs: list[Errand] = []
        self.found_in_passing: list[tuple[str, str]] = []
        self.switching: list[TimedOperation] = []  # the plan's manual operations that are still to be done
        self.is_ready: set[Operation] = set()  # a crew stands by, and has done all but the last move
        self.await_orders = False  # for patrols and repairs, as in a drill
        self.follow_a_plan = False
        self.follow_a_sheet = False  # which, unlike a plan, reaches beyond the next fault or repair
        self.follow_an_order = False
        self.assignments: dict[str, deque[Assignment]] | None = None  # by crew, if a sheet says who does what
        self.isolator: Callable[[Team, FaultSite], ProcessGenerator] | None = None  # the control room's part
        self._pending: list[TimedOperation] = []
        self._numbers = itertools.count(1)
        self.stirred = Bell(world.env)
        world.env.process(self._give_out_work())

    def is_needed_for(self, operation: Operation) -> bool:
        return self.world.outlook.conditions.scenario.needs_crew(operation.element, operation.id)

    def states(self) -> tuple[CrewState, ...]:
        now = self.world.now
        return tuple(
            CrewState(
                free_tick=max(team.free_tick, team.arrival_tick, now),
                bus=team.bus,
                switch=team.switch,
                repair=team.errand.fault.site if team.errand and not team.errand.route else None,
                is_patrolling=bool(team.errand and team.errand.route),
                is_driving=team.arrival_tick > now,
            )
            for team in self.teams
        )

    def follow(self, pending: Sequence[TimedOperation]) -> None:
        """A crew keeps its switch only if that is among the next few, or the first might never get one."""
        self._pending = list(pending)
        self.switching = [timed for timed in pending if self.is_needed_for(timed.operation)]
        next_few = {timed.operation: timed.tick for timed in reversed(self.switching[: len(self.teams)])}
        for switch in [team.switch for team in self.teams if team.switch and self.assignments is None]:
            wait_ticks = next_few.get(switch, 0) - self.world.now
            would_idle = switch in self.is_ready and wait_ticks > ticks(LONGEST_WAIT_MIN) and self.repairs
            if switch not in next_few or (would_idle and not self.await_orders):
                self.release(switch)
        self.stirred.ring()

    def release(self, operation: Operation) -> None:
        self.is_ready.discard(operation)
        for team in self.teams:
            if team.switch == operation:
                team.switch = None
                team.freed.ring()
        self.stirred.ring()

    def request(self, queue: list[Errand], fault: ActiveFault, bus: str, work_ticks: int, route: str = "") -> Errand:
        queue.append(Errand(fault, bus, work_ticks, self.world.env.event(), next(self._numbers), route))
        self.stirred.ring()
        return queue[-1]

    def nearest_idle(self, bus: str) -> Team:
        return min(self.idle.items, key=lambda team: self.roads.travel_min(team.bus, bus))

    def send(self, team: Team, errand: Errand) -> None:
        self.idle.get(lambda idle: idle is team)
        (self.patrols if errand in self.patrols else self.repairs).remove(errand)
        team.errand = errand
        errand.given.succeed(team)

    def send_to_switch(self, team: Team, operation: Operation) -> None:
        self.idle.get(lambda idle: idle is team)
        team.switch, bus = operation, self.world.scenario.site_of(operation.element, operation.id)
        self.world.env.process(self._work_switch(team, operation, bus))

    def isolation_ticks(self, fault: FaultSite) -> int:
        """What the manual switches around a fault will add to its repair, with a trip there and back for each."""
        if not self.isolator:
            return 0
        scenario, site = self.world.scenario, self.world.scenario.site_of(fault.element, fault.id)
        return sum(
            self.world.outlook.operation_ticks(own)
            + ticks(2 * self.roads.travel_min(site, scenario.site_of("line", own.id)))
            for own in self.world.isolating_openings(fault)
            if self.is_needed_for(own)
        )

    def isolate(self, team: Team, fault: FaultSite) -> ProcessGenerator:
        """Gives whether anything was switched."""
        return (yield from self.isolator(team, fault)) if self.isolator else False

    def go(self, team: Team, bus: str, task: Event, work_ticks: int) -> ProcessGenerator:
        """Travel, and start on a task. The caller lets its time pass."""
        world = self.world
        team.free_tick = world.now + ticks(self.roads.travel_min(team.bus, bus)) + work_ticks
        yield from self.travel(team, bus)
        if team.start_tick > world.now:
            team.free_tick = team.start_tick + work_ticks
            yield Moment(world.env, team.start_tick, Phase.CHECK)
        world.log.add(task)

    def travel(self, team: Team, bus: str) -> ProcessGenerator:
        world, travel_ticks = self.world, ticks(self.roads.travel_min(team.bus, bus))
        team.bus, team.arrival_tick = bus, world.now + travel_ticks
        if travel_ticks:
            world.log.add(CrewMoved(team.name, "travel", bus))
            yield Moment(world.env, world.now + travel_ticks, Phase.REPAIR)

    def dismiss(self, team: Team) -> None:
        team.free_tick, team.start_tick, team.errand = self.world.now, 0, None
        self.world.log.add(CrewMoved(team.name, "free", team.bus))
        self.idle.put(team)
        team.freed.ring()
        self.stirred.ring()

    def _give_out_work(self) -> ProcessGenerator:
        env = self.world.env
        while not self.follow_a_plan:
            yield self.stirred.rung
            yield Moment(env, self.world.now, Phase.CHECK)  # by then any new plan has been made
            if self.assignments is not None:
                self._give_out_assignments(self.assignments)
            while (
                self.assignments is None
                and not self.follow_a_plan
                and self.idle.items
                and (job := next(self._jobs(), None))
            ):
                if isinstance(job, Errand):
                    self.send(self.nearest_idle(job.bus), job)
                    continue
                bus = self.world.scenario.site_of(job.element, job.id)
                nearest = self.nearest_idle(bus)
                team = yield self.idle.get(lambda team, nearest=nearest: team is nearest)  # type: ignore[misc]
                team.switch = job
                env.process(self._work_switch(team, job, bus))

    def _give_out_assignments(self, assignments: dict[str, deque[Assignment]]) -> None:
        """Each crew takes its own in turn, as soon as there is anything to do. Then it takes what nobody was given."""
        world = self.world
        given = {(own.kind, own.job) for queue in assignments.values() for own in queue}
        for team in list(self.idle.items):
            errands: dict[object, Errand] = {("patrol", own.fault.site[:2]): own for own in self.patrols}
            errands.update((("repair", own.fault.site[:2]), own) for own in self.repairs)
            queue = assignments[team.name]
            while queue and queue[0].kind == "patrol" and queue[0].job in self.found_in_passing:
                self.found_in_passing.remove(queue.popleft().job)
            if not queue:
                if spare := [errand for key, errand in errands.items() if key not in given]:
                    self.send(team, spare[0])
            elif queue[0].kind != "switch":
                if errand := errands.get((queue[0].kind, queue[0].job)):
                    team.start_tick = ticks(queue.popleft().time_min)
                    self.send(team, errand)
                elif queue[0].time_min < minutes(world.now) + 1e-9 and (
                    errand := errands.get(("patrol", queue[0].job))
                ):
                    self.send(team, errand)  # its repair is due, and no patrol has come upon the fault
            elif (operation := self._assigned_operation(queue[0])) and (world.faults or world.has_repairs):
                queue.popleft()
                self.send_to_switch(team, operation)

    def _assigned_operation(self, assignment: Assignment) -> Operation | None:
        """Unless another crew has to do the same first."""
        operation = self.world.scenario.operation(assignment.action, *assignment.job)  # type: ignore[arg-type]
        is_taken = any(team.switch == operation for team in self.teams)
        others = (own for queue in (self.assignments or {}).values() for own in queue if own[2:] == assignment[2:])
        return None if is_taken or any(own.time_min < assignment.time_min for own in others) else operation

    def _jobs(self) -> Iterator[Errand | Operation]:
        world, errands = self.world, [*self.patrols, *self.repairs]
        for timed in self.switching[: len(self.teams)]:
            if all(team.switch != timed.operation for team in self.teams):
                bus = world.scenario.site_of(timed.operation.element, timed.operation.id)
                travel_min = min(self.roads.travel_min(team.bus, bus) for team in self.idle.items)
                work_ticks = world.outlook.operation_ticks(timed.operation)
                slack_ticks = timed.tick - world.now - ticks(travel_min) - work_ticks
                early_ticks = slack_ticks - ticks(LONGEST_WAIT_MIN)
                if self.follow_a_sheet and early_ticks > 0:
                    world.env.timeout(early_ticks).callbacks.append(lambda _: self.stirred.ring())
                elif (not errands or early_ticks <= 0) and not self._is_premature(timed, bool(errands)):
                    yield timed.operation
                break  # a later one could only wait for this one
        yield from () if self.await_orders else errands

    def _is_premature(self, timed: TimedOperation, has_errands: bool) -> bool:
        """A sheet also holds the operations that follow a fault, or a repair, which is still to come."""
        world, operation = self.world, timed.operation
        if not self.follow_a_sheet or operation.action == "open":
            return False
        if not world.topology.switching.is_open(operation.element, operation.id):
            return any(world.now < ticks(fault.at_min) < timed.tick for fault in world.scenario.faults)
        if not has_errands:
            return False
        leading = (own.operation for own in self._pending[: self._pending.index(timed) + 1])
        after = functools.reduce(Topology.after, leading, world.topology)
        return world.fault_fed_by(after) is not None

    def _work_switch(self, team: Team, operation: Operation, bus: str) -> ProcessGenerator:
        world, work_ticks = self.world, self.world.outlook.operation_ticks(operation)
        yield from self.go(team, bus, CrewBeganWork(team.name, operation), work_ticks)
        done = Moment(world.env, world.now + work_ticks, Phase.REPAIR)
        while team.switch and not done.processed:
            yield done | team.freed.rung
        if team.switch:
            self.is_ready.add(operation)
            world.upset.ring()
        while team.switch:
            yield team.freed.rung
        self.dismiss(team)
