"""Where things are, in kilometres on a plane. A place is a complex number: east, and north."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.quantities import Array

LON_LAT = "EPSG:4326"


def known_system(crs: str) -> Any:
    """Its `pyproj.CRS`, or None unless it is one of places on the ground."""
    from pyproj import CRS  # slow to import
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
    except ProjError:
        return None
    return system if system.is_geographic or system.is_projected else None


class Places:
    """With a `crs`, the plane touches the earth at the network's middle, and keeps distances from there."""

    def __init__(self, network: Network, km_per_unit: float | None) -> None:
        self.network, self.km_per_unit = network, km_per_unit

    @property
    def has_scale(self) -> bool:
        return bool(self.network.crs or self.km_per_unit)

    @cached_property
    def xy(self) -> Array:
        """By bus, in the network's own units. One with no coordinates stands where its nearest neighbour does."""
        network = self.network
        xy = np.array([np.nan if None in (bus.x, bus.y) else complex(bus.x or 0, bus.y or 0) for bus in network.buses])
        if np.isnan(xy).any():
            forest = network.arrays.graph.walk(~np.isnan(xy), np.ones(len(network.lines), dtype=bool))
            for bus, parent in zip(forest.node.tolist(), forest.parent.tolist(), strict=True):
                xy[bus] = xy[bus] if parent < 0 else xy[forest.node[parent]]
        known = xy[~np.isnan(xy)]
        return np.where(np.isnan(xy), known.mean() if len(known) else 0, xy).astype(complex)

    @cached_property
    def of_buses(self) -> Array:
        return self.from_xy(self.xy)

    @cached_property
    def middle_lon_lat(self) -> tuple[float, float]:
        middle = np.median(self.xy.real), np.median(self.xy.imag)
        return _transformer(self.network.crs, LON_LAT).transform(*middle)

    def from_xy(self, xy: Array) -> Array:
        return self._projected(self.network.crs, xy) if self.network.crs else xy * (self.km_per_unit or 1)

    def from_lon_lat(self, lon_lat: Array) -> Array:
        return self._projected(LON_LAT, lon_lat)

    def _projected(self, crs: str, xy: Array) -> Array:
        plane = "+proj=aeqd +lon_0={:.6f} +lat_0={:.6f} +datum=WGS84 +units=km".format(*self.middle_lon_lat)
        east, north = _transformer(crs, plane).transform(xy.real.tolist(), xy.imag.tolist())
        return np.column_stack([east, north]).astype(float).view(complex).ravel()


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer  # slow to import

    return Transformer.from_crs(source, target, always_xy=True)
