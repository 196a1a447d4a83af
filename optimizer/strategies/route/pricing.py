"""Prices the crews' routes on zones, compiled. Times are in hours from now.

A *tour* lists each crew and then its tasks. Tasks are numbered first, and the crews after them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.timing.spells import REPAIRING, Calendars, spent_tick
from backfeed.optimizer.problem.objective import KEPT_SHARE

LATE = 2  # times the horizon: when work counts as done that never is


class Task(Struct):
    """A patrol, an opening or a repair, or the *lead* that comes before one: a survey, or tree work.

    A lead on the route of a crew that makes repairs is *folded*: whoever makes the repair does that first.
    """

    hours: float  # with its share of the manual switching
    done: float  # in the tour that was priced last
    block: Index  # the rows of `mended` that wait for it
    edge: Index
    ready: float  # before which it cannot begin
    lead: Index  # or -1
    skills: Index  # that it needs
    calendar: Index
    is_lead: bool
    is_folded: bool


class Crew(Struct):
    free: float
    skills: Index
    calendar: Index
    site_calendar: Index
    kept: Index  # the task that it is driving to, or -1


class Zone(Struct):
    weight_kw: float
    back: float
    parent: Index
    block: Index
    edge: Index


class Reach(Struct):
    """A zone as fed through one tie, or by one island. A tie's zones are listed depth first."""

    load: float
    room: float  # for all that the tie has taken on, this zone included
    lag: float  # for the switching, and for any generator that the room counts on
    sound: float
    zone: Index
    source: Index  # the zone at the tie's other end
    before: Index  # the reach that leads to it, or -1
    edge: Index  # the row of the edge between them
    beyond: Index  # the first reach that does not hang on this one


class Terms(Struct):
    horizon: float
    doubt: float  # the share of what a tie would save that is not counted on
    tidiness_kw: float  # a trifle for each task, so that repairs which bring nobody back are not put off
    now_tick: int
    is_plain: bool  # see `problem.staff`


class Routing(NamedTuple):
    tasks: Structs[Task]
    crews: Structs[Crew]
    zones: Structs[Zone]
    reaches: Structs[Reach]
    travel: Array  # between the entries of a tour. Straight trips need it only for annealing: see `tabled`
    places: Array  # by entry, for those: complex, in ticks
    nearest: Array  # by task: some entries of a tour. It too is only for annealing
    given: Array  # by row: when the faults that wait for no crew are mended
    mended: Array
    terms: Terms
    first_rest: Array  # this and the next are those of `Calendars`
    rests: Array


@inner
def _trip_hours(routing: Routing, start: int | np.uint32, end: int | np.uint32) -> float:
    if len(routing.travel):
        return routing.travel[start, end]
    return round(abs(routing.places[end] - routing.places[start])) / TICKS_PER_HOUR


@inner
def _feed_through_ties(routing: Routing) -> None:
    zones, reaches, mended, k, carried = routing.zones, routing.reaches, routing.mended, 0, 0.0
    while k < len(reaches):
        reach = reaches[k]
        zone = zones[reach.zone]
        if reach.before < 0:
            sound, carried = zones[reach.source].back, 0.0
        else:
            sound = reaches[reach.before].sound
        sound = max(sound, mended[reach.edge], mended[zone.block])
        if sound + reach.lag < zone.back and carried + reach.load <= reach.room:
            zone.back = sound + reach.lag + routing.terms.doubt * (zone.back - sound - reach.lag)
            reach.sound, carried, k = sound, carried + reach.load, k + 1
        else:
            k = reach.beyond


@inner
def _spent(routing: Routing, crew: Crew, here: int, there: int, clock: float, hours: float) -> float:
    if len(routing.rests) == 0 or clock >= LATE * routing.terms.horizon:
        return clock + hours
    calendars, now_tick = Calendars(routing.first_rest, routing.rests), routing.terms.now_tick
    tick = now_tick + int(clock * TICKS_PER_HOUR)
    end_tick = spent_tick(calendars, crew.calendar, here, there, tick, int(hours * TICKS_PER_HOUR))
    return min((end_tick - now_tick) / TICKS_PER_HOUR, LATE * routing.terms.horizon + hours)


@inner
def _time_tasks(routing: Routing, tour: Array, of_helpers: bool) -> None:
    """Those of the crews that make no repairs, which the others may have to wait for; or else those of the others."""
    tasks, count, crew, clock, last, here = routing.tasks, len(routing.tasks), routing.crews[0], 0.0, 0, 0
    for entry in tour:
        if entry >= count:
            crew = routing.crews[entry - count]
            clock, last, here = crew.free, entry, crew.site_calendar
            continue
        task, is_helper = tasks[entry], not crew.skills & REPAIRING
        task.is_folded = task.is_lead and not is_helper
        if is_helper != of_helpers:
            continue
        hours, skills, ready = task.hours, task.skills, task.ready
        if task.lead >= 0 and tasks[task.lead].is_folded:
            hours, skills = hours + tasks[task.lead].hours, skills | tasks[task.lead].skills
        elif task.lead >= 0:
            ready = max(ready, tasks[task.lead].done)
        if task.is_folded or skills & ~crew.skills:
            task.done = clock if task.is_folded else 2 * LATE * routing.terms.horizon + clock
            continue
        clock = max(_spent(routing, crew, here, task.calendar, clock, _trip_hours(routing, last, entry)), ready)
        clock = task.done = _spent(routing, crew, task.calendar, task.calendar, clock, hours)
        last, here = entry, task.calendar


@inner
def price_tour(routing: Routing, tour: Array) -> float:
    """The weighted kWh that are lost."""
    tasks, zones, mended = routing.tasks, routing.zones, routing.mended
    for row in range(len(mended)):
        mended[row] = routing.given[row]
    clock, total, factor, count, is_plain = 0.0, 0.0, 1.0, len(tasks), routing.terms.is_plain
    if not is_plain:
        _time_tasks(routing, tour, True)
        _time_tasks(routing, tour, False)
    for k in range(len(tour)):
        entry = np.uint32(tour[k])
        if entry >= count:
            crew = routing.crews[entry - count]
            clock = crew.free
            if crew.kept >= 0 and (k + 1 == len(tour) or tour[k + 1] != crew.kept):
                factor = 1 + KEPT_SHARE
            continue
        task = tasks[entry]
        clock = clock + (_trip_hours(routing, np.uint32(tour[k - 1]), entry) + task.hours) if is_plain else task.done
        task.done, total = clock, total + clock
        block, edge = np.uint32(task.block), np.uint32(task.edge)
        mended[block], mended[edge] = max(mended[block], clock), max(mended[edge], clock)
    for zone in zones[1:]:
        own = max(mended[np.uint32(zone.block)], mended[np.uint32(zone.edge)])
        zone.back = max(zones[np.uint32(zone.parent)].back, own)
    _feed_through_ties(routing)
    total *= routing.terms.tidiness_kw
    for zone in zones:
        total += zone.weight_kw * min(zone.back, routing.terms.horizon)
    return total * factor
