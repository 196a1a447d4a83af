"""An investment's folder: its inputs, the outages simulated so far, and at the end its results."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.scenario_writing import BESIDE_NETWORK, inputs_digest, write_scenario
from backfeed.scenarios.formats.folders import check_target, contents, new_file, new_folder
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.formats.text_files import read_json
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Place
from backfeed.simulator.study.runs.cache import DigestCache, opened_cache

FORMAT, FILE = 1, "outages.sqlite"
INPUTS, IMPROVED = "inputs", "improved"
IF_DAMAGED = "choose a new folder"
RESUME = "Run 'backfeed invest' again with this folder as --out."


def is_investment_folder(folder: Path) -> bool:
    return (folder / FILE).is_file()


@contextmanager
def begun(scenario: Scenario, folder: Path) -> Iterator[DigestCache]:
    """Make the folder or, if it holds the same study, go on there. The `invest` block may differ."""
    digest = inputs_digest(replace(scenario, invest=None))
    if not is_investment_folder(folder):
        with new_folder(folder) as draft, opened_cache(draft / FILE, IF_DAMAGED) as cache, cache.connection:
            cache.connection.execute("CREATE TABLE inputs (digest)")
            cache.connection.execute("INSERT INTO inputs VALUES (?)", (digest,))
            write_scenario(scenario, draft / INPUTS)
    with opened_cache(folder / FILE, IF_DAMAGED) as cache:
        is_same = cache.connection.execute("SELECT digest FROM inputs").fetchone() == (digest,)
        if not is_same and digest != inputs_digest(replace(load_scenario(folder / INPUTS), invest=None)):
            raise Place(folder).error("it holds an investment for another network or study", "Choose a new folder.")
        if not is_same:  # its own inputs were edited, or another release wrote them
            with cache.connection:
                cache.connection.execute("DELETE FROM outages")
                cache.connection.execute("UPDATE inputs SET digest = ?", (digest,))
        yield cache


def check_folder(folder: Path) -> None:
    """Refuse before the search what would stop its answer from being written."""
    check_target(folder, is_investment_folder)
    for name in (INPUTS, IMPROVED) if is_investment_folder(folder) else ():
        check_target(folder / name, _holds_only_a_scenario)


def write_answer(
    scenario: Scenario, improved: Scenario, curve: Iterable[Sequence[object]], summary: dict[str, Any], folder: Path
) -> None:
    """All is drafted first. The summary then goes and comes back last, so it never stands beside another answer."""
    header, *rows = curve
    with ExitStack() as drafts:
        text = json.dumps({"format": FORMAT, **summary}, indent=2) + "\n"
        drafts.enter_context(new_file(folder / "summary.json", replaces=True)).write_text(text, "utf-8")
        write_table(drafts.enter_context(new_file(folder / "curve.csv", replaces=True)), list(map(str, header)), rows)
        for name, own in ((INPUTS, scenario), (IMPROVED, improved)):
            write_scenario(own, drafts.enter_context(new_folder(folder / name, _holds_only_a_scenario)))
        (folder / "summary.json").unlink(missing_ok=True)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        cause = "this investment is not finished" if is_investment_folder(folder) else "this is no investment's folder"
        raise Place(folder).error(cause, RESUME)
    summary = read_json(path, RESUME)
    if not isinstance(summary, dict) or not {"format", "chosen", "before", "after", "works"} <= summary.keys():
        raise Place(path).error("it is not the summary of an investment", RESUME)
    if summary["format"] != FORMAT:
        raise Place(path).error(f"format {summary['format']} is not known", "Upgrade Backfeed to open it.")
    return summary


def _holds_only_a_scenario(folder: Path) -> bool:
    return {path.name for path in contents(folder)} <= {"network", *BESIDE_NETWORK}
