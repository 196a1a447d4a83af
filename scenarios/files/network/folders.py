"""Reads and writes network folders."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from backfeed.grid.elements import Battery, Generator
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import EQUIVALENT_NOTE, balanced_equivalent
from backfeed.grid.phases.parts import Phasing
from backfeed.scenarios.files.network.checks import check_network
from backfeed.scenarios.files.network.end_switches import set_end_switches_apart
from backfeed.scenarios.files.network.generators import GENERATOR_COLUMNS, read_generators, write_generators
from backfeed.scenarios.files.network.phase_doubts import check_doubts
from backfeed.scenarios.files.network.phase_tables import PARTS, read_part_table, read_phasing, write_phasing
from backfeed.scenarios.files.network.rows import KINDS, PLURALS, Elements, Overrides
from backfeed.scenarios.files.profile_files import read_profiles, signed_profiles, write_profiles
from backfeed.scenarios.files.weather.checks import check_crs
from backfeed.scenarios.formats.folders import contents
from backfeed.scenarios.formats.spellings import are_spreadsheet_floats, column_key, resolve_id, whole_id
from backfeed.scenarios.formats.tables import WORKBOOK_SUFFIXES, Table, read_table, write_table
from backfeed.scenarios.formats.text_files import find_file
from backfeed.scenarios.formats.validation import is_numeric_field
from backfeed.scenarios.formats.workbooks import sheet_names
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.importers import IMPORTERS, import_file, importer_of
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.model.profiles import PROFILE_COLUMNS, Profiles
from backfeed.scenarios.model.protection import (
    BUS_PROTECTION_COLUMNS,
    LATER_BUS_COLUMNS,
    LATER_LINE_COLUMNS,
    LATER_UNIT_KEYS,
    LINE_PROTECTION_COLUMNS,
)
from backfeed.scenarios.problems import Findings, InputError, Place, Problem, did_you_mean

FORMAT, FORMAT_FILE = 6, "network.yaml"  # a folder without that file is of format 1
FILES = ("buses.csv", "lines.csv", "generators.csv", FORMAT_FILE, *(f"{name}.csv" for name in PARTS))  # that it writes
# A folder is written in the earliest format that holds it. Three phases need format 3, and generators or profiles 2.
COLUMNS_OF_FORMAT_6 = (
    "name",
    "feeder",
    "from_switch",
    "to_switch",
    "emergency_a",
    "source_emergency_kva",
    "emergency_min",
)
COLUMNS_OF_FORMAT_5 = ("area", "construction", "trees")
COLUMNS_OF_FORMAT_4 = ("source_profile", *LATER_BUS_COLUMNS, *LATER_LINE_COLUMNS)
COLUMNS_OF_FORMAT_2 = (
    "source_angle_deg",
    "control_bus",
    "source_r_ohm",
    "source_x_ohm",
    "profile_q",
    "cap_step_kvar",
    "part_of",
    "shift_deg",
    "max_from_a",
    "tap_step_pct",
    *BUS_PROTECTION_COLUMNS,
    *LINE_PROTECTION_COLUMNS,
)
FORMAT_OF_COLUMN = {
    **dict.fromkeys(COLUMNS_OF_FORMAT_2, 2),
    **dict.fromkeys(COLUMNS_OF_FORMAT_4, 4),
    **dict.fromkeys(COLUMNS_OF_FORMAT_5, 5),
    **dict.fromkeys(COLUMNS_OF_FORMAT_6, 6),
}
NOTES_FILES = ("notes.txt", "readme", "readme.md", "readme.txt", "license")
SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
REQUIRED = {
    "bus": ("bus", "base_kv", "p_kw", "q_kvar", "source"),
    "line": ("line", "from_bus", "to_bus", "r_ohm", "x_ohm", "normally_open"),
}


@dataclass(frozen=True)
class NetworkTables:
    """A network's rows, before they are checked."""

    buses: Table
    lines: Table
    generators: Table
    profiles: Callable[[Findings], Profiles] | None = None  # its own, which its rows name
    draft: Draft | None = None
    parts: Mapping[str, Table] = field(default_factory=dict)  # of a three-phase network
    crs: str | None = None

    @property
    def ids(self) -> Iterator[str]:
        for key, table in (("bus", self.buses), ("line", self.lines), ("name", self.generators)):
            yield from (cells[key] for cells in table.rows.values() if key in cells)

    @property
    def signed(self) -> set[str]:
        return signed_profiles(self.buses.rows.values())

    def without_own_profiles(self, kept: Collection[str] = ()) -> NetworkTables:
        """Where they are not used, loads and generators have their nominal power."""
        keys = set(map(column_key, kept))

        def plain(table: Table) -> Table:
            rows = {
                row: {key: own for key, own in cells.items() if key not in PROFILE_COLUMNS or column_key(own) in keys}
                for row, cells in table.rows.items()
            }
            return replace(table, rows=rows)

        return replace(self, buses=plain(self.buses), generators=plain(self.generators)) if self.profiles else self


