"""Yun's restoration model: which buses to energise, by which lines, with generators free to form islands."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import replace

import pyomo.environ as pyo

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import BASE_KVA
from backfeed.grid.state import State, Switching
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.physics.piecewise import LOSS_WEIGHT, Piecewise
from backfeed.optimizer.model.physics.renewal import renew_bounds
from backfeed.optimizer.model.physics.static import static_elements
from backfeed.optimizer.model.radiality import add_radiality
from backfeed.optimizer.model.solver import Answer, Solver
from backfeed.optimizer.pickup.on_tree import Request, Selection
from backfeed.scenarios.model.case import Case

ISLAND_COST_KW = 1e-2  # so that a generator forms an island only where that gains something
RATING_SIDES = 24


class IslandPickUp:
    """An energised bus takes its whole load. The generator that forms an island holds it at 1 pu."""

    def __init__(self, case: Case, request: Request, budget: Budget) -> None:
        self.case, self.request, self.budget, self.network = case, request, budget, case.network
        self.model, arrays = pyo.ConcreteModel(), case.network.arrays
        self.lost = frozenset(fault.id for fault in case.faults if fault.element == "source")
        self._add_switches()
        self.runs: dict[str, Term] = {}
        self.outputs = self._add_generators()
        self.forms = {g.name: Columns(self.model, "forms", True).new() for g in case.generators if g.is_dispatchable}
        self._add_radiality()
        by_bus = defaultdict(list)
        for generator in case.generators:
            by_bus[self.network.bus_index[generator.bus]].append(self.outputs[generator.name])
        self.physics = Piecewise(self.model, Cones(self.model, exact=False), request.segments)
        self.solved = self.physics.add(
            *static_elements(case, self.live, self.live, self.used, by_bus, {}, self.sources)
        )
        self._add_supply_rows()
        worth = (consumption_kw(arrays.load_kva) * arrays.priority).tolist()
        self.objective = LOSS_WEIGHT * BASE_KVA * self.solved.loss + ISLAND_COST_KW * sum(self.forms.values())
        self.objective -= sum(value * self.live[bus] for bus, value in enumerate(worth))

    def solve(self) -> Selection:
        solver, selection, iterations = Solver("highs", self.model), None, []

        def minimise(warm: bool) -> Answer:
            answer = solver.minimise(self.objective, self.budget.left_s(0.97 if warm else 0.7), gap=1e-5, warm=warm)
            self.budget.cut_in |= answer.timed_out
            return answer

        for iteration in renew_bounds(self.physics, minimise, self.request.renewals, self.solved.loss):
            iterations.append(iteration)
            selection = self._check()
        if selection is None:
            return replace(self._check(nothing=True), is_feasible=self.budget.cut_in)
        return replace(selection, iterations=iterations)

    def _add_switches(self) -> None:
        """v_i + v_j >= 2 w_ij (14); a line with no switch shares the state of its ends."""
        network, normal = self.network, Switching.normal(self.network)
        dead = faulted_blocks(network, normal, self.case.faults)
        faulted_lines = {fault.id for fault in self.case.faults if fault.element == "line"}
        self.sources = [
            i for i, bus in enumerate(network.buses) if bus.source and bus.id not in self.lost and not dead[i]
        ]
        flags, rows = Columns(self.model, "energised", binary=True), Rows(self.model, "switches")
        self.live: dict[int, Term] = {
            i: 0 if dead[i] else 1 if i in self.sources else flags.new() for i in range(len(dead))
        }
        self.used: dict[int, Term] = {}
        for k, line in enumerate(network.lines):
            a, b = (self.live[network.bus_index[end]] for end in (line.from_bus, line.to_bus))
            is_out = line.id in faulted_lines or any(is_known(end) and not end for end in (a, b))
            used = self.used[k] = 0 if is_out or (not line.is_switchable and line.normally_open) else flags.new()
            rows.add(used <= a, used <= b)
            if not line.is_switchable and not line.normally_open:
                rows.add(used >= a, used >= b)

    def _add_generators(self) -> dict[str, tuple[Term, Term]]:
        powers, rows, outputs = Columns(self.model, "output"), Rows(self.model, "generators"), {}
        for generator in self.case.generators:
            live, rating = self.live[self.network.bus_index[generator.bus]], generator.rating_kva / BASE_KVA
            p_max, (q_min, q_max) = (
                min(generator.p_max_kw / BASE_KVA, rating),
                (q / BASE_KVA for q in generator.q_range_kvar),
            )
            p, q = outputs[generator.name] = powers.new(0, p_max), powers.new(q_min, q_max)
            rows.add(p <= p_max * live, q <= q_max * live, q >= q_min * live)
            if generator.p_min_kw:  # it gives its minimum or more, or nothing
                runs = self.runs[generator.name] = Columns(self.model, "runs", binary=True).new()
                rows.add(
                    p >= generator.p_min_kw / BASE_KVA * runs, p <= p_max * runs, q <= q_max * runs, q >= q_min * runs
                )
            half = math.pi / RATING_SIDES / 2
            for k in range(RATING_SIDES):  # a polygon inside the half circle
                side = cmath.rect(1, (2 * k + 1) * half - math.pi / 2)
                rows.add(side.real * p + side.imag * q <= rating * math.cos(half))
        return outputs

    def _add_radiality(self) -> None:
        """A generator that forms an island is an edge from a root that carries no power."""
        arrays, root = self.network.arrays, len(self.live)
        ends = dict(enumerate(zip(arrays.from_bus.tolist(), arrays.to_bus.tolist(), strict=True)))
        used = dict(self.used)
        for generator in self.case.generators:
            if generator.name in self.forms:
                ends[len(ends)], used[len(used)] = (
                    (root, self.network.bus_index[generator.bus]),
                    self.forms[generator.name],
                )
        add_radiality(self.model, ends, {root, *self.sources}, self.live, used)

    def _add_supply_rows(self) -> None:
        rows, first = Rows(self.model, "supply"), len(self.network.lines)
        for generator in self.case.generators:
            if generator.name in self.forms:
                offset, elsewhere = (
                    self.physics.u[self.network.bus_index[generator.bus]] - 1,
                    1 - self.forms[generator.name],
                )
                rows.add(offset <= 1.25 * elsewhere, -offset <= elsewhere)
                rows.add(self.forms[generator.name] <= self.runs.get(generator.name, 1))
        for part, cap in enumerate((self.request.max_kw, self.request.max_kvar)):
            if cap is not None:
                rows.add(sum(self.solved.flows[first + k][part] for k in range(len(self.sources))) <= cap / BASE_KVA)

    def _check(self, nothing: bool = False) -> Selection:
        """The exact power flow of the loaded solution."""
        case, network = self.case, self.network
        live = [i in self.sources or (not nothing and value_of(self.live[i]) > 0.5) for i in range(len(network.buses))]
        formers = {g.bus: g for g in case.generators if not nothing and value_of(self.forms.get(g.name, 0)) > 0.5}
        output_kva = {
            name: 0j if nothing else complex(value_of(p), value_of(q)) * BASE_KVA
            for name, (p, q) in self.outputs.items()
        }
        output_kva |= {g.name: 0j for g in formers.values()}
        buses = tuple(replace(b, source_v_pu=1.0) if b.id in formers else b for b in network.buses)
        arrays = network.arrays
        open_lines = frozenset(
            line.id
            for k, line in enumerate(network.lines)
            if (
                (nothing or value_of(self.used[k]) < 0.5)
                if live[arrays.from_bus[k]] or live[arrays.to_bus[k]]
                else line.normally_open
            )
        )
        cut_off = frozenset(b.id for i, b in enumerate(network.buses) if b.source and i not in self.sources)
        switching = Switching(open_lines, frozenset(), cut_off, tuple((g.name, g.bus) for g in formers.values()))
        flow = FlowSolver(replace(network, buses=buses), case.generators).solve(State(switching, output_kva))
        output_kva |= {generator.name: power_kva for generator, power_kva in flow.formers_kva.items()}
        supply_kva = complex(flow.supply_kva[self.sources].sum())
        breaches = worst_breaches(flow, case.envelope) + self.request.breaches(supply_kva)
        return Selection(
            flow=flow,
            supply_kva=supply_kva,
            breaches=breaches,
            model_v_min_pu=None
            if nothing
            else min((value_of(self.physics.u[i]) ** 0.5 for i, on in enumerate(live) if on), default=None),
            model_loss_kw=0.0 if nothing else value_of(self.solved.loss) * BASE_KVA,
            output_kva=output_kva,
            islands=[generator.name for generator in formers.values()],
        )
