"""An area as a graph in which every switch is an edge.

A *root* is a point of fixed voltage. Each feeder of a firm source has a root of its own. A rated or open
source hangs from a root by its incomer. Coupled sources share one, and their incomers' ratios and shifts make up
the difference. A grid-forming generator is a root too, behind an edge that is normally open.
A load with a breaker hangs from its bus by an edge. So does the control of a bank of regulators, as a load of nothing:
with that edge open, the bank is held at neutral.

Nodes are numbered roots first, then buses, then such loads and controls. Edges go in the order of ELEMENTS.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.elements import Generator
from backfeed.grid.graph import Graph
from backfeed.grid.loads import voltage_dependent_parts
from backfeed.grid.phases.nodes import LIVE
from backfeed.grid.phases.parts import Phasing
from backfeed.grid.phases.paths import UNCHANGED, live_phases
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import Switched
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.conditions import Conditions

ELEMENTS: tuple[Switched, ...] = ("line", "source", "load", "generator", "regulator")
LINE, SOURCE, LOAD, FORMER, HOLD = range(5)


@dataclass(frozen=True, kw_only=True, eq=False)
class Nodes:
    """Each field is an array by node. Powers are complex, and those at 1 pu."""

    bus: Array
    block: Array  # the nodes of one load block are live or dark together
    is_root: Array
    is_load: Array  # no bus, but a load behind its breaker, or a control
    needs: Array  # the phases without which it is not served, as in `grid.phases.paths`
    v_set_pu: Array  # of a root
    angle: Array  # likewise
    profile: Array
    profile_q: Array
    load_pu: Array  # the next two are the parts of it that go with V and with V^2
    load_i_pu: Array
    load_z_pu: Array
    generation_pu: Array  # fixed
    shunt_pu: Array

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, kw_only=True, eq=False)
class Edges:
    """Each field is an array by edge. An edge leads from node a, through an ideal transformer and z, to node b."""

    a: Array
    b: Array
    kind: Array
    index: Array  # of its line, bus or control in the network, or of its generator in the area
    z_pu: Array
    ratio: Array
    shift: Array
    from_weight: Array  # see `grid.arrays`
    was_closed: Array
    normally_closed: Array

    def __len__(self) -> int:
        return len(self.a)

    @cached_property
    def is_leaf(self) -> Array:
        """It leads only to a load or a control, and so is no part of any path."""
        return (self.kind == LOAD) | (self.kind == HOLD)

    def touching(self, nodes: Array) -> Array:
        """A mask of the edges with an end in a mask of nodes."""
        return nodes[self.a] | nodes[self.b]

    def within(self, nodes: Array) -> Array:
        return nodes[self.a] & nodes[self.b]

    def leaving(self, nodes: Array) -> Array:
        return nodes[self.a] != nodes[self.b]


class Feeding(NamedTuple):
    """How each node is fed. All three are -1 if it is dark."""

    root: Array
    parent: Array
    edge: Array  # that leads to its parent

    @property
    def live(self) -> Array:
        return self.root >= 0


class Layout:
    def __init__(
        self,
        conditions: Conditions,
        topology: Topology,
        buses: Array,
        is_firm: Array,
        generators: Sequence[Generator],
        may_shed: bool,
    ) -> None:
        """`buses` is the area's mask. With `may_shed`, the breakers of supplied loads are edges too."""
        self.network, self.topology, self.generators = topology.network, topology, generators
        self.is_firm = is_firm
        arrays = self.network.arrays
        ends, is_in_reach = (arrays.from_bus, arrays.to_bus), buses | is_firm
        is_inside, touches = is_in_reach[ends[0]] & is_in_reach[ends[1]], buses[ends[0]] | buses[ends[1]]
        self.outside_ties = np.flatnonzero(touches & ~is_inside & arrays.switchable)
        self._buses = np.flatnonzero(buses)
        self._lines = np.flatnonzero(is_inside & (touches | (topology.closed == arrays.normally_open)))
        self._sources = np.flatnonzero(buses & arrays.is_source)
        self._loads = self._loads_with_breakers(buses, ~topology.live | may_shed)
        self._formers = np.flatnonzero([generator.grid_forming for generator in generators])

        self._banks, self._bank_buses = self._banks_among(buses)

        self._by_kind = self._lines, self._sources, self._loads, self._formers, self._banks
        kind = np.repeat(range(len(ELEMENTS)), list(map(len, self._by_kind)))
        former_buses = np.array(
            [self.network.bus_index[generators[g].bus] for g in self._formers.tolist()], dtype=np.int64
        )
        end_bus = np.stack(
            [
                np.concatenate([end[self._lines], self._sources, self._loads, former_buses, self._bank_buses])
                for end in ends
            ]
        )
        at_root, is_leaf = is_firm[end_bus], (kind == LOAD) | (kind == HOLD)
        at_root[0, (kind == SOURCE) | (kind == FORMER)], at_root[1, is_leaf] = True, False
        incomers = np.flatnonzero(kind == SOURCE)
        _, first, group = np.unique(arrays.normal_part[self._sources], return_index=True, return_inverse=True)
        leaders = incomers[first[group]]
        at_root[0, incomers[leaders != incomers]] = False
        self.root_count = int(at_root.sum())
        self.node_of_bus = np.full(len(buses), -1)
        self.node_of_bus[self._buses] = self.root_count + np.arange(len(self._buses))
        self.nodes = self._make_nodes(end_bus[at_root], conditions)
        end_node = self.node_of_bus[end_bus]
        end_node[at_root], end_node[1, is_leaf] = np.arange(self.root_count), np.flatnonzero(self.nodes.is_load)
        end_node[0, incomers] = end_node[0, leaders]
        self.edges = self._make_edges(end_node, kind)
        self.graph = Graph.of(len(self.nodes), self.edges.a, self.edges.b)

    @cached_property
    def ring_count(self) -> int:
        """Of the independent loops among the edges that are normally closed."""
        return self.graph.loop_count(self.edges.normally_closed) if self.network.arrays.has_rings else 0

    @cached_property
    def transforms(self) -> Array:
        """A mask of the edges that change the voltage, or that may."""
        edges, network = self.edges, self.network
        wound = [network.line_index[own.line] for own in network.phasing.windings] if network.phasing else []
        return (edges.ratio != 1) | ((edges.kind == LINE) & np.isin(edges.index, wound))

    def element(self, edge: int) -> tuple[Switched, str]:
        """The switch that an edge stands for, and its id."""
        kind, index = self.edges.kind[edge], self.edges.index[edge]
        if kind == FORMER:
            return "generator", self.generators[index].name
        if kind == HOLD:
            return "regulator", self.network.control_ids[index][1]
        return ELEMENTS[kind], (self.network.lines if kind == LINE else self.network.buses)[index].id

    def edge_of(self, element: Switched, element_id: str) -> int | None:
        """None if that switch is outside the area."""
        if element == "generator":
            index = next((g for g, generator in enumerate(self.generators) if generator.name == element_id), -1)
        elif element == "regulator":
            index = self.network.control_ids.index(("regulator", element_id))
        else:
            index = (self.network.line_index if element == "line" else self.network.bus_index)[element_id]
        kind = ELEMENTS.index(element)
        at = int(np.searchsorted(own := self._by_kind[kind], index))
        return sum(map(len, self._by_kind[:kind])) + at if at < len(own) and own[at] == index else None

    def feeding(self, closed: Array) -> Feeding:
        """With the edges in this mask closed."""
        forest, (root, parent, edge) = self.graph.walk(self.nodes.is_root, closed), np.full((3, len(self.nodes)), -1)
        roots = np.where(forest.parent < 0, np.arange(len(forest.parent)), forest.parent)
        while (roots >= self.root_count).any():
            roots = roots[roots]
        root[forest.node], edge[forest.node] = roots, forest.edge
        parent[forest.node] = np.where(forest.parent < 0, -1, forest.node[forest.parent])
        return Feeding(root, parent, edge)

    @cached_property
    def arc_carries(self) -> Array:
        """By arc, as in `grid.phases.paths`."""
        carries = np.full(len(self.graph.arc_edge), UNCHANGED)
        if paths := self.network.paths:
            of_line, at = self._arc_lines
            carries[of_line] = paths.carries[at]
        return carries

    @cached_property
    def _arc_lines(self) -> tuple[Array, tuple[Array, Array]]:
        """A mask of the arcs that are lines, and for each of those, its near end and its line."""
        edge = self.graph.arc_edge
        of_line = self.edges.kind[edge] == LINE
        return of_line, (
            (self.edges.a[edge] == self.graph.arc_far)[of_line].astype(int),
            self.edges.index[edge][of_line],
        )

    def served(self, closed: Array) -> Array:
        """By node, with the edges in this mask closed: it is live on all the phases that its load needs."""
        nodes, paths = self.nodes, self.network.paths
        assert paths
        phases = live_phases(self.graph, self.arc_carries, paths.own[nodes.bus], nodes.is_root, closed)
        return phases & nodes.needs == nodes.needs

    def arc_shunts_pu(self) -> tuple[Array, Array]:
        """By arc: what its line draws at the arc's near end when it is closed, and when it is open."""
        arrays, edge = self.network.arrays, self.graph.arc_edge
        when_closed, when_open = np.zeros((2, len(edge)), dtype=complex)
        of_line, at = self._arc_lines
        when_closed[of_line], when_open[of_line] = arrays.closed_shunt_kva[at], arrays.open_shunt_kva[at]
        return when_closed / BASE_KVA, when_open / BASE_KVA

    def steady_shunts_pu(self) -> Array:
        """By node, with each line as it is now: near enough for a model."""
        shunts_pu = self.nodes.shunt_pu.copy()
        of_lines = np.where(self.edges.was_closed[self.graph.arc_edge], *self.arc_shunts_pu())
        np.add.at(shunts_pu, self.graph.arc_near, of_lines)
        return shunts_pu

    def _loads_with_breakers(self, area: Array, among: Array) -> Array:
        """Those in a mask of buses, and any whose breaker is open now."""
        buses, is_open = self.network.buses, ~self.topology.switching.connected_loads(self.network)
        chosen = np.flatnonzero(area & (among | is_open) & self.network.arrays.has_load_breaker).tolist()
        return np.array([i for i in chosen if buses[i].has_load or is_open[i]], int)

    def _banks_among(self, buses: Array) -> tuple[Array, Array]:
        """The first control of each, and the bus that it regulates."""
        phasing, index = self.network.phasing or Phasing(), self.network.bus_index
        firsts = [
            (k, own) for k, own in enumerate(phasing.regulators) if phasing.banks[own.transformer][0] == own.transformer
        ]
        found = [(k, index[phasing.transformers[own.transformer][own.winding - 1].bus]) for k, own in firsts]
        banks, regulated = np.array([own for own in found if buses[own[1]]], dtype=np.int64).reshape(-1, 2).T
        return banks, regulated

    def _make_nodes(self, root_buses: Array, conditions: Conditions) -> Nodes:
        arrays, bus = self.network.arrays, np.concatenate([root_buses, self._buses, self._loads, self._bank_buses])
        number = np.arange(len(bus))
        is_root, is_load = number < self.root_count, number >= self.root_count + len(self._buses)
        is_bus = ~is_root & ~is_load
        has_load = (is_load & (number < len(bus) - len(self._banks))) | (is_bus & ~np.isin(bus, self._loads))
        load_pu = arrays.load_kva[bus] * has_load / BASE_KVA
        load_i_pu, load_z_pu = voltage_dependent_parts(load_pu, arrays.i_share[bus], arrays.z_share[bus])
        # A line that is left out stays open, but may still be attached at one end.
        left_out, shunt_kva = np.setdiff1d(arrays.graph.edges_at(self._buses), self._lines), arrays.shunt_kva.copy()
        np.add.at(shunt_kva, [arrays.from_bus[left_out], arrays.to_bus[left_out]], arrays.open_shunt_kva[:, left_out])
        blocks = blocks_of(self.network, self.topology.switching).of_bus
        return Nodes(
            bus=bus,
            block=np.where(is_bus, blocks[bus], len(shunt_kva) + number),
            is_root=is_root,
            is_load=is_load,
            needs=np.where(has_load, paths.needs[bus] if (paths := self.network.paths) else 0, 0) | LIVE,
            v_set_pu=arrays.source_v_pu[bus],
            angle=arrays.source_angle[bus],
            profile=conditions.bus_profile[bus],
            profile_q=conditions.bus_profile_q[bus],
            load_pu=load_pu,
            load_i_pu=load_i_pu,
            load_z_pu=load_z_pu,
            generation_pu=arrays.fixed_kva[bus] * is_bus / BASE_KVA,
            shunt_pu=shunt_kva[bus] * is_bus / BASE_KVA,
        )

    def _make_edges(self, end_node: Array, kind: Array) -> Edges:
        arrays, switching, lines = self.network.arrays, self.topology.switching, self._lines
        others = len(self._loads) + len(self._formers) + len(self._banks)
        roots = end_node[0, kind == SOURCE]
        source_ratio = self.nodes.v_set_pu[roots] / arrays.source_v_pu[self._sources]
        source_shift = self.nodes.angle[roots] - arrays.source_angle[self._sources]
        was_closed = (
            self.topology.closed[lines],
            switching.feeding_sources(self.network)[self._sources],
            switching.connected_loads(self.network)[self._loads],
            [not switching.is_open("generator", self.generators[g].name) for g in self._formers.tolist()],
            ~switching.held_controls(self.network)[self._banks],
        )
        return Edges(
            a=end_node[0],
            b=end_node[1],
            kind=kind,
            index=np.concatenate(self._by_kind),
            z_pu=np.concatenate([arrays.z_pu[lines], arrays.source_z_pu[self._sources], np.zeros(others)]),
            ratio=np.concatenate([arrays.ratio[lines], source_ratio, np.ones(others)]),
            shift=np.concatenate([arrays.shift[lines], source_shift, np.zeros(others)]),
            from_weight=np.concatenate([arrays.from_weight[lines], source_ratio, np.ones(others)]),
            was_closed=np.concatenate(was_closed).astype(bool),
            normally_closed=np.append(~arrays.normally_open[lines], kind[len(lines) :] != FORMER),
        )
