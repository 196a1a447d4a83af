"""The physical network during a run: switches, faults and generators."""

from __future__ import annotations

import math
from collections.abc import Iterator

import simpy

from backfeed.grid.arrays import Array
from backfeed.grid.checks.limits import RATING_SLACK, Breach, Envelope
from backfeed.grid.clock import NEVER
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.loads import Chill
from backfeed.grid.state import Operation, Switching
from backfeed.grid.topology import Topology, joined_buses
from backfeed.optimizer.plan import ActiveFault, Derating
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.events.log import Log
from backfeed.simulator.timing import Bell
from backfeed.simulator.world.generators import Unit
from backfeed.simulator.world.outlook import Outlook


class World:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.scenario, self.network = conditions, conditions.scenario, conditions.scenario.network
        self.env = simpy.Environment()
        self.log = Log(self.env)
        self.changed, self.upset = Bell(self.env), Bell(self.env)
        self.news: list[str] = []  # reasons to plan again that no plan has answered yet
        self.faults: list[ActiveFault] = []
        self.deratings: list[Derating] = []
        self.has_repairs = False
        self.reclosing = 0  # reclosers in their dead time, during which the control room holds still
        self.chill = Chill(self.scenario.cold_load, len(self.network.buses))
        self.outlook = Outlook(conditions)
        self.units = {
            g.name: Unit(self.env, g, self.log, self._unit_changed, self.scenario.start_delays_min(g))
            for g in self.scenario.generators
        }
        self.circuit = Circuit(Topology(self.network, Switching.normal(self.network)))

    @property
    def now(self) -> int:
        return int(self.env.now)

    @property
    def topology(self) -> Topology:
        return self.circuit.topology

    @property
    def located_faults(self) -> list[ActiveFault]:
        return [fault for fault in self.faults if fault.located_tick <= self.now]

    @property
    def hidden_faults(self) -> list[ActiveFault]:
        return [fault for fault in self.faults if fault.located_tick > self.now]

    @property
    def next_located_tick(self) -> int:
        return min((fault.located_tick for fault in self.hidden_faults), default=NEVER)

    def dark_with(self, fault: ActiveFault) -> Array:
        """A mask of the dark buses that are joined to a fault, or were until its own device opened."""
        network, topology = self.network, self.topology
        ends = network.line(fault.id).attached_buses(is_open=False) if fault.element == "line" else (fault.id,)
        return joined_buses(
            network, [network.bus_index[bus] for bus in ends if not topology.is_live(bus)], topology.closed
        )

    def envelope(self, level: int) -> Envelope:
        return self.conditions.envelope(level).derated(self.network, {d.source: d.max_kva for d in self.deratings})

    def load_kva(self, topology: Topology) -> Array:
        """By bus: what would be drawn now in this state."""
        demand_kva = self.conditions.demand_kva(self.conditions.level_at(self.now))
        return demand_kva * topology.served * self.chill.factors(topology.served, self.now)

    def step_breaches(self, after: Topology) -> Iterator[Breach]:
        """The formers for which going to this state would be too large a step."""
        for name, bus in after.switching.formers:
            limit_kw = self.units[name].generator.step_load_kw or math.inf
            step_kw = self.load_kva(after).real[after.island_of(bus) & ~self.topology.served].sum()
            if step_kw > limit_kw * (1 + RATING_SLACK):
                detail = f"picks up {step_kw:.1f} kW at once, over its {limit_kw:.1f} kW"
                yield Breach("step_load", "generator", name, step_kw / limit_kw - 1, detail)

    def why_it_cannot_form(self, operation: Operation) -> str | None:
        """None, too, for an operation that forms no island."""
        if (operation.action, operation.element) != ("close", "generator"):
            return None
        if self.topology.is_live(operation.bus):
            return "its bus is live"
        return None if self.units[operation.id].can_form else "it is not ready"

    def switch_to(self, circuit: Circuit) -> None:
        for name, bus in self.topology.switching.formers:
            if circuit.topology.switching.is_open("generator", name) and circuit.topology.is_live(bus):
                self.log.add("synchronise", "generator", name, "its island has been taken over, and it follows")
        self.circuit = circuit
        self.chill.enter(circuit.topology.served, self.now)
        for unit in self.units.values():
            unit.follow_bus(self.topology.is_live(unit.generator.bus))
        self.changed.ring()

    def call_for_plan(self, reason: str) -> None:
        self.news.append(reason)
        self.upset.ring()

    def fault_fed_by(self, topology: Topology) -> ActiveFault | None:
        return next((fault for fault in self.faults if topology.feeds_fault(fault.element, fault.id)), None)

    def _unit_changed(self, unit: Unit, upset: str) -> None:
        switching = self.topology.switching
        if not unit.can_form and not switching.is_open("generator", unit.generator.name):
            lost = switching.after(Operation("open", "generator", unit.generator.name))
            self.switch_to(Circuit(Topology(self.network, lost)))
        self.changed.ring()
        if upset and not (unit.is_storage and self.topology.switching == Switching.normal(self.network)):
            self.call_for_plan(upset)
