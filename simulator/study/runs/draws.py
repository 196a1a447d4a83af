"""What befalls each run of a study. A run is fixed by the scenario and its number."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.luck import repair_shares
from backfeed.scenarios.model.scenario import DEFAULT_REPAIR_MIN, Fault, Scenario
from backfeed.scenarios.model.settings.study import NO_CURVE, Contingency, Reliability, Storm
from backfeed.scenarios.model.storms.exposure import Exposure

YEAR_MIN = 365 * DAY_MIN
MOST_DAYS = 12  # on which each failure is enumerated, spread evenly over profiles by date
_NORMAL = NormalDist()


@dataclass(frozen=True, slots=True)
class DrawnStorm:
    """The scenario's weather, at another strength. Its faults' times count from its own start."""

    faults: tuple[Fault, ...]
    wind_factor: float
    day: int = 0  # of the year


@dataclass(frozen=True, slots=True)
class Draw:
    """Faults are in order, with times from the scenario's start."""

    id: str
    faults: tuple[Fault, ...]
    per_year: float = 1.0  # the weight of an enumerated failure
    storms: tuple[DrawnStorm, ...] = ()

    @property
    def all_faults(self) -> list[Fault]:
        return [*self.faults, *(fault for storm in self.storms for fault in storm.faults)]


def element_number(network: Network, fault: Fault) -> int:
    return len(network.buses) + network.line_index[fault.id] if fault.element == "line" else network.bus_index[fault.id]


def kind_of(element: Bus | Line) -> str:
    return "line" if isinstance(element, Line) else "source" if element.source else "bus"


def follows_the_clock(scenario: Scenario) -> bool:
    return bool(scenario.used_profiles) or any(crew.shift for crew in scenario.crews)


class Draws:
    """The runs of one variant. `base` is the scenario that it varies."""

    def __init__(self, scenario: Scenario, base: Scenario) -> None:
        assert scenario.study
        self.scenario, self.base, self.study = scenario, base, scenario.study
        self.elements = scenario.network.elements

    def __len__(self) -> int:
        raise NotImplementedError

    def draw(self, number: int) -> Draw:
        raise NotImplementedError

    def _fault(self, element: Bus | Line, at_min: float = 0.0, temporary: bool = False, share: float = 1.0) -> Fault:
        kind = "bus" if temporary and isinstance(element, Bus) else kind_of(element)
        if isinstance(element, Line) and element.tap_ratio is not None:
            kind = "transformer"
        repair_min = element.repair_min or self.study.repair_min or DEFAULT_REPAIR_MIN
        named: dict[str, Any] = {kind: element.id}
        return Fault(
            **named,
            at_min=at_min,
            temporary=temporary,
            repair_min=None if temporary else max(round(repair_min * share, 3), 0.001),
        )

    @cached_property
    def _exposure(self) -> Exposure:
        return Exposure(self.scenario)

    def _storm(self, number: int, rank: int = 0) -> DrawnStorm:
        """Its keys are those of no element's stream."""
        assert isinstance(self.study, Reliability | Storm)
        luck, keys = self._luck(number, 0, 1, rank), [self.study.seed, number, 0, 2, rank]
        factor = round(math.exp(self.study.wind_spread * luck.standard_normal()), 6)
        spread = self.study.repair_spread * isinstance(self.study, Storm)
        return DrawnStorm(tuple(self._exposure.faults(keys, factor, spread)), factor, int(luck.integers(365)))

    def _luck(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.study.seed, *keys])


class Contingencies(Draws):
    study: Contingency

    def __init__(self, scenario: Scenario, base: Scenario) -> None:
        super().__init__(scenario, base)
        own = self.elements[: len(base.network.elements)]
        self.failing = [
            e for e in own if kind_of(e) != "bus" and e.id in (self.study.elements or [e.id] * (not e.part_of))
        ]

    def __len__(self) -> int:
        count = len(self.failing)
        return count + self.study.pairs * math.comb(count, 2)

    def draw(self, number: int) -> Draw:
        chosen = [number]
        if (pair := number - len(self.failing)) >= 0:
            second = (1 + math.isqrt(1 + 8 * pair)) // 2
            chosen = [pair - math.comb(second, 2), second]
        elements = [self.failing[k] for k in chosen]
        return Draw("+".join(f"{kind_of(e)}:{e.id}" for e in elements), tuple(map(self._lasting, elements)))

    def _lasting(self, element: Bus | Line) -> Fault:
        """With a horizon and no repair time, it lasts the whole run."""
        is_timed = element.repair_min or self.study.repair_min or math.isinf(self.scenario.horizon_min)
        return self._fault(element) if is_timed else replace(self._fault(element), repair_min=None)


