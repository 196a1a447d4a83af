"""The switching order in words."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from backfeed.reports.run.wording import clock
from backfeed.scenarios.files.sheets import DROPS
from backfeed.simulator.record.record import Record

VERBS = {
    "set_point": "Set",
    "neutral": "Hold at neutral",
    "auto": "Return to automatic",
    "permit": "Issue the permit for",
    "cancel_permit": "Cancel the permit for",
    "unearth": "Take the earths off",
    "untag": "Take the tag off",
    "patrol": "Patrol for the fault on",
    "test": "Test beyond",
    "stuck": "Try",
    "remote_lost": "Try",
}
SWITCHING = ("open", "close", "neutral", "auto")


def order_rows(record: Record, order: pd.DataFrame) -> list[dict[str, Any]]:
    """A `break` or `shed` row is nothing more to do: its `open` row has the caution."""
    return [
        {
            **step._asdict(),
            "clock": clock(record, step.time_min),
            "verb": VERBS.get(step.action, step.action.capitalize()),
            "output": _output(step),
            "where": " to ".join(filter(None, (step.from_bus, step.to_bus))),
            "amps": "" if math.isnan(step.expected_a) else f"{step.expected_a:,.0f} A",
            "is_switching": step.action in SWITCHING,
        }
        for step in order.itertuples(index=False)
        if step.action not in DROPS
    ]


def _output(step: Any) -> str:
    if step.action != "set_point":
        return ""
    if math.isnan(step.p_kw):
        return "to its usual output"
    return f"to {round(step.p_kw, 1) + 0.0:,g} kW and {round(step.q_kvar, 1) + 0.0:,g} kvar"
