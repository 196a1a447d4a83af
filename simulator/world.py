"""The physical network during a run: switches, faults and generators."""

from __future__ import annotations

import simpy

from backfeed.grid.arrays import Array
from backfeed.grid.limits import Envelope
from backfeed.grid.powerflow import Circuit
from backfeed.grid.switching import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, Derating
from backfeed.scenarios.cold_load import Chill
from backfeed.scenarios.conditions import Conditions
from backfeed.simulator.generators import Unit
from backfeed.simulator.log import Log
from backfeed.simulator.outlook import Outlook
from backfeed.simulator.timing import Bell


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

    def envelope(self, level: int) -> Envelope:
        return self.conditions.envelope(level).derated(self.network, {d.source: d.max_kva for d in self.deratings})

    def load_kva(self, topology: Topology) -> Array:
        """By bus: what would be drawn now in this state."""
        demand_kva = self.conditions.demand_kva(self.conditions.level_at(self.now))
        return demand_kva * topology.served * self.chill.factors(topology.served, self.now)

    def switch_to(self, circuit: Circuit) -> None:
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

    def _unit_changed(self, upset: str) -> None:
        self.changed.ring()
        if upset:
            self.call_for_plan(upset)
