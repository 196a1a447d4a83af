"""CSV files and workbook sheets as rows of text, numbered as a spreadsheet shows them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from backfeed.scenarios.formats.margins import fill_merged, footer_length, is_side_note, is_units_row, with_units
from backfeed.scenarios.formats.numbers import normalise_numbers
from backfeed.scenarios.formats.spellings import column_key
from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.formats.workbooks import Dated, Exact, Percent, read_sheets
from backfeed.scenarios.problems import Findings, InputError, Place, did_you_mean

MAX_ROWS = 200_000
HEADER_WITHIN = 50
DELIMITERS = ",;\t|"
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_INVISIBLE = " \t\n\u00a0\u200b\ufeff\u3000"
DATE_FREE_COLUMNS = ("bus", "line", "from_bus", "to_bus", "id", "name", "generator", "profile")
_TIMESTAMP = re.compile(r"(?:time_?stamp|date_?time)(?:_utc|_local)?")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_SAVED_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}|{_MONTH}[- ]\d\d|\d\d?[./]\d\d?[./]20\d\d|20\d\d-\d\d-\d\d(?: 00:00:00)?"
)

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
        scores = {
            name: (_find_header(own.rows, required)[0], column_key(name) == sheet) for name, own in sheets.items()
        }
        name, *rivals = (name for name, score in scores.items() if score == max(scores.values()))
        if rivals and scores[name][0] == len(required):
            mend = f"Name the right one {sheet!r}." if sheet else "Keep one."
            raise Place(path).error(f"the sheets {name!r} and {rivals[0]!r} could both be meant", mend)
        file, (rows, merged) = f"{path}, sheet {name}", sheets[name]
        fill_merged(rows, merged, _find_header(rows, required)[1] + 2, file, findings)
        return _as_table(file, rows, required, is_numeric, ",", findings)
    text = read_text(path, findings)
    text = text[
        : text.find("\n", len(text.rstrip(",;\t|\n "))) + 1 or None
    ]  # a spreadsheet may save a million empty rows
    if text.count("\n") > MAX_ROWS and len(re.findall(r"(?m)^[^\w\n]*+\w", text[: 200 * MAX_ROWS])) > MAX_ROWS:
        raise Place(path).error(f"it has more than {MAX_ROWS:,} rows", "Check that it is the right file.")
    top = "\n".join(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN])[:100_000]
    delimiter = _delimiter(top, required)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [[cell.strip(_INVISIBLE) for cell in cells] for cells in reader]
    except csv.Error as error:
        raise Place(path, f"row {reader.line_num}").error(
            f"it is not valid CSV ({error})", "Check the quotes."
        ) from None
    return _as_table(path, rows, required, is_numeric, delimiter, findings)


def _delimiter(top: str, required: Sequence[str]) -> str:
    """With no required columns to go by, it is the commonest in the first row that has any."""
    first = "" if required else next((row for row in top.split("\n") if set(row) & set(DELIMITERS)), "")
    return max(
        DELIMITERS,
        key=lambda mark: (_find_header(_split(top, mark), required)[0], first.count(mark), top.count(mark) > 1),
    )


def _split(text: str, delimiter: str) -> list[list[str]]:
    return [[cell.strip('" ') for cell in line.split(delimiter)] for line in text.split("\n")]


def _keys(cells: Iterable[str], required: Sequence[str]) -> list[str]:
    keys = list(map(column_key, cells))
    return (
        ["time" if _TIMESTAMP.fullmatch(key) else key for key in keys] if "time" in set(required) - set(keys) else keys
    )


def _find_header(rows: list[list[str]], required: Sequence[str]) -> tuple[int, int]:
    """How many required columns the likeliest header row has, and its position. A title may stand above it."""
    top = rows[:HEADER_WITHIN]
    scores = []
    for cells, below in zip(top, [*top[1:], []], strict=False):
        with_unit = [f"{a} {b}" for a, b in zip(cells, below, strict=False) if a] if is_units_row(below) else []
        scores.append((len(set(required) & set(_keys(cells + with_unit, required))), sum(map(bool, cells)) > 1))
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
        mend = "Start it with a header row" + f" that has {', '.join(required)}" * bool(required)
        raise Place(file).error("the table is empty", f"{mend}.")
    start, own = _find_header(rows, required)[1], Findings()
    typed, first = rows[start], start + 1
    if rows[first:] and is_units_row(rows[first]):
        place, first = Place(file, f"row {first + 1}"), first + 1
        typed = with_units(typed, rows[start + 1], lambda key: key in required or is_numeric(key), place, own)
    header = [key or cell for key, cell in zip(_keys(typed, required), typed, strict=True)]
    _check_header(header, required, Place(file, f"row {start + 1}"), own)
    own.raise_any()
    numbered = {k: cells for k, cells in enumerate(rows[first:], first + 1) if any(cells) and cells != rows[start]}
    body = _body(file, header, numbered, required, own)
    table = Table(file, tuple(filter(None, header)), body, dict(zip(header, typed, strict=True)))
    _check_dates(table, own)
    for column, cells in ((column, cells) for column in header if column.endswith("_pct") for cells in body.values()):
        if isinstance(cells.get(column), Percent):
            cells[column] = Exact(f"{float(cells[column]) * 100:.15g}")
    normalise_numbers(body, [column for column in table.columns if is_numeric(column)], delimiter, table.place, own)
    findings.warnings += own.warnings
    if own.problems:
        raise InputError(own.problems)
    return table


def _check_header(header: list[str], required: Sequence[str], place: Place, findings: Findings) -> None:
    for column in (column for column in required if column not in header):
        hint = did_you_mean(column, set(header) - set(required)).replace("Did you mean", "Is it")
        if (in_mega := re.sub(r"_k(w|var|va)$", r"_m\1", column)) in header:
            hint = f"Multiply {in_mega!r} by 1,000, and then rename it."
        mend = f"{hint} The header needs {', '.join(required)}.".strip()
        findings.add(place, f"the column {column!r} is missing", mend)
    for column in sorted({column for column in header if column and header.count(column) > 1}):
        findings.add(place, f"the column {column!r} appears twice", "Remove or rename one.")


def _body(
    file: Path | str, header: list[str], rows: dict[int, list[str]], required: Sequence[str], findings: Findings
) -> dict[int, dict[str, Any]]:
    body, unheaded = {}, dict[int, tuple[int, str]]()  # by position: the first row and text under no header
    is_whole = all(header)
    for number, cells in rows.items():
        if cells[0].startswith("# ") and not any(cells[max(len(required) - 1, 1) :][: 1 if required[1:] else None]):
            continue
        if any(extra := cells[len(header) :]) and not is_side_note(extra):
            mend = "Look for a stray separator, a decimal comma or a column with no header."
            findings.add(Place(file, f"row {number}"), "it has more cells than the header", mend)
            continue
        for position, cell in enumerate(cells if extra or not is_whole else ()):
            if cell and not any(header[position : position + 1]):
                unheaded.setdefault(position, (number, cell))
        if values := {column: cell for column, cell in zip(header, cells, strict=False) if column and cell}:
            body[number] = values
    for position, (number, cell) in unheaded.items():
        cause = f"column {position + 1} has no header, so {cell[:40]!r} and all else in it is not used"
        findings.warn(Place(file, f"row {number}"), cause, "Give it a header, unless it holds only notes.")
    if count := footer_length(list(body.values()), required):
        footer = list(body)[-count:]
        cause = f"{next(iter(body[footer[0]].values()))[:40]!r} is taken as a footer, and not as data"
        findings.warn(Place(file, f"row {footer[0]}"), cause, "")
        body = {number: body[number] for number in list(body)[:-count]}
    return body


def _check_dates(table: Table, findings: Findings) -> None:
    """A spreadsheet turns an id such as 3-4 into a date."""
    mend = "Format the column as text, and type the value again."
    for column in (column for column in table.columns if column in DATE_FREE_COLUMNS):
        for row, cells in table.rows.items():
            if isinstance(text := cells.get(column, ""), Dated):
                findings.add(
                    table.place(row, column), f"the spreadsheet has made a date of this id ({text[:10]})", mend
                )
            elif _SAVED_DATE.fullmatch(text):
                findings.warn(table.place(row, column), f"{text!r} looks like an id that was turned into a date", mend)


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
