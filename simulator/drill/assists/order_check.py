"""What carrying out a written switching order will do, step by step, as far as the control room can know."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.generation import may_start
from backfeed.grid.protection.trips import OVERLOADS, clear_faults, overload_trip
from backfeed.grid.state import Operation
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.actions import Action, refusal
from backfeed.simulator.drill.assists.preview import Preview, duration, faults_at, preview
from backfeed.simulator.drill.exercise import Exercise

CANCELLED = "it is not carried out, since the queue is cancelled before it"
TOO_LATE = "it comes after the overload has tripped, so what it then does is not checked"


def check_order(exercise: Exercise, steps: Sequence[Action]) -> list[Preview]:
    """Each step, after the queue and the steps before it."""
    operations, found = order_operations(exercise, steps), list[Preview]()
    with exercise.supposing():
        end, overloads = _end_of_the_queue(exercise), dict[tuple[str, str], tuple[int, Breach]]()
        for k, step in enumerate(steps):
            if end:
                found.append(
                    Preview(
                        end.effect if end.effect == TOO_LATE else CANCELLED, [] if found else end.warnings, end.state
                    )
                )
            elif step.do == "start":
                found.append(_start(exercise, step))
            else:
                found.append(preview(exercise, step, next(filter(None, operations[k + 1 :]), None)))
                exercise.queue(step)
                if end := _trip_before_it(exercise, overloads.values()):
                    found[-1] = end
                    continue
                end, overloads = found[-1] if found[-1].cancels else None, _overloads(exercise, found[-1], overloads)
                _note_a_long_parallel(exercise, found, operations)
                if step.at_min and ticks(step.at_min) < exercise.world.now:
                    found[-1].warnings.append("Its time has passed, so it is done as soon as its turn comes.")
    if found[-1].state.topology.loop_count:
        found[-1].warnings.append("The order ends with a loop closed.")
    return found


def order_operations(exercise: Exercise, steps: Sequence[Action]) -> list[Operation | None]:
    """None stands for a start. Raises unless every step can be queued in its turn."""
    if not steps:
        raise refusal("the order has no steps", "Write one like 'open line L7'.")
    operations = []
    with exercise.supposing():
        for number, step in enumerate(steps, 1):
            try:
                operations.append(_queued(exercise, step))
            except InputError as error:
                raise Place("action", f"step {number}").error(error.problems[0].cause, error.problems[0].mend) from None
    return operations


def _queued(exercise: Exercise, step: Action) -> Operation | None:
    if step.position is not None:
        raise refusal("a step of an order has no position", "Leave it out.")
    if ticks(step.at_min or 0) > exercise.last_tick:
        raise refusal(f"the drill ends at {exercise.clock(exercise.last_tick + 1, False)}", "Give an earlier time.")
    if step.do != "start":
        operation = exercise.operation_of(step)
        exercise.queue(step)
        return operation
    if step.at_min is not None:
        raise refusal("a start has no time of its own, but follows the step before it", "Leave the time out.")
    unit = exercise.unit_of(step)
    if unit.state != "tripped" or not may_start(unit.generator, exercise.after_queue().is_live(unit.generator.bus)):
        cause = "its bus will be dark" if unit.state == "tripped" else f"it is {unit.state.replace('_', ' ')}"
        raise refusal(f"{step.id} cannot be started: {cause}")
    return None


def _start(exercise: Exercise, step: Action) -> Preview:
    unit, (tick, is_sure) = exercise.unit_of(step), [(exercise.world.now, True), *exercise.due_ticks()][-1]
    unit.ready_tick = tick + ticks(unit.generator.start_up_min)
    when = f"at {exercise.clock(unit.ready_tick)}" if is_sure else f"{duration(unit.generator.start_up_min)} later"
    state = exercise.desk.monitor.dispatcher.state_of(exercise.after_queue(), tick)
    return Preview(f"it is ready {when}", [], state, minutes(tick) if is_sure else None)


def _end_of_the_queue(exercise: Exercise) -> Preview | None:
    """The first operation already queued that will trip. The starts before it are counted on."""
    topology = exercise.world.topology
    for timed, (tick, _) in zip(exercise.desk.pending, exercise.due_ticks(), strict=True):
        topology, trips = clear_faults(topology.after(timed.operation), faults_at(exercise, tick))
        if trips:
            warning = f"The queued order '{timed.operation}' trips on {trips[0].fault}. Cancel it first."
            return Preview("", [warning], exercise.desk.monitor.dispatcher.state_of(topology))
        for unit in (exercise.world.units[name] for after, name in exercise.desk.starts if after == timed.operation):
            unit.ready_tick = min(unit.ready_tick, tick + ticks(unit.generator.start_up_min))
    return None


def _overloads(
    exercise: Exercise, last: Preview, earlier: dict[tuple[str, str], tuple[int, Breach]]
) -> dict[tuple[str, str], tuple[int, Breach]]:
    """Those that stand after the last queued operation, each with the tick at which it trips."""
    tick, minutes_for = exercise.due_ticks()[-1][0], exercise.desk.overloads.minutes_for
    standing = {(own.kind, own.id): own for own in last.state.breaches if own.kind in OVERLOADS}
    return {
        key: (min(tick + ticks(minutes_for(own)), earlier.get(key, (NEVER,))[0]), own) for key, own in standing.items()
    }


def _trip_before_it(exercise: Exercise, overloads: Iterable[tuple[int, Breach]]) -> Preview | None:
    """If an overload trips before the last queued operation."""
    tick, breach = min(overloads, key=lambda own: own[0], default=(NEVER, None))
    if not breach or tick >= exercise.due_ticks()[-1][0]:
        return None
    before = exercise.after_queue(len(exercise.desk.pending) - 1)
    device = overload_trip(before, breach)
    warning = f"{device.element.capitalize()} {device.id} trips at {exercise.clock(tick)}, before this step."
    return Preview(TOO_LATE, [warning], exercise.desk.monitor.dispatcher.state_of(before.after(device)))


def _note_a_long_parallel(exercise: Exercise, found: list[Preview], operations: list[Operation | None]) -> None:
    """At the step that makes it, once the next operation has been queued."""
    closings = [own for own, operation in zip(found[:-1], operations, strict=False) if operation]
    if not (closings and closings[-1].state.topology.loop_count):
        return
    scenario, ((closed_tick, _), (opened_tick, is_sure)) = exercise.world.scenario, exercise.due_ticks()[-2:]
    goals = [own.longest_parallel_min for own in (scenario.drill.objectives if scenario.drill else ())]
    own_min = minutes(exercise.desk.desk_ticks(exercise.desk.pending[-1].operation))
    rule_min = max(scenario.operate_min.remote, scenario.operate_min.manual, own_min)
    most_min = min([rule_min, *(own for own in goals if own is not None)])
    if is_sure and opened_tick - closed_tick > ticks(most_min):
        lasts = duration(minutes(opened_tick - closed_tick))
        unsafe = " That is unsafe." * (opened_tick - closed_tick > ticks(rule_min))
        closings[-1].warnings.append(f"The parallel lasts {lasts}, and may last only {duration(most_min)}." + unsafe)