class CheckedNetwork(NamedTuple):
    buses: Elements
    lines: Elements
    generators: tuple[Generator, ...]
    phasing: Phasing | None
    is_balanced: bool  # its balanced equivalent is wanted
    crs: str | None = None

    def network(self, warnings: Iterable[Problem] = ()) -> Network:
        buses, lines = tuple(self.buses.records), tuple(self.lines.records)
        network = Network(
            buses, lines, tuple(map(str, dict.fromkeys(warnings))), self.generators, self.phasing, self.crs
        )
        return balanced_equivalent(network) if self.is_balanced else network


def read_network_tables(
    source: Path | Draft,
    findings: Findings,
    defaults: Mapping[str, Collection[str]] | None = None,
    read_anyway: Collection[Path | None] = (),
) -> NetworkTables:
    """Of a folder, a workbook or an importable file. `defaults` are the columns, by kind, that it need not have."""
    if isinstance(source, Path) and (importer := importer_of(source)):
        source = import_file(source, importer)
    if not isinstance(source, Draft):
        source = source.parent if source.name.lower() in ("buses.csv", "lines.csv") else source
        return _read_tables(source, defaults or {}, read_anyway, findings)
    findings.warnings += source.notes
    read = source.profiles
    profiles = (lambda _: read()) if read else None
    parts = {name: source.part_table(name) for name in source.parts}
    return NetworkTables(
        source.table("bus"), source.table("line"), source.table("name"), profiles, source, parts, source.crs
    )


def check_tables(
    tables: NetworkTables, findings: Findings, overrides: Mapping[str, Overrides] | None = None, balanced: bool = False
) -> CheckedNetwork:
    own = overrides or {kind: Overrides() for kind in KINDS}
    by_kind = {"bus": tables.buses, "line": tables.lines}
    buses, lines = (Elements(kind, table, own[kind], findings) for kind, table in by_kind.items())
    check_network(buses, lines, findings)
    units = read_generators(tables.generators, buses, findings)
    phasing = read_phasing(tables.parts, buses, lines, {unit.name: unit.bus for unit in units}, findings)
    checked = CheckedNetwork(buses, lines, units, phasing, balanced and not findings.problems, tables.crs)
    if phasing and not balanced and not findings.problems:
        file = tables.draft.file if tables.draft else Path(str(tables.buses.file)).parent
        check_doubts(checked.network(), file, tables.draft is not None, findings)
    if phasing and checked.is_balanced:
        findings.warn(Place(tables.buses.file), EQUIVALENT_NOTE, "")
    if (draft := tables.draft) and draft.compare and not findings.problems:
        own_buses, own_lines = (Elements(kind, table, Overrides(), Findings()) for kind, table in by_kind.items())
        network = checked._replace(buses=own_buses, lines=own_lines).network()
        verdict = draft.compare(network, checked.network().devices.need_fault_currents(units))
        for note in verdict.notes:
            findings.warn(Place(draft.file), note, "")
        for bus, doubt in verdict.doubts.items():
            buses.records[network.bus_index[bus]] = replace(buses.records[network.bus_index[bus]], fault_doubt=doubt)
    if not findings.problems:
        set_end_switches_apart(buses, lines, {own.line for own in phasing.windings} if phasing else ())
    return checked


