"""Sheets of a workbook. Text is stored as text, so no id can become a formula."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter


def add_sheet(book: Workbook, name: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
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
