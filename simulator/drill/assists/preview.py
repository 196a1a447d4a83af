"""An operation's power flow and its dangers, without doing it, and from what the control room knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from backfeed.grid.checks.switching import broken_loop_rule, interrupted_loads, misuses_a_disconnector
from backfeed.grid.clock import minutes
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import OVERLOADS, clear_faults
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.drill.actions import Action
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.events.wording import objection_text, purpose_text
from backfeed.simulator.world.ledger import CheckedState

SLOW_MIN = 5


@dataclass(frozen=True, slots=True)
class Preview:
    effect: str
    warnings: list[str]
    state: CheckedState
    due_min: float | None = None  # None if it waits for a crew, or never comes
    cancels: bool = False  # all that is queued after it
    cautions: list[str] = field(default_factory=list)  # it is safe, but slow


def preview(exercise: Exercise, action: Action, following: Operation | None = None) -> Preview:
    """After what is queued before it, with the present load and the repairs and start-ups that are due by then."""
    world, operation, before = exercise.world, exercise.operation_of(action), exercise.after_queue(action.position)
    dispatcher, position = exercise.desk.monitor.dispatcher, exercise.place_of(action, operation)[0]
    with exercise.supposing():
        exercise.queue(action)
        tick, is_sure = exercise.due_ticks()[position]
    due_min = minutes(tick) if is_sure else None
    if tick > exercise.last_tick:
        return Preview("nothing", ["The drill ends before it takes effect."], dispatcher.state_of(before))
    after, trips = clear_faults(before.after(operation), faults_at(exercise, tick))
    if trips:
        warnings = [_about_closing_on(exercise, trips[0].fault)]
        return Preview("protection trips at once", warnings, dispatcher.state_of(after), due_min, cancels=True)
    state, effect = dispatcher.state_of(after, tick), purpose_text(world.purpose(operation, before))
    reason = world.why_it_cannot_form(operation)
    if reason and (before.is_live(operation.bus) or world.units[operation.id].ready_tick > tick):
        warnings = [f"{operation.id} cannot form an island now: {objection_text(reason)}."]
        return Preview("it is refused", warnings, dispatcher.state_of(before), due_min, cancels=True)
    warnings, desk = list(_dangers(exercise, operation, before, state)), exercise.desk
    lost = interrupted_loads(before, after)
    may_drop = desk.may_shed or world.scenario.planner.transfer != "closed"
    if lost.any() and (job := world.job_that_darkens(lost)):
        customers = count_of(int(world.network.arrays.customers[lost].sum()), "customer")
        warnings.append(f"It interrupts {customers} for {job}. Move them first, if a tie can take them.")
    elif lost.any() and not (may_drop or (following and desk.must_break(operation, following, before))):
        warnings.append(f"It interrupts {int(world.network.arrays.customers[lost].sum()):,} customers who have supply.")
    return Preview(effect, warnings, state, due_min, cautions=list(_cautions(exercise, operation, before)))


def faults_at(exercise: Exercise, tick: int) -> list[FaultSite]:
    """Those that have been located, and are not due to be over by then."""
    return [fault.site for fault in exercise.world.located_faults if fault.repaired_tick > tick]


def _about_closing_on(exercise: Exercise, site: FaultSite) -> str:
    if job := exercise.world.job_at(site):
        return f"It closes on to the earths on {site}, where the permit for {job} stands."
    if site.element == "source":
        return f"Source {site.id} has no supply yet."
    return f"It closes on to the fault on {site}. Isolate that first."


def _cautions(exercise: Exercise, operation: Operation, before: Topology) -> Iterator[str]:
    if (own_min := minutes(exercise.desk.desk_ticks(operation))) >= SLOW_MIN and before.unserved.any():
        text = f"This switch takes {duration(own_min)}, and every later order waits for it."
        yield text + " A remote switch further out may bring load back sooner." * (operation.action == "open")


def duration(time_min: float) -> str:
    if time_min < 1:
        return f"{60 * time_min:.0f} s"
    return f"{round(time_min, 1):g} min" if time_min < 120 else f"{time_min / 60:,.0f} hours"


def _dangers(exercise: Exercise, operation: Operation, before: Topology, state: CheckedState) -> Iterator[str]:
    world, desk, after = exercise.world, exercise.desk, state.topology
    if desk.is_a_gamble(before, after):
        yield "It energises a section in which a fault has not been located yet."
    for breach in (*state.breaches, *world.oversized_steps(after, before)):
        trips = (
            f" That trips it after {duration(desk.overloads.minutes_for(breach))}." if breach.kind in OVERLOADS else ""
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
