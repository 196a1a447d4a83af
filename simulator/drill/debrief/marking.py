"""Scores a drill by the share of the avoidable loss that was avoided, less what was unsafe or careless."""

from __future__ import annotations

from typing import Any

from backfeed.grid.clock import minutes
from backfeed.simulator.drill.debrief.mistakes import Mistake, mistakes_of
from backfeed.simulator.drill.debrief.objectives import judged_objectives
from backfeed.simulator.drill.debrief.outcome import Outcome, outcome_of
from backfeed.simulator.drill.debrief.yardsticks import Yardsticks
from backfeed.simulator.drill.sitting import Attempt

FULL_POINTS, CAP = 100, 59
UNSAFE_POINTS, CARELESS_POINTS, ABNORMAL_POINTS = 10, 5, 5
HINT_POINTS, MOST_HINT_POINTS = 2, 30
VERDICTS = ((90, "Excellent"), (75, "Good"), (CAP + 1, "Fair"), (0, "Too slow"))


def marks_of(attempt: Attempt, trainee: Outcome, yardsticks: Yardsticks) -> dict[str, Any]:
    mistakes = mistakes_of(trainee, yardsticks.model)
    objectives = judged_objectives(attempt.scenario, trainee, yardsticks)
    unsafe, hints = sum(own.is_unsafe for own in mistakes), sum(entry.is_hint for entry in attempt.entries)
    is_missed = any(own["status"] == "missed" for own in objectives)
    done = yardsticks.done_share(trainee)
    share = done * yardsticks.avoided_share(trainee.weighted_kwh)
    energy = round(FULL_POINTS * done * yardsticks.earned_share(trainee.weighted_kwh))
    safe_share = done * yardsticks.earned_share(_loss_kwh_if_safe(attempt, trainee, yardsticks))
    unearned = energy - round(FULL_POINTS * safe_share)
    points = {
        "safety": -unearned - UNSAFE_POINTS * unsafe - CARELESS_POINTS * (len(mistakes) - unsafe),
        "energy": energy,
        "time": 0,  # programs read this key, though time counts only through the energy
        "operations": -ABNORMAL_POINTS * (yardsticks.model.is_normal and not trainee.is_normal),
        "hints": -min(HINT_POINTS * hints, MOST_HINT_POINTS),
    }
    score = max(min(sum(points.values()), CAP if unsafe or is_missed else FULL_POINTS), 0)
    return {
        "score": score,
        "verdict": "Unsafe" if unsafe else "Objective missed" if is_missed else _verdict(score, energy),
        "points": points,
        "avoided_share": share,
        "unearned_points": unearned,
        "objectives": objectives,
        "trainee": _figures(trainee),
        "planner": _figures(yardsticks.model),
        "idle": _figures(yardsticks.idle),
        "hints": hints,
        "rewinds": attempt.rewind_count,
        "mistakes": [_shown(mistake) for mistake in mistakes],
    }


def _verdict(score: int, energy_points: int) -> str:
    return "Careless" if score <= CAP < energy_points else next(word for least, word in VERDICTS if score >= least)


def _loss_kwh_if_safe(attempt: Attempt, trainee: Outcome, yardsticks: Yardsticks) -> float:
    """An unsafe order earns nothing, so the drill is played again without it, and the greatest loss counts.

    A parallel that was opened too late stays in: the transfer would have earned the same in good time.
    """
    run, entries, loss_kwh, world = trainee, attempt.entries, trainee.weighted_kwh, trainee.simulation.world
    kept = "loop" if world.scenario.planner.transfer == "closed" and not world.topology.loop_count else None
    while unsafe := {
        own.deed[:2] for own in mistakes_of(run, yardsticks.model) if own.is_unsafe and own.deed and own.kind != kept
    }:
        safer = [entry for entry in entries if (entry.tick, entry.action) not in unsafe]
        if len(safer) == len(entries):
            break
        run, entries = outcome_of(attempt.scenario, safer), safer
        loss_kwh = max(loss_kwh, run.weighted_kwh)
    return loss_kwh


def _figures(run: Outcome) -> dict[str, float]:
    states = run.simulation.ledger.intervals
    dark = [own for own in states if own.served_kw < own.demand_kw - 1e-6 and own.end_min > own.start_min]
    return {
        "weighted_ens_kwh": run.weighted_kwh,
        "ens_kwh": run.ens_kwh,
        "restored_after_min": dark[-1].end_min - dark[0].start_min if dark else 0.0,
        "operations": run.operation_count,
        "violations": run.violation_count,
    }


def _shown(mistake: Mistake) -> dict[str, Any]:
    return {
        "time_min": minutes(mistake.tick),
        "text": mistake.text,
        "is_grave": mistake.is_unsafe,
        "kind": mistake.kind,
        "ordered_min": minutes(mistake.retry_tick),
    }
