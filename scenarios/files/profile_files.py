"""Reads and writes the table of daily profiles."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.formats.spellings import column_key
from backfeed.scenarios.formats.tables import Table, read_table, write_table
from backfeed.scenarios.formats.time_of_day import format_clock, parse_clock
from backfeed.scenarios.model.scenario import Profiles
from backfeed.scenarios.problems import Findings, Place

LARGEST_MULTIPLIER = 1e6


def read_profiles(path: Path, findings: Findings) -> Profiles:
    table = read_table(path, ["time"], lambda column: column != "time", findings, sheet="profiles")
    names = tuple(
        c
        for c in table.columns
        if c != "time" and any(row.get(c, "").strip("+-.")[:1].isdigit() for row in table.rows.values())
    )
    for column in (column for column in table.columns if column not in ("time", *names) and table.rows):
        findings.warn(
            Place(table.file, f"column {table.headers[column]}"), "it holds no numbers, so it is not used", ""
        )
    if not table.rows:
        findings.add(Place(path), "it has no rows", "Add a row for each time of day.")
    points: dict[float, tuple[float, ...]] = {}
    for row, cells in table.rows.items():
        values = tuple(_multiplier(table, row, name, findings) for name in names)
        try:
            time_min = parse_clock(cells.get("time", ""))
        except ValueError as error:
            findings.add(
                table.place(row, "time"),
                str(error),
                "Write hours and minutes; a bare number could be hours, minutes or days.",
            )
            continue
        if time_min == 0 and 0 in points and row == max(table.rows):
            time_min = DAY_MIN  # the next midnight
        if points.setdefault(time_min, values) != values:
            cause = f"{format_clock(time_min)} appears twice with different values"
            findings.add(table.place(row, "time"), cause, "A profile covers one day: keep one row for each time.")
    times_min = tuple(sorted(points))
    values_by_name = tuple(tuple(points[time][k] for time in times_min) for k in range(len(names)))
    return Profiles(times_min=times_min, names=tuple(table.headers[name] for name in names), values=values_by_name)


def respelt(profiles: Profiles, used: Iterable[str | None]) -> Profiles:
    """A column headed 'Light Industry' serves a bus that asks for light_industry."""
    spelling = {column_key(name): name for name in used if name}
    return replace(profiles, names=tuple(spelling.get(column_key(name), name) for name in profiles.names))


def _multiplier(table: Table, row: int, name: str, findings: Findings) -> float:
    text = table.rows[row].get(name, "")
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if 0 <= value <= LARGEST_MULTIPLIER:
        return value
    cause = f"{text!r} is not a multiplier" if text else "the cell is empty"
    findings.add(table.place(row, name), cause, "Give a number of at least 0, where 1 is the nominal power.")
    return 0.0


def write_profiles(profiles: Profiles, path: Path) -> None:
    clocks = ["24:00" if time_min == DAY_MIN else format_clock(time_min) for time_min in profiles.times_min]
    write_table(path, ["time", *profiles.names], zip(clocks, *profiles.values, strict=True))