def _read_tables(
    path: Path, defaults: Mapping[str, Collection[str]], read_anyway: Collection[Path | None], findings: Findings
) -> NetworkTables:
    if not path.is_dir() and path.suffix.lower() not in WORKBOOK_SUFFIXES:
        endings = ", ".join([*WORKBOOK_SUFFIXES, *IMPORTERS])
        mend = f"Give a network folder, a CYME or CIM export, or a file ending in {endings}."
        raise Place(path).error("this is not a kind of network that can be read", mend)
    (version, crs), tables = _read_format(path, findings), []
    unreadable: list[Problem] = []
    for kind, plural in PLURALS.items():
        file = path if path.is_file() else _find_table(path, plural, findings) or path / f"{plural}.csv"
        required = [column for column in REQUIRED[kind] if column not in defaults.get(kind, ())]
        try:
            tables.append(read_table(file, required, partial(is_numeric_field, KINDS[kind]), findings, plural))
        except InputError as error:
            unreadable += error.problems
    if unreadable:
        raise InputError(unreadable)
    _respell_ids(*tables)
    found = NetworkTables(tables[0], tables[1], Table(path, (), {}), crs=crs)
    found = _with_phase_tables(found, path, version, findings)
    if path.is_dir():
        _name_unread_files(path, version, read_anyway, findings)
        return _with_further_tables(found, path, version, findings)
    for name in (name for name in sheet_names(path) if f"{column_key(name)}.csv" in (*FILES[2:], "profiles.csv")):
        mend = f"To have it read, save each sheet as a file in one folder, with 'format: 3' in {FORMAT_FILE}."
        findings.warn(Place(path, f"sheet {name}"), "it is not read as part of the network", mend)
    return found


def _with_further_tables(tables: NetworkTables, folder: Path, version: int, findings: Findings) -> NetworkTables:
    """In a folder of format 1, files of these names may be a user's own."""
    generators = _find_table(folder, "generators", findings)
    if version < 2:
        if generators:
            mend = f"To have it read, write 'format: 2' in {FORMAT_FILE}."
            findings.warn(Place(generators), "it is not read, since the folder is of format 1", mend)
        return tables
    if generators:
        table = read_table(generators, GENERATOR_COLUMNS, partial(is_numeric_field, Battery), findings, "generators")
        tables = replace(tables, generators=table)
    if profiles := _find_table(folder, "profiles", findings):
        tables = replace(tables, profiles=partial(read_profiles, profiles, signed=tables.signed))
    return tables


def _with_phase_tables(tables: NetworkTables, folder: Path, version: int, findings: Findings) -> NetworkTables:
    """In a folder of an earlier format, files of these names may be a user's own, and so may a column `phases`."""
    if version > 2:
        files = {name: file for name in PARTS if (file := _find_table(folder, name, findings))}
        return replace(tables, parts={name: read_part_table(name, file, findings) for name, file in files.items()})
    for table in (table for table in (tables.buses, tables.lines) if "phases" in table.columns):
        mend = f"For a three-phase network, write 'format: 3' in {FORMAT_FILE}."
        findings.warn(Place(table.file, "column phases"), f"it is not used in a folder of format {version}", mend)
        for cells in table.rows.values():
            cells.pop("phases", None)
    return tables


def _name_unread_files(folder: Path, version: int, read_anyway: Collection[Path | None], findings: Findings) -> None:
    """A table under a slightly wrong name would else be passed over. Scenarios and notes are plainly none."""
    tables = [*PLURALS.values(), "generators", *["profiles"] * (version > 1), *(PARTS if version > 2 else ())]
    known = {FORMAT_FILE, *NOTES_FILES, *(name + suffix for name in tables for suffix in SUFFIXES)}
    others = {own.resolve() for own in read_anyway if own}
    for file in sorted(own for own in contents(folder) if own.is_file() and own.resolve() not in others):
        name, stem = file.name.lower(), file.name.lower().partition(".")[0]
        if name in known or (file.suffix.lower() in (".yaml", ".yml") and stem != "network"):
            continue
        mend = did_you_mean(f"{stem}.yaml" if stem == "network" else f"{stem}.csv", (*FILES, "profiles.csv"))
        if name in (f"{own}{suffix}" for own in (*PARTS, "profiles") for suffix in SUFFIXES):
            mend = f"To have it read, write 'format: {2 if stem == 'profiles' else 3}' in {FORMAT_FILE}."
        findings.warn(Place(file), "this file is not read", mend or "Nothing needs doing if that is as meant.")


