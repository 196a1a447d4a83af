"""When each operation takes effect.

With no crews, operations follow the order of their jobs. Crews work side by side, so with them an operation waits
only for the earlier ones at the same bus, on the same feeder or in what it picks up.
"""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.given import Edge
from backfeed.optimizer.play.kernel.timing.calendar import EVERYONE, first_turn, reserve, take_turn
from backfeed.optimizer.play.kernel.timing.crews import (
    arrival_tick,
    crew_for,
    quickest_crew,
    spell_at,
    trip_ticks,
    worked_tick,
)
from backfeed.optimizer.play.kernel.work import Clock, Work


@inner
def sound_tick(w: Work, edge: int) -> int:
    """When the repairs that have been handed back end, on an edge and at its ends."""
    own, tick = w.area.edges[edge], 0
    for row in (own.damage, w.area.nodes[own.a].damage, w.area.nodes[own.b].damage):
        if row >= 0:
            tick = max(tick, w.now.damage[row].sound_tick)
    return tick


@inner
def _allowed_tick(w: Work, edge: int, closes: bool) -> int:
    tick = max(w.times.now, w.area.edges[edge].locked_until_tick)
    if w.area.edges[edge].site >= 0:  # no crew can make a switch ready to go back before it has moved
        tick = max(tick, w.now.operated_ticks[edge])
    return max(tick, sound_tick(w, edge)) if closes and w.now.clock[0].has_repairs else tick


@inner
def _last_change(w: Work, edge: int, is_dead: bool, tick: int) -> int:
    """Of the edge's ends and, unless it is dead, their feeders. They are noted as changed at `tick`."""
    changed, last_tick = w.now.changed_ticks, 0
    if len(changed) == 0:
        return w.now.clock[0].tick
    for end in (w.area.edges[edge].a, w.area.edges[edge].b):
        root = w.now.positions[end].root
        for node in (end, end if is_dead or root < 0 else root):
            last_tick = max(last_tick, changed[node])
            changed[node] = max(changed[node], tick)
    return last_tick


@inner
def _is_under_way(w: Work, edge: int) -> bool:
    is_first = not w.now.clock[0].has_desk_work
    return is_first and edge == w.rules.under_way_edge and w.area.edges[edge].locked_until_tick <= w.times.now


@inner
def _second_crew_tick(w: Work, first: int, second: int, second_closes: bool) -> int:
    """When another crew is ready at a transfer's second switch. 0 if the first's own crew would be there sooner."""
    own, allowed_tick, busy = w.area.edges[first], w.timetable.allowed_tick, -1
    if own.site >= 0:
        busy = crew_for(w, first, not second_closes, allowed_tick)
    other = quickest_crew(w, second, second_closes, allowed_tick, busy)
    if other < 0:
        return 0
    ready_tick = worked_tick(w, other, second, second_closes, allowed_tick)
    if busy < 0:
        return ready_tick
    alone_tick = max(w.now.clock[0].tick, worked_tick(w, busy, first, not second_closes, allowed_tick))
    alone_tick += trip_ticks(w, own.site, w.area.edges[second].site) + w.area.edges[second].work_ticks
    return ready_tick if ready_tick <= alone_tick else 0


@inner
def _unbroken_tick(w: Work, first: int, second: int, second_closes: bool, is_alone: bool) -> int:
    """From when a transfer can be made before its crews have to stop. 0 if it need not wait for that."""
    own, other, allowed_tick = w.area.edges[first], w.area.edges[second], w.timetable.allowed_tick
    soonest_tick, span_ticks = max(w.timetable.after_tick, allowed_tick + own.ticks), w.rules.transfer_ticks + 1
    site, other_site = own.site if own.site >= 0 else other.site, other.site if other.site >= 0 else own.site
    busy = helper = -1
    if own.site >= 0:
        busy = helper = crew_for(w, first, not second_closes, allowed_tick)
    if other.site >= 0 and not is_alone:
        helper = quickest_crew(w, second, second_closes, allowed_tick, busy)
    elif other.site >= 0:
        span_ticks += trip_ticks(w, site, other_site) + other.work_ticks
    if helper < 0:
        return 0
    if busy >= 0:
        soonest_tick = max(soonest_tick, worked_tick(w, busy, first, not second_closes, allowed_tick))
    tick, crew, other_crew = soonest_tick, w.now.crews[busy if busy >= 0 else helper], w.now.crews[helper]
    while tick < w.times.end:
        begin_tick, end_tick = spell_at(w, crew, site, other_site, tick)
        tick, other_end_tick = spell_at(w, other_crew, site, other_site, begin_tick)
        if tick + span_ticks <= min(end_tick, other_end_tick):
            break
        tick = max(tick, min(end_tick, other_end_tick))
    return min(tick, w.times.end) * (tick > soonest_tick)


