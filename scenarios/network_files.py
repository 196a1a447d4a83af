"""Reads and writes network folders."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from backfeed.grid.network import Bus, Line, Network
from backfeed.scenarios.importers import IMPORTERS, import_file
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.network_checks import check_network
from backfeed.scenarios.problems import Findings, InputError, Place, Problem, did_you_mean
from backfeed.scenarios.spellings import are_spreadsheet_floats, resolve_id, whole_id
from backfeed.scenarios.tables import WORKBOOK_SUFFIXES, Table, read_table, write_table
from backfeed.scenarios.text_files import find_file
from backfeed.scenarios.validation import KeyPath, build, field_names, is_numeric_field
from backfeed.scenarios.yaml_files import YamlFile

FORMAT, FORMAT_FILE = 1, "network.yaml"  # a folder without that file is of format 1
KINDS: dict[str, Any] = {"bus": Bus, "line": Line}
PLURALS = {"bus": "buses", "line": "lines"}
REQUIRED = {
    "bus": ("bus", "base_kv", "p_kw", "q_kvar", "source"),
    "line": ("line", "from_bus", "to_bus", "r_ohm", "x_ohm", "normally_open"),
}


@dataclass(frozen=True, slots=True)
class Overrides:
    """A scenario's column values for one kind of element: for all of them, and by id."""

    file: YamlFile | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    by_id: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


class Elements:
    """The buses or the lines of a network, each value traceable to the place that gave it."""

    def __init__(self, kind: str, table: Table, overrides: Overrides, findings: Findings) -> None:
        self.kind, self.table, self.overrides = kind, table, overrides
        self.columns = [name for name in field_names(KINDS[kind]) if name != "id"]
        self.row_of: dict[str, int] = {}
        self.records: list[Any] = []
        self._check_names(findings)
        for row, cells in table.rows.items():
            element_id = cells.get(kind)
            if element_id is None:
                findings.add(table.place(row, kind), f"the {kind} has no id", "Give it one, or delete the row.")
            elif element_id in self.row_of:
                cause = f"{kind} {element_id!r} is already in row {self.row_of[element_id]}"
                findings.add(table.place(row, kind), cause, "Give each its own id.")
            else:
                self.row_of[element_id] = row
                self._build(element_id, cells, findings)
        if overrides.file:
            for element_id in (name for name in overrides.by_id if name not in self.row_of):
                place = overrides.file.place((PLURALS[kind], element_id))
                findings.unknown(place, kind, element_id, self.row_of, f"Use an id from {table.file}.")

    def place(self, element_id: str, column: str | None = None) -> Place:
        row, file = self.row_of[element_id], self.overrides.file
        if file and column:
            if column in self.overrides.by_id.get(element_id, {}):
                return file.place((PLURALS[self.kind], element_id, column))
            if column not in self.table.rows[row] and column in self.overrides.defaults:
                return file.place((f"{self.kind}_defaults", column))
        return self.table.place(row, column)

    def _build(self, element_id: str, cells: Mapping[str, str], findings: Findings) -> None:
        def locate(keys: KeyPath) -> Place:
            return self.place(element_id, str(keys[0]))

        merged = {**self.overrides.defaults, **cells, **self.overrides.by_id.get(element_id, {})}
        values = {column: merged[column] for column in self.columns if column in merged}
        if record := build(KINDS[self.kind], {"id": element_id, **values}, locate, findings):
            self.records.append(record)

    def _check_names(self, findings: Findings) -> None:
        for column in self.table.columns:
            if column != self.kind and column not in self.columns:
                mend = did_you_mean(column, self.columns) or "Nothing needs doing if that is as meant."
                findings.warn(Place(self.table.file, f"column {column}"), "this column is not used", mend)
        if file := self.overrides.file:
            blocks: dict[KeyPath, Mapping[str, Any]] = {(f"{self.kind}_defaults",): self.overrides.defaults}
            blocks |= {(PLURALS[self.kind], name): values for name, values in self.overrides.by_id.items()}
            for keys, values in blocks.items():
                for key in (key for key in values if key not in self.columns):
                    mend = f"The keys here are {', '.join(self.columns)}."
                    findings.unknown(file.place((*keys, key)), "key", key, self.columns, mend)


