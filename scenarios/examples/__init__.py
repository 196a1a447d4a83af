"""The bundled examples: a YAML file each, whose first comment line describes it, and the inputs that they share."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

from backfeed.scenarios.formats.folders import new_folder
from backfeed.scenarios.problems import Place, did_you_mean

FOLDER = Path(__file__).parent
_INPUT = re.compile(r"^(network|profiles| +track): \.\./(\S+)", re.MULTILINE)


def _scenario_files() -> list[Path]:
    return sorted((file for file in FOLDER.glob("*/*.yaml") if file.name != "network.yaml"), key=lambda file: file.stem)


def names() -> list[str]:
    return [file.stem for file in _scenario_files()]


def scenario_file(name: str) -> Path | None:
    return next((file for file in _scenario_files() if file.stem == name), None)


def bundled_network(name: str) -> Path | None:
    """The folder of a network, by its own name or by that of an example that uses it."""
    if file := scenario_file(name):
        name = _inputs(file)["network"]
    return FOLDER / name if name in {file.parent.name for file in FOLDER.glob("*/buses.csv")} else None


def list_examples() -> dict[str, str]:
    """The bundled examples' names, each with a line about it."""
    return {file.stem: file.read_text("utf-8").splitlines()[0].lstrip("# ") for file in _scenario_files()}


def copy_example(name: str, folder: str | os.PathLike[str]) -> Path:
    """Copy an example and its inputs into a new or empty folder. Gives the scenario file's path."""
    file = scenario_file(name)
    if file is None:
        raise Place(name).error("there is no such example", did_you_mean(name, names()) or f"Try {', '.join(names())}.")
    inputs = _inputs(file)
    with new_folder(Path(folder)) as draft:
        (draft / inputs["network"]).mkdir()
        tables = [FOLDER / name for key, name in inputs.items() if key != "network"]
        (draft / file.name).write_text(_INPUT.sub(r"\1: \2", file.read_text("utf-8")), "utf-8")
        for source in (*tables, *(FOLDER / inputs["network"]).iterdir()):
            shutil.copyfile(source, draft / source.relative_to(FOLDER))
    return Path(folder) / file.name


def _inputs(file: Path) -> dict[str, str]:
    return dict(_INPUT.findall(file.read_text("utf-8")))
