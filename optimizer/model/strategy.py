"""Solves the model around the best plan so far: for the whole area if that is small, and else for part after part."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import Term, is_known, value_of
from backfeed.optimizer.model.course import Course
from backfeed.optimizer.model.cuts import cut_off
from backfeed.optimizer.model.neighbourhoods import drawn_scope, whole_scope
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.model.restoration.sketch import sketch_of
from backfeed.optimizer.model.restoration.steps import Slots
from backfeed.optimizer.model.solver import Answer, Solver, Start
from backfeed.optimizer.plan import SolverWork
from backfeed.optimizer.problem.answers import Flaw, Sketch
from backfeed.optimizer.problem.problem import Problem

CLOCK_SHARE = 0.9
WHOLE_SHARE, PART_SHARE, LEAST_SOLVE_S = 0.1, 0.02, 5.0  # of the time limit, for one solve
GAP, TOLERANCE = 0.002, 1e-4  # the second is on an earlier objective, while a later one is solved
LEAST_GAIN = 0.001
# By whether the model works alone. After a search it gets little time, so what it is given must be easy.
NODES = {True: 1000, False: 30}
MOST_ATTEMPTS = {True: 12, False: 2}
WHOLE_SWITCHES = {True: 20, False: 12}  # an area with no more is freed whole
WHOLE_SHAPES = (2, 3), (3, 6), (6, 9), (8, 13)  # slots and steps, in turn
COARSE_SWITCHES, TIMED_SWITCHES, TIMED_STEPS = (24, 30, 36), {True: 18, False: 10}, {True: 4, False: 3}
FREE_CYCLES, FREE_AFTER = (2, 5), 12  # they make a coarse turn slow, so only after so many turns without gain
DELAY_SHARES = 0.03, 0.1, 0.1, 0.3
TIMED_EVERY = 4  # turns without gain


class Judge(Protocol):
    """Puts sketches in order and checks them on the exact power flow. It keeps the best plan."""

    @property
    def best_cost(self) -> float: ...
    def course(self) -> Course: ...
    def offer(self, sketch: Sketch, course: Course, members: Array) -> Flaw | None: ...


class ModelStrategy:
    def __init__(self, problem: Problem, budget: Budget, judge: Judge, is_alone: bool) -> None:
        self.problem, self.budget, self.judge, self.is_alone = problem, budget, judge, is_alone
        self._whole, self._chance = whole_scope(problem), random.Random(problem.settings.seed)
        self._switch_count = int(np.count_nonzero(self._whole.movable))
        self._turn, self._hardest_shape = 0, len(WHOLE_SHAPES) - 1
        self._peak_ticks: dict[int, int] = {}  # by root: when the exact check last found too much load
        self._solvers: set[str] = set()
        self._has_timed_out = False
        self.work = SolverWork(
            name="",
            is_whole_area=self._switch_count <= WHOLE_SWITCHES[is_alone],
        )

    def turns(self) -> Iterator[None]:
        """Solves one model in each turn, until that stops gaining or the time is up."""
        gained_at = 0
        for turn in itertools.count():
            self._turn, cost, idle = turn, self.judge.best_cost, turn - gained_at
            if self.work.is_whole_area and self._has_timed_out and idle:  # parts of it may still be within reach
                self.work, gained_at, idle = replace(self.work, is_whole_area=False), turn, 0
            patience = len(WHOLE_SHAPES) - 1 if self.work.is_whole_area else self._switch_count + gained_at
            if (idle >= patience and turn >= len(WHOLE_SHAPES)) or self.budget.is_spent(CLOCK_SHARE):
                return
            if model := self._model(self.judge.course(), turn, idle):
                self._improve_by(model)
                self.work = replace(self.work, kept_count=self.work.kept_count + (self.judge.best_cost < cost))
            gained_at = turn + 1 if self.judge.best_cost < cost * (1 - LEAST_GAIN) else gained_at
            yield

    def _model(self, course: Course, turn: int, idle: int) -> RestorationModel | None:
        """None if there is no time left in which to switch, or nothing to switch."""
        chance, is_whole = self._chance, self.work.is_whole_area
        if is_whole:
            scope, shape = self._whole, WHOLE_SHAPES[min(turn, self._hardest_shape)]
            is_coarse = turn > self._hardest_shape and self._hardest_shape < len(WHOLE_SHAPES) - 1 and idle % 2 == 0
        else:
            is_small = self._switch_count <= WHOLE_SWITCHES[self.is_alone]
            is_coarse = self.is_alone and not is_small and (idle + 1) % TIMED_EVERY > 0
            shape = (3, 5) if is_small else (2, TIMED_STEPS[self.is_alone])
            switch_count = chance.choice(COARSE_SWITCHES) if is_coarse else TIMED_SWITCHES[self.is_alone]
            switch_count = self._switch_count // 2 if is_small else switch_count
            cycle_count = chance.choice(FREE_CYCLES) if is_coarse and idle >= FREE_AFTER else 0
            scope = drawn_scope(self._whole, course, switch_count, cycle_count, chance)
        slots = Slots(scope, course, [tick for root, tick in self._peak_ticks.items() if scope.members[root]], chance)
        steps = slots.coarse(3 if is_whole else chance.choice((0, 0, 1))) if is_coarse else slots.timed(*shape)
        delay_share = chance.choice(DELAY_SHARES) if is_coarse else None
        if not (steps and scope.movable.any()):
            return None
        # A large area needs hundreds of coarse parts, and SCIP takes seconds over the cones of each.
        return RestorationModel(scope, steps, course, delay_share, has_planes=is_coarse and not is_whole)

    def _improve_by(self, model: RestorationModel) -> None:
        """Until a solution passes the exact check, or the model has none that beats the best plan."""
        solver = Solver("scip" if model.cones.exact else "highs", model.model, self.problem.settings.seed, "eager")
        with model.as_known():
            known_kwh, start = self._solve(solver, model.unserved_kwh).objective, solver.integers()
        self._solvers.add("SCIP" if model.cones.exact else "HiGHS")
        self.work = replace(self.work, name=" and ".join(sorted(self._solvers)), model_count=self.work.model_count + 1)
        for _ in range(MOST_ATTEMPTS[self.is_alone]):
            cost = self.judge.best_cost
            answer = self._solve(solver, model.unserved_kwh, None if known_kwh is None else start)
            if not answer.finished:  # more steps would be harder still
                self._hardest_shape = min(self._hardest_shape, self._turn)
            if (kwh := answer.objective) is None or (known_kwh is not None and kwh > known_kwh * (1 - TOLERANCE)):
                return
            if not (flaw := self._offer(model)):
                if not model.is_coarse and self.judge.best_cost < cost:
                    self._solve_later_objectives(model, solver)
                return
            self.work = replace(self.work, rejected_count=self.work.rejected_count + 1)
            if flaw.goes_with_load and flaw.root >= 0:
                self._peak_ticks[flaw.root] = flaw.tick
            if not cut_off(model, flaw):
                return

    def _solve_later_objectives(self, model: RestorationModel, solver: Solver) -> None:
        """The switching time and then the losses, each with what came before kept at its best  (1)"""
        for reached, following in ((model.unserved_kwh, model.switching_min), (model.switching_min, model.losses_kw)):
            model.constraint_at_most(reached, value_of(reached) * (1 + TOLERANCE) + 1e-6)
            if self._solve(solver, following, solver.integers(), nodes=NODES[False]).objective is None:
                break
        self._offer(model)
        if model.cones.exact:
            self.work = replace(self.work, cone_gap=self._cone_gap(model, solver))

    def _cone_gap(self, model: RestorationModel, solver: Solver) -> float | None:
        """At the least losses of the chosen switching, which a solve that was cut short may not have reached."""
        for variable, value in solver.integers():
            variable.bounds = value, value
        return None if self._solve(solver, model.losses_kw).objective is None else model.cones.gap()

    def _offer(self, model: RestorationModel) -> Flaw | None:
        return self.judge.offer(sketch_of(model), model.course, model.scope.members)

    def _solve(self, solver: Solver, objective: Term, start: Start | None = None, nodes: int | None = None) -> Answer:
        if is_known(objective):
            return Answer()
        for variable, value in start or ():
            variable.set_value(value)
        budget, share = self.budget, WHOLE_SHARE if self.work.is_whole_area else PART_SHARE
        limit_s = min(budget.left_s(CLOCK_SHARE), max(share * budget.limit_s, LEAST_SOLVE_S))
        answer = solver.minimise(objective, limit_s, gap=GAP, nodes=nodes or NODES[self.is_alone], warm=bool(start))
        budget.cut_in |= answer.timed_out
        self._has_timed_out |= answer.timed_out
        return answer
