"""Reads and writes the table of profiles, by time of day or by date."""

from __future__ import annotations

import datetime
import itertools
import math
import statistics
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.formats.dates import clock_or_midnight, date_part, fits_its_weekday, parse_dates
from backfeed.scenarios.formats.spellings import column_key
from backfeed.scenarios.formats.tables import Table, read_table, write_table
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.formats.workbooks import Dated
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.problems import Findings, Place

LARGEST_MULTIPLIER = 1e6
LARGEST_USUAL = 5
GAP_FACTOR = 10  # on the usual step between dated rows
ISO_MEND = "Write dates like 2026-03-04."


def signed_profiles(buses: Iterable[Mapping[str, Any]]) -> set[str]:
    """Those that may be negative: both of any bus that names a `profile_q`."""
    return {str(own[key]) for own in buses if own.get("profile_q") for key in ("profile", "profile_q") if own.get(key)}


def read_profiles(path: Path, findings: Findings, signed: Collection[str] = ()) -> Profiles:
    table = read_table(path, ["time"], lambda column: column not in ("time", "date"), findings, sheet="profiles")
    others = [column for column in table.columns if column not in ("time", "date")]
    names = [c for c in others if any(row.get(c, "").strip("+-.")[:1].isdigit() for row in table.rows.values())]
    for column in (column for column in others if column not in names and table.rows):
        findings.warn(_column_place(table, column), "it holds no numbers, so it is not used", "")
    if not table.rows:
        findings.add(Place(path), "it has no rows", "Add a row for each time of day.")
    signed_keys = set(map(column_key, signed))
    columns = [_multipliers(table, name, name in signed_keys, findings) for name in names]
    values = dict(zip(table.rows, zip(*columns, strict=True), strict=False)) or dict.fromkeys(table.rows, ())
    _check_converted(table, findings)
    first_date, times_min = _times(table, findings)
    points: dict[float, tuple[float, ...]] = {}
    repeated = [row for row, own in times_min.items() if points.setdefault(own, values[row]) != values[row]]
    for row in repeated[:1] if first_date else repeated:
        cause = f"{format_clock(times_min[row] % DAY_MIN)} appears twice with different values"
        if first_date:
            findings.warn(table.place(row, "time"), f"{cause}, as when the clocks go back, and the first is used", "")
        else:
            findings.add(table.place(row, "time"), cause, "Keep one row for each time, or give each row its date.")
    in_order = sorted(points)
    if first_date:
        _check_gaps(table, times_min, findings)
        _check_order(table, times_min, findings)
    return Profiles(
        times_min=tuple(in_order),
        names=tuple(table.headers[name] for name in names),
        values=tuple(zip(*(points[time_min] for time_min in in_order), strict=True)) or ((),) * len(names),
        first_date=first_date,
    )


def _check_gaps(table: Table, times_min: dict[int, float], findings: Findings) -> None:
    """A mistyped date, or a missing month, would pass for a slow change."""
    rows = sorted(times_min, key=times_min.__getitem__)
    gaps_min = {row: times_min[row] - times_min[before] for before, row in itertools.pairwise(rows)}
    row = max(gaps_min, key=gaps_min.__getitem__)
    if gaps_min[row] > max(DAY_MIN, GAP_FACTOR * statistics.median_low(gaps_min.values())):
        cause = f"there are no rows in the {gaps_min[row] / DAY_MIN:,.0f} days before this, so they are interpolated"
        findings.warn(table.place(row, "time"), cause, "Check the dates.")


def _check_order(table: Table, times_min: dict[int, float], findings: Findings) -> None:
    """Dates that jump about may have had their days and months swapped."""
    steps = [(row, times_min[row] - times_min[before]) for before, row in itertools.pairwise(times_min)]
    back, onward = ([row for row, step_min in steps if sign * step_min >= DAY_MIN / 2] for sign in (-1, 1))
    if back and (onward or any(step_min > 0 for _, step_min in steps[:1])):
        cause = "the dates go back here, and the rows are put in order"
        findings.warn(table.place(back[0], "time"), cause, "Check that days and months have not been swapped.")


