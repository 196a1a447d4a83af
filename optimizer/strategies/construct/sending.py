"""Sends each free crew to the next job on its route, when its turn has come."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.compiled.structs import Structs
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.timing.spells import CLEARING, REPAIRING, SWITCHING
from backfeed.optimizer.play.kernel.work import CLEAR, OPEN_NOW, SEND, CrewPlace, RepairTimes
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.staff import skill_for
from backfeed.optimizer.strategies.route.routes import Routes

TOGETHER_TICKS = ticks(15)  # crews that set out within this time are sent in one go


class Pick(NamedTuple):
    job: Job
    number: int  # of its fault, or -1 for an opening
    turn_tick: int  # from when its place in the list has come. It is 0 unless the crew has had to wait
    begin_tick: int


class Sender:
    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem, self.routes, faults, switches = problem, routes, problem.snapshot.faults, problem.switches
        self.skills, self.needs = problem.staff.skills.tolist(), [skill_for(fault) for fault in faults]
        self.sites = [switches.site_of_bus.get(fault.work_bus(problem.scenario), -1) for fault in faults]
        self.to_fault = np.flatnonzero([bool(fault.patrol_from) and not fault.is_survey for fault in faults])
        helpers = np.flatnonzero(problem.staff.is_helper).tolist()
        self.helper_of = {number: crew for crew in helpers for number in routes.order[crew]}
        is_locked = problem.edges.was_closed & (switches.locked_until_tick >= problem.conditions.horizon_ticks)
        self.is_locked = [bool(is_locked[own].any()) for own in problem.damage.isolating]
        self.has_manual = [bool((switches.site[own] >= 0).any()) for own in problem.damage.isolating]
        openings = (own for route in routes.errands for own in route if not isinstance(own, int))
        self.edge_of = {own: problem.edge_of(own) for own in openings}
        self._buses, self._known_times = list(switches.site_of_bus), dict[tuple[int, ...], tuple[int, int]]()

    def sendings(
        self,
        repairs: Structs[RepairTimes],
        crews: Structs[CrewPlace],
        until_tick: int = NEVER,
        barred: Container[Job] = (),
        is_to_open: Callable[[int], bool] = lambda edge: False,
    ) -> Jobs:
        """The next few, if their turn comes by that tick. Call it again once they have been played."""
        picks = _Round(self, repairs, crews, barred, is_to_open).picks() if len(crews) else []
        last_tick = min([until_tick, *(own.turn_tick + TOGETHER_TICKS for own in picks)])
        jobs = [own.job for own in picks if own.turn_tick <= last_tick]
        return tuple(sorted(jobs, key=lambda job: self.skills[job.crew] & SWITCHING))  # while others can still help

    def opened_tick(self, crew: int, edge: int, begin_tick: int) -> int:
        """NEVER if the crew has left by then."""
        switches = self.problem.switches
        bus, work_ticks = self._buses[switches.site[edge]], int(switches.work_ticks[edge])
        return (
            NEVER
            if begin_tick >= NEVER
            else self.problem.conditions.duty.end_tick(crew, (bus, bus), begin_tick, work_ticks)
        )

    def times(self, *question: int) -> tuple[int, int]:
        """`_times`, remembered. An `lru_cache` would refer back, and keep the whole problem until a full collection."""
        if question not in self._known_times:
            self._known_times[question] = self._times(*question)
        return self._known_times[question]

    def _times(self, crew: int, site: int, free_tick: int, there: int, ready_tick: int) -> tuple[int, int]:
        """When the crew's turn for that job comes, and when it could begin."""
        problem, duty, ends = self.problem, self.problem.conditions.duty, (site, there)
        trip_ticks, buses = int(problem.switches.travel.ticks(*ends)), tuple(self._buses[own] for own in ends)
        arrival_tick = duty.end_tick(crew, buses, free_tick, trip_ticks)
        begin_tick = duty.spell(crew, buses[1:], max(arrival_tick, ready_tick))[0]
        return (begin_tick - trip_ticks) * (begin_tick > free_tick + trip_ticks), begin_tick


