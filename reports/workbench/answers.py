"""A run, a study or an investment as the workbench shows it."""

from __future__ import annotations

import json
import math
from typing import Any, Protocol

import pandas as pd

from backfeed.reports.diagram.data import diagram_data, still_data
from backfeed.reports.invest import text as invest_text
from backfeed.reports.pages import ALERTS, MOST_CAUSES
from backfeed.reports.run import causes, overview, wording
from backfeed.reports.study import text as study_text
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.hindrances import blame, hindrances
from backfeed.simulator.record.record import Record

MOST_ALERTS, MOST_EDITED, MOST_POINTS, MOST_RUNS = 30, 300, 15, 15


class Studied(Protocol):
    scenario: Scenario
    summary: dict[str, Any]

    @property
    def runs(self) -> pd.DataFrame: ...

    @property
    def elements(self) -> pd.DataFrame: ...


def as_json(values: Any) -> str:
    """On one line. A number that is not finite becomes null."""
    try:
        return json.dumps(values, separators=(",", ":"), allow_nan=False, default=lambda own: own.item())
    except ValueError:
        return as_json(_finite(values))


def run_answer(record: Record, order: pd.DataFrame, is_schematic: bool) -> dict[str, Any]:
    held, sheet = hindrances(record), wording.sheet_rows(record)
    alerts = [row for row in sheet if row["event"] in (*ALERTS, "refused")]
    return {
        "kind": "run",
        "lead": overview.failures(record, blame=blame(record, held)),
        "cards": [card._asdict() for card in overview.cards(record)],
        "weighted_kwh": record.summary["weighted_ens_kwh"],
        "violations": record.summary["violations"],
        "alerts": alerts[:MOST_ALERTS],
        "alert_count": len(alerts),
        "causes": [
            {"kwh": float(own.loads["ens_kwh"].sum()), "customers": int(own.loads["customers"].sum())}
            for own in held[:MOST_CAUSES]
        ],
        "outages": causes.outage_data(record, held),
        "steps": _finite(order.head(MOST_EDITED).to_dict("records")),
        "step_count": len(order),
        "startMin": record.scenario.start_min,
        "diagram": diagram_data(record, is_schematic),
    }


def study_answer(study: Studied, is_schematic: bool) -> dict[str, Any]:
    summary, is_contingency = study.summary, study.summary["kind"] == "contingency"
    runs, elements = (table[table["variant"] == ""] for table in (study.runs, study.elements))
    runs = runs[runs["weighted_ens_kwh"] > 0].sort_values("weighted_ens_kwh", ascending=False, kind="stable")
    key = "weighted_ens_kwh_per_failure" if is_contingency else "weighted_ens_kwh"
    worst = elements[elements[key] > 0].sort_values(key, ascending=False, kind="stable").head(MOST_POINTS)
    run_of = {name.partition("@")[0]: name for name in reversed(runs["id"].tolist())}
    period = {"contingency": "when it fails", "reliability": "a year"}.get(summary["kind"], "a storm")
    return {
        "kind": "study",
        "lead": study_text.method_text(study.scenario, summary),
        "alerts": study_text.alerts(summary),
        "header": ["", "Base", *(f"Change with {own['name']}" for own in summary["variants"])],
        "rows": study_text.figure_rows(summary),
        "unit": f"weighted kWh {period}",
        "points": [
            {"element": kind, "id": name, "value": kwh, "run_id": run_of.get(f"{kind}:{name}")}
            for kind, name, kwh in zip(worst["element"], worst["id"], worst[key], strict=True)
        ],
        "runs": runs.head(MOST_RUNS)[["id", "weighted_ens_kwh"]].to_dict("records"),
        "diagram": still_data(study.scenario, is_schematic),
    }


def investment_answer(summary: dict[str, Any], improved: Scenario, is_schematic: bool) -> dict[str, Any]:
    return {
        "kind": "investment",
        "lead": " ".join([invest_text.verdict(summary), *invest_text.remarks(summary)]),
        "alerts": invest_text.warnings(summary),
        "header": ["", "Before", "After"],
        "rows": invest_text.figure_rows(summary),
        "unit": "cost",
        "points": [
            {"element": kind, "id": name, "value": work["cost"], "text": work["name"]}
            for work in summary["works"]
            for kind, name in [_place_of(work["changes"])]
        ],
        "runs": [],
        "diagram": still_data(improved, is_schematic),
    }


def _place_of(changes: dict[str, Any]) -> tuple[str, str]:
    """The first that a work changes, if it has one."""
    places = [("line", name) for name in changes.get("lines", ())]
    places += [("bus", name) for name in changes.get("buses", ())]
    for key in ("new_ties", "generators", "batteries"):
        places += [("bus", own.get("bus") or own.get("from_bus", "")) for own in changes.get(key, ())]
    return places[0] if places else ("", "")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(own) for own in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
