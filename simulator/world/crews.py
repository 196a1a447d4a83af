"""Crews as a SimPy store. In a run they do what the plan says: see `control.fieldwork`.

In a drill, or under a sheet that does not say who does what, a free crew works a manual switch first, then patrols,
then repairs.
"""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, CrewState, TimedOperation
from backfeed.scenarios.files.assignments import Assignment
from backfeed.scenarios.model.crews import Skill
from backfeed.simulator.events.kinds import CrewBeganSurvey, CrewBeganWork, CrewMoved, CrewPaused, Event
from backfeed.simulator.timing import Bell, Moment, Phase
from backfeed.simulator.world.errands import Errand, Survey, Team
from backfeed.simulator.world.world import World

# A crew with other work sets out for a switch only if it would wait there no longer than this.
LONGEST_WAIT_MIN = 20


class Crews:
    def __init__(self, world: World) -> None:
        self.world, scenario = world, world.scenario
        self.roads, self.duty = world.conditions.roads, world.conditions.duty
        self.teams = [Team(own.name, k, own.skills, own.depot, Bell(world.env)) for k, own in enumerate(scenario.teams)]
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
                repair=team.errand.fault.site if team.errand and not (team.errand.route or team.is_in_stint) else None,
                is_patrolling=bool(team.errand and team.errand.route and not team.errand.survey),
                is_in_stint=team.is_in_stint,
                skills=team.skills,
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

    def request(
        self,
        queue: list[Errand],
        fault: ActiveFault,
        bus: str,
        work_ticks: int,
        route: str = "",
        clear_ticks: int = 0,
        survey: Survey | None = None,
    ) -> Errand:
        queue.append(
            Errand(fault, bus, work_ticks, self.world.env.event(), next(self._numbers), route, clear_ticks, survey)
        )
        self.stirred.ring()
        return queue[-1]

    def put_back(self, errand: Errand) -> None:
        errand.given = self.world.env.event()
        (self.patrols if errand.route else self.repairs).append(errand)
        self.stirred.ring()

    def duty_tick(self, team: Team, *others: str) -> int:
        """From when it can next be at work where it is, and at these buses."""
        return self.duty.spell(team.number, (team.bus, *others), self.world.now)[0]

    def able(self, skill: Skill, bus: str) -> list[Team]:
        """The idle crews that could set out for such a job now."""
        return [team for team in self.idle.items if skill in team.skills and self.can_set_out(team, bus)]

    def can_set_out(self, team: Team, bus: str) -> bool:
        """It is on duty, and will be there before it leaves for good."""
        if not self.duty.has_rests:
            return True
        begin_tick = self.duty.spell(team.number, [bus], self.arrival_tick(team, bus))[0]
        return self.duty_tick(team, bus) == self.world.now and begin_tick < NEVER

    def operating_tick(self, operation: Operation, tick: int) -> int:
        """Then or, if the crew that has made it ready has to rest first, when that is over."""
        teams = (team for team in self.teams if team.switch == operation and self.duty.has_rests)
        return max([tick, *(self.duty.spell(team.number, [team.bus], max(tick - 1, 0))[0] for team in teams)])

    def nearest_able(self, skill: Skill, bus: str) -> Team:
        return min(self.able(skill, bus), key=lambda team: self.roads.travel_min(team.bus, bus))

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

    def go(self, team: Team, bus: str, work_ticks: int, not_before: int = 0) -> ProcessGenerator:
        """Travel, and wait until work may begin. Gives False if the crew leaves for good first."""
        world, duty = self.world, self.duty
        begin_tick = duty.spell(team.number, [bus], max(self.arrival_tick(team, bus), team.start_tick, not_before))[0]
        team.free_tick = duty.end_tick(team.number, (bus,), begin_tick, work_ticks)
        if begin_tick >= NEVER:
            return False
        yield from self.travel(team, bus)
        if begin_tick > world.now:
            self.wait(team)
            yield Moment(world.env, begin_tick, Phase.CHECK)
        return True

    def arrival_tick(self, team: Team, bus: str) -> int:
        travel_ticks = ticks(self.roads.travel_min(team.bus, bus))
        return self.duty.end_tick(team.number, (team.bus, bus), self.world.now, travel_ticks)

    def travel(self, team: Team, bus: str) -> ProcessGenerator:
        ends, travel_ticks = (team.bus, bus), ticks(self.roads.travel_min(team.bus, bus))
        team.bus, team.arrival_tick = bus, self.arrival_tick(team, bus)
        if travel_ticks:
            yield from self.spend(team, ends, travel_ticks, CrewMoved(team.name, "travel", bus))

    def wait(self, team: Team) -> None:
        """It has arrived early. Where crews have hours, the log must show that it is no longer on the road."""
        if self.duty.has_rests and team.arrival_tick == self.world.now:
            self.world.log.add(CrewMoved(team.name, "free", team.bus))

    def spend(
        self,
        team: Team,
        buses: tuple[str, ...],
        work_ticks: int,
        task: Event,
        phase: Phase = Phase.REPAIR,
        has_begun: bool = False,
    ) -> ProcessGenerator:
        """Some work or a trip, with its rests. The task is logged each time that it is taken up.

        Gives False if the crew leaves for good first.
        """
        world = self.world
        spells = list(self.duty.spells(team.number, buses, world.now, work_ticks)) if work_ticks else [(world.now,) * 2]
        for begin_tick, end_tick in spells:
            if begin_tick > world.now and has_begun:
                world.log.add(CrewPaused(team.name, self.duty.reason(team.number, world.now)))
            if begin_tick >= NEVER:
                return False
            if has_rested := begin_tick > world.now:
                yield Moment(world.env, begin_tick, Phase.CHECK)
            if has_rested or not has_begun:
                world.log.add(task)
            has_begun = True
            yield Moment(world.env, end_tick, phase)
        return True

    def begin_stint(self, team: Team, errand: Errand) -> ProcessGenerator:
        """Go to a survey, tree work or a repair, and begin. Gives whether the crew will finish the whole errand."""
        if not (yield from self.go(team, errand.bus, errand.clear_ticks or errand.work_ticks, errand.ready_tick)):
            self.put_back(errand)
            self.dismiss(team)
            return False
        if errand.survey:
            self.world.log.add(CrewBeganSurvey(team.name, errand.survey.head))
        else:
            self.world.log.add(CrewBeganWork(team.name, errand.fault.site, errand.clear_ticks > 0))
        return self.work_on(team, errand)

    def work_on(self, team: Team, errand: Errand) -> bool:
        """From now until it is done or the crew has to stop, which is its `free_tick`. Gives whether all is done."""
        now, clears = self.world.now, errand.clear_ticks > 0
        begin_tick, stop_tick = self.duty.spell(team.number, [errand.bus], now)
        left_ticks = errand.clear_ticks or errand.work_ticks
        own_ticks = min(left_ticks, stop_tick - now) * (begin_tick == now)
        if clears:
            errand.clear_ticks -= own_ticks
        else:
            errand.work_ticks -= own_ticks
        team.free_tick = errand.ready_tick = now + own_ticks
        is_done = not (clears or errand.work_ticks)
        team.is_in_stint = bool(errand.survey) or not is_done
        if not is_done:
            self.put_back(errand)
            self.world.env.process(self._end_stint(team, is_cut_short=own_ticks < left_ticks))
        return is_done

    def _end_stint(self, team: Team, is_cut_short: bool) -> ProcessGenerator:
        yield Moment(self.world.env, team.free_tick, Phase.REPAIR)
        if is_cut_short:
            self.world.log.add(CrewPaused(team.name, self.duty.reason(team.number, self.world.now)))
        self.dismiss(team)

    def dismiss(self, team: Team) -> None:
        team.free_tick, team.start_tick, team.errand, team.is_in_stint = self.world.now, 0, None, False
        self.world.log.add(CrewMoved(team.name, "free", team.bus))
        self.idle.put(team)
        team.freed.ring()
        self.stirred.ring()

    def _give_out_work(self) -> ProcessGenerator:
        env = self.world.env
        while not self.follow_a_plan:
            yield self.stirred.rung | self._next_duty() if self.duty.has_rests else self.stirred.rung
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
                    self.send(self.nearest_able(job.skill, job.bus), job)
                    continue
                bus = self.world.scenario.site_of(job.element, job.id)
                nearest = self.nearest_able("switch", bus)
                team = yield self.idle.get(lambda team, nearest=nearest: team is nearest)  # type: ignore[misc]
                team.switch = job
                env.process(self._work_switch(team, job, bus))

    def _next_duty(self) -> simpy.Event:
        """When an idle crew may next be able to set out."""
        scenario = self.world.scenario
        buses = {own.bus for own in (*self.patrols, *self.repairs)}
        buses |= {
            scenario.site_of(own.operation.element, own.operation.id) for own in self.switching[: len(self.teams)]
        }
        starts = (self.duty_tick(team, bus) for team in self.idle.items for bus in (team.bus, *buses))
        return Moment(self.world.env, min((own for own in starts if own > self.world.now), default=NEVER), Phase.CHECK)

    def _give_out_assignments(self, assignments: dict[str, deque[Assignment]]) -> None:
        """Each crew takes its own in turn, as soon as there is anything to do. Then it takes what nobody was given."""
        world = self.world
        given = {(own.kind, own.job) for queue in assignments.values() for own in queue}
        for team in list(self.idle.items):
            errands = {own.job: own for own in (*self.patrols, *self.repairs)}
            queue = assignments[team.name]
            while queue and queue[0].kind == "patrol" and queue[0].job in self.found_in_passing:
                self.found_in_passing.remove(queue.popleft().job)
            if not queue:
                if spare := [
                    errand
                    for key, errand in errands.items()
                    if key not in given and team in self.able(errand.skill, errand.bus)
                ]:
                    self.send(team, spare[0])
            elif queue[0].kind == "go":
                world.env.process(self._go_ahead(team, queue[0].job[1], ticks(queue.popleft().time_min)))
            elif queue[0].kind != "switch":
                if (errand := errands.get((queue[0].kind, queue[0].job))) and self._is_next(queue[0]):
                    if errand.route and self.duty_tick(team) > world.now:
                        continue  # by then another patrol may have covered a part of it
                    team.start_tick = ticks(queue.popleft().time_min)
                    self.send(team, errand)
                elif (bus := self._site_in_hand(queue[0].job)) not in (None, team.bus):
                    world.env.process(self._go_ahead(team, bus or team.bus))
                elif (
                    queue[0].kind != "patrol"
                    and queue[0].time_min < minutes(world.now) + 1e-9
                    and (errand := errands.get(("patrol", queue[0].job)))
                ):
                    self.send(team, errand)  # its repair is due, and no patrol has come upon the fault
            elif (operation := self._assigned_operation(queue[0])) and (
                world.faults or world.has_repairs or world.booked or world.deratings
            ):
                queue.popleft()
                self.send_to_switch(team, operation)

    def _site_in_hand(self, job: tuple[str, str]) -> str | None:
        """Of a job that waits, or that a crew has, but that is not yet for the next one to take."""
        errands = (*self.patrols, *self.repairs, *(team.errand for team in self.teams if team.errand))
        return next((own.bus for own in errands if own.job[1] == job and (own.survey or not own.route)), None)

    def _go_ahead(self, team: Team, bus: str, tick: int = 0) -> ProcessGenerator:
        """To a job on which another crew has yet to work, or to where a sheet sends it at that tick."""
        self.idle.get(lambda idle: idle is team)
        if tick > self.world.now:
            yield Moment(self.world.env, tick, Phase.CHECK)
        yield from self.travel(team, bus)
        self.wait(team)
        self.idle.put(team)
        self.stirred.ring()

    def _assigned_operation(self, assignment: Assignment) -> Operation | None:
        """Unless another crew has to do the same first."""
        operation = self.world.scenario.operation(assignment.action, *assignment.job)  # type: ignore[arg-type]
        is_taken = any(team.switch == operation for team in self.teams)
        return operation if not is_taken and self._is_next(assignment) else None

    def _is_next(self, assignment: Assignment) -> bool:
        others = (own for queue in (self.assignments or {}).values() for own in queue if own[2:] == assignment[2:])
        return all(own.time_min >= assignment.time_min for own in others)

    def _jobs(self) -> Iterator[Errand | Operation]:
        world, errands = self.world, [*self.patrols, *self.repairs]
        for timed in self.switching[: len(self.teams)]:
            if all(team.switch != timed.operation for team in self.teams):
                bus = world.scenario.site_of(timed.operation.element, timed.operation.id)
                if not (able := self.able("switch", bus)):
                    break
                travel_min = min(self.roads.travel_min(team.bus, bus) for team in able)
                work_ticks = world.outlook.operation_ticks(timed.operation)
                slack_ticks = timed.tick - world.now - ticks(travel_min) - work_ticks
                early_ticks = slack_ticks - ticks(LONGEST_WAIT_MIN)
                if self.follow_a_sheet and early_ticks > 0:
                    world.env.timeout(early_ticks).callbacks.append(lambda _: self.stirred.ring())
                elif (not errands or early_ticks <= 0) and not self._is_premature(timed, bool(errands)):
                    yield timed.operation
                break  # a later one could only wait for this one
        yield from () if self.await_orders else (own for own in errands if self.able(own.skill, own.bus))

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
        """It can be called off at any moment."""
        world, work_ticks = self.world, self.world.outlook.operation_ticks(operation)
        is_there = yield from self.go(team, bus, work_ticks)
        for k, (begin_tick, end_tick) in enumerate(self.duty.spells(team.number, (bus,), world.now, work_ticks)):
            if k and team.switch:
                world.log.add(CrewPaused(team.name, self.duty.reason(team.number, world.now)))
            if begin_tick >= NEVER or not is_there:
                self.release(operation)
                break
            if k:
                yield from self._unless_called_off(team, begin_tick, Phase.CHECK)
            if team.switch or not k:
                world.log.add(CrewBeganWork(team.name, operation))
            yield from self._unless_called_off(team, end_tick, Phase.REPAIR)
        if team.switch:
            self.is_ready.add(operation)
            world.upset.ring()
        while team.switch and self.duty.has_rests:  # it stands by only while it is on duty
            begin_tick, stop_tick = self.duty.spell(team.number, [bus], world.now)
            if begin_tick > world.now:
                yield from self._unless_called_off(team, world.now, Phase.CHECK)
                if team.switch:
                    world.log.add(CrewPaused(team.name, self.duty.reason(team.number, world.now)))
                if begin_tick >= NEVER:
                    self.release(operation)
            yield from self._unless_called_off(team, begin_tick if begin_tick > world.now else stop_tick, Phase.REPAIR)
        while team.switch:
            yield team.freed.rung
        self.dismiss(team)

    def _unless_called_off(self, team: Team, tick: int, phase: Phase) -> ProcessGenerator:
        due = Moment(self.world.env, tick, phase)
        while team.switch and not due.processed:
            yield due | team.freed.rung
