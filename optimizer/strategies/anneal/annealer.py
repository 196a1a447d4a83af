"""The kinds of round that one search can run."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.strategies.anneal.ruin import ruin
from backfeed.optimizer.strategies.anneal.search import Search

CLOCK_SHARE = 0.9
SLICE_EFFORT = 2_000_000  # between looks at the clock
TRIAL_EFFORT = 1500  # what a trial takes besides its visits. Without this, one search would often wait for the other
MOST_RUINED_FEEDERS = 3
ROUNDING = 1e-11  # of all that is at stake: what a loss of nothing may come out as
COLDEST = 3e-4  # as a share of the avoidable loss
MINUTE_PRICE = 1e-5  # likewise, for switching


@dataclass(frozen=True, slots=True)
class Temper:
    """How one round walks. No one setting suits every outage, so the rounds take turns."""

    hottest: float  # as a share of the avoidable loss
    least_price: float  # of excess, against the loss that shedding it would bring
    unsafe_share: float  # of the time that a feeder may spend over its limits
    operation_price: float  # in temperatures; keeps the walk free of idle operations


TEMPERS = (Temper(1.5e-2, 0.3, 0.4, 1.2), Temper(2e-2, 2.0, 0.15, 0.3), Temper(5e-3, 1.2, 0.15, 1.2))
# In a short plan each operation is a large share of the loss, so the valleys lie behind high ridges.
BOILING, SHORT_PLAN = Temper(0.5, 0.3, 0.3, 0.3), 10
GENTLE = Temper(1.5e-3, 1.2, 0.15, 0.5)


@dataclass(slots=True)
class Goal:
    """When to stop. A proof may raise `kwh` between rounds."""

    kwh: float
    unavoidable_kwh: float
    known_kwh: float = math.inf  # what a plan at hand loses, which scales the heat of a new search
    is_given_up: bool = False


class Annealer:
    def __init__(self, search: Search, budget: Budget, goal: Goal, is_alone: bool = True) -> None:
        """One that works beside another gathers finds, and counts its trials as work."""
        self.search, self.budget, self.goal = search, budget, goal
        self.chance = random.Random(search.problem.settings.seed + 2**40 * search.number)
        self._is_alone, self._finds, self._visit_share = is_alone, list[Jobs](), 1.0
        self._least_loss = goal.known_kwh
        self._dark_kwh = search.problem.objective.stake_kwh[~search.problem.was_served].sum()

    @property
    def is_done(self) -> bool:
        return self.goal.is_given_up or meets(self.search.best_cost, self.goal.kwh + ROUNDING * self._dark_kwh)

    def cool(self, jobs: Iterable[Job], effort: int, temper: Temper) -> float:
        """One round from the given sequence, hot to cold. Gives the cost at its end."""
        search, slices, earlier = self.search, max(20, effort // SLICE_EFFORT), None
        search.reset_excess_prices(temper.least_price)
        search.start_from(jobs)
        for k in range(slices):
            if self.is_done or self.budget.is_spent(CLOCK_SHARE):
                break
            scale, progress = self._avoidable_loss(), k / (slices - 1)
            if not self._is_alone and k == slices // 2:  # a worse end may still have a better feeder
                earlier = search.best
                search.forget_best_and_stay()
            temperature = scale * temper.hottest * (COLDEST / temper.hottest) ** progress
            search.set_prices(
                per_minute=MINUTE_PRICE * scale,
                per_operation=temper.operation_price * temperature,
                unsafe_share=temper.unsafe_share * (1 - progress**2),
            )
            self._walk(temperature, effort // slices)
            if self._is_alone:  # a listener is called only on the caller's own thread
                self.budget.report("search", search.best_lost_kwh)
        else:
            self.polish(effort // 10)
        cost = search.best_cost
        if earlier is not None:
            self._finds.append(search.best)
            search.start_from(earlier)
        return cost

    def polish(self, effort: int) -> None:
        """Refine the best sequence on all three objectives, accepting nothing worse."""
        self.search.start_from(self.search.best)
        slices = 1 + effort // SLICE_EFFORT
        for _ in range(slices):
            if not (self.goal.is_given_up or self.budget.is_spent(CLOCK_SHARE + 0.02)):
                self._walk(0, effort // slices)

    def start_afresh(self, effort: int, temper: Temper) -> None:
        best = self.search.best
        self.search.forget_best()
        self.cool((), effort, temper)
        self.search.start_from(best)

    def ruin_and_rebuild(self, effort: int, temper: Temper) -> None:
        jobs, roots = ruin(self.search, self.chance, MOST_RUINED_FEEDERS)
        self.search.start_from(jobs)
        self.search.confine(roots)
        self.cool(jobs, effort, temper)
        self.search.confine(None)

    def take_finds(self) -> list[Jobs]:
        """Where each round has ended since the last call, even if that was worse than its start."""
        finds, self._finds = self._finds, []
        return finds

    def _walk(self, temperature: float, effort: int) -> None:
        search, visits, trials = self.search, self.search.effort, self.search.trials
        search.walk(temperature, int(effort * self._visit_share))
        if not self._is_alone:
            self._visit_share = 1 / (1 + TRIAL_EFFORT * (search.trials - trials) / (search.effort - visits))

    def _avoidable_loss(self) -> float:
        """The scale of the temperature."""
        search, problem = self.search, self.search.problem
        # Until the present breach is cleared, what matters is the price of the shedding to come.
        loss = search.best_lost_kwh + search.best_shed_cost
        self._least_loss = loss if problem.may_shed else min(self._least_loss, loss)
        return max(self._least_loss - self.goal.unavoidable_kwh, 1e-6 * self._dark_kwh, 1e-6)
