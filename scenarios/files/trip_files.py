"""Reads the table of known travel times."""

from __future__ import annotations

from pathlib import Path

from backfeed.grid.network import Network
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.formats.tables import Table, read_table
from backfeed.scenarios.formats.validation import build, field_names
from backfeed.scenarios.model.crews import Trip
from backfeed.scenarios.problems import Findings


def read_trips(path: Path, network: Network, findings: Findings) -> tuple[Trip, ...]:
    table = read_table(path, field_names(Trip), lambda column: column == "time_min", findings, "travel")
    return tuple(filter(None, (_read_trip(table, row, network, findings) for row in table.rows)))


def _read_trip(table: Table, row: int, network: Network, findings: Findings) -> Trip | None:
    values = {name: table.rows[row][name] for name in field_names(Trip) if name in table.rows[row]}
    for column in sorted(values.keys() & {"from_bus", "to_bus"}):
        bus = values[column] = resolve_id(values[column], network.bus_index)
        if bus not in network.bus_index:
            findings.unknown(table.place(row, column), "bus", bus, network.bus_index, "Use an id of the network.")
    return build(Trip, values, lambda keys: table.place(row, str(keys[0])), findings)
