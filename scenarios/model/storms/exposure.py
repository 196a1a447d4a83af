"""What the weather does to each bus and line: how likely it is to fail, and when it does.

An element's *hazard* grows with the highest wind or water that each piece of it has met so far. For each kind of
damage it draws the hazard at which it fails. So neither a time step nor the splitting of a line changes its chance,
and a stronger element meets the same luck as a weaker one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.luck import draw_surprises, repair_shares
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.scenario import DEFAULT_REPAIR_MIN, Fault, Scenario
from backfeed.scenarios.model.settings.study import NO_CURVE
from backfeed.scenarios.model.storms.curves import DAMAGE_KINDS, OF_OVERHEAD_LINES, Curve, curve_names
from backfeed.scenarios.model.storms.weather import Weather

PIECE_KM, MOST_PIECES = 0.25, 200  # of one line
MOST_VALUES = 4_000_000  # that are worked out at once
CHECKPOINTS, HALVINGS = 48, 30


class Exposed(NamedTuple):
    """The pieces to which one curve applies."""

    curve: Curve
    pieces: Array
    counts: Array  # of the curve's things in each


def curves_of(network: Network, weather: Weather) -> Iterator[list[str]]:
    """By bus, and then by line: the names of those that it has."""
    listed = [curve.name for curve in weather.fragility if curve.name in OF_OVERHEAD_LINES]
    at_cables = {bus for line in network.lines if line.construction == "cable" for bus in (line.from_bus, line.to_bus)}
    known = weather.curves
    for element in network.elements:
        if element.fragility is not None:
            names = [element.fragility] if element.fragility in known else curve_names(element.fragility)
        elif isinstance(element, Line):
            names = listed if weather.wind and element.tap_ratio is None else []
        else:
            is_on_ground = element.has_load and element.id in at_cables
            names = (["substation"] if element.source else ["ground_plant"] * is_on_ground) if weather.flood else []
        if isinstance(element, Line) and element.construction == "cable":
            names = [name for name in names if name not in known or known[name].median_m]
        yield [] if element.part_of else [name for name in names if name != NO_CURVE]


class Exposure:
    """Elements are numbered buses first, and then lines."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.weather
        self.scenario, self.weather, network = scenario, scenario.weather, scenario.network
        self.places = Places(network, scenario.crew_work.km_per_unit)
        self.elements = network.elements
        self._cut_into_pieces()
        fields = [own for own in (self.weather.wind, self.weather.flood) if own]
        self.times_min = np.unique(np.concatenate([own.knots_min(self.places, scenario.horizon_min) for own in fields]))
        self.checkpoints_min = self.times_min[
            np.unique(np.linspace(0, len(self.times_min) - 1, CHECKPOINTS).astype(int))
        ]

    @cached_property
    def peak_wind_m_s(self) -> Array:
        """By element."""
        peaks = np.zeros(len(self.elements))
        np.maximum.at(peaks, self._owner, self._wind_peaks[:, -1])
        return peaks

    @cached_property
    def peak_depth_m(self) -> Array:
        peaks = np.zeros(len(self.elements))
        np.maximum.at(peaks, self._owner, self._depth_peaks[:, -1])
        return peaks

    def hazards(self, wind_factor: float = 1.0, checkpoint: int = -1) -> Array:
        """By element and kind of damage, until a checkpoint. `wind_factor` is on top of the weather's own."""
        hazards = np.zeros((len(self.elements), len(DAMAGE_KINDS)))
        for curve, pieces, counts in self._exposed:
            peaks = self._depth_peaks if curve.median_m else self._wind_peaks
            own = counts * curve.hazard(peaks[pieces, checkpoint] * self._scale(curve, wind_factor))
            hazards[:, DAMAGE_KINDS.index(curve.kind)] += np.bincount(self._owner[pieces], own, len(hazards))
        return hazards

    def failure_chances(self) -> Array:
        return -np.expm1(-self.hazards().sum(axis=1))

    @cached_property
    def work_min(self) -> Array:
        """By element and kind of damage: the tree work, and the mean repair time."""
        study, work = self.scenario.study, np.zeros((len(self.elements), len(DAMAGE_KINDS), 2))
        own_min = np.array(
            [own.repair_min or (study and study.repair_min) or DEFAULT_REPAIR_MIN for own in self.elements]
        )
        for curve, pieces, _ in self._exposed:
            owners, kind = self._owner[pieces], DAMAGE_KINDS.index(curve.kind)
            work[owners, kind, 0], work[owners, kind, 1] = curve.clear_min, curve.repair_min or own_min[owners]
        return work

    def faults(self, keys: Sequence[int], wind_factor: float = 1.0, repair_spread: float = 0.0) -> list[Fault]:
        """In order of time. An element fails once, by the first damage that it meets."""
        luck = np.random.default_rng(list(keys)).random((len(self.elements), len(DAMAGE_KINDS) + 1))
        strengths, shares = -np.log1p(-luck[:, :-1]), repair_shares(repair_spread or self.weather.repair_spread)
        first: dict[int, tuple[float, int]] = {}
        for kind, is_broken in enumerate((self.hazards(wind_factor) > strengths).T):
            broken = np.flatnonzero(is_broken)
            times_min = self._breaking_times_min(broken, kind, strengths[broken, kind], wind_factor)
            for number, time_min in zip(broken.tolist(), times_min.tolist(), strict=True):
                first[number] = min(first.get(number, (math.inf, 0)), (round(time_min, 3), kind))
        faults = []
        for number, (at_min, kind) in sorted(first.items(), key=lambda item: item[::-1]):
            element, (clear_min, repair_min) = self.elements[number], self.work_min[number, kind].tolist()
            key = "bus" if isinstance(element, Bus) else "line" if element.tap_ratio is None else "transformer"
            named: dict[str, Any] = {key: element.id}
            repair_min = max(round(repair_min * shares[int(luck[number, -1] * len(shares))], 3), 0.001)
            faults.append(
                Fault(**named, at_min=at_min, clear_min=clear_min, repair_min=repair_min, damage=DAMAGE_KINDS[kind])
            )
        return [fault for fault in faults if fault.at_min < self.scenario.horizon_min]

    def _cut_into_pieces(self) -> None:
        """A line with no length has that between its ends or, failing that, one kilometre."""
        network, weather, count = self.scenario.network, self.weather, len(self.scenario.network.buses)
        is_uniform = (not weather.wind or weather.wind.is_uniform) and not (weather.flood and weather.flood.x)
        at_buses = self.places.of_buses
        start, end = (np.append(at_buses, at_buses[own]) for own in (network.arrays.from_bus, network.arrays.to_bus))
        span_km = np.abs(end - start) * self.places.has_scale
        given = np.array(
            [1.0] * count + [np.nan if line.length_km is None else line.length_km for line in network.lines]
        )
        self.km = np.where(np.isnan(given), span_km if self.places.has_scale else 1.0, given)
        parts = np.ceil(span_km / PIECE_KM).clip(1, 1 if is_uniform else MOST_PIECES).astype(int)
        self._owner = np.repeat(np.arange(len(parts)), parts)
        along = (np.arange(len(self._owner)) - np.repeat(np.cumsum(parts) - parts, parts) + 0.5) / parts[self._owner]
        self._points = start[self._owner] + along * (end - start)[self._owner]
        having: dict[str, list[int]] = defaultdict(list)
        for number, names in enumerate(curves_of(network, weather) if weather.fragility else ()):
            for name in names:
                having[name].append(number)
        is_span = np.array([isinstance(own, Line) and own.tap_ratio is None for own in self.elements])
        trees = np.array([getattr(own, "trees", 1.0) for own in self.elements])
        self._exposed = []
        for curve, numbers in ((weather.curves[name], own) for name, own in having.items()):
            counts = np.where(is_span, self.km * curve.per_km, 1.0) * (trees if curve.kind == "tree" else 1) / parts
            pieces = np.flatnonzero(np.isin(self._owner, numbers))
            self._exposed.append(Exposed(curve, pieces, counts[self._owner[pieces]]))

    def _scale(self, curve: Curve, wind_factor: float) -> float:
        return 1.0 if curve.median_m else wind_factor * self.weather.as_seen_by(curve)

    def _winds_m_s(self, points: Array) -> Array:
        return self.weather.wind_m_s(self.places, points, self.times_min)

    def _depths_m(self, points: Array) -> Array:
        """A flood with no times comes with the strongest wind."""
        depths_m = self.weather.depth_m(self.places, points, self.times_min)
        if self.weather.flood and not self.weather.flood.times_min:
            depths_m[:, : self.weather.middle_wind_m_s(self.places, self.times_min).argmax()] = 0
        return depths_m

    @cached_property
    def _wind_peaks(self) -> Array:
        return self._peaks(self._winds_m_s)

    @cached_property
    def _depth_peaks(self) -> Array:
        return self._peaks(self._depths_m) if self.weather.flood else np.zeros((len(self._points), CHECKPOINTS))

    def _peaks(self, levels: Callable[[Array], Array]) -> Array:
        """By piece: the highest so far, at each checkpoint."""
        columns, chunks = self.times_min.searchsorted(self.checkpoints_min), len(self._points) * len(self.times_min)
        return np.concatenate(
            [
                np.maximum.accumulate(levels(points), axis=1)[:, columns]
                for points in np.array_split(self._points, chunks // MOST_VALUES + 1)
            ]
        )

    def _breaking_times_min(self, broken: Array, kind: int, strengths: Array, wind_factor: float) -> Array:
        """When each one's hazard of this kind reaches its strength, by halving."""
        parts, times_min = [], self.times_min
        for curve, pieces, counts in (own for own in self._exposed if own.curve.kind == DAMAGE_KINDS[kind]):
            if (is_own := np.isin(self._owner[pieces], broken)).any():
                levels = (self._depths_m if curve.median_m else self._winds_m_s)(self._points[pieces[is_own]])
                levels, rows = (
                    levels * self._scale(curve, wind_factor),
                    broken.searchsorted(self._owner[pieces[is_own]]),
                )
                parts.append((curve, rows, counts[is_own], levels, np.maximum.accumulate(levels, axis=1)))

        def is_broken_by(positions: Array) -> Array:
            hazards = np.zeros(len(broken))
            for curve, rows, counts, levels, peaks in parts:
                each, (share, before) = np.arange(len(rows)), np.modf(positions[rows])
                before = before.astype(int)
                after = np.minimum(before + 1, len(times_min) - 1)
                level = levels[each, before] + share * (levels[each, after] - levels[each, before])
                hazards += np.bincount(rows, counts * curve.hazard(np.maximum(level, peaks[each, before])), len(broken))
            return hazards > strengths

        early, late = np.zeros(len(broken)), np.full(len(broken), len(times_min) - 1.0)
        for _ in range(HALVINGS):
            is_by_then = is_broken_by(middle := (early + late) / 2)
            early, late = np.where(is_by_then, early, middle), np.where(is_by_then, middle, late)
        return np.interp(late, np.arange(len(times_min)), times_min)


def as_one_run(scenario: Scenario) -> Scenario:
    """With its weather's damage and its surprises drawn, and with no study. A listed fault keeps its element."""
    if (weather := scenario.weather) and scenario.draws_damage:
        listed = {fault.site[:2] for fault in scenario.faults}
        drawn = [fault for fault in Exposure(scenario).faults([weather.seed]) if fault.site[:2] not in listed]
        scenario = replace(scenario, faults=(*scenario.faults, *drawn), weather=replace(weather, draws_faults=False))
    surprises = draw_surprises(scenario.random_surprises, scenario) if scenario.random_surprises else []
    if not (scenario.study or scenario.random_surprises):
        return scenario
    return replace(
        scenario, study=None, invest=None, random_surprises=None, surprises=(*scenario.surprises, *surprises)
    )
