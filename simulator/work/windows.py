"""The tables of when each planned job can be done with nobody interrupted."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from backfeed.grid.clock import TICKS_PER_MIN, minutes
from backfeed.grid.quantities import Array
from backfeed.optimizer.warm_up import warm_up
from backfeed.optimizer.work.booking import forecast_of
from backfeed.optimizer.work.exposure import Exposure
from backfeed.optimizer.work.windows import Starts
from backfeed.scenarios.model.scenario import Scenario


class WindowRow(NamedTuple):
    """A run of starts. Its margins are the least of any of them."""

    job: str
    first_start_min: float
    last_start_min: float
    operations: int
    margin_pct: float  # of a rating; NaN where nothing has one
    limited_by: str
    margin_pu: float
    further_fault_kw: float
    further_fault: str


def window_tables(scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each window, and one for each start."""
    warm_up(scenario)
    conditions, rows, tables = forecast_of(scenario), list[WindowRow](), []
    for job in scenario.work:
        starts = Starts(conditions, job)
        rows += _windows(starts)
        columns = {"start_min": starts.ticks / TICKS_PER_MIN, "is_window": starts.way >= 0}
        margins = {"margin_pct": _margin_pct(starts.loading), "margin_pu": _margin_pu(starts.margin_pu)}
        tables.append(pd.DataFrame({"job": job.name, **columns, **margins}))
    return pd.DataFrame(rows, columns=list(WindowRow._fields)), pd.concat(tables, ignore_index=True)


def _margin_pct(loading: Array) -> Array:
    return np.where(loading > 0, 100 * (1 - loading), np.nan).round(2)


def _margin_pu(margin_pu: Array) -> Array:
    return np.where(np.isfinite(margin_pu), margin_pu, np.nan).round(5)


def _windows(starts: Starts) -> Iterator[WindowRow]:
    network = starts.conditions.scenario.network
    exposures = [Exposure(starts, way, starts.way == k) for k, way in enumerate(starts.ways)]
    names = [*(f"line {line.id}" for line in network.lines), *(f"source {bus.id}" for bus in network.buses)]
    for is_window, run in itertools.groupby(range(len(starts.ticks)), lambda k: starts.way[k] >= 0):
        if not is_window:
            continue
        own = np.fromiter(run, int)
        tightest, by_way = own[starts.loading[own].argmax()], [own[starts.way[own] == k] for k in range(len(exposures))]
        exposed = max(
            (
                exposure.between(int(starts.ticks[used[0]]), int(starts.ticks[used[-1]]) + starts.work_ticks)
                for exposure, used in zip(exposures, by_way, strict=True)
                if len(used)
            ),
            key=lambda found: found.dark_kw,
        )
        margin_pct = float(_margin_pct(starts.loading[tightest]))
        yield WindowRow(
            job=starts.job.name,
            first_start_min=minutes(starts.ticks[own[0]]),
            last_start_min=minutes(starts.ticks[own[-1]]),
            operations=max(way.operation_count for way, used in zip(starts.ways, by_way, strict=True) if len(used)),
            margin_pct=margin_pct,
            limited_by="" if math.isnan(margin_pct) else names[starts.most_loaded[tightest]],
            margin_pu=float(_margin_pu(starts.margin_pu[own].min())),
            further_fault_kw=round(exposed.dark_kw, 1),
            further_fault=str(exposed.site) if exposed.site and exposed.dark_kw else "",
        )
