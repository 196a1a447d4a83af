"""Reads a hurricane's track from HURDAT2, from IBTrACS or from a plain table."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.quantities import Array
from backfeed.scenarios.files.weather.columns import (
    KNOT_M_S,
    NAUTICAL_KM,
    SPEED_UNITS,
    Start,
    first_of,
    is_number_column,
    numbers,
    times_min,
)
from backfeed.scenarios.formats.tables import Table, read_table, write_table
from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.model.storms.hurricanes import AMBIENT_HPA, Track, likely_drop_hpa, likely_rmw_km
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings, Place, did_you_mean

WIND_COLUMNS = {f"wind_{unit}": size for unit, size in SPEED_UNITS.items()} | {"wind": KNOT_M_S}
RMW_COLUMNS = {"rmw_km": 1.0, "rmw_nm": NAUTICAL_KM}
COLUMNS = ("time_min", "latitude", "longitude", "wind_m_s", "pressure_hpa", "rmw_km")  # as in `Track`
MOST_WIND_M_S = 100
LEAST_FIT, MOST_FIT, DEEP_HPA = 0.62, 1.55, 20  # a wind over that which its pressure suggests, in a storm this deep
LEAD_MIN = 10 * DAY_MIN  # by which a run may start before its storm is born
_HURDAT_HEAD = re.compile(r"\s*([A-Z]{2}\d\d(\d{4})),\s*([^,]*),\s*\d+,?\s*")


def read_track(path: Path, storm: str | None, place: Place, start: Start, findings: Findings) -> Track:
    """`storm` picks one of several, and `place` is where that is or could be said."""
    with path.open("rb") as file:
        first_line = file.readline(5000).decode("utf-8-sig", "replace")
    if _HURDAT_HEAD.fullmatch(first_line):
        table = _hurdat(path, findings)
    elif first_line.upper().startswith("SID,SEASON"):
        table = _ibtracs(path, storm, start)
    else:
        table = read_table(path, (), is_number_column, findings, "track")
    table = _one_storm(table, storm, place, start)
    names = first_of(table, ("latitude", "lat")), first_of(table, ("longitude", "lon", "long"))
    wind_column, times = first_of(table, WIND_COLUMNS), times_min(table, start, is_utc=True)
    if not (names[0] and names[1] and wind_column) or times is None:
        mend = "Give HURDAT2, IBTrACS, or a table with the columns time, latitude, longitude, wind_kt and pressure_hpa."
        raise Place(path).error("this is not a track", mend)
    wind_m_s = numbers(table, wind_column, 0, may_lack=True) * WIND_COLUMNS[wind_column]
    pressure_hpa = numbers(table, first_of(table, ("pressure_hpa", "pressure", "pressure_mb")) or "", 800, 1100, True)
    rmw_column = first_of(table, RMW_COLUMNS) or "rmw_km"
    rmw_km = numbers(table, rmw_column, 0, 1000, may_lack=True) * RMW_COLUMNS[rmw_column]
    order = np.unique(times, return_index=True)[1]
    if np.count_nonzero(wind_m_s[order] >= 0) < 2:
        raise Place(path).error("a track needs a wind at two times or more", "Add some rows.")
    _check_unit(table, wind_column, wind_m_s, pressure_hpa)
    times, latitude = times[order], numbers(table, names[0], -90, 90)[order]
    wind_m_s = _filled(times, wind_m_s[order])
    pressure_hpa = _filled(times, pressure_hpa[order], AMBIENT_HPA - likely_drop_hpa(wind_m_s))
    rmw_km = np.where(rmw_km > 0, rmw_km, np.nan)[order]
    columns = {
        "times_min": times,
        "latitude": latitude,
        "longitude": numbers(table, names[1], -180, 360)[order],
        "wind_m_s": wind_m_s,
        "pressure_hpa": pressure_hpa,
        "rmw_km": _filled(times, rmw_km, likely_rmw_km(AMBIENT_HPA - pressure_hpa, latitude)),
    }
    return Track(**{name: tuple(values.tolist()) for name, values in columns.items()})


def write_track(track: Track, path: Path) -> None:
    write_table(path, COLUMNS, zip(*astuple(track), strict=True))


def _filled(times: Array, values: Array, likely: Array | None = None) -> Array:
    """A gap between two values is bridged. Beyond them, the likely ones stand in."""
    is_known = ~np.isnan(values)
    if likely is None:
        return np.interp(times, times[is_known], values[is_known])
    bridged = np.interp(times, times[is_known], values[is_known], np.nan, np.nan) if is_known.any() else values
    return np.where(np.isnan(bridged), likely, bridged)


def _check_unit(table: Table, column: str, wind_m_s: Array, pressure_hpa: Array) -> None:
    """A storm's wind and its pressure go together, so a wrong unit shows."""
    drop_hpa = AMBIENT_HPA - pressure_hpa
    is_deep = (drop_hpa > DEEP_HPA) & (wind_m_s > 0)
    strongest = int(np.nanargmax(np.where(is_deep, wind_m_s, 0) if is_deep.any() else wind_m_s))
    fit = np.sqrt(likely_drop_hpa(wind_m_s[strongest]) / drop_hpa[strongest]) if is_deep.any() else 1
    if fit < LEAST_FIT or fit > MOST_FIT or wind_m_s[strongest] > MOST_WIND_M_S:
        row, unit = list(table.rows)[strongest], column.partition("_")[2].replace("_", "/") or "knots"
        cause = f"{table.rows[row][column]} {unit} is far too {'little' if fit < LEAST_FIT else 'much'} for a storm"
        cause += f" of {pressure_hpa[strongest]:g} hPa" * bool(is_deep.any())
        raise table.place(row, column).error(
            cause, "Name the column by its unit: wind_kt, wind_m_s, wind_mph or wind_kmh."
        )


