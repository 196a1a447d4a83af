"""A study in words and rows, for the page and the terminal alike."""

from __future__ import annotations

from typing import Any

from backfeed.reports.run.terminal import console, table
from backfeed.reports.run.wording import obstacle_text
from backfeed.reports.study.lead import verdict
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Contingency, Reliability, Storm
from backfeed.scenarios.model.storms.exposure import Exposure
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.study.shortfalls import shortfalls
from backfeed.simulator.study.store import Store

Summary = dict[str, Any]
# By key: label, decimals, and the factor from the stored unit.
FIGURES: dict[str, tuple[str, int, float]] = {
    "saifi": ("SAIFI, interruptions a year", 3, 1),
    "saidi_h": ("SAIDI, hours a year", 3, 1),
    "caidi_h": ("CAIDI, hours each", 2, 1),
    "maifi": ("MAIFI_E, momentary events a year", 3, 1),
    "asai": ("ASAI, %", 4, 100),
    "eens_kwh": ("Energy not supplied, kWh a year", 0, 1),
    "weighted_eens_kwh": ("Weighted by priority, kWh a year", 0, 1),
    "cost": ("Its cost a year", 0, 1),
    "major_event_days": ("Major event days a year", 2, 1),
    "normal_saifi": ("SAIFI without those days", 3, 1),
    "normal_saidi_h": ("SAIDI without them, hours", 3, 1),
    "normal_caidi_h": ("CAIDI without them, hours", 2, 1),
    "cemi_2": ("CEMI 2, % out twice or more", 1, 100),
    "cemi_3": ("CEMI 3, %", 1, 100),
    "cemi_5": ("CEMI 5, %", 1, 100),
    "mean_ens_kwh": ("Mean energy not supplied, kWh", 0, 1),
    "cvar_ens_kwh": ("In the tail (CVaR), kWh", 0, 1),
    "mean_weighted_ens_kwh": ("Mean weighted by priority, kWh", 0, 1),
    "cvar_weighted_ens_kwh": ("Weighted, in the tail, kWh", 0, 1),
    "mean_cost": ("Mean cost", 0, 1),
    "mean_customer_hours": ("Mean customer hours", 0, 1),
    "mean_faults": ("Mean faults", 1, 1),
    "mean_back_50_min": ("50% restored, mean hours", 1, 1 / 60),
    "mean_back_90_min": ("90% restored, mean hours", 1, 1 / 60),
    "mean_back_100_min": ("All restored, mean hours", 1, 1 / 60),
}


def figure_text(figures: Summary, key: str, sign: str = "") -> tuple[str, str]:
    """The value, and the half width of its interval if it has one."""
    _, decimals, factor = FIGURES[key]
    if figures.get(key) is None:
        return "none", ""
    interval = figures.get("confidence_intervals", {}).get(key)
    half = f"± {(interval[1] - interval[0]) / 2 * factor:,.{decimals}f}" if interval else ""
    half = "" if key.startswith("cvar") and interval and interval[0] == interval[1] else half  # too few in the tail
    return f"{round(figures[key] * factor, decimals) + 0.0:{sign},.{decimals}f}", half


def figure_rows(summary: Summary) -> list[list[str]]:
    """A label, the base, and each variant's difference from it."""
    columns = [(summary, ""), *((variant["difference"], "+") for variant in summary["variants"])]
    return [
        [label, *(" ".join(figure_text(figures, key, sign)).strip() for figures, sign in columns)]
        for key, (label, *_) in FIGURES.items()
        if key in summary
    ]


def method_text(scenario: Scenario, summary: Summary) -> str:
    study, runs = scenario.study, summary["runs"]
    sampled = " ± gives the 95% confidence interval."
    if isinstance(study, Contingency):
        return f"{runs:,} contingencies: each line and source fails in turn{', and each pair' * study.pairs}."
    if isinstance(study, Storm):
        peak = (
            Exposure(scenario).peak_wind_m_s.max()
            if scenario.draws_damage
            else max(own.speed_m_s for own in study.wind)
        )
        crews = count_of(len(scenario.teams), "crew") if scenario.crews else "no limit on crews"
        tail = f"The tail is the worst {100 * study.tail:g}%."
        return f"{runs:,} storms that peak near {peak:.3g} m/s, with {crews}. {tail}{sampled}"
    assert isinstance(study, Reliability)
    if study.is_sampled:
        storms = f" Storms come {study.storms_per_year:g} times a year." * bool(study.storms_per_year)
        major = (
            f" A major event day has a SAIDI of over {summary['t_med_min']:,.1f} min."
            if summary.get("t_med_min")
            else ""
        )
        return f"{runs:,} Monte Carlo years, in which faults can overlap.{storms}{major}{sampled}"
    if study.storms_per_year:
        return f"{runs - study.storms:,} single failures and {study.storms:,} storms, each weighted by its rate."
    return f"{runs:,} single failures, each simulated and weighted by its rate."


def alerts(summary: Summary) -> list[str]:
    found = []
    for part in (summary, *summary["variants"]):
        where = f"In variant {part['name']}: " if "name" in part else ""
        if count := part["failed_runs"]:
            found.append(
                f"{where}{count_of(count, 'run')} failed, and the figures leave them out. runs.csv has the errors."
            )
        if count := part["violations"]:
            found.append(f"{where}{count_of(count, 'violation')} of a limit. runs.csv says in which runs.")
        if count := part["runs_not_all_back"]:
            found.append(f"{where}{count_of(count, 'run')} ended with load still dark, which counts only until then.")
    return found


def worst_runs(store: Store, count: int) -> list[dict[str, Any]]:
    cursor = store.query(
        "SELECT id, per_year, faults, ens_kwh, weighted_ens_kwh, sustained_interruptions + momentary_interruptions"
        " AS interruptions, operations, violations, obstacle, obstacle_id FROM runs"
        " WHERE variant = 0 AND error = '' ORDER BY per_year * weighted_ens_kwh DESC, number LIMIT ?",
        count,
    )
    rows = [dict(zip((column[0] for column in cursor.description), row, strict=True)) for row in cursor]
    for row in rows:
        unhindered = "switching time alone" if row["ens_kwh"] else "nothing is lost"
        row["limit"] = obstacle_text(row["obstacle"], row["obstacle_id"]) or unhindered
    return rows


def print_study(scenario: Scenario, summary: Summary, store: Store) -> None:
    out = console()
    out.print(method_text(scenario, summary), markup=False, highlight=False)
    if isinstance(scenario.study, Contingency) and (found := shortfalls(scenario, store)) is not None:
        out.print(verdict(found, summary["runs"] - summary["failed_runs"]), markup=False, highlight=False)
    header = ("", "Base", *(f"Change with {variant['name']}" for variant in summary["variants"]))
    out.print(table(header if summary["variants"] else (), figure_rows(summary)))
    if isinstance(scenario.study, Contingency):
        rows = [
            (r["id"], f"{r['weighted_ens_kwh']:,.0f}", f"{r['ens_kwh']:,.0f}", r["limit"])
            for r in worst_runs(store, 10)
        ]
        out.print(table(("Worst runs", "Weighted kWh", "kWh", "Limited by"), rows))
    for alert in alerts(summary):
        out.print(alert, style="yellow", markup=False, highlight=False)
