"""Generators and batteries in the model: start-up, ratings, islands and fuel."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict

from backfeed.grid.clock import NEVER
from backfeed.grid.elements import Generator
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.restoration.steps import full_output_tick
from backfeed.optimizer.model.restoration.timing import Timing

Outputs = dict[int, list[tuple[Term, Term]]]  # P and Q, by node
TIGHTENING = 0.9  # of a tank, each time that the exact check finds it run dry


class Generators:
    """Units that only follow their profile are left to the loads, as negative ones. Dictionaries are by unit."""

    def __init__(self, timing: Timing, cones: Cones) -> None:
        self.timing, self.switching, self.steps, self.cones = timing, timing.switching, timing.steps, cones
        self.model, self.problem, arcs = timing.model, timing.problem, timing.switching.arcs
        self.nodes = {
            g: node
            for g, node in enumerate(self.problem.generator_nodes)
            if node in arcs.nodes and not self.problem.generators[g].is_simple
        }
        link_of = {link.edges[0]: k for k, link in enumerate(arcs.links)}
        links = {g: link_of.get(self.problem.edge_of_former(g)) for g in self.nodes}
        steps = self.switching.steps
        self.forms = {g: [0 if k is None else self.switching.energised(k, s) for s in steps] for g, k in links.items()}
        self.available = {g: [self._variable_available(g, s) for s in steps] for g in self.nodes}  # a
        self.outputs: dict[int, dict[int, tuple[Term, Term]]] = {g: {} for g in self.nodes}  # by step, at its level
        self._tank_shares = dict.fromkeys(self.nodes, 1.0)

    def variable_outputs(self, s: int, level: int) -> Outputs:
        """Pmin on <= P <= Pmax on;    Qmin on <= Q <= Qmax on;    P^2 + Q^2 <= Smax^2 on;    on <= a  (26, 28)"""
        outputs: Outputs = defaultdict(list)
        for g, node in self.nodes.items():
            on, output = self.available[g][s], (0, 0)
            if not is_known(on) or on:
                output = self._output(self.problem.generators[g], level, on, self.forms[g][s])
                outputs[node].append(output)
            self.outputs[g].setdefault(s, output)
        return outputs

    def constraint_on_a_live_bus(self) -> None:
        """a_s <= X_s  (28).  A unit that can form an island needs its breaker closed, and runs if it forms one."""
        rows = Rows(self.model, "on_a_live_bus")
        for g, node in self.nodes.items():
            closed: Term = 0
            for s, on in enumerate(self.available[g]):
                rows.add(on <= self.switching.live(node, s), self.forms[g][s] <= on)
                closed += self.switching.closings[s].get(self.problem.edge_of_former(g), 0)
                rows.add(not self._needs_connecting(g) or on <= closed)

    def constraint_start_up(self) -> None:
        """A unit's start-up d counts from the moment R at which its bus is live  (29, mended):

        R >= T_k - M X_k-1 for each step k;    T_s >= R + d - M (1 - a_s)

        In the step in which it first runs, only one closing can be made ready before then.
        """
        rows, timing, effect = Rows(self.model, "start_up"), self.timing, self.timing.effect
        for g, node in self.nodes.items():
            ready_min = timing.minute(self._ready_tick(g, self.steps[0].start_tick))
            open_steps = [(s, on) for s, on in enumerate(self.available[g]) if not is_known(on)]
            rows.add(*(effect[s] >= ready_min * on for s, on in open_steps if self._is_in_doubt(g, s)))
            if not (self._awaits_its_bus(g) and ready_min):
                continue
            live_from = Columns(self.model, "live_from").new(0, effect[-1].ub)
            rows.add(*(live_from >= own - own.ub * self.switching.live(node, k - 1) for k, own in enumerate(effect)))
            for s, on in open_steps:
                early = [
                    k for k in range(s) if self._ready_tick(g, self.steps[k].start_tick) <= self.steps[s].latest_tick
                ]
                rows.add(on <= (self.switching.live(node, early[-1]) if early else 0))
                most, is_new = effect[-1].ub + ready_min, on - (self.available[g][s - 1] if s else 0)
                rows.add(effect[s] >= live_from + ready_min - most * (1 - on))
                further = timing.further_closings_min(s)
                if not is_known(further):
                    rows.add(effect[s] >= live_from + ready_min + further - (most + effect[s].ub) * (1 - is_new))

    def constraint_fuel(self) -> None:
        """sum P dt <= E, which is the fuel or the charge  (27)"""
        for g in self.nodes:
            self._limit_fuel(g)

    def constraint_step_load(self) -> None:
        """While a unit forms an island:  P_s - P_s-1 <= the largest step that it can take"""
        rows = Rows(self.model, "step_load")
        for g in (g for g in self.nodes if self.problem.generators[g].step_load_kw):
            unit = self.problem.generators[g]
            before, most = self.problem.state_of(unit).output_kva.real / BASE_KVA, (unit.step_load_kw or 0) / BASE_KVA
            for s, (p, _) in self.outputs[g].items():
                rows.add(p - before <= most + unit.p_max_kw / BASE_KVA * (1 - self.forms[g][s]))
                before = p

    def started(self, s: int) -> list[Term]:
        """For each unit that is worth waiting for, a term that is 1 if it has become available in this step."""
        awaited = (own for g, own in self.available.items() if self.problem.generators[g].is_dispatchable)
        return [own[s] - own[s - 1] for own in awaited if s]

    def spare_fuel(self, g: int) -> None:
        self._tank_shares[g] *= TIGHTENING
        self._limit_fuel(g)

    def _limit_fuel(self, g: int) -> None:
        if math.isfinite(fuel_kwh := self.problem.fuel_limit_kwh(self.problem.generators[g])):
            burnt = sum(p * self.steps[s].fuel_hours for s, (p, _) in self.outputs[g].items())
            Rows(self.model, "fuel").add(burnt <= self._tank_shares[g] * fuel_kwh / BASE_KVA)

    def _ready_tick(self, g: int, live_tick: int) -> int:
        unit = self.problem.generators[g]
        if unit.grid_forming and not self._awaits_its_bus(g):  # an island's former follows its load at once
            return min(self.problem.state_of(unit).started_tick, self.problem.state_of(unit).ready_tick)
        return full_output_tick(self.problem, unit, live_tick)

    def _needs_connecting(self, g: int) -> bool:
        unit = self.problem.generators[g]
        return unit.grid_forming and self.problem.state_of(unit).ready_tick == NEVER

    def _awaits_its_bus(self, g: int) -> bool:
        unit = self.problem.generators[g]
        return not unit.grid_forming and self.problem.state_of(unit).ready_tick == NEVER

    def _is_in_doubt(self, g: int, s: int) -> bool:
        return self._ready_tick(g, self.steps[0].start_tick) > self.steps[s].start_tick

    def _variable_available(self, g: int, s: int) -> Term:
        if self._ready_tick(g, self.steps[0].start_tick) > self.steps[s].latest_tick:
            return 0
        if self._is_in_doubt(g, s) or self._awaits_its_bus(g) or self._needs_connecting(g):
            return Columns(self.model, "available", binary=True).new()
        return self.switching.live(self.nodes[g], s)

    def _output(self, generator: Generator, level: int, on: Term, forms: Term) -> tuple[Term, Term]:
        rows, columns = Rows(self.model, "generator_limits"), Columns(self.model, "output")
        p_max, rating = self.problem.conditions.ceiling_kw(generator, level) / BASE_KVA, generator.rating_kva / BASE_KVA
        q_min, q_max = (limit / BASE_KVA for limit in generator.q_range_kvar)
        if generator.p_min_kw:
            available, on = on, Columns(self.model, "running", binary=True).new()
            rows.add(on <= available, on >= forms)
        p, q = columns.new(0, p_max), columns.new(min(q_min, 0), max(q_max, 0))
        rows.add(p <= p_max * on, q <= q_max * on, q >= q_min * on)
        if generator.p_min_kw:
            rows.add(p >= generator.p_min_kw / BASE_KVA * on)
        if q_max > q_min:
            self.cones.add(p, q, 1, rating**2, (cmath.rect(rating, k * math.pi / 16) for k in range(-2, 8)))
        return p, q