def _one_storm(table: Table, storm: str | None, place: Place, start: Start) -> Table:
    """The one that is named or, among several, that is alive when the run starts."""
    storms: dict[tuple[str, ...], dict[int, dict[str, str]]] = defaultdict(dict)
    for row, cells in table.rows.items():
        year = cells.get("season") or cells.get("year") or ""
        storms[cells.get("name", ""), year if "name" in cells else "", cells.get("sid", "")][row] = cells
    labels = {key: " ".join(filter(None, key[:2])).title() for key in storms}
    chosen = [key for key in storms if not storm or storm.lower() in map(str.lower, (key[0], key[2], labels[key]))]
    if storm and not chosen:
        mend = did_you_mean(storm, labels.values()) or f"It has {some(list(labels.values()))}."
        raise place.error(f"{table.file} has no storm {storm!r}", mend)
    if len(chosen) > 1 and start.local:
        near = [key for key in chosen if key[1] in ("", str(start.local.year))]
        times = {key: times_min(replace(table, rows=storms[key]), start, is_utc=True) for key in near}
        alive = [key for key, own in times.items() if own is not None and own.min() < LEAD_MIN and own.max() > 0]
        chosen = alive or chosen
    if len(chosen) != 1:
        cause = f"{table.file} has " + (
            f"several storms: {some([labels[key] for key in chosen])}" if chosen else "no rows"
        )
        raise place.error(cause, "Name one, like 'storm: Irma 2017', and start the run on a date on which it blew.")
    return replace(table, rows=storms[chosen[0]])


def _hurdat(path: Path, findings: Findings) -> Table:
    rows, head = {}, dict[str, str]()
    for number, line in enumerate(read_text(path, findings).splitlines(), 1):
        cells = [cell.strip() for cell in line.split(",")]
        if match := _HURDAT_HEAD.fullmatch(line):
            head = {"sid": match[1], "season": match[2], "name": match[3].strip()}
        elif len(cells) >= 8 and cells[4][-1:] in ("N", "S") and cells[5][-1:] in ("E", "W"):
            latitude, longitude = ("-" * (own[-1] in "SW") + own[:-1] for own in cells[4:6])
            values = f"{cells[0]}T{cells[1]}", latitude, longitude, cells[6], cells[7], "".join(cells[20:21])
            rows[number] = head | dict(
                zip(("time", "lat", "lon", "wind_kt", "pressure", "rmw_nm"), values, strict=True)
            )
        elif line.strip():
            raise Place(path, f"row {number}").error("this is not a line of HURDAT2", "Download the file again.")
    return Table(path, tuple(next(iter(rows.values()), ())), rows)


def _ibtracs(path: Path, storm: str | None, start: Start) -> Table:
    """It can be hundreds of megabytes, so only what may be meant is kept. The USA's winds are one-minute means."""
    rows, years = {}, {str(start.local.year + own) for own in (0, 1)} if start.local else None
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        for number, own in enumerate(csv.DictReader(file, restval=""), 2):
            is_named = bool(storm) and own.get("NAME", "").lower() == (storm or "").lower().partition(" ")[0]
            if own["SID"].strip() and (is_named or not years or own["SEASON"] in years):
                cells = {name.lower(): own.get(name, "").strip() for name in ("SID", "SEASON", "NAME", "LAT", "LON")}
                for name, ours in (("WIND", "wind_kt"), ("PRES", "pressure"), ("RMW", "rmw_nm")):
                    cells[ours] = own.get(f"USA_{name}", "").strip() or own.get(f"WMO_{name}", "").strip()
                rows[number] = cells | {"time": own.get("ISO_TIME", "")}
    return Table(path, tuple(next(iter(rows.values()), ())), rows)
