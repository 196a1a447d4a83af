"""When each bus was really dark, and how the estimates compare with that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from backfeed.grid.feeders import areas_of
from backfeed.grid.quantities import Array
from backfeed.simulator.record.history import topologies_of
from backfeed.simulator.record.record import Record

SLACK_MIN = 1e-3


class DarkSpans(NamedTuple):
    """Arrays are by span. One that outlasts the run ends at infinity."""

    buses: Array
    start_min: Array
    end_min: Array

    def at(self, time_min: float) -> Array:
        return np.flatnonzero((self.start_min <= time_min) & (time_min < self.end_min))


class Score(NamedTuple):
    """Each estimate counts once for each customer who was waiting. A figure is NaN where there was none to judge."""

    held: float  # the share whose true time was in the range
    median_error: float  # from the end of the patrols on, as a share of the time still to go
    patrolled_min: float


def dark_spans(record: Record) -> DarkSpans:
    since_min, parts = np.full(len(record.scenario.network.buses), np.inf), []
    for time_min, topology in topologies_of(record):
        is_dark, was_dark = ~topology.live | topology.unserved, since_min < np.inf
        back = np.flatnonzero(was_dark & ~is_dark)
        parts.append((back, since_min[back], np.full(len(back), time_min)))
        since_min[back], since_min[is_dark & ~was_dark] = np.inf, time_min
    left = np.flatnonzero(since_min < np.inf)
    parts.append((left, since_min[left], np.full(len(left), np.inf)))
    return DarkSpans(*map(np.concatenate, zip(*parts, strict=True)))


def with_truth(record: Record, spans: DarkSpans) -> pd.DataFrame:
    """A row for each estimate and each bus that it was for, with its `customers` and its `true_min`."""
    network, parts = record.scenario.network, []
    names, of_buses = areas_of(network)
    for time_min in record.estimates["time_min"].unique():
        own = spans.at(time_min)
        own = own[network.arrays.customers[spans.buses[own]] > 0]
        parts.append(np.column_stack([np.full(len(own), time_min), spans.buses[own], spans.end_min[own]]))
    times_min, buses, true_min = np.concatenate([np.zeros((0, 3)), *parts]).T
    waiting = {
        "time_min": times_min,
        "area": np.array(names, dtype=object)[of_buses[buses.astype(int)]],
        "customers": network.arrays.customers[buses.astype(int)],
        "true_min": true_min,
    }
    return record.estimates.astype({"area": object}).merge(pd.DataFrame(waiting), on=["time_min", "area"])


def score(record: Record, rows: pd.DataFrame) -> Score:
    """`rows` are from `with_truth`. Those who were still out at the end of the run are left out."""
    rows = rows[np.isfinite(rows["true_min"]) & rows["expected_min"].notna()]
    patrolled_min = float(max(record.events["time_min"][record.events["event"] == "located"], default=0))
    is_held = rows["true_min"].between(rows["low_min"] - SLACK_MIN, rows["high_min"].fillna(np.inf) + SLACK_MIN)
    late = rows[rows["time_min"] >= patrolled_min]
    errors = (late["expected_min"] - late["true_min"]).abs() / (late["true_min"] - late["time_min"])
    return Score(
        float(np.average(is_held, weights=rows["customers"])) if len(rows) else np.nan,
        weighted_quantile(errors, late["customers"], 0.5) if len(late) else np.nan,
        patrolled_min,
    )


def weighted_quantile(values: Array | pd.Series, weights: Array | pd.Series, share: float) -> float:
    return float(np.quantile(np.asarray(values), share, weights=np.asarray(weights), method="inverted_cdf"))
