"""The commands for studies."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import backfeed
from backfeed.cli.notices import QUIET_S, Balanced, time_span, warn
from backfeed.scenarios.phrases import count_of

if TYPE_CHECKING:
    from backfeed.simulator.study.work import StudyProgress

Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes (one for each core).")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]


def study(
    scenario: Annotated[Path, typer.Argument(help="A scenario file with a study block, or a bundled example.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder. An unfinished study in it goes on.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    balanced: Balanced = False,
) -> None:
    """Make many runs: every contingency, years of reliability, or storms."""
    loaded = backfeed.load_scenario(scenario, balanced=balanced)
    warn(loaded.warnings)
    if loaded.study and loaded.faults:
        warn(["a study draws its own faults, so those in the scenario are not used"])

    from backfeed.reports.study.text import print_study
    from backfeed.simulator.study.store import opened

    with resumable(scheduler), progress_line("about") as show:

        def progress(news: StudyProgress) -> None:
            text = f"{news.done:,} of {news.total:,} runs, {count_of(news.outages, 'outage')} simulated"
            show(text, news.workers, news.left_s, 10 * news.done // max(news.total, 1))

        done = backfeed.study(loaded, out, workers=workers, scheduler=scheduler, progress=progress)
    with opened(out) as store:
        print_study(done.scenario, done.summary, store)
    print(f"The study is in {out}. Open {out / 'report.html'}")
    parts = [done.summary, *done.summary["variants"]]
    raise typer.Exit(3 if any(part["violations"] or part["failed_runs"] for part in parts) else 0)


def open_run(
    folder: Annotated[Path, typer.Argument(metavar="STUDY", help="A study's folder.")],
    run_id: Annotated[str, typer.Argument(metavar="RUN", help="An id from its runs.csv or its report.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the result folder here.")],
) -> None:
    """Write one run of a study as a full result."""
    from backfeed.reports.run.terminal import console, print_result
    from backfeed.scenarios.formats.folders import check_target, new_folder
    from backfeed.simulator.record.files import is_result_folder

    check_target(out, is_result_folder)
    results = backfeed.load_study(folder).open_run(run_id)
    if not results:
        print(f"Nothing failed in {run_id}, so there is nothing to write.")
    elif len(results) == 1:
        results[0].save(out)
        print_result(results[0], console())
        print(f"The result is in {out}. Open {out / 'report.html'}")
    else:
        with new_folder(out, is_result_folder) as draft:
            for k, result in enumerate(results, 1):
                result.save(draft / f"outage-{k}")
        print(f"Its {len(results)} outages are in {out}. Open {out / 'outage-1' / 'report.html'} and so on.")


@contextmanager
def resumable(scheduler: str | None) -> Iterator[None]:
    if scheduler:
        logging.disable(logging.ERROR)  # Dask logs a traceback for each lost connection, which we report ourselves
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. The finished runs are kept: repeat the command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def progress_line(hedge: str) -> Iterator[Callable[[str, int, float | None, object], None]]:
    """On a terminal, one line that changes. Elsewhere a new line at each milestone, and every so often between."""
    from rich.console import Console

    console, last, last_s = Console(stderr=True), None, 0.0
    with console.status("Starting") as status:

        def show(text: str, workers: int, left_s: float | None, milestone: object) -> None:
            nonlocal last, last_s
            text += f", {count_of(workers, 'worker')}" if workers else ", waiting for workers"
            text += f", {hedge} {time_span(left_s)} left" if left_s else ""
            status.update(text)
            if not console.is_terminal and (last != (milestone, workers) or time.monotonic() - last_s > QUIET_S):
                last, last_s = (milestone, workers), time.monotonic()
                print(text, file=sys.stderr, flush=True)

        yield show
