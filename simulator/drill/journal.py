"""A drill on disk: its scenario, and a line for each thing that was done, written before it is done."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from backfeed.scenarios import examples
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.scenario_writing import continues, write_scenario
from backfeed.scenarios.formats.folders import new_folder
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.drill import DrillSettings
from backfeed.scenarios.problems import Place
from backfeed.simulator.drill.actions import Entry, checked

# In format 1, every overload tripped after the same time, and crews isolated nothing. Format 3 has more keys.
# Before format 4, a patrol found only the fault that it was sent for.
FORMAT = 4
INPUTS, FILE = "drill", "drill/actions.jsonl"
_RESTORE = "Restore the file, or start the drill again in a new folder."


def is_drill_folder(folder: Path) -> bool:
    return (folder / FILE).is_file()


def may_go_on(stored: Scenario, given: Scenario, inputs: Path) -> bool:
    """Whether they are the same drill. A bundled one is known by its name, since a release may change it."""
    bundled = examples.scenario_file(given.name) if given.name == stored.name else None
    if bundled and given == load_scenario(bundled):
        return True
    return continues(stored, replace(given, drill=stored.drill) if bundled else given, inputs)


class Journal:
    def __init__(self, folder: Path) -> None:
        """Open one that exists. A last line that was cut short was never acted on, and is dropped."""
        if not is_drill_folder(folder):
            raise Place(folder).error("this is not a drill's folder", "Give the folder that 'backfeed drill' wrote.")
        self.path = folder / FILE
        data = self.path.read_bytes()
        self._size, self._whole_size = len(data), data.rfind(b"\n") + 1
        header, *lines = [self._parsed(k, line) for k, line in enumerate(data[: self._whole_size].splitlines(), 1)] or [
            {}
        ]
        if "format" not in header:
            raise Place(self.path, "line 1").error("it is damaged", _RESTORE)
        if header["format"] not in range(1, FORMAT + 1):
            raise Place(self.path).error(f"format {header['format']} is not known", "Upgrade Backfeed to open it.")
        self.scenario = replace(load_scenario(folder / INPUTS / "scenario.yaml"), name=str(header.get("scenario")))
        self._format = header["format"]
        self.entries = [checked(Entry, values, f"{self.path}, line {k}") for k, values in enumerate(lines, 2)]

    def played(self, given: Scenario) -> Scenario:
        """A drill goes on with the data and the rules with which it began, so that its actions keep their effects."""
        scenario = given if given == self.scenario else replace(self.scenario, name=given.name)
        if self._format < 4 and scenario.crew_work.patrol_kmh:
            scenario = replace(scenario, crew_work=replace(scenario.crew_work, patrol_finds_others=False))
        if self._format < 2:
            settings = replace(scenario.drill or DrillSettings(), overload_curve="definite")
            scenario = replace(scenario, drill=settings, crew_work=replace(scenario.crew_work, isolate_first=False))
        return scenario

    @staticmethod
    def begin(scenario: Scenario, folder: Path) -> Journal:
        """Make the folder or, if it holds a drill of this scenario, open that."""
        if not is_drill_folder(folder):
            with new_folder(folder) as draft:
                write_scenario(scenario, draft / INPUTS)
                (draft / FILE).write_bytes(json.dumps({"format": FORMAT, "scenario": scenario.name}).encode() + b"\n")
        journal = Journal(folder)
        if not may_go_on(journal.scenario, scenario, folder / INPUTS):
            mend = "Choose another folder. To go on with that drill, use its own drill/scenario.yaml."
            raise Place(folder).error("it holds a drill of another scenario", mend)
        return journal

    def append(self, *entries: Entry) -> None:
        """All of them, or none."""
        line = b"".join(map(_line, entries))
        try:
            with self.path.open("r+b") as file:
                if file.seek(0, os.SEEK_END) != self._size:
                    raise Place(self.path).error(
                        "another program is playing this drill", "Stop one of the two, and start again."
                    )
                file.truncate(self._whole_size)
                file.seek(self._whole_size)
                file.write(line)
                file.flush()
                if entries != (Entry(tick=entries[0].tick, is_settled=entries[0].is_settled),):
                    os.fsync(file.fileno())  # a power cut may cost a running clock a few seconds, but no order
        except OSError as error:
            with suppress(OSError):
                os.truncate(self.path, self._whole_size)
            self._size = self.path.stat().st_size if self.path.exists() else 0
            raise Place(self.path).error(
                f"it cannot be written ({error.strerror})", "Check permissions and free space."
            ) from None
        self._size = self._whole_size = self._whole_size + len(line)

    def _parsed(self, number: int, line: bytes) -> dict[str, Any]:
        try:
            values = json.loads(line)
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, dict):
            raise Place(self.path, f"line {number}").error("it is damaged", _RESTORE)
        return values


def _line(entry: Entry) -> bytes:
    values = asdict(entry, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None and v is not False})
    return json.dumps(values, separators=(",", ":")).encode() + b"\n"
