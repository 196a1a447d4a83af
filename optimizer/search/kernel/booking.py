"""When each operation takes effect: one after another in the control room, and side by side for crews."""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.search.kernel.given import Edge
from backfeed.optimizer.search.kernel.work import Work


@inner
def _quickest_crew(w: Work, edge: int, busy: int) -> tuple[int, int]:
    """Of all crews but the `busy` one, and when it could have worked the switch."""
    quickest, least_tick = -1, NEVER
    for number in range(len(w.now.crews)):
        crew = w.now.crews[number]
        tick = max(crew.free_tick, w.area.edges[edge].locked_until_tick) + w.area.job_ticks[crew.site, edge]
        if number != busy and tick < least_tick:
            quickest, least_tick = number, tick
    return quickest, least_tick


@inner
def _is_manned(switch: Edge, closes: bool) -> bool:
    return switch.crew_ready_tick != 0 and closes != switch.was_closed


@inner
def _crew_finish_tick(w: Work, edge: int, closes: bool, busy: int) -> int:
    """Crews get ready at their switches while the operations before theirs go on."""
    switch = w.area.edges[edge]
    return switch.crew_ready_tick if _is_manned(switch, closes) else _quickest_crew(w, edge, busy)[1]


@inner
def _wait_for_other_crew(w: Work, first: int, second: int, second_closes: bool) -> None:
    """Unless the crew at the first switch would be at the second sooner by itself."""
    clock, own = w.now.clock[0], w.area.edges[first]
    busy, own_tick = _quickest_crew(w, first, -1) if own.crew_ticks else (-1, NEVER)
    ready_tick = _crew_finish_tick(w, second, second_closes, busy)
    if busy < 0 or ready_tick <= max(clock.tick, own_tick) + w.area.job_ticks[max(own.site, busy), second]:
        clock.tick = max(clock.tick, ready_tick - own.ticks)


@inner
def _is_under_way(w: Work, edge: int) -> bool:
    is_first = w.timetable.operation_count == 0
    return is_first and edge == w.rules.under_way_edge and w.area.edges[edge].locked_until_tick <= w.times.now


@inner
def make_ready(w: Work, first: int, second: int, second_closes: bool) -> int:
    """Hold a transfer's first operation until its second can follow at once. Gives the time so spent on the second."""
    clock, own, other = w.now.clock[0], w.area.edges[first], w.area.edges[second]
    if other.crew_ticks:
        _wait_for_other_crew(w, first, second, second_closes)
        return -w.rules.transfer_ticks  # its last move is still to come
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
    return max(tick, _crew_finish_tick(w, edge, closes, -1)) if switch.crew_ticks else tick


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
        crew = w.now.crews[max(_quickest_crew(w, edge, -1)[0], 0)]
        crew.free_tick, crew.site = tick, switch.site if switch.site >= 0 else crew.site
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
