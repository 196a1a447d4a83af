"""A result's tables as one workbook. Text is stored as text, so no id can become a formula."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from backfeed.reports.run import wording
from backfeed.simulator.record.record import COLUMNS, Record


def write_workbook(record: Record, order: pd.DataFrame, path: Path) -> None:
    book, plans = Workbook(write_only=True), record.summary["plans"]
    figures = [item for item in record.summary.items() if not isinstance(item[1], list | dict)]
    figures += [
        (f"soc_at_end of {name}", own["soc_at_end"]) for name, own in record.summary.get("batteries", {}).items()
    ]
    _add_sheet(book, "summary", ("figure", "value"), figures)
    _add_sheet(
        book,
        "order",
        ["step", "clock", *order.columns[1:], "done", "actual time"],
        [
            (row[0], wording.clock(record, row[1]), *row[1:], None, None)
            for row in order.itertuples(index=False, name=None)
        ],
    )
    steps = [row for row in wording.sheet_rows(record) if row["number"]]
    _add_sheet(
        book,
        "switching sheet",
        ("number", "clock", "operation", "reason"),
        [(r["number"], r["clock"], r["what"], r["detail"]) for r in steps],
    )
    for name in COLUMNS:
        table = getattr(record, name)
        _add_sheet(book, name, list(table.columns), list(table.itertuples(index=False, name=None)))
    keys = [key for key, value in plans[0].items() if not isinstance(value, dict | list)] if plans else ["time_min"]
    _add_sheet(book, "plans", keys, [[plan.get(key) for key in keys] for plan in plans])
    book.save(path)


def _add_sheet(book: Workbook, name: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    for k, title in enumerate(header):
        longest = max([len(title), *(len(row[k]) for row in rows[:200] if isinstance(row[k], str))])
        sheet.column_dimensions[get_column_letter(k + 1)].width = min(max(longest + 2, 12), 60)
    sheet.append(_cells(sheet, header, Font(bold=True)))
    for row in rows:
        sheet.append(_cells(sheet, row))


def _cells(sheet: Any, values: Iterable[Any], font: Font | None = None) -> list[Any]:
    cells = []
    for value in values:
        if isinstance(value, str) and value:
            value = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
            value.data_type, value.quotePrefix = "s", True
            if font:
                value.font = font
        cells.append(None if isinstance(value, float) and not math.isfinite(value) else value)
    return cells
