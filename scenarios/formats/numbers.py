"""Settles what the commas and points in a table's numbers mean, and says where a reading is in doubt."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

from backfeed.scenarios.formats.spellings import decimal_mark, tidy_number, with_point
from backfeed.scenarios.formats.workbooks import Exact
from backfeed.scenarios.problems import Findings, Place

_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))(?:e[-+]?\d+)?")  # so that a long table is quick to read
_MEND = "Write it with no thousands separator, or with a fourth decimal."

Rows = Mapping[int, dict[str, Any]]
Locate = Callable[[int, str], Place]


def normalise_numbers(rows: Rows, columns: list[str], delimiter: str, locate: Locate, findings: Findings) -> None:
    """One file has one decimal mark. 1,234 by itself could be either, unless semicolons between cells settle it."""
    cells, plain = {}, []
    for row, values in rows.items():
        for column in columns:
            if (
                (text := values.get(column))
                and not isinstance(text, Exact)
                and not (text.isascii() and text.isdecimal())
            ):
                if _PLAIN.fullmatch(text):
                    plain.append((row, column))
                else:
                    cells[row, column] = text if _TWO_WAYS.fullmatch(text) and text.isascii() else tidy_number(text)
    mark = decimal_mark(
        {"0.5", *(text for text in cells.values() if "," in text or text.count(".") > 1)}
        if plain
        else {*cells.values()}
    )
    if mark == ",.":
        _doubt_the_rarer_mark(cells | {(row, column): rows[row][column] for row, column in plain}, locate, findings)
    for (row, column), text in cells.items():
        own = decimal_mark([text]) if mark == ",." else mark
        if own is None and re.fullmatch(r"[-+]?\d+[.,]\d{3}", text):
            own = {(",", ";"): ",", (".", ";"): None}.get((text[-4], delimiter), "." if text[-4] == "." else None)
            if own is None or (mark == ",." and delimiter != ","):
                findings.add(locate(row, column), f"{text!r} could be a decimal or a number in the thousands", _MEND)
        rows[row][column] = with_point(text, own or ".") if own == "," or "," in text else text
    for column in columns:
        two_ways = {row: text for (row, own), text in cells.items() if own == column and _TWO_WAYS.fullmatch(text)}
        if two_ways:
            _doubt_odd_sizes(rows, column, two_ways, locate, findings)


def _doubt_the_rarer_mark(cells: dict[tuple[int, str], str], locate: Locate, findings: Findings) -> None:
    marks = {cell: decimal_mark([text]) for cell, text in cells.items()}
    rarer = min(([cell for cell, own in marks.items() if own == mark] for mark in ",."), key=len)
    text = cells[rarer[0]]
    reading = with_point(text, marks[rarer[0]] or ".")
    cause = f"{text!r} has another decimal mark than most of the file, and is read as {reading}"
    findings.warn(locate(*rarer[0]), cause, "Use one mark throughout.")


def _doubt_odd_sizes(rows: Rows, column: str, two_ways: dict[int, str], locate: Locate, findings: Findings) -> None:
    """A number that can be read in two ways is doubtful if the other reading is more like the rest of its column."""
    sizes = {row: _size(values.get(column, "")) for row, values in rows.items()}
    others = [size for row, size in sizes.items() if size and row not in two_ways]
    if not others:
        return
    usual, are_whole = median(others), all(size.is_integer() for size in others)
    for row, text in two_ways.items():
        is_decimal = sizes[row] < 1000
        is_unlike = abs(math.log(sizes[row] * (1000 if is_decimal else 1e-3) / usual)) < abs(
            math.log(sizes[row] / usual)
        )
        if (are_whole and (is_unlike or text.endswith("0"))) if is_decimal else is_unlike:
            cause = f"{text!r} is read as {sizes[row]:g}, among numbers of about {usual:g}"
            findings.warn(locate(row, column), cause, f"If that is wrong: {_MEND}")
            return


def _size(text: str) -> float:
    try:
        return abs(float(text)) if math.isfinite(float(text)) else 0.0
    except ValueError:
        return 0.0
