"""The times and the numbers in a table of weather."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.formats.dates import parse_stamps
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.problems import Place

KNOT_M_S, NAUTICAL_KM = 1852 / 3600, 1.852
SPEED_UNITS = {"m_s": 1.0, "kt": KNOT_M_S, "knots": KNOT_M_S, "mph": 0.44704, "kmh": 1 / 3.6, "km_h": 1 / 3.6}
STAMP_COLUMNS = ("time", "date_time", "datetime", "timestamp", "iso_time", "time_utc")
DATE_PARTS = ("year", "month", "day", "hour")


class Start(NamedTuple):
    """Minute 0 of the run."""

    local: datetime.datetime | None  # None if the scenario gives no date
    utc_offset_h: float
    place: Place


def is_number_column(column: str) -> bool:
    return column not in (*STAMP_COLUMNS, "date", "name", "station", "bus", "status", "id", "sid", "category")


def first_of(table: Table, names: Sequence[str] | Mapping[str, float]) -> str | None:
    return next((name for name in names if name in table.columns), None)


def numbers(table: Table, column: str, low: float = -1e9, high: float = 1e9, may_lack: bool = False) -> Array:
    """Raises InputError. With `may_lack`, an empty cell, NA and -999 are not a number."""
    found = []
    for row, cells in table.rows.items():
        text = str(cells.get(column, ""))
        try:
            value = math.nan if text.upper() in ("", "NA", "-99", "-999") else float(text)
        except ValueError:
            raise table.place(row, column).error(f"{text[:40]!r} is not a number", "Write it with no unit.") from None
        if math.isnan(value) and not may_lack:
            raise table.place(row, column).error("a value is needed", "Fill it in, or delete the row.")
        if value < low or value > high:
            raise table.place(row, column).error(
                f"{value:g} is out of range", f"Give a number from {low:g} to {high:g}."
            )
        found.append(value)
    return np.array(found)


def times_min(table: Table, start: Start, is_utc: bool = False) -> Array | None:
    """From the run's start. None if the table has no times. A stamp with no zone is local, unless `is_utc`."""
    if "time_min" in table.columns:
        return numbers(table, "time_min")
    if set(DATE_PARTS) <= set(table.columns):
        parts = zip(*(numbers(table, name, 0, 9999).astype(int).tolist() for name in DATE_PARTS), strict=True)
        column, texts = "day", ["{:04}-{:02}-{:02} {:02}:00".format(*own) for own in parts]
    elif column := first_of(table, (*STAMP_COLUMNS, "date")) or "":
        beside = [name for name in dict.fromkeys(("date", column)) if name in table.columns]
        texts = [" ".join(cells.get(name, "") for name in beside) for cells in table.rows.values()]
    else:
        return None
    stamps = parse_stamps(texts, lambda k: table.place(list(table.rows)[k], column))
    if start.local is None:
        mend = f"Give its date too, like 'start: {min(stamp.date() for stamp in stamps)} 06:00'."
        raise start.place.error(f"the times in {table.file} are dates, and the run starts on none", mend)
    zone = datetime.timezone(datetime.timedelta(hours=start.utc_offset_h))
    own_zone, origin = datetime.UTC if is_utc or column.endswith("utc") else zone, start.local.replace(tzinfo=zone)
    return np.array([(own.replace(tzinfo=own.tzinfo or own_zone) - origin).total_seconds() / 60 for own in stamps])
