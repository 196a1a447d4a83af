"""The switching order as it is printed: whole, and crew by crew."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from backfeed.reports.run.wording import clock
from backfeed.scenarios.files.assignments import CONTROL_ROOM
from backfeed.scenarios.files.sheets import DROPS
from backfeed.simulator.record.record import Record

SWITCHING = ("open", "close", "neutral", "auto")


def order_rows(record: Record, order: pd.DataFrame) -> list[dict[str, Any]]:
    """A row that says why load is dropped is nothing more to do: its `open` row has the caution."""
    return [
        {
            **step._asdict(),
            "clock": clock(record, step.time_min),
            "amps": "" if math.isnan(step.expected_a) else f"{step.expected_a:,.0f} A",
            "is_switching": step.action in SWITCHING,
            "after": None,
        }
        for step in order.itertuples(index=False)
        if step.action not in DROPS
    ]


def by_crew(rows: Sequence[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Each crew's own steps. One that follows someone else's switching, or step at its place, says which."""
    found: dict[str, list[dict[str, Any]]] = {}
    last_at, before = dict[str, dict[str, Any]](), None
    for row in rows:
        buses = [bus for bus in (row["from_bus"], row["to_bus"]) if bus]
        earlier = [last_at[bus] for bus in buses if bus in last_at] + [before] * bool(before and row["is_switching"])
        last = max(filter(None, earlier), key=lambda own: own["step"], default=None)
        if row["by"] != CONTROL_ROOM:
            found.setdefault(row["by"], []).append(row | {"after": last and last["by"] != row["by"] and last["step"]})
        last_at.update(dict.fromkeys(buses, row))
        before = row if row["is_switching"] else before
    return dict(sorted(found.items()))
