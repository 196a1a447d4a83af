"""The first screen of a report: what failed, what it cost, and whether the restoration was safe and good."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from backfeed.reports.run.wording import clock, overload_rows, refusals
from backfeed.reports.run.work import work_lines
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.phrases import count_of, some
from backfeed.simulator.order.names import Names
from backfeed.simulator.record.history import fault_spans
from backfeed.simulator.record.record import Record

FEW_PLANS = FEW_JOBS = 4


class Card(NamedTuple):
    title: str
    value: str
    note: str
    tone: str = ""


def failures(record: Record, only_found: bool = False, blame: Mapping[Fault, float] | None = None) -> str:
    """And the planned work. With `only_found`, a fault that no patrol came upon is not named.

    Of many faults, those with the largest shares of the loss in `blame` come first.
    """
    jobs = [f"Planned job {name}: {text}." for name, text in work_lines(record)]
    jobs = jobs if len(jobs) <= FEW_JOBS else [*jobs[:FEW_JOBS], f"{len(jobs) - FEW_JOBS} more jobs are in the order."]
    spans, events = fault_spans(record), record.events[record.events["event"] == "located"]
    found, is_patrolled = (
        set(zip(events["element"], events["id"], strict=True)),
        record.scenario.crews and record.scenario.crew_work.patrol_kmh,
    )
    known = (
        [own for own in spans if own[0].source or own[0].site[:2] in found] if only_found and is_patrolled else spans
    )
    unknown = [f"{count_of(len(spans) - len(known), 'fault')} struck at a place that was not found."] * (known != spans)
    return " ".join(filter(None, [_failures(record, known, blame or {}), *unknown, *jobs])) or "Nothing failed."


def _failures(record: Record, spans: list[tuple[Fault, float | None]], blame: Mapping[Fault, float]) -> str:
    faults, naming = [fault for fault, _ in spans], Names(record.scenario.network)
    if len(faults) > 3:
        times = dict.fromkeys(clock(record, fault.at_min, seconds=False) for fault in (faults[0], faults[-1]))
        faults.sort(key=lambda fault: -blame.get(fault, 0))
        names, share = [naming.thing(*fault.site[:2]) for fault in faults], blame.get(faults[0], 0)
        text = f"{len(faults)} faults struck {'at' if len(times) == 1 else 'between'} {' and '.join(times)}"
        worst = f" The costliest was on {names[0]}, with {share:.0%} of the weighted loss." * (share >= 0.005)
        return f"{text}: {some(names, 8)}.{worst}"
    return " ".join(_failure(record, naming.thing(*span[0].site[:2]), *span) for span in spans)


def _failure(record: Record, name: str, fault: Fault, ended_min: float | None) -> str:
    what = (
        f"was derated to {fault.max_kva:,.0f} kVA" if fault.max_kva else "lost its supply" if fault.source else "failed"
    )
    text = f"{name[0].upper()}{name[1:]} {what} at {clock(record, fault.at_min, seconds=False)}"
    if fault.temporary:
        return f"{text}, and the fault cleared itself."
    if ended_min is None:
        return f"{text} and was not repaired before the end."
    return f"{text} and was repaired at {clock(record, ended_min, seconds=False)}."


def recovery(record: Record) -> tuple[str, str]:
    """When all customers were back, and when half and nine tenths of the most that were out were back for good."""
    states = record.intervals[record.intervals["end_min"] > record.intervals["start_min"]]
    out = states["customers_out"].to_numpy()
    if not out.any():
        return "none were out", ""

    def back_by(share: float) -> str | None:
        last = np.flatnonzero(out > (1 - share) * out.max())[-1]
        return None if last == len(out) - 1 else clock(record, states["end_min"].iloc[last], seconds=False)

    stages = [f"{share:.0%} by {time}" for share in (0.5, 0.9) if (time := back_by(share))]
    return back_by(1) or f"{out[-1]:,} still out", ", ".join(stages) or "at the end of the run"


def cards(record: Record) -> list[Card]:
    summary, (all_back, stages) = record.summary, recovery(record)
    customers, weighted = summary["customers_interrupted"], summary["weighted_ens_kwh"]
    average = f"for {summary['customer_minutes'] / customers:,.1f} min on average" if customers else ""
    if momentary := summary["momentary_interruptions"]:
        average += f"; {momentary:,} interruptions took 5 min or less"
    if planned := summary.get("planned", {}).get("customers_interrupted"):
        average += f"; {planned:,} for planned work"
    return [
        Card("Customers interrupted", f"{customers:,}", average),
        Card("Energy not supplied", f"{summary['ens_kwh']:,.0f} kWh", f"{weighted:,.0f} kWh weighted by priority"),
        Card("Customers back", f"all by {all_back}" if ":" in all_back else all_back, stages),
        _limits(record),
        _quality(record),
    ]


def _limits(record: Record) -> Card:
    if count := record.summary["violations"]:
        return Card("Limits", count_of(count, "violation"), "listed below", "bad")
    if told := refusals(record):
        return Card("Limits", "Reclosing refused", told[0], "bad")
    if used := overload_rows(record):
        note = "{name} was above its normal rating for {minutes:,.1f} min, at up to {peak_pct:.0f}%".format(**used[0])
        return Card("Limits", "Within emergency ratings", note)
    if margin := record.summary.get("margin_used"):
        return Card("Limits", "Within margin", f"a little worse than the normal network: {margin}")
    if record.summary["normal_breaches"]:
        verdict = "No worse" if "margin_used" in record.summary else "Within margin"  # an older result does not say
        return Card("Limits", verdict, "one is already broken in the normal network")
    if count := record.summary["customers_out_at_end"]:
        return Card("Limits", "All held", f"but {count_of(count, 'customer')} still had no supply at the end")
    return Card("Limits", "All held", f"in {len(record.intervals):,} checked states", "good")


def _quality(record: Record) -> Card:
    plans = record.summary["plans"]
    if not plans:
        return Card(
            "The plan",
            "None made",
            "the switching was given" if record.summary["operations"] else "nothing was switched",
        )
    if any(plan["status"] == "infeasible" for plan in plans):
        return Card("The plan", "Over limits", "none was found that kept them throughout", "bad")
    if all(plan["status"] == "optimal" for plan in plans):
        return Card("The plan", "Proved best", "for what was known when it was made", "good")
    main = max((plan for plan in plans if plan["status"] != "optimal"), key=lambda plan: plan["objective"] or 0)
    if main["bound"] is None or main.get("is_partial") or len(plans) > FEW_PLANS:
        proved = sum(plan["status"] == "optimal" for plan in plans)
        return Card("The plans", "Best found", f"{proved} of {len(plans)} proved best for what was known when made")
    note = f"not proved best: it expected to lose {main['objective']:,.0f} weighted kWh"
    note += f", and none can lose under {main['bound']:,.0f}"
    if abs(saved_kwh := main["objective"] - record.summary["weighted_ens_kwh"]) >= 0.5:
        is_all = main is plans[0] and not record.scenario.surprises and len(record.scenario.faults) == 1
        later = f"A later plan did {saved_kwh:,.0f} better" if saved_kwh > 0 and plans[1:] else ""
        note += ". " + (
            later * is_all or f"That counts from {clock(record, main['time_min'], False)}, as then foreseen"
        )
    return Card("The plan" if len(plans) == 1 else "The main plan", "Best found", note)
