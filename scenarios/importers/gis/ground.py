"""Brings the shapes of all layers on to one plane in metres, and places on it back into the layers' own system."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.gis.mapping import Feature
from backfeed.scenarios.model.places import known_system

NAME_IT = "Name the right one with 'crs' in the mapping."


class Ground:
    """A system's own metres may not be true ones, as on a web map, so the plane touches the earth at the network."""

    def __init__(self, features: list[Feature]) -> None:
        by_crs: dict[str | None, list[Feature]] = defaultdict(list)
        for own in features:
            if own.shape is not None and not own.shape.is_empty:
                by_crs[own.crs].append(own)
            else:
                own.shape = None
        self.crs: str | None = None
        self._back: Any = None
        plane = None
        for name, group in by_crs.items():
            shapes = shapely.force_2d([own.shape for own in group])
            points, owners = shapely.get_coordinates(shapes, return_index=True)
            for k in owners[~np.isfinite(points).all(axis=1)]:
                raise group[k].place.error("one of its coordinates is not a number", "Correct it.")
            if not name:
                _check_metres(group[0], points, is_alone=len(by_crs) == 1)
                continue
            system = _system(name, group[0], points)
            if plane is None:
                lon, lat = Transformer.from_crs(system, 4326, always_xy=True).transform(*np.median(points, axis=0))
                if not np.isfinite(lon + lat):
                    raise group[0].place.error("its coordinates do not fit its system", NAME_IT)
                plane = CRS(proj="aeqd", lon_0=lon, lat_0=lat, datum="WGS84")
                self.crs = ":".join(system.to_authority() or ()) or system.to_string()
                self._back = Transformer.from_crs(plane, system, always_xy=True)
            there = partial(_moved, Transformer.from_crs(system, plane, always_xy=True))
            for own, shape in zip(group, shapely.transform(shapes, there), strict=True):
                own.shape = shape
                if not np.isfinite(shape.bounds).all():
                    raise own.place.error("its coordinates do not fit its system", NAME_IT)

    def native(self, points_m: Any) -> Array:
        points = np.array(points_m, dtype=float).reshape(-1, 2)
        return _moved(self._back, points).round(8) if self._back else points


def _moved(transformer: Transformer, points: Array) -> Array:
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


def _are_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= (360, 90)).all())


def _system(name: str, first: Feature, points: Array) -> CRS:
    if (system := known_system(name)) is None:
        raise first.place.error(f"{name[:60]!r} is not a known system of coordinates", NAME_IT)
    if system.is_geographic and not _are_degrees(points):
        raise first.place.error("its layer's coordinates should be degrees, and are not", NAME_IT)
    return system


def _check_metres(first: Feature, points: Array, is_alone: bool) -> None:
    if not is_alone or (_are_degrees(points) and np.ptp(points, axis=0).max() < 10):
        mend = "Put its .prj file beside it, or give the EPSG code of all the layers as 'crs' in the mapping."
        raise first.place.error("its layer has no system of coordinates", mend)
