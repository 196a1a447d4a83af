"""An operation's power flow and its dangers, without doing it, and from what the control room knows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from backfeed.grid.checks.switching import broken_loop_rule, interrupted_loads, misuses_a_disconnector
from backfeed.grid.protection.trips import OVERLOADS, clear_faults
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.scenarios.phrases import count_of
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.actions import Action, refusal
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.events.wording import objection_text, purpose_text
from backfeed.simulator.world.ledger import CheckedState


@dataclass(frozen=True, slots=True)
class Preview:
    effect: str
    warnings: list[str]
    state: CheckedState


def check_order(exercise: Exercise, steps: Sequence[Action]) -> list[Preview]:
    """Each step of a switching order, after the queue and the steps before it."""
    operations, found = order_operations(exercise, steps), []
    with exercise.supposing():
        for step, following in zip(steps, [*operations[1:], None], strict=True):
            found.append(preview(exercise, step, following))
            exercise.queue(step)
    if found[-1].state.topology.loop_count:
        found[-1].warnings.append("The order ends with a loop closed.")
    return found


def order_operations(exercise: Exercise, steps: Sequence[Action]) -> list[Operation]:
    """Raises unless every step can be queued in its turn."""
    if not steps:
        raise refusal("the order has no steps", "Write one like 'open line L7'.")
    operations = []
    with exercise.supposing():
        for number, step in enumerate(steps, 1):
            try:
                if step.position is not None:
                    raise refusal("a step of an order has no position", "Leave it out.")
                operations.append(exercise.operation_of(step))
                exercise.queue(step)
            except InputError as error:
                raise Place("action", f"step {number}").error(error.problems[0].cause, error.problems[0].mend) from None
    return operations


def preview(exercise: Exercise, action: Action, following: Operation | None = None) -> Preview:
    """After what is queued before it, with the present load and the generators that will be ready by then."""
    world, operation, before = exercise.world, exercise.operation_of(action), exercise.after_queue(action.position)
    dispatcher = exercise.desk.monitor.dispatcher
    after, trips = clear_faults(before.after(operation), (fault.site for fault in world.located_faults))
    if trips:
        fault = trips[0].fault
        warning = f"It closes on to the fault on {fault}. Isolate that first."
        if job := world.job_at(fault):
            warning = f"It closes on to the earths on {fault}, where the permit for {job} stands."
        elif fault.element == "source":
            warning = f"Source {fault.id} has no supply yet."
        return Preview("protection trips at once", [warning], dispatcher.state_of(after))
    tick = exercise.place_of(action, operation)[1]
    state, effect = dispatcher.state_of(after, tick), purpose_text(world.purpose(operation, before))
    warnings, desk = list(_dangers(exercise, operation, before, state, tick)), exercise.desk
    lost = interrupted_loads(before, after)
    may_drop = desk.may_shed or world.scenario.planner.transfer != "closed"
    if lost.any() and (job := world.job_that_darkens(lost)):
        customers = count_of(int(world.network.arrays.customers[lost].sum()), "customer")
        warnings.append(f"It interrupts {customers} for {job}. Move them first, if a tie can take them.")
    elif lost.any() and not (may_drop or (following and desk.must_break(operation, following, before))):
        warnings.append(f"It interrupts {int(world.network.arrays.customers[lost].sum()):,} customers who have supply.")
    return Preview(effect, warnings, state)


def _duration(time_min: float) -> str:
    if time_min < 1:
        return f"{60 * time_min:.0f} s"
    return f"{round(time_min, 1):g} min" if time_min < 120 else f"{time_min / 60:,.0f} hours"


def _dangers(
    exercise: Exercise, operation: Operation, before: Topology, state: CheckedState, tick: int
) -> Iterator[str]:
    world, desk, after = exercise.world, exercise.desk, state.topology
    if desk.is_a_gamble(before, after):
        yield "It energises a section in which a fault has not been located yet."
    reason = world.why_it_cannot_form(operation)
    if reason and (world.topology.is_live(operation.bus) or world.units[operation.id].ready_tick > tick):
        yield f"{operation.id} cannot form an island now: {objection_text(reason)}."
    for breach in (*state.breaches, *world.oversized_steps(after, before)):
        trips = (
            f" That trips it after {_duration(desk.overloads.minutes_for(breach))}." if breach.kind in OVERLOADS else ""
        )
        yield f"{breach.element.capitalize()} {breach.id}: {breach.phrase()}.{trips}"
    if misuses_a_disconnector(operation, before, world.scenario.generators):
        yield "This is a disconnector, and it would make or break load current. Make it dead first."
    may_loop = world.scenario.planner.transfer == "closed"
    if broken_loop_rule(before, after, may_loop):
        yield (
            "A loop is closed, and this does not open it."
            if before.loop_count
            else "It makes a loop, which is not allowed here."
        )
