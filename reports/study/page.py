"""The report of a study, as one HTML page."""

from __future__ import annotations

from typing import Any

import pandas as pd

from backfeed.reports.pages import inline, render
from backfeed.reports.run.figures import styled
from backfeed.reports.run.wording import protection_text
from backfeed.reports.study import charts, lead, text
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Contingency, Reliability, Storm
from backfeed.simulator.study.shortfalls import shortfalls
from backfeed.simulator.study.store import Store

MOST_ROWS = 15
CARDS = {
    "contingency": ("mean_ens_kwh", "mean_weighted_ens_kwh", "mean_customer_hours", "mean_cost"),
    "reliability": ("saifi", "saidi_h", "caidi_h", "eens_kwh", "cost"),
    "storm": ("mean_ens_kwh", "cvar_ens_kwh", "mean_back_50_min", "mean_back_90_min", "mean_back_100_min"),
}


def study_page(scenario: Scenario, summary: dict[str, Any], tables: dict[str, Any], store: Store) -> str:
    study = scenario.study
    assert study
    loads, feeders, elements = (
        tables[name][tables[name]["variant"] == ""] for name in ("loads", "feeders", "elements")
    )
    is_yearly, is_contingency = isinstance(study, Reliability), isinstance(study, Contingency)
    energy = "eens_kwh" if is_yearly else "ens_kwh"
    blame = "weighted_ens_kwh_per_failure" if is_contingency else "weighted_ens_kwh"
    elements = elements.sort_values(blame, ascending=False, kind="stable")
    period = "a year" if is_yearly else "a contingency" if is_contingency else "a storm"
    with styled():
        figures = {
            "map": charts.weak_points(
                scenario.network,
                dict(zip(zip(elements["element"], elements["id"], strict=True), elements[blame], strict=True)),
                loads.set_index("bus")["saidi_h"],
                "weighted kWh lost " + ("when it fails" if is_contingency else f"{period} through its failures"),
            ),
            "spread": charts.distributions(store, *_spread(scenario)),
        }
        if isinstance(study, Storm):
            figures["band"] = charts.band(tables["curves"])
    shown = {
        "saifi": ("SAIFI" if is_yearly else "Interruptions", 3),
        "saidi_h": ("SAIDI, h" if is_yearly else "Hours out", 3),
    }
    shown |= {"caidi_h": ("CAIDI, h", 2), "maifi": ("MAIFI_E", 3)} if is_yearly else {}
    shown |= {energy: ("kWh", 0), f"weighted_{energy}": ("Weighted kWh", 0), "cost": ("Cost", 0)}
    unrestored = shortfalls(scenario, store) if is_contingency else None
    return render(
        "study.html",
        scenario=scenario,
        study=study,
        summary=summary,
        period=period,
        protection=protection_text(scenario),
        method=text.method_text(scenario, summary),
        verdict="" if unrestored is None else lead.verdict(unrestored, summary["runs"] - summary["failed_runs"]),
        limits=lead.limit_rows(unrestored or []),
        unrestored=lead.shortfall_rows(unrestored or []),
        open_command=lead.open_command,
        cards=[(text.FIGURES[key][0], *text.figure_text(summary, key)) for key in CARDS[study.kind]],
        alerts=text.alerts(summary),
        rows=text.figure_rows(summary),
        runs=text.worst_runs(store, 2 * MOST_ROWS if is_contingency else 10),
        elements=elements.head(MOST_ROWS).to_dict("records"),
        blame=blame,
        headings=[heading for heading, _ in shown.values()],
        places={name: _worst(own, name, shown, energy) for name, own in (("feeder", feeders), ("bus", loads))},
        charts={name: inline(figure, name) for name, figure in figures.items()},
    )


def _spread(scenario: Scenario) -> tuple[dict[str, str], str, str]:
    study, panels = scenario.study, {"ens_kwh": "energy not supplied, kWh"}
    if isinstance(study, Storm):
        return panels | {"faults": "faults", "back_100_min / 60": "hours until all are back"}, "storms", "1"
    panels |= {"customer_hours": "customer hours"}
    if isinstance(study, Reliability):
        return (panels, "years", "1") if study.is_sampled else (panels, "failures a year", "per_year")
    return panels, "contingencies", "1"


def _worst(table: pd.DataFrame, key: str, shown: dict[str, tuple[str, int]], energy: str) -> list[list[str]]:
    rows = table.sort_values(f"weighted_{energy}", ascending=False, kind="stable").head(MOST_ROWS).to_dict("records")

    def cell(row: dict[str, Any], name: str, decimals: int) -> str:
        half = f" ± {row[f'{name}_ci']:,.{decimals}f}" if f"{name}_ci" in row else ""
        return "" if pd.isna(row[name]) else f"{row[name]:,.{decimals}f}{half}"

    return [
        [row[key], f"{row['customers']:,}", *(cell(row, name, own[1]) for name, own in shown.items())] for row in rows
    ]
