"""The part of the network that a plan can touch, as a graph in which every switch is an edge.

A *root* is a point of fixed voltage. Feeders that leave an unlimited source cannot affect each other,
so each gets a root of its own. A rated or open source hangs from one root by its incomer. A load with
a breaker hangs from its bus by an edge. A grid-forming generator is a root too, behind an edge that is
normally open.
"""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.arrays import Array, adjacency, share_of
from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator
from backfeed.grid.quantities import BASE_KVA
from backfeed.grid.state import Operation, Switched
from backfeed.grid.topology import Topology, faulted_zone, joined_buses
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.window import Window
from backfeed.optimizer.search.kernel.records import ARC_SHUNT, EDGE, FORMER, LINE, LOAD, NODE, PLACE, SOURCE
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import Roads

ELEMENTS: dict[int, Switched] = {LINE: "line", LOAD: "load", SOURCE: "source", FORMER: "generator"}
# A load of priority 0 is still picked up where that costs nothing.
LEAST_PRIORITY_SHARE = 1e-6
COLD_LOAD_STEPS = 6


class Area:
    """Nodes and edges are record arrays; roots come first among the nodes."""

    def __init__(self, conditions: Conditions, snapshot: Snapshot, may_shed: bool = False) -> None:
        self.conditions, self.snapshot, self.may_shed = conditions, snapshot, may_shed
        self.scenario, self.network = conditions.scenario, conditions.scenario.network
        self.topology = Topology(self.network, snapshot.switching)
        self.window = Window(conditions, snapshot)
        arrays = self.network.arrays
        self._derated = {derating.source: derating.max_kva for derating in snapshot.deratings}
        self._is_derated = np.isin(
            np.arange(len(self.network.buses)), [self.network.bus_index[s] for s in self._derated]
        )
        self._firm = (
            snapshot.switching.feeding_sources(self.network) & np.isinf(arrays.source_max_kva) & ~self._is_derated
        )
        self._connected = snapshot.switching.connected_loads(self.network)
        self.buses = self._select_buses()
        self.generators: list[Generator] = [
            generator
            for generator in self.scenario.generators
            if self.buses[self.network.bus_index[generator.bus]] and snapshot.generators[generator.name].fuel_kwh > 0
        ]
        self._lay_out()
        self._mark_faults()
        if snapshot.crews:
            self._hand_to_crews()
        self.first_arc, self.arc_edge, self.arc_node = adjacency(len(self.nodes), self.edges["a"], self.edges["b"])
        self.start = self._place_nodes()
        self.generator_nodes = [int(self.node_of_bus[self.network.bus_index[g.bus]]) for g in self.generators]
        stages = COLD_LOAD_STEPS if self.scenario.cold_load else 1
        self.max_steps = self.scenario.planner.max_steps or stages + sum(
            g.is_dispatchable and (snapshot.generators[g.name].ready_tick > snapshot.tick or bool(g.ramp_kw_per_min))
            for g in self.generators
        )

    @property
    def is_beyond_the_model(self) -> bool:
        """It holds something that only the search knows of."""
        special = any(g.grid_forming or g.ramp_kw_per_min or g.p_min_kw for g in self.generators)
        return special or bool(self.snapshot.crews or self.scenario.cold_load)

    def operation(self, edge: int, closes: bool) -> Operation:
        kind, index = self.edges["kind"][edge], self.edges["index"][edge]
        return self.scenario.operation("close" if closes else "open", ELEMENTS[kind], self._id_of(kind, index))

    def edge_of(self, operation: Operation) -> int | None:
        kind = next(kind for kind, element in ELEMENTS.items() if element == operation.element)
        if kind == FORMER:
            index = next((g for g, generator in enumerate(self.generators) if generator.name == operation.id), -1)
        else:
            index = (self.network.line_index if kind == LINE else self.network.bus_index)[operation.id]
        found = np.flatnonzero((self.edges["kind"] == kind) & (self.edges["index"] == index))
        return int(found[0]) if len(found) else None

    def neighbours(self, node: int) -> list[tuple[int, int]]:
        """Pairs of edge and far node."""
        arcs = slice(self.first_arc[node], self.first_arc[node + 1])
        return list(zip(self.arc_edge[arcs].tolist(), self.arc_node[arcs].tolist(), strict=True))

    def arc_shunts(self) -> Array:
        arrays, edges = self.network.arrays, self.edges[self.arc_edge]
        shunts = np.zeros(0 if arrays.is_plain else len(edges), dtype=ARC_SHUNT)
        if len(shunts):
            of_line = edges["kind"] == LINE
            at = (edges["a"] == self.arc_node)[of_line].astype(int), edges["index"][of_line]
            shunts["closed"][of_line] = arrays.closed_shunt_kva[at] / BASE_KVA
            shunts["open"][of_line] = arrays.open_shunt_kva[at] / BASE_KVA
        return shunts

    def steady_shunts(self) -> Array:
        """By node, at 1 pu, with each line as it is now: near enough for a model."""
        shunts, near = self.nodes["shunt"].copy(), np.repeat(np.arange(len(self.nodes)), np.diff(self.first_arc))
        if len(arcs := self.arc_shunts()):
            np.add.at(shunts, near, np.where(self.edges["was_closed"][self.arc_edge], arcs["closed"], arcs["open"]))
        return shunts

    def limits(self, level: int) -> tuple[Array, Array, Array]:
        """Lowest and highest voltage by node, and highest current by edge."""
        envelope, edges, arrays = (
            self.conditions.envelope(level).derated(self.network, self._derated),
            self.edges,
            self.network.arrays,
        )
        i_max = np.full(len(edges), np.inf)
        lines, sources = edges["kind"] == LINE, edges["kind"] == SOURCE
        i_max[lines] = envelope.current_pu[edges["index"][lines]]
        i_max[sources] = (envelope.supply_kva / BASE_KVA / arrays.source_v_pu)[edges["index"][sources]]
        for edge in np.flatnonzero(edges["kind"] == FORMER):
            i_max[edge] = (
                self.generators[edges["index"][edge]].rating_kva / BASE_KVA / self.nodes["v_set"][edges["a"][edge]]
            )
        return envelope.v_low_pu[self.nodes["bus"]], envelope.v_high_pu[self.nodes["bus"]], i_max

    def unserved_kwh(self, tick: int, among: list[int] | None = None) -> Array:
        """By node: the weighted energy lost if it is dark from now until `tick`."""
        nodes, hours = self.nodes if among is None else self.nodes[among], self.window.hours_until(tick)
        return nodes["weight"] * np.minimum(hours[nodes["profile"]], nodes["hours"])

    def _id_of(self, kind: int, index: int) -> str:
        if kind == FORMER:
            return self.generators[index].name
        return (self.network.lines if kind == LINE else self.network.buses)[index].id

    def _select_buses(self) -> Array:
        """All that is dark or switched abnormally, the feeders beside it and, to make room, those beside them."""
        arrays, topology = self.network.arrays, self.topology
        ends = np.stack([arrays.from_bus, arrays.to_bus])
        within_feeder = topology.closed & ~self._firm[ends].any(axis=0)
        chosen = ~topology.live | ~self._connected | self._is_derated
        chosen[[self.network.bus_index[bus] for _, bus in topology.switching.formers]] = True
        chosen[ends[:, (topology.closed == arrays.normally_open) | ~topology.live[ends].all(axis=0)]] = True
        chosen = joined_buses(self.network, np.flatnonzero(chosen & ~self._firm), within_feeder)
        if self.scenario.planner.make_room or self._derated:
            beside = ends[:, chosen[ends].any(axis=0) & arrays.switchable].ravel()
            chosen |= joined_buses(self.network, beside[~self._firm[beside]], within_feeder)
        return chosen

    def _lay_out(self) -> None:
        network, arrays, topology = self.network, self.network.arrays, self.topology
        ends = np.stack([arrays.from_bus, arrays.to_bus])
        inside = (self.buses | self._firm)[ends].all(axis=0)
        lines = np.flatnonzero(inside & (self.buses[ends].any(axis=0) | (topology.closed == arrays.normally_open)))
        self.outside_ties = np.flatnonzero(self.buses[ends].any(axis=0) & ~inside & arrays.switchable)
        buses = np.flatnonzero(self.buses)
        sources = buses[arrays.is_source[buses]]
        switched = (self.buses & (~topology.live | self.may_shed)) | ~self._connected
        loads = np.array([i for i in np.flatnonzero(switched).tolist() if self._has_breaker(i)], dtype=np.int64)

        formers = np.flatnonzero([generator.grid_forming for generator in self.generators])
        former_buses = np.array([network.bus_index[self.generators[g].bus] for g in formers], dtype=np.int64)
        end_bus = np.stack([np.concatenate([end[lines], sources, loads, former_buses]) for end in ends])
        kind = np.repeat([LINE, SOURCE, LOAD, FORMER], [len(lines), len(sources), len(loads), len(formers)])
        at_root = self._firm[end_bus]
        at_root[0, (kind == SOURCE) | (kind == FORMER)], at_root[1, kind == LOAD] = True, False
        self.root_count = int(at_root.sum())
        self.node_of_bus = np.full(len(network.buses), -1)
        self.node_of_bus[buses] = self.root_count + np.arange(len(buses))
        load_nodes = self.root_count + len(buses) + np.arange(len(loads))
        end_node = self.node_of_bus[end_bus]
        end_node[at_root], end_node[1, kind == LOAD] = np.arange(self.root_count), load_nodes

        nodes = self.nodes = np.zeros(self.root_count + len(buses) + len(loads), dtype=NODE)
        nodes["bus"] = np.concatenate([end_bus[at_root], buses, loads])
        nodes["is_load"][load_nodes] = True
        nodes["v_set"] = arrays.source_v_pu[nodes["bus"]]
        nodes["profile"] = self.conditions.bus_profile[nodes["bus"]]
        carries = (np.arange(len(nodes)) >= self.root_count) & (nodes["is_load"] | ~np.isin(nodes["bus"], loads))
        load_kva = arrays.load_kva[nodes["bus"]] * carries
        least = LEAST_PRIORITY_SHARE * arrays.priority[arrays.priority > 0].min(initial=1)
        nodes["load"] = load_kva / BASE_KVA
        nodes["load_i"] = share_of(nodes["load"], arrays.i_share[nodes["bus"]])
        nodes["load_z"] = share_of(nodes["load"], arrays.z_share[nodes["bus"]])
        nodes["fixed"][self.node_of_bus[buses]] = arrays.fixed_kva[buses] / BASE_KVA
        left_out = np.ones(len(network.lines), dtype=bool)
        left_out[lines] = False
        shunt_kva = arrays.shunt_kva.copy()
        np.add.at(shunt_kva, ends, arrays.open_shunt_kva * left_out)
        nodes["shunt"][self.node_of_bus[buses]] = shunt_kva[buses] / BASE_KVA
        nodes["weight"] = np.maximum(load_kva.real, 0) * np.maximum(arrays.priority[nodes["bus"]], least)

        edges = self.edges = np.zeros(len(kind), dtype=EDGE)
        edges["a"], edges["b"], edges["kind"] = end_node[0], end_node[1], kind
        edges["index"] = np.concatenate([lines, sources, loads, formers])
        edges["z"][: len(lines)] = arrays.z_pu[lines]
        edges["ratio"] = np.concatenate([arrays.ratio[lines], np.ones(len(kind) - len(lines))])
        feeding = self.snapshot.switching.feeding_sources(network)
        forming = [not topology.switching.is_open("generator", self.generators[g].name) for g in formers]
        edges["was_closed"] = np.concatenate(
            [topology.closed[lines], feeding[sources], self._connected[loads], forming]
        )
        edges["normally_closed"] = kind != FORMER
        edges["normally_closed"][: len(lines)] = ~arrays.normally_open[lines]
        edges["ticks"] = [
            self._duration(ELEMENTS[k], self._id_of(k, index))
            for k, index in zip(kind.tolist(), edges["index"].tolist(), strict=True)
        ]

    def _has_breaker(self, bus: int) -> bool:
        record = self.network.buses[bus]
        return record.load_breaker != "none" and (record.has_load or not self._connected[bus])

    def _duration(self, element: str, element_id: str) -> int:
        duration_min = self.scenario.operation_min(element, element_id)
        return -1 if duration_min is None else ticks(duration_min)

    def _mark_faults(self) -> None:
        """What must stay dead, what may not be touched yet, and for how long each load's loss counts."""
        network, nodes, edges, window = self.network, self.nodes, self.edges, self.window
        arrays, switching = network.arrays, self.snapshot.switching
        normal_feeder = ~arrays.normally_open & ~(self._firm[arrays.from_bus] | self._firm[arrays.to_bus])
        dead_lines = self.topology.closed & ~self.topology.live[arrays.from_bus]
        not_root = np.arange(len(nodes)) >= self.root_count
        back_tick = np.zeros(len(nodes), dtype=np.int64)
        for fault in self.snapshot.faults:
            nodes["forbidden"] |= faulted_zone(network, switching, fault.element, fault.id)[nodes["bus"]] & not_root
            if fault.element == "line":
                index = network.line_index[fault.id]
                own, near = (
                    (edges["kind"] == LINE) & (edges["index"] == index),
                    [arrays.from_bus[index], arrays.to_bus[index]],
                )
            else:
                index = network.bus_index[fault.id]
                own, near = (edges["kind"] == SOURCE) & (edges["index"] == index), [index]
            edges["faulted"] |= own
            dark = [bus for bus in (*near, *fault.suspects) if not self.topology.live[bus]]
            darkened = joined_buses(network, dark, dead_lines)
            touches = darkened[nodes["bus"][edges["a"]]] | darkened[nodes["bus"][edges["b"]]]
            edges["locked_until"][touches] = np.maximum(edges["locked_until"][touches], fault.located_tick)
            affected = (darkened | joined_buses(network, near, normal_feeder))[nodes["bus"]]
            back_tick[affected] = np.maximum(back_tick[affected], fault.repaired_tick)
        back_tick = np.where(back_tick == 0, window.repaired_tick, np.minimum(back_tick, window.repaired_tick))
        for tick in np.unique(back_tick).tolist():
            nodes["hours"][back_tick == tick] = window.hours_until(tick)[nodes["profile"][back_tick == tick]]
        self.back_tick = back_tick
        blocked = nodes["forbidden"][edges["a"]] | nodes["forbidden"][edges["b"]]
        edges["closable"] = (edges["ticks"] >= 0) & ~edges["faulted"] & ~blocked

    def _hand_to_crews(self) -> None:
        """Travel is reckoned for the crew that could be there soonest, wherever the plan may have sent it before."""
        scenario, crews = self.scenario, self.snapshot.crews
        roads = Roads(self.network, scenario.crew_work, scenario.trips)
        ready = {crew.switch: max(crew.free_tick, 1) for crew in crews}
        first_free = min(crew.free_tick for crew in crews)
        for k, edge in enumerate(self.edges):
            operation = self.operation(k, closes=not edge["was_closed"])
            if edge["ticks"] >= 0 and scenario.needs_crew(operation.element, operation.id):
                site = scenario.site_of(operation.element, operation.id)
                arrives = min(crew.free_tick + ticks(roads.travel_min(crew.bus, site)) for crew in crews)
                edge["crew_ticks"] = max(edge["ticks"] + arrives - first_free, 1)
                edge["ticks"], edge["crew_ready"] = 0, ready.get(operation, 0)

    def _place_nodes(self) -> Array:
        root, parent, up = ([-1] * len(self.nodes) for _ in range(3))
        root[: self.root_count] = queue = list(range(self.root_count))
        closed = self.edges["was_closed"].tolist()
        for node in queue:
            for edge, far in self.neighbours(node):
                if closed[edge] and root[far] < 0:
                    root[far], parent[far], up[far] = root[node], node, edge
                    queue.append(far)
        place = np.zeros(len(self.nodes), dtype=PLACE)
        place["root"], place["parent"], place["up"], place["gene"] = root, parent, up, -1
        return place

    def fuel_limit_kwh(self, generator: Generator) -> float:
        """Infinite where the fuel outlasts the window even at full output."""
        fuel_kwh = self.snapshot.generators[generator.name].fuel_kwh
        return (
            math.inf
            if fuel_kwh > generator.p_max_kw * self.window.hours_until(self.window.end_tick).max()
            else fuel_kwh
        )
