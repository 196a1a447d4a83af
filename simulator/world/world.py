"""The physical network during a run: switches, faults and generators."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import simpy

from backfeed.grid.blocks import blocks_of
from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.emergency import OverloadLog
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.islands import oversized_steps
from backfeed.grid.elements import Generator, MobileGenerator
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, BookedWork, Derating
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.events.kinds import ControlMoved, GeneratorChanged, TrippedOnFault, Unready
from backfeed.simulator.events.log import Log
from backfeed.simulator.events.purpose import Purpose, find_purpose
from backfeed.simulator.timing import Bell
from backfeed.simulator.world.generators import Unit
from backfeed.simulator.world.outlook import Outlook
from backfeed.simulator.world.present import PresentFaults
from backfeed.simulator.world.standby import StandbySets

UNSEEN = "a fault that nobody knows of"  # as news
RELIEVED = "a mobile generator was relieved"
PERMITTED, HANDED_BACK = "a permit", "the end of planned work"


class World:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.scenario, self.network = conditions, conditions.scenario, conditions.scenario.network
        self.env = simpy.Environment()
        self.log = Log(self.env)
        self.changed, self.upset, self.revealed = Bell(self.env), Bell(self.env), Bell(self.env)
        self.news: list[str] = []  # reasons to plan again that no plan has answered yet
        self.faults = PresentFaults(self.network)
        self.silent: set[FaultSite] = set()  # faults that have tripped nothing so far
        self.unknown: set[FaultSite] = set()  # those among them of which there has been no other sign either
        self.suspects: dict[FaultSite, Array] = {}  # the buses that the survey for a fault covers
        self.silent_count = 0  # of all that struck so
        self.deratings: list[Derating] = []
        self.has_repairs = self.has_had_faults = False
        self.booked: dict[str, BookedWork] = {}  # the planned jobs that are in view, and have no permit yet
        self.permit_ticks: dict[str, int] = {}  # by job, where a plan or a sheet says when
        self.cancel_ticks: dict[str, int] = {}
        self.last_job = ""  # that was handed back
        self.job_of_tie: dict[str, str] = {}  # the first whose permit found it closed
        self.ended: list[tuple[FaultSite, int]] = []  # the repairs that nobody has taken note of, with their ticks
        self.reclosing = 0  # reclosers in their dead time, during which the control room holds still
        self.cold_state = ColdState.warm(self.scenario.cold_load, len(self.network.buses))
        self.overloads = OverloadLog(conditions.emergency)
        self.outlook = Outlook(conditions)
        self.units = {generator.name: self.new_unit(generator) for generator in self.scenario.generators}
        self.standby = StandbySets(self.scenario, self.log)
        self.solver = FlowSolver(self.network, self.scenario.generators, is_local=True)
        self.topology = self._normal = Topology.normal(self.network)
        self.positions = conditions.normal_positions(0)
        for unit in self.units.values():
            if not self.topology.is_live(unit.generator.bus):
                unit.stand_by()

    @property
    def now(self) -> int:
        return int(self.env.now)

    @property
    def level(self) -> int:
        return self.conditions.level_at(self.now)

    @property
    def located_faults(self) -> list[ActiveFault]:
        return [fault for fault in self.faults if fault.located_tick <= self.now]

    @property
    def known_faults(self) -> list[ActiveFault]:
        """Those that the control room knows to exist, whether or not it knows where."""
        return list(filter(self.knows_of, self.faults))

    def knows_of(self, fault: ActiveFault) -> bool:
        return fault.located_tick <= self.now or fault.site not in self.unknown

    @property
    def hidden_faults(self) -> list[ActiveFault]:
        return [fault for fault in self.faults if fault.located_tick > self.now]

    def reveal(self, site: FaultSite) -> None:
        """There has been a sign of it."""
        if site in self.unknown:
            self.unknown.remove(site)
            self.revealed.ring()

    def feeds(self, line: int, buses: Array) -> bool:
        """Whether one of these buses normally hangs on that line."""
        slots = self._normal.slot_of[buses]
        return bool((self._normal.slot_line[slots[slots >= 0]] == line).any())

    def new_unit(self, generator: Generator) -> Unit:
        return Unit(self.env, generator, self.log, self._unit_changed, self.scenario.start_failures(generator))

    def change_units(self, units: dict[str, Unit]) -> None:
        """A mobile one has come or gone."""
        generators = tuple(unit.generator for unit in units.values())
        self.units, self.scenario = units, replace(self.scenario, generators=generators)
        self.solver = FlowSolver(self.network, generators, is_local=True)
        self.outlook.learn_mobiles([own for own in generators if isinstance(own, MobileGenerator)])
        self.changed.ring()

    def envelope(self) -> Envelope:
        """The limits in force now."""
        envelope = self.conditions.envelope(self.level, self.has_repairs)
        envelope = envelope.derated(self.network, {derating.source: derating.max_kva for derating in self.deratings})
        may_charge = frozenset(name for name, unit in self.units.items() if unit.may_charge)
        return replace(envelope, may_charge=may_charge) if may_charge else envelope

    def load_kva(self, topology: Topology) -> Array:
        """By bus: what each load would draw now in this state, if it is served."""
        demand_kva = self.conditions.demand_kva(self.level)
        return self.cold_state.after(topology.served, self.now).drawn_kva(demand_kva, self.now)

    def oversized_steps(self, after: Topology, before: Topology | None = None) -> Iterator[Breach]:
        return oversized_steps(before or self.topology, after, self.load_kva(after), self.solver.generators)

    def why_it_cannot_form(self, operation: Operation) -> Unready | None:
        """None, too, for an operation that forms no island."""
        if (operation.action, operation.element) != ("close", "generator"):
            return None
        if self.topology.is_live(operation.bus):
            return "bus_is_live"
        return None if self.units[operation.id].can_form else "not_ready"

    def why_it_cannot_connect(self, operation: Operation) -> Unready | None:
        """Likewise, but a unit's breaker may also close on to a live bus."""
        if (operation.action, operation.element) != ("close", "generator"):
            return None
        unit = self.units.get(operation.id)  # a mobile one may be elsewhere
        return None if unit and unit.generator.bus == operation.bus and unit.can_form else "not_ready"

    def connect(self, name: str) -> None:
        """Its breaker has closed. On a live bus it follows."""
        self.units[name].is_connected = True
        if self.topology.switching.is_open("generator", name):
            self.log.add(GeneratorChanged(name, "connect"))

    def purpose(self, operation: Operation, before: Topology, after: Topology | None = None) -> Purpose:
        """As far as the control room can tell."""

        def faults_near(buses: Sequence[str]) -> Iterator[FaultSite]:
            return (own.site for own in self.faults.near(buses, before.switching) if own.located_tick <= self.now)

        demand_kw, after = self.conditions.consumption_kw(self.level), after or before.after(operation)
        purpose = find_purpose(operation, before, after, demand_kw, faults_near, self.has_repairs)
        if purpose.kind in ("limits_pick_up", "returns", "cuts_off", "opens_ring"):
            jobs = (job for job in self.booked.values() if operation in self.openings_for(job.site, before))
            return next((Purpose("isolates_work", fault=job.site, job=job.name) for job in jobs), purpose)
        if purpose.fault and (job := self.job_at(purpose.fault)):
            return replace(purpose, kind="isolates_work", job=job)
        return purpose

    def openings_for(self, site: FaultSite, topology: Topology | None = None) -> list[Operation]:
        """What is still to be opened before planned work there can have its permit."""
        believed, switching = self.outlook.conditions.scenario, (topology or self.topology).switching
        openings = blocks_of(believed.network, switching).openings_for(site, believed.generators)
        return [own for own in openings if not switching.is_open(own.element, own.id)]

    def job_at(self, site: FaultSite) -> str:
        """The planned work that is under its permit there, if any."""
        return next((own.job for own in self.faults if own.job and own.site == site), "") if self.scenario.work else ""

    def job_that_darkens(self, buses: Array) -> str:
        """The first booked job whose isolation, as things stand, would cut all these off."""
        for job in self.booked.values():
            if not (reduce(Topology.after, self.openings_for(job.site), self.topology).served & buses).any():
                return job.name
        return ""

    def isolating_openings(self, fault: FaultSite) -> list[Operation]:
        """What is still to be opened before anyone may work on it, with the switches as they are now known."""
        believed, switching = self.outlook.conditions.scenario, self.topology.switching
        lines = blocks_of(believed.network, switching).lines_around(fault, believed.former_buses)
        return [Operation("open", "line", line) for line in lines if line not in switching.open_lines]

    def fault_fed_by(self, topology: Topology) -> FaultSite | None:
        return next(iter(self.faults.fed_by(topology)), None)

    def switch_to(self, topology: Topology) -> None:
        for name, bus in self.topology.switching.formers:
            if topology.switching.is_open("generator", name) and topology.is_live(bus):
                self.log.add(GeneratorChanged(name, "synchronise"))
                if isinstance(self.units[name].generator, MobileGenerator):
                    self.call_for_plan(RELIEVED)
        self.topology, self.cold_state = topology, self.cold_state.after(topology.served, self.now)
        for unit in self.units.values():
            unit.follow_bus(topology.is_live(unit.generator.bus))
        self.changed.ring()

    def switch_and_trip(self, topology: Topology) -> None:
        """Go to this state, less whatever protection cuts off in it."""
        topology, trips = clear_faults(topology, self.faults.fed_by(topology))
        for trip in trips:
            self.silent.discard(trip.fault)
            self.reveal(trip.fault)
            if trip.device.element != "generator":  # which logs its own, as its bus goes dark
                self.log.add(TrippedOnFault(trip))
        self.switch_to(topology)

    def move_controls(self, positions: tuple[int, ...]) -> None:
        for control, before, after in zip(
            self.network.control_ids, self.positions or positions, positions, strict=False
        ):
            if before != after:
                self.log.add(ControlMoved(*control, after))
        self.positions = positions

    def call_for_plan(self, reason: str) -> None:
        self.news.append(reason)
        self.upset.ring()

    def _unit_changed(self, unit: Unit, upset: str) -> None:
        if not unit.can_form and not self.topology.switching.is_open("generator", unit.generator.name):
            self.switch_to(self.topology.after(Operation("open", "generator", unit.generator.name)))
        self.changed.ring()
        if upset and not ((unit.is_storage or upset == "a tank was filled") and self.topology.is_normal):
            self.call_for_plan(upset)
