"""A control room that does as the trainee says, and lets mistakes have their consequences."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.arrays import Array
from backfeed.grid.checks.limits import Breach
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, Planner, Snapshot
from backfeed.scenarios.model.scenario import DrillSettings
from backfeed.simulator.control.dispatcher import State
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.faults import clear_faults
from backfeed.simulator.world.world import World

OVERLOADS = ("line_rating", "source_rating", "generator_rating", "no_solution")
# The debrief knows the grave mistakes by these words.
CLOSED_ON_FAULT, LASTING_OVERLOAD = "closed on to a fault", "a lasting overload"


class Desk(ControlRoom):
    def __init__(self, world: World, monitor: Monitor, crews: Crews, planner: Planner) -> None:
        super().__init__(world, monitor, crews, planner)
        self.settings = world.scenario.drill or DrillSettings()
        self.tried: list[Operation] = []
        self.trip_tick = NEVER  # at which the present overload will trip
        self.gave_up_after = 0  # this many tries, when the queue was last thrown away
        self._is_easing = False
        self._news_count = 0
        self._overload: Breach | None = None
        self._timer: simpy.Process | None = None
        self._suspect: dict[tuple[str, str], Array] = {}
        monitor.listener, crews.await_orders = self._watch_loading, True
        for unit in world.units.values():
            unit.starts_itself = not (unit.generator.is_dispatchable and unit.generator.start_up_min)

    @property
    def news_count(self) -> int:
        """How many reasons to plan again there have been."""
        return self._news_count + len(self.world.news)

    @property
    def _is_replay(self) -> bool:
        return True  # in that nothing is put right behind the trainee's back

    @property
    def may_shed(self) -> bool:
        """While a limit is broken, and for the rest of the queue that eases it."""
        return self.monitor.has_violation or self._is_easing

    def suspects(self, fault: ActiveFault) -> tuple[int, ...]:
        """The buses where a fault that has not been located may be: all that were dark with it when it struck."""
        if fault.located_tick <= self.world.now:
            return ()
        return tuple(np.flatnonzero(self._suspect.get((fault.element, fault.id), self.world.dark_with(fault))).tolist())

    def snapshot(self) -> Snapshot:
        """Safe to plan on while the drill goes on."""
        snapshot = super().snapshot()
        faults = tuple(replace(fault, suspects=self.suspects(fault)) for fault in snapshot.faults)
        return replace(snapshot, faults=faults, chill=copy.deepcopy(snapshot.chill))

    def _ask_planner(self) -> None:
        world = self.world
        self._news_count = self.news_count
        present = {(fault.element, fault.id): fault for fault in world.faults}
        for key, fault in present.items():
            if key not in self._suspect and world.now < fault.located_tick < world.conditions.horizon_ticks:
                world.env.process(self._announce(fault))
        self._suspect = {key: self._suspect.get(key, self.world.dark_with(fault)) for key, fault in present.items()}
        self.monitor.check()
        world.changed.ring()
        world.news.clear()

    def _announce(self, fault: ActiveFault) -> ProcessGenerator:
        yield Moment(self.world.env, fault.located_tick, Phase.REPAIR)
        if any((other.element, other.id) == (fault.element, fault.id) for other in self.world.faults):
            self.world.log.add("located", fault.element, fault.id)

    def _carry_out(self, operation: Operation) -> None:
        self.tried.append(operation)
        may_shed = self.may_shed
        super()._carry_out(operation)
        self._is_easing = may_shed and bool(self.pending)

    def _fails(self, operation: Operation) -> bool:
        if has_failed := super()._fails(operation):
            self._give_up("a failed operation")
        return has_failed

    def _objection(self, operation: Operation, circuit: Circuit) -> str | None:
        return self.world.why_it_cannot_form(operation)

    def _refuse(self, operation: Operation, objection: str) -> None:
        self.world.log.add("refused", operation.element, operation.id, f"'{operation.action}' refused: {objection}")
        self._give_up("a refused operation")

    def _take_effect(self, operation: Operation, circuit: Circuit) -> None:
        world = self.world
        if not world.fault_fed_by(circuit.topology):
            super()._take_effect(operation, circuit)
            return
        world.log.events[-1] = world.log.events[-1]._replace(detail="")  # it restores nothing after all
        world.log.add("violation", operation.element, operation.id, CLOSED_ON_FAULT)
        if operation.element == "generator":
            world.switch_to(circuit)  # so that it trips
        clear_faults(world, circuit.topology)
        self._give_up("a trip")

    def _give_up(self, reason: str) -> None:
        """What is queued counted on the operation that went wrong."""
        if self.pending:
            self.world.log.add("warning", detail=f"the {len(self.pending)} queued after that have been cancelled")
        self.pending.clear()
        self.gave_up_after = len(self.tried)
        self.world.call_for_plan(reason)

    def _watch_loading(self, state: State) -> None:
        overloads = (breach for breach in state.breaches if breach.kind in OVERLOADS)
        self._overload = max(overloads, key=lambda breach: breach.excess, default=None)
        if self._overload is None:
            self._timer, self.trip_tick = None, NEVER
        elif self._timer is None:
            self.trip_tick = self.world.now + ticks(self.settings.overload_trip_min)
            self._timer = self.world.env.process(self._trip_in_time(self.trip_tick))

    def _trip_in_time(self, tick: int) -> ProcessGenerator:
        world = self.world
        yield Moment(world.env, tick, Phase.CHECK)  # an operation that ends it at the last moment counts
        if self._timer is not world.env.active_process or self._overload is None:
            return
        self._timer, device = None, self._device_for(self._overload)
        world.log.add("violation", device.element, device.id, f"tripped by {LASTING_OVERLOAD}")
        if device.element != "generator":
            world.log.add("trip", device.element, device.id, LASTING_OVERLOAD)
        world.switch_to(Circuit(Topology(world.network, world.topology.switching.after(device))))
        world.call_for_plan("a trip")

    def _device_for(self, breach: Breach) -> Operation:
        """The overloaded element itself or, for a line with no switch, the nearest above it that has one."""
        world, network, topology = self.world, self.world.network, self.world.topology
        if breach.element in ("source", "generator"):
            return world.scenario.operation("open", breach.element, breach.id)  # type: ignore[arg-type]
        if breach.element == "line":
            line = network.line(breach.id)
            if line.is_switchable:
                return Operation("open", "line", line.id)
            bus = min(
                (network.bus_index[end] for end in (line.from_bus, line.to_bus)), key=topology.slot_of.__getitem__
            )
        else:  # the voltage has collapsed, most likely at the end of the longest feeder
            bus = int(topology.slot_bus[-1])
        *path, root = topology.slots_upstream(bus)
        above = [network.lines[line] for line in topology.slot_line[path if breach.element == "line" else path[::-1]]]
        if switched := next((line for line in above if line.is_switchable), None):
            return Operation("open", "line", switched.id)
        former = topology.former_of(bus)
        return (
            Operation("open", "generator", former)
            if former
            else Operation("open", "source", network.buses[topology.slot_bus[root]].id)
        )
