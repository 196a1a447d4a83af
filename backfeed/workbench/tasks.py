"""What a worker does. Each task makes the same call as its command, from the workbench's folder.

A task yields its answer as soon as it has one, and may then go on to save.
"""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import backfeed
from backfeed.api.comparing import by_name, rows_of
from backfeed.cli.notices import time_span
from backfeed.reports.workbench.answers import investment_answer, run_answer, study_answer
from backfeed.scenarios.files.extending import ScenarioFile
from backfeed.scenarios.files.network.memory import NetworkMemory
from backfeed.scenarios.files.scenario_files import load_scenario, read_scenario
from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.importers import GIS, guessed_mapping, holds_tables, importer_of
from backfeed.scenarios.problems import Findings, Place
from backfeed.simulator.order.steps import Step
from backfeed.workbench.folder import is_scenario_file, stored_kind, unused
from backfeed.workbench.uploads import safe_stem, source_in

Tell = Callable[[str, float | None], None]  # what it is doing, and the share that is done
Answer = Iterator[dict[str, Any]]
_memory = NetworkMemory()


def _scenario(file: str) -> backfeed.Scenario:
    return read_scenario(ScenarioFile(Path(file), findings := Findings()), findings, memory=_memory)


def run(tell: Tell, file: str, out: str, is_schematic: bool, replay: str | None = None) -> Answer:
    scenario = _scenario(file)

    def progress(news: Any) -> None:
        best = f", best so far {news.objective:,.0f} weighted kWh" if news.objective is not None else ""
        left = f", about {time_span(news.left_s)} left" if news.left_s else ""
        doing = "Simulating" if news.stage == "simulate" else "Planning"
        tell(f"{doing} at minute {news.time_min:,.0f}{best}{left}", None)

    result = backfeed.simulate(scenario, replay=replay, progress=progress)
    yield run_answer(result, result.order, is_schematic) | {"folder": out}
    tell("Saving the result", None)
    result.save(out)


def replay(tell: Tell, file: str, out: str, is_schematic: bool, order: str, rows: list[dict[str, Any]]) -> Answer:
    """The edited order is saved as a file of its own, which the command line takes too."""
    with new_file(Path(order), replaces=True) as draft:
        write_table(draft, Step._fields, ([row.get(name) for name in Step._fields] for row in rows))
    return run(tell, file, out, is_schematic, order)


def study(tell: Tell, file: str, out: str, is_schematic: bool) -> Answer:
    def progress(news: Any) -> None:
        left = f", about {time_span(news.left_s)} left" if news.left_s else ""
        tell(f"{news.done:,} of {news.total:,} runs{left}", news.done / max(news.total, 1))

    yield study_answer(backfeed.study(_scenario(file), out, progress=progress), is_schematic) | {"folder": out}


def invest(tell: Tell, file: str, out: str, is_schematic: bool) -> Answer:
    def progress(news: Any) -> None:
        left = f", at most {time_span(news.left_s)} left" if news.left_s else ""
        tell(f"{news.stage.capitalize()}: {news.outages:,} outages simulated{left}", None)

    done = backfeed.invest(_scenario(file), out, progress=progress)
    yield investment_answer(done.summary, done.improved, is_schematic) | {"folder": out}


def show(tell: Tell, folder: str, is_schematic: bool) -> Answer:
    if (kind := stored_kind(Path(folder))) == "study":
        answer = study_answer(backfeed.load_study(folder), is_schematic)
    elif kind == "investment":
        done = backfeed.load_investment(folder)
        answer = investment_answer(done.summary, done.improved, is_schematic)
    else:
        answer = run_answer(result := backfeed.load_result(folder), result.order, is_schematic)
    yield answer | {"folder": folder}


def open_run(tell: Tell, folder: str, run_id: str, out: str, is_schematic: bool) -> Answer:
    """Of a year with several outages, the worst."""
    if not (results := backfeed.load_study(folder).open_run(run_id)):
        raise Place(folder).error(f"nothing fails in run {run_id!r}", "Choose another.")
    result = max(results, key=lambda own: own.summary["weighted_ens_kwh"])
    yield run_answer(result, result.order, is_schematic) | {"folder": out}
    result.save(out)


def compare(tell: Tell, folders: list[str]) -> Answer:
    yield {"rows": rows_of(by_name(folders))}


def drill(tell: Tell, folder: str, run_id: str | None, out: str) -> Answer:
    """It is served until the job is stopped, or the workbench is."""
    from backfeed.console.server import make_app
    from backfeed.console.serving import listen, make_server
    from backfeed.console.session import Session

    source = backfeed.load_study(folder) if run_id else load_scenario(folder)
    session = Session(backfeed.make_drill(source, run=run_id), Path(out))
    with listen("127.0.0.1", 0) as listener:
        yield {"address": f"http://127.0.0.1:{listener.getsockname()[1]}/", "folder": out}
        tell(f"Serving the drill in {out}", None)
        make_server(make_app(session, secrets.token_urlsafe(18), "127.0.0.1")).run([listener])


def convert(tell: Tell, path: str, mapping: str | None) -> Answer:
    """Gives a `scenario` or a `network` to open or, for GIS layers, first a `mapping` to be looked over."""
    source = source_in(Path(path))
    if is_scenario_file(source) or holds_tables(source):
        yield {"network" if source.is_dir() else "scenario": source.as_posix()}
        return
    is_gis, stem = importer_of(source) == GIS, safe_stem(Path(path).resolve().name)
    if is_gis and mapping is None:
        yield {"mapping": guessed_mapping(source)}
        return
    tell(f"Reading {source.name}", None)
    name = unused(Path(), stem, "", ".yaml", "-map.yaml")
    if map_file := Path(f"{name}-map.yaml") if is_gis else None:
        with new_file(map_file) as draft:
            draft.write_text(mapping or "", "utf-8")
    try:
        backfeed.convert(source, name, mapping=map_file)
    finally:
        if map_file and not Path(name).exists():
            map_file.unlink()
    yield {"network": name, "source": source.as_posix()}


TASKS: dict[str, Callable[..., Answer]] = {
    own.__name__: own for own in (run, replay, study, invest, show, open_run, compare, drill, convert)
}
