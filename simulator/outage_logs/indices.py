"""A log's indices by IEEE 1366, with and without its major event days, and the course of its worst storm."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from backfeed.grid.clock import DAY_MIN
from backfeed.simulator.outage_logs.reading import Log, moment
from backfeed.simulator.study.major_days import threshold_min

YEARS_BEFORE = 5
STORM_SHARE = 0.03  # of the worst day's customer minutes: a neighbouring day with more belongs to its storm
BACK_SHARES, OVER_SHARE = (0.5, 0.9, 0.95), 0.03


def daily_table(log: Log, customers: int, t_med_min: float | None) -> pd.DataFrame:
    """By day. A year with none before it has no threshold, unless one is given."""
    days = log.days.assign(year=[moment(day * DAY_MIN).year for day in log.days.index], t_med_min=np.nan)
    days["saifi"], days["saidi_min"] = days["customers"] / customers, days["customer_minutes"] / customers
    for year in days["year"].unique():
        before = days["saidi_min"][days["year"].between(year - YEARS_BEFORE, year - 1)]
        days.loc[days["year"] == year, "t_med_min"] = t_med_min or threshold_min(before.to_numpy()) or np.nan
    return days.assign(is_major=days["saidi_min"] > days["t_med_min"] * (1 + 1e-9))


def by_year(days: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return {
        str(year): {
            **_indices(own),
            "t_med_min": _known(own["t_med_min"].iloc[0]),
            "major_event_days": [str(moment(day * DAY_MIN).date()) for day in own.index[own["is_major"]]],
            "normal": _indices(own[~own["is_major"]]),
        }
        for year, own in days.groupby("year")
    }


def _indices(days: pd.DataFrame) -> dict[str, float | None]:
    saifi, saidi_min = _known(days["saifi"].sum(skipna=False)), float(days["saidi_min"].sum())
    return {"saifi": saifi, "saidi_min": saidi_min, "caidi_min": saidi_min / saifi if saifi else None}


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def worst_storm_min(log: Log, start_min: float | None = None) -> tuple[float, float]:
    """The worst day, with the bad days on either side of it. With a start: from then, while the days are bad."""
    lost, usual = log.days["customer_minutes"], log.days["customer_minutes"].median() * (len(log.days) > 60)
    first = last = int(lost.idxmax() if start_min is None else start_min // DAY_MIN)
    worst = max(lost.loc[first : first + 2], default=0)
    bad = set(lost.index[lost > max(STORM_SHARE * worst, 5 * usual)])
    while first - 1 in bad:
        first -= 1
    while last + 1 in bad:
        last += 1
    return first * DAY_MIN if start_min is None else start_min, (last + 1) * DAY_MIN


def course(out: pd.Series, start_min: float, end_min: float) -> dict[str, Any]:
    """The most who were out between two times, and the hours from then until each share of them was back for good."""
    times_min, counts = out.index.to_numpy(), out.to_numpy()
    during = np.flatnonzero((times_min < end_min) & (np.append(times_min[1:], np.inf) > start_min))
    peak, hours = during[counts[during].argmax()], {}
    is_over = (times_min >= end_min) & (counts <= OVER_SHARE * counts[peak])  # a later storm is not this one
    tail = counts[peak : int(is_over.argmax()) + 1 if is_over.any() else None]
    for share in BACK_SHARES:
        back = 1 + max(np.flatnonzero(tail > (1 - share) * counts[peak] + 1e-9), default=-1)
        hours[f"{share:.0%}"] = float(times_min[peak + back] - times_min[peak]) / 60 if back < len(tail) else None
    return {"most_out": int(counts[peak]), "most_out_at": f"{moment(times_min[peak]):%Y-%m-%d %H:%M}", "back_h": hours}