class _Round:
    """One look at the free crews."""

    def __init__(
        self,
        sender: Sender,
        repairs: Structs[RepairTimes],
        crews: Structs[CrewPlace],
        barred: Container[Job],
        is_to_open: Callable[[int], bool],
    ) -> None:
        self._is_to_open = is_to_open
        self.sender, self.routes, self.problem, self._barred = sender, sender.routes, sender.problem, barred
        self._is_taken, self._clear_ticks = (repairs["crew"] >= 0).tolist(), repairs["clear_ticks"].tolist()
        self._ready_ticks, self._free = repairs["ready_tick"].tolist(), np.flatnonzero(~crews["is_busy"]).tolist()
        self._sites, self._free_ticks, self._stint_ticks = (
            crews[name].tolist() for name in ("site", "free_tick", "stint_tick")
        )
        self._can_switch = any(sender.skills[crew] & SWITCHING for crew in self._free)
        self._patrolling = {crew for crew, own in enumerate(self.problem.snapshot.crews) if own.is_patrolling}
        self._patrolling.update(repairs["crew"][sender.to_fault].tolist())
        self._picks: dict[int, Pick] = {}

    def picks(self) -> list[Pick]:
        """A crew with nothing left to do takes over from one that is out on patrol, or off duty."""
        for number in self.routes.queue:
            able = (pick for crew in self._idle() if (pick := self._pick(crew, number)))
            self._take(min(able, key=self._first_come, default=None) if not self._is_taken[number] else None)
        waiting = [crew for crew in self._idle() if not self.routes.queue and not self._follow_route(crew)]
        away = [] if self.routes.queue or not waiting else self._away(waiting)
        for crew in waiting:
            self._take_over(crew, away)
        return list(self._picks.values())

    def _idle(self) -> list[int]:
        return [crew for crew in self._free if crew not in self._picks]

    def _first_come(self, pick: Pick) -> tuple[int, int]:
        return max(self._free_ticks[pick.job.crew], pick.turn_tick), pick.begin_tick

    def _follow_route(self, crew: int) -> bool:
        """False if it has nothing left. It waits for tree work that another crew has yet to be sent to."""
        for number in (own for own in self.routes.errands[crew] if not isinstance(own, int) or not self._is_taken[own]):
            if not isinstance(number, int):
                if pick := self._opening(crew, self.sender.edge_of[number]):
                    self._take(pick)
                    return True
                continue
            helper = self.sender.helper_of.get(number, crew)
            if helper != crew and self._clear_ticks[number] and self._pick(helper, number):
                return True
            if (pick := self._pick(crew, number)) and (self.sender.skills[crew] & REPAIRING or helper == crew):
                self._take(pick)
                return True
        return False

    def _away(self, idle: list[int]) -> list[tuple[int, int, list[int]]]:
        """Each crew that cannot get on with its route: until when, and what it has left."""
        snapshot, first_ticks = self.problem.snapshot, self.problem.staff.free_ticks
        away = dict.fromkeys((*idle, *self._patrolling - {-1}), NEVER)
        for crew, pick in self._picks.items():
            is_resting = self._free_ticks[crew] == first_ticks[crew] > snapshot.crews[crew].free_tick
            if crew not in away and (is_resting or pick.turn_tick > self._stint_ticks[crew]):
                away[crew] = pick.begin_tick
        lefts = ((crew, tick, self._left(crew, tick < NEVER)) for crew, tick in sorted(away.items()))
        return [own for own in lefts if own[2]]

    def _left(self, crew: int, with_its_pick: bool) -> list[int]:
        picked = self._picks[crew].number if with_its_pick else -1
        return [number for number in self.routes.order[crew] if number == picked or not self._is_taken[number]]

    def _take_over(self, crew: int, away: Iterable[tuple[int, int, list[int]]]) -> None:
        for other, back_tick, numbers in away:
            picked = self._picks[other].number if other in self._picks and back_tick < NEVER else -1
            for number in (own for own in numbers if other != crew and (own == picked or not self._is_taken[own])):
                if (pick := self._pick(crew, number)) and pick.begin_tick + TOGETHER_TICKS < back_tick:
                    if number == picked:
                        del self._picks[other]
                    self._take(pick)
                    return

    def _pick(self, crew: int, number: int) -> Pick | None:
        """None if the crew cannot do what that fault needs next."""
        sender, clears = self.sender, self._clear_ticks[number] > 0
        if not sender.skills[crew] & (CLEARING if clears else sender.needs[number]):
            return None
        if not clears and (sender.is_locked[number] or (sender.has_manual[number] and not self._can_switch)):
            return None
        place = self._sites[crew], self._free_ticks[crew]
        turn_tick, begin_tick = sender.times(crew, *place, sender.sites[number], self._ready_ticks[number])
        job = Job(CLEAR if clears else SEND, number, crew=crew)
        if begin_tick >= NEVER or job in self._barred:
            return None
        return Pick(job, number, max(turn_tick, self._turn_tick(crew)), begin_tick)

    def _opening(self, crew: int, edge: int | None) -> Pick | None:
        if edge is None or not self.sender.skills[crew] & SWITCHING or not self._is_to_open(edge):
            return None
        place, there = (self._sites[crew], self._free_ticks[crew]), int(self.problem.switches.site[edge])
        turn_tick, begin_tick = self.sender.times(crew, *place, there, 0)
        pick = Pick(Job(OPEN_NOW, edge, crew=crew), -1, max(turn_tick, self._turn_tick(crew)), begin_tick)
        return pick if self.sender.opened_tick(crew, edge, begin_tick) < NEVER else None

    def _turn_tick(self, crew: int) -> int:
        """Where openings are routed, what each brings back must be listed in the order of time."""
        return max(self._stint_ticks[crew], self._free_ticks[crew] if self.sender.edge_of else 0)

    def _take(self, pick: Pick | None) -> None:
        if pick:
            self._picks[pick.job.crew] = pick
        if pick and pick.number >= 0:
            self._is_taken[pick.number] = True
            if pick.number in self.sender.to_fault:
                self._patrolling.add(pick.job.crew)
