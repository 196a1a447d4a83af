"""Clears a section for planned work: it moves the load, isolates, and does each step as late as it can."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Jobs, Outcome
from backfeed.optimizer.play.kernel.work import CUT, TAKE_OUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.work.ordering import Ordering
from backfeed.optimizer.work.targets import Target, best_target, dark_without_faults_kw, isolated, lesser_loads

MOST_TARGETS = 8  # for one job
SEARCH_SHARE, MOST_SEARCH_S = 0.07, 2.0  # of the time limit, for each
MOST_SHIFTS = 8
NEAR_OPERATIONS = 6  # a job that is due within so many of a repair's way home may be cleared before that repair


class Clearing:
    """For the schedules of one problem. It remembers its searches, since a builder comes to the same point often."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self._search_s = min(SEARCH_SHARE * budget.limit_s / math.sqrt(len(problem.snapshot.work)), MOST_SEARCH_S)
        self._targets: dict[object, Target | None] = {}
        self._orders: dict[object, Jobs] = {}
        self._usual_kw: dict[int, float] = {}
        snapshot = problem.snapshot
        self._is_trouble = np.array([not own.job for own in snapshot.faults] + [True] * len(snapshot.deratings), bool)
        self._ticks = (problem.switches.ticks + problem.switches.crew_ticks).clip(0)

    def due_tick(self, player: Player) -> int:
        return min((int(player.start.repairs[k].ready_tick) for k in self._unbegun(player)), default=NEVER)

    def jobs_before(self, player: Player, repair_tick: int, until_tick: int) -> Jobs:
        """The jobs' operations are timed together, since one may have to begin sooner to leave time for the next."""
        jobs: Jobs = ()
        by_tick, most_excess = NEVER, player.evaluate(()).excess * (1 + 1e-9)
        for number in self._unbegun(player):
            due_tick, before = int(player.start.repairs[number].ready_tick), player.after(jobs)
            is_early = due_tick >= repair_tick
            if due_tick > until_tick or (is_early and not self._is_crowded(before, due_tick - repair_tick)):
                break
            own = self._for_job(before, number, min(due_tick, repair_tick))
            if not own or (is_early and not self._gains_by_being_early(before, own, due_tick - repair_tick)):
                continue
            if self._must_wait(before, own, number, due_tick):
                continue
            by_tick = repair_tick if is_early else by_tick
            trials = just_in_time(player, (*jobs, *own), by_tick), (*jobs, *own)
            jobs = next((trial for trial in trials if player.evaluate(trial).excess <= most_excess), jobs)
            repair_tick = min(repair_tick, int(player.play(jobs).repairs[number].end_tick))
        return jobs

    def _unbegun(self, player: Player) -> list[int]:
        first, start_ticks = self.problem.damage.first_work, player.start.repairs["start_tick"]
        return (first + np.flatnonzero(start_ticks[first:] == NEVER)).tolist()

    def _must_wait(self, player: Player, jobs: Jobs, number: int, due_tick: int) -> bool:
        """A fault is still to be repaired, and the job would now keep more load dark than it usually does."""
        if player.start.repairs["is_over"][: self.problem.damage.first_work][self._is_trouble].all():
            return False
        dropped_kw = self.problem.objective.weight_kw[player.play(()).served & ~player.play(jobs).served].sum()
        if dropped_kw > 0 and number not in self._usual_kw:
            tick = min(due_tick, self.problem.window.end_tick - 1)
            self._usual_kw[number] = dark_without_faults_kw(player, number, tick, self._new_budget())
        return bool(dropped_kw > self._usual_kw.get(number, 0) + 1e-6)

    def _new_budget(self) -> Budget:
        return Budget(self._search_s, self.budget.time_min, has_clock=False)

    def _is_crowded(self, player: Player, gap_ticks: int) -> bool:
        return gap_ticks < player.start.clock[0].undo_ticks + NEAR_OPERATIONS * self._ticks.max(initial=0)

    def _gains_by_being_early(self, player: Player, jobs: Jobs, gap_ticks: int) -> bool:
        """After the repair's way home it would be late, and before the repair it interrupts nobody."""
        after = player.play(jobs)
        needed_ticks = player.start.clock[0].undo_ticks + self._ticks[after.bookings["edge"]].sum()
        return bool(gap_ticks < needed_ticks and after.lost_kwh <= player.play(()).lost_kwh + 1e-9)

    def _for_job(self, player: Player, number: int, by_tick: int) -> Jobs:
        """The cheapest of the ways that are tried, or none."""
        scene = player.start
        key = (
            number,
            by_tick,
            scene.closed.tobytes(),
            scene.damage.tobytes(),
            scene.crews.tobytes(),
            scene.clock[0].tick,
        )
        if key not in self._orders:
            ways = [(player.evaluate(jobs), jobs) for jobs in self._ways(player, number, by_tick)]
            self._orders[key] = min(ways, key=lambda own: _rank(own[0], number), default=(None, ()))[1]
        return self._orders[key]

    def _ways(self, player: Player, number: int, by_tick: int) -> Iterator[Jobs]:
        """To the best state and then, while a break is needed, to the best one that does without a closing of it."""
        start, edges, first_tick = player.start, self.problem.edges, max(int(player.start.clock[0].tick), 0)
        asked, tried = [(max(by_tick, first_tick), frozenset[int]())], set[bytes]()
        for count, (tick, barred) in enumerate(asked):  # it grows on the way
            if count == MOST_TARGETS or (tried and self.budget.is_spent()):
                break
            if not (target := self._target(player, number, tick, barred)):
                continue
            changed = np.flatnonzero(target.closed != start.closed)
            begin_tick = max(by_tick - self._span_ticks(changed), first_tick)
            is_new = target.closed.tobytes() not in tried
            tried.add(target.closed.tobytes())
            gentle, jobs = self._ordered(player, number, target, by_tick) if is_new else (False, None)
            if jobs:
                yield jobs
            if count == 0:
                yield from self._with_room_made(player, number, target, by_tick)
            if gentle and not barred:
                return
            if not gentle:
                # The load may be higher while the switching is done than during the job.
                others = [(begin_tick, barred)] * (begin_tick < tick and self._level(begin_tick) != self._level(tick))
                closings = changed[target.closed[changed] & ~edges.is_leaf[changed]].tolist()
                others += [(tick, barred | {edge}) for edge in closings]
                asked += [own for own in others if own not in asked]
        if (plain := isolated(player, number)).closed.tobytes() not in tried:
            yield from filter(None, self._ordered(player, number, plain, by_tick)[1:])

    def _with_room_made(self, player: Player, number: int, target: Target, by_tick: int) -> Iterator[Jobs]:
        """Load that would stay on may give way to load that matters more."""
        tick = max(by_tick, int(player.start.clock[0].tick), 0)
        if (lesser := lesser_loads(player, target)) and (own := self._target(player, number, tick, (), lesser)):
            yield from filter(None, self._ordered(player, number, own, by_tick)[1:])

    def _span_ticks(self, edges: Array | list[int]) -> int:
        """From the first operation's taking effect to the last one's, at the most."""
        return int(np.sort(self._ticks[edges])[1:].sum())

    def _level(self, tick: int) -> int:
        return self.problem.conditions.level_at(min(tick, self.problem.window.end_tick - 1))

    def _ordered(self, player: Player, number: int, target: Target, by_tick: int) -> tuple[bool, Jobs | None]:
        """Whether it needs no break, and its jobs."""
        changed = [*np.flatnonzero(target.closed != player.start.closed).tolist(), *target.connections]
        tick = max(by_tick - self._span_ticks(changed), 0)
        ordering, most_excess = Ordering(player, number, target, tick), player.evaluate(()).excess * (1 + 1e-9)
        for may_break in (False, True):
            if jobs := ordering.jobs(may_break):
                timed = just_in_time(
                    player, jobs, by_tick if by_tick < player.start.repairs[number].ready_tick else NEVER
                )
                is_gentle = not may_break and self.problem.settings.transfer == "closed"
                return is_gentle, timed if player.evaluate(timed).excess <= most_excess else jobs
        return False, None

    def _target(
        self, player: Player, number: int, tick: int, barred: Iterable[int], yielding: Iterable[int] = ()
    ) -> Target | None:
        scene = player.start
        key = (
            number,
            tick,
            barred,
            yielding,
            *(own.tobytes() for own in (scene.closed, scene.damage["fault_count"], scene.overloads)),
        )
        if key not in self._targets:
            tick = min(tick, self.problem.window.end_tick - 1)
            self._targets[key] = best_target(player, number, tick, barred, self._new_budget(), yielding)
        return self._targets[key]


