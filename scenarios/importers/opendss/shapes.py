"""Load shapes become the network's own profiles."""

from __future__ import annotations

import datetime
from collections import Counter

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.opendss.engine import Engine
from backfeed.scenarios.model.profiles import Profiles

FIRST_DATE = datetime.date(2025, 1, 1)  # OpenDSS counts only hours, so any year of 365 days would do
MOST_POINTS = 40_000


class Shapes:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._users: dict[int, tuple[Row, Counter[str]]] = {}  # a bus or a unit, with its kW by shape

    def note(self, row: Row, shape: str, power_kw: float) -> None:
        self._users.setdefault(id(row), (row, Counter()))[1][shape] += power_kw  # type: ignore[assignment]

    def finish(self) -> None:
        """A bus has one profile, so it gets the shape that most of its load has."""
        draft, curves = self._engine.draft, dict[str, tuple[Array, Array, bool]]()
        for row, shares in self._users.values():
            (shape, own_kw), total_kw = shares.most_common(1)[0], sum(shares.values())
            if own_kw < total_kw:
                draft.list(
                    "buses with several load shapes, where all follows that of most load", row["bus"], total_kw - own_kw
                )
            if shape and shape not in curves:
                curves[shape] = self._curve(shape)
            if shape and curves[shape][2]:
                draft.list("load shapes in actual kW, which are scaled so that their peak is the nominal power", shape)
            if shape and len(curves[shape][0]):
                row["profile"] = shape
        if curves := {name: own for name, own in curves.items() if len(own[0])}:
            profiles = _profiles({name: own[:2] for name, own in curves.items()})
            draft.profiles = lambda: profiles
            when = f"a date in {FIRST_DATE.year}" if profiles.first_date else "a date"
            draft.list(f"load shapes, which are used if a scenario starts on {when}", ", ".join(list(curves)[:8]))

    def _curve(self, name: str) -> tuple[Array, Array, bool]:
        """Minutes and multipliers, and whether those were kW. The first point is at the end of the first interval."""
        shapes = self._engine.dss.LoadShape
        shapes.Name(name)
        values, step_h = np.maximum(np.array(shapes.PMult(), dtype=float)[: shapes.Npts()], 0), shapes.HrInterval()
        hours = step_h * np.arange(1, len(values) + 1) if step_h else np.array(shapes.TimeArray())[: len(values)]
        is_actual = bool(shapes.UseActual())
        return hours * 60, values / (values.max(initial=0) or 1) if is_actual else values, is_actual


def _profiles(curves: dict[str, tuple[Array, Array]]) -> Profiles:
    """On one grid of times. Each shape repeats, as in OpenDSS."""
    span_min = max(DAY_MIN, *(own[-1] for own, _ in curves.values()))
    finest_min = min(np.diff(own, prepend=-DAY_MIN).min() for own, _ in curves.values())
    times_min = np.arange(0, span_min, max(round(min(finest_min, 60)), int(np.ceil(span_min / MOST_POINTS)), 1))
    values = (np.interp(times_min, own, factors, period=own[-1] or DAY_MIN) for own, factors in curves.values())
    return Profiles(
        times_min=tuple(map(float, times_min)),
        names=tuple(curves),
        values=tuple(tuple(own.round(6).tolist()) for own in values),
        first_date=FIRST_DATE if times_min[-1] > DAY_MIN else None,
    )
