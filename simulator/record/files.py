"""Writes a record into a result folder, and reads it back."""

from __future__ import annotations

import json
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import StrictFloat, StrictInt

from backfeed.scenarios.files.network.folders import FILES as NETWORK_FILES
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.files.scenario_writing import BESIDE_NETWORK, write_scenario
from backfeed.scenarios.formats.folders import contents
from backfeed.scenarios.formats.tables import write_table
from backfeed.scenarios.formats.text_files import read_json
from backfeed.scenarios.formats.validation import build, field_names
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import Findings, InputError, Place
from backfeed.simulator.events.wording import IN_THE_NORMAL_NETWORK
from backfeed.simulator.record.record import COLUMNS, Record, exposure_table, is_operation
from backfeed.simulator.record.tables import FORMAT
from backfeed.simulator.work.notices import notice_table

OWN_FILES = {
    "summary.json",
    "report.html",
    "order.csv",
    "order.html",
    "network.geojson",
    "exposure.csv",
    "notices.csv",
    *BESIDE_NETWORK,
    "network",
    *(f"network/{name}" for name in NETWORK_FILES),
    *(f"{name}.csv" for name in COLUMNS),
}
_RERUN = "Run the scenario again to make a whole result."


@dataclass(frozen=True, kw_only=True)
class _PlanFigures:
    time_min: StrictFloat
    status: str
    objective: StrictFloat
    bound: StrictFloat | None
    gap: StrictFloat | None
    solve_s: StrictFloat


@dataclass(frozen=True, kw_only=True)
class _Figures:
    """What a report needs of a summary."""

    ens_kwh: StrictFloat
    weighted_ens_kwh: StrictFloat
    customers_interrupted: StrictInt
    momentary_interruptions: StrictInt
    sustained_interruptions: StrictInt
    customer_minutes: StrictFloat
    operations: StrictInt
    switching_min: StrictFloat
    v_min_pu: StrictFloat
    max_loading_pct: StrictFloat | None = None
    violations: StrictInt
    plans: list[_PlanFigures]


def is_result_folder(folder: Path) -> bool:
    """It holds a result and nothing else, so a new one may replace it."""
    try:
        _read_summary(folder)
    except InputError:
        return False
    return all(path.relative_to(folder).as_posix() in OWN_FILES for path in contents(folder, "**/*"))


def write_record(record: Record, order: pd.DataFrame, folder: Path) -> None:
    write_scenario(record.scenario, folder)
    tables = {name: getattr(record, name) for name in COLUMNS} | {"order": order}
    tables |= {"exposure": exposure_table(record.scenario)} if record.scenario.weather else {}
    tables |= {"notices": notice_table(record)} if record.scenario.work else {}
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", list(table.columns), table.itertuples(index=False, name=None))
    # The lowest voltage is infinite if no bus was ever live. JSON has no word for that, but 1e999 reads as it.
    text = json.dumps(record.summary, indent=2).replace('"v_min_pu": Infinity', '"v_min_pu": 1e999')
    (folder / "summary.json").write_text(text + "\n", "utf-8")


def read_record(folder: Path) -> Record:
    summary = _read_summary(folder)
    scenario = load_scenario(folder / "scenario.yaml")
    tables = {
        name: _read_table(folder / f"{name}.csv", columns)
        for name, columns in COLUMNS.items()
        if name != "estimates" or (folder / "estimates.csv").exists()
    }
    _check_ids(folder, scenario, tables)
    _check_agreement(folder, scenario, summary, tables)
    summary.setdefault("customers_out_at_end", int(tables["intervals"]["customers_out"].iloc[-1]))
    summary.setdefault("emergency_use", [])
    summary.setdefault("normal_breaches", _normal_breaches(tables["events"]))
    return Record(
        scenario=replace(scenario, name=str(summary.get("scenario", scenario.name))), summary=summary, **tables
    )


def _normal_breaches(events: pd.DataFrame) -> list[dict[str, str]]:
    """For a summary that was stored without them. They were then only in the events' text."""
    rows = events[events["detail"].str.startswith(IN_THE_NORMAL_NETWORK)].itertuples()
    return [{"element": r.element, "id": r.id, "detail": r.detail.removeprefix(IN_THE_NORMAL_NETWORK)} for r in rows]


def _check_ids(folder: Path, scenario: Scenario, tables: dict[str, pd.DataFrame]) -> None:
    """An edited folder may name what its network does not have."""
    network, names = scenario.network, {generator.name for generator in scenario.all_units}
    known: dict[str, Container[str]] = dict.fromkeys(("bus", "load", "source"), network.bus_index)
    known |= {"line": network.line_index, "generator": names}
    known["regulator"] = {name for _, name in network.control_ids}
    named = {
        "events": zip(tables["events"]["element"], tables["events"]["id"], strict=True),
        "dispatch": (("generator", name) for name in tables["dispatch"]["generator"]),
        "loads": (("bus", bus) for bus in tables["loads"]["bus"]),
    }
    for table, pairs in named.items():
        for row, (element, name) in enumerate(pairs, 2):
            if element in known and name not in known[element]:
                raise Place(folder / f"{table}.csv", f"row {row}").error(f"there is no {element} {name!r}", _RERUN)


def _check_agreement(
    folder: Path, scenario: Scenario, summary: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> None:
    events, ends = tables["events"], tables["intervals"]["end_min"]
    for agrees, cause in (
        (len(ends) and abs(ends.iloc[-1] - scenario.horizon_min) < 1e-5, "intervals.csv does not end at the horizon"),
        (events["time_min"].between(0, scenario.horizon_min).all(), "events.csv has times outside the run"),
        (
            is_operation(events, scenario.network).sum() == summary["operations"],
            "the operations are not those counted",
        ),
    ):
        if not agrees:
            raise Place(folder).error(f"its files have been changed since the run: {cause}", _RERUN)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        raise Place(folder).error("this is not a result folder", "Give the folder that 'backfeed run' wrote.")
    summary = read_json(path, _RERUN)
    if not isinstance(summary, dict) or "format" not in summary:
        raise Place(path).error("it is not the summary of a run", _RERUN)
    if "kind" in summary:
        raise Place(folder).error("this is a study, not a single run", "Take a run out of it with 'backfeed open'.")
    if summary["format"] != FORMAT:
        raise Place(path).error(f"format {summary['format']} is not known", "Upgrade Backfeed to open this result.")
    findings = Findings()
    figures = {name: summary.get(name) for name in field_names(_Figures)}
    if build(_Figures, figures, lambda keys: Place(path, ".".join(map(str, keys))), findings) is None:
        raise InputError(findings.problems)
    return summary


def _read_table(path: Path, columns: dict[str, type]) -> pd.DataFrame:
    empty_is_nan = {name: [""] for name, kind in columns.items() if kind is float}
    try:
        table = pd.read_csv(
            path, dtype=columns, keep_default_na=False, na_values=empty_is_nan, float_precision="round_trip"
        )
    except (OSError, ValueError) as error:
        raise Place(path).error(f"it cannot be read ({error})", _RERUN) from None
    if missing := [name for name in columns if name not in table]:
        raise Place(path).error(f"the column {missing[0]!r} is missing", _RERUN)
    return table
