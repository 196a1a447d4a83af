"""The command line. Each command imports what it needs, so that --help is instant."""

from __future__ import annotations

import atexit
import gc
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import backfeed
from backfeed.cli import (
    analysis_commands,
    drill_command,
    invest_command,
    records_command,
    study_commands,
    windows_command,
    workbench_command,
)
from backfeed.cli.notices import LOADING, QUIET_S, Balanced, time_span, warn
from backfeed.scenarios.problems import InputError, Place

if TYPE_CHECKING:
    from backfeed.optimizer.plan import Progress

BAD_INPUT, LIMIT_BROKEN = 2, 3
STAGES = {"compile": LOADING}

GC_THRESHOLDS = 100_000, 20, 100  # a large network is many small objects that last

app = typer.Typer(
    help="Simulate faults on a distribution network, plan the restoration and check every state.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


app.command()(workbench_command.workbench)


@app.command()
def run(
    scenario: Annotated[Path, typer.Argument(help="A scenario file, or the name of a bundled example.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result folder here.")] = None,
    model: Annotated[
        str | None, typer.Option(help="milp (the default), misocp, piecewise, lcf, modified or knapsack.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="auto (the default), search (no solver) or whole (no search).")
    ] = None,
    max_steps: Annotated[
        int | None, typer.Option(metavar="N", help="Topologies in a plan; 1 is the static method.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each plan (15).")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of the search (0).")] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="SHEET.csv", help="Carry out this order or sheet instead of planning.")
    ] = None,
    trip_overloads: Annotated[
        bool, typer.Option("--trip-overloads", help="With --replay: let overloads trip, by their size and time.")
    ] = False,
    weather_seed: Annotated[
        int | None, typer.Option(metavar="N", help="Draw the weather's damage by this seed.")
    ] = None,
    balanced: Balanced = False,
    remedies: Annotated[
        float | None,
        typer.Option(metavar="S", min=0, help="Seconds for trying what would have helped; 0 for none."),
    ] = None,
) -> None:
    """Play a scenario out, and print the switching sheet and the headline figures."""
    loaded = backfeed.load_scenario(scenario, balanced=balanced)
    warn(loaded.warnings)

    from backfeed.reports.run.terminal import console, print_result
    from backfeed.scenarios.formats.folders import check_target, contents, free_beside
    from backfeed.simulator.record.files import is_result_folder

    if out:
        check_target(out, is_result_folder)
    was_new = out and not contents(out)
    with _kept_if_stopped(out), _progress() as progress:
        result = backfeed.simulate(
            loaded,
            model=model,
            method=method,
            max_steps=max_steps,
            time_limit_s=time_limit,
            seed=seed,
            replay=replay,
            progress=progress,
            trip_overloads=trip_overloads,
            weather_seed=weather_seed,
        )
    if not replay and (remedies or (out and remedies is None)):
        print("Trying what would have helped. Ctrl-C skips this and keeps the run.", file=sys.stderr)
        with suppress(KeyboardInterrupt):
            result.find_remedies(remedies)
    if out and was_new and contents(out):
        warn([f"another command has filled {out} meanwhile, so this result goes beside it"])
        out = free_beside(out)
    if out:
        result.save(out)
    print_result(result, console())
    if out:
        print(f"The result is in {out}. Open {out / 'report.html'}")
    raise typer.Exit(LIMIT_BROKEN if result.summary["violations"] else 0)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a result, a study or an investment.")],
    workbook: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Also save the tables here.")] = None,
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save the figures in this folder.")] = None,
    figure_format: Annotated[
        str | None, typer.Option("--format", help="Of the figures: png (the default) or svg.")
    ] = None,
    geojson: Annotated[
        Path | None, typer.Option(metavar="FILE.geojson", help="Also save the network and its loads' results here.")
    ] = None,
    remedies: Annotated[float, typer.Option(metavar="S", min=0, help="Seconds for trying what would have helped.")] = 0,
) -> None:
    """Make report.html again from a saved result."""
    if figure_format and not figures:
        raise Place("--format").error("no figures are being saved", "Add --figures DIR.")

    from backfeed.simulator.invest.folder import is_investment_folder
    from backfeed.simulator.study.folder import is_study_folder

    if (is_study_folder(folder) or is_investment_folder(folder)) and not (workbook or figures or geojson or remedies):
        (backfeed.load_study if is_study_folder(folder) else backfeed.load_investment)(folder).save_report()
        print("Wrote", folder / "report.html")
        return
    result = backfeed.load_result(folder)
    if figures:
        result.save_figures(figures, figure_format or "png")
    if geojson:
        result.save_geojson(geojson)
    if workbook:
        result.save_workbook(workbook)
    if remedies:
        result.find_remedies(remedies)
    result.save_report(folder / "report.html")
    print("Wrote", ", ".join(map(str, filter(None, (folder / "report.html", workbook, figures, geojson)))))


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Folders of results, or of studies.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with their curves.")] = None,
) -> None:
    """Set runs, or studies, side by side."""
    from backfeed.api.comparing import by_name, rows_of
    from backfeed.reports.run.terminal import console, table

    runs = by_name(folders)
    if out:
        backfeed.compare(runs, out)
    console().print(table(("", *runs), rows_of(runs)))


