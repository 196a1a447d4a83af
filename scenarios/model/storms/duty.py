"""When each crew can work, and where: it must have arrived, be on shift, and be out of high wind and deep water."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from backfeed.grid.clock import DAY_MIN, NEVER, ticks
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.scenario import Scenario

Rests = tuple[tuple[int, int], ...]  # each from a tick until a later one, in order
Reason = Literal["shift", "weather", "leaves"]
DRIVER = -1  # of a mobile generator, as a crew: only the weather stops it
MOST_VALUES = 4_000_000  # that are worked out at once


class Duty:
    """A *calendar* lists rests. Each crew has one, and so has each bus. Calendar 0 is empty.

    A trip needs its crew, and both its ends. `optimizer.play.kernel.timing.spells` is the compiled copy.
    """

    def __init__(self, scenario: Scenario, places: Places) -> None:
        self._bus_index, numbers = scenario.network.bus_index, dict[Rests, int]({(): 0})

        def numbered(each: Iterable[Rests]) -> Array:
            return np.array([numbers.setdefault(own, len(numbers)) for own in each], dtype=np.int64)

        self.of_crew = numbered([*(_rests_of(crew, scenario) for crew in scenario.teams), ()])
        self.of_bus = np.zeros(len(self._bus_index), dtype=np.int64)
        if scenario.weather and (scenario.crew_work.max_wind_m_s or scenario.crew_work.max_depth_m):
            self.of_bus = numbered(_unfit_times(scenario, places))
        self.calendars = list(numbers)
        self.first_rest = np.cumsum([0, *map(len, self.calendars)])
        self.rests = np.array([rest for own in self.calendars for rest in own], dtype=np.int64).reshape(-1, 2)

    @property
    def has_rests(self) -> bool:
        return len(self.calendars) > 1

    def spell(self, crew: int, buses: Iterable[str], tick: int) -> tuple[int, int]:
        """The first unbroken time from this tick on at which the crew can be at work there. NEVER if there is none."""
        if not self.has_rests:
            return tick, NEVER
        numbers = self.of_crew[crew], *(self.of_bus[self._bus_index[bus]] for bus in buses)
        while tick < NEVER:
            following = [_next_rest(self.calendars[number], tick) for number in numbers]
            if not (ends := [end for begin, end in following if begin <= tick]):
                return tick, min(following)[0]
            tick = max(ends)
        return NEVER, NEVER

    def spells(self, crew: int, buses: tuple[str, ...], tick: int, work_ticks: int) -> Iterator[tuple[int, int]]:
        """Those in which this much work is done. If it never is, the last begins and ends NEVER."""
        while True:
            begin_tick, tick = self.spell(crew, buses, tick)
            yield begin_tick, min(tick, begin_tick + work_ticks)
            if begin_tick >= NEVER or (work_ticks := work_ticks - (tick - begin_tick)) <= 0:
                return

    def end_tick(self, crew: int, buses: tuple[str, ...], tick: int, work_ticks: int) -> int:
        """Of some work, or of a trip. What takes no time needs no crew on duty."""
        return [*self.spells(crew, buses, tick, work_ticks)][-1][1] if work_ticks else tick

    def leaving_ticks(self, count: int) -> Array:
        """For the first few crews: from when each is gone for good."""
        lasts = (self.calendars[own][-1:] for own in (self.of_crew[:count] if self.has_rests else [0] * count))
        return np.array([own[0][0] if own and own[0][1] >= NEVER else NEVER for own in lasts], dtype=np.int64)

    def reason(self, crew: int, tick: int) -> Reason:
        """For which it has to stop then."""
        begin, end = _next_rest(self.calendars[self.of_crew[crew]], tick)
        return "weather" if begin > tick else "leaves" if end >= NEVER else "shift"


def _next_rest(rests: Rests, tick: int) -> tuple[int, int]:
    position = bisect.bisect_right(rests, tick, key=lambda rest: rest[1])
    return rests[position] if position < len(rests) else (NEVER, NEVER)


def _merged(rests: Iterable[tuple[int, int]]) -> Rests:
    merged: list[tuple[int, int]] = []
    for begin, end in sorted((max(begin, 0), end) for begin, end in rests if end > max(begin, 0)):
        if merged and begin <= merged[-1][1]:
            begin, end = merged[-1][0], max(merged.pop()[1], end)
        merged.append((begin, end))
    return tuple(merged)


def _rests_of(crew: Crew, scenario: Scenario) -> Rests:
    rests = [(0, ticks(crew.from_min)), (ticks(crew.until_min), NEVER)]
    if crew.shift:
        first_min = (crew.shift.start_min - scenario.start_min) % DAY_MIN - DAY_MIN
        starts_min = (first_min + day * DAY_MIN for day in range(math.ceil(scenario.horizon_min / DAY_MIN) + 2))
        rests += [(ticks(own + 60 * crew.shift.hours), ticks(own + DAY_MIN)) for own in starts_min]
    return _merged(rests)


def _unfit_times(scenario: Scenario, places: Places) -> Iterator[Rests]:
    """By bus, in whole minutes."""
    weather, work = scenario.weather, scenario.crew_work
    assert weather
    limits = [
        (levels, most, field.knots_min(places, scenario.horizon_min))
        for field, levels, most in (
            (weather.wind, weather.wind_m_s, work.max_wind_m_s),
            (weather.flood, weather.depth_m, work.max_depth_m),
        )
        if field and field.times_min and most
    ]
    size = len(places.of_buses) * max((len(times_min) for *_, times_min in limits), default=1)
    for points in np.array_split(places.of_buses, size // MOST_VALUES + 1):
        rests: list[list[tuple[int, int]]] = [[] for _ in points]
        for levels, most, times_min in limits:
            for point, begin, end in _times_above(levels(places, points, times_min) - most, times_min):
                rests[point].append((begin, end))
        yield from map(_merged, rests)


def _times_above(excess: Array, times_min: Array) -> Iterator[tuple[int, int, int]]:
    """For each time that a row is above 0: the row, and the ticks between which it is."""
    rows, columns = np.nonzero(np.diff(excess > 0, axis=1, prepend=False, append=False))
    before, after = np.maximum(columns - 1, 0), np.minimum(columns, len(times_min) - 1)
    fall = excess[rows, before] - excess[rows, after]
    share = excess[rows, before] / np.where(fall == 0, np.inf, fall)
    crossings_min = (times_min[before] + share * (times_min[after] - times_min[before])).round(6)
    for row, begin_min, end_min, column in zip(
        *(own.tolist() for own in (rows[::2], crossings_min[::2], crossings_min[1::2], columns[1::2])), strict=True
    ):
        yield row, ticks(math.floor(begin_min)), NEVER if column == len(times_min) else ticks(math.ceil(end_min))
