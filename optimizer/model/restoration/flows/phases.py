"""The linear three-phase power flow (LinDist3Flow), with flows of its own for each direction of a line.

It has no losses, and takes the phases to be 120 degrees apart. That is off by about a percent, so each limit has
some leeway. The exact flow then rules out what only seemed to hold.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from backfeed.grid.phases.nodes import is_phase, parse_nodes
from backfeed.grid.phases.parts import Conductors, series_ohm
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.restoration.arcs import Arc
from backfeed.optimizer.model.restoration.demand import Demand
from backfeed.optimizer.model.restoration.flows.live_phases import LivePhases, edge_passing
from backfeed.optimizer.model.restoration.generators import Outputs
from backfeed.optimizer.problem.layout import FORMER, LINE, SOURCE

VOLTAGE_LEEWAY_PU, RATING_LEEWAY = 0.02, 1.1
MOST_BOOST = 1.1**2  # of a regulator, in the squared voltage
_TURN = np.exp(-2j * math.pi / 3 * np.arange(3))
COUPLING = np.outer(_TURN, _TURN.conj())  # V_i / V_j

Powers = dict[int, tuple[Term, Term]]  # P and Q, by phase


class Voltages(NamedTuple):
    u: dict[tuple[int, int], Term]  # by node and phase
    drops: dict[tuple[int, int], Term]  # by arc and phase


class PhaseFlows:
    """A phase's power is in per unit of a third of the base, so that an even load has its balanced figure on each."""

    def __init__(self, cones: Cones, demand: Demand) -> None:
        self.cones, self.demand, self.switching, self.problem = cones, demand, demand.switching, demand.problem
        self.model, self.arcs, self.skeleton = self.switching.model, self.switching.arcs, self.switching.arcs.skeleton
        assert self.problem.network.paths
        self.paths, self.phases = self.problem.network.paths, LivePhases(self.switching)
        self.consumers = self.phases.consumers(demand, self._shares[0] > 0)
        self._voltages: dict[tuple[int, int], Voltages] = {}  # by step and level
        self._coupled = cache(self._coupled_impedance)

    def refine(self) -> int:
        return self.cones.refine()

    def constraint_power_flow(self, s: int, level: int, outputs: Outputs) -> Term:
        """By phase, with G the coupling and T the way in which a branch passes phases on:

        S_j = load_j + sum over children k of T_k S_k;    u_j = T' u_i - 2 Re((G o conj(Z)) S_j);    |S_j| <= Imax
        """
        load, given = np.sum(self.problem.load_parts_pu(level), axis=0), self.demand.unset_output_pu(level)
        other = self.problem.layout.steady_shunts_pu() + self._capacitors_pu - given
        flows = [self._variable_flows(number, s, level) for number in range(len(self.arcs.all))]
        self._constraint_balance(s, flows, load, other, outputs)
        self._constraint_voltages(s, level, flows, self.skeleton.lateral_drops(load + other))
        return 0

    def constraint_higher_voltage(self, s: int, level: int, node: int, short_pu: float) -> None:
        """The exact flow finds a node that far too low. So the model's voltage there must rise by as much."""
        key, (u, drops) = int(self.skeleton.nearest[node]), self._voltages[s, level]

        @cache
        def solved(at: int, k: int) -> float:
            fed = (own for own in self.arcs.into[at] if value_of(self.switching.feeds[s][own]) > 0.5)
            if (number := next(fed, None)) is None or (number, k) not in drops:
                return value_of(u.get((at, k), 0))
            arc = self.arcs.all[number]
            sent = sum(share * solved(arc.tail, i) for i, share in self.phases.passed[number][k].items())
            return min(self._gain(arc) * sent - value_of(drops[number, k]), self._u_high)

        live = [k for k in self.phases.at[key] if value_of(self.phases.live(key, k, s)) > 0.5]
        if phases := [k for k in live if self._shares[0][node, k]] or live:
            k = min(phases, key=partial(solved, key))
            least = (math.sqrt(max(solved(key, k), 0)) + short_pu) ** 2
            Rows(self.model, "rejected").add(u[key, k] >= least * self.phases.live(key, k, s))

    def _variable_flows(self, number: int, s: int, level: int) -> Powers:
        """A source's rating is that of its phases together. An island's unit only evens its phases out."""
        arc, on, rows = self.arcs.all[number], self.switching.feeds[s][number], Rows(self.model, "rating")
        reach = 3 * max(self.demand.growth(level), 1) * (self.arcs.behind_pu[number].sum() + self._capacitors_size_pu)
        columns, kind = Columns(self.model, "flow"), self.problem.edges.kind[arc.edges[0]]
        flows = {k: (columns.new(-reach, reach), columns.new(-reach, reach)) for k in self.phases.passed[number]}
        for k, powers in flows.items() if len(self.arcs.into[arc.head]) > 1 else ():
            most = float(reach) * self.phases.carried(number, k, s)
            Rows(self.model, "limits").add(*(sign * own <= most for own in powers for sign in (1, -1)))
        total = sum(p for p, _ in flows.values()) / 3, sum(q for _, q in flows.values()) / 3
        if kind == FORMER:
            Rows(self.model, "balance").add(total[0] == 0, total[1] == 0)
        elif math.isfinite(rating := float(self.demand.ratings_pu(s, level)[list(arc.edges)].min())):
            for p, q in [total] if kind == SOURCE else flows.values():
                sides = (cmath.rect(1, angle) for angle in (0, 0.4, 0.8))
                rows.add(*(side.real * p + side.imag * q <= RATING_LEEWAY * rating * on for side in sides))
        return flows

    def _constraint_balance(self, s: int, flows: list[Powers], load: Array, other: Array, outputs: Outputs) -> None:
        loads, others = (
            self.skeleton.lumped(own[:, None] * share) for own, share in zip((load, other), self._shares, strict=True)
        )
        taken: dict[tuple[int, int], list[tuple[Term, Term]]] = defaultdict(list)
        for number, arc in enumerate(self.arcs.all):
            for k, (p, q) in flows[number].items():
                taken[arc.head, k].append((-p, -q))
                for i, share in self.phases.passed[number][k].items():
                    taken[arc.tail, i].append((share * p, share * q))
        for (node, k), powers in taken.items():
            live, share = partial(self.phases.live, node, k), -3 / len(self.phases.at[node])
            draws = [(own, factor * loads[node, k]) for own, factor in self.demand.shares(s, node, live)]
            powers += [(float(kva.real) * on, float(kva.imag) * on) for on, kva in [*draws, (live(s), others[node, k])]]
            powers += [(share * p, share * q) for p, q in outputs.get(node, ())]
            if node not in self.arcs.roots:
                Rows(self.model, "balance").add(*(sum(own[part] for own in powers) == 0 for part in (0, 1)))

    def _constraint_voltages(self, s: int, level: int, flows: list[Powers], lateral: Array) -> None:
        """A dark arc carries nothing, so it passes its voltage on. Only where there are two is one switched off."""
        levels, u_low, v_set_pu = Columns(self.model, "level"), self._u_low(level, lateral), self.problem.nodes.v_set_pu
        u = {
            (node, k): float(v_set_pu[node]) ** 2 if node in self.arcs.roots else levels.new(0, self._u_high)
            for node in self.arcs.nodes
            for k in self.phases.at[node]
        }
        drops = {}
        for number, arc in enumerate(self.arcs.all):
            coupled, powers = self._coupled(arc.edges, arc.head).tolist(), flows[number].items()
            for k, shares in self.phases.passed[number].items():
                drops[number, k] = 2 * sum(coupled[k][j].real * p - coupled[k][j].imag * q for j, (p, q) in powers)
                sent = self._gain(arc) * sum(share * u[arc.tail, i] for i, share in shares.items())
                off = 1 - self.phases.carried(number, k, s) if len(self.arcs.into[arc.head]) > 1 else 0
                Rows(self.model, "voltage_drop").add(u[arc.head, k] <= sent - drops[number, k] + self._u_high * off)
        needed = ((own, float(u_low[key]) * self.phases.live(*key, s)) for key, own in u.items() if u_low[key])
        Rows(self.model, "low_voltage").add(*(own >= least for own, least in needed if not is_known(own)))
        self._voltages[s, level] = Voltages(u, drops)

    def _u_low(self, level: int, lateral: Array) -> Array:
        """By key node and phase: the least squared voltage that its customers need."""
        problem, points, envelope = self.problem, self.problem.network.points, self.problem.envelope(level)
        assert points
        v_low = np.full(len(problem.network.buses), np.inf)
        np.minimum.at(v_low, points.bus, envelope.v_low_pu)
        v_low = np.where(problem.nodes.load_pu != 0, v_low[problem.nodes.bus], 0)
        needed = np.where(v_low > 0, (v_low - VOLTAGE_LEEWAY_PU) ** 2 + lateral, 0)
        u_low = np.zeros((len(needed), 3))
        np.maximum.at(u_low, self.skeleton.nearest, needed[:, None] * (self._shares[0] > 0))
        return u_low

    @property
    def _u_high(self) -> float:
        return (self.problem.scenario.limits.v_max_pu + VOLTAGE_LEEWAY_PU) ** 2

    def _gain(self, arc: Arc) -> float:
        """A regulator that is fed from the front may boost. One that is fed from behind is taken to be at neutral."""
        edges, edge = self.problem.edges, arc.edges[0]
        is_forward = edges.b[edge] == arc.head
        if edges.kind[edge] == LINE and edges.index[edge] in self.problem.network.arrays.controls["line"]:
            return MOST_BOOST if is_forward else 1.0
        return float(edges.ratio[edge]) ** (-2 if is_forward else 2)

    @cached_property
    def _capacitors_size_pu(self) -> float:
        return float(np.abs(self._capacitors_pu[self.arcs.scope.sound]).sum())

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """By node: three times the share of its load, and of its other draw, that each phase at its key nodes takes."""
        problem, index = self.problem, self.problem.network.bus_index
        of_load = np.zeros((len(problem.network.buses), 3))
        for load in (load for load in self.paths.parts.loads if load.kind == "load"):
            phases = [node - 1 for node in parse_nodes(load.nodes) if is_phase(node)]
            of_load[index[load.bus], phases] += (abs(complex(load.p_kw, load.q_kvar)) + 1e-9) / max(len(phases), 1)
        even = (self.paths.usual[:, None] >> np.arange(3) & 1).astype(float)
        shares = np.stack([np.where(of_load.any(axis=1, keepdims=True), of_load, even), even])[:, problem.nodes.bus]
        shares *= 3 / np.maximum(shares.sum(axis=2, keepdims=True), 1e-12)
        upwards: dict[int, Array] = {}
        for node, edge, parent in reversed(self.skeleton.laterals):
            own = edge_passing(self.problem, edge, parent)
            upwards[node] = upwards[parent] @ own if parent in upwards else own
            shares[:, node] = shares[:, node] @ upwards[node].T
        return shares[0], shares[1]

    @cached_property
    def _capacitors_pu(self) -> Array:
        """By node. One that is switched is taken to be in, since the limits that the model has are low ones."""
        problem, by_bus = self.problem, np.zeros(len(self.problem.network.buses), dtype=complex)
        for shunt in self.paths.parts.shunts:
            share = shunt.position / shunt.steps if shunt.control == "none" else 1
            by_bus[problem.network.bus_index[shunt.bus]] += complex(shunt.kw, -shunt.kvar) * share / BASE_KVA
        return by_bus[problem.nodes.bus] * ~(problem.nodes.is_root | problem.nodes.is_load)

    @cached_property
    def _conductors(self) -> dict[str, list[Conductors]]:
        by_line = defaultdict(list)
        for own in self.paths.parts.conductors:
            by_line[own.line].append(own)
        return by_line

    def _coupled_impedance(self, chain: tuple[int, ...], far: int) -> Array:
        """G o conj(Z), for a chain of edges."""
        network, edges, z_pu = self.problem.network, self.problem.edges, np.zeros((3, 3), dtype=complex)
        for edge in chain:
            line = network.lines[edges.index[edge]] if edges.kind[edge] == LINE else None
            if line and (wires := self._conductors.get(line.id)):
                z_pu += sum(map(_phase_ohm, wires)) * BASE_KVA / 1000 / network.bus(line.to_bus).base_kv ** 2
            else:  # its balanced impedance is spread over all three phases
                z_pu += (
                    np.eye(3) * edges.z_pu[edge] * int(self.paths.usual[self.problem.nodes.bus[far]]).bit_count() / 3
                )
        return COUPLING * z_pu.conj()


@lru_cache(maxsize=2**14)
def _phase_ohm(conductors: Conductors) -> Array:
    """Three by three, with the neutrals taken to be earthed."""
    nodes, z_ohm = np.array(parse_nodes(conductors.to_nodes)), np.zeros((3, 3), dtype=complex)
    phases = np.flatnonzero((nodes >= 1) & (nodes <= 3))
    reduced = np.linalg.pinv(np.linalg.pinv(series_ohm(conductors))[np.ix_(phases, phases)])
    z_ohm[np.ix_(nodes[phases] - 1, nodes[phases] - 1)] = reduced
    return z_ohm
