"""A study's folder: begun whole, resumed only with the same inputs, and finished by its summary."""

from __future__ import annotations

import csv
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.scenario_writing import continues, files_digest, inputs_digest, write_scenario
from backfeed.scenarios.formats.folders import new_file, new_folder
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.formats.text_files import read_json
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Reliability
from backfeed.scenarios.problems import Place
from backfeed.simulator.study import store
from backfeed.simulator.study.figures import summarise
from backfeed.simulator.study.major_days import mark_major_days
from backfeed.simulator.study.rows import Row, Runner
from backfeed.simulator.study.runs.cache import DigestCache, opened_cache
from backfeed.simulator.study.tables import tables_of

TEXT_COLUMNS = ("variant", "id", "bus", "feeder", "element", "error", "obstacle", "obstacle_id", "chosen")
UNFINISHED = "unfinished.sqlite"
RESUME = "Run 'backfeed study' again with this folder as --out."
UNPROTECTED = "this study began without protection data, and goes on so. To check protection, choose a new folder."
EDITED = "The inputs in the study's folder have been edited since it ran. Its figures are those of the earlier ones."


def is_study_folder(folder: Path) -> bool:
    return (folder / store.FILE).is_file()


def begin(scenario: Scenario, folder: Path) -> Scenario:
    """Make the folder or, if it holds this very study, leave it to be resumed. Gives the scenario to go on with."""
    if not is_study_folder(folder):
        with new_folder(folder) as draft, store.opened(draft, is_new=True) as runs:
            write_scenario(scenario, draft)
            runs.create(files_digest(draft))
        return scenario
    with store.opened(folder) as runs:
        if runs.one("SELECT digest FROM inputs") != files_digest(folder):
            raise Place(folder).error("its own inputs have been changed since the study began", "Choose a new folder.")
        # Both are written afresh, since another release may have written the stored ones in its own way.
        stored = replace(load_scenario(folder / "scenario.yaml"), name=scenario.name)
        if not continues(stored, scenario, folder):
            mend = "Choose a new folder. To go on with the old study, give this folder as the scenario."
            raise Place(folder).error("it holds a study with other inputs, which cannot be resumed with these", mend)
        runs.upgrade()
        runs.forget_failures()
    if inputs_digest(stored) == inputs_digest(scenario):
        return scenario
    warnings.warn(f"{folder}: {UNPROTECTED}", stacklevel=1)
    return stored


@contextmanager
def unfinished_outages(folder: Path) -> Iterator[DigestCache]:
    """Those of runs that are not stored yet. The file goes once all are."""
    with opened_cache(folder / UNFINISHED, "delete it") as cache:
        yield cache
    (folder / UNFINISHED).unlink(missing_ok=True)


def write_results(runs: store.Store, runners: list[Runner], folder: Path) -> None:
    t_med_min = mark_major_days(runs, int(runners[0].scenario.network.arrays.customers.sum()))
    for name, table in tables_of(runs, runners).items():
        with new_file(folder / f"{name}.csv", replaces=True) as draft:
            write_table(draft, list(table.columns), table.itertuples(index=False, name=None))
    is_yearly = isinstance(runners[0].study, Reliability) and runners[0].study.is_sampled
    fields = Row._fields if is_yearly else Row._fields[: Row._fields.index("begun")]
    columns = [name for name in fields if name not in ("variant", "number", *store.BLOBS)]
    order = "weighted_ens_kwh DESC, number" if runners[0].study.kind == "contingency" else "number"
    rows = runs.query(f"SELECT variant, {', '.join(columns)} FROM runs ORDER BY variant, {order}")
    with new_file(folder / "runs.csv", replaces=True) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")  # write_table is too slow for millions of rows
        writer.writerow(["variant", *columns])
        writer.writerows((runners[row[0]].name, *row[1:]) for row in rows)
    with new_file(folder / "summary.json", replaces=True) as draft:
        summary = summarise(runs, [(runner.name, runner.scenario) for runner in runners])
        summary |= {"t_med_min": t_med_min} if "major_event_days" in summary else {}
        draft.write_text(json.dumps(summary, indent=2) + "\n", "utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    with store.opened(folder):
        path = folder / "summary.json"
    if not path.is_file():
        raise Place(folder).error("this study is not finished", RESUME)
    summary = read_json(path, RESUME)
    if not isinstance(summary, dict) or not {"scenario", "kind", "runs", "variants"} <= summary.keys():
        raise Place(path).error("it is not the summary of a study", RESUME)
    if summary.get("format") not in range(1, store.FORMAT + 1):
        raise Place(path).error(f"format {summary.get('format')} is not known", "Upgrade Backfeed to open this study.")
    return summary


def read_table(folder: Path, name: str, mend: str = RESUME) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    try:
        numbers = [column for column in pd.read_csv(path, nrows=0) if column not in TEXT_COLUMNS]
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(TEXT_COLUMNS, str),
            keep_default_na=False,
            na_values={column: [""] for column in numbers},
            float_precision="round_trip",
        )
        return table.assign(**{column: pd.to_numeric(table[column]) for column in numbers})
    except (OSError, ValueError) as error:
        raise Place(path).error(f"it cannot be read ({error})", mend) from None


@contextmanager
def checked_inputs(folder: Path) -> Iterator[list[str]]:
    """Gives a notice if they have been edited, and blames the edit for an id that is then not found."""
    with store.opened(folder) as runs:
        is_edited = runs.one("SELECT digest FROM inputs") != files_digest(folder)
    try:
        yield [EDITED] * is_edited
    except LookupError:
        if not is_edited:
            raise
        mend = "Undo the edit, or run the study into a new folder."
        raise Place(folder).error("its inputs have been edited, and no longer fit its runs", mend) from None
