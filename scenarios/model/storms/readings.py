"""Wind or water as read at stations, or on a grid, and what lies between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.model.places import Places

FLAT = 1e-6  # stations whose spread across their line is less than this share lie on it
CHUNK = 2000


@dataclass(frozen=True, kw_only=True)
class Readings:
    """Straight lines join the times, and the first and last values hold beyond them."""

    times_min: tuple[float, ...]  # none, for a flood's greatest depths
    values: tuple[tuple[float, ...], ...]  # by station, and then by time
    x: tuple[float, ...] = ()  # none, if it is the same everywhere
    y: tuple[float, ...] = ()

    @cached_property
    def table(self) -> Array:
        return np.array(self.values, dtype=float)

    @property
    def xy(self) -> Array:
        return np.array(self.x) + 1j * np.array(self.y)

    @property
    def is_uniform(self) -> bool:
        return len(self.x) < 2

    def knots_min(self, places: Places, end_min: float) -> Array:
        """Times between which it changes in a straight line."""
        times = np.array([0, *self.times_min]).clip(0, end_min)
        return np.unique(times)

    def at(self, places: Places, points: Array, times_min: Array, reach_km: float = np.inf) -> Array:
        """By point and time. It is 0 further than `reach_km` outside the stations."""
        by_station = np.array([np.interp(times_min, self.times_min or [0], own) for own in self.table])
        if not self.x:
            return np.repeat(by_station, len(points), axis=0)
        weights, outside_km = _weights(places.from_xy(self.xy), points)
        return (weights @ by_station) * (outside_km <= reach_km)[:, None]


def _weights(stations: Array, points: Array) -> tuple[Any, Array]:
    """Linear within each triangle of stations. A point outside them all goes by the nearest point of their edge."""
    from scipy.sparse import csr_array  # SciPy is slow to import
    from scipy.spatial import Delaunay

    corners, shares, outside_km = np.zeros((len(points), 3), int), np.zeros((len(points), 3)), np.zeros(len(points))
    offsets = stations - stations[0]
    turned = offsets * np.exp(-1j * np.angle(offsets[np.abs(offsets).argmax()]))
    if np.ptp(turned.imag) <= FLAT * np.ptp(turned.real):
        order, is_in = np.argsort(turned.real), np.zeros(len(points), dtype=bool)
        edges = np.column_stack([order, np.append(order[1:], order[-1])])
    else:
        mesh, pairs = Delaunay(np.column_stack([stations.real, stations.imag])), np.c_[points.real, points.imag]
        triangle, edges = mesh.find_simplex(pairs), mesh.convex_hull
        is_in = triangle >= 0
        maps = mesh.transform[triangle[is_in]]
        first = np.einsum("ijk,ik->ij", maps[:, :2], pairs[is_in] - maps[:, 2])
        corners[is_in], shares[is_in] = mesh.simplices[triangle[is_in]], np.c_[first, 1 - first.sum(axis=1)]
    outside, (start, end) = np.flatnonzero(~is_in), stations[edges.T]
    for rows in np.array_split(outside, len(outside) // CHUNK + 1):
        along = (((points[rows, None] - start) * np.conj(end - start)).real / (abs(end - start) ** 2 + 1e-30)).clip(
            0, 1
        )
        apart_km = np.abs(start + along * (end - start) - points[rows, None])
        nearest = np.arange(len(rows)), apart_km.argmin(axis=1)
        corners[rows, :2], outside_km[rows] = edges[nearest[1]], apart_km[nearest]
        shares[rows, :2] = np.c_[1 - along[nearest], along[nearest]]
    rows = np.repeat(np.arange(len(points)), 3)
    return csr_array((shares.ravel(), (rows, corners.ravel())), (len(points), len(stations))), outside_km
