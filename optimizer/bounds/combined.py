"""The bounds together: switching time for the first minutes, and ratings from then on."""

from __future__ import annotations

from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.problem import Problem


class Bounds:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._switching = problem, SwitchingBound(problem)
        # These two assume that no repair opens a path early, so they only tell a search when to stop.
        self.goal_kwh = self._switching.least_kwh(problem.window.repaired_tick)
        self.unavoidable_kwh = self._switching.unavoidable_kwh(problem.window.repaired_tick)

    def least_kwh(self, budget: Budget, with_ratings: bool) -> float | None:
        """No plan loses less. It counts only up to the first repair, which may open paths that are not there now."""
        problem, snapshot = self.problem, self.problem.snapshot
        if any(fault.located_tick >= problem.conditions.horizon_ticks for fault in snapshot.faults):
            return None  # a plan leaves out a fault that has not been located
        until_tick = problem.window.first_back_tick
        bound_kwh = self._switching.least_kwh(until_tick)
        if with_ratings and not problem.network.phasing and not budget.is_spent(0.9):
            from backfeed.optimizer.bounds.capacity import capacity_bound_kwh  # SciPy is slow to import

            budget.report("bound")
            split_tick = min(self._switching.all_back_tick, until_tick)
            later_kwh = capacity_bound_kwh(problem, split_tick, until_tick, budget.left_s(0.94))
            budget.cut_in |= later_kwh is None
            bound_kwh = max(bound_kwh, self._switching.least_kwh(split_tick) + (later_kwh or 0.0))
        return bound_kwh
