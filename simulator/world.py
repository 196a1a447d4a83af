"""The physical network during a run: switches, faults, protection and generators."""

from __future__ import annotations

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.limits import Envelope
from backfeed.grid.powerflow import Circuit
from backfeed.grid.switching import Switching
from backfeed.grid.topology import Topology, protection_trips
from backfeed.optimizer.plan import ActiveFault, Derating
from backfeed.scenarios.clock import ticks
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
        self.deratings: list[Derating] = []
        self.has_repairs = False
        self.units = {g.name: Unit(self.env, g, self.log, self._unit_changed) for g in self.scenario.generators}
        self.circuit = Circuit(Topology(self.network, Switching.normal(self.network)))
        for fault in self.scenario.faults:
            self.env.process(self._derate(fault, fault.max_kva) if fault.max_kva else self._fail_and_mend(fault))

    @property
    def now(self) -> int:
        return int(self.env.now)

    @property
    def topology(self) -> Topology:
        return self.circuit.topology

    def envelope(self, level: int) -> Envelope:
        return self.conditions.envelope(level).derated(self.network, {d.source: d.max_kva for d in self.deratings})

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
        yield Moment(self.env, active.repaired_tick, Phase.REPAIR)
        self.faults.remove(active)
        self._note_repair(fault)

    def _derate(self, fault: Fault, max_kva: float) -> ProcessGenerator:
        yield Moment(self.env, ticks(fault.at_min), Phase.FAULT)
        derating = Derating(source=fault.id, max_kva=max_kva, repaired_tick=ticks(fault.repaired_at_min))
        self.deratings.append(derating)
        self.log.add("derate", "source", fault.id, f"to {max_kva:,.0f} kVA")
        self.call_for_plan("a derating")
        yield Moment(self.env, derating.repaired_tick, Phase.REPAIR)
        self.deratings.remove(derating)
        self._note_repair(fault)

    def _note_repair(self, fault: Fault) -> None:
        self.has_repairs = True
        self.log.add("repair", fault.element, fault.id)
        self.changed.ring()
        self.call_for_plan("a repair")
