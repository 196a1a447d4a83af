"""The bounds together, and how much work each is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from backfeed.optimizer.bounds.orders.proof import OrderProof
from backfeed.optimizer.bounds.repairs import repair_bound_kwh
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.answers import Move
from backfeed.optimizer.problem.problem import Problem

# The enumeration counts its work in visits to nodes, of which a core does 100 to 400 million in a second.
FIRST_WORK, WORK_PER_S = 10_000_000, 5_000_000
SPARE_WORK_PER_S = 150_000_000  # for each second that a long limit keeps for the bounds
MOST_NODES_PER_S = 500  # with more, setting it up would take too much of the time
CLOSE_SHARE = 0.999  # of a plan's loss: no further bound is tried beyond this
WITHIN_REACH = 0.75  # of a plan's loss: from this bound on, the enumeration keeps pace with the other stages

LateBound = Callable[[int, int], float | None]  # the least loss between two ticks


class Bounds:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget, self._switching = problem, budget, SwitchingBound(problem)
        # These two assume that no repair opens a path early, so they only tell a search when to stop.
        self.goal_kwh = self._switching.least_kwh(problem.window.repaired_tick)
        self.unavoidable_kwh = self._switching.unavoidable_kwh(problem.window.repaired_tick)
        self._work = 0

    def enumerate_orders(self, known_kwh: float, is_last: bool) -> tuple[Move, ...]:
        """Raise the bound towards a plan's loss. Gives the best sequence of the kindest network, once it is found."""
        problem, snapshot, last_work = self.problem, self.problem.snapshot, WORK_PER_S * self.budget.limit_s
        last_work += SPARE_WORK_PER_S * self.budget.spare_s * is_last
        if snapshot.crews or snapshot.after_repair or problem.may_shed:
            return ()
        if problem.scenario.operators > 1:  # it lets one operation follow another
            return ()
        if len(problem.nodes) > MOST_NODES_PER_S * self.budget.limit_s:
            return ()
        if self._work and not (is_last or self._enumerated_kwh > WITHIN_REACH * known_kwh):
            return ()
        self._work = int(last_work if is_last else min(max(2 * self._work, FIRST_WORK), last_work))
        proof, was_exhausted = self._proof, self._proof.is_exhausted
        proof.raise_towards(known_kwh, self._work, self.budget)
        self.goal_kwh = max(self.goal_kwh, proof.least_kwh)
        return () if was_exhausted else proof.moves

    def least_kwh(self, known_kwh: float, late_bounds: Sequence[LateBound] = ()) -> float | None:
        """No plan loses less.

        Up to the first repair, switching time bounds the first minutes, and the late bounds are tried for the rest.
        With crews, the time that their repairs take gives another bound.
        """
        problem, until_tick = self.problem, self.problem.window.first_back_tick
        if any(fault.located_tick >= problem.conditions.horizon_ticks for fault in problem.snapshot.faults):
            return None  # a plan leaves out a fault that has not been located
        bound_kwh = max(self._switching.least_kwh(until_tick), self._enumerated_kwh)
        split_tick = min(self._switching.all_back_tick, until_tick)
        for late_bound in late_bounds:
            if split_tick < until_tick and bound_kwh < CLOSE_SHARE * known_kwh and not self.budget.is_spent(0.9):
                self.budget.report("bound")
                late_kwh = late_bound(split_tick, until_tick) or 0.0
                bound_kwh = max(bound_kwh, self._switching.least_kwh(split_tick) + late_kwh)
        return float(max(bound_kwh, repair_bound_kwh(problem) if problem.snapshot.crews else 0.0))

    def by_ratings(self, from_tick: int, until_tick: int) -> float | None:
        from backfeed.optimizer.bounds.capacity import capacity_bound_kwh  # SciPy is slow to import

        late_kwh = capacity_bound_kwh(self.problem, from_tick, until_tick, self.budget.left_s(0.94))
        self.budget.cut_in |= late_kwh is None
        return late_kwh

    @cached_property
    def wide(self) -> Problem:
        """A bound that sees voltage must allow for every feeder that could help."""
        problem = self.problem
        has_more = len(problem.layout.outside_ties)
        return Problem(problem.conditions, problem.snapshot, problem.may_shed, is_wide=True) if has_more else problem

    @property
    def _enumerated_kwh(self) -> float:
        return self._proof.least_kwh if self._work else 0.0

    @cached_property
    def _proof(self) -> OrderProof:
        return OrderProof(self._switching if self.wide is self.problem else SwitchingBound(self.wide))
