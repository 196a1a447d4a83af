"""Plans by the model alone, in two stages. A rough model chooses the routes, and the chosen one works out each feeder.

That is done for the whole area, and then again for a few feeders at a time, for as long as it gains.
"""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.neighbourhoods import Neighbourhoods, feeder_groups, with_dark_beside
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.model.restoration.periods import usual_periods
from backfeed.optimizer.model.restoration.sketch import last_feeding, sketch_of
from backfeed.optimizer.model.restoration.staging import outside_of, routes_of, scope_of
from backfeed.optimizer.problem.answers import Candidate, Flaw, Sketch
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem

CLOCK_SHARE = 0.9
SOLVE_SHARE, LEAST_SOLVE_S = 0.2, 6.0  # of the time limit, for one solve
NODES, GAP = 100, 0.005
MOST_ATTEMPTS = 25
PHASED_SPOTS, SMALL_SPOTS, ONWARD_SPOTS = 160, 40, 6  # besides those of the routes at hand
# The rough model's size is its further spots times its periods. It grows for as long as it is easy to solve.
ROUGH_SIZE, MOST_ROUGH_SIZE, SIZE_STEP, EASY_ITERATIONS = 520, 4000, 1.6, 3000
ROUGH_SHARE = 0.5  # of the time that is left, since its answer still has to be worked out
LATE_PERIODS = 3
# Each part of the area is tried in these manners in turn: a share for the delay, and one for the losses.
MANNERS = (0.1, 0.03), (0.4, 0.015), (0.03, 0.05), (1.0, 0.0)


class Judge(Protocol):
    """Puts sketches in order and checks them on the exact power flow. It builds up a draft, and keeps the best one."""

    @property
    def best_cost(self) -> float: ...
    def best(self) -> Candidate: ...
    def draft(self) -> Candidate: ...
    def begin_draft(self, cleared: Array) -> None: ...
    def offer(self, sketch: Sketch) -> Flaw | None: ...


class ModelStrategy:
    def __init__(self, problem: Problem, budget: Budget, judge: Judge) -> None:
        self.problem, self.budget, self.judge = problem, budget, judge
        self.has_solved, self._rough_size = False, float(ROUGH_SIZE)
        self._late_count = 0  # the first plan should come soon
        self._chance = random.Random(problem.settings.seed)
        self._worked_out: set[tuple[bytes, float]] = set()

    def turns(self) -> Iterator[None]:
        """Plans one part of the area in each turn, until that stops gaining or the time is up."""
        judge, choices = self.judge, Neighbourhoods(self.problem, self._chance, len(MANNERS))
        while (chosen := choices.next(judge.best(), judge.best_cost)) and not self.budget.is_spent(CLOCK_SHARE):
            self._plan(chosen[0], *MANNERS[chosen[1]])
            self._late_count = 0 if self.problem.has_dear_flows else LATE_PERIODS
            yield

    def _plan(self, members: Array, delay_share: float, loss_share: float) -> None:
        """Afresh, for a mask of nodes."""
        best = self.judge.best()
        self.judge.begin_draft(members)
        draft, scope = self.judge.draft(), scope_of(self.problem, members, best.feeding, self._chance)
        outside = outside_of(scope, draft)
        if not (periods := usual_periods(scope, outside, 0)):
            return
        spots = PHASED_SPOTS if self.problem.network.phasing else int(self._rough_size / max(len(periods), 2))
        routes = routes_of(scope, periods, spots, best.feeding)
        if self.problem.network.phasing or len(routes.spots) <= SMALL_SPOTS:
            periods = usual_periods(scope, outside, self._late_count)
            self._work_out(RestorationModel(routes, periods, outside, delay_share))
            return
        rough = RestorationModel(routes, periods, outside, delay_share, loss_share)
        is_solved = self._solve(rough, ROUGH_SHARE)
        if not is_solved and rough.solver.iterations > EASY_ITERATIONS:
            self._rough_size /= SIZE_STEP
        elif is_solved and rough.solver.iterations < EASY_ITERATIONS and not routes.is_complete:
            self._rough_size = min(self._rough_size * SIZE_STEP, MOST_ROUGH_SIZE)
        if is_solved:
            feeding = last_feeding(rough, np.isin(np.arange(len(self.problem.edges)), draft.feeding.edge))
            if (key := (feeding.edge.tobytes(), self.judge.best_cost)) not in self._worked_out:
                self._work_out_feeders(members, feeding, delay_share)
                self._worked_out |= {key, (key[0], self.judge.best_cost)} if self._late_count else set()

    def _work_out_feeders(self, members: Array, feeding: Feeding, delay_share: float) -> None:
        """The weightiest first. Each may also reach a little into what is left dark."""
        problem, group = self.problem, feeder_groups(self.problem, feeding)
        gained = members & feeding.live & ~problem.was_served
        gain_kwh = np.bincount(group[gained], problem.objective.stake_kwh[gained])
        for number in np.argsort(-gain_kwh)[: np.count_nonzero(gain_kwh)].tolist():
            draft = self.judge.draft()
            own = with_dark_beside(problem, group == number, ~feeding.live & ~draft.feeding.live)
            scope = scope_of(problem, own, feeding, self._chance)
            outside = outside_of(scope, draft)
            if not self.budget.is_spent(CLOCK_SHARE):
                periods = usual_periods(scope, outside, self._late_count)
                routes = routes_of(scope, periods, ONWARD_SPOTS, feeding)
                self._work_out(RestorationModel(routes, periods, outside, delay_share))

    def _work_out(self, model: RestorationModel) -> None:
        """Until a solution passes the exact check. What fails there is taken into the model."""
        for _ in range(MOST_ATTEMPTS):
            flaw = self.judge.offer(sketch_of(model)) if self._solve(model) else None
            if not flaw or not model.learn(flaw):
                return

    def _solve(self, model: RestorationModel, share: float = 1.0) -> bool:
        """In at most this share of the time that is left. Gives whether a solution is loaded."""
        budget = self.budget
        limit_s = min(share * budget.left_s(CLOCK_SHARE), max(SOLVE_SHARE * budget.limit_s, LEAST_SOLVE_S))
        answer = model.solver.minimise(model.objective, limit_s, gap=GAP, nodes=NODES)
        budget.cut_in |= answer.timed_out
        self.has_solved |= limit_s > 0
        return answer.objective is not None
