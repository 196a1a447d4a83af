"""The command that chooses what to build."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import backfeed
from backfeed.cli.notices import Balanced, warn
from backfeed.cli.study_commands import Scheduler, Workers, progress_line, resumable
from backfeed.scenarios.phrases import count_of

if TYPE_CHECKING:
    from backfeed.simulator.invest.trials import InvestProgress


def invest(
    scenario: Annotated[Path, typer.Argument(help="A scenario with study and invest blocks, or a bundled example.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Its folder. What was simulated there is used again.")],
    budget: Annotated[float | None, typer.Option(metavar="SUM", help="In place of the scenario's.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds of work for two cores (300).")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    balanced: Balanced = False,
) -> None:
    """Choose the best works for a budget: switches, ties, generators, hardening and more."""
    loaded = backfeed.load_scenario(scenario, balanced=balanced)
    warn(loaded.warnings)

    from backfeed.reports.invest.text import print_investment

    with resumable(scheduler), progress_line("up to about") as show:

        def progress(news: InvestProgress) -> None:
            text = f"{news.stage.capitalize()}: {count_of(news.outages, 'outage')} so far"
            show(text, news.workers, news.left_s, news.stage)

        done = backfeed.invest(
            loaded, out, budget=budget, time_limit_s=time_limit, workers=workers, scheduler=scheduler, progress=progress
        )
    print_investment(done.summary)
    print(f"The improved network is in {out / 'improved'}. Open {out / 'report.html'}")
    parts = done.summary["before"], done.summary["after"]
    raise typer.Exit(3 if any(part["violations"] or part["failed_runs"] for part in parts) else 0)
