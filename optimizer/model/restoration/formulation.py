"""The multi-step restoration model, as a list of its parts. docs/internals/model.md has the mathematics."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.physics.base import Physics
from backfeed.optimizer.model.physics.branch_flow import BranchFlow, RoughFlow
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.physics.current_flow import CurrentFlow
from backfeed.optimizer.model.physics.modified import ModifiedDistFlow
from backfeed.optimizer.model.physics.piecewise import LOSS_WEIGHT, Piecewise
from backfeed.optimizer.model.restoration.balanced import BalancedFlows
from backfeed.optimizer.model.restoration.demand import Demand
from backfeed.optimizer.model.restoration.generators import Generators
from backfeed.optimizer.model.restoration.periods import Period, slow_edges
from backfeed.optimizer.model.restoration.phases import PhaseFlows
from backfeed.optimizer.model.restoration.routes import Routes
from backfeed.optimizer.model.restoration.scope import Outside
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.problem.answers import Flaw

PATIENT_EXCLUSIONS = 2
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
        routes: Routes,
        periods: Sequence[Period],
        outside: Outside,
        delay_share: float,
        loss_share: float | None = None,
    ) -> None:
        """`delay_share` is the share of the dark load that a quick operation is taken to hold up.

        With a `loss_share`, the power flow is the rough one.
        """
        problem, model = routes.problem, pyo.ConcreteModel()
        self.routes, self.periods, self.problem, self.model, self.outside = routes, periods, problem, model, outside
        form = problem.model_name if loss_share is None else "rough"
        cones = Cones(model, exact=form == "misocp")
        switching = self.switching = Switching(model, routes, len(periods))
        generators = self.generators = Generators(switching, periods, cones)
        demand = Demand(switching, periods)
        switching.variable_fed(staying=problem.start.live)
        self.flows: PhaseFlows | BalancedFlows
        if problem.network.phasing:
            self.flows = PhaseFlows(cones, demand)
        else:
            physics = PHYSICS[form](model, cones) if loss_share is None else RoughFlow(model, cones, loss_share)
            self.flows = BalancedFlows(physics, demand)
        self._exclusions = 0
        self._checked: set[tuple[int, int]] = set()

        switching.constraint_fed_from_parent()
        switching.constraint_one_route()
        switching.constraint_stays_fed()
        switching.constraint_operations()
        self.constraint_slow_operations()
        self.constraint_step_count()
        generators.constraint_island_start()
        loss_kwh = (
            sum(self.constraint_limits(t, own.level) * own.fuel_hours for t, own in enumerate(periods)) * BASE_KVA
        )
        generators.constraint_fuel()
        self.objective = self.objective_unserved_kwh() + self.objective_delay_kwh(delay_share)
        if form == "piecewise":  # its segments fill in order only if losses cost something
            self.objective += LOSS_WEIGHT * loss_kwh
        self.solver = Solver("scip" if cones.exact else "highs", model, problem.settings.seed, "eager")

    def constraint_limits(self, t: int, level: int) -> Term:
        """A power flow for period t's switching at a level of load. Gives its losses."""
        self._checked.add((t, level))
        outputs = self.generators.variable_outputs(t, level, burns=level == self.periods[t].level)
        return self.flows.constraint_power_flow(t, level, outputs)

    def constraint_slow_operations(self) -> None:
        """The slow operations that a period needs are done by its start."""
        scope, rows, start_tick = self.routes.scope, Rows(self.model, "slow_operations"), self.periods[0].start_tick
        slow_ticks = scope.ticks * slow_edges(scope) * ~self.outside.operated
        for t, period in enumerate(self.periods):
            spare_ticks = max(period.start_tick - start_tick - self.outside.busy_ticks, 0)
            rows.add(self.switching.spent_ticks(t, slow_ticks) <= spare_ticks)

    def constraint_step_count(self) -> None:
        """Closing a line after a wait makes a step, unless the plan has one there already."""
        rows, columns, closings = Rows(self.model, "steps"), Columns(self.model, "step", True), self.switching.closings
        steps, taken = [], self.outside.step_ticks
        for t, period in enumerate(self.periods):
            if period.is_awaited and period.start_tick not in taken:
                steps.append(columns.new())
                lines = (edge for edge in closings[t] if not self.problem.edges.is_leaf[edge])
                rows.add(*(closings[t][edge] - closings[t - 1][edge] <= steps[-1] for edge in lines))
        # With nothing closed at once, the first wait makes no further step.
        starts = columns.new()
        rows.add(*(count <= starts for edge, count in closings[0].items() if not self.problem.edges.is_leaf[edge]))
        spare = max(self.problem.max_steps - 1 - len(taken), 0)
        rows.add(sum(steps) <= spare + (0 if self.outside.operated.any() else 1 - starts))

    def objective_unserved_kwh(self) -> Term:
        """The weighted energy that the scope loses if each period's loads are back at its start."""
        objective, dark = self.problem.objective, self.routes.scope.members & ~self.problem.was_served
        total = float(objective.stake_kwh[dark].sum())
        for fed, period in zip(self.switching.fed, self.periods, strict=True):
            energy_kwh = (objective.unserved_kwh(period.end_tick) - objective.unserved_kwh(period.start_tick)) * dark
            total -= sum(kwh * own for kwh, own in zip(self.flows.served(energy_kwh), fed, strict=True) if kwh)
        return total

    def objective_delay_kwh(self, share: float) -> Term:
        """What quick operations add to that. Later ones hold up less, and a slow one counts as one quick one."""
        scope, objective, total = self.routes.scope, self.problem.objective, 0
        weight_kw = objective.weight_kw[scope.sound & ~self.problem.was_served]
        quick = scope.ticks[~slow_edges(scope) & self.problem.switches.exists]
        ticks = (np.minimum(scope.ticks, quick.max(initial=0)) + 1) * ~self.outside.operated
        for t in range(len(self.periods)):
            held_kw = share * (weight_kw.sum() if t == 0 else np.minimum(weight_kw, _usual(weight_kw)).sum() / 4)
            spent = self.switching.spent_ticks(t, ticks) - self.switching.spent_ticks(t - 1, ticks)
            total += float(held_kw) / TICKS_PER_HOUR * spent
        return total

    def learn(self, flaw: Flaw) -> bool:
        """Take in why the loaded solution failed the exact check. False if nothing could be learnt."""
        is_refined = self.flows.refine() > 0
        if flaw.empty_tank is not None:
            self.generators.spare_fuel(flaw.empty_tank)
            return True
        # The timetable lags behind the periods by its quick operations.
        t = max((t for t, own in enumerate(self.periods[: flaw.next_stage]) if own.start_tick <= flaw.tick), default=0)
        if self._check_also_at(t, flaw.tick) or is_refined:
            return True
        self._exclusions += 1
        # A higher limit can rule out safe plans too, so it waits unless each attempt is dear.
        is_in_a_hurry = self.problem.has_dear_flows or self._exclusions > PATIENT_EXCLUSIONS
        if flaw.sag and isinstance(self.flows, PhaseFlows) and is_in_a_hurry:
            self.flows.constraint_higher_voltage(t, self.problem.conditions.level_at(flaw.tick), *flaw.sag)
        return self._exclude(t, flaw.root)

    def _check_also_at(self, t: int, tick: int) -> bool:
        """Give period t a power flow at that moment's load. False if it has one."""
        level = self.problem.conditions.level_at(tick)
        is_new = (t, level) not in self._checked
        if is_new:
            self.constraint_limits(t, level)
        return is_new

    def _exclude(self, t: int, root: int) -> bool:
        """Rule out what the solution newly feeds from a root in period t, and anything more. False if nothing."""
        own = (fed for fed, route in zip(self.switching.fed[t], self.routes.routes, strict=True) if route.root == root)
        chosen = [fed for fed in own if not is_known(fed) and value_of(fed) > 0.5]
        Rows(self.model, "excluded").add(sum(chosen) <= len(chosen) - 1)
        return bool(chosen)


def _usual(weight_kw: Array) -> float:
    return 2 * float(np.median(weight_kw[weight_kw > 0])) if weight_kw.any() else 0.0