for command in (
    analysis_commands.flow,
    analysis_commands.faults,
    analysis_commands.reconfigure,
    analysis_commands.pickup,
):
    app.command()(command)
app.command()(windows_command.windows)
app.command()(study_commands.study)
app.command("open")(study_commands.open_run)
app.command()(invest_command.invest)
app.command()(records_command.records)
app.command()(drill_command.drill)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = None,
) -> None:
    """List the bundled examples, or copy one out to edit."""
    if name is None:
        for example, description in backfeed.list_examples().items():
            print(f"{example:<22}{description}")
    elif folder is None:
        raise Place(name).error("no folder is named", f"Write 'backfeed examples {name} DIR'.")
    else:
        print(f"Copied. Edit it, then: backfeed run {backfeed.copy_example(name, folder)} --out DIR")


@app.command()
def check(file: Annotated[Path, typer.Argument(help="A scenario or a network.")], balanced: Balanced = False) -> None:
    """Read a scenario or a network, and list every problem in it."""
    warnings = backfeed.check(file, balanced=balanced)
    warn(warnings)
    print(f"{file}: no errors" + (f", {len(warnings)} warning(s)" if warnings else ""))


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(help="Any readable network, or a scenario.")],
    target: Annotated[
        Path, typer.Argument(metavar="DIR", help="A new or empty folder, or a new .json file for pandapower.")
    ],
    balanced: Balanced = False,
    mapping: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="For GIS layers: which layer and column is what.")
    ] = None,
) -> None:
    """Write a network as a network folder, and list what could not be represented."""
    network = backfeed.convert(file, target, balanced=balanced, mapping=mapping)
    for warning in network.warnings:
        print(f"note: {warning}")
    load_kw = sum(bus.p_kw for bus in network.buses)
    print(f"{target}: {len(network.buses):,} buses, {len(network.lines):,} lines, {load_kw:,.1f} kW of load")


@contextmanager
def _kept_if_stopped(out: Path | None) -> Iterator[None]:
    """A part of a run never takes the place of an earlier result."""
    from backfeed.scenarios.formats.folders import free_beside

    try:
        yield
    except KeyboardInterrupt as stop:
        if result := getattr(stop, "result", None):
            warn(result.summary["notices"])
            if out:
                folder = free_beside(out, "-stopped") if out.exists() else out
                print(f"Saving it in {folder}. Press Ctrl-C again to give that up.", file=sys.stderr)
                result.save(folder)
        else:
            print("Stopped before any switching, so there is nothing to keep.", file=sys.stderr)
        raise


@contextmanager
def _progress() -> Iterator[Callable[[Progress], None]]:
    """One line on stderr that rewrites itself on a terminal; elsewhere a line for each stage."""
    last, last_s, is_terminal = None, time.monotonic(), sys.stderr.isatty()

    def show(news: Progress) -> None:
        nonlocal last, last_s
        text = STAGES.get(news.stage, f"Planning at minute {news.time_min:g}")
        if news.stage == "simulate":
            if not is_terminal and time.monotonic() < last_s + QUIET_S:
                return
            text = f"At minute {news.time_min:,.0f}" + (f", about {time_span(news.left_s)} left" if news.left_s else "")
        if is_terminal:
            if news.objective is not None:
                text += f": {news.stage}, {news.elapsed_s:.0f} s, best {news.objective:,.0f} weighted kWh"
            if text != last:
                print(f"\r{text:<79}", end="", file=sys.stderr, flush=True)
        elif text != last:
            print(text, file=sys.stderr)
            last_s = time.monotonic()
        last = text

    try:
        yield show
    finally:
        if is_terminal:
            print(f"\r{'':<79}\r", end="", file=sys.stderr)


def _as_flag(option: re.Match[str]) -> str:
    """The functions name their own arguments; a flag is the same without its unit."""
    return "--" + re.sub(r"_(pu|s|lines)$|(?<=^at)_min$", "", option[1]).replace("_", "-")


def main() -> None:
    gc.set_threshold(*GC_THRESHOLDS)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # an id that the console cannot show must not end the run
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn([str(message)])
            app(prog_name="backfeed")
    except InputError as error:
        print(re.sub(r"(?m)^option (\w+)", _as_flag, str(error)), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(f"{error.filename or 'backfeed'}: {error.strerror}. Check the path and its permissions.", file=sys.stderr)
        sys.exit(BAD_INPUT)
