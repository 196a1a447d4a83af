"""Runs the strategies on one problem, and notes what each of them gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from backfeed.grid.quantities import Array
from backfeed.optimizer.bounds.combined import Bounds
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.relaxation import can_see_limits
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.growing import grow
from backfeed.optimizer.search.lone_loads import add_lone_loads
from backfeed.optimizer.search.rounds.annealer import Goal
from backfeed.optimizer.search.rounds.pieces import Pool
from backfeed.optimizer.search.rounds.schedule import EFFORT_PER_S, Schedule
from backfeed.optimizer.search.sequence import Genes
from backfeed.optimizer.search.starts import moved_genes

LEFT_DARK_SHARE = 0.5  # of a plan's loss
RESERVE_SHARE = 0.3  # of the time limit, at most, for a greedy plan
STANDING_NODES_PER_S = 15  # of the time limit


def method_for(search: Search, budget: Budget, is_repeatable: bool) -> str:
    """What the settings ask for, as far as it can serve. Only the search can shed load."""
    problem, settings = search.problem, search.problem.settings
    if settings.model == "knapsack":
        is_special = problem.network.phasing or any(g.grid_forming for g in problem.generators)
        return "search" if search.is_strained or is_special else "knapsack"
    if budget.has_clock:
        return settings.method
    # A plan that is only looked at is not worth a solver's time, and `whole` anneals only to shed.
    return "greedy" if settings.method == "whole" and not (is_repeatable or search.is_strained) else "search"


class Stages:
    """The best sequence stays with the search, whichever stage has found it."""

    def __init__(self, search: Search, budget: Budget) -> None:
        self.search, self.problem, self.budget = search, search.problem, budget
        self.gains_kwh: dict[str, float] = {}  # by stage that ran
        self.model: str | None = None  # the last that a solver ran on
        self.notes: list[str] = []
        self._method = "search"
        self._bounds = Bounds(self.problem, budget)
        self._goal = Goal(self._bounds.goal_kwh, self._bounds.unavoidable_kwh)
        self._schedule = Schedule(search, budget, self._goal, self._after_round if budget.has_clock else None)
        if self.problem.network.phasing:
            budget.watch(lambda: search.effort / (2 * EFFORT_PER_S))

    @property
    def unfinished_size(self) -> int:
        """0 if the search came to rest. Trials cost by the node, and are needed by the choice."""
        return len(self.problem.nodes) * self.search.choice_count * self._schedule.was_cut_short

    @cached_property
    def _pool(self) -> Pool:
        """Made only if needed, since it refers back, and so keeps the search's megabytes until a full collection."""
        return Pool(self.search, self._pack)

    def run(self, method: str) -> float | None:
        """Gives the bound. The method is one of the settings', or `knapsack`, or `greedy`."""
        self._method = method
        if method == "whole" and (reason := self._why_not_modelled()):
            self.notes.append(f"the search made this plan, since the model does not cover {reason}")
            self._method = method = "search"
        if method == "knapsack":
            self._run_knapsack()
        elif method == "greedy":
            with self._stage("greedy"):
                self.search.start_from(grow(self.search, self.budget))
        elif method == "whole":
            self._run_model()
        else:
            self._run_search()
        if method == "auto" and self.problem.settings.model != "milp" and not self._why_not_modelled():
            self._run_model()
        return self._bound_kwh()

    def _bound_kwh(self) -> float | None:
        problem, late_bounds = self.problem, []
        if self.budget.has_clock and not self._schedule.is_done:
            self._prove(is_last=True)
            if not (problem.network.phasing or self._schedule.leaves_nothing_waiting()):
                late_bounds = [self._bounds.by_ratings, self._standing_bound_kwh]
        return self._bounds.least_kwh(self.search.best_cost, late_bounds)

    def _standing_bound_kwh(self, from_tick: int, until_tick: int) -> float | None:
        """It is worth a solver's time only if much of the loss is load that stays dark."""
        problem, outcome = self.problem, self.search.play(self.search.best)
        left_kwh = problem.objective.stake_kwh[~outcome.served].sum() - self._goal.unavoidable_kwh
        if left_kwh < LEFT_DARK_SHARE * outcome.lost_kwh or self._method == "search" or not can_see_limits(problem):
            return None
        if len(problem.nodes) > STANDING_NODES_PER_S * self.budget.limit_s or not can_see_limits(self._bounds.wide):
            return None
        from backfeed.optimizer.model.standing import standing_bound_kwh  # Pyomo is slow to import

        bound_kwh = standing_bound_kwh(self._bounds.wide, from_tick, until_tick, self.budget)
        self.model = self.model or (None if bound_kwh is None else "milp")
        return bound_kwh

    def _run_search(self) -> None:
        with self._stage("search"):
            self._schedule.run()
            add_lone_loads(self.search, self.budget)
            if self.problem.settings.max_steps is None and self.problem.window.is_varying:
                self._schedule.try_further_steps()

    def _run_knapsack(self) -> None:
        from backfeed.optimizer.knapsack_policy import restore_by_knapsack  # Pyomo is slow to import

        with self._stage("knapsack"):
            restore_by_knapsack(self.search, self.budget)
        self.model = "knapsack"

    def _run_model(self) -> None:
        search, problem, is_alone = self.search, self.problem, self._method == "whole"
        if is_alone and problem.snapshot.after_repair:  # the way back to normal follows rules, whatever the method
            with self._stage("greedy"):
                self._schedule.try_the_way_back()
        if self._schedule.is_done or (problem.snapshot.after_repair and self._schedule.leaves_nothing_waiting()):
            return
        self._solve_model()
        is_blind = problem.checks_faults or problem.switches.is_disconnector.any()  # only the exact check sees these
        if is_alone and (self.budget.cut_in or is_blind):  # the solver can then miss even the obvious
            with self._stage("greedy"):
                if not (search.best and problem.has_dear_flows):
                    search.start_from(grow(search, Budget(RESERVE_SHARE * self.budget.limit_s, self.budget.time_min)))
                add_lone_loads(search, self.budget)

    def _solve_model(self) -> None:
        from backfeed.optimizer.model.strategy import ModelStrategy
        from backfeed.optimizer.search.finish.timetable import Timetabler

        strategy = ModelStrategy(self.problem, self.budget, Timetabler(self.search, self.budget))
        with self._stage(self.problem.model_name):
            for _ in strategy.turns():
                self._prove(is_last=False)
                if self._schedule.is_done:
                    break
        self.model = self.problem.model_name if strategy.has_solved else self.model

    def _after_round(self, finds: list[Genes]) -> list[Genes]:
        """Gives the joined sequences."""
        self._prove(is_last=False)
        may_join = self._method == "auto" and not (self.problem.may_shed or self.problem.snapshot.after_repair)
        if not (finds and may_join) or self._schedule.is_done:
            return []
        for genes in finds:
            self._pool.add(genes)
        joined = self._pool.joined()
        for genes in joined:
            with self._stage("join"):
                self.search.start_from(genes)
        return joined

    def _pack(self, worth_kwh: Array, claims: Array) -> Iterator[Sequence[int]]:
        from backfeed.optimizer.model.packing import best_packings

        self.model = "milp"
        return best_packings(worth_kwh, claims)

    def _prove(self, is_last: bool) -> None:
        if self._schedule.is_done:
            return
        moves = self._bounds.enumerate_orders(self.search.best_cost, is_last)
        self._goal.kwh = self._bounds.goal_kwh
        if moves and self._method in ("auto", "search") and self.problem.settings.make_room:
            with self._stage("enumeration"):
                self.search.start_from(moved_genes(self.problem, moves))

    def _why_not_modelled(self) -> str | None:
        problem = self.problem
        if self.search.is_strained:
            return "shedding load"
        if problem.layout.ring_count:
            return "closed rings"
        has_controls = (problem.layout.node_of_bus[problem.network.arrays.controls["bus"]] >= 0).any()
        return "the controls of a balanced network" if has_controls and not problem.network.phasing else None

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        """What is gained within goes to this stage, but for what a stage within it gains."""
        before_kwh = self.search.best_lost_kwh + sum(self.gains_kwh.values())
        self.gains_kwh.setdefault(name, 0.0)
        yield
        self.gains_kwh[name] += before_kwh - self.search.best_lost_kwh - sum(self.gains_kwh.values())
