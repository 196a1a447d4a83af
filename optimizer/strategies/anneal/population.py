"""For hard problems: many plans start from nothing, and the most promising are improved. Two searches work at once.

Each round is a set amount of work on its search's own memory, so the result does not depend on the cores.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from backfeed.optimizer.play.jobs import Jobs
from backfeed.optimizer.strategies.anneal.annealer import (
    BOILING,
    COLDEST,
    GENTLE,
    SHORT_PLAN,
    TEMPERS,
    Annealer,
    Temper,
)
from backfeed.optimizer.strategies.anneal.search import Search

# Work is effort, with `TRIAL_EFFORT` for each trial. A core does 70 to 110 million in a second.
WORK_PER_S = 52_000_000  # for each search
LEAST_ROUND_WORK, LEAST_ROUND_SHARE = 28_000_000, 0.025
ROUND_GROWTH = 2.5  # from the first round to the last
MOST_FRESH_WORK = 50_000_000  # for one start from nothing
FRESH_SHARES = 0.12, 0.65  # of the work, until which each search starts new plans
YOUTH, STALENESS = 0.08, 0.01  # shares of a plan's cost
LONG_PLAN = 50  # jobs
FULL_HEAT_JOBS = 15  # heat is a share of the whole loss, so a long plan gets less of it
LEAST_GAIN = 0.001
CLOCK_SHARE = 0.88
# Chances.
STATIC_START, RUIN, ANY_TEMPER, LEARNT_TEMPER = 0.4, 0.15, 0.2, 0.5


@dataclass(slots=True)
class Lineage:
    """A plan, which only its own better offspring replace. That keeps the plans unlike each other."""

    jobs: Jobs = ()
    cost: float = math.inf
    rounds: int = 0
    idle_rounds: int = 0

    def promise(self, time_share: float) -> float:
        """What it may come to. If there is time, a young plan has more to gain, and one that has stalled less."""
        return self.cost * (1 + time_share * (STALENESS * self.idle_rounds - YOUTH / 2 ** (self.rounds - 1)))

    def take(self, search: Search) -> None:
        """The outcome of a round."""
        self.rounds += 1
        self.idle_rounds = 0 if search.best_cost < self.cost * (1 - LEAST_GAIN) else self.idle_rounds + 1
        if search.best_cost < self.cost:
            self.jobs, self.cost = search.best, search.best_cost


class Population:
    def __init__(self, lead: Annealer, after_round: Callable[[list[Jobs]], Iterable[Jobs]]) -> None:
        """`after_round` is told where the rounds have ended, and may answer with other sequences to try."""
        self.search, self.budget, self.goal, self._lead = lead.search, lead.budget, lead.goal, lead
        searches, self.goal.known_kwh = (self.search, Search(self.search.player.twin(), 1)), self.search.best_lost_kwh
        self._pair = [Breeder(Annealer(own, self.budget, self.goal, is_alone=False)) for own in searches]
        self._lineages, self._after_round = [Lineage(self.search.best, self.search.best_cost, 1)], after_round

    def run(self, limit_s: float, patience: Callable[[], int]) -> bool:
        """`patience` gives the trials without gain after which more are unlikely to help. True if it ran out."""
        search, gained_at = self.search, 0
        for progress, work in _rounds(WORK_PER_S * limit_s):
            if self._lead.is_done or self.budget.is_spent(CLOCK_SHARE):
                break
            before = search.best_cost
            self._run_pair(self._choose(progress), work)
            for jobs in self._after_round([jobs for own in self._pair for jobs in own.annealer.take_finds()]):
                self._adopt(jobs)
            self.budget.report("search", search.best_lost_kwh)
            trials = sum(own.search.trials for own in self._pair)
            if search.best_cost < before * (1 - LEAST_GAIN):
                gained_at = trials
            elif trials - gained_at >= max(patience(), gained_at):
                return True
        return False

    def _choose(self, progress: float) -> list[Lineage]:
        """Two new ones at first, then a new one and the most promising, and at last the two most promising."""
        if len(self.search.best) > LONG_PLAN:  # no start from nothing could catch up with it
            return [min(self._lineages, key=lambda own: own.cost)] * 2
        fresh = [Lineage() for share in FRESH_SHARES if progress < share]
        unlike = {f"{own.cost:.4g}": own for own in sorted(self._lineages, key=lambda own: -own.cost)}
        ranked = sorted(unlike.values(), key=lambda own: own.promise(min(1, 3 * (1 - progress))))
        self._lineages += fresh
        return [*fresh, *ranked, *ranked][:2]

    def _run_pair(self, chosen: list[Lineage], work: int) -> None:
        (first, second), best = self._pair, self.search.best
        with ThreadPoolExecutor(1) as threads:
            try:
                beside = threads.submit(second.run, chosen[1], work)
                first.run(chosen[0], work)
                beside.result()
            except BaseException:
                self.goal.is_given_up = True  # so that the other stops too
                raise
        for lineage, breeder in zip(chosen, self._pair, strict=True):
            lineage.take(breeder.search)
        for jobs in (best, second.search.best):
            self.search.start_from(jobs)

    def _adopt(self, jobs: Jobs) -> None:
        """A sequence from elsewhere begins a lineage if it is the best yet."""
        search = self._pair[1].search
        search.forget_best()
        search.start_from(jobs)
        if search.best_cost < min(own.cost for own in self._lineages):
            self._lineages.append(Lineage(search.best, search.best_cost, 1))


class Breeder:
    """Runs one search's rounds. From its fresh starts it learns which temper suits the problem."""

    def __init__(self, annealer: Annealer) -> None:
        self.annealer, self.search, self.chance = annealer, annealer.search, annealer.chance
        first = self.search.number
        self._end_costs: dict[Temper, list[float]] = {own: [] for own in TEMPERS[first:] + TEMPERS[:first]}

    def run(self, lineage: Lineage, work: int) -> None:
        search, annealer, chance = self.search, self.annealer, self.chance
        search.forget_best()
        search.start_from(lineage.jobs)
        tempers = (*TEMPERS, BOILING) if len(lineage.jobs) < SHORT_PLAN else (*TEMPERS, TEMPERS[2], GENTLE)
        if len(lineage.jobs) > LONG_PLAN:
            temper = chance.choice(TEMPERS)
            hottest = max(temper.hottest * FULL_HEAT_JOBS / len(lineage.jobs), COLDEST)
            annealer.cool(search.best, work, replace(temper, hottest=hottest))
        elif (draw := chance.random()) > 1 - RUIN and lineage.rounds:
            for _ in range(2):
                annealer.ruin_and_rebuild(work // 2, chance.choice(tempers))
        elif lineage.rounds:
            annealer.cool(search.best, work, self._learnt_temper() if draw < LEARNT_TEMPER else chance.choice(tempers))
        else:
            for _ in range(count := math.ceil(work / MOST_FRESH_WORK)):
                self._found_lineage(work // count)

    def _found_lineage(self, work: int) -> None:
        """Waiting is an easy way out that can hide a better first step, so some plans begin as static ones."""
        search, best, temper = self.search, self.search.best, self._learnt_temper()
        search.forget_best()
        with search.player.step_limit(1 if self.chance.random() < STATIC_START else search.problem.max_steps):
            self.annealer.cool((), 3 * work // 4, temper)
        self._end_costs[temper].append(self.annealer.cool(search.best, work // 4, GENTLE))
        search.start_from(best)

    def _learnt_temper(self) -> Temper:
        if self.chance.random() < ANY_TEMPER:
            return self.chance.choice(TEMPERS)
        return min(self._end_costs, key=lambda temper: np.quantile(self._end_costs[temper] or [0], 0.4))


def _rounds(total: float) -> Iterator[tuple[float, int]]:
    """For each round, the share of the work that is done before it, and its own work."""
    mean_work = max(LEAST_ROUND_WORK, LEAST_ROUND_SHARE * total) * (1 + ROUND_GROWTH) / 2
    lengths = np.linspace(1, ROUND_GROWTH, math.ceil(total / mean_work))
    shares = lengths / lengths.sum()
    return zip((np.cumsum(shares) - shares).tolist(), (total * shares).astype(int).tolist(), strict=True)
