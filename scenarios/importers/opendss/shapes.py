"""Load shapes become the network's own profiles."""

from __future__ import annotations

import datetime
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import ROUNDING, Row
from backfeed.scenarios.importers.opendss.engine import Engine
from backfeed.scenarios.model.profiles import Profiles

FIRST_DATE = datetime.date(2025, 1, 1)  # OpenDSS counts only hours, so any year of 365 days would do
MOST_POINTS, MOST_VALUES = 40_000, 5_000_000  # in one profile, and in all
TRACE = 1e-4  # of a shape's peak


class Shape(NamedTuple):
    times_min: Array  # the first point is at the end of the first interval
    p: Array
    q: Array | None
    is_actual: bool  # its values are kW and kvar, and not multipliers
    step_min: float  # 0 if each point has its own time

    def at(self, times_min: Array, is_reactive: bool) -> Array:
        """As in OpenDSS: it repeats, and with an even step the nearest point counts."""
        values, end_min = self.q if is_reactive and self.q is not None else self.p, self.times_min[-1] or DAY_MIN
        if self.step_min:
            return values[(np.round(times_min / self.step_min).astype(int) - 1) % len(values)]
        return np.interp(np.where(times_min > end_min, times_min % end_min, times_min), self.times_min, values)


class Part(NamedTuple):
    """One term of a profile."""

    shape: str  # empty for a steady one
    is_reactive: bool = False


Blend = dict[Part, float]
Response = Callable[[Array], Array]  # from a shape's values to a unit's output, over that of the solution


