"""Drives a reconfiguration model to its answer."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from backfeed.grid.flow.linear import complex_currents
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import is_known, value_of
from backfeed.optimizer.model.physics.piecewise import Piecewise
from backfeed.optimizer.model.physics.renewal import Iteration, renew_bounds
from backfeed.optimizer.model.solver import Answer
from backfeed.optimizer.reconfiguration.model import ReconfigurationModel
from backfeed.scenarios.model.case import Case

GAP = 1e-4
ROOT_ROUNDS, TIGHTENING_ROUNDS = 25, 40


@dataclass(slots=True)
class Findings:
    """Each set of open lines that the model has valued, with its objective and loss there."""

    values: dict[frozenset[str], tuple[float, float]] = field(default_factory=dict)
    bound: float | None = None
    infeasible: bool = False
    iterations: list[Iteration] = field(default_factory=list)

    @property
    def best(self) -> frozenset[str] | None:
        return min(self.values, key=self.values.__getitem__, default=None)

    def gap(self, open_lines: frozenset[str]) -> float | None:
        if self.bound is None or open_lines not in self.values:
            return None
        value = self.values[open_lines][0]
        return max(0.0, 1 - self.bound / value) if value > 1e-12 else 0.0


def spanning_tree_start(case: Case) -> frozenset[str]:
    """Close every switch, solve the linear current flow, and keep the tree of largest currents (Ahmadi and Marti)."""
    network, arrays = case.network, case.network.arrays
    fixed_open = frozenset(line.id for line in network.lines if line.normally_open and not line.is_switchable)
    currents = np.abs(
        complex_currents(Topology(network, Switching(fixed_open)), arrays.load_kva, case.output_by_bus())[1]
    )
    merged, graph = np.where(arrays.is_source, -1, np.arange(len(network.buses))).tolist(), nx.MultiGraph()
    for k, line in enumerate(network.lines):
        if line.id not in fixed_open:
            weight = currents[k] if arrays.switchable[k] else 1e12
            graph.add_edge(merged[arrays.from_bus[k]], merged[arrays.to_bus[k]], key=line.id, weight=weight)
    return frozenset(network.line_index) - {key for _, _, key in nx.maximum_spanning_edges(graph, data=False)}


class Solving:
    def __init__(self, model: ReconfigurationModel, budget: Budget) -> None:
        self.model, self.budget, self.findings = model, budget, Findings()

    def branch_and_cut(
        self,
        start: frozenset[str],
        neighbours: Iterable[frozenset[str]],
        accept: Callable[[frozenset[str]], bool] | None = None,
    ) -> Findings:
        """Gather tangents at the start, the root and some neighbours, then solve until the squares hold at the answer.

        An answer that `accept` turns down is excluded, and the search goes on.
        """
        model, findings = self.model, self.findings
        self.value(start)
        if not model.physics.cones.exact and model.goal.objective != "switching":
            self._gather_at_root()
            for lines in itertools.takewhile(lambda _: self.budget.left_s(0.5) > 0, neighbours):
                self.value(lines, rounds=2)
            self.value(start)
        while not self.budget.is_spent(0.9):
            answer = self._minimise(0.9, warm=bool(findings.values))
            if answer.bound is not None:
                findings.bound = max(answer.bound, findings.bound or 0.0)
            findings.infeasible = answer.infeasible
            if answer.objective is None:
                break
            found = model.open_lines
            if accept and not accept(found):
                model.exclude(found)
                continue
            is_new = found not in findings.values
            self.value(found)
            best = findings.best
            if not answer.finished or (best is not None and (not is_new or (findings.gap(best) or 0) <= 2 * GAP)):
                break
            if best is not None:
                self.value(best)
            elif not is_new or found not in findings.values:
                model.exclude(found)
        return findings

    def multi_step(self, start: frozenset[str], renewals: int) -> Findings:
        """Yun's method. It proves nothing, since the renewed bounds rule other trees out."""
        model, findings = self.model, self.findings
        assert isinstance(model.physics, Piecewise)
        with model.fixed_at(start):
            has_start = self._minimise(0.5, warm=False).objective is not None

        def solve(is_renewal: bool) -> Answer:
            # Each solve gets half of what is left, so that the renewals get their turn.
            spent = self.budget.elapsed_s / self.budget.limit_s
            return self._minimise((1 + spent) / 2 if renewals else 0.95, warm=has_start or is_renewal)

        for iteration in renew_bounds(model.physics, solve, renewals, model.solved.loss):
            findings.iterations.append(iteration)
            findings.values = {model.open_lines: (value_of(model.objective), model.loss_kw)}
        findings.infeasible = not findings.values and not self.budget.cut_in
        return findings

    def value(self, open_lines: frozenset[str], rounds: int = TIGHTENING_ROUNDS) -> None:
        """Solve the model with its switches fixed until the squares are tight. That leaves a warm start loaded."""
        model = self.model
        with model.fixed_at(open_lines):
            for _ in range(rounds):
                answer = self._minimise(1.0, warm=False)
                if answer.objective is None:
                    return
                if not model.refine():
                    break
            else:
                return
            self.findings.values[open_lines] = value_of(model.objective), model.loss_kw

    def _gather_at_root(self) -> None:
        with self.model.relaxed():
            for _ in range(ROOT_ROUNDS):
                answer, before = self._minimise(0.7, warm=False), self.findings.bound or 0.0
                if answer.objective is None or not answer.finished:
                    return
                self.findings.bound = answer.objective
                if not self.model.refine() or 0 < answer.objective < before * (1 + 1e-3):
                    return

    def _minimise(self, share: float, warm: bool) -> Answer:
        objective = self.model.objective
        objective = objective + 0 * self.model.solved.loss if is_known(objective) else objective
        answer = self.model.solver.minimise(objective, self.budget.left_s(share), gap=GAP, warm=warm)
        self.budget.cut_in |= answer.timed_out
        return answer
