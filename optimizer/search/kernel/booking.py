"""When each operation takes effect: one after another in the control room, and side by side for crews."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.quantities import Array
from backfeed.optimizer.search.kernel.given import Edge
from backfeed.optimizer.search.kernel.work import Scene, Work


@inner
def _first_free(crew_free_ticks: Array) -> int:
    first = 0
    for crew in range(len(crew_free_ticks)):
        if crew_free_ticks[crew] < crew_free_ticks[first]:
            first = crew
    return first


@inner
def _is_manned(switch: Edge, closes: bool) -> bool:
    return switch.crew_ready_tick != 0 and closes != switch.was_closed


@inner
def crew_finish_tick(now: Scene, switch: Edge, closes: bool) -> int:
    """Crews get ready at their switches while the operations before theirs go on."""
    if _is_manned(switch, closes):
        return switch.crew_ready_tick
    return max(now.crew_free_ticks[_first_free(now.crew_free_ticks)], switch.locked_until_tick) + switch.crew_ticks


@inner
def _is_under_way(w: Work, edge: int) -> bool:
    is_first = w.timetable.operation_count == 0
    return is_first and edge == w.rules.under_way_edge and w.area.edges[edge].locked_until_tick <= w.times.now


@inner
def make_ready(w: Work, first: int, second: int, second_closes: bool) -> int:
    """Hold a transfer's first operation until its second can follow at once. Gives the time so spent on the second."""
    clock, own, other = w.now.clock[0], w.area.edges[first], w.area.edges[second]
    if other.crew_ticks and not own.crew_ticks:
        clock.tick = max(clock.tick, crew_finish_tick(w.now, other, second_closes) - own.ticks)
    ready_ticks = other.ticks - w.rules.transfer_ticks
    if ready_ticks <= 0 or other.former >= 0 or (_is_under_way(w, first) and second != w.rules.next_edge):
        return 0
    clock.tick = max(clock.tick, own.locked_until_tick, other.locked_until_tick) + ready_ticks
    return ready_ticks


@inner
def _earliest_tick(w: Work, edge: int, closes: bool) -> int:
    switch = w.area.edges[edge]
    tick = max(w.now.clock[0].tick, switch.locked_until_tick) + switch.ticks
    if edge == w.timetable.ready_edge:
        tick -= w.timetable.ready_ticks
    if _is_under_way(w, edge):
        tick = w.rules.under_way_tick
    return max(tick, crew_finish_tick(w.now, switch, closes)) if switch.crew_ticks else tick


@inner
def book(w: Work, edge: int, closes: bool, gene: int, not_before: int) -> int:
    """Enter an operation in the timetable, and give the tick at which it takes effect. The caller moves the switch."""
    clock, timetable, switch = w.now.clock[0], w.timetable, w.area.edges[edge]
    if timetable.operation_count == len(w.operations) or switch.ticks < 0:
        timetable.is_impossible = True
        return clock.tick
    tick = _earliest_tick(w, edge, closes)
    if not_before > tick:
        tick, clock.has_waited = not_before, True
    if switch.crew_ticks and not _is_manned(switch, closes):
        w.now.crew_free_ticks[_first_free(w.now.crew_free_ticks)] = tick
    follows_a_pause = clock.has_waited or clock.steps == 0 or not_before > clock.step_start_tick
    if closes and not switch.is_breaker and follows_a_pause:
        clock.steps, clock.step_start_tick, clock.has_waited = clock.steps + 1, tick, False
    clock.tick = tick
    clock.switching_ticks += switch.ticks + switch.crew_ticks
    clock.undo_ticks += (switch.ticks + switch.crew_ticks) * (-1 if closes == switch.normally_closed else 1)
    booking = w.operations[timetable.operation_count]
    booking.tick, booking.edge, booking.closes, booking.gene = tick, edge, closes, gene
    timetable.operation_count, timetable.ready_edge = timetable.operation_count + 1, -1
    return tick
