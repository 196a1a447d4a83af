"""Crews, how they work, and how long they take to get about."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal

import networkx as nx
from annotated_types import Ge, Le

from backfeed.grid.network import Network
from backfeed.grid.quantities import Minutes, Positive

Speed = Annotated[float, Ge(0.1), Le(1000)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Crew:
    name: str
    depot: str  # a bus


@dataclass(frozen=True, slots=True, kw_only=True)
class CrewWork:
    speed_kmh: Speed = 30.0
    patrol_kmh: Speed | None = None  # None: faults are located without a patrol
    km_per_unit: Positive | None = None  # of the coordinates; None: travel follows the lines' lengths
    repair_order: Literal["optimised", "first_come"] = "optimised"
    isolate_first: bool = True  # no repair begins until the switches around the fault are open


@dataclass(frozen=True, slots=True, kw_only=True)
class Trip:
    """A known travel time, the same both ways."""

    from_bus: str
    to_bus: str
    time_min: Minutes


class Roads:
    """A trip in the table takes its own time. Any other goes straight by the coordinates, or along the lines."""

    def __init__(self, network: Network, work: CrewWork, trips: tuple[Trip, ...]) -> None:
        self.network, self.work = network, work
        self._known = {frozenset((trip.from_bus, trip.to_bus)): trip.time_min for trip in trips}
        self._km_from = lru_cache(maxsize=256)(lambda bus: nx.shortest_path_length(self._lines, bus, weight="km"))

    @cached_property
    def _lines(self) -> nx.MultiGraph:
        graph = nx.MultiGraph((k.from_bus, k.to_bus, {"km": k.length_km or 0}) for k in self.network.lines)
        graph.add_nodes_from(self.network.bus_index)
        return graph

    def travel_min(self, start: str, end: str) -> float:
        if (time_min := self._known.get(frozenset((start, end)))) is not None:
            return time_min
        km = self._straight_km(start, end) if self.work.km_per_unit else self._km_from(start).get(end, 0)
        return 60 * km / self.work.speed_kmh

    def patrol_min(self, start: str, end: str) -> float:
        """A patrol follows the lines, where they have lengths."""
        km = self._km_from(start).get(end) or self._straight_km(start, end)
        return 60 * km / (self.work.patrol_kmh or self.work.speed_kmh)

    def _straight_km(self, start: str, end: str) -> float:
        points = [(bus.x or 0, bus.y or 0) for bus in map(self.network.bus, (start, end))]
        return math.dist(*points) * (self.work.km_per_unit or 0)
