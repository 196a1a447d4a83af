"""Runs the strategies on the switching up to the next repair, and notes what each of them gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from backfeed.grid.quantities import Array
from backfeed.optimizer.bounds.combined import Bounds
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import SolverWork
from backfeed.optimizer.play.jobs import Jobs
from backfeed.optimizer.problem.relaxation import can_see_limits
from backfeed.optimizer.strategies.anneal.annealer import Goal
from backfeed.optimizer.strategies.anneal.pieces import Pool
from backfeed.optimizer.strategies.anneal.rounds import EFFORT_PER_S, LEAST_STEP_GAIN, Rounds
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.starts import moved_jobs

LEFT_DARK_SHARE = 0.5  # of a plan's loss
STANDING_NODES_PER_S = 15  # of the time limit
LEAST_MODEL_S = 1.5  # that must be left after a search, to load a solver and solve one model


def method_for(search: Search, budget: Budget) -> str:
    """What the settings ask for, as far as it can serve."""
    problem, settings = search.problem, search.problem.settings
    if settings.model == "knapsack":
        is_special = problem.network.phasing or any(g.grid_forming for g in problem.generators)
        return "search" if search.player.is_overloaded or is_special else "knapsack"
    return settings.method if budget.has_clock else "search"


class Stages:
    """The best sequence stays with the search, whichever stage has found it."""

    def __init__(self, search: Search, builder: Builder, budget: Budget) -> None:
        self.search, self.problem, self.budget = search, search.problem, budget
        self.gains_kwh: dict[str, float] = {}  # by stage that ran
        self.model: str | None = None  # the last that a solver ran on
        self.solver: SolverWork | None = None
        self.notes: list[str] = []
        self._method, self._builder = "search", builder
        self._bounds = Bounds(self.problem, budget)
        self._goal = Goal(self._bounds.goal_kwh, self._bounds.unavoidable_kwh)
        self._rounds = Rounds(search, budget, self._goal, cores=2 if budget.has_clock else 1)
        if self.problem.network.phasing:
            budget.watch(lambda: search.effort / (2 * EFFORT_PER_S))

    @property
    def unfinished_size(self) -> int:
        """0 if the search came to rest. Trials cost by the node, and are needed by the choice."""
        return len(self.problem.nodes) * self.search.choice_count * self._rounds.was_cut_short

    @cached_property
    def _pool(self) -> Pool:
        """Made only if needed, since it refers back, and so keeps the search's megabytes until a full collection."""
        return Pool(self.search, self._pack)

    def run(self, method: str) -> float | None:
        """Gives the bound. The method is one of the settings', `knapsack`, or `greedy` for none at all."""
        self._method = method
        if method == "greedy":
            self.gains_kwh[method] = 0.0
            return self._bounds.least_kwh(self.search.best_cost)
        if method == "knapsack":
            self._run_knapsack()
        elif method == "whole":
            self._run_model_alone()
        else:
            self._run_search()
        if self.budget.has_clock:
            self._prove(is_last=True)
        if method == "auto" and self._may_gain_by_model and self.budget.left_s() > LEAST_MODEL_S:
            self._solve_model()
        return self._bound_kwh()

    def search_alone(self) -> None:
        """With no further steps, and no bound."""
        self._rounds.run(self._built, self._after_round)

    def _bound_kwh(self) -> float | None:
        is_open = self.budget.has_clock and not (self._rounds.is_done or self.problem.network.phasing)
        is_worth_it = is_open and not self._rounds.leaves_nothing_waiting()
        late_bounds = [self._bounds.by_ratings, self._standing_bound_kwh] if is_worth_it else []
        return self._bounds.least_kwh(self.search.best_cost, late_bounds)

    def _standing_bound_kwh(self, from_tick: int, until_tick: int) -> float | None:
        """It is worth a solver's time only if much of the loss is load that stays dark."""
        problem, outcome = self.problem, self.search.player.play(self.search.best)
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
        problem = self.problem
        with self._stage("search"):
            self._rounds.run(self._built, self._after_round)
            may_gain_by_waiting = problem.window.is_varying or any(own.ramp_kw_per_min for own in problem.generators)
            if problem.settings.max_steps is None and may_gain_by_waiting:
                self._rounds.try_further_steps()

    def _run_knapsack(self) -> None:
        from backfeed.optimizer.strategies.knapsack import restore_by_knapsack  # Pyomo is slow to import

        with self._stage("knapsack"):
            restore_by_knapsack(self.search, self.budget)
        self.model = "knapsack"

    @property
    def _may_gain_by_model(self) -> bool:
        """The way back to normal follows rules, whatever the method."""
        return not (
            self._rounds.is_done or (self.problem.snapshot.after_repair and self._rounds.leaves_nothing_waiting())
        )

    def _run_model_alone(self) -> None:
        search = self.search
        if self.problem.snapshot.after_repair:
            with self._stage("greedy"):
                search.start_from(self._built(()))
        if not self._may_gain_by_model:
            return
        self._solve_model()
        if search.player.is_overloaded and search.player.ends_overloaded(search.best):
            self.notes.append("the search made this plan, since the model found no way to keep the limits")
            self._run_search()
        elif self.budget.cut_in or len(self.problem.network.arrays.controls):  # it can then miss even the obvious
            with self._stage("greedy"):
                for jobs in (search.best, ()):
                    search.start_from(self._built(jobs))

    def _built(self, jobs: Jobs) -> Jobs:
        return self._builder.first_stage(self.search.player, jobs, self.budget)

    def _solve_model(self) -> None:
        """After a search it seldom gains, so there it goes on only while it does."""
        from backfeed.optimizer.model.strategy import ModelStrategy  # Pyomo is slow to import
        from backfeed.optimizer.strategies.timetable import Timetabler

        is_alone = self._method == "whole"
        judge = Timetabler(self.search, self.budget, 0 if is_alone else LEAST_STEP_GAIN)
        strategy = ModelStrategy(self.problem, self.budget, judge, is_alone)
        with self._stage(self.problem.model_name):
            for turn_count, _ in enumerate(strategy.turns(), 1):
                if is_alone:
                    self._prove(is_last=False)
                if self._rounds.is_done or (not is_alone and strategy.work.kept_count < turn_count):
                    break
        if strategy.work.model_count:
            self.model, self.solver = self.problem.model_name, strategy.work

    def _after_round(self, finds: list[Jobs]) -> list[Jobs]:
        """Gives the joined sequences."""
        self._prove(is_last=False)
        may_join = self._method == "auto" and not (self.problem.may_shed or self.problem.snapshot.after_repair)
        if not (finds and may_join) or self._rounds.is_done:
            return []
        for jobs in finds:
            self._pool.add(jobs)
        joined = self._pool.joined()
        for jobs in joined:
            with self._stage("join"):
                self.search.start_from(jobs)
        return joined

    def _pack(self, worth_kwh: Array, claims: Array) -> Iterator[Sequence[int]]:
        from backfeed.optimizer.model.packing import best_packings

        self.model = "milp"
        return best_packings(worth_kwh, claims)

    def _prove(self, is_last: bool) -> None:
        if self._rounds.is_done:
            return
        moves = self._bounds.enumerate_orders(self.search.best_cost, is_last)
        self._goal.kwh = self._bounds.goal_kwh
        if moves and self._method in ("auto", "search") and self.problem.settings.make_room:
            with self._stage("enumeration"):
                self.search.start_from(moved_jobs(self.problem, moves))

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        """What is gained within goes to this stage, but for what a stage within it gains."""
        before_kwh = self.search.best_lost_kwh + sum(self.gains_kwh.values())
        self.gains_kwh.setdefault(name, 0.0)
        yield
        self.gains_kwh[name] += before_kwh - self.search.best_lost_kwh - sum(self.gains_kwh.values())
