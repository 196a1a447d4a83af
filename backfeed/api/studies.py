"""Running a study, and reading it afterwards."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated

import pandas as pd
from annotated_types import Ge, Le

from backfeed.api.runs import Result
from backfeed.grid.elements import Battery
from backfeed.scenarios.files.made import taken_scenario
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.formats.folders import check_target, new_file
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place
from backfeed.simulator.study import folder as files
from backfeed.simulator.study.opening import open_run
from backfeed.simulator.study.pools import open_pool
from backfeed.simulator.study.rows import runners_of
from backfeed.simulator.study.store import opened
from backfeed.simulator.study.work import StudyProgress, Work

MOST_RUNS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class _Workers:
    workers: Annotated[int, Ge(1), Le(1024)] | None = None


class Study:
    """A finished study: its `folder`, `scenario` and `summary`, and tables that are read when first used."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, files.read_summary(folder)
        self.scenario = replace(load_scenario(folder / "scenario.yaml"), name=str(self.summary["scenario"]))
        if not self.scenario.study:
            raise Place(folder / "scenario.yaml").error("its study block has been removed", "Run the study again.")

    @cached_property
    def runs(self) -> pd.DataFrame:
        return files.read_table(self.folder, "runs")

    @cached_property
    def loads(self) -> pd.DataFrame:
        return files.read_table(self.folder, "loads")

    @cached_property
    def feeders(self) -> pd.DataFrame:
        return files.read_table(self.folder, "feeders")

    @cached_property
    def elements(self) -> pd.DataFrame:
        return files.read_table(self.folder, "elements")

    @cached_property
    def curves(self) -> pd.DataFrame | None:
        return files.read_table(self.folder, "curves") if self.summary["kind"] == "storm" else None

    def open_run(self, run_id: str) -> list[Result]:
        """One run in full, as it was played. Gives a result for each of its outages: a year may have any number."""
        results = [Result(**vars(record)) for record in open_run(self.folder, self.scenario, run_id)]
        for notice in results[0].summary.get("notices", []) if results else []:
            warnings.warn(notice, stacklevel=2)
        return results

    def save_report(self) -> None:
        """Make report.html again in the study's folder."""
        from backfeed.reports.study.page import study_page

        tables = {name: getattr(self, name) for name in ("loads", "feeders", "elements", "curves")}
        with opened(self.folder) as store, files.checked_inputs(self.folder) as notices:
            page = study_page(self.scenario, self.summary, tables, store)
        with new_file(self.folder / "report.html", replaces=True) as draft:
            draft.write_text(page, "utf-8")
        for notice in notices:
            warnings.warn(notice, stacklevel=2)

    def __repr__(self) -> str:
        return f"Study({self.scenario.name!r}, {self.summary['kind']}, {self.summary['runs']} runs)"


def study(
    scenario: Scenario,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[StudyProgress], None] | None = None,
) -> Study:
    """Run the scenario's `study` block into a folder, or go on with it there.

    `workers` is the number of local processes, by default one for each core; `scheduler` is the address of a
    Dask scheduler to use instead. `progress` is called with an object that has `done`, `total`, `workers`,
    `outages` and `left_s`.
    """
    scenario = taken_scenario(scenario, "study")
    if not scenario.study:
        raise Place(scenario.name).error("it has no study block", "Add one, such as 'study: {kind: contingency}'.")
    scenario = with_batteries_last(scenario)
    workers, folder, runners = checked_workers(workers, scheduler), Path(out), runners_of(scenario)
    check_size(scenario, count := sum(len(runner.draws) for runner in runners), MOST_RUNS, "a study")
    check_target(folder, files.is_study_folder)
    with closing(open_pool(workers, scheduler, count)) as pool:
        if (continued := files.begin(scenario, folder)) is not scenario:
            runners = runners_of(continued)
        with files.unfinished_outages(folder) as cache, opened(folder) as store:
            Work(runners, store, cache, pool).finish(progress or (lambda _: None))
    with opened(folder) as store:
        files.write_results(store, runners, folder)
    finished = Study(folder)
    finished.save_report()
    return finished


def check_size(scenario: Scenario, run_count: int, most: int, what: str) -> None:
    study = scenario.study
    assert study
    if run_count > most:
        fewer = {"contingency": "Name fewer elements, or leave out pairs", "storm": "Ask for fewer storms"}
        mend = fewer.get(study.kind, f"Ask for fewer {'years' if study.is_sampled else 'times_of_day'}")
        mend += ". Each variant repeats every run." if study.variants else "."
        cause = f"it has {run_count:,} runs, and {what} may have at most {most:,}"
        raise Place(scenario.name, "study").error(cause, mend)


def checked_workers(workers: int | None, scheduler: str | None) -> int | None:
    if workers is not None and scheduler:
        raise Place("option workers").error("a cluster has workers of its own", "Give this or a scheduler, not both.")
    return options(_Workers, workers=workers).workers


def with_batteries_last(scenario: Scenario) -> Scenario:
    """In the order in which they are read back, so that a run that is opened later plays out the same."""
    return replace(scenario, generators=tuple(sorted(scenario.generators, key=lambda g: isinstance(g, Battery))))


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a finished study's folder."""
    return Study(Path(folder))
