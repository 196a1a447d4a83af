"""Fits a scenario's failure rates, repair times and storm to a log.

The network may be a part of the utility. It is then taken to fail as often, for each customer, as the whole does.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.storms.curves import Curve
from backfeed.scenarios.model.storms.exposure import Exposure
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.scenarios.problems import Place
from backfeed.simulator.estimates.foresight import Foresight
from backfeed.simulator.outage_logs.reading import Log, moment

LEAST_NORMAL_DAYS, YEAR_DAYS = 90, 365.25
SPREADS, USUAL_SPREAD, LEAST_FOR_SPREAD = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7), 0.3, 30
TRIAL_M_S, WIDEST_FACTOR = 50.0, 19.0
CURVE = "overhead"


class Fit:
    """`figures` has what was fitted, and `notes` what could not be, or was assumed."""

    def __init__(self, log: Log, major_days: pd.Index, scenario: Scenario, share: float, storm_min: Array) -> None:
        """`share` is the network's, of the utility's customers. `storm_min` has the storm's start and end."""
        assert log.outages is not None
        self.log, self.scenario, self.share, (self.start_min, end_min) = log, scenario, share, storm_min
        self.figures: dict[str, Any] = {"share_of_customers": share}
        self.notes: list[str] = []
        steps = {"start": "min", "end": "max", "arrived": "min", "customers": "sum"}
        faults = log.outages.groupby("id").agg(steps).sort_values("start", kind="stable")
        self.in_storm = faults[faults["start"].between(self.start_min, end_min, inclusive="left")]
        days = np.arange(log.days.index.min(), log.days.index.max() + 1)
        days = days[
            ~np.isin(days, major_days) & (((days + 1) * DAY_MIN <= self.start_min) | (days * DAY_MIN >= end_min))
        ]
        if self.in_storm.empty:
            cause = f"no outage begins between {moment(self.start_min)} and {moment(end_min)}"
            raise Place(log.name).error(cause, "Give the scenario the start of one of the log's storms.")
        self._fit_every_day(faults[np.isin(faults["start"] // DAY_MIN, days)], len(days))
        if scenario.weather and scenario.weather.wind:
            self._fit_fragility()
        else:
            self._copy_faults()

    def _fit_every_day(self, faults: pd.DataFrame, day_count: int) -> None:
        network = self.scenario.network
        if day_count < LEAST_NORMAL_DAYS or faults.empty:
            self.notes.append(f"The log has under {LEAST_NORMAL_DAYS} ordinary days, so no failure rate is fitted.")
            return
        is_span = [not (own.part_of or own.tap_ratio or own.normally_open) for own in network.lines]
        is_by_km = all(own.length_km is not None for own, counts in zip(network.lines, is_span, strict=True) if counts)
        key = "failures_per_km_year" if is_by_km else "failures_per_year"
        amount = sum(
            (own.length_km or 0) if is_by_km else 1 for own, k in zip(network.lines, is_span, strict=True) if k
        )
        values: dict[str, Any] = {
            key: float(f"{self.share * len(faults) / (day_count / YEAR_DAYS) / (amount or 1):.4g}"),
            "repair_min": round(float(self._work_min(faults).mean()), 1),
        }
        self.figures |= values
        none: dict[str, Any] = {"failures_per_year": 0.0, "failures_per_km_year": 0.0}
        lines = (replace(own, **none | (values if k else {})) for own, k in zip(network.lines, is_span, strict=True))
        buses = tuple(replace(own, failures_per_year=0.0) for own in network.buses)
        self.scenario = replace(self.scenario, network=replace(network, lines=tuple(lines), buses=buses))

    def _work_min(self, faults: pd.DataFrame) -> pd.Series:
        """With crews, the wait for one is simulated, so it is no part of a repair."""
        on_site_min = (faults["end"] - faults["arrived"]).where(lambda own: own > 0)
        if self.scenario.crews and on_site_min.notna().any():
            return on_site_min.fillna(on_site_min.mean())
        return faults["end"] - faults["start"]

    def _storm_work_min(self) -> pd.Series:
        work_min = self._work_min(self.in_storm)
        if not self.scenario.crews:
            self.notes.append("The scenario has no crews, so each repair time includes the wait for one.")
        elif self.in_storm["arrived"].isna().all() and "repair_min" in self.figures:
            self.notes.append(
                "The log does not say when crews arrived, so storm repairs take as long as everyday ones."
            )
            work_min = pd.Series(self.figures["repair_min"], work_min.index)
        elif self.in_storm["arrived"].isna().all():
            self.notes.append("The log does not say when crews arrived, so the wait for one is counted twice.")
        self.figures["storm_repair_min"] = round(float(work_min.mean()), 1)
        return work_min

    def _fit_fragility(self) -> None:
        """The median gives the log's number of faults. The spread is the one that best gives their times."""
        from scipy.optimize import brentq

        assert self.scenario.weather
        weather: Weather = self.scenario.weather
        times_min, work_min = self.in_storm["start"].to_numpy() - self.start_min, self._storm_work_min()
        lines = tuple(replace(own, fragility=None) for own in self.scenario.network.lines)
        scenario = replace(self.scenario, faults=(), network=replace(self.scenario.network, lines=lines))

        def fitted(spread: float) -> tuple[float, Curve]:
            curve = Curve(name=CURVE, median_m_s=TRIAL_M_S, spread=spread, repair_min=self.figures["storm_repair_min"])
            exposure = Exposure(replace(scenario, weather=replace(weather, fragility=(curve,))))

            def count(log_factor: float, checkpoint: int = -1) -> float:
                return -np.expm1(-exposure.hazards(math.exp(log_factor), checkpoint).sum(axis=1)).sum() / self.share

            if not count(-(widest := math.log(WIDEST_FACTOR))) < len(times_min) < count(widest):
                cause = f"no curve makes this wind break {self.share * len(times_min):,.1f} of its overhead lines"
                raise Place(scenario.name).error(cause, "Check the wind, and the number of customers.")
            log_factor = brentq(lambda own: count(own) - len(times_min), -widest, widest, xtol=1e-5)
            seen = times_min.searchsorted(exposure.checkpoints_min, "right")
            misfit = sum((count(log_factor, k) - own) ** 2 for k, own in enumerate(seen))
            return misfit, replace(curve, median_m_s=round(TRIAL_M_S / math.exp(log_factor), 2))

        if len(times_min) < LEAST_FOR_SPREAD:
            self.notes.append(f"The storm has too few outages to show the curve's spread, so it is {USUAL_SPREAD}.")
        curve = min(map(fitted, SPREADS if len(times_min) >= LEAST_FOR_SPREAD else [USUAL_SPREAD]), key=lambda f: f[0])[
            1
        ]
        spread = round(min(float(np.log(work_min).std(ddof=0)), 3), 2)
        self.figures |= {"median_m_s": curve.median_m_s, "spread": curve.spread, "repair_spread": spread}
        self.figures["storm_faults"] = round(self.share * len(times_min), 1)
        weather = replace(weather, fragility=(curve,), repair_spread=spread, draws_faults=True)
        self.scenario = replace(scenario, weather=weather)

    def _copy_faults(self) -> None:
        """One for each group of outages of like size, on the free line that has most nearly as many customers."""
        self.notes.append("The scenario has no wind, so no curve is fitted. Its faults are a sample of the storm's.")
        network, tree = self.scenario.network, Foresight(Conditions(self.scenario)).tree
        beyond = np.bincount(tree.of_buses, network.arrays.customers, len(tree.parent))
        for block in range(len(beyond) - 1, 0, -1):
            beyond[tree.parent[block]] += beyond[block]
        blocks = tree.of_elements[len(network.buses) :]
        is_free = (blocks > 0) & [not (own.part_of or own.tap_ratio) for own in network.lines]
        outages = self.in_storm.assign(work_min=self._storm_work_min()).sort_values("customers", kind="stable")
        count, faults = min(max(round(self.share * len(outages)), 1), int(is_free.sum())), []
        for rows in np.array_split(np.arange(len(outages)), min(count, len(outages)))[::-1]:
            alike = outages.iloc[rows]
            work_min = float(np.average(alike["work_min"], weights=alike["customers"] + 1e-9))
            line = int(
                np.where(
                    is_free, np.abs(np.log((beyond[blocks] + 1) / (alike["customers"].mean() + 1))), np.inf
                ).argmin()
            )
            is_free[line], at_min = False, round(float(alike["start"].iloc[len(rows) // 2] - self.start_min), 2)
            faults.append(Fault(line=network.lines[line].id, at_min=at_min, repair_min=round(work_min, 1)))
        self.figures["storm_faults"] = len(faults)
        self.scenario = replace(self.scenario, faults=tuple(sorted(faults, key=lambda own: own.at_min)))
