"""The phrases that every kind of report uses for a result."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import Any

from backfeed.grid.state import ACTION_OF
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.protection import coverage
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.order.names import Names
from backfeed.simulator.record.record import Record, is_operation

MOST_REFUSALS = 3
UNFINISHED = re.compile("^not back to normal|was not done, since")
OBSTACLES = {
    "no_path": "no path to a source",
    "line_rating": "the rating of line {}",
    "source_rating": "the rating of source {}",
    "voltage": "the voltage at bus {}",
    "protection_reach": "protection would not see a fault at bus {}",
    "breaker_duty": "the breaking capacity of the device on line {}",
    "protection_load": "the pick-up of the device on line {}",
    "disconnector": "the switch of line {} is a disconnector, which may not switch load",
    "phases": "the path lacks a phase that bus {} needs",
    "generator_rating": "the rating of {}",
    "step_load": "the step-load limit of {}",
    "fuel": "the fuel or charge of {}",
    "start_up": "the start-up of {}",
    "not_located": "the fault had not been located",
    "switching_time": "the switching would outlast the repair",
    "way_home": "undoing the switching would have kept more load waiting after the repair",
    "max_steps": "it would take one more step than max_steps allows",
    "not_found": "no limit by itself; the planner found no plan with it",
    "manual_switch": "the manual switch of {}",
    "stuck": "the stuck switch of line {}",
    "switching": "its turn in the switching",
    "held_back": "the switching was timed for later",
    "repair": "the repair of {}",
    "planned_work": "the planned job {}",
    "left_open": "the switching never brought it back",
    "run_ended": "the run ended before all was repaired",
    "not_examined": "not examined",
}


def clock(record: Record, time_min: float, seconds: bool = True) -> str:
    return format_clock(record.scenario.start_min + time_min, seconds)


def event_text(event: Any) -> str:
    what = " ".join(filter(None, (event.event.replace("_", " "), event.element, event.id)))
    return f"{what} ({event.detail})" if event.event in (*ACTION_OF, "violation") else what


def sheet_rows(record: Record) -> list[dict[str, Any]]:
    """Every event, with the operations numbered."""
    network, rows, count = record.scenario.network, [], 0
    by_hand: set[str] = set()
    for event, counts in zip(record.events.itertuples(), is_operation(record.events, network), strict=True):
        switch = ""
        if counts:
            count += 1
            switch = network.line(event.id).switch if event.element == "line" else "remote"
            switch = network.bus(event.id).load_breaker if event.element == "load" else switch
            switch = "manual" if event.element == "line" and event.id in by_hand else switch
        elif event.event == "remote_lost":
            by_hand.add(event.id)
        what = " ".join(filter(None, (event.event.replace("_", " "), event.element, event.id)))
        cells = {"event": event.event, "what": what, "switch": switch, "detail": event.detail}
        cells |= {"element": event.element, "id": event.id, "minute": event.time_min}
        rows.append({"number": count if counts else "", "clock": clock(record, event.time_min), **cells})
    return rows


def shortened(sheet: list[dict[str, Any]], most: int, kept_events: Collection[str]) -> list[dict[str, Any]]:
    """Its first rows, and after those only the ones that must not be missed."""
    return [row for k, row in enumerate(sheet) if k < most or row["event"] in kept_events]


def settled_min(record: Record) -> float:
    """When the switching for the faults had ended, before any repair."""
    events = record.events
    before = events[events["event"].isin(["repair", "cancel_permit"]).cumsum() == 0]
    return float(max(before["time_min"][before["event"].isin(["fault", *ACTION_OF])], default=0))


def obstacle_text(kind: str, element_id: str) -> str:
    return OBSTACLES.get(kind, kind).format(element_id)


def plan_quality(plan: dict[str, Any]) -> str:
    if plan["status"] == "optimal":
        return "optimal: no plan loses less without cutting off other load"
    if plan["status"] == "infeasible":
        return "no plan was found that keeps every limit at all times"
    text = "safe" + (", cut short by the time limit" if plan["status"] == "time_limit" else "")
    if plan.get("is_partial"):
        return f"{text}; it covers the next repairs, and leaves the rest to a later plan"
    if plan["gap"] is None:
        return text
    return f"{text}; loses {plan['objective']:,.0f} weighted kWh, and no plan can lose under {plan['bound']:,.0f}"


def solver_work(plan: dict[str, Any]) -> str:
    """Empty if no solver was given the multi-step model."""
    if not (work := plan.get("solver")):
        return ""
    extent = "the whole area" if work["is_whole_area"] else "part of the area"
    saved_kwh, is_alone = plan["gains"][plan["model"]], "search" not in plan["gains"]
    if saved_kwh < 0.05 and work["kept_count"]:
        outcome = "switched to keep the limits" if is_alone else "found a plan that is better, but loses no less energy"
    elif saved_kwh < 0.05:
        outcome = "found nothing worth switching" if is_alone else "found no better plan than the search"
    else:
        outcome = f"saved {saved_kwh:,.1f} weighted kWh against {'doing nothing' if is_alone else 'the search'}"
    text = f"{work['name']} solved {count_of(work['model_count'], 'multi-step model')} of {extent}, and {outcome}"
    rejected = count_of(work["rejected_count"], "solution")
    text += f"; the exact power flow rejected {rejected} on the way" * bool(work["rejected_count"])
    greedy_kwh = plan["gains"].get("greedy", 0)
    return text + f"; plain closings without the solver saved {greedy_kwh:,.1f} weighted kWh" * (greedy_kwh >= 0.05)


def headline(record: Record) -> list[tuple[str, str]]:
    summary = record.summary
    held = "no worse than in the normal network" if summary["normal_breaches"] else "all held"
    if margin := summary.get("margin_used"):
        held = f"held only within the margin allowed beyond the normal network: {margin}"
    elif summary["normal_breaches"] and "margin_used" not in summary:  # an older result does not say
        held = "within the margin allowed beyond the normal network"
    if summary["emergency_use"] and held == "all held":
        held = "all held, with emergency ratings"
    limits = count_of(summary["violations"], "violation") if summary["violations"] else held
    rows = [
        ("Energy not supplied", f"{summary['ens_kwh']:,.1f} kWh"),
        ("Weighted by priority", f"{summary['weighted_ens_kwh']:,.1f} kWh"),
        ("Customers interrupted", f"{summary['customers_interrupted']:,}"),
        ("Switching", f"{count_of(summary['operations'], 'operation')}, {summary['switching_min']:g} min"),
    ]
    if math.isfinite(summary["v_min_pu"]):
        rows.append(("Lowest voltage", f"{summary['v_min_pu']:.4f} pu" + _where(summary.get("v_min_at"), "at bus")))
    if summary["max_loading_pct"]:
        rows.append(
            (
                "Highest line loading",
                f"{summary['max_loading_pct']:.1f}%" + _where(summary.get("max_loading_at"), "on line"),
            )
        )
    return [*rows, ("Limits", limits), ("Protection", protection_text(record.scenario)), *caveats(record)]


def protection_text(scenario: Scenario) -> str:
    return str(coverage(scenario.network, scenario.generators))


def _where(place: dict[str, str] | None, words: str) -> str:
    """Only a three-phase run has it."""
    if not place:
        return ""
    return f" {words} {place['id']}, " + ("neutral" if place["phase"] == "n" else f"phase {place['phase']}")


def refusals(record: Record) -> list[str]:
    """The first few. A result from an earlier release has none."""
    told = record.summary.get("refused_reclosings", [])
    return [f"at {clock(record, own['time_min'], seconds=False)}, {own['detail']}" for own in told[:MOST_REFUSALS]]


def overload_rows(record: Record) -> list[dict[str, Any]]:
    """The longest first."""
    names, used = Names(record.scenario.network), record.summary["emergency_use"]
    rows = (own | {"name": names.thing(own["element"], own["id"])} for own in used)
    return sorted(rows, key=lambda own: (-own["minutes"], -own["peak_pct"]))


def caveats(record: Record, most_overloads: int = MOST_REFUSALS) -> list[tuple[str, str]]:
    """What a verdict on the limits must not stand without."""
    summary, states = record.summary, record.intervals
    rows = [
        ("Normal network", f"{own['element']} {own['id']}: {own['detail']}".lstrip())
        for own in summary["normal_breaches"]
    ]
    rows += [("Reclosing refused", text) for text in refusals(record)]
    if used := overload_rows(record):
        told = (
            f"{own['name']} for {own['minutes']:,.1f} min, at up to {own['peak_pct']:.0f}%"
            for own in used[:most_overloads]
        )
        more = f"; and {len(used) - most_overloads} more" * (len(used) > most_overloads)
        rows.append(("Above the normal rating", "; ".join(told) + more))
    if unsolved := int(states["loss_kw"].isna().sum()):
        rows.append(("No power flow solution", f"in {count_of(unsolved, 'state')}"))
    if count := summary["customers_out_at_end"]:
        rows.append(("Still out at the end", count_of(count, "customer")))
    if record.scenario.work and not (
        summary["normal_at_end"] and all(own["permit_min"] is not None for own in summary["work"])
    ):
        warnings = record.events["detail"][record.events["event"] == "warning"]
        rows += [("Left unfinished", text) for text in dict.fromkeys(warnings) if UNFINISHED.search(text)]
    return rows
