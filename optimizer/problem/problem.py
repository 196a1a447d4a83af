"""One restoration problem. The search, the model and the bounds all read this, and none reads another."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.checks.emergency import OverloadLog
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.elements import Generator
from backfeed.grid.generation import GeneratorState
from backfeed.grid.network import Network
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.area import affected_buses, firm_sources
from backfeed.optimizer.problem.damage import Damage
from backfeed.optimizer.problem.layout import FORMER, LINE, SOURCE, Layout
from backfeed.optimizer.problem.objective import Objective
from backfeed.optimizer.problem.staff import Staff
from backfeed.optimizer.problem.switches import Switches
from backfeed.optimizer.problem.window import Hold, Window
from backfeed.scenarios.model.conditions import Conditions

COLD_LOAD_STEPS = 6
WAY_HOME_OPERATIONS = 4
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
    layout: Layout
    switches: Switches

    def __init__(
        self,
        conditions: Conditions,
        snapshot: Snapshot,
        may_shed: bool = False,
        hold: Hold = "own_repair",
        is_wide: bool = False,
        within: tuple[Problem, Array] | None = None,
    ) -> None:
        """Supplied load may be dropped only with `may_shed`. A wide area has all that any chain of ties leads to.

        `within` makes it a district of another problem: a mask of its buses. The snapshot then has only its faults.
        """
        self.conditions, self.snapshot, self.may_shed, self.hold = conditions, snapshot, may_shed, hold
        self.scenario, self.network = conditions.scenario, conditions.scenario.network
        self.settings, self.has_dear_flows = self.scenario.planner, has_dear_flows(self.network)
        self.checks_faults = self.network.devices.need_fault_currents(self.scenario.generators)
        derated = {derating.source for derating in snapshot.deratings}
        self._limits: dict[tuple[Envelope, int, bool], AreaLimits] = {}

        self.whole: Problem | None = within[0] if within else None
        if within:
            topology, is_firm, buses = within[0].layout.topology, within[0].layout.is_firm, within[1]
        else:
            topology = Topology(self.network, snapshot.switching)
            is_firm = firm_sources(topology, derated, self.checks_faults)
            worked = [bus for job in snapshot.work for bus in job.site.ends(self.network)]
            if worked:
                is_firm &= ~faulted_blocks(self.network, snapshot.switching, (job.site for job in snapshot.work))
            buses = affected_buses(topology, is_firm, derated, self.settings.make_room, is_wide, worked)
        self.generators = [
            generator
            for generator in sorted(self.scenario.generators, key=lambda own: own.is_simple)  # as the dispatch needs
            if buses[self.network.bus_index[generator.bus]] and self.state_of(generator).fuel_kwh > 0
        ]
        layout = self.layout = Layout(
            conditions,
            topology,
            buses,
            is_firm,
            self.generators,
            may_shed or bool(self.scenario.cold_load or snapshot.work),
        )
        self.nodes, self.edges, self.graph = layout.nodes, layout.edges, layout.graph
        self.generator_nodes = [int(layout.node_of_bus[self.network.bus_index[g.bus]]) for g in self.generators]
        self.start = layout.feeding(self.edges.was_closed)
        self.was_served = layout.served(self.edges.was_closed) if self.network.phasing else self.start.live

        damage = self.damage = Damage(self.scenario, snapshot, layout)
        self.is_forbidden = damage.node_row >= 0  # by node: it must stay dark
        self.switches = Switches(conditions, snapshot, layout, damage, self.whole.switches if self.whole else None)
        self.staff: Staff = self.whole.staff if self.whole else Staff.of(conditions, snapshot)
        back_ticks = [self._back_in_use_tick(number) for number in range(len(snapshot.faults))]
        derated_ticks = [derating.repaired_tick for derating in snapshot.deratings]
        self.window: Window = (
            self.whole.window if self.whole else Window(conditions, snapshot, back_ticks + derated_ticks, hold)
        )
        standby = zip(self.scenario.standby_sets, snapshot.standby_kwh, strict=False)
        self.objective = Objective(layout, self.window, damage.awaited_ticks(back_ticks), standby)
        # By node; 0 for no repair.
        self.awaited_ticks = damage.awaited_ticks([fault.repaired_tick for fault in snapshot.faults])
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
        return self.edge_of(self.snapshot.under_way.operation) if self.snapshot.under_way else None

    @cached_property
    def easings(self) -> list[tuple[int, ...]]:
        """Each later set of limits in turn, with the repairs that bring it on.

        Regulators rest elsewhere after the first repair of all. Then each derating ends.
        """
        snapshot = self.snapshot
        deratings = sorted(enumerate(snapshot.deratings, len(snapshot.faults)), key=lambda own: own[1].repaired_tick)
        has_bands = bool(self.network.phasing and self.network.control_ids) and not snapshot.after_repair
        return [tuple(range(len(snapshot.repair_ticks)))] * has_bands + [(number,) for number, _ in deratings]

    def envelope(self, level: int, easing_count: int = 0, in_emergency: bool = False) -> Envelope:
        snapshot, first = self.snapshot, len(self.snapshot.faults)
        to_come = {own[0] for own in self.easings[max(easing_count, len(self.easings) - len(snapshot.deratings)) :]}
        derated_kva = {own.source: own.max_kva for k, own in enumerate(snapshot.deratings, first) if k in to_come}
        envelope = self.conditions.envelope(level, snapshot.after_repair or easing_count > 0)
        envelope = self.conditions.emergency.widened(envelope) if in_emergency and self.has_emergency else envelope
        return envelope.derated(self.network, derated_kva)

    def limits(self, level: int, easing_count: int = 0, in_emergency: bool = False) -> AreaLimits:
        """The envelope on the area's graph. Levels with the same limits give the same object."""
        key = self.conditions.envelope(level), easing_count, in_emergency and self.has_emergency
        if key not in self._limits:
            self._limits[key] = self._on_graph(self.envelope(level, easing_count, in_emergency))
        return self._limits[key]

    @cached_property
    def limit_rows(self) -> tuple[list[AreaLimits], Array]:
        """The window's distinct limits, the same after each easing, and all those again with any emergency ratings.

        Also each interval's row among the first.
        """
        levels, level_at = np.unique(self.window.levels, return_inverse=True)
        by_level = [id(self.limits(level)) for level in levels.tolist()]
        distinct = dict(zip(by_level, levels.tolist(), strict=True))
        row_of = {key: row for row, key in enumerate(distinct)}
        cases = itertools.product(range(1 + self.has_emergency), range(len(self.easings) + 1), distinct.values())
        rows = [self.limits(level, count, bool(in_emergency)) for in_emergency, count, level in cases]
        return rows, np.array([row_of[key] for key in by_level])[level_at]

    @cached_property
    def emergency_ticks(self) -> Array:
        """By edge: for how long in a day it may be beyond its normal rating."""
        edges, ratings, found = self.edges, self.conditions.emergency, np.zeros(len(self.edges), dtype=np.int64)
        for kind, allowed_ticks in ((LINE, ratings.line_ticks), (SOURCE, ratings.source_ticks)) * ratings.exist:
            found[edges.kind == kind] = allowed_ticks[edges.index[edges.kind == kind]]
        return found

    @cached_property
    def has_emergency(self) -> bool:
        return bool(self.emergency_ticks.any())

    @cached_property
    def emergency_from_ticks(self) -> Array:
        """By edge: from about when its emergency rating would last until the load can go home."""
        log, window, ticks = (
            OverloadLog(self.conditions.emergency, self.snapshot.overloads),
            self.window,
            self.ticks_left,
        )
        left_ticks = self.emergency_ticks.copy()
        for (element, name), _ in self.snapshot.overloads:
            if (edge := self.layout.edge_of("line" if element == "line" else "source", name)) is not None:
                left_ticks[edge] = log.ticks_left((element, name), window.now_tick)
        home_tick = window.hold_tick + WAY_HOME_OPERATIONS * int(min(ticks[self.switches.exists], default=0))
        return np.where(left_ticks > 0, home_tick - left_ticks, NEVER)

    @cached_property
    def emergency_moments(self) -> list[int]:
        """Those of these ticks that are still to come."""
        moments = np.unique(self.emergency_from_ticks).tolist() if self.has_emergency else []
        return [tick for tick in moments if self.window.now_tick < tick < self.window.hold_tick]

    def ratings_pu(self, level: int, from_tick: int) -> Array:
        """By edge: the current that it may carry from then until the load can go home."""
        lasts = self.emergency_from_ticks <= from_tick
        return np.where(lasts, self.limits(level, in_emergency=True).current_pu, self.limits(level).current_pu)

    def lost_beyond_the_window_kwh(self, dark: Array) -> float:
        """By a mask of nodes that stay dark from the window's end until the run's."""
        conditions, end_tick = self.conditions, self.window.end_tick
        if end_tick >= conditions.horizon_ticks or not self.objective.weight_kw[dark].any():
            return 0.0
        edges = np.arange(len(conditions.level_of) + 1) * conditions.interval_ticks
        hours = np.diff(edges.clip(end_tick, conditions.horizon_ticks)) / TICKS_PER_HOUR
        by_profile = np.bincount(conditions.level_of, hours, len(conditions.factors)) @ conditions.factors
        return float(self.objective.weight_kw[dark] @ by_profile[self.nodes.profile[dark]])

    def fuel_limit_kwh(self, generator: Generator) -> float:
        """Infinite where the fuel outlasts the window even at full output."""
        fuel_kwh, hours = self.state_of(generator).fuel_kwh, self.window.hours_until(self.window.end_tick).max()
        return math.inf if fuel_kwh > generator.p_max_kw * hours else fuel_kwh

    @cached_property
    def has_patrols(self) -> bool:
        """A schedule ends at a patrol, so only the zones can compare the routes beyond it."""
        return any(fault.patrol_from for fault in self.snapshot.faults)

    @cached_property
    def ticks_left(self) -> Array:
        """By edge: how long its operation takes, or the rest of that for the one under way."""
        ticks, snapshot = self.switches.ticks.copy(), self.snapshot
        if snapshot.under_way and self.edge_under_way is not None:
            ticks[self.edge_under_way] = snapshot.under_way.tick - snapshot.tick
        return ticks

    def _back_in_use_tick(self, number: int) -> int:
        """The soonest that a repaired element can be live: the closing that does it begins only after the repair."""
        fault, damage, edges, switches = self.snapshot.faults[number], self.damage, self.edges, self.switches
        is_cut_off = fault.site.element != "bus" and self.snapshot.switching.is_open(fault.site.element, fault.site.id)
        beside = self.graph.edges_at(damage.nodes_at(number) if is_cut_off else damage.darkened[number])
        chosen = np.append(beside[~edges.is_leaf[beside]], damage.edges_at(number))
        closing_ticks = self.ticks_left[chosen[switches.exists[chosen]]]
        return fault.repaired_tick + (int(closing_ticks.min()) if len(closing_ticks) else 0)

    def _hold_ticks(self) -> tuple[Array, Array]:
        """By node, and by root as things stand. A feeder holds until all that it has taken on can go home."""
        snapshot, last_tick, own = (self.whole or self).snapshot, self.window.hold_tick, self.awaited_ticks
        root_count, edges = self.layout.root_count, self.edges
        if snapshot.deratings or self.hold == "end" or len({fault.repaired_tick for fault in snapshot.faults}) < 2:
            return np.full(len(own), last_tick), np.full(root_count, last_tick)
        by_node, by_root = np.where(own > 0, np.minimum(own, last_tick), last_tick), np.zeros(root_count, np.int64)
        is_away = ~self.graph.joined(range(root_count), edges.was_closed & edges.normally_closed)
        counts = self.start.live & (is_away | (own > 0)) & ~self.nodes.is_root
        np.maximum.at(by_root, self.start.root[counts], by_node[counts])
        return by_node, by_root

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
        """One to begin with, or several where load is cold, and one more for each thing worth waiting for."""
        awaited = sum(
            g.is_dispatchable and (self.state_of(g).ready_tick > self.snapshot.tick or bool(g.ramp_kw_per_min))
            for g in self.generators
        )
        return (COLD_LOAD_STEPS if self.scenario.cold_load else 1) + awaited + bool(self.emergency_moments)
