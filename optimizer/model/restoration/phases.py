"""The linear three-phase power flow (LinDist3Flow) on the tree of routes.

It has no losses, and takes the phases to be 120 degrees apart. That is off by about a percent, so each limit has
some leeway. The exact flow then rules out what only seemed to hold.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from functools import cache, cached_property, lru_cache

import numpy as np

from backfeed.grid.phases.nodes import ALL_PHASES, LIVE, is_phase, parse_nodes
from backfeed.grid.phases.parts import Conductors, series_ohm
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.restoration.demand import Demand, steady_draw_pu
from backfeed.optimizer.model.restoration.generators import Outputs
from backfeed.optimizer.model.restoration.routes import Spot
from backfeed.optimizer.problem.layout import FORMER, LINE, SOURCE

VOLTAGE_LEEWAY_PU, RATING_LEEWAY = 0.02, 1.1
MOST_BOOST = 1.1**2  # of a regulator, in the squared voltage
_TURN = np.exp(-2j * math.pi / 3 * np.arange(3))
COUPLING = np.outer(_TURN, _TURN.conj())  # V_i / V_j


class PhaseFlows:
    """A phase's power is in per unit of a third of the base, so that an even load has its balanced figure on each."""

    def __init__(self, cones: Cones, demand: Demand) -> None:
        self.cones, self.demand, self.routes = cones, demand, demand.switching.routes
        self.model, self.problem, self.skeleton = demand.switching.model, self.routes.problem, self.routes.skeleton
        assert self.problem.network.paths
        self.paths = self.problem.network.paths
        self._levels, self._flows = Columns(self.model, "level"), Columns(self.model, "flow")
        self._drops, self._limits = Rows(self.model, "voltage_drop"), Rows(self.model, "limits")
        # By period and level, then by spot and phase: the squared voltage, and the most that it may be.
        self._voltages: dict[tuple[int, int], tuple[list[dict[int, Term]], list[dict[int, Term]]]] = {}
        self._phases_by_route = self._spread_phases()
        self._coupled = cache(self._coupled_impedance)
        self._forbid_lost_phases()

    def served(self, by_node: Array) -> list[float]:
        """By route: the sum over the nodes that it brings all their phases."""
        needs = self.problem.nodes.needs
        return [
            float(by_node[nodes][phases & needs[nodes] == needs[nodes]].sum())
            for nodes, phases in self._phases_by_route
        ]

    def refine(self) -> int:
        return self.cones.refine()

    def constraint_power_flow(self, t: int, level: int, outputs: Outputs) -> Term:
        """By phase, with G the coupling and T the way in which a branch passes phases on:

        S_j = load_j + sum over children k of T_k S_k;    u_j = T' u_i - 2 Re((G o conj(Z)) S_j);    |S_j| <= Imax
        """
        problem, routes, skeleton, fed = self.problem, self.routes, self.skeleton, self.demand.switching.fed[t]
        load, other = np.sum(problem.load_parts_pu(level), axis=0), steady_draw_pu(problem, level) + self._capacitors_pu
        loads, others = (
            skeleton.lumped(own[:, None] * share) for own, share in zip((load, other), self._shares, strict=True)
        )
        current_pu, formers = (
            problem.limits(level).current_pu,
            set(problem.edges.a[problem.edges.kind == FORMER].tolist()),
        )
        below: dict[int, list[tuple[int, Term, Term]]] = defaultdict(list)  # by spot: a phase, its P and its Q
        flows: dict[int, dict[int, tuple[Term, Term]]] = {}
        for s, spot in reversed(list(enumerate(routes.spots))):
            phases = self._live_phases(spot)
            for k in phases:
                draws = [(served, factor * loads[spot.node, k]) for served, factor in self.demand.shares(t, spot.route)]
                draws.append((fed[spot.route], others[spot.node, k]))
                below[s] += [(k, float(kva.real) * on, float(kva.imag) * on) for on, kva in draws if kva]
                below[s] += [(k, -3 / len(phases) * p, -3 / len(phases) * q) for p, q in outputs.get(s, ())]
            if spot.parent >= 0:
                flows[s] = {k: self._flow([own[1:] for own in below[s] if own[0] == k]) for k in phases}
                self._limit_current(flows[s], float(current_pu[list(spot.edges)].min()), fed[spot.route], spot)
                passing = self._passing(spot)
                below[spot.parent] += [
                    (int(i), float(passing[i, k]) * p, float(passing[i, k]) * q)
                    for k, (p, q) in flows[s].items()
                    for i in np.flatnonzero(passing[:, k])
                ]
            elif spot.node in formers:
                Rows(self.model, "balance").add(*(sum(own[part] for own in below[s]) == 0 for part in (1, 2)))
        self._add_voltages(t, level, flows, skeleton.lateral_drops(load + other))
        return 0

    def constraint_higher_voltage(self, t: int, level: int, node: int, short_pu: float) -> None:
        """The exact flow finds a node that far too low. So the model's voltage there must rise by as much."""
        (u, reach), fed = self._voltages[t, level], self.demand.switching.fed[t]
        for levels, highest in zip(u, reach, strict=True):
            for k in highest:
                levels[k].set_value(min(value_of(highest[k]), levels[k].ub), skip_validation=True)
        spots = self.routes.spots_at(int(self.skeleton.nearest[node]))
        for chosen in (s for s in spots if reach[s] and value_of(fed[self.routes.spots[s].route]) > 0.5):
            phases = [k for k in u[chosen] if self._shares[0][node, k]] or list(u[chosen])
            k = min(phases, key=lambda k: value_of(u[chosen][k]))
            least = (math.sqrt(max(value_of(u[chosen][k]), 0)) + short_pu) ** 2
            self._limits.add(*(u[s][k] >= least * fed[self.routes.spots[s].route] for s in spots if k in u[s]))

    def _flow(self, parts: list[tuple[Term, ...]]) -> tuple[Term, Term]:
        totals = sum(p for p, _ in parts), sum(q for _, q in parts)
        if all(map(is_known, totals)):
            return totals
        p, q = self._flows.new(None, None), self._flows.new(None, None)
        Rows(self.model, "balance").add(p == totals[0], q == totals[1])
        return p, q

    def _limit_current(self, flows: dict[int, tuple[Term, Term]], rating: float, on: Term, spot: Spot) -> None:
        """A source's rating is that of its phases together."""
        powers = list(flows.values())
        if self.problem.edges.kind[spot.edges[0]] in (SOURCE, FORMER):
            powers = [(sum(p for p, _ in powers) / 3, sum(q for _, q in powers) / 3)]
        for p, q in powers if math.isfinite(rating) else ():
            for side in (cmath.rect(1, angle) for angle in (0, 0.4, 0.8)):
                self._limits.add(side.real * p + side.imag * q <= RATING_LEEWAY * rating * on)

    def _add_voltages(self, t: int, level: int, flows: dict[int, dict[int, tuple[Term, Term]]], lateral: Array) -> None:
        """A route that is not fed carries nothing, so its voltage is its parent's, and its own limit is lifted."""
        problem, fed, (u_low, u_high) = self.problem, self.demand.switching.fed[t], self._u_limits(level, lateral)
        u: list[dict[int, Term]] = []
        reach: list[dict[int, Term]] = [{} for _ in self.routes.spots]
        self._voltages[t, level] = u, reach
        for s, spot in enumerate(self.routes.spots):
            if spot.parent < 0:
                u.append(dict.fromkeys(range(3), float(problem.nodes.v_set_pu[spot.node]) ** 2))
                continue
            passing, coupled, gain = self._passing(spot), self._coupled(spot.edges, spot.node), self._gain(spot)
            u.append({k: self._levels.new(0, u_high) for k in flows[s]})
            for k, own in u[s].items():
                sent = sum(float(passing[i, k]) * above for i, above in u[spot.parent].items() if passing[i, k])
                drop = sum(
                    float(coupled[k, j].real) * p - float(coupled[k, j].imag) * q for j, (p, q) in flows[s].items()
                )
                reach[s][k] = gain * sent - 2 * drop
                self._drops.add(own <= reach[s][k])
                if u_low[spot.node, k]:
                    self._limits.add(own >= float(u_low[spot.node, k]) * fed[spot.route])

    def _u_limits(self, level: int, lateral: Array) -> tuple[Array, float]:
        """By key node and phase, the least squared voltage that its customers need; and the most anywhere."""
        problem, points, envelope = self.problem, self.problem.network.points, self.problem.envelope(level)
        assert points
        v_low = np.full(len(problem.network.buses), np.inf)
        np.minimum.at(v_low, points.bus, envelope.v_low_pu)
        v_low = v_low[problem.nodes.bus] * (problem.nodes.load_pu != 0)
        needed = np.where(v_low > 0, (v_low - VOLTAGE_LEEWAY_PU) ** 2 + lateral, 0)
        u_low = np.zeros((len(needed), 3))
        np.maximum.at(u_low, self.skeleton.nearest, needed[:, None] * (self._shares[0] > 0))
        return u_low, (problem.scenario.limits.v_max_pu + VOLTAGE_LEEWAY_PU) ** 2

    def _gain(self, spot: Spot) -> float:
        """A regulator that is fed from the front may boost. One that is fed from behind is taken to be at neutral."""
        edges, edge = self.problem.edges, spot.edges[0]
        is_forward = edges.b[edge] == spot.node
        if edges.kind[edge] == LINE and edges.index[edge] in self.problem.network.arrays.controls["line"]:
            return MOST_BOOST if is_forward else 1.0
        return float(edges.ratio[edge]) ** (-2 if is_forward else 2)

    def _passing(self, spot: Spot) -> Array:
        passing, near = np.eye(3), self.routes.spots[spot.parent].node
        for edge in spot.edges:
            passing, near = passing @ _passing(self._carries(edge, near)), self._other_end(edge, near)
        return passing

    def _carries(self, edge: int, near: int) -> int:
        edges = self.problem.edges
        return (
            int(self.paths.carries[int(edges.b[edge] == near), edges.index[edge]]) if edges.kind[edge] == LINE else -1
        )

    def _other_end(self, edge: int, node: int) -> int:
        return int(self.problem.edges.a[edge] + self.problem.edges.b[edge] - node)

    def _live_phases(self, spot: Spot) -> list[int]:
        nodes, phases = self._phases_by_route[spot.route]
        return [k for k in range(3) if phases[np.searchsorted(nodes, spot.node)] >> k & 1]

    def _spread_phases(self) -> list[tuple[Array, Array]]:
        """By route: the nodes of its block, and the phases that it brings to each."""
        from backfeed.grid.compiled.walks import spread_phases

        problem, routes, scope, found = self.problem, self.routes, self.routes.scope, []
        queue = np.empty(4 * len(problem.nodes), np.int64)
        for route in routes.routes:
            closed, phases, above = scope.fixed.copy(), np.zeros(len(problem.nodes), np.uint8), route
            while above.parent >= 0:
                closed[above.edge], above = True, routes.routes[above.parent]
            phases[route.root] = self.paths.own[problem.nodes.bus[route.root]] | LIVE
            spread_phases(problem.graph, problem.layout.arc_carries, closed, phases, queue)
            nodes = np.flatnonzero(scope.block == route.block)
            found.append((nodes, phases[nodes]))
        return found

    def _forbid_lost_phases(self) -> None:
        """A load gets all its phases or none, and one that has supply keeps it."""
        problem, rows = self.problem, Rows(self.model, "lost_phases")
        for fed, (nodes, phases) in zip(self.demand.switching.fed[-1], self._phases_by_route, strict=True):
            needs = problem.nodes.needs[nodes] & ALL_PHASES
            is_short = phases & needs != needs
            if (is_short & ((phases & needs != 0) | problem.was_served[nodes])).any():
                rows.add(fed <= 0)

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
            own = _passing(self._carries(edge, parent))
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


@cache
def _passing(carries: int) -> Array:
    """T[i, k]: the share of the far phase k that the near phase i carries. -1 stands for an edge that is no line."""
    if carries < 0:
        return np.eye(3)
    passing = np.zeros((3, 3))
    for k in range(3):
        enough = (sent for sent in range(1, ALL_PHASES + 1) if carries >> 3 * sent >> k & 1)
        if least := min(enough, key=int.bit_count, default=0):
            passing[:, k] = (least >> np.arange(3) & 1) / least.bit_count()
    return passing
