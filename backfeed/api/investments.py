"""Choosing what to build, and reading the answer afterwards."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from backfeed.api.studies import check_size, checked_workers, with_batteries_last
from backfeed.scenarios.files.made import taken_scenario
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.settings.invest_files import checked_works
from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import InvestSettings
from backfeed.scenarios.problems import Findings, Place
from backfeed.simulator.invest import folder as files
from backfeed.simulator.invest.choosing import Chooser
from backfeed.simulator.invest.results import curve_rows, improved_scenario, summary_of
from backfeed.simulator.invest.trials import InvestProgress, Trials
from backfeed.simulator.study.folder import read_table
from backfeed.simulator.study.pools import open_pool
from backfeed.simulator.study.runs.draws import draws_of

MOST_WORKERS = 1024
MOST_RUNS = 1_000_000  # fewer than a study, since they are held in memory for each choice


class Investment:
    """A finished choice of works: its `folder` and `summary`, the `curve`, and the `improved` scenario."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, files.read_summary(folder)

    @cached_property
    def curve(self) -> pd.DataFrame:
        table = read_table(self.folder, "curve", files.RESUME)
        return table.assign(reached=table["reached"].astype(bool) if "reached" in table else True)

    @cached_property
    def improved(self) -> Scenario:
        return load_scenario(self.folder / files.IMPROVED)

    def save_report(self) -> None:
        """Make report.html again in its folder."""
        from backfeed.reports.invest.page import investment_page

        page = investment_page(self.summary, self.curve, self.improved)
        with new_file(self.folder / "report.html", replaces=True) as draft:
            draft.write_text(page, "utf-8")

    def __repr__(self) -> str:
        return f"Investment({self.summary['scenario']!r}, {len(self.summary['chosen'])} works)"


def invest(
    scenario: Scenario,
    out: str | os.PathLike[str],
    *,
    budget: float | None = None,
    time_limit_s: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[InvestProgress], None] | None = None,
) -> Investment:
    """Choose among the candidates of the scenario's `invest` block, into a folder, or go on with that there.

    `budget` and `time_limit_s` take the place of the block's own. `workers` and `scheduler` are as for a study.
    `progress` is called with an object that has `stage`, `outages`, `workers` and `left_s`.
    """
    scenario = taken_scenario(scenario, "invest")
    scenario, folder, findings = _as_asked(scenario, budget, time_limit_s), Path(out), Findings()
    listed = checked_works(scenario, lambda keys: Place(scenario.name, ".".join(map(str, ("invest", *keys)))), findings)
    findings.raise_any()
    check_size(scenario, len(draws_of(scenario, scenario)), MOST_RUNS, "an investment")
    workers = checked_workers(workers, scheduler)
    files.check_folder(folder)
    with closing(open_pool(workers, scheduler, MOST_WORKERS)) as pool, files.begun(scenario, folder) as cache:
        chooser = Chooser(scenario, listed, Trials(scenario, cache, pool, progress))
        answer = chooser.choose()
    curve = [["budget", "spent", chooser.figure, "chosen", "reached"], *curve_rows(chooser, answer)]
    files.write_answer(scenario, improved_scenario(chooser, answer.chosen), curve, summary_of(chooser, answer), folder)
    finished = Investment(folder)
    finished.save_report()
    return finished


def load_investment(folder: str | os.PathLike[str]) -> Investment:
    """Open the folder of a finished investment."""
    return Investment(Path(folder))


def _as_asked(scenario: Scenario, budget: float | None, time_limit_s: float | None) -> Scenario:
    """The study's own variants play no part."""
    if not scenario.invest:
        raise Place(scenario.name).error("it has no invest block", "Add one with a budget and candidates.")
    asked = options(InvestSettings, budget=budget, time_limit_s=time_limit_s)
    settings = replace(
        scenario.invest,
        budget=scenario.invest.budget if budget is None else asked.budget,
        time_limit_s=(scenario.invest if time_limit_s is None else asked).time_limit_s,
    )
    if settings.budget is None:
        raise Place(scenario.name, "invest.budget").error("a value is needed", "Fill it in, or give --budget.")
    study = scenario.study and replace(scenario.study, variants=())
    return with_batteries_last(replace(scenario, invest=settings, study=study))
