"""The bundled examples: a YAML file each, whose first comment line describes it."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

from backfeed.scenarios.folders import new_folder
from backfeed.scenarios.problems import Place, did_you_mean

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in FOLDER.glob("*.yaml"))


def scenario_file(name: str) -> Path | None:
    return FOLDER / f"{name}.yaml" if name in names() else None


def bundled_network(name: str) -> Path | None:
    """The folder of a network, by its own name or by that of an example that uses it."""
    if file := scenario_file(name):
        name = _inputs(file)["network"]
    return FOLDER / name if name in {file.parent.name for file in FOLDER.glob("*/buses.csv")} else None


def list_examples() -> dict[str, str]:
    """The bundled examples' names, each with a line about it."""
    return {name: (FOLDER / f"{name}.yaml").read_text("utf-8").splitlines()[0].lstrip("# ") for name in names()}


def copy_example(name: str, folder: str | os.PathLike[str]) -> Path:
    """Copy an example and its inputs into a new or empty folder. Gives the scenario file's path."""
    file = scenario_file(name)
    if file is None:
        raise Place(name).error("there is no such example", did_you_mean(name, names()) or f"Try {', '.join(names())}.")
    inputs = _inputs(file)
    with new_folder(Path(folder)) as draft:
        (draft / inputs["network"]).mkdir()
        profiles = [FOLDER / inputs["profiles"]] if "profiles" in inputs else []
        for source in (file, *profiles, *(FOLDER / inputs["network"]).iterdir()):
            shutil.copyfile(source, draft / source.relative_to(FOLDER))
    return Path(folder) / file.name


def _inputs(file: Path) -> dict[str, str]:
    return dict(re.findall(r"^(network|profiles): (\S+)", file.read_text("utf-8"), flags=re.MULTILINE))
