"""A network from wherever it is: a folder, a workbook, another program's file, a scenario or a bundled name."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from backfeed.grid.network import Network
from backfeed.scenarios import examples
from backfeed.scenarios.files.network_files import read_elements, write_network
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.formats.folders import new_file, new_folder
from backfeed.scenarios.importers import IMPORTERS
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.pandapower import read_net
from backfeed.scenarios.importers.pandapower_export import to_pandapower
from backfeed.scenarios.problems import Findings, Place


def load_network(source: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Read a network from a path or a pandapower net. Its `warnings` list what was doubtful or left out."""
    if isinstance(source, Mapping):
        return _read(read_net(source))
    path = Path(source)
    if is_scenario(path):
        scenario = load_scenario(path)
        return replace(scenario.network, warnings=scenario.warnings)
    found = path if path.exists() else examples.bundled_network(str(path))
    if found is None:
        raise Place(path).error(
            "there is no such file or folder", f"Give a network, a scenario or one of: {', '.join(examples.names())}."
        )
    if found.is_dir() and not any(found.glob("[Bb][Uu][Ss][Ee][Ss].*")) and (inside := sorted(found.glob("*.yaml"))):
        raise Place(path).error("this folder holds no buses.csv", f"Did you mean {inside[0]}?")
    return _read(found)


def check(path: str | os.PathLike[str]) -> list[str]:
    """Read a scenario or a network. Gives its warnings, and raises InputError if it has errors."""
    return list(load_network(path).warnings)


def convert(source: str | os.PathLike[str] | Mapping[str, Any], target: str | os.PathLike[str]) -> Network:
    """Write a network as a new folder or, if the name ends in .json, as a new pandapower file. Gives the network."""
    network, path = load_network(source), Path(target)
    if path.suffix.lower() in {".xlsx", ".csv", ".yaml", *IMPORTERS} - {".json"}:
        raise Place(path).error("that kind of file cannot be written", "Name a folder, or a .json file for pandapower.")
    if path.suffix.lower() == ".json":
        net = to_pandapower(network)
        import pandapower

        with new_file(path) as draft:
            pandapower.to_json(net, str(draft))
        return network
    with new_folder(path) as draft:
        write_network(network, draft)
        if network.warnings:
            (draft / "notes.txt").write_text("\n".join(network.warnings) + "\n", "utf-8")
    return network


def is_scenario(path: Path) -> bool:
    if path.is_dir():
        return (path / "scenario.yaml").is_file() and not (path / "buses.csv").exists()
    return path.suffix.lower() in (".yaml", ".yml") or (
        not path.exists() and examples.scenario_file(str(path)) is not None
    )


def _read(source: Path | Draft) -> Network:
    findings = Findings()
    buses, lines = read_elements(source, findings)
    findings.raise_any()
    return Network(tuple(buses.records), tuple(lines.records), tuple(map(str, findings.warnings)))
