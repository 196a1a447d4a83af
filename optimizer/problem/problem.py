"""One restoration problem. The search, the model and the bounds all read this, and none reads another."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.generation import GeneratorState
from backfeed.grid.network import Network
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.area import affected_buses, firm_sources
from backfeed.optimizer.problem.layout import FORMER, LINE, SOURCE, Layout
from backfeed.optimizer.problem.objective import Objective
from backfeed.optimizer.problem.repairs import awaited_ticks, back_in_use_tick, feeder_hold_ticks
from backfeed.optimizer.problem.switches import Switches
from backfeed.optimizer.problem.window import Hold, Window
from backfeed.scenarios.model.conditions import Conditions

COLD_LOAD_STEPS = 6
DEAR_FROM_BUSES = 1000  # with phases, a flow then takes milliseconds


def has_dear_flows(network: Network) -> bool:
    return bool(network.phasing) and len(network.buses) >= DEAR_FROM_BUSES


class AreaLimits(NamedTuple):
    """Voltages are by node, and currents by edge. With phases, only the envelope has the voltages."""

    v_low_pu: Array
    v_high_pu: Array
    current_pu: Array
    envelope: Envelope


class Problem:
    def __init__(
        self,
        conditions: Conditions,
        snapshot: Snapshot,
        may_shed: bool = False,
        hold: Hold = "own_repair",
        is_wide: bool = False,
    ) -> None:
        """Supplied load may be dropped only with `may_shed`. A wide area has all that any chain of ties leads to."""
        self.conditions, self.snapshot, self.may_shed = conditions, snapshot, may_shed
        self.scenario, self.network = conditions.scenario, conditions.scenario.network
        self.settings, self.has_dear_flows = self.scenario.planner, has_dear_flows(self.network)
        self.checks_faults = self.network.devices.need_fault_currents(self.scenario.generators)
        self._derated_kva = {derating.source: derating.max_kva for derating in snapshot.deratings}
        self._limits: dict[Envelope, AreaLimits] = {}

        topology = Topology(self.network, snapshot.switching)
        is_firm = firm_sources(topology, self._derated_kva, self.checks_faults)
        buses = affected_buses(topology, is_firm, self._derated_kva, self.settings.make_room, is_wide)
        self.generators = [
            generator
            for generator in sorted(self.scenario.generators, key=lambda own: own.is_simple)  # as the dispatch needs
            if buses[self.network.bus_index[generator.bus]] and self.state_of(generator).fuel_kwh > 0
        ]
        layout = self.layout = Layout(conditions, topology, buses, is_firm, self.generators, may_shed)
        self.nodes, self.edges, self.graph = layout.nodes, layout.edges, layout.graph
        self.generator_nodes = [int(layout.node_of_bus[self.network.bus_index[g.bus]]) for g in self.generators]
        self.start = layout.feeding(self.edges.was_closed)
        self.was_served = layout.served(self.edges.was_closed) if self.network.phasing else self.start.live

        faulted = faulted_blocks(self.network, snapshot.switching, (fault.site for fault in snapshot.faults))
        self.is_forbidden = faulted[self.nodes.bus] & ~self.nodes.is_root  # by node: it must stay dark
        self.switches = Switches(conditions, snapshot, layout, self.is_forbidden)
        back_ticks = [back_in_use_tick(fault, layout, self.switches) for fault in snapshot.faults]
        derated_ticks = [derating.repaired_tick for derating in snapshot.deratings]
        self.window = Window(conditions, snapshot, back_ticks + derated_ticks, hold)
        self.objective = Objective(layout, self.window, awaited_ticks(layout, snapshot.faults, back_ticks, is_firm))
        repair_ticks = [fault.repaired_tick for fault in snapshot.faults]
        self.awaited_ticks = awaited_ticks(layout, snapshot.faults, repair_ticks, is_firm)  # by node; 0 for no repair
        self.node_hold_ticks, self.feeder_hold_ticks = self._hold_ticks()
        self.max_steps = self.settings.max_steps or self._usual_steps()

    @property
    def model_name(self) -> str:
        """The three-phase model has only its linear form."""
        return "milp" if self.network.phasing else self.settings.model

    def state_of(self, generator: Generator) -> GeneratorState:
        return self.snapshot.generators[generator.name]

    def operation(self, edge: int, closes: bool) -> Operation:
        return self.scenario.operation("close" if closes else "open", *self.layout.element(edge))

    def edge_of(self, operation: Operation) -> int | None:
        return self.layout.edge_of(operation.element, operation.id)

    def edge_of_former(self, generator: int) -> int:
        """By which that generator forms an island, or -1."""
        return int(np.flatnonzero((self.edges.kind == FORMER) & (self.edges.index == generator)).max(initial=-1))

    def load_parts_pu(self, level: int) -> tuple[Array, Array, Array]:
        """By node: the part of its load that is steady, the part that goes with V, and the part that goes with V^2."""
        nodes, factors = self.nodes, self.conditions.factors[level]
        whole, current_part, impedance_part = (
            part.real * factors[nodes.profile] + 1j * part.imag * factors[nodes.profile_q]
            for part in (nodes.load_pu, nodes.load_i_pu, nodes.load_z_pu)
        )
        return whole - current_part - impedance_part, current_part, impedance_part

    @cached_property
    def edge_under_way(self) -> int | None:
        """Of the operation that has begun already, and so ends at its old time."""
        return self.edge_of(self.snapshot.pending[0].operation) if self.snapshot.under_way else None

    def envelope(self, level: int) -> Envelope:
        return self.conditions.envelope(level, self.snapshot.after_repair).derated(self.network, self._derated_kva)

    def limits(self, level: int) -> AreaLimits:
        """The envelope on the area's graph. Levels with the same limits give the same object."""
        key = self.conditions.envelope(level)
        if key not in self._limits:
            self._limits[key] = self._on_graph(self.envelope(level))
        return self._limits[key]

    @cached_property
    def limit_rows(self) -> tuple[list[AreaLimits], Array]:
        """The distinct limits of the window, and the number of those that hold in each interval."""
        levels, level_at = np.unique(self.window.levels, return_inverse=True)
        by_level = [self.limits(level) for level in levels.tolist()]
        distinct = {id(limits): limits for limits in by_level}
        row_of = {key: row for row, key in enumerate(distinct)}
        return list(distinct.values()), np.array([row_of[id(limits)] for limits in by_level])[level_at]

    def fuel_limit_kwh(self, generator: Generator) -> float:
        """Infinite where the fuel outlasts the window even at full output."""
        fuel_kwh, hours = self.state_of(generator).fuel_kwh, self.window.hours_until(self.window.end_tick).max()
        return math.inf if fuel_kwh > generator.p_max_kw * hours else fuel_kwh

    def _hold_ticks(self) -> tuple[Array, Array]:
        """By node, and by root as things stand. A feeder holds until all that it has taken on can go home."""
        faults, last_tick, own = self.snapshot.faults, self.window.hold_tick, self.awaited_ticks
        if self.snapshot.deratings or len({fault.repaired_tick for fault in faults}) < 2:
            return np.full(len(own), last_tick), np.full(self.layout.root_count, last_tick)
        by_node = np.where(own > 0, np.minimum(own, last_tick), last_tick)
        return by_node, feeder_hold_ticks(self.layout, self.start, by_node, own > 0)

    def _on_graph(self, envelope: Envelope) -> AreaLimits:
        edges, bus, current_pu = self.edges, self.nodes.bus, np.full(len(self.edges), np.inf)
        lines, sources = edges.kind == LINE, edges.kind == SOURCE
        current_pu[lines] = envelope.most_current_pu[edges.index[lines]]
        current_pu[sources] = (envelope.supply_kva / BASE_KVA / self.network.arrays.source_v_pu)[edges.index[sources]]
        for edge in np.flatnonzero(edges.kind == FORMER):
            rating_kva = self.generators[edges.index[edge]].rating_kva
            current_pu[edge] = rating_kva / BASE_KVA / self.nodes.v_set_pu[edges.a[edge]]
        if self.network.phasing:
            return AreaLimits(np.zeros(len(bus)), np.full(len(bus), np.inf), current_pu, envelope)
        return AreaLimits(envelope.v_low_pu[bus], envelope.v_high_pu[bus], current_pu, envelope)

    def _usual_steps(self) -> int:
        """One to begin with, or several where load is cold, and one more for each generator worth waiting for."""
        awaited = sum(
            g.is_dispatchable and (self.state_of(g).ready_tick > self.snapshot.tick or bool(g.ramp_kw_per_min))
            for g in self.generators
        )
        return (COLD_LOAD_STEPS if self.scenario.cold_load else 1) + awaited
