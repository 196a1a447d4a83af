"""The multi-step restoration model, as a list of its families. docs/internals/model.md has the mathematics."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.clock import TICKS_PER_MIN
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Rows, Term, value_of
from backfeed.optimizer.model.course import Course
from backfeed.optimizer.model.physics.base import Physics
from backfeed.optimizer.model.physics.branch_flow import BranchFlow
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.physics.current_flow import CurrentFlow
from backfeed.optimizer.model.physics.modified import ModifiedDistFlow
from backfeed.optimizer.model.physics.piecewise import LOSS_WEIGHT, Piecewise
from backfeed.optimizer.model.restoration.arcs import Arcs
from backfeed.optimizer.model.restoration.demand import Demand
from backfeed.optimizer.model.restoration.flows.balanced import BalancedFlows
from backfeed.optimizer.model.restoration.flows.phases import PhaseFlows
from backfeed.optimizer.model.restoration.generators import Generators
from backfeed.optimizer.model.restoration.scope import Scope
from backfeed.optimizer.model.restoration.skeleton import Skeleton
from backfeed.optimizer.model.restoration.steps import Step
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.model.restoration.timing import Timing

PHYSICS: dict[str, type[Physics]] = {
    "milp": BranchFlow,
    "misocp": BranchFlow,
    "piecewise": Piecewise,
    "lcf": CurrentFlow,
    "modified": ModifiedDistFlow,
}


class RestorationModel:
    def __init__(
        self,
        scope: Scope,
        steps: list[Step],
        course: Course,
        delay_share: float | None = None,
        has_planes: bool = False,
    ) -> None:
        """`course` is the best plan so far, which goes on beyond the scope.

        With a `delay_share` the model is coarse: paths stay as they are first fed, and quick operations have a price.
        With `has_planes`, tangent planes stand in for the cones, whichever form was asked for.
        """
        problem, model = scope.problem, pyo.ConcreteModel()
        is_conic = problem.model_name == "misocp" and not has_planes
        self.scope, self.steps, self.course, self.problem, self.model = scope, steps, course, problem, model
        self.arcs, self.cones = Arcs(Skeleton(scope)), Cones(model, exact=is_conic)
        switching = self.switching = Switching(
            model, self.arcs, [step.is_standing for step in steps], problem.start.live & ~course.sheddable
        )
        switching.constraint_one_parent()
        switching.constraint_live_ends()
        switching.constraint_fed_from_a_root()
        switching.constraint_stays_live()
        switching.constraint_positions()
        switching.constraint_dead_disconnectors()
        self.is_coarse = delay_share is not None
        if self.is_coarse:
            switching.constraint_keeps_paths()

        is_ours = ~course.operated_outside(scope.members)
        is_timed = is_ours & scope.is_slow if self.is_coarse else is_ours
        timing = self.timing = Timing(switching, steps, (scope.ticks.clip(0) * is_timed / TICKS_PER_MIN).tolist())
        timing.constraint_switching_time()
        timing.constraint_within_slot()

        generators = self.generators = Generators(timing, self.cones)
        generators.constraint_on_a_live_bus()
        generators.constraint_start_up()
        if problem.settings.max_steps:
            timing.constraint_step_count(problem.settings.max_steps, list(map(generators.started, switching.steps)))

        demand, self.checked = Demand(switching, steps), set[tuple[int, int]]()
        self.rejections = Counter[tuple[int, bytes]]()  # by step and state
        self.flows = (
            PhaseFlows(self.cones, demand)
            if problem.network.phasing
            else BalancedFlows(PHYSICS[problem.model_name](model, self.cones), demand, course.controls)
        )
        losses_pu = [self.constraint_power_flow(s, step.level) for s, step in enumerate(steps)]
        generators.constraint_fuel()
        generators.constraint_step_load()

        prices = (is_ours * problem.settings.kwh_per_operation).tolist()
        self.unserved_kwh = timing.objective_unserved_kwh(self.flows.consumers, course.shed_price)
        self.unserved_kwh += sum(switching.spent(s, prices) for s in switching.steps)
        if delay_share is not None:
            self.unserved_kwh += timing.objective_delay_kwh(delay_share, is_ours)
        # An operation that takes no time still counts a little.
        self.switching_min = sum(timing.switching_min) + sum(
            switching.spent(s, (is_ours / 1000).tolist()) for s in switching.steps
        )
        self.losses_kw = BASE_KVA * sum(losses_pu)
        if problem.model_name == "piecewise":  # its segments fill in order only if losses cost something
            self.unserved_kwh += LOSS_WEIGHT * self.losses_kw

    def constraint_power_flow(self, s: int, level: int) -> Term:
        """For step s at a level of load  (19-25). Gives its losses."""
        self.checked.add((s, level))
        return self.flows.constraint_power_flow(s, level, self.generators.variable_outputs(s, level))

    def constraint_at_most(self, objective: Term, most: float) -> None:
        """Keeps what an earlier objective has reached."""
        Rows(self.model, "earlier_objectives").add(objective <= most)

    def state(self, s: int) -> tuple[Array, Array]:
        """Of the loaded solution: masks of the live nodes, and of the energised switches."""
        arcs, switching, through = self.arcs, self.switching, np.zeros(len(self.problem.edges), dtype=bool)
        blocks = [arcs.block[node] for node in arcs.nodes if value_of(switching.live(node, s)) > 0.5]
        for k, link in enumerate(arcs.links):
            through[link.edges[0]] = arcs.is_switch[k] and value_of(switching.energised(k, s)) > 0.5
        return np.isin(self.scope.block, blocks) & self.scope.sound, through

    @contextmanager
    def as_known(self) -> Iterator[None]:
        """For a while, each switch is fixed as it is in the best plan so far."""
        for step, choices in zip(self.steps, self.switching.choices, strict=True):
            feeds = self.course.feeding_at(step.known_tick).edge
            for k, choice in choices.items():
                choice.bounds = (int(feeds[self.arcs.all[k].head] == self.arcs.all[k].edges[0]),) * 2
        yield
        for choices in self.switching.choices:
            for choice in choices.values():
                choice.bounds = 0, 1
