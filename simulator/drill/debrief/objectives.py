"""Whether a run met its drill's objectives."""

from __future__ import annotations

from typing import Any

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.formats.time_of_day import format_clock
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.drill import Objective
from backfeed.scenarios.model.settings.work import Work
from backfeed.simulator.drill.debrief.outcome import Outcome
from backfeed.simulator.drill.debrief.yardsticks import Yardsticks
from backfeed.simulator.events.kinds import Operated

PERMIT_GRACE_TICKS = ticks(5)


def judged_objectives(scenario: Scenario, run: Outcome, yardsticks: Yardsticks) -> list[dict[str, Any]]:
    """One that the planner misses too is waived."""
    judged = []
    for objective in scenario.drill.objectives if scenario.drill else ():
        is_met, found = _judged(objective, scenario, run, yardsticks.idle)
        is_fair = is_met or _judged(objective, scenario, yardsticks.model, yardsticks.idle)[0]
        status = "met" if is_met else "missed" if is_fair else "waived"
        judged.append({"text": objective.text, "status": status, "found": found})
    return judged + [_judged_permit(job, run, yardsticks.model) for job in scenario.work]


def _judged_permit(job: Work, run: Outcome, model: Outcome) -> dict[str, Any]:
    """Each job is an objective. A permit that the planner gives late may be as late."""
    own_tick, due_tick = run.permit_ticks.get(job.name), model.permit_ticks.get(job.name)
    late_min = None if own_tick is None else minutes(own_tick) - (job.at_min or 0)
    found = (
        "it got none" if late_min is None else f"it was {round(late_min, 2):g} min late" if late_min > 0 else "it did"
    )
    is_met = own_tick is not None and own_tick <= (own_tick if due_tick is None else due_tick) + PERMIT_GRACE_TICKS
    status = "met" if is_met else "waived" if due_tick is None else "missed"
    return {"text": f"The job {job.name} gets its permit on time", "status": status, "found": found}


def back_pct(scenario: Scenario, run: Outcome, idle: Outcome, within_min: float) -> float:
    """Of the customers that the faults cut off. Those whom the trainee cuts off do not swell it."""
    hit = scenario.network.arrays.customers * (idle.minutes_out > 0)
    return 100 * float(hit[run.minutes_out <= within_min].sum()) / hit.sum() if hit.any() else 100.0


def _judged(objective: Objective, scenario: Scenario, run: Outcome, idle: Outcome) -> tuple[bool, str]:
    if objective.longest_parallel_min is not None:
        longest_min = run.longest_parallel_min
        found = f"the longest lasted {round(longest_min, 2):g} min" if longest_min else "there was none"
        is_met = longest_min <= objective.longest_parallel_min
        return is_met, found if is_met else found + _about_the_parallel(scenario, run)
    if objective.back_within_min is None:
        return run.is_normal, "the network ended normal" if run.is_normal else "the network did not end normal"
    if objective.load is None:
        pct = back_pct(scenario, run, idle, objective.back_within_min)
        return bool(pct >= (objective.customers_pct or 100) - 1e-9), f"{int(pct)}% were"
    out_min = float(run.minutes_out[scenario.network.bus_index[objective.load]])
    return out_min <= objective.back_within_min, f"it was out for {round(out_min, 2):g} min"


def _about_the_parallel(scenario: Scenario, run: Outcome) -> str:
    first_tick = run.simulation.ledger.longest_loop_tick
    closing = next((e.operation for tick, e in run.events if tick == first_tick and isinstance(e, Operated)), None)
    since = f", from {format_clock(scenario.start_min + minutes(first_tick), seconds=True)}"
    since += f", when {closing.element} {closing.id} closed" if closing else ""
    return f"{since}. Queue the opening together with the closing, and let a remote switch open the loop"
