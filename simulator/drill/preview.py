"""An operation's power flow and its dangers, without doing it, and from what the control room knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology, protection_trips
from backfeed.simulator.control.dispatcher import State
from backfeed.simulator.control.purpose import describe
from backfeed.simulator.control.trainee import OVERLOADS
from backfeed.simulator.drill.actions import Action
from backfeed.simulator.drill.exercise import Exercise


@dataclass(frozen=True, slots=True)
class Preview:
    effect: str
    warnings: list[str]
    state: State


def preview(exercise: Exercise, action: Action) -> Preview:
    """After what is queued before it, with the present load and the generators that will be ready by then."""
    world, operation, before = exercise.world, exercise.operation_of(action), exercise.after_queue(action.position)
    after = Topology(world.network, before.switching.after(operation))
    dispatcher = exercise.desk.monitor.dispatcher
    if fed := [fault for fault in world.located_faults if after.feeds_fault(fault.element, fault.id)]:
        for fault in fed:
            for trip in protection_trips(after, fault.element, fault.id):
                after = Topology(world.network, after.switching.after(trip))
        warning = f"It closes on to the fault on {fed[0].element} {fed[0].id}. Isolate that first."
        if fed[0].element == "source":
            warning = f"Source {fed[0].id} has no supply yet."
        return Preview("protection trips at once", [warning], dispatcher.state_of(Circuit(after)))
    tick = exercise.place_of(action, operation)[1]
    state = dispatcher.state_of(Circuit(after), tick)
    return Preview(
        describe(world, operation, before, after), list(_dangers(exercise, operation, before, state, tick)), state
    )


def _dangers(exercise: Exercise, operation: Operation, before: Topology, state: State, tick: int) -> Iterator[str]:
    world, desk, after = exercise.world, exercise.desk, state.circuit.topology
    if any(after.live[bus] and not before.live[bus] for fault in world.faults for bus in desk.suspects(fault)):
        yield "It energises a section in which a fault has not been located yet."
    reason = world.why_it_cannot_form(operation)
    if reason and (world.topology.is_live(operation.bus) or world.units[operation.id].ready_tick > tick):
        yield f"{operation.id} cannot form an island now: {reason}."
    for breach in (*state.breaches, *(() if desk.pending else world.step_breaches(after))):
        trips = f" That trips it after {desk.settings.overload_trip_min:g} min." * (breach.kind in OVERLOADS)
        yield f"{breach.element.capitalize()} {breach.id}: {breach.detail}.{trips}"
    if len(after.loop_lines) and (len(before.loop_lines) or world.scenario.planner.transfer == "open"):
        yield (
            "A loop is closed, and this does not open it."
            if len(before.loop_lines)
            else "It makes a loop, which is not allowed here."
        )
    lost = before.served & ~after.served & (world.network.arrays.load_kva.real > 0)
    if lost.any() and not desk.may_shed and world.scenario.planner.transfer == "closed":
        yield f"It interrupts {int(world.network.arrays.customers[lost].sum()):,} customers who have supply."
