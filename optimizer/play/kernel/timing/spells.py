"""When a crew can work. It is the compiled copy of `scenarios.model.storms.duty`."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.quantities import Array

SWITCHING, PATROLLING, CLEARING, REPAIRING = 1, 2, 4, 8  # a crew's skills, as bits


class Calendars(NamedTuple):
    first_rest: Array  # by calendar
    rests: Array  # each with its first tick and its end


@inner
def _next_rest(calendars: Calendars, number: int, tick: int) -> tuple[int, int]:
    low, high = calendars.first_rest[number], calendars.first_rest[number + 1]
    while low < high:
        middle = (low + high) // 2
        if calendars.rests[middle, 1] <= tick:
            low = middle + 1
        else:
            high = middle
    if low == calendars.first_rest[number + 1]:
        return NEVER, NEVER
    return calendars.rests[low, 0], calendars.rests[low, 1]


@inner
def spell(calendars: Calendars, crew: int, here: int, there: int, tick: int) -> tuple[int, int]:
    """The first time from this tick on in which none of three calendars has a rest."""
    while tick < NEVER:
        begin_tick, end_tick = tick, NEVER
        for k in range(3):
            begin, end = _next_rest(calendars, crew if k == 0 else here if k == 1 else there, tick)
            if begin <= tick:
                begin_tick = max(begin_tick, end)
            end_tick = min(end_tick, begin)
        if begin_tick == tick:
            return tick, end_tick
        tick = begin_tick
    return NEVER, NEVER


@inner
def spent_tick(calendars: Calendars, crew: int, here: int, there: int, tick: int, work_ticks: int) -> int:
    """When some work, or a trip, is over."""
    while work_ticks > 0 and len(calendars.rests) > 0:
        tick, end_tick = spell(calendars, crew, here, there, tick)
        if tick >= NEVER:
            return NEVER
        if tick + work_ticks <= end_tick:
            break
        tick, work_ticks = end_tick, work_ticks - (end_tick - tick)
    return tick + work_ticks
