"""Which crew works a manual switch, and when it can have done so."""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.timing.spells import SWITCHING, Calendars, spell, spent_tick
from backfeed.optimizer.play.kernel.work import CrewPlace, Work


@inner
def spell_at(w: Work, crew: CrewPlace, site: int, other_site: int, tick: int) -> tuple[int, int]:
    area = w.area
    if len(area.rests) == 0:
        return tick, NEVER
    here, there = area.site_calendars[site], area.site_calendars[other_site]
    return spell(Calendars(area.first_rest, area.rests), crew.calendar, here, there, tick)


@inner
def spent_at(w: Work, crew: CrewPlace, site: int, other_site: int, tick: int, work_ticks: int) -> int:
    area = w.area
    if len(area.rests) == 0:
        return tick + work_ticks
    here, there = area.site_calendars[site], area.site_calendars[other_site]
    return spent_tick(Calendars(area.first_rest, area.rests), crew.calendar, here, there, tick, work_ticks)


@inner
def trip_ticks(w: Work, start: int, end: int) -> int:
    if len(w.area.travel_ticks):
        return w.area.travel_ticks[start, end]
    return round(abs(w.area.places[end] - w.area.places[start]))


@inner
def arrival_tick(w: Work, number: int, site: int) -> int:
    crew = w.now.crews[number]
    return spent_at(w, crew, crew.site, site, crew.free_tick, trip_ticks(w, crew.site, site))


@inner
def worked_tick(w: Work, number: int, edge: int, closes: bool, allowed_tick: int) -> int:
    """It may drive there sooner, but begins only at `allowed_tick`. NEVER if it cannot."""
    crew, switch = w.now.crews[number], w.area.edges[edge]
    if not crew.skills & SWITCHING:
        return NEVER
    if crew.ready_edge == edge and closes != switch.was_closed:
        return max(crew.free_tick, crew.ready_tick, allowed_tick)
    begin_tick = max(arrival_tick(w, number, switch.site), allowed_tick)
    return spent_at(w, crew, switch.site, switch.site, begin_tick, switch.work_ticks)


@inner
def quickest_crew(w: Work, edge: int, closes: bool, allowed_tick: int, other: int) -> int:
    """Of those with no patrol or repair in hand, and not the `other` one. -1 if there is none."""
    quickest, least_tick = -1, NEVER
    for number in range(len(w.now.crews)):
        if number != other and not w.now.crews[number].is_busy:
            tick = worked_tick(w, number, edge, closes, allowed_tick)
            if tick < least_tick:
                quickest, least_tick = number, tick
    return quickest


@inner
def crew_for(w: Work, edge: int, closes: bool, allowed_tick: int) -> int:
    """The one that the job names, for its first manual switch, if it can."""
    if w.timetable.crew >= 0 and worked_tick(w, w.timetable.crew, edge, closes, allowed_tick) < NEVER:
        return w.timetable.crew
    return quickest_crew(w, edge, closes, allowed_tick, -1)
