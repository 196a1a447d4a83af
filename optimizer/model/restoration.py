"""Assembles the multi-step restoration model, and solves its objectives in order."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import Rows, Term, is_known, value_of
from backfeed.optimizer.model.branch_flow import Branch, Terminal, add_branch_flow
from backfeed.optimizer.model.cones import Cones
from backfeed.optimizer.model.generators import add_generators
from backfeed.optimizer.model.scope import Scope
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.model.steps import Steps

SLACK = 1e-4  # how much of an earlier objective a later one may give up


class RestorationModel:
    def __init__(self, scope: Scope, brief: bool = False) -> None:
        settings = scope.area.scenario.planner
        self.scope, self.model = scope, pyo.ConcreteModel()
        self.cones = Cones(self.model, exact=settings.model == "misocp")
        self.steps = Steps(self.model, scope)
        self.outputs = add_generators(self.model, self.steps, self.cones)
        losses = [self._add_power_flow(t) * period.fuel_hours for t, period in enumerate(scope.periods)]
        self.objectives = {
            "energy": self._unserved_kwh(),
            "switching": self.steps.switching_min,
            "losses": sum(losses) * BASE_KVA,
        }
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
                if not self.cones.refine():
                    break
            best = value_of(objective)
            Rows(self.model, "earlier_objectives").add(objective <= best + SLACK * (1 + abs(best)))

    def _served(self, t: int) -> dict[int, Term]:
        return self.steps.live[t] | self.steps.served[t]

    def _unserved_kwh(self) -> Term:
        """The priority-weighted energy not supplied (2), with all that is lost before the first period."""
        area, periods = self.scope.area, self.scope.periods
        dark = self.scope.members & (area.start["root"] < 0)
        total = float(area.unserved_kwh(area.window.repaired_tick)[dark].sum())
        for t, period in enumerate(periods):
            energy = area.unserved_kwh(period.end_tick) - area.unserved_kwh(period.start_tick)
            total -= sum(float(energy[n]) * served for n, served in self._served(t).items() if dark[n] and energy[n])
        return total

    def _add_power_flow(self, t: int) -> Term:
        scope, area, level = self.scope, self.scope.area, self.scope.periods[t].level
        load = area.nodes["load"] * area.conditions.factors[level][area.nodes["profile"]]
        v_low, v_high, i_max = area.limits(level)
        v_low[: area.root_count] = v_high[: area.root_count] = area.nodes["v_set"][: area.root_count]
        p: dict[int, Term] = defaultdict(float)
        q: dict[int, Term] = defaultdict(float)
        bus_of = {int(area.edges["b"][edge]): int(area.edges["a"][edge]) for edge in scope.breakers}
        for node, served in self._served(t).items():
            p[bus_of.get(node, node)] += float(load[node].real) * served
            q[bus_of.get(node, node)] += float(load[node].imag) * served
        for g, (p_out, q_out) in self.outputs[t].items():
            p[area.generator_nodes[g]] -= p_out
            q[area.generator_nodes[g]] -= q_out
        generation = sum(area.generators[g].rating_kva for g in scope.generators) / BASE_KVA
        most_current = 1.2 * (np.abs(load[scope.members]).sum() + generation) / max(v_low[scope.buses].min(), 0.5)
        nodes = {
            n: Terminal(
                live=live, v_low=float(v_low[n]), v_high=float(v_high[n]), p=p[n], q=q[n], is_root=n < area.root_count
            )
            for n, live in self.steps.live[t].items()
        }
        branches = [
            Branch(
                a=a,
                b=b,
                z=complex(area.edges["z"][edge]),
                i_max=float(min(i_max[edge], most_current)),
                energised=self.steps.energised[t][edge],
            )
            for edge, (a, b) in scope.ends.items()
        ]
        return add_branch_flow(self.model, nodes, branches, self.cones, cmath.phase(load[scope.members].sum()))
