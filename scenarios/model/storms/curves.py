"""Fragility curves: how likely a wind or a flood is to break something, and what work that then takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Literal, get_args

import numpy as np
from annotated_types import Ge, Gt, Le

from backfeed.grid.quantities import Array, Duration, Minutes

DamageKind = Literal["pole", "conductor", "tree", "wind", "flood"]
DAMAGE_KINDS: tuple[DamageKind, ...] = get_args(DamageKind)
Speeds = Literal["mean", "gust"]  # over one minute, or over three seconds
OF_OVERHEAD_LINES = ("overhead", "pole", "conductor", "tree")  # a line that names no curve has those that are listed
SPANS_PER_KM, TREE_SHARE = 20.0, 0.75  # the last is of the spans that fail


@dataclass(frozen=True, slots=True, kw_only=True)
class Curve:
    """The chance that one thing has failed once the wind or the water has reached a level. It is lognormal."""

    name: str
    median_m_s: Annotated[float, Gt(0), Le(1000)] | None = None
    median_m: Annotated[float, Gt(0), Le(100)] | None = None  # of water
    spread: Annotated[float, Ge(0.001), Le(3)] = 0.2
    speeds: Speeds | None = None  # None: as the weather's own
    per_km: Annotated[float, Gt(0), Le(1000)] = 1.0  # how many such things a kilometre of line has
    damage: DamageKind | None = None
    clear_min: Minutes = 0.0
    repair_min: Duration | None = None  # None: the element's own

    @property
    def kind(self) -> DamageKind:
        return self.damage or ("flood" if self.median_m else "wind")

    def hazard(self, level: Array) -> Array:
        """Minus the logarithm of the chance that one thing survives. It adds up along a line."""
        from scipy.special import log_ndtr  # slow to import

        return -log_ndtr(np.log((self.median_m or self.median_m_s) / np.maximum(level, 1e-9)) / self.spread)


# The guide to storms gives the sources.
_POLE = Curve(
    name="pole", median_m_s=63.0, spread=0.14, speeds="gust", per_km=SPANS_PER_KM, damage="pole", repair_min=360
)
_SPAN = Curve(name="", median_m_s=70.1, spread=0.436, speeds="mean")
SHIPPED = {
    curve.name: curve
    for curve in (
        _POLE,
        replace(_POLE, name="pole_20_years", median_m_s=65.2, spread=0.11),
        replace(_POLE, name="pole_60_years", median_m_s=57.2, spread=0.20),
        replace(_SPAN, name="conductor", per_km=SPANS_PER_KM * (1 - TREE_SHARE), damage="conductor", repair_min=150),
        replace(_SPAN, name="tree", per_km=SPANS_PER_KM * TREE_SHARE, damage="tree", clear_min=60, repair_min=120),
        Curve(name="substation", median_m=1.22, spread=0.25, repair_min=1440),
        Curve(name="ground_plant", median_m=0.6, spread=0.25, repair_min=360),
    )
}


def curve_names(text: str | None) -> list[str]:
    """Those in a cell of the column `fragility`."""
    return [name.strip() for name in (text or "").split("+") if name.strip()]
