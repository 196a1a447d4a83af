"""When each planned job can be done with nobody interrupted."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from annotated_types import Ge, Le

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.files.made import checked_scenario, taken_scenario
from backfeed.scenarios.formats.folders import contents, new_folder
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place
from backfeed.simulator.work.windows import window_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = ("windows.html", "windows.csv", "starts.csv", "calendar.png")


@dataclass(frozen=True, kw_only=True)
class _Options:
    days: Annotated[int, Ge(1), Le(1000)] | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Windows:
    """`table` has a row for each window of each job, and `starts` one for each starting time that was tried."""

    scenario: Scenario
    table: pd.DataFrame
    starts: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json: by job, its windows."""
        rows = json.loads(self.table.to_json(orient="records"))
        return {"jobs": {job.name: [row for row in rows if row["job"] == job.name] for job in self.scenario.work}}

    def figure(self) -> Figure:
        """The calendar, as a Matplotlib figure."""
        from backfeed.reports.windows import calendar

        return calendar(self.scenario, self.starts)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the page, the tables and the calendar into a new or empty folder, or in place of earlier ones."""
        from backfeed.reports.run.figures import as_bytes
        from backfeed.reports.windows import windows_page

        with new_folder(Path(folder), is_windows_folder) as draft:
            (draft / FILES[0]).write_text(windows_page(self.scenario, self.table, self.starts), "utf-8")
            for name, table in zip(FILES[1:], (self.table, self.starts), strict=False):
                write_table(draft / name, list(table.columns), table.itertuples(index=False, name=None))
            (draft / FILES[3]).write_bytes(as_bytes(self.figure(), "calendar", "png"))

    def __repr__(self) -> str:
        return f"Windows({self.scenario.name!r}, jobs={len(self.scenario.work)}, windows={len(self.table)})"


def is_windows_folder(folder: Path) -> bool:
    return {path.name for path in contents(folder)} == set(FILES)


def windows(scenario: Scenario, *, days: int | None = None) -> Windows:
    """The starting times at which each job of a scenario's `work`, by itself, need interrupt nobody.

    They are sought between its `earliest_min` and `latest_min`, within the horizon. With `days`, they are sought over
    that many days from the start instead.
    """
    scenario, days = taken_scenario(scenario, "windows"), options(_Options, days=days).days
    if not scenario.work:
        mend = "Add some, like 'work: [{name: joint, line: L7, duration_min: 120}]'."
        raise Place(scenario.name).error("it has no planned work", mend)
    if days:
        jobs = tuple(replace(job, at_min=None, earliest_min=None, latest_min=None) for job in scenario.work)
        scenario = checked_scenario(replace(scenario, horizon_min=days * DAY_MIN, work=jobs, study=None))
    if scenario.horizon_min == float("inf"):
        raise Place(scenario.name).error("it has no horizon_min", "Give one, or give the option days.")
    table, starts = window_tables(scenario)
    return Windows(scenario=scenario, table=table, starts=starts)