@inner
def make_ready(w: Work, first: int, second: int, second_closes: bool) -> None:
    """Hold a transfer's first operation until all before it is done, and its second can follow at once."""
    timetable, other = w.timetable, w.area.edges[second]
    timetable.after_tick, timetable.second_edge, timetable.second_ticks = w.now.clock[0].tick, second, other.ticks
    timetable.allowed_tick = max(_allowed_tick(w, first, not second_closes), _allowed_tick(w, second, second_closes))
    ready_tick = _second_crew_tick(w, first, second, second_closes) if other.site >= 0 else 0
    timetable.after_tick = max(timetable.after_tick, ready_tick)
    if len(w.area.rests) > 0 and max(other.site, w.area.edges[first].site) >= 0:
        timetable.after_tick = max(
            timetable.after_tick, _unbroken_tick(w, first, second, second_closes, ready_tick == 0)
        )
    if other.site >= 0:
        timetable.second_ticks = w.rules.transfer_ticks
    elif other.former < 0 and not (_is_under_way(w, first) and second != w.rules.next_edge):
        timetable.second_ticks = min(other.ticks, w.rules.transfer_ticks)
        timetable.lead_ticks = other.ticks - timetable.second_ticks


@inner
def end_transfer(w: Work, first_tick: int) -> None:
    w.timetable.second_edge = -1
    reserve(w, EVERYONE, first_tick - 1, w.now.clock[0].tick)


@inner
def _count(clock: Clock, switch: Edge, closes: bool, tick: int, not_before: int) -> None:
    follows_a_pause = clock.has_waited or clock.steps == 0 or not_before > clock.step_start_tick
    if closes and not switch.is_breaker and follows_a_pause:
        clock.steps, clock.step_start_tick, clock.has_waited = clock.steps + 1, tick, False
    clock.tick = max(clock.tick, tick)
    clock.switching_ticks += switch.ticks + switch.crew_ticks
    away = -1 if closes == switch.normally_closed else 1
    clock.undo_ticks += away * (switch.ticks + switch.crew_ticks)
    clock.undo_count += away * (switch.former < 0)  # an island joins the grid with no opening


@inner
def _turn_on_duty(w: Work, number: int, site: int, tick: int, own_ticks: int) -> int:
    """A crew that has made its switch ready may yet have to stop before its turn comes."""
    while len(w.area.rests) > 0 and number >= 0 and tick < NEVER:
        _, tick = first_turn(w, tick, own_ticks)
        begin_tick, _ = spell_at(w, w.now.crews[number], site, site, max(tick - 1, 0))
        if begin_tick <= tick:
            break
        tick = begin_tick
    return tick


@inner
def book(w: Work, edge: int, closes: bool, job: int, not_before: int, is_dead: bool) -> int:
    """Enter an operation in the timetable, and give the tick at which it takes effect. The caller moves the switch."""
    clock, timetable, switch = w.now.clock[0], w.timetable, w.area.edges[edge]
    allowed_tick, tick, own_ticks = _allowed_tick(w, edge, closes), _last_change(w, edge, is_dead, 0), switch.ticks
    if not is_dead:
        if timetable.second_edge >= 0:  # a transfer follows all that is booked, on whatever feeder
            tick = max(tick, clock.tick * (clock.switching_ticks > 0))
        if tick > 0 and len(w.now.running) > 0 and len(w.now.calendar) > 0:
            tick += 1  # a state of no duration could have no set points of its own in the order
        allowed_tick, tick = max(allowed_tick, timetable.allowed_tick), max(tick, timetable.after_tick)
        own_ticks += timetable.lead_ticks
        timetable.allowed_tick = timetable.after_tick = timetable.lead_ticks = 0
    if edge == timetable.second_edge:
        tick, own_ticks = clock.tick + timetable.second_ticks, min(own_ticks, timetable.second_ticks)
    if _is_under_way(w, edge):
        own_ticks = w.rules.under_way_tick - w.times.now
    number = crew_for(w, edge, closes, allowed_tick) if switch.site >= 0 else -1
    if timetable.operation_count == len(w.operations) or switch.ticks < 0 or number < 0 <= switch.site:
        timetable.is_impossible = True
        return clock.tick
    ready_tick = worked_tick(w, number, edge, closes, allowed_tick) if number >= 0 else 0
    tick = max(tick, ready_tick, max(allowed_tick, clock.floor_tick) + own_ticks)
    clock.has_waited |= not_before > tick
    tick = _turn_on_duty(w, number, switch.site, max(tick, not_before), own_ticks)
    if number >= 0 and len(w.area.rests) > 0:  # no transfer is left half made while its crew rests
        begin_tick, end_tick = spell_at(w, w.now.crews[number], switch.site, switch.site, clock.tick)
        if tick >= NEVER or (edge == timetable.second_edge and (begin_tick > clock.tick or end_tick < tick)):
            timetable.is_impossible = True
            return clock.tick
    begin_tick = ready_tick - switch.work_ticks
    if number >= 0:
        begin_tick = min(begin_tick, max(arrival_tick(w, number, switch.site), allowed_tick))
    tick = take_turn(w, tick, own_ticks)
    _last_change(w, edge, is_dead, tick)
    _count(clock, switch, closes, tick, not_before)
    if number >= 0:
        crew, timetable.crew = w.now.crews[number], -1
        crew.free_tick, crew.site, crew.ready_edge, w.now.operated_ticks[edge] = tick, switch.site, -1, tick
    clock.has_desk_work |= number < 0
    booking = w.operations[timetable.operation_count]
    booking.tick, booking.edge, booking.closes, booking.job = tick, edge, closes, job
    booking.crew, booking.begin_tick = number, begin_tick
    timetable.operation_count += 1
    return tick
