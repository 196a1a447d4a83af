"""Crews as a SimPy store: their trips, work and rests. `control.fieldwork` or `control.foreman` gives them jobs."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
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
        self.pending: list[TimedOperation] = []
        self._numbers = itertools.count(1)
        self.stirred = Bell(world.env)

    def is_needed_for(self, operation: Operation) -> bool:
        return self.world.outlook.conditions.scenario.needs_crew(operation.element, operation.id)

    def states(self) -> tuple[CrewState, ...]:
        now = self.world.now
        return tuple(
            CrewState(
                free_tick=max(0 if team.switch else team.free_tick, team.arrival_tick, now),
                bus=team.bus,
                switch=team.switch,
                switch_tick=team.free_tick if team.switch else 0,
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
        self.pending = list(pending)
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
        self.world.env.process(self.work_switch(team, operation, bus))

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
        if begin_tick > world.now or self.assignments is not None:  # an order's switching at that tick comes first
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

    def work_switch(self, team: Team, operation: Operation, bus: str) -> ProcessGenerator:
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
