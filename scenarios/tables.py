"""CSV files as rows of text, numbered as a spreadsheet shows them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from backfeed.scenarios.problems import Findings, Place, did_you_mean
from backfeed.scenarios.text_files import read_text


@dataclass(frozen=True, slots=True)
class Table:
    file: Path | str
    columns: tuple[str, ...]
    rows: dict[int, dict[str, str]]  # by row number; empty cells are left out

    def place(self, row: int, column: str | None = None) -> Place:
        return Place(self.file, f"row {row}, column {column}" if column else f"row {row}")


def read_table(path: Path, required: Sequence[str]) -> Table:
    reader = csv.reader(io.StringIO(read_text(path), newline=""), strict=True)
    try:
        lines = [[cell.strip() for cell in cells] for cells in reader]
    except csv.Error as error:
        raise Place(path, f"row {reader.line_num}").error(
            f"it is not valid CSV ({error})", "Check the quotes."
        ) from None
    numbered = [(number, cells) for number, cells in enumerate(lines, start=1) if any(cells)]
    if not numbered:
        raise Place(path).error("the file is empty", f"Start it with a header row that has {', '.join(required)}.")
    (header_row, header), *body = numbered
    findings, place = Findings(), Place(path, f"row {header_row}")
    for column in required:
        if column not in header:
            hint = did_you_mean(column, header).replace("Did you mean", "Is it")
            findings.add(place, f"the column {column!r} is missing", f"{hint} Add it to the header.".strip())
    for column in {column for column in header if column and header.count(column) > 1}:
        findings.add(place, f"the column {column!r} appears twice", "Remove or rename one.")
    for number, cells in body:
        if any(cells[len(header) :]):
            findings.add(Place(path, f"row {number}"), "it has more cells than the header", "Look for a stray comma.")
    findings.raise_any()
    rows = {number: {k: v for k, v in zip(header, cells, strict=False) if k and v} for number, cells in body}
    return Table(path, tuple(filter(None, header)), rows)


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
