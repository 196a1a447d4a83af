"""Runs a scenario again with each main obstacle eased, and once with none, all with the same short search."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from backfeed.grid.clock import ticks
from backfeed.grid.state import ACTION_OF
from backfeed.optimizer.plan import Plan, Snapshot, TimedOperation
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.hindrances import hindrances
from backfeed.simulator.record.record import Record, is_operation
from backfeed.simulator.remedies.easing import Easing, eased, more_crews, short_overload
from backfeed.simulator.run import play, run

MOST_TRIED = 4
USUAL_S, MOST_USUAL_S = 10.0, 30.0
OPERATION_S, BUS_S = 0.01, 6e-5  # what running it again takes, with no search at all
MOST_WORK_S, LEAST_WORK_S = 1.0, 0.02  # for each plan


class _OutOfTime(Exception):
    pass


def usual_limit_s(record: Record) -> float:
    """About as long as the run's plans took. Whoever cuts their time short is in a hurry."""
    planning_s = sum(plan["solve_s"] for plan in record.summary["plans"])
    return min(max(planning_s, min(record.scenario.planner.time_limit_s * 2 / 3, USUAL_S)), MOST_USUAL_S)


def remedies(record: Record, limit_s: float) -> list[dict[str, Any]]:
    """A saving is None if the time ran out first."""
    easings: dict[str, Easing] = {}
    causes = [own.cause for own in hindrances(record)]
    for easing in filter(None, (eased(record.scenario, own) for own in causes)):
        if len(easings) == MOST_TRIED:
            break
        easings.setdefault(easing.change, easing)
    if overload := short_overload(record.scenario, causes):
        easings = dict([*islice(easings.items(), 1), (overload.change, overload)]) | easings  # early, lest time run out
    found: list[dict[str, Any]] = [{"change": change, "saved_weighted_kwh": None} for change in easings]
    least_s = OPERATION_S * record.summary["operations"] + BUS_S * len(record.scenario.network.buses)
    if not found or 2 * least_s > limit_s:  # then not even one could be compared with the run as it is
        return found
    warm_up(record.scenario)
    end_s = time.monotonic() + limit_s
    work_s = min(max(limit_s / (5 * (len(found) + 1) * len(record.summary["plans"])), LEAST_WORK_S), MOST_WORK_S)
    with suppress(_OutOfTime):
        # The better of the two, so that neither a longer search nor luck is put down to a remedy.
        base = min(
            record.summary, _rerun(record, record.scenario, work_s, end_s), key=lambda own: own["weighted_ens_kwh"]
        )
        for row, easing in zip(found, easings.values(), strict=True):
            row |= _saving(base, _rerun(record, easing.scenario, work_s, end_s))
    return found


def with_more_crews(record: Record) -> list[dict[str, Any]]:
    """A storm is run once more, with the same damage and the same planner."""
    if not (record.summary["customer_minutes"] and (easing := more_crews(record.scenario))):
        return []
    after = run(easing.scenario).summary
    saved_h = round((record.summary["customer_minutes"] - after["customer_minutes"]) / 60, 1)
    return [{"change": easing.change, **_saving(record.summary, after), "saved_customer_hours": saved_h}]


def _saving(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    return {
        "saved_weighted_kwh": round(before["weighted_ens_kwh"] - after["weighted_ens_kwh"], 3),
        "saved_kwh": round(before["ens_kwh"] - after["ens_kwh"], 3),
        "violations": after["violations"],
    }


def _rerun(record: Record, scenario: Scenario, work_s: float, end_s: float) -> dict[str, Any]:
    settings = replace(scenario.planner, method="search", time_limit_s=min(scenario.planner.time_limit_s, work_s))
    conditions = Conditions(replace(scenario, planner=settings))
    planner = RestorationPlanner(conditions, is_repeatable=True, explains=False)

    def plan(snapshot: Snapshot) -> Plan:
        if time.monotonic() > end_s:
            raise _OutOfTime
        return planner(snapshot if snapshot.pending else replace(snapshot, pending=_done_next(record, snapshot.tick)))

    return play(conditions, plan).summary


def _done_next(record: Record, now_tick: int) -> tuple[TimedOperation, ...]:
    """The run's own operations from then until its next fault or repair. The search starts from them.

    One keeps its time only if it had waited for something, so that quicker switches can bring the rest forward.
    """
    scenario, events, found = record.scenario, record.events, []
    rows, free_tick = zip(events.itertuples(), is_operation(events, scenario.network), strict=True), now_tick
    for row, counts in islice(rows, int((events["time_min"].map(ticks) <= now_tick).sum()), None):
        if row.event in ("fault", "repair"):
            break
        if counts:
            tick, work_ticks = ticks(row.time_min), ticks(scenario.operation_min(row.element, row.id) or 0)
            has_waited, free_tick = tick > free_tick + work_ticks, max(tick, free_tick + work_ticks)
            operation = scenario.operation(ACTION_OF[row.event], row.element, row.id)
            found.append(TimedOperation(tick, operation, has_waited=has_waited))
    return tuple(found)
