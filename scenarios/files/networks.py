"""A network from wherever it is: a folder, a workbook, another program's file, a scenario or a bundled name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from backfeed.grid.network import Network
from backfeed.scenarios import examples
from backfeed.scenarios.files.made import checked_network, checked_scenario
from backfeed.scenarios.files.network.folders import (
    NetworkTables,
    check_tables,
    read_network_tables,
    write_network,
    write_unchecked,
)
from backfeed.scenarios.files.network.rows import marked
from backfeed.scenarios.files.profile_files import write_profiles
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.formats.folders import free_beside, new_file, new_folder
from backfeed.scenarios.importers import GIS, IMPORTERS, guessed_mapping, holds_tables, import_layers, importer_of
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.pandapower.export import to_pandapower
from backfeed.scenarios.importers.pandapower.reader import read_net
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, InputError, Place

Source = str | os.PathLike[str] | Mapping[str, Any]  # the last is a pandapower net


def load_network(source: Source, *, balanced: bool = False) -> Network:
    """Read a network from a path or a pandapower net. Its `warnings` list what was doubtful or left out.

    With `balanced`, a three-phase network gives way to its balanced equivalent.
    """
    if not isinstance(source, Mapping) and is_scenario(Path(source)):
        scenario = load_scenario(source, balanced=balanced)
        return marked(replace(scenario.network, warnings=scenario.warnings))
    findings = Findings()
    return _checked(_tables(source, findings).without_own_profiles(), findings, balanced)


def check(path: Source | Network | Scenario, *, balanced: bool = False) -> list[str]:
    """Check a scenario or a network, as a file or an object. Gives its warnings, or raises InputError."""
    if isinstance(path, Network | Scenario):
        findings = Findings()
        if isinstance(path, Scenario):
            network = replace(path.network) if isinstance(path.network, Network) else path.network
            checked_scenario(replace(path, network=network), findings)
        else:
            checked_network(replace(path), findings)
        known = [own for own in findings.warnings if not any(own.cause in said for said in path.warnings)]
        return [*path.warnings, *map(str, dict.fromkeys(known))]
    return list(load_network(path, balanced=balanced).warnings)


def convert(
    source: Source,
    target: str | os.PathLike[str],
    *,
    balanced: bool = False,
    mapping: str | os.PathLike[str] | None = None,
) -> Network:
    """Write a network as a new folder or, if the name ends in .json, as a new pandapower file. Gives the network.

    If another program's file can be read but is refused, the folder is still written, so that it can be mended.
    GIS layers need a `mapping` file. With none, a first guess is written beside the target, and InputError raised.
    """
    path = Path(target)
    if path.suffix.lower() in {".xlsx", ".csv", ".yaml", *IMPORTERS} - {".json"}:
        raise Place(path).error("that kind of file cannot be written", "Name a folder, or a .json file for pandapower.")
    layers = None if isinstance(source, Mapping) else _layers(Path(source), path, mapping)
    if path.suffix.lower() == ".json":
        findings = Findings()
        network = _checked(_tables(layers, findings), findings, True) if layers else load_network(source, balanced=True)
        net = to_pandapower(network)
        import pandapower

        with new_file(path) as draft:
            pandapower.to_json(net, str(draft))
        return network
    if not isinstance(source, Mapping) and not layers and is_scenario(Path(source)):
        network, profiles, tables = load_network(source, balanced=balanced), None, None
    else:
        network, profiles, tables = _read_whole(layers or source, path, balanced)
    with new_folder(path) as draft:
        write_network(network, draft, profiles, tables)
        _write_notes(network.warnings, draft, tables)
    return replace(load_network(path), warnings=network.warnings) if profiles else network


def is_scenario(path: Path) -> bool:
    if path.is_dir():
        return (path / "scenario.yaml").is_file() and not (path / "buses.csv").exists()
    return path.suffix.lower() in (".yaml", ".yml") or (
        not path.exists() and examples.scenario_file(str(path)) is not None
    )


def _layers(source: Path, target: Path, mapping: str | os.PathLike[str] | None) -> Draft | None:
    """None if the source is not GIS layers."""
    if mapping is not None:
        return import_layers(source, Path(mapping))
    if importer_of(source) != GIS or is_scenario(source):
        return None
    text = guessed_mapping(source)
    guess = target.with_name(free_beside(target.with_suffix(""), "-map", ".yaml").name)
    with new_file(guess) as draft:
        draft.write_text(text, "utf-8")
    cause = f"GIS layers need a mapping, and a first guess has been written to {guess}"
    raise Place(source).error(cause, f"Mend it, and convert again with --map {guess}")


def _tables(source: Source | Draft, findings: Findings) -> NetworkTables:
    if isinstance(source, Draft):
        return read_network_tables(source, findings)
    if isinstance(source, Mapping):
        return read_network_tables(read_net(source), findings)
    path = Path(source)
    found = path if path.exists() else examples.bundled_network(str(path))
    if found is None:
        raise Place(path).error(
            "there is no such file or folder", f"Give a network, a scenario or one of: {', '.join(examples.names())}."
        )
    is_bare = found.is_dir() and not holds_tables(found)
    if is_bare and (inside := sorted(found.glob("*.yaml"))) and not importer_of(found):
        raise Place(path).error("this folder holds no buses.csv", f"Did you mean {inside[0]}?")
    return read_network_tables(found, findings)


def _checked(tables: NetworkTables, findings: Findings, balanced: bool) -> Network:
    checked = check_tables(tables, findings, balanced=balanced)
    findings.raise_any()
    return marked(checked.network(findings.warnings))


def _read_whole(source: Source | Draft, target: Path, balanced: bool) -> tuple[Network, Profiles | None, NetworkTables]:
    """With its own profiles. An import that is refused is written to the target as it is."""
    findings = Findings()
    tables = _tables(source, findings)
    profiles = tables.profiles and tables.profiles(findings)
    try:
        return _checked(tables, findings, balanced), profiles, tables
    except InputError as error:
        if not tables.draft:
            raise
        with new_folder(target) as draft:
            write_unchecked(tables, draft)
            _write_notes(map(str, (*error.problems, *error.warnings)), draft, tables)
            if profiles:
                write_profiles(profiles, draft / "profiles.csv")
        written = Place(target).problem("the folder has been written all the same", "Mend it there, and check it.")
        raise InputError([*error.problems, written], error.warnings) from None


def _write_notes(notes: Iterable[str], folder: Path, tables: NetworkTables | None) -> None:
    if tables and tables.draft and tables.draft.attach:
        tables.draft.attach(folder)
    if text := "".join(f"{note}\n" for note in notes):
        (folder / "notes.txt").write_text(text, "utf-8")
