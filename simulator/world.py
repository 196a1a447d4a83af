"""The physical network during a run: switches, faults, protection and generators."""

from __future__ import annotations

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.powerflow import Circuit
from backfeed.grid.switching import Switching
from backfeed.grid.topology import Topology, protection_trips
from backfeed.optimizer.plan import ActiveFault
from backfeed.scenarios.clock import NEVER, ticks
from backfeed.scenarios.conditions import Conditions
from backfeed.scenarios.scenario import Fault
from backfeed.simulator.generators import Unit
from backfeed.simulator.log import Log
from backfeed.simulator.timing import Bell, Moment, Phase


class World:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.scenario, self.network = conditions, conditions.scenario, conditions.scenario.network
        self.env = simpy.Environment()
        self.log = Log(self.env)
        self.changed, self.upset = Bell(self.env), Bell(self.env)
        self.news: list[str] = []  # reasons to plan again that no plan has answered yet
        self.faults: list[ActiveFault] = []
        self.has_repairs = False
        self.units = {g.name: Unit(self.env, g, self.log, self._unit_changed) for g in self.scenario.generators}
        self.circuit = Circuit(Topology(self.network, Switching.normal(self.network)))
        for fault in self.scenario.faults:
            self.env.process(self._fail_and_mend(fault))

    @property
    def now(self) -> int:
        return int(self.env.now)

    @property
    def topology(self) -> Topology:
        return self.circuit.topology

    def switch_to(self, circuit: Circuit) -> None:
        self.circuit = circuit
        for unit in self.units.values():
            unit.follow_bus(self.topology.is_live(unit.generator.bus))
        self.changed.ring()

    def call_for_plan(self, reason: str) -> None:
        self.news.append(reason)
        self.upset.ring()

    def fault_fed_by(self, topology: Topology) -> ActiveFault | None:
        return next((fault for fault in self.faults if topology.feeds_fault(fault.element, fault.id)), None)

    def _unit_changed(self, upsets_plan: bool) -> None:
        self.changed.ring()
        if upsets_plan:
            self.call_for_plan("a generator is out of fuel")

    def _fail_and_mend(self, fault: Fault) -> ProcessGenerator:
        yield Moment(self.env, ticks(fault.at_min), Phase.FAULT)
        active = ActiveFault(
            element=fault.element,
            id=fault.id,
            located_tick=self.now + ticks(self.scenario.locate_min),
            repaired_tick=ticks(fault.repaired_at_min),
        )
        self.faults.append(active)
        self.log.add("fault", fault.element, fault.id)
        switching = self.topology.switching
        for trip in protection_trips(self.topology, fault.element, fault.id):
            self.log.add("trip", trip.element, trip.id, f"clears the fault on {fault.element} {fault.id}")
            switching = switching.after(trip)
        self.switch_to(Circuit(Topology(self.network, switching)))
        self.call_for_plan("a fault")
        if active.repaired_tick != NEVER:
            yield Moment(self.env, active.repaired_tick, Phase.REPAIR)
            self.faults.remove(active)
            self.has_repairs = True
            self.log.add("repair", fault.element, fault.id)
            self.call_for_plan("a repair")
