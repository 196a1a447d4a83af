"""Several runs side by side."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from backfeed.reports.run import overview
from backfeed.reports.run.differences import differences
from backfeed.simulator.record.record import Record

# By summary key: its label, its format, and whether to show its change from the first run.
FIGURES = {
    "weighted_ens_kwh": ("Weighted energy not supplied, kWh", "{:,.1f}", True),
    "ens_kwh": ("Energy not supplied, kWh", "{:,.1f}", True),
    "customers_interrupted": ("Customers interrupted", "{:,.0f}", False),
    "customer_minutes": ("Customer minutes lost", "{:,.0f}", True),
    "operations": ("Operations", "{:,.0f}", False),
    "switching_min": ("Switching time, min", "{:g}", False),
    "v_min_pu": ("Lowest voltage, pu", "{:.4f}", False),
    "max_loading_pct": ("Highest loading, %", "{:.1f}", False),
    "violations": ("Violations", "{:,.0f}", False),
}


def comparison_table(records: Mapping[str, Record]) -> pd.DataFrame:
    return pd.DataFrame({name: {key: record.summary[key] for key in FIGURES} for name, record in records.items()})


def comparison_rows(records: Mapping[str, Record]) -> list[list[str]]:
    """A label and then a cell for each run: the figures, and the inputs in which the runs differ."""
    rows, runs = [], list(records.values())
    for key, (label, pattern, shows_change) in FIGURES.items():
        first, *others = values = [record.summary[key] for record in runs]
        changes = ["", *(f" ({value / first - 1:+.1%})" if shows_change and first else "" for value in others)]
        rows.append(
            [label, *("" if v is None else pattern.format(v) + c for v, c in zip(values, changes, strict=True))]
        )
    rows.append(["All customers back", *(overview.recovery(record)[0] for record in runs)])
    if len(set(solvers := [_solvers(record) for record in runs])) > 1:
        rows.append(["Planned with", *solvers])
    return rows + differences([record.scenario for record in runs])


def _solvers(record: Record) -> str:
    plans = record.summary["plans"]
    models = sorted({plan["model"] for plan in plans if plan["model"]})
    return " and ".join(models) or ("no solver" if plans else "nothing: the switching was given")
