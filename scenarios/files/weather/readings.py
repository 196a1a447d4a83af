"""Reads and writes tables of wind and of flood depth."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.scenarios.files.weather.columns import SPEED_UNITS, Start, first_of, is_number_column, numbers, times_min
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.formats.tables import Table, read_table, write_table
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.storms.curves import Speeds
from backfeed.scenarios.model.storms.readings import Readings
from backfeed.scenarios.problems import Findings, Place

SPEED_COLUMNS = {f"{name}_{unit}": size for name in ("speed", "gust") for unit, size in SPEED_UNITS.items()}
DOUBTFUL_M_S, MOST_M_S = 60, 85  # of a mean. Hardly any station has measured more
GUST_ALLOWANCE = 1.36
MOST_DEPTH_M, MOST_VALUES = 30, 5_000_000


def read_wind(path: Path, start: Start, speeds: Speeds | None, findings: Findings) -> tuple[Readings, Speeds]:
    """A column that is named for gusts says what its speeds are."""
    table = _with_rows(read_table(path, (), is_number_column, findings, "wind"))
    if not (column := first_of(table, SPEED_COLUMNS)):
        mend = "Name it speed_m_s, or speed_kt, speed_mph or speed_kmh."
        raise Place(path).error("it has no column of wind speeds with their unit", mend)
    if (times := times_min(table, start)) is None:
        raise Place(path).error("it has no times", "Add a column time_min, or a column time with dates and times.")
    speeds, values = "gust" if column.startswith("gust") else speeds or "mean", numbers(table, column, 0)
    most_m_s = values.max() * SPEED_COLUMNS[column] / (GUST_ALLOWANCE if speeds == "gust" else 1)
    place = table.place(list(table.rows)[values.argmax()], column)
    mend = "If the speeds are in knots, mph or km/h, name the column speed_kt, speed_mph or speed_kmh."
    if most_m_s > MOST_M_S:
        raise place.error(f"{values.max():g} is more than any wind over land", mend)
    if most_m_s > DOUBTFUL_M_S:
        findings.warn(place, f"{values.max():g} is the wind of the very strongest hurricanes", mend)
    return _readings(table, times, _xy(table), values * SPEED_COLUMNS[column]), speeds


def read_flood(path: Path, start: Start, network: Network, findings: Findings) -> Readings:
    """In a table by bus, all other buses stay dry."""
    table = _with_rows(read_table(path, ["depth_m"], is_number_column, findings, "flood"))
    depths_m, times = numbers(table, "depth_m", 0, MOST_DEPTH_M), times_min(table, start)
    if "bus" not in table.columns:
        return _readings(table, times, _xy(table), depths_m)
    if not any(bus.x is not None for bus in network.buses):
        raise Place(path).error("a flood needs to know where the buses are", "Give x and y in buses.csv.")
    xy, buses = Places(network, None).xy, []
    for row, cells in table.rows.items():
        if (bus := resolve_id(cells.get("bus", ""), network.bus_index)) not in network.bus_index:
            findings.unknown(table.place(row, "bus"), "bus", bus, network.bus_index, "Use an id of the network.")
        buses.append(network.bus_index.get(bus, 0))
    findings.raise_any()
    wet = _readings(table, times, xy[buses], depths_m)
    dry = np.setdiff1d(xy, wet.xy)
    return Readings(
        times_min=wet.times_min,
        values=(*wet.values, *[(0.0,) * len(wet.values[0])] * len(dry)),
        x=(*wet.x, *dry.real.tolist()),
        y=(*wet.y, *dry.imag.tolist()),
    )


def write_readings(readings: Readings, column: str, path: Path) -> None:
    """A station that reads nothing throughout needs only one row."""
    names = [*["time_min"] * bool(readings.times_min), *["x", "y"] * bool(readings.x), column]
    rows = (
        [*readings.times_min[k : k + 1], *readings.x[station : station + 1], *readings.y[station : station + 1], value]
        for station, values in enumerate(readings.values)
        for k, value in enumerate(values if any(values) or not station else values[:1])
    )
    write_table(path, names, rows)


def _with_rows(table: Table) -> Table:
    if not table.rows:
        raise Place(table.file).error("it has no rows", "Add some below the header.")
    return table


def _xy(table: Table) -> Array | None:
    x, y = first_of(table, ("x", "lon", "long", "longitude")), first_of(table, ("y", "lat", "latitude"))
    if bool(x) != bool(y):
        raise Place(table.file).error("it has only one of x and y", "Give both, or neither.")
    return numbers(table, x) + 1j * numbers(table, y) if x and y else None


def _readings(table: Table, times: Array | None, xy: Array | None, values: Array) -> Readings:
    """Each station gets a value at every time that any of them has."""
    own_times, rows = np.zeros(len(values)) if times is None else times, list(table.rows)
    stations: dict[complex, dict[float, float]] = {}
    for k, (time_min, value) in enumerate(zip(own_times.tolist(), values.tolist(), strict=True)):
        if stations.setdefault(0j if xy is None else complex(xy[k]), {}).setdefault(time_min, value) != value:
            mend = "Keep one of the two." if xy is not None else "Keep one or, if they are of two places, give x and y."
            raise table.place(rows[k]).error("an earlier row has another value for the same time and place", mend)
    every = np.unique(own_times)
    if len(every) * len(stations) > MOST_VALUES:
        raise Place(table.file).error("it has too many stations and times", "Give all stations the same, fewer times.")
    return Readings(
        times_min=() if times is None else tuple(every.tolist()),
        values=tuple(tuple(np.interp(every, *np.array(sorted(own.items())).T).tolist()) for own in stations.values()),
        x=() if xy is None else tuple(own.real for own in stations),
        y=() if xy is None else tuple(own.imag for own in stations),
    )
