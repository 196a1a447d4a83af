"""Major event days, by the 2.5 beta method of IEEE 1366."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.simulator.study.rows import BEGUN
from backfeed.simulator.study.store import Store

BETAS = 2.5


def threshold_min(daily_saidi_min: Array) -> float | None:
    """A day beyond this is a major event day. Days with no interruption are left out. None if too few are left."""
    logarithms = np.log(daily_saidi_min[daily_saidi_min > 0])
    return math.exp(logarithms.mean() + BETAS * logarithms.std(ddof=1)) if len(logarithms) > 1 else None


def mark_major_days(store: Store, customers: int) -> float | None:
    """Gives the threshold, which all the base's years set together. Each year's row gets its figures without them."""
    if store.one("SELECT COUNT(*) FROM runs WHERE begun IS NULL AND error = ''") or not customers:
        return None  # these are no sampled years, or some are from a release that kept no days
    base = [_daily(begun)[1] for (begun,) in store.query("SELECT begun FROM runs WHERE variant = 0 AND error = ''")]
    most_min = threshold_min(np.concatenate([[], *base]) * 60 / customers)
    most_hours = (most_min or math.inf) * customers / 60

    def figures(variant: int, number: int, begun: bytes) -> tuple[float, ...]:
        interruptions, hours = _daily(begun)
        is_normal = hours <= most_hours * (1 + 1e-9)
        return int((~is_normal).sum()), int(interruptions @ is_normal), float(hours @ is_normal), variant, number

    rows = [figures(*row) for row in store.query("SELECT variant, number, begun FROM runs WHERE error = ''")]
    store.update(("major_event_days", "normal_interruptions", "normal_customer_hours"), rows)
    return most_min


def _daily(begun: bytes) -> tuple[Array, Array]:
    """By day with any: the customers interrupted, and their hours."""
    records = np.frombuffer(begun, dtype=BEGUN)
    day = np.unique(records["minute"] // DAY_MIN, return_inverse=True)[1]
    return np.bincount(day, records["customers"]), np.bincount(day, records["hours"])