def read_elements(
    source: Path | Draft, findings: Findings, overrides: Mapping[str, Overrides] | None = None
) -> tuple[Elements, Elements]:
    """The checked buses and lines of a folder, a workbook or an importable file. Raises only if they cannot be read."""
    own = overrides or dict.fromkeys(KINDS, Overrides())
    try:
        if isinstance(source, Path) and source.suffix.lower() in IMPORTERS and not source.is_dir():
            source = import_file(source)
        if isinstance(source, Draft):
            tables = {kind: source.table(kind) for kind in KINDS}
            findings.warnings += source.notes
        else:
            tables = _read_tables(source, own, findings)
    except InputError as error:
        raise InputError([*findings.problems, *error.problems]) from None
    buses, lines = (Elements(kind, table, own[kind], findings) for kind, table in tables.items())
    check_network(buses, lines, findings)
    if isinstance(source, Draft) and source.compare and not findings.problems:
        as_imported = (tuple(Elements(kind, table, Overrides(), Findings()).records) for kind, table in tables.items())
        findings.warn(Place(source.file), source.compare(Network(*as_imported)), "")
    return buses, lines


def _read_tables(path: Path, overrides: Mapping[str, Overrides], findings: Findings) -> dict[str, Table]:
    if path.name.lower() in ("buses.csv", "lines.csv"):
        path = path.parent
    if not path.is_dir() and path.suffix.lower() not in WORKBOOK_SUFFIXES:
        mend = f"Give a network folder, or a file ending in {', '.join([*WORKBOOK_SUFFIXES, *IMPORTERS])}."
        raise Place(path).error("this is not a kind of network that can be read", mend)
    if (path / FORMAT_FILE).is_file() and (version := YamlFile(path / FORMAT_FILE, findings).data.get("format")) != str(
        FORMAT
    ):
        raise Place(path / FORMAT_FILE).error(
            f"format {version} is not known", "Upgrade Backfeed to open this network."
        )
    tables = {}
    unreadable: list[Problem] = []
    for kind, plural in PLURALS.items():
        file = (
            path
            if path.is_file()
            else find_file(path, *(plural + suffix for suffix in (".csv", ".xlsx", ".tsv", ".txt")))
        )
        required = [column for column in REQUIRED[kind] if column not in overrides[kind].defaults]
        try:
            tables[kind] = read_table(
                file or path / f"{plural}.csv", required, partial(is_numeric_field, KINDS[kind]), findings, plural
            )
        except InputError as error:
            unreadable += error.problems
    if unreadable:
        raise InputError(unreadable)
    _respell_ids(tables["bus"], tables["line"])
    return tables


def _respell_ids(buses: Table, lines: Table) -> None:
    for kind, table in (("bus", buses), ("line", lines)):
        named = [cells for cells in table.rows.values() if kind in cells]
        for cells in named if are_spreadsheet_floats([cells[kind] for cells in named]) else ():
            cells[kind] = str(whole_id(cells[kind]))
    known = {cells.get("bus", "") for cells in buses.rows.values()}
    for cells, column in itertools.product(lines.rows.values(), ("from_bus", "to_bus")):
        if column in cells:
            cells[column] = str(resolve_id(cells[column], known))


def write_network(network: Network, folder: Path) -> None:
    """Write the required columns, and each optional one that holds more than its default."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FORMAT_FILE).write_text(f"format: {FORMAT}\n", "utf-8")
    for kind, records in (("bus", network.buses), ("line", network.lines)):
        names = [
            column.name
            for column in fields(KINDS[kind])
            if column.default is MISSING
            or column.name in REQUIRED[kind]
            or any(getattr(record, column.name) != column.default for record in records)
        ]
        rows = ([getattr(record, name) for name in names] for record in records)
        write_table(folder / f"{PLURALS[kind]}.csv", [kind, *names[1:]], rows)
