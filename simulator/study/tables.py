"""A study's figures by load, feeder and element, and its band of curves. Runs are read a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from backfeed.grid.feeders import Feeders
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.settings.study import Reliability, Storm
from backfeed.simulator.study.figures import YEAR_H, half_width
from backfeed.simulator.study.rows import BLAME, LOAD, Runner
from backfeed.simulator.study.runs.costs import Costs
from backfeed.simulator.study.runs.draws import kind_of
from backfeed.simulator.study.store import Store

CURVE_POINTS, CURVE_LEVELS = 241, 4000
QUANTILES = (5, 25, 50, 75, 95)


def tables_of(store: Store, runners: list[Runner]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for runner in runners:
        own = _by_place(store, runner) | {"elements": _by_element(store, runner)}
        if isinstance(runner.scenario.study, Storm):
            own["curves"] = _band(store, runner)
        for name, table in own.items():
            table.insert(0, "variant", runner.name)
            parts.setdefault(name, []).append(table)
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}


def _records(store: Store, runner: Runner, column: str, dtype: np.dtype) -> Iterator[tuple[Array, Array, Array]]:
    """For each chunk: the runs' weights, all their records, and the run that each record belongs to."""
    sql = f"SELECT per_year, {column} FROM runs WHERE variant = ? AND error = '' ORDER BY number"
    for chunk in store.chunks(sql, runner.variant):
        weights, blobs = zip(*chunk, strict=True)
        runs = np.repeat(np.arange(len(chunk)), [len(blob) // dtype.itemsize for blob in blobs])
        yield np.array(weights), np.frombuffer(b"".join(blobs), dtype=dtype), runs


def _divisor(store: Store, runner: Runner) -> int:
    """Enumerated failures add up to a year; all other runs are averaged."""
    study = runner.study
    if isinstance(study, Reliability) and not study.is_sampled:
        return 1
    return store.one("SELECT COUNT(*) FROM runs WHERE variant = ? AND error = ''", runner.variant) or 1


def _by_place(store: Store, runner: Runner) -> dict[str, pd.DataFrame]:
    """Each load and each feeder is a column of the same matrix."""
    network, study, count = runner.scenario.network, runner.study, _divisor(store, runner)
    arrays, feeders = network.arrays, Feeders(network)
    loads = np.flatnonzero((arrays.load_kva.real > 0) & ~arrays.is_standby | (arrays.customers > 0))
    heads, feeder = np.unique(feeders.of_buses(feeders.normal)[loads], return_inverse=True)
    customers = np.bincount(feeder, arrays.customers[loads], len(heads))
    places = np.tile(loads, 2), np.append(np.arange(len(loads)), len(loads) + feeder)
    shape, ones = (len(network.buses), len(loads) + len(heads)), np.ones(len(loads))
    by_customer = sparse.csr_array(
        (np.append(ones, arrays.customers[loads] / np.maximum(customers, 1)[feeder]), places), shape
    )
    by_energy = sparse.csr_array((np.tile(ones, 2), places), shape)
    energy = "eens_kwh" if isinstance(study, Reliability) else "ens_kwh"
    measures = {
        "saifi": ("sustained", by_customer),
        "saidi_h": ("hours", by_customer),
        "maifi": ("momentary", by_customer),
        energy: ("ens_kwh", by_energy),
        f"weighted_{energy}": ("ens_kwh", sparse.diags_array(arrays.priority) @ by_energy),
        "cost": ("cost", by_energy),
    }
    means, squares = ({name: np.zeros(shape[1]) for name in measures} for _ in range(2))
    cross, costs = np.zeros(shape[1]), Costs(runner.scenario)
    for weights, records, runs in _records(store, runner, "loads", LOAD):
        fields = {name: records[name].astype(float) for name in LOAD.names or ()} | {"cost": costs.of(records)}
        values = {
            name: sparse.csr_array((fields[field], (runs, records["bus"])), (len(weights), shape[0])) @ spread
            for name, (field, spread) in measures.items()
        }
        for name, value in values.items():
            means[name] += weights @ value / count
            squares[name] += weights @ (value * value) / count
        cross += weights @ (values["saifi"] * values["saidi_h"]) / count
    variances = {name: squares[name] - means[name] ** 2 for name in measures}
    if isinstance(study, Reliability):
        saifi = np.where(means["saifi"] > 0, means["saifi"], np.nan)
        caidi = means["caidi_h"] = means["saidi_h"] / saifi
        variances["caidi_h"] = (squares["saidi_h"] - 2 * caidi * cross + caidi**2 * squares["saifi"]) / saifi**2
        means["asai"], variances["asai"] = 1 - means["saidi_h"] / YEAR_H, variances["saidi_h"] / YEAR_H**2
    columns: dict[str, Any] = {}
    for name, mean in means.items():
        columns[name] = mean
        if study.is_sampled:
            columns[f"{name}_ci"] = half_width(count, variances[name])
    table = pd.DataFrame(columns)
    names = np.array(
        [network.lines[head].id if head < len(network.lines) else "(substation)" for head in heads], dtype=object
    )
    about_loads = {
        "bus": [network.buses[i].id for i in loads],
        "feeder": names[feeder],
        "customers": arrays.customers[loads],
    }
    return {
        "loads": pd.DataFrame(about_loads).join(table.iloc[: len(loads)]),
        "feeders": pd.DataFrame({"feeder": names, "customers": customers.astype(int)}).join(
            table.iloc[len(loads) :].reset_index(drop=True)
        ),
    }


def _by_element(store: Store, runner: Runner) -> pd.DataFrame:
    elements, count = runner.draws.elements, _divisor(store, runner)
    failures, lost_kwh = np.zeros((2, len(elements)))
    for weights, records, runs in _records(store, runner, "blame", BLAME):
        failures += np.bincount(records["element"], weights[runs], len(elements))
        lost_kwh += np.bincount(records["element"], weights[runs] * records["weighted_ens_kwh"], len(elements))
    failed = np.flatnonzero(failures)
    table = {
        "element": [kind_of(elements[k]) for k in failed],
        "id": [elements[k].id for k in failed],
        "failures": failures[failed] / count,
        "weighted_ens_kwh": lost_kwh[failed] / count,
        "weighted_ens_kwh_per_failure": lost_kwh[failed] / failures[failed],
    }
    return pd.DataFrame(table).sort_values("weighted_ens_kwh", ascending=False, kind="stable")


def _band(store: Store, runner: Runner) -> pd.DataFrame:
    """Quantiles of the customers out at each moment, from a histogram so that memory stays the same."""
    times_min = np.linspace(0, 1.02 * (store.one("SELECT MAX(back_100_min) FROM runs") or 60), CURVE_POINTS)
    customers = int(runner.scenario.network.arrays.customers.sum())
    per_level = max(customers / CURVE_LEVELS, 1)
    histogram, total, count = np.zeros((CURVE_POINTS, CURVE_LEVELS + 1), dtype=np.int64), np.zeros(CURVE_POINTS), 0
    for (blob,) in store.query(
        "SELECT curve FROM runs WHERE variant = ? AND error = '' ORDER BY number", runner.variant
    ):
        curve = np.frombuffer(blob, dtype="<f8").reshape(-1, 2)
        out = np.append(0, curve[:, 1])[np.searchsorted(curve[:, 0], times_min, side="right")]
        histogram[np.arange(CURVE_POINTS), np.rint(out / per_level).astype(int)] += 1
        total, count = total + out, count + 1
    below = histogram.cumsum(axis=1)
    quantiles = {f"p{q}": np.rint((100 * below < q * count).sum(axis=1) * per_level) for q in QUANTILES}
    return pd.DataFrame({"time_min": times_min.round(3), "mean": total / max(count, 1), **quantiles})