def _rank(outcome: Outcome, number: int) -> tuple[float, int, int]:
    return round(outcome.cost, 6), int(outcome.repairs[number].start_tick), outcome.switching_ticks


def just_in_time(player: Player, jobs: Jobs, by_tick: int = NEVER) -> Jobs:
    """From the last to the first, each operation that a permit needs waits for as long as that delays no permit.

    They are also to be over by that tick, if they can be.
    """
    timed = [job._replace(wait=0) for job in jobs]
    soonest = player.play(timed)
    permit_ticks, by_tick = soonest.repairs["start_tick"].copy(), max(by_tick, soonest.last_tick)

    def overshoot_ticks() -> int:
        after = player.play(timed)
        return max(int((after.repairs["start_tick"] - permit_ticks).max()), after.last_tick - by_tick)

    permitted, soonest_ticks = set[int](), {own.job: own.tick for own in reversed(soonest.operations)}
    for k, job in reversed(list(enumerate(timed))):
        permitted |= {job.open} if job.close == TAKE_OUT else set()
        if job.work in permitted and job.is_switching and job.close != CUT:
            wait = min(int(permit_ticks[job.work]), by_tick)
            for _ in range(MOST_SHIFTS):
                if wait <= soonest_ticks.get(k, 0):  # it would hold a late permit back, should the way get shorter
                    break
                timed[k] = job._replace(wait=wait)
                if (late_ticks := overshoot_ticks()) <= 0:
                    break
                timed[k], wait = job, wait - late_ticks
    return tuple(timed)
