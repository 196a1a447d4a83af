"""The cells of an .xlsx workbook, as text."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from backfeed.scenarios.formats.text_files import read_bytes
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.problems import InputError, Place

MAX_UNPACKED_BYTES = 200 * 2**20
MAX_COLUMNS = 1000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_EMPTY_ROW = re.compile(rb'<row r="[^<>]*+(?:(?<=/)>|>(?:<c [^<>]*+(?:(?<=/)>|></c>))*+</row>)')
UNCALCULATED = "#formula with no saved value"


class Exact(str):
    """A cell that was stored as a number, so it has no separators to guess at."""


class Percent(Exact):
    """A number that the spreadsheet shows as a percentage, and so stores as a hundredth of what was typed."""


class Dated(str):
    """A cell that was stored as a date, perhaps because the spreadsheet took an id such as 3-4 for one."""


class Sheet(NamedTuple):
    rows: list[list[str]]
    merged: list[tuple[int, int, int, int]]  # first column and row, and last column and row, from 1


def read_sheets(path: Path, max_rows: int) -> dict[str, Sheet]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    data = read_bytes(path)
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise Place(path).error(
                f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB", "Remove what is not needed."
            )
        data, merged = _without_empty_rows(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=flag) for flag in (True, False)
            )
            return {
                sheet.title: Sheet(
                    _cells(path, sheet, formulas[sheet.title], max_rows),
                    [range_boundaries(cells) for cells in merged.get(sheet._worksheet_path, ())],
                )
                for sheet in values.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip and XML readers
        raise Place(path).error(
            f"it is not a readable workbook ({error})", "Save it again as .xlsx, with no password."
        ) from None


def sheet_names(path: Path) -> list[str]:
    """Of a workbook that has been read already."""
    with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as book:
        listing = b"".join(book.read(name) for name in book.namelist() if name.endswith("workbook.xml"))
    return [name.decode(errors="replace") for name in re.findall(rb'<(?:\w+:)?sheet [^>]*?\bname="([^"]*)"', listing)]


def _without_empty_rows(data: bytes) -> tuple[bytes, dict[str, list[str]]]:
    """Formatting can leave a million of them, which openpyxl reads slowly. Also gives each part's merged cells."""
    merged, packed = {}, io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(packed, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if "worksheets/" in name:
                merged[name] = [own.decode() for own in _MERGED.findall(part)]
                part = _EMPTY_ROW.sub(b"", part)
            target.writestr(name, part)
    return packed.getvalue(), merged


def _cells(path: Path, values: Any, formulas: Any, max_rows: int) -> list[list[str]]:
    rows: list[list[str]] = []
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones
    for own, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        pairs = zip(own[:MAX_COLUMNS], written, strict=False)
        rows.append(
            [
                UNCALCULATED if c.value is None and f is not None and c.data_type != "str" else _shown(c)
                for c, f in pairs
            ]
        )
        if len(rows) > max_rows and any(rows[-1]):
            raise Place(path, f"sheet {values.title}").error(
                f"it has more than {max_rows:,} rows", "Split the network."
            )
    return rows


def _shown(cell: Any) -> str:
    text = _text(cell.value)
    is_percent = isinstance(text, Exact) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return Percent(text) if is_percent else text


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        return "24:00" if value == datetime.timedelta(days=1) else format_clock(value.total_seconds() / 60)
    if isinstance(value, datetime.datetime | datetime.time):
        seconds = round(value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6)
        if isinstance(value, datetime.datetime) and value.year > 1904:  # earlier ones are bare times
            return Dated(f"{value.date() + datetime.timedelta(seconds // 86400)} {format_clock(seconds % 86400 / 60)}")
        return format_clock(seconds % 86400 / 60)
    return "" if value is None else str(value).strip()
