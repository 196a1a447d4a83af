"""A scenario's weather. Times are minutes of the run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from backfeed.grid.quantities import Array, Count
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.settings.study import Spread
from backfeed.scenarios.model.storms.curves import SHIPPED, Curve, Speeds
from backfeed.scenarios.model.storms.hurricanes import Track
from backfeed.scenarios.model.storms.readings import Readings

FLOOD_REACH_KM = 0.25  # beyond its outermost points, a flood has ended


@dataclass(frozen=True, kw_only=True)
class Weather:
    wind: Readings | Track | None = field(default=None, repr=False)
    flood: Readings | None = field(default=None, repr=False)
    speeds: Speeds = "mean"
    gust_factor: Annotated[float, Ge(1), Le(3)] = 1.36
    wind_factor: Annotated[float, Gt(0), Le(10)] = 1.0
    fragility: tuple[Curve, ...] = ()
    repair_spread: Spread = 0.0
    seed: Count = 0
    draws_faults: bool = True  # or else the scenario lists them already

    @property
    def curves(self) -> dict[str, Curve]:
        """All that an element may name."""
        return SHIPPED | {curve.name: curve for curve in self.fragility}

    def wind_m_s(self, places: Places, points: Array, times_min: Array) -> Array:
        """By point and time."""
        if not self.wind:
            return np.zeros((len(points), len(times_min)))
        return self.wind_factor * self.wind.at(places, points, times_min)

    def middle_wind_m_s(self, places: Places, times_min: Array) -> Array:
        """By time, at the middle of the network."""
        return self.wind_m_s(places, places.of_buses.mean(keepdims=True), times_min)[0]

    def depth_m(self, places: Places, points: Array, times_min: Array) -> Array:
        if not self.flood:
            return np.zeros((len(points), len(times_min)))
        return self.flood.at(places, points, times_min, FLOOD_REACH_KM)

    def as_seen_by(self, curve: Curve) -> float:
        """What turns the weather's own speeds into those of a curve."""
        if curve.median_m or curve.speeds in (None, self.speeds):
            return 1.0
        return self.gust_factor if curve.speeds == "gust" else 1 / self.gust_factor
