"""CSV files and workbook sheets as rows of text, numbered as a spreadsheet shows them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from backfeed.scenarios.formats.spellings import column_key, decimal_mark, tidy_number, with_point
from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.formats.workbooks import Exact, read_sheets
from backfeed.scenarios.problems import Findings, InputError, Place, did_you_mean

MAX_ROWS = 200_000
HEADER_WITHIN = 50
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_INVISIBLE = " \t\n\u00a0\u200b\ufeff\u3000"
IsNumeric = Callable[[str], bool]


@dataclass(frozen=True, slots=True)
class Table:
    file: Path | str
    columns: tuple[str, ...]
    rows: dict[int, dict[str, Any]]  # by row number; empty cells are left out
    headers: dict[str, str] = field(default_factory=dict)  # each column's name as typed
    key: str | None = None  # in an imported table, rows go by this column

    def place(self, row: int, column: str | None = None) -> Place:
        where = f"{self.key} {self.rows[row][self.key]!r}" if self.key else f"row {row}"
        return Place(self.file, f"{where}, {'' if self.key else 'column '}{column}" if column else where)


def read_table(
    path: Path, required: Sequence[str], is_numeric: IsNumeric, findings: Findings, sheet: str = ""
) -> Table:
    """In a workbook: the sheet of that name, or else the one that has the required columns."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        sheets = read_sheets(path, MAX_ROWS)
        scores = {name: (_find_header(rows, required)[0], column_key(name) == sheet) for name, rows in sheets.items()}
        name, *rivals = (name for name, score in scores.items() if score == max(scores.values()))
        if rivals and scores[name][0] == len(required):
            mend = f"Name the right one {sheet!r}." if sheet else "Keep one."
            raise Place(path).error(f"the sheets {name!r} and {rivals[0]!r} could both be meant", mend)
        return _as_table(f"{path}, sheet {name}", sheets[name], required, is_numeric, ",", findings)
    text = read_text(path, findings)
    if text.count("\n") > MAX_ROWS and len(re.findall(r"(?m)^.*\w", text[: 200 * MAX_ROWS])) > MAX_ROWS:
        raise Place(path).error(f"it has more than {MAX_ROWS:,} rows", "Check that it is the right file.")
    top = "\n".join(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN])[:100_000]
    delimiter = max(",;\t|", key=lambda mark: (_find_header(_split(top, mark), required)[0], top.count(mark) > 1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [[cell.strip(_INVISIBLE) for cell in cells] for cells in reader]
    except csv.Error as error:
        raise Place(path, f"row {reader.line_num}").error(
            f"it is not valid CSV ({error})", "Check the quotes."
        ) from None
    return _as_table(path, rows, required, is_numeric, delimiter, findings)


def _split(text: str, delimiter: str) -> list[list[str]]:
    return [[cell.strip('" ') for cell in line.split(delimiter)] for line in text.split("\n")]


def _find_header(rows: list[list[str]], required: Sequence[str]) -> tuple[int, int]:
    """How many required columns the likeliest header row has, and its position. A title may stand above it."""
    scores = [
        (len(set(required) & set(map(column_key, cells))), sum(map(bool, cells)) > 1) for cells in rows[:HEADER_WITHIN]
    ]
    best = max(scores, default=(0, False))
    return best[0], scores.index(best) if scores else 0


def _as_table(
    file: Path | str,
    rows: list[list[str]],
    required: Sequence[str],
    is_numeric: IsNumeric,
    delimiter: str,
    findings: Findings,
) -> Table:
    if not any(map(any, rows)):
        raise Place(file).error("the table is empty", f"Start it with a header row that has {', '.join(required)}.")
    start = _find_header(rows, required)[1]
    header, own = [column_key(cell) or cell for cell in rows[start]], Findings()
    place = Place(file, f"row {start + 1}")
    for column in (column for column in required if column not in header):
        hint = did_you_mean(column, set(header) - set(required)).replace("Did you mean", "Is it")
        own.add(place, f"the column {column!r} is missing", f"{hint} The header needs {', '.join(required)}.".strip())
    for column in sorted({column for column in header if column and header.count(column) > 1}):
        own.add(place, f"the column {column!r} appears twice", "Remove or rename one.")
    own.raise_any()
    body = {}
    for number, cells in enumerate(rows[start + 1 :], start + 2):
        is_comment = (
            bool(cells)
            and cells[0].startswith("# ")
            and not any(cells[len(required) - 1 : len(required)] if len(required) > 1 else cells[1:])
        )
        if any(cells[len(header) :]) and not is_comment:
            own.add(
                Place(file, f"row {number}"),
                "it has more cells than the header",
                "Look for a stray separator or a decimal comma.",
            )
        elif any(cells) and not is_comment and cells != rows[start]:
            body[number] = {column: cell for column, cell in zip(header, cells, strict=False) if column and cell}
    table = Table(file, tuple(filter(None, header)), body, dict(zip(header, rows[start], strict=True)))
    _normalise_numbers(table, [column for column in table.columns if is_numeric(column)], delimiter, own)
    if own.problems:
        raise InputError(own.problems)
    return table


def _normalise_numbers(table: Table, columns: list[str], delimiter: str, findings: Findings) -> None:
    """One file has one decimal mark. 1,234 by itself could be either, unless semicolons between cells settle it."""
    cells = {
        (row, column): tidy_number(text)
        for (row, values), column in itertools.product(table.rows.items(), columns)
        if (text := values.get(column)) and not isinstance(text, Exact) and not (text.isascii() and text.isdecimal())
    }
    mark = decimal_mark(set(cells.values()))
    for (row, column), text in cells.items():
        own = decimal_mark([text]) if mark == ",." else mark
        if own is None and re.fullmatch(r"[-+]?\d+[.,]\d{3}", text):
            own = {(",", ";"): ",", (".", ";"): None}.get((text[-4], delimiter), "." if text[-4] == "." else None)
            if own is None or (mark == ",." and delimiter != ","):
                cause = f"{text!r} could be a decimal or a number in the thousands"
                findings.add(
                    table.place(row, column), cause, "Write it with no thousands separator, or with a fourth decimal."
                )
        table.rows[row][column] = with_point(text, own or ".")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return value
