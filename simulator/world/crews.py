"""Crews as a SimPy store. A free crew works a manual switch first, then patrols, then repairs."""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.loads import consumption_kw
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, CrewState, TimedOperation
from backfeed.optimizer.repairs import Reach, Repair, best_order, finish_ticks
from backfeed.scenarios.files.assignments import Assignment
from backfeed.simulator.events.kinds import CrewBeganWork, CrewMoved, Event
from backfeed.simulator.timing import Bell, Moment, Phase
from backfeed.simulator.world.world import World

# A crew with other work sets out for a switch only if it would wait there no longer than this.
LONGEST_WAIT_MIN = 20
LEAST_SLIP_MIN = 5  # of a repair or a crew, to plan again for it
FED_SHARE = 0.01  # the worth of repairing for a load that is fed some other way


@dataclass(eq=False)
class Team:
    name: str
    bus: str  # where it is, or is going
    free_tick: int = 0  # as expected
    switch: Operation | None = None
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


class Crews:
    def __init__(self, world: World) -> None:
        self.world, scenario = world, world.scenario
        self.roads = world.conditions.roads
        self.teams = [Team(crew.name, crew.depot) for crew in scenario.crews]
        self.idle = simpy.FilterStore(world.env)
        self.idle.items += self.teams
        self.patrols: list[Errand] = []
        self.repairs: list[Errand] = []
        self.switching: list[TimedOperation] = []  # the plan's manual operations that are still to be done
        self.is_ready: set[Operation] = set()  # a crew stands by, and has done all but the last move
        self.await_orders = False  # for patrols and repairs, as in a drill
        self.follow_a_sheet = False  # which, unlike a plan, reaches beyond the next fault or repair
        self.follow_an_order = False
        self.assignments: dict[str, deque[Assignment]] | None = None  # by crew, if a sheet says who does what
        self.isolator: Callable[[Team, FaultSite], ProcessGenerator] | None = None  # the control room's part
        self._pending: list[TimedOperation] = []
        self._expected_ticks: dict[FaultSite, int] = {}  # of the repairs, when the last plan was made
        self._late_tick = -1  # when lateness was last reported, so that no moment is planned for without end
        self._numbers = itertools.count(1)
        self.stirred = Bell(world.env)
        world.env.process(self._give_out_work())

    def is_needed_for(self, operation: Operation) -> bool:
        return self.world.outlook.conditions.scenario.needs_crew(operation.element, operation.id)

    def states(self) -> tuple[CrewState, ...]:
        now = self.world.now
        return tuple(CrewState(free_tick=max(t.free_tick, now), bus=t.bus, switch=t.switch) for t in self.teams)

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
        self.stirred.ring()

    def request(
        self, queue: list[Errand], fault: ActiveFault, bus: str, work_ticks: int, route: str = ""
    ) -> simpy.Event:
        queue.append(Errand(fault, bus, work_ticks, self.world.env.event(), next(self._numbers), route))
        self.stirred.ring()
        return queue[-1].given

    def nearest_idle(self, bus: str) -> Team:
        return min(self.idle.items, key=lambda team: self.roads.travel_min(team.bus, bus))

    def send(self, team: Team, errand: Errand) -> None:
        self.idle.get(lambda idle: idle is team)
        (self.patrols if errand in self.patrols else self.repairs).remove(errand)
        errand.given.succeed(team)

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
        team.bus = bus
        if travel_ticks:
            world.log.add(CrewMoved(team.name, "travel", bus))
            yield Moment(world.env, world.now + travel_ticks, Phase.REPAIR)

    def dismiss(self, team: Team) -> None:
        team.free_tick, team.start_tick = self.world.now, 0
        self.world.log.add(CrewMoved(team.name, "free", team.bus))
        self.idle.put(team)
        self.stirred.ring()

    def order_repairs(self, left_dark: Array) -> None:
        """`left_dark` marks the buses that the plan cannot bring back."""
        world, arrays = self.world, self.world.network.arrays
        if world.scenario.crew_work.repair_order == "first_come":
            return
        weight_kw = consumption_kw(arrays.load_kva) * arrays.priority * np.where(left_dark, 1, FED_SHARE)
        self.patrols.sort(key=lambda patrol: -weight_kw @ patrol.fault.dark_buses(world.topology))
        if len(self.repairs) > 1:
            errands = dict(zip(self._queued(), self.repairs, strict=True))
            queued = {repair.fault for repair in errands}
            others = {fault: fault.repaired_tick for fault in world.faults if fault not in queued}
            reach, span = Reach(world.network, world.topology.switching), (world.now, world.conditions.horizon_ticks)
            order = best_order(list(errands), others, self.states(), self.roads, reach, weight_kw, span)
            self.repairs[:] = [errands[repair] for repair in order]

    def note_expectations(self) -> None:
        self._expected_ticks = {fault.site: fault.repaired_tick for fault in self.expected_faults()}

    def is_put_back(self, fault: ActiveFault) -> bool:
        """Whether its repair will end later than the last plan counted on."""
        return fault.repaired_tick > self._expected_ticks.get(fault.site, NEVER) + ticks(LEAST_SLIP_MIN)

    def expected_faults(self) -> tuple[ActiveFault, ...]:
        """The faults, each with the time at which the present order would mend it."""
        done = finish_ticks(self._queued(), self.states(), self.roads)
        soonest = {errand.fault: self.world.now + errand.work_ticks for errand in self.repairs}
        return tuple(
            replace(fault, repaired_tick=done[fault], soonest_tick=soonest[fault]) if fault in done else fault
            for fault in self.world.faults
        )

    def _queued(self) -> list[Repair]:
        return [
            Repair(own.fault, own.bus, own.work_ticks + self.isolation_ticks(own.fault.site)) for own in self.repairs
        ]

    def _give_out_work(self) -> ProcessGenerator:
        env = self.world.env
        while True:
            yield self.stirred.rung
            yield Moment(env, self.world.now, Phase.CHECK)  # by then any new plan has been made
            if self.assignments is not None:
                self._give_out_assignments(self.assignments)
            while self.assignments is None and self.idle.items and (job := next(self._jobs(), None)):
                if isinstance(job, Errand):
                    self.send(self.nearest_idle(job.bus), job)
                    continue
                bus = self.world.scenario.site_of(job.element, job.id)
                nearest = self.nearest_idle(bus)
                team = yield self.idle.get(lambda team, nearest=nearest: team is nearest)  # type: ignore[misc]
                team.switch = job
                self._report_lateness(team, job, bus)
                env.process(self._work_switch(team, job, bus))

    def _give_out_assignments(self, assignments: dict[str, deque[Assignment]]) -> None:
        """Each crew takes its own in turn, as soon as there is anything to do. Then it takes what nobody was given."""
        world = self.world
        given = {(own.kind, own.job) for queue in assignments.values() for own in queue}
        for team in list(self.idle.items):
            errands: dict[object, Errand] = {("patrol", own.fault.site[:2]): own for own in self.patrols}
            errands.update((("repair", own.fault.site[:2]), own) for own in self.repairs)
            if not (queue := assignments[team.name]):
                if spare := [errand for key, errand in errands.items() if key not in given]:
                    self.send(team, spare[0])
            elif queue[0].kind != "switch":
                if errand := errands.get((queue[0].kind, queue[0].job)):
                    team.start_tick = ticks(queue.popleft().time_min)
                    self.send(team, errand)
            elif (operation := self._assigned_operation(queue[0])) and (world.faults or world.has_repairs):
                queue.popleft()
                self.idle.get(lambda idle, team=team: idle is team)  # type: ignore[misc]
                team.switch = operation
                world.env.process(
                    self._work_switch(team, operation, world.scenario.site_of(operation.element, operation.id))
                )

    def _assigned_operation(self, assignment: Assignment) -> Operation | None:
        """Unless another crew has to do the same first."""
        operation = self.world.scenario.operation(assignment.action, *assignment.job)  # type: ignore[arg-type]
        is_taken = any(team.switch == operation for team in self.teams)
        others = (own for queue in (self.assignments or {}).values() for own in queue if own[2:] == assignment[2:])
        return None if is_taken or any(own.time_min < assignment.time_min for own in others) else operation

    def _report_lateness(self, team: Team, operation: Operation, bus: str) -> None:
        """The state that the operation is to end was checked only until its planned time."""
        world, planned_tick = self.world, next(timed.tick for timed in self.switching if timed.operation == operation)
        ready_tick = world.now + ticks(self.roads.travel_min(team.bus, bus)) + world.outlook.operation_ticks(operation)
        crosses = ready_tick // world.conditions.interval_ticks > planned_tick // world.conditions.interval_ticks
        if crosses and ready_tick > planned_tick + ticks(LEAST_SLIP_MIN) and self._late_tick < world.now:
            self._late_tick = world.now
            world.call_for_plan("a crew was held up")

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
            yield done | self.stirred.rung
        if team.switch:
            self.is_ready.add(operation)
            world.upset.ring()
        while team.switch:
            yield self.stirred.rung
        self.dismiss(team)
