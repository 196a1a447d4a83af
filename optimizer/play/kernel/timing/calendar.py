"""The control room's time. An operator's work on one switch is unbroken, and nothing happens within a transfer."""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.work import Work

EVERYONE = -1


@inner
def _first_gap(w: Work, operator: int, tick: int, own_ticks: int) -> int:
    while True:
        before = tick
        for taken in w.now.calendar:
            overlaps = taken.tick > tick - own_ticks and (taken.begin_tick < tick or taken.tick <= tick)
            if overlaps and (taken.operator == operator or taken.operator == EVERYONE):
                tick = taken.tick + own_ticks
        if tick == before:
            return tick


@inner
def reserve(w: Work, operator: int, begin_tick: int, tick: int) -> None:
    """The calendar forgets its earliest entry, and nothing can be fitted in before that any more."""
    calendar, clock, earliest, forgotten_tick = w.now.calendar, w.now.clock[0], -1, tick
    for row in range(len(calendar)):
        if calendar[row].tick < forgotten_tick:
            earliest, forgotten_tick = row, calendar[row].tick
    clock.floor_tick = max(clock.floor_tick, forgotten_tick)
    if earliest >= 0:
        calendar[earliest].begin_tick, calendar[earliest].tick, calendar[earliest].operator = begin_tick, tick, operator


@inner
def first_turn(w: Work, tick: int, own_ticks: int) -> tuple[int, int]:
    """The first operator who can have done this much work by that tick, or soonest after, and when."""
    chosen, least_tick = 0, NEVER
    for operator in range(w.rules.operators):
        end_tick = _first_gap(w, operator, tick, own_ticks)
        if end_tick < least_tick:
            chosen, least_tick = operator, end_tick
        if end_tick == tick:
            break
    return chosen, least_tick


@inner
def take_turn(w: Work, tick: int, own_ticks: int) -> int:
    """Reserve that operator. Gives the end."""
    chosen, least_tick = first_turn(w, tick, own_ticks)
    reserve(w, chosen, least_tick - own_ticks, least_tick)
    return least_tick
