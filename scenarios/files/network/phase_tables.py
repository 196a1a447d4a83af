"""Reads and writes the tables of a three-phase network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

from backfeed.grid.phases.parts import Conductors, Load, Phasing, Regulator, Shunt, Winding
from backfeed.scenarios.files.network.phase_checks import PhaseChecks
from backfeed.scenarios.files.network.rows import Elements
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.formats.tables import Table, read_table, write_table
from backfeed.scenarios.formats.validation import KeyPath, build, field_names, is_numeric_field
from backfeed.scenarios.problems import Findings, Place, did_you_mean

PARTS: dict[str, Any] = {
    "conductors": Conductors,
    "windings": Winding,
    "regulators": Regulator,
    "loads": Load,
    "shunts": Shunt,
}


def read_part_table(name: str, file: Path, findings: Findings) -> Table:
    required = [column.name for column in fields(PARTS[name]) if column.default is MISSING]
    return read_table(file, required, partial(is_numeric_field, PARTS[name]), findings, name)


def read_phasing(
    tables: Mapping[str, Table], buses: Elements, lines: Elements, units: Mapping[str, str], findings: Findings
) -> Phasing | None:
    """None if the network is balanced. `units` are the buses of the network's generators, by name."""
    if not tables and not any(own.phases for own in (*buses.records, *lines.records)):
        return None
    before = len(findings.problems)
    parts = {name: _records(PARTS[name], table, buses, lines, findings) for name, table in tables.items()}
    phasing = Phasing(**{name: tuple(own.values()) for name, own in parts.items()})
    if len(findings.problems) == before == 0:
        PhaseChecks(phasing, parts, tables, buses, lines, findings).run(units)
    return phasing


def _records(kind: Any, table: Table, buses: Elements, lines: Elements, findings: Findings) -> dict[int, Any]:
    """By row."""
    known, found = field_names(kind), {}
    for column in (column for column in table.columns if column not in known):
        findings.warn(Place(table.file, f"column {column}"), "this column is not used", did_you_mean(column, known))
    for row, cells in table.rows.items():
        values = {key: value for key, value in cells.items() if key in known}
        for key, ids in (("bus", buses), ("remote_bus", buses), ("line", lines)):
            if key in values and values[key] not in ids.row_of:
                values[key] = resolve_id(values[key], ids.row_of)
                if values[key] not in ids.row_of:
                    mend = f"Use an id from {ids.table.file}."
                    findings.unknown(table.place(row, key), ids.kind, values[key], ids.row_of, mend)
        if record := build(kind, values, partial(_place, table, row), findings):
            found[row] = record
    return found


def _place(table: Table, row: int, keys: KeyPath) -> Place:
    return table.place(row, str(keys[0]))


def write_phasing(phasing: Phasing, folder: Path) -> None:
    for name, kind in PARTS.items():
        if records := getattr(phasing, name):
            columns = [c.name for c in fields(kind) if any(getattr(own, c.name) != c.default for own in records)]
            write_table(folder / f"{name}.csv", columns, ([getattr(own, c) for c in columns] for own in records))
