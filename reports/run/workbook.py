"""A result's tables as one workbook."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from openpyxl import Workbook

from backfeed.reports.run import wording
from backfeed.reports.spreadsheets import add_sheet
from backfeed.simulator.record.record import COLUMNS, Record


def write_workbook(record: Record, order: pd.DataFrame, path: Path) -> None:
    book, plans = Workbook(write_only=True), record.summary["plans"]
    figures = [item for item in record.summary.items() if not isinstance(item[1], list | dict)]
    figures += [
        (f"soc_at_end of {name}", own["soc_at_end"]) for name, own in record.summary.get("batteries", {}).items()
    ]
    add_sheet(book, "summary", ("figure", "value"), figures)
    add_sheet(
        book,
        "order",
        ["step", "clock", *order.columns[1:], "done", "actual time"],
        [
            (row[0], wording.clock(record, row[1]), *row[1:], None, None)
            for row in order.itertuples(index=False, name=None)
        ],
    )
    steps = [row for row in wording.sheet_rows(record) if row["number"]]
    add_sheet(
        book,
        "switching sheet",
        ("number", "clock", "operation", "reason"),
        [(r["number"], r["clock"], r["what"], r["detail"]) for r in steps],
    )
    for name in COLUMNS:
        table = getattr(record, name)
        add_sheet(book, name, list(table.columns), list(table.itertuples(index=False, name=None)))
    keys = [key for key, value in plans[0].items() if not isinstance(value, dict | list)] if plans else ["time_min"]
    add_sheet(book, "plans", keys, [[plan.get(key) for key in keys] for plan in plans])
    book.save(path)
