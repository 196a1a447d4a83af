"""Assembles the multi-step restoration model, and solves its objectives in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import Rows, Term, is_known, value_of
from backfeed.optimizer.model.generators import add_generators
from backfeed.optimizer.model.physics.base import Branch, Load, Physics, Terminal
from backfeed.optimizer.model.physics.branch_flow import BranchFlow
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.physics.current_flow import CurrentFlow
from backfeed.optimizer.model.physics.modified import ModifiedDistFlow
from backfeed.optimizer.model.physics.piecewise import LOSS_WEIGHT, Piecewise
from backfeed.optimizer.model.scope import Scope
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.model.steps import Steps

PHYSICS: dict[str, type[Physics]] = {
    "milp": BranchFlow,
    "misocp": BranchFlow,
    "piecewise": Piecewise,
    "lcf": CurrentFlow,
    "modified": ModifiedDistFlow,
}
SLACK = 1e-4  # how much of an earlier objective a later one may give up


class RestorationModel:
    def __init__(self, scope: Scope, brief: bool = False) -> None:
        settings = scope.problem.settings
        self.scope, self.model = scope, pyo.ConcreteModel()
        self.cones = Cones(self.model, exact=settings.model == "misocp")
        self.physics = PHYSICS[settings.model](self.model, self.cones)
        self._shunts = scope.problem.layout.steady_shunts_pu()
        self.steps = Steps(self.model, scope)
        self.outputs = add_generators(self.model, self.steps, self.cones)
        losses = [self._add_power_flow(t) * period.fuel_hours for t, period in enumerate(scope.periods)]
        self.objectives = {
            "energy": self._unserved_kwh(),
            "switching": self.steps.switching_min,
            "losses": sum(losses) * BASE_KVA,
        }
        if settings.model == "piecewise":  # its segments fill in order only if losses cost something
            self.objectives["energy"] += LOSS_WEIGHT * self.objectives["losses"]
        self.solver = Solver("scip" if self.cones.exact else "highs", self.model, settings.seed, brief)

    def solutions(
        self, budget: Budget, share: float, objectives: int, refinements: int, nodes: int | None, warm: bool
    ) -> Iterator[str]:
        """Yield the objective's name whenever a solution is loaded. Each objective is held while the next is solved."""
        for name, objective in list(self.objectives.items())[:objectives]:
            if is_known(objective):
                continue
            for _ in range(refinements + 1):
                answer = self.solver.minimise(objective, budget.left_s(share), nodes=nodes, warm=warm)
                budget.cut_in |= answer.timed_out
                if answer.objective is None:
                    return
                warm = True
                yield name
                if not answer.finished:
                    return
                if not self.physics.refine():
                    break
            best = value_of(objective)
            Rows(self.model, "earlier_objectives").add(objective <= best + SLACK * (1 + abs(best)))

    def _served(self, t: int) -> dict[int, Term]:
        return self.steps.live[t] | self.steps.served[t]

    def _unserved_kwh(self) -> Term:
        """The priority-weighted energy not supplied (2), with all that is lost before the first period."""
        problem, periods = self.scope.problem, self.scope.periods
        dark = self.scope.members & ~problem.start.live
        total = float(problem.objective.unserved_kwh(problem.window.repaired_tick)[dark].sum())
        for t, period in enumerate(periods):
            energy = problem.objective.unserved_kwh(period.end_tick) - problem.objective.unserved_kwh(period.start_tick)
            total -= sum(float(energy[n]) * served for n, served in self._served(t).items() if dark[n] and energy[n])
        return total

    def _add_power_flow(self, t: int) -> Term:
        scope, problem, level = self.scope, self.scope.problem, self.scope.periods[t].level
        load = problem.nodes.load_pu * problem.conditions.factors[level][problem.nodes.profile]
        limits = problem.limits(level)
        v_low, v_high = np.where(problem.nodes.is_root, problem.nodes.v_set_pu, [limits.v_low_pu, limits.v_high_pu])
        factors = problem.conditions.factors[level][problem.nodes.profile]
        live, loads, outputs = self.steps.live[t], defaultdict(list), defaultdict(list)
        bus_of = {int(problem.edges.b[edge]): int(problem.edges.a[edge]) for edge in scope.breakers}
        for n, served in self._served(t).items():
            parts = (
                complex(part[n] * factors[n])
                for part in (problem.nodes.load_pu, problem.nodes.load_i_pu, problem.nodes.load_z_pu)
            )
            loads[bus_of.get(n, n)].append(Load(served, *parts))
        for n, is_live in live.items():
            shunt = complex(self._shunts[n])
            loads[n].append(Load(is_live, shunt - complex(problem.nodes.generation_pu[n]), 0j, shunt))
        for g, output in self.outputs[t].items():
            outputs[problem.generator_nodes[g]].append(output)
        generation = (
            np.abs(problem.nodes.generation_pu).sum()
            + np.abs(self._shunts).sum()
            + sum(problem.generators[g].rating_kva for g in scope.generators) / BASE_KVA
        )
        most_current = 1.2 * (np.abs(load[scope.members]).sum() + generation) / max(v_low[scope.buses].min(), 0.5)
        nodes = {
            n: Terminal(live[n], float(v_low[n]), float(v_high[n]), loads[n], outputs[n], n < problem.layout.root_count)
            for n in live
        }
        branches = [
            Branch(
                a=a,
                b=b,
                z=complex(problem.edges.z_pu[edge]),
                ratio=float(problem.edges.ratio[edge]),
                i_max=float(min(limits.current_pu[edge], most_current)),
                energised=self.steps.energised[t][edge],
            )
            for edge, (a, b) in scope.ends.items()
        ]
        return self.physics.add(nodes, branches).loss
