"""A class on disk: its scenario, its settings, and a drill's folder for each game with a list of its players."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from backfeed.grid.quantities import Count
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.scenario_writing import write_scenario
from backfeed.scenarios.formats.folders import new_file, new_folder
from backfeed.scenarios.formats.text_files import read_json
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place
from backfeed.simulator.drill.actions import Intervention, Lock, checked
from backfeed.simulator.drill.journal import may_go_on

FORMAT = 2  # 1 lacks only some keys
SETTINGS, INPUTS, GAMES, PLAYERS, WORKBOOK = "class.json", "inputs", "games", "players.json", "class.xlsx"
REMOVED = "players-removed.json"
Record = TypeVar("Record")


@dataclass(frozen=True, slots=True, kw_only=True)
class ClassSettings:
    scenario: str
    seed: Count | None = None  # with one, each game has faults of its own
    locks: tuple[Lock, ...] = ()  # with which a new game begins
    troubles: tuple[Intervention, ...] = ()  # likewise
    is_closed: bool = False  # nobody may join


@dataclass(frozen=True, slots=True, kw_only=True)
class Players:
    team_code: str
    names: dict[str, str]  # by each one's key, which is the secret part of their address


def is_class_folder(folder: Path) -> bool:
    return (folder / SETTINGS).is_file()


def stored_scenario(folder: Path) -> Scenario:
    return replace(load_scenario(folder / INPUTS), name=read(ClassSettings, folder / SETTINGS).scenario)


def begin(scenario: Scenario, folder: Path, seed: int | None) -> tuple[Scenario, ClassSettings]:
    """Make the folder or, if it holds this class, open that. Gives what it goes on with."""
    if not is_class_folder(folder):
        settings = checked(ClassSettings, {"scenario": scenario.name, "seed": seed}, "option")
        with new_folder(folder) as draft:
            write_scenario(scenario, draft / INPUTS)
            write(settings, draft / SETTINGS)
    stored, settings = stored_scenario(folder), read(ClassSettings, folder / SETTINGS)
    if not may_go_on(stored, scenario, folder / INPUTS) or seed not in (None, settings.seed):
        mend = "Choose another folder. To go on with that class, give its folder alone."
        raise Place(folder).error("it holds a class with another scenario or seed", mend)
    return stored, settings


def game_folders(folder: Path) -> list[Path]:
    """In the order in which they were made."""
    return sorted((own for own in (folder / GAMES).glob("*") if own.name.isdecimal()), key=lambda own: int(own.name))


def next_game_folder(folder: Path) -> Path:
    return folder / GAMES / str(max((int(own.name) for own in game_folders(folder)), default=0) + 1)


def write(record: Any, path: Path) -> None:
    with new_file(path, replaces=True) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **asdict(record)}, indent=2) + "\n", "utf-8")


def read(kind: type[Record], path: Path) -> Record:
    values: Any = read_json(path, "Restore the file.")
    if not isinstance(values, Mapping) or "format" not in values:
        raise Place(path).error("it is damaged", "Restore the file.")
    if values["format"] not in (1, FORMAT):
        raise Place(path).error(f"format {values['format']} is not known", "Upgrade Backfeed to open it.")
    return checked(kind, {key: value for key, value in values.items() if key != "format"}, str(path))