class Shapes:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._shape = engine, cache(self._read)
        self._blends: dict[tuple[str, str], Blend] = defaultdict(lambda: defaultdict(float))  # by bus and column
        self._followers: list[tuple[Row, str, str, Response]] = []  # a row, its column, a shape and its response
        self._used: dict[str, Shape] = {}
        self._profiles: dict[str, Array] = {}
        self._names: dict[bytes, str] = {}
        self.mode = "daily"

    def of_element(self) -> str:
        """The active element's yearly shape, or else its daily one."""
        engine, active = self._engine, self._engine.element.Name()
        yearly, daily = engine.text("yearly"), engine.text("daily")
        if yearly and yearly != daily:
            self.mode = "yearly"
        if yearly and daily and yearly != daily:
            engine.draft.list("daily shapes that give way to a yearly one", daily)
        name = yearly or daily
        if name and len((shape := self._shape(name)).p):
            self._used[name] = shape
        engine.dss.Circuit.SetActiveElement(active)
        return name if name in self._used else ""

    def nominal_kva(self, name: str, power_kva: complex) -> complex:
        """A profile multiplies the nominal power, so a shape of actual kvar needs a trace of those."""
        shape = self._used.get(name)
        if (
            shape
            and shape.is_actual
            and shape.q is not None
            and abs(power_kva.imag) < (least := TRACE * np.abs(shape.q).max())
        ):
            return complex(power_kva.real, least)
        return power_kva

    def add_load(self, bus: str, name: str, power_kva: complex, has_steady_kvar: bool = False) -> None:
        shape, p_kw, q_kvar = self._used.get(name), power_kva.real, power_kva.imag
        has_q, is_actual = shape is not None and shape.q is not None, shape is not None and shape.is_actual
        self._blends[bus, "profile"][Part(name)] += 1 if is_actual else p_kw
        if has_steady_kvar:
            self._blends[bus, "profile_q"][Part("")] += q_kvar
        else:
            self._blends[bus, "profile_q"][Part(name, has_q)] += (
                q_kvar if not is_actual else 1 if has_q else q_kvar / (p_kw or 1)
            )

    def add_unit(self, row: Row, name: str, nominal_kw: float, response: Response | None = None) -> float:
        """Gives its greatest multiplier."""
        scale = 1 / nominal_kw if self._used[name].is_actual and nominal_kw else 1
        response = response or (lambda values: values * scale)
        self._followers.append((row, "profile", name, response))
        return float(response(self._used[name].p).max())

    def add_source(self, row: Row, name: str, v_pu: float, phase_kv: float) -> None:
        """Its shape takes the place of its per-unit voltage."""
        scale = 1 / (v_pu or 1) / (phase_kv if self._used[name].is_actual else 1)
        self._followers.append((row, "source_profile", name, lambda values: values * scale))

    def finish(self) -> tuple[Profiles | None, list[float]]:
        """Gives also the minutes at which load and generation are least and greatest."""
        if not self._used:
            return None, []
        draft, times_min = self._engine.draft, self._grid_min()
        totals = np.zeros((2, len(times_min)))

        @cache
        def sampled(part: Part) -> Array:
            shape = self._used.get(part.shape)
            return shape.at(times_min, part.is_reactive) if shape else np.ones(len(times_min))

        for bus in dict.fromkeys(bus for (bus, _), blend in self._blends.items() if any(own.shape for own in blend)):
            totals[0] += self._shape_bus(draft.buses[bus], sampled) * draft.buses[bus]["p_kw"]
        for row, column, name, response in self._followers:
            values = response(sampled(Part(name))).clip(0)
            row[column], totals[1] = self._named(name, values), totals[1] + values * row.get("p_kw", 1)
        profiles = Profiles(
            times_min=tuple(map(float, times_min)),
            names=tuple(self._profiles),
            values=tuple(tuple(own.tolist()) for own in self._profiles.values()),
            first_date=FIRST_DATE if times_min[-1] > DAY_MIN else None,
        )
        draft.profiles = lambda: profiles
        when = (
            f"a date from {FIRST_DATE} to {profiles.date_of(profiles.day_count - 1)}"
            if profiles.first_date
            else "a date"
        )
        draft.list(f"load shapes, which are used if a scenario starts on {when}", ", ".join(list(self._used)[:8]))
        return profiles, self._extremes_min(times_min, totals)

    def _shape_bus(self, row: Row, sampled: Callable[[Part], Array]) -> Array:
        """A bus with several shapes gets their blend. Gives the multipliers of its active power."""
        found: dict[str, Array] = {}
        for column, total in (("profile", row["p_kw"]), ("profile_q", row["q_kvar"])):
            blend = {part: size for part, size in self._blends[row["bus"], column].items() if size}
            if abs(total) <= ROUNDING * sum(map(abs, blend.values())) or not blend:
                if len(blend) > 1 or any(self._used[own.shape].is_actual for own in blend if own.shape):
                    self._engine.draft.list("buses whose nominal kW or kvar are 0, and so follow no shape", row["bus"])
                continue
            main = max(blend, key=lambda part: abs(blend[part]))
            if len(blend) > 1 and len(self._profiles) * len(sampled(main)) > MOST_VALUES:
                self._engine.draft.list(
                    "buses with several load shapes, where all follows that of most load", row["bus"]
                )
                blend = {main: total}
            elif len(blend) > 1:
                heading = "buses with several load shapes, whose blend all their loads follow, so one phase may differ"
                self._engine.draft.list(heading, row["bus"])
            found[column] = np.sum([sampled(part) * size / total for part, size in blend.items()], axis=0)
            name = f"{main.shape or 'steady'}{'.q' * main.is_reactive}" if len(blend) == 1 else "blend"
            row[column] = self._named(name, found[column])
        p = found.get("profile", sampled(Part("")))
        if p.min() < 0:  # which a bus's profile may be only beside a profile_q
            row.setdefault("profile_q", row["profile"])
        elif row.get("profile_q") == row.get("profile"):
            row.pop("profile_q", None)
        return p

    def _named(self, name: str, values: Array) -> str:
        """Equal profiles are one."""
        values = values.round(6) + 0.0
        if (key := values.tobytes()) not in self._names:
            self._names[key] = f"{name}.{len(self._names)}" if name in self._profiles else name
            self._profiles[self._names[key]] = values
        return self._names[key]

    def _read(self, name: str) -> Shape:
        shapes = self._engine.dss.LoadShape
        shapes.Name(name)
        p, q = (np.array(own, dtype=float)[: shapes.Npts()] for own in (shapes.PMult(), shapes.QMult()))
        step_h = shapes.HrInterval()
        hours = step_h * np.arange(1, len(p) + 1) if step_h else np.array(shapes.TimeArray())[: len(p)]
        return Shape(
            hours * 60,
            p,
            q if len(q) == len(p) and (len(q) > 1 or q.any()) else None,
            bool(shapes.UseActual()),
            60 * step_h,
        )

    def _grid_min(self) -> Array:
        """One for all the shapes. Each repeats, as in OpenDSS."""
        times = [own.times_min for own in self._used.values()]
        span_min, finest_min = (
            max(DAY_MIN, *(own[-1] for own in times)),
            min(np.diff(own, prepend=-DAY_MIN).min() for own in times),
        )
        return np.arange(
            0,
            span_min,
            max(
                math.gcd(round(finest_min), 60) if finest_min > 60 else round(finest_min),
                math.ceil(span_min / MOST_POINTS),
                1,
            ),
        )

    def _extremes_min(self, times_min: Array, totals: Array) -> list[float]:
        """Halfway between two points of a shape, rounding decides which OpenDSS takes, so those times are of no use."""
        is_clear = times_min > 0
        for shape in (own for own in self._used.values() if own.step_min):
            is_still_clear = is_clear & (times_min / shape.step_min % 1 != 0.5)
            is_clear = is_still_clear if is_still_clear.any() else is_clear
        points = np.flatnonzero(is_clear)
        return sorted(
            {float(times_min[points[pick(own[points])]]) for own in totals for pick in (np.argmin, np.argmax)}
        )
