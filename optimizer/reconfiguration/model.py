"""The reconfiguration model, with any of the power-flow models inside it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.physics.base import Physics
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.physics.static import static_elements
from backfeed.optimizer.model.radiality import add_radiality
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.reconfiguration.judge import DEVIATION_WEIGHT, Goal
from backfeed.scenarios.model.case import Case

LEAST_FELT_KW = 0.1  # a smaller load could hide within the solver's tolerances


class ReconfigurationModel:
    def __init__(
        self, case: Case, goal: Goal, physics: Callable[[pyo.ConcreteModel, Cones], Physics], exact: bool, seed: int
    ) -> None:
        """`exact` keeps the squares quadratic, for SCIP."""
        self.case, self.goal, self.model = case, goal, pyo.ConcreteModel()
        arrays = case.network.arrays
        size2 = (np.abs(arrays.load_kva).sum() / BASE_KVA / len(arrays.load_kva)) ** 2
        self.physics = physics(self.model, Cones(self.model, exact, tolerance=5e-5, floor=1e-4 * size2 + 1e-6))
        self._deviations = Cones(self.model, exact, tolerance=5e-5, floor=1e-5)
        self.closed = self._add_switches()
        sources, live = np.flatnonzero(arrays.is_source).tolist(), dict.fromkeys(range(len(arrays.load_kva)), 1)
        ends = dict(enumerate(zip(arrays.from_bus.tolist(), arrays.to_bus.tolist(), strict=True)))
        feeds = add_radiality(self.model, ends, set(sources), live, self.closed, True, self._may_ring())
        sag_pu = 0.3 if goal.objective == "switching" else 0.01  # the other aims all raise the voltage
        nodes, branches = static_elements(case, live, live, self.closed, self._add_outputs(), feeds, sources, sag_pu)
        self.solved = self.physics.add(nodes, branches)
        self._add_caps(sources)
        self.operations = sum(
            c if is_tie else 1 - c for c, is_tie in zip(self.closed.values(), arrays.normally_open, strict=True)
        )
        self.objective = self._objective()
        self.solver = Solver("scip" if exact else "highs", self.model, seed, "usual" if exact else "brief")

    @property
    def open_lines(self) -> frozenset[str]:
        return frozenset(self.case.network.lines[k].id for k, closed in self.closed.items() if value_of(closed) < 0.5)

    @property
    def loss_kw(self) -> float:
        return value_of(self.solved.loss) * BASE_KVA

    def refine(self) -> int:
        return self.physics.refine() + self._deviations.refine()

    def exclude(self, open_lines: frozenset[str]) -> None:
        index = self.case.network.line_index
        Rows(self.model, "excluded").add(sum(self.closed[index[line]] for line in sorted(open_lines)) >= 1)

    @contextmanager
    def fixed_at(self, open_lines: frozenset[str]) -> Iterator[None]:
        free = {k: closed for k, closed in self.closed.items() if not is_known(closed)}
        for k, closed in free.items():
            closed.bounds = (int(self.case.network.lines[k].id not in open_lines),) * 2
        yield
        for closed in free.values():
            closed.bounds = 0, 1

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        binaries = [variable for variable in self.model.component_data_objects(pyo.Var) if variable.is_binary()]
        for variable in binaries:
            variable.domain = pyo.UnitInterval
        yield
        for variable in binaries:
            variable.domain = pyo.Binary

    def _add_switches(self) -> dict[int, Term]:
        """In each group of loops that share lines, as many lines are open as it has loops (Yang, 66)."""
        arrays, graph = self.case.network.arrays, nx.Graph()
        merged = np.where(arrays.is_source, -1, np.arange(len(arrays.is_source)))
        for k in np.flatnonzero(arrays.switchable | ~arrays.normally_open).tolist():
            # Each line is a path of its own, so that parallel ones and those between sources make loops too.
            nx.add_path(
                graph, [int(merged[arrays.from_bus[k]]), ("line", k), ("end", k), int(merged[arrays.to_bus[k]])]
            )
        closed: dict[int, Term] = {k: int(not is_tie) for k, is_tie in enumerate(arrays.normally_open)}
        positions, rows = Columns(self.model, "closed", binary=True), Rows(self.model, "loops")
        for group in nx.biconnected_components(graph):
            lines = sorted(node[1] for node in group if isinstance(node, tuple) and node[0] == "line")
            if len(group) > 2:
                closed |= {k: positions.new() for k in lines if arrays.switchable[k]}
                rows.add(sum(1 - closed[k] for k in lines) == int(arrays.normally_open[lines].sum()))
        return closed

    def _may_ring(self) -> bool:
        """A ring that has load cannot stand apart from the sources, unless something on it generates."""
        arrays = self.case.network.arrays
        if self.case.generators or not arrays.is_plain or (arrays.load_kva.real < 0).any():
            return True
        is_light = (arrays.load_kva.real < LEAST_FELT_KW) & ~arrays.is_source
        among = is_light[arrays.from_bus] & is_light[arrays.to_bus]
        return arrays.graph.loop_count(among) > 0

    def _add_outputs(self) -> dict[int, list[tuple[Term, Term]]]:
        outputs, columns = defaultdict(list), Columns(self.model, "compensation")
        for bus, power_kva in enumerate(self.case.output_by_bus().tolist()):
            if power_kva:
                outputs[bus].append((power_kva.real / BASE_KVA, power_kva.imag / BASE_KVA))
        for unit in self.case.compensators:
            outputs[self.case.network.bus_index[unit.bus]].append(
                (0, columns.new(*(q / BASE_KVA for q in unit.q_range_kvar)))
            )
        return outputs

    def _add_caps(self, sources: list[int]) -> None:
        """Qiao's limits on P and on Q (4-8)."""
        goal, network, rows = self.goal, self.case.network, Rows(self.model, "caps")
        for position, flows in self.solved.flows.items():
            if position < len(network.lines):
                caps = goal.line_max_kw, goal.line_max_kvar
            else:
                source = network.buses[sources[position - len(network.lines)]].id
                caps = goal.source_max_kw.get(source), goal.source_max_kvar.get(source)
            for flow, cap in zip(flows, caps, strict=True):
                if cap is not None:
                    rows.add(flow <= cap / BASE_KVA, position >= len(network.lines) or -flow <= cap / BASE_KVA)

    def _objective(self) -> Term:
        goal = self.goal
        if goal.objective != "voltage":
            return (
                goal.per_kw * BASE_KVA * self.solved.loss if goal.per_kw else 0
            ) + goal.per_operation * self.operations
        total, columns = 0, Columns(self.model, "deviation")
        for bus in range(len(self.case.network.buses)):
            # Scaled by the weight, which keeps it clear of the solvers' tolerances.
            offset, square = columns.new(None, None), columns.new(0, None)
            Rows(self.model, "deviations").add(offset == DEVIATION_WEIGHT**0.5 * (self.solved.v[bus] - 1))
            self._deviations.add(offset, 0, 1, square, [0.1 * k for k in range(-6, 7, 2)])
            total += square
        return total
