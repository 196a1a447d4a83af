"""Scores a drill against the planner's run, and finds the decisions that cost most."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.phrases import some
from backfeed.simulator.events.kinds import LimitBroken, Operated, RuleBroken, TrippedOnOverload
from backfeed.simulator.events.log import Log
from backfeed.simulator.events.purpose import Purpose
from backfeed.simulator.events.wording import word
from backfeed.simulator.record.history import frames
from backfeed.simulator.record.record import Record

POINTS = {"safety": 40, "energy": 40, "time": 10, "operations": 10}
GRAVE_POINTS, OTHER_POINTS, UNSAFE_CAP = 20, 5, 39
SLOW_CAP = 49  # for losing over twice the planner's energy
HINT_POINTS, MOST_HINT_POINTS = 2, 30
VERDICTS = ((90, "Excellent"), (75, "Good"), (60, "Fair"), (0, "Too slow"))
MOST_DECISIONS = 5
GRAVE_RULES = ("closed_on_fault", "lasting_overload", "on_load")


def mark(trainee: Record, log: Log, planner: Record, hints: int, rewinds: int) -> dict[str, Any]:
    """`log` is that of the trainee's run."""
    own, best = _figures(trainee), _figures(planner)
    mistakes = list(_mistakes(log))
    grave = sum(mistake["is_grave"] for mistake in mistakes)
    other = max(len(mistakes) - grave - planner.summary["violations"], 0)  # what the planner broke too was no choice
    shares = {name: min(best[name] / own[name], 1) if own[name] else 1 for name in own}
    # Being quick or sparing is no merit unless the load came back, and the network was left as the planner left it.
    energy, did_its_part = shares["weighted_ens_kwh"], bool(own["operations"] or not best["operations"])
    is_left_abnormal = planner.summary["normal_at_end"] and not trainee.summary["normal_at_end"]
    points = {
        "safety": max(POINTS["safety"] - GRAVE_POINTS * grave - OTHER_POINTS * other, 0),
        "energy": POINTS["energy"] * energy,
        "time": POINTS["time"] * shares["restored_after_min"] * energy,
        "operations": POINTS["operations"] * shares["operations"] * energy * did_its_part / (1 + is_left_abnormal),
        "hints": -min(HINT_POINTS * hints, MOST_HINT_POINTS),
    }
    points = {name: round(value) for name, value in points.items()}
    score = max(min(sum(points.values()), UNSAFE_CAP if grave else SLOW_CAP if energy < 0.5 else 100), 0)
    verdict = next(word for least, word in VERDICTS if score >= least)
    return {
        "score": score,
        "verdict": "Unsafe" if grave else "Careless" if other and score < VERDICTS[-2][0] else verdict,
        "points": points,
        "trainee": own,
        "planner": best,
        "hints": hints,
        "rewinds": rewinds,
        "mistakes": mistakes,
        "decisions": _costliest(trainee, log, planner),
    }


def _figures(record: Record) -> dict[str, float]:
    states = record.intervals
    dark = states[(states["served_kw"] < states["demand_kw"] - 1e-6) & (states["end_min"] > states["start_min"])]
    return {
        "weighted_ens_kwh": record.summary["weighted_ens_kwh"],
        "ens_kwh": record.summary["ens_kwh"],
        "restored_after_min": float(dark["end_min"].max() - dark["start_min"].min()) if len(dark) else 0.0,
        "operations": record.summary["operations"],
        "violations": record.summary["violations"],
    }


def _mistakes(log: Log) -> Iterator[dict[str, Any]]:
    """Several lines that are overloaded at one moment are one mistake."""
    told: set[tuple[int, str]] = set()
    for tick, event in (entry for entry in log.entries if entry[1].is_violation):
        if isinstance(event, LimitBroken):
            if (tick, event.breach.kind) in told:
                continue
            told.add((tick, event.breach.kind))
        words = word(event)
        yield {
            "time_min": minutes(tick),
            "text": f"{words.element.capitalize()} {words.id}: {words.detail}",
            "is_grave": isinstance(event, RuleBroken) and event.rule in GRAVE_RULES,
        }


def _costliest(trainee: Record, log: Log, planner: Record) -> list[dict[str, Any]]:
    """Energy lost while the planner had a load supplied is put down to what cut it off, or else brought it back."""
    network, conditions = trainee.scenario.network, Conditions(trainee.scenario)
    times = sorted({0.0, *trainee.intervals["start_min"], *planner.intervals["start_min"]})
    causes, count = _causes(log), len(network.buses)
    excess_kwh, excess_min, dark_since = np.zeros((3, count))
    was_dark = np.zeros(count, dtype=bool)
    found: dict[tuple[float, str], list[tuple[int, float, float]]] = defaultdict(list)

    def close_spans(ended: Any, time_min: float) -> None:
        for bus in np.flatnonzero(ended & (excess_kwh > 0)).tolist():
            key = (dark_since[bus], "cut") if (dark_since[bus], "cut") in causes else (time_min, "back")
            found[key].append((bus, excess_kwh[bus], excess_min[bus]))
        excess_kwh[ended] = excess_min[ended] = 0

    for own, best, end_min in zip(
        frames(trainee, times), frames(planner, times), [*times[1:], trainee.scenario.horizon_min], strict=True
    ):
        dark = own.topology.unserved
        close_spans(was_dark & ~dark, own.time_min)
        dark_since[dark & ~was_dark], was_dark = own.time_min, dark
        demand_kw = conditions.consumption_kw(conditions.level_at(ticks(own.time_min)))
        needless_min = (dark & best.topology.served) * (end_min - own.time_min)
        excess_kwh += demand_kw * network.arrays.priority * needless_min / 60
        excess_min += needless_min
    close_spans(was_dark, trainee.scenario.horizon_min)
    decisions = [_decision(trainee, key, causes.get(key), loads) for key, loads in found.items()]
    decisions.sort(key=lambda decision: -decision["weighted_kwh"])
    return [decision for decision in decisions[:MOST_DECISIONS] if decision["weighted_kwh"] >= 0.5]


def _causes(log: Log) -> dict[tuple[float, str], str]:
    """By time: the trainee's own deeds that can cut load off, and those that can bring it back."""
    causes = {}
    for tick, event in log.entries:
        match event:
            case Operated(done, Purpose(brings_load_back=True)):
                causes[minutes(tick), "back"] = f"Closing {done.element} {done.id}"
            case Operated(done, Purpose(kind="interrupts")):
                causes[minutes(tick), "cut"] = f"Opening {done.element} {done.id}"
            case RuleBroken(done, "closed_on_fault"):
                causes[minutes(tick), "cut"] = f"Closing {done.element} {done.id} on to a fault"
            case TrippedOnOverload(device):
                causes[minutes(tick), "cut"] = f"Leaving {device.element} {device.id} overloaded until it tripped"
    return causes


def _decision(
    record: Record, key: tuple[float, str], cause: str | None, loads: list[tuple[int, float, float]]
) -> dict[str, Any]:
    buses, lost_kwh, late_min = zip(*loads, strict=True)
    names = some([record.scenario.network.buses[bus].id for bus in buses], 4)
    if key[1] == "cut":
        text = f"{cause}: {names} lost supply for up to {max(late_min):,.1f} min."
    elif cause:
        text = f"{cause} came late: the planner had {names} back up to {max(late_min):,.1f} min sooner."
    else:
        text = f"{names} stayed dark for up to {max(late_min):,.1f} min while the planner had them supplied."
    return {"time_min": float(key[0]), "text": text, "weighted_kwh": float(sum(lost_kwh))}
