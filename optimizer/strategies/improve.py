"""Local search over whole schedules. Each change is completed by the builder, and kept only if the whole gains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.objective import KEPT_SHARE
from backfeed.optimizer.schedule import Schedule
from backfeed.optimizer.strategies.anneal.rounds import EFFORT_PER_S
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.route.routes import Order
from backfeed.optimizer.strategies.shedding import shorter_sheddings

WORK_SHARE = 0.1  # of the search's effort
LEAST_EFFORT = 4_000_000
CALL_EFFORT, NODE_EFFORT = 8000, 5  # what one play costs in Python, in visits to nodes


class Improver:
    def __init__(self, builder: Builder, best: Schedule) -> None:
        self.builder, self.player, self.problem, self.best = builder, builder.player, builder.player.problem, best
        self._stop = self._effort + max(WORK_SHARE * EFFORT_PER_S * builder.budget.limit_s, LEAST_EFFORT)

    def run(self) -> tuple[Builder, Schedule]:
        """After each gain it goes back to the cheapest kind of change. The builder has the new routes."""
        kinds = self._shorter_sheddings, self._closed_in_the_dark, self._without_a_job, self._other_routes
        while any(not self._is_spent() and self._take_first_gain(changes()) for changes in kinds):
            pass
        return self.builder, self.best

    @property
    def _effort(self) -> int:
        return self.player.effort + (CALL_EFFORT + NODE_EFFORT * len(self.problem.nodes)) * int(
            self.player.work.effort.calls
        )

    def _is_spent(self) -> bool:
        return self._effort > self._stop or self.builder.budget.is_spent()

    def _take_first_gain(self, changes: Iterable[tuple[Builder, Jobs]]) -> bool:
        for builder, jobs in changes:
            if (trial := Schedule.of(self.player, jobs)).beats(self.best):
                self.builder, self.best = builder, trial
                return True
            if self._is_spent():
                break
        return False

    def _optional_jobs(self) -> Iterator[tuple[int, int]]:
        """The position of each but the last steps home, and the end of its stage. The last of each stage come first."""
        jobs, is_normal, first = self.best.jobs, self.problem.edges.normally_closed, 0
        for end in self.best.stage_ends:
            is_last = end == len(jobs) and (first > 0 or self.problem.snapshot.after_repair)
            for k in reversed(range(first, end)):
                if jobs[k].is_switching and not (is_last and jobs[k].close >= 0 and is_normal[jobs[k].close]):
                    yield k, end
            first = end + 1

    def _without_a_job(self) -> Iterator[tuple[Builder, Jobs]]:
        """Unless what is left is unsafe, or loses more before the first repair than the best does in all."""
        for jobs in itertools.takewhile(lambda _: not self._is_spent(), self._thinned()):
            if self._lost_early_kwh(jobs) <= self.best.outcome.cost * (1 + KEPT_SHARE):
                yield self.builder, self.builder.completed(jobs, "least")

    def _thinned(self) -> Iterator[Jobs]:
        """Without a job and the one that undoes it; or without it alone, up to its stage's end or with all the rest."""
        jobs = self.best.jobs
        for k, end in self._optional_jobs():
            job = jobs[k]
            undoing = {*itertools.islice((j for j in range(k + 1, len(jobs)) if _undoes(jobs[j], job)), 1)}
            own_cut = {j for j in range(end) if jobs[j] == Job(CUT, job.close)}
            if undoing:
                yield tuple(own for j, own in enumerate(jobs) if j not in {k, *undoing})
            may_pass_time = own_cut or undoing or min(job.close, job.open) >= 0
            if may_pass_time and not self.problem.settings.max_steps:
                yield tuple(self._on_time(j) for j in range(len(jobs)) if j not in {k, *(own_cut or undoing)})
            for left_out in ({k}, {k, *own_cut}) if own_cut else ({k},):
                yield tuple(own for j, own in enumerate(jobs[:end]) if j not in left_out)
            if self.problem.snapshot.crews and end < len(jobs):
                yield *jobs[:k], *jobs[k + 1 :]

    def _on_time(self, position: int) -> Job:
        """The job, with its closing made no sooner than it is now."""
        job = self.best.jobs[position]
        tick = next((own.tick for own in self.best.outcome.operations if own.job == position and own.closes), 0)
        return job._replace(wait=max(job.wait, tick))

    def _closed_in_the_dark(self) -> Iterator[tuple[Builder, Jobs]]:
        """Each closing that follows another after a repair is made before that one, in the dark and with its cuts."""
        jobs = self.best.jobs
        for first, end in itertools.pairwise(self.best.stage_ends):
            closings = [k for k in range(first, end) if jobs[k].close >= 0 and jobs[k].open < 0 and not jobs[k].joins]
            for k in closings[1:]:
                move = itertools.takewhile(lambda job: job.is_switching, jobs[k:])
                ahead = jobs[k]._replace(joins=True, wait=0), *(job for job in move if job.close == CUT)
                yield self.builder, (*jobs[: closings[0]], *ahead, *jobs[closings[0] : k], *jobs[k + 1 :])

    def _lost_early_kwh(self, jobs: Jobs) -> float:
        if math.isinf(self.player.lost_kwh(jobs)):
            return math.inf
        return self._early.lost_kwh(jobs)

    @cached_property
    def _early(self) -> Player:
        return self.player.to_the_end(self.problem.window.first_back_tick)

    def _shorter_sheddings(self) -> Iterator[tuple[Builder, Jobs]]:
        return ((self.builder, jobs) for jobs in shorter_sheddings(self.best, self._is_spent))

    def _other_routes(self) -> Iterator[tuple[Builder, Jobs]]:
        """The zones saw only roughly what each repair makes possible."""
        routes = self.builder.routes
        first = self.best.first_switching
        for order in () if routes.queue or self.problem.has_patrols else _moved(routes.errands):
            other = replace(self.builder, routes=replace(routes, errands=order))
            yield other, other.completed(first, "least")
            if first and not self._is_spent():
                yield other, other.completed((), "all")


def _undoes(job: Job, earlier: Job) -> bool:
    return job.is_switching and (job.close == earlier.open >= 0 or job.open == earlier.close >= 0)


def _moved(order: Order) -> Iterator[Order]:
    """With two routes exchanged, or one errand moved. The moves nearest the front come first."""
    for one, other in itertools.combinations(range(len(order)), 2):
        if order[one] != order[other]:
            yield tuple(order[{one: other, other: one}.get(crew, crew)] for crew in range(len(order)))
    for depth in range(1, max(map(len, order), default=0) + 2):
        for (giver, taker), source, target in itertools.product(
            itertools.product(range(len(order)), repeat=2), range(depth), range(depth)
        ):
            routes = list(map(list, order))
            if depth - 1 in (source, target) and source < len(routes[giver]) and (giver, source) != (taker, target):
                fault = routes[giver].pop(source)
                if target <= len(routes[taker]):
                    routes[taker].insert(target, fault)
                    yield tuple(map(tuple, routes))