class Failures(Draws):
    """Each failure once for each time of day, weighted by its rate. A sample stands for the storms."""

    study: Reliability

    def __init__(self, scenario: Scenario, base: Scenario) -> None:
        super().__init__(scenario, base)
        self.rates = np.array([(e.failure_rate, e.temporary_per_year) for e in self.elements]).ravel()
        self.rates = self.rates * np.repeat([not element.part_of for element in self.elements], 2)
        self.failing = np.flatnonzero(self.rates).tolist()
        is_timed, day_count = follows_the_clock(scenario), scenario.profiles.day_count
        days = (
            [k * day_count // min(day_count, MOST_DAYS) for k in range(min(day_count, MOST_DAYS))] if is_timed else [0]
        )
        times = self.study.times_of_day if is_timed else 1
        self.starts_min = [day * DAY_MIN + k * DAY_MIN / times for day in days for k in range(times)]
        self.times = len(self.starts_min)

    def __len__(self) -> int:
        return len(self.failing) * self.times + self.study.storms * bool(self.study.storms_per_year)

    def draw(self, number: int) -> Draw:
        if (rank := number - len(self.failing) * self.times) >= 0:
            return Draw(f"storm-{rank + 1}", (), self.study.storms_per_year / self.study.storms, (self._storm(rank),))
        k, at_min = self.failing[number // self.times], self.starts_min[number % self.times]
        day, clock_min = self.scenario.day_and_time(at_min)
        date = self.scenario.profiles.date_of(day)
        element, clock = self.elements[k // 2], f"{date}T" * bool(date) + format_clock(clock_min)
        name = f"{'temporary-' * (k % 2)}{kind_of(element)}:{element.id}" + f"@{clock}" * (self.times > 1)
        return Draw(name, (self._fault(element, at_min, bool(k % 2)),), float(self.rates[k]) / self.times)


class Years(Failures):
    """Each element fails as a Poisson process with a stream of its own."""

    def __len__(self) -> int:
        return self.study.years

    def draw(self, number: int) -> Draw:
        first = self._luck(number).standard_exponential(len(self.rates))
        faults = [
            fault for k in np.flatnonzero(first < self.rates).tolist() for fault in self._series(number, k, first[k])
        ]
        count = self._luck(number, 0, 3).poisson(self.study.storms_per_year) if self.study.storms_per_year else 0
        storms = tuple(self._storm(number, rank) for rank in range(count))
        return Draw(f"year-{number + 1}", tuple(sorted(faults, key=lambda fault: fault.at_min)), storms=storms)

    def _series(self, number: int, k: int, exposure: float) -> Iterator[Fault]:
        luck, shares = self._luck(number, k + 1), repair_shares(self.study.repair_spread)
        while exposure < self.rates[k]:
            at_min = round(float(exposure / self.rates[k]) * YEAR_MIN, 3)
            yield self._fault(self.elements[k // 2], at_min, bool(k % 2), shares[int(luck.random() * len(shares))])
            exposure += luck.standard_exponential()


class Storms(Draws):
    """Each element draws the wind speed that breaks it, and fails when the wind first gets there."""

    study: Storm

    def __len__(self) -> int:
        return self.study.storms

    def draw(self, number: int) -> Draw:
        if self.scenario.draws_damage:
            return Draw(f"storm-{number + 1}", (), storms=(self._storm(number),))
        study, luck, faults = self.study, self._luck(number), []
        curves, shares = {curve.name: curve for curve in study.fragility}, repair_shares(study.repair_spread)
        severity = math.exp(study.wind_spread * luck.standard_normal())
        for element, (strength, slowness) in zip(
            self.elements, luck.random((len(self.elements), 2)).tolist(), strict=True
        ):
            km = 1.0 if isinstance(element, Bus) or element.length_km is None else element.length_km
            if (
                element.fragility in (None, NO_CURVE)
                or km == 0
                or element.part_of
                or getattr(element, "construction", None) == "cable"
            ):
                continue
            # A line is as strong as the weakest of its kilometres.
            chance, curve = min(max(1 - (1 - strength) ** (1 / km), 1e-15), 1 - 1e-15), curves[element.fragility or ""]
            breaking_m_s = curve.median_m_s * math.exp(curve.spread * _NORMAL.inv_cdf(chance))
            at_min = self._first_reaching(breaking_m_s / severity)
            if at_min is not None and at_min < self.scenario.horizon_min:
                faults.append(self._fault(element, round(at_min, 3), share=shares[int(slowness * len(shares))]))
        return Draw(f"storm-{number + 1}", tuple(sorted(faults, key=lambda fault: fault.at_min)))

    def _first_reaching(self, speed_m_s: float) -> float | None:
        wind = self.study.wind
        for before, gust in zip((wind[0], *wind), wind, strict=False):
            if gust.speed_m_s >= speed_m_s:
                share = 0.0 if gust is before else (speed_m_s - before.speed_m_s) / (gust.speed_m_s - before.speed_m_s)
                return before.at_min + share * (gust.at_min - before.at_min)
        return None


def draws_of(scenario: Scenario, base: Scenario) -> Draws:
    if isinstance(scenario.study, Reliability):
        return (Years if scenario.study.is_sampled else Failures)(scenario, base)
    return (Storms if isinstance(scenario.study, Storm) else Contingencies)(scenario, base)
