"""Decides how long and how hot the search runs."""

from __future__ import annotations

from collections.abc import Iterable

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.search.engine import Gene, Search
from backfeed.optimizer.search.records import NOTHING

# Effort counts visits to nodes. One core of an ordinary machine does about twice this in a second.
EFFORT_PER_S = 45_000_000
CLOCK_SHARE = 0.85
SLICE_EFFORT = 2_000_000  # between looks at the clock
FIRST_ROUND_TRIALS = 600
GROWTH = 3
HOTTEST, COLDEST = 2e-2, 2e-4  # as shares of the avoidable loss
OPERATION_PRICE = 1e-4  # likewise, for a minute of switching: keeps the walk free of idle operations
CLOSE_ENOUGH = 1e-6


def meets(objective: float, bound: float) -> bool:
    return objective <= bound * (1 + CLOSE_ENOUGH) + 1e-9


class Schedule:
    """Rounds of annealing, each longer than the last, until the bound is met or they stop gaining."""

    def __init__(self, search: Search, budget: Budget, bound: float, unavoidable: float) -> None:
        self.search, self.budget, self.bound, self.unavoidable = search, budget, bound, unavoidable

    def run(self) -> None:
        search = self.search
        total = int(EFFORT_PER_S * self.budget.limit_s)
        effort = FIRST_ROUND_TRIALS * (300 + len(search.area.nodes) // 2)
        idle_from = 0
        while not self._done() and search.effort < 0.97 * total and not self.budget.is_spent(CLOCK_SHARE):
            left, before = total - search.effort, search.best_cost
            self.cool(search.best, int(0.92 * left) if (1 + GROWTH) * effort > left else effort, HOTTEST)
            if search.best_cost < before * (1 - 1e-4):
                idle_from = int(search.tally["trials"])
            elif search.tally["trials"] - idle_from >= max(self._patience(), idle_from):
                break
            effort *= GROWTH
        self.polish(min(effort // 10, total // 30))

    def cool(self, genes: Iterable[Gene], effort: int, hottest: float) -> None:
        """One round from the given sequence, hot to cold."""
        search = self.search
        search.start_from(genes)
        slices = max(20, effort // SLICE_EFFORT)
        for k in range(slices):
            if self._done() or self.budget.is_spent(CLOCK_SHARE + 0.05):
                return
            scale = self._scale()
            search.tally["operation_price"] = OPERATION_PRICE * scale
            search.walk(scale * hottest * (COLDEST / hottest) ** (k / (slices - 1)), effort // slices)
            self.budget.report("search", float(search.tally["best_ens"]))
        self.polish(effort // 20)

    def polish(self, effort: int) -> None:
        """Refine the best sequence on all three objectives, accepting nothing worse."""
        self.search.start_from(self.search.best)
        slices = 1 + effort // SLICE_EFFORT
        for _ in range(slices):
            if not self.budget.is_spent(CLOCK_SHARE + 0.07):
                self.search.walk(0, effort // slices)

    def leaves_nothing_waiting(self) -> bool:
        """Every load that has a path is back, and as fast as the operations allow in their order."""
        outcome = self.search.evaluate(self.search.best, NOTHING)
        nodes = self.search.area.nodes
        left = (nodes["weight"] * nodes["hours"])[outcome.place["root"] < 0].sum()
        return meets(left, self.unavoidable) and not any(gene.wait for gene in outcome.used)

    def _done(self) -> bool:
        return meets(self.search.best_cost, self.bound)

    def _scale(self) -> float:
        tally = self.search.tally
        return max(tally["best_ens"] + tally["best_shed"] - self.unavoidable, 1e-6 * tally["dark_value"], 1e-6)

    def _patience(self) -> int:
        """Trials without gain after which more are unlikely to help. Longer plans hide more."""
        operations = len(self.search.evaluate(self.search.best, NOTHING).operations)
        choices = len(self.search.view.dark_nodes) + len(self.search.view.open_edges)
        if self.leaves_nothing_waiting() and not self.search.work.allowance.any():
            return 150 * (1 + operations) ** 2
        return 60 * (3 + operations) ** 2 * min(5 + choices, 60)
