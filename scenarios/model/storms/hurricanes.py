"""A hurricane's track, and the wind around it by Holland's model of 1980."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.model.places import Places

AIR_KG_M3, AMBIENT_HPA, EARTH_RAD_S = 1.15, 1013.0, 7.292e-5
SURFACE_SHARE = 0.9  # of the wind aloft
LEAST_B, USUAL_B, MOST_B = 1.0, 1.3, 2.5
STEP_MIN, REACH_KM = 5.0, 800.0


def holland_m_s(radius_km: Any, rmw_km: Any, b: Any, drop_hpa: Any, coriolis: Any) -> Any:
    """The gradient wind. `rmw_km` is the radius of maximum wind, and `b` says how peaked it is."""
    radius_km = np.maximum(radius_km, 1e-3)
    ratio, spin_m_s = (rmw_km / radius_km) ** b, 500 * radius_km * coriolis
    return np.sqrt(b * 100 * drop_hpa / AIR_KG_M3 * ratio * np.exp(-ratio) + spin_m_s**2) - spin_m_s


def likely_drop_hpa(wind_m_s: Any) -> Any:
    return AIR_KG_M3 * math.e * (wind_m_s / SURFACE_SHARE) ** 2 / USUAL_B / 100


def likely_rmw_km(drop_hpa: Any, latitude: Any) -> Any:
    """Vickery and Wadhera's fit of 2008."""
    return np.exp(3.015 - 6.291e-5 * drop_hpa**2 + 0.0337 * np.abs(latitude))


@dataclass(frozen=True, kw_only=True)
class Track:
    """Each field has a value for each fix. The wind is the greatest one-minute mean."""

    times_min: tuple[float, ...]
    latitude: tuple[float, ...]
    longitude: tuple[float, ...]
    wind_m_s: tuple[float, ...]
    pressure_hpa: tuple[float, ...]
    rmw_km: tuple[float, ...]

    @property
    def is_uniform(self) -> bool:
        return False

    def eye(self, places: Places, times_min: Array) -> Array:
        longitude = np.interp(times_min, self.times_min, np.unwrap(self.longitude, period=360))
        return places.from_lon_lat(longitude + 1j * np.interp(times_min, self.times_min, self.latitude))

    def knots_min(self, places: Places, end_min: float) -> Array:
        """Fine steps while it is near. They do not depend on the run's own intervals."""
        times = np.arange(0, min(end_min, self.times_min[-1] + STEP_MIN) + STEP_MIN, STEP_MIN).clip(0, end_min)
        reach_km = REACH_KM + np.abs(places.of_buses).max()
        near = np.flatnonzero(np.abs(self.eye(places, times)) < reach_km)
        return np.unique([0, *times[max(near[0] - 1, 0) : near[-1] + 2]]) if len(near) else np.zeros(1)

    def at(self, places: Places, points: Array, times_min: Array) -> Array:
        """By point and time: the one-minute mean at the ground.

        Holland's profile is scaled so that, with the storm's own motion, it peaks at the recorded wind.
        """
        wind_m_s, pressure_hpa, rmw_km, latitude = (
            np.interp(times_min, self.times_min, own)
            for own in (self.wind_m_s, self.pressure_hpa, self.rmw_km, self.latitude)
        )
        before, after = (np.clip(times_min + own, self.times_min[0], self.times_min[-1]) for own in (-60, 60))
        motion = (self.eye(places, after) - self.eye(places, before)) * 1000 / (60 * np.maximum(after - before, 1))
        motion *= np.minimum(1, wind_m_s / 2 / (np.abs(motion) + 1e-9))
        own_m_s, drop_hpa = wind_m_s - np.abs(motion), np.maximum(AMBIENT_HPA - pressure_hpa, 1)
        b = (USUAL_B * likely_drop_hpa(own_m_s) / drop_hpa).clip(LEAST_B, MOST_B)
        shape = rmw_km, b, drop_hpa, 2 * EARTH_RAD_S * np.abs(np.sin(np.radians(latitude)))
        offset = points[:, None] - self.eye(places, times_min)
        radius_km = np.maximum(np.abs(offset), 1e-3)
        share = holland_m_s(radius_km, *shape) / holland_m_s(rmw_km, *shape)
        around = offset / radius_km * np.where(latitude < 0, -1j, 1j)
        is_there = (self.times_min[0] <= times_min) & (times_min <= self.times_min[-1])
        return np.abs(share * own_m_s * around + motion * np.minimum(1, rmw_km / radius_km)) * is_there