def _read_format(folder: Path, findings: Findings) -> tuple[int, str | None]:
    """And the system of its coordinates."""
    file = find_file(folder, FORMAT_FILE)
    data = YamlFile(file, findings).data if file else {"format": "1"}
    version, crs = data.get("format", "1" if data.get("crs") else None), data.get("crs")
    if version not in [str(known) for known in range(1, FORMAT + 1)]:
        raise Place(file or folder).error(f"format {version} is not known", "Upgrade Backfeed to open this network.")
    return int(str(version)), str(crs) if crs and check_crs(str(crs), Place(file or folder, "crs"), findings) else None


def _find_table(folder: Path, name: str, findings: Findings) -> Path | None:
    found = [file for suffix in SUFFIXES if (file := find_file(folder, name + suffix))]
    for other in found[1:]:
        findings.warn(
            Place(other), f"it is not read, since {found[0].name} is there too", "Delete the one that is old."
        )
    return next(iter(found), None)


def _respell_ids(buses: Table, lines: Table) -> None:
    for kind, table in (("bus", buses), ("line", lines)):
        named = [cells for cells in table.rows.values() if kind in cells]
        for cells in named if are_spreadsheet_floats([cells[kind] for cells in named]) else ():
            cells[kind] = str(whole_id(cells[kind]))
    known = {cells.get("bus", "") for cells in buses.rows.values()}
    for cells, column in itertools.product(lines.rows.values(), ("from_bus", "to_bus")):
        if column in cells:
            cells[column] = str(resolve_id(cells[column], known))


def write_network(
    network: Network, folder: Path, profiles: Profiles | None = None, source: NetworkTables | None = None
) -> None:
    """Write the required columns, and each optional one that holds more than its default.

    What the `source` left empty stays empty, and what it gave stays given, so that a scenario's defaults act alike.
    """
    folder.mkdir(parents=True, exist_ok=True)
    versions = [1, 2 * bool(network.generators or profiles), 3 * bool(network.phasing), 5 * bool(network.crs)]
    for kind, records in (("bus", network.buses), ("line", network.lines)):
        defaults = {column.name: column.default for column in fields(KINDS[kind])}
        names = [name for name, own in defaults.items() if set(map(attrgetter(name), records)) - {own}]
        versions += [FORMAT_OF_COLUMN.get(name, 1) for name in names]
        given: dict[object, Any] = (
            {cells[kind]: cells for cells in getattr(source, PLURALS[kind]).rows.values()} if source else {}
        )
        required = {"id", *REQUIRED[kind]}
        kept = required.union(names, *given.values())
        names = [name for name in defaults if name in kept]
        rows: Iterable[Sequence[object]] = map(attrgetter(*names), records)
        if source:
            rows = (
                [
                    v if name in required or name in given.get(row[0], ()) or v != defaults[name] else None
                    for name, v in zip(names, row, strict=True)
                ]
                for row in rows
            )
        write_table(folder / f"{PLURALS[kind]}.csv", [kind, *names[1:]], rows)
    if network.generators:
        write_generators(network.generators, folder / "generators.csv")
    versions += [4 for unit in network.generators for key in LATER_UNIT_KEYS if getattr(unit, key) is not None]
    versions += [5 for unit in network.generators if unit.standby or unit.refuel_min]
    if network.phasing:
        write_phasing(network.phasing, folder)
    if profiles:
        write_profiles(profiles, folder / "profiles.csv")
    (folder / FORMAT_FILE).write_text(
        f"format: {max(versions)}\n" + f"crs: {json.dumps(network.crs)}\n" * bool(network.crs), "utf-8"
    )


def write_unchecked(tables: NetworkTables, folder: Path) -> None:
    """The rows of an import that was refused, so that they can be mended there."""
    (folder / FORMAT_FILE).write_text(f"format: {FORMAT}\n", "utf-8")
    named = {"buses": tables.buses, "lines": tables.lines, "generators": tables.generators, **tables.parts}
    for name, table in named.items():
        required = {"buses": REQUIRED["bus"], "lines": REQUIRED["line"]}.get(name, ())
        if columns := list(dict.fromkeys(itertools.chain(required, *table.rows.values()))):
            write_table(folder / f"{name}.csv", columns, ([*map(row.get, columns)] for row in table.rows.values()))
