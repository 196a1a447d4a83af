"""Crews, how they work, and how long they take to get about."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from annotated_types import Ge, Gt, Le

from backfeed.grid.clock import TICKS_PER_MIN
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array, Minutes, Positive
from backfeed.scenarios.formats.time_of_day import parse_clock
from backfeed.scenarios.model.places import Places

Speed = Annotated[float, Ge(0.1), Le(1000)]
Skill = Literal["switch", "patrol", "clear", "repair"]
SKILLS: tuple[Skill, ...] = get_args(Skill)


@dataclass(frozen=True, slots=True, kw_only=True)
class Shift:
    start: str  # a time of day
    hours: Annotated[float, Ge(0.25), Le(24)]

    @property
    def start_min(self) -> float:
        """Raises ValueError."""
        return parse_clock(self.start)


@dataclass(frozen=True, slots=True, kw_only=True)
class Crew:
    name: str
    depot: str  # a bus
    count: Annotated[int, Ge(0), Le(2000)] = 1
    from_min: Minutes = 0.0
    until_min: Minutes | None = None
    shift: Shift | None = None
    skills: tuple[Skill, ...] = SKILLS

    def each(self) -> list[Crew]:
        if self.count == 1:
            return [self]
        return [replace(self, name=f"{self.name} {k + 1}", count=1) for k in range(self.count)]


@dataclass(frozen=True, slots=True, kw_only=True)
class CrewWork:
    speed_kmh: Speed = 30.0
    patrol_kmh: Speed | None = None  # None: faults are located without a patrol
    km_per_unit: Positive | None = None  # of the coordinates; None: travel follows the lines' lengths
    repair_order: Literal["optimised", "first_come"] = "optimised"
    isolate_first: bool = True  # no repair begins until the switches around the fault are open
    patrol_finds_others: bool = True  # every fault that it passes, and not only the one that it was sent for
    patrols: Literal["to_fault", "whole_area"] | None = None  # None: see `Scenario.assesses_damage`
    max_wind_m_s: Annotated[float, Gt(0), Le(200)] | None = None
    max_depth_m: Annotated[float, Gt(0), Le(100)] | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Trip:
    """A known travel time, the same both ways."""

    from_bus: str
    to_bus: str
    time_min: Minutes


class Travel(NamedTuple):
    """The ticks between some sites. Straight trips need no table, which would grow with the square of the sites."""

    table: Array
    places: Array  # complex, in ticks

    def ticks(self, starts: Any, ends: Any) -> Array:
        """It takes numbers or arrays."""
        if len(self.table):
            return self.table[starts, ends]
        return np.rint(np.abs(self.places[ends] - self.places[starts])).astype(np.int64)


NO_TRAVEL = Travel(np.zeros((0, 0), np.int64), np.zeros(0, complex))


class Roads:
    """A trip in the table takes its own time. Any other goes straight by the coordinates, or along the lines."""

    def __init__(self, network: Network, work: CrewWork, trips: tuple[Trip, ...]) -> None:
        self.network, self.work, self.places = network, work, Places(network, work.km_per_unit)
        self._known = {frozenset((trip.from_bus, trip.to_bus)): trip.time_min for trip in trips}
        self._paths_from = lru_cache(maxsize=256)(self._shortest_paths)

    def travel_min(self, start: str, end: str) -> float:
        if (time_min := self._known.get(frozenset((start, end)))) is not None:
            return time_min
        index = self.network.bus_index
        if self._straight:
            return int(self._straight.ticks(index[start], index[end])) / TICKS_PER_MIN
        return 60 * float(self._km(index[start], np.array([index[end]]))[0]) / self.work.speed_kmh

    def among(self, buses: Sequence[str]) -> Travel:
        place, indices = {bus: k for k, bus in enumerate(buses)}, np.array([self.network.bus_index[b] for b in buses])
        if self._straight:
            return self._straight._replace(places=self._straight.places[indices])
        time_min = 60 * np.array([self._km(start, indices) for start in indices.tolist()]) / self.work.speed_kmh
        for ends, known_min in self._known.items():
            if ends <= place.keys():
                a, b = place[min(ends)], place[max(ends)]
                time_min[a, b] = time_min[b, a] = known_min
        return Travel(np.rint(time_min * TICKS_PER_MIN).astype(np.int64), NO_TRAVEL.places)

    def patrol_min(self, start: str, end: str) -> float:
        """A patrol follows the lines, where they have lengths."""
        a, b = self.network.bus_index[start], self.network.bus_index[end]
        km = float(self._paths_from(a)[0][b] or self._straight_km(a, np.array([b]))[0])
        return 60 * km / (self.work.patrol_kmh or self.work.speed_kmh)

    @cached_property
    def line_km(self) -> Array:
        """By line: its length or, with none, the distance between its ends."""
        arrays, places = self.network.arrays, self.places
        spans_km = np.abs(places.of_buses[arrays.from_bus] - places.of_buses[arrays.to_bus]) * places.has_scale
        lengths_km = np.array([line.length_km for line in self.network.lines], dtype=float)
        return np.where(np.isnan(lengths_km), spans_km, lengths_km)

    def path(self, start: str, end: str) -> list[str]:
        """The buses on a patrol's way, in turn."""
        before, found = self._paths_from(self.network.bus_index[start])[1], [self.network.bus_index[end]]
        while before[found[-1]] >= 0:
            found.append(int(before[found[-1]]))
        return [self.network.buses[bus].id for bus in reversed(found)]

    def _km(self, start: int, ends: Array) -> Array:
        return self._straight_km(start, ends) if self.places.has_scale else self._paths_from(start)[0][ends]

    def _straight_km(self, start: int, ends: Array) -> Array:
        return np.abs(self.places.of_buses[ends] - self.places.of_buses[start]) * self.places.has_scale

    def _shortest_paths(self, start: int) -> tuple[Array, Array]:
        """By bus: the km along the lines, which is 0 where none lead, and the bus before it."""
        from scipy.sparse.csgraph import dijkstra  # SciPy is slow to import

        km, before = dijkstra(self._lines, indices=start, return_predecessors=True)
        return np.nan_to_num(km, posinf=0), before

    @cached_property
    def _straight(self) -> Travel | None:
        """Among all buses, if every trip is straight."""
        if self._known or not self.places.has_scale:
            return None
        xy, km_per_unit = (self.places.of_buses, 1) if self.network.crs else (self.places.xy, self.work.km_per_unit)
        return Travel(NO_TRAVEL.table, xy * (60 * (km_per_unit or 0) / self.work.speed_kmh * TICKS_PER_MIN))

    @cached_property
    def _lines(self) -> Any:
        """Both ways. Each of several parallel lines keeps its own entry, and so does a line of no length."""
        from scipy.sparse import csr_matrix

        graph, km = self.network.arrays.graph, np.array([line.length_km or 0.0 for line in self.network.lines])
        return csr_matrix((km[graph.arc_edge], graph.arc_far, graph.first_arc), shape=(graph.node_count,) * 2)