def _check_converted(table: Table, findings: Findings) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the other dates as text."""
    for column in {"date", "time"}.intersection(table.columns):
        if not any(isinstance(own := cells.get(column), Dated) and date_part(own) for cells in table.rows.values()):
            continue
        stamps = {row: own for row, cells in table.rows.items() if date_part(own := cells.get(column, ""))}
        typed = [row for row, own in stamps.items() if not isinstance(own, Dated) and not own[:4].isdecimal()]
        if typed:
            cause = "this date is text among real ones, so the spreadsheet may have swapped the others' days and months"
            findings.add(
                table.place(typed[0], column), cause, "Import the original file again, with its dates as text."
            )


def _times(table: Table, findings: Findings) -> tuple[datetime.date | None, dict[int, float]]:
    """By row: the minutes from the first midnight. The first date is given only if the rows span more than a day."""
    times_min: dict[int, float] = {}
    for row, cells in table.rows.items():
        try:
            times_min[row] = clock_or_midnight(cells.get("time", ""))
        except ValueError as error:
            mend = "Write hours and minutes; a bare number could be hours, minutes or days."
            findings.add(table.place(row, "time"), str(error), mend)
    stamps, stamp = {}, ""
    for row in times_min:  # a date may stand only at the first row of its day
        stamp = stamps[row] = date_part(table.rows[row].get("date", "")) or date_part(table.rows[row]["time"]) or stamp
    for row in [row for row, own in stamps.items() if not fits_its_weekday(own)][:1]:
        findings.add(table.place(row, "time"), f"the weekday of {stamps[row]!r} does not fit its date", ISO_MEND)
        return None, {}
    clocks, last_row = list(times_min.values()), max(times_min, default=0)
    ends_at_midnight = clocks[-1:] == [0] and 0 in clocks[:-1]
    if all(stamps.values()) and len(set(stamps.values())) > 1:
        try:
            dates = parse_dates(stamps.values())
            first = min(dates.values())
            dated_min = {row: (dates[stamps[row]] - first).days * DAY_MIN + own for row, own in times_min.items()}
            span_min = max(dated_min.values()) - min(dated_min.values())
            if span_min > DAY_MIN or (span_min == DAY_MIN and not ends_at_midnight and len(clocks) == 2):
                return first, dated_min
        except ValueError as error:
            if len(set(stamps.values())) > 2 or len(set(clocks)) < len(clocks) - 1:  # else it is one day, whichever
                findings.add(_column_place(table, "date" if "date" in table.columns else "time"), str(error), ISO_MEND)
                return None, {}
    return None, times_min | ({last_row: DAY_MIN} if ends_at_midnight else {})


def _column_place(table: Table, column: str) -> Place:
    return Place(table.file, f"column {table.headers[column]}")


def respelt(profiles: Profiles, used: Iterable[str | None]) -> Profiles:
    """A column headed 'Light Industry' serves a bus that asks for light_industry."""
    spelling = {column_key(name): name for name in used if name}
    return replace(profiles, names=tuple(spelling.get(column_key(name), name) for name in profiles.names))


def _multipliers(table: Table, name: str, is_signed: bool, findings: Findings) -> list[float]:
    values = []
    for row, cells in table.rows.items():
        text = cells.get(name, "")
        try:
            value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            value = math.nan
        if not -LARGEST_MULTIPLIER * is_signed <= value <= LARGEST_MULTIPLIER:
            cause, value = f"{text!r} is not a multiplier" if text else "the cell is empty", 0.0
            findings.add(table.place(row, name), cause, "Give a number of at least 0, where 1 is the nominal power.")
        values.append(value)
    if (peak := max(values, default=0)) > LARGEST_USUAL and not is_signed:
        if "%" in table.headers[name]:
            findings.warn(_column_place(table, name), f"it is read as percent, so {peak:g} is {peak / 100:g}", "")
            return [value / 100 for value in values]
        cause = f"it multiplies the nominal power by up to {peak:g}, which looks like percent"
        findings.warn(_column_place(table, name), cause, "If it is, put (%) in its header.")
    elif "%" in table.headers[name] and not any("%" in cells.get(name, "") for cells in table.rows.values()):
        cause = f"its header says percent, but its values are small, so {peak:g} is read as {100 * peak:g}%"
        findings.warn(_column_place(table, name), cause, "If that is wrong, write % in each cell.")
    return values


def write_profiles(profiles: Profiles, path: Path) -> None:
    clocks = ["24:00" if time_min == DAY_MIN else format_clock(time_min) for time_min in profiles.times_min]
    if profiles.first_date:
        clocks = [
            f"{profiles.date_of(int(own // DAY_MIN))} {format_clock(own % DAY_MIN)}" for own in profiles.times_min
        ]
    write_table(path, ["time", *profiles.names], zip(clocks, *profiles.values, strict=True))
