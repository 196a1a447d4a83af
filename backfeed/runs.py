"""Running a scenario, and keeping its result."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from backfeed.optimizer.plan import Progress
from backfeed.scenarios.folders import new_folder
from backfeed.scenarios.scenario import PlannerSettings, Scenario
from backfeed.scenarios.sheets import read_sheet
from backfeed.scenarios.validation import options
from backfeed.simulator.record import Record
from backfeed.simulator.record_files import is_result_folder, read_record, write_record
from backfeed.simulator.run import run


class Result(Record):
    """A run: its `scenario`, a `summary` dict, and the DataFrames `events`, `dispatch`, `intervals` and `loads`."""

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result folder, whole or not at all. It may replace an earlier result, but nothing else."""
        with new_folder(Path(folder), is_result_folder) as draft:
            write_record(self, draft)

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self.summary[key]:.6g}" for key in ("ens_kwh", "operations", "violations"))
        return f"Result({self.scenario.name!r}, {figures})"


def simulate(
    scenario: Scenario,
    *,
    model: str | None = None,
    method: str | None = None,
    max_steps: int | None = None,
    time_limit_s: float | None = None,
    seed: int | None = None,
    replay: str | os.PathLike[str] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Play a scenario out. Settings given here take the place of those in its `planner` block.

    `replay` names a switching sheet to carry out instead of planning. `progress` is called while a plan
    is made, with an object that has `stage`, `time_min`, `elapsed_s` and `objective`.
    """
    if not isinstance(scenario, Scenario):
        raise TypeError("simulate takes a Scenario: call load_scenario(path) first")
    given = {"model": model, "method": method, "max_steps": max_steps, "time_limit_s": time_limit_s, "seed": seed}
    values = asdict(scenario.planner) | {key: value for key, value in given.items() if value is not None}
    scenario = replace(scenario, planner=options(PlannerSettings, **values))
    sheet = None if replay is None else read_sheet(Path(replay), scenario)
    return Result(**vars(run(scenario, sheet, progress)))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(**vars(read_record(Path(folder))))
