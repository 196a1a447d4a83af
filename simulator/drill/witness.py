"""The events of a drill as the trainee met them. A drill goes on by replaying its actions, and this shows if
that has led somewhere else."""

from __future__ import annotations

import csv
import io
import shutil
from contextlib import suppress
from pathlib import Path

from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.problems import InputError, Place
from backfeed.simulator.drill.journal import INPUTS
from backfeed.simulator.events.log import EventRow, Log
from backfeed.simulator.events.wording import RULES

FILE, FIRST_FILE = f"{INPUTS}/events.csv", f"{INPUTS}/events-as-first-played.csv"
LATER_RULES = (RULES["towards_unlocated"], RULES["loop_at_end"])  # which a drill of format 1 or 2 did not log
NOTICE = (
    "This drill was resumed from its actions, and they led to other events than when they were taken. "
    f"The earlier events are kept in {FIRST_FILE}."
)


class Witness:
    def __init__(self, folder: Path) -> None:
        self._path, self._first_path = folder / FILE, folder / FIRST_FILE
        self._noted: tuple[Log | None, int] = None, 0

    @property
    def notices(self) -> list[str]:
        return [NOTICE] if self._first_path.exists() else []

    def compare(self, log: Log, now_min: float) -> None:
        """With the log of a replay. What lies at or after its present moment may have been rewound."""
        if self._first_path.exists() or not self._path.is_file():
            return
        try:
            _, *rows = csv.reader(io.StringIO(self._path.read_bytes().decode(), newline=""))
            then = [EventRow(float(time_min), *words) for time_min, *words in rows if float(time_min) < now_min]
        except (ValueError, TypeError, csv.Error):
            raise Place(self._path).error("it is damaged", "Delete it: the drill does not need it to go on.") from None
        then, now = ([row for row in rows if row.detail not in LATER_RULES] for rows in (then, log.rows()))
        if then != now[: len(then)]:
            with new_file(self._first_path) as draft:
                shutil.copyfile(self._path, draft)

    def note(self, log: Log) -> None:
        if self._noted != (log, len(log.entries)):
            # The journal has the action by now, so it must be carried out even if this cannot be written.
            with suppress(InputError), new_file(self._path, replaces=True) as draft:
                write_table(draft, EventRow._fields, log.rows())
            self._noted = log, len(log.entries)
