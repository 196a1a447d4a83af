"""Reads and writes network folders."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path

from backfeed.grid.network import Network
from backfeed.scenarios.files.network_checks import check_network
from backfeed.scenarios.files.network_rows import KINDS, PLURALS, Elements, Overrides
from backfeed.scenarios.formats.spellings import are_spreadsheet_floats, resolve_id, whole_id
from backfeed.scenarios.formats.tables import WORKBOOK_SUFFIXES, Table, read_table, write_table
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.validation import is_numeric_field
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.importers import IMPORTERS, import_file
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.problems import Findings, InputError, Place, Problem

FORMAT, FORMAT_FILE = 1, "network.yaml"  # a folder without that file is of format 1
REQUIRED = {
    "bus": ("bus", "base_kv", "p_kw", "q_kvar", "source"),
    "line": ("line", "from_bus", "to_bus", "r_ohm", "x_ohm", "normally_open"),
}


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
