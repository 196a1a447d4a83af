"""Scores a drill against the planner's run, and finds the decisions that cost most."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.phrases import some
from backfeed.simulator.control.trainee import CLOSED_ON_FAULT, LASTING_OVERLOAD
from backfeed.simulator.record.history import frames
from backfeed.simulator.record.record import Record

POINTS = {"safety": 40, "energy": 40, "time": 10, "operations": 10}
GRAVE_POINTS, OTHER_POINTS, UNSAFE_CAP = 20, 5, 39
SLOW_CAP = 49  # for losing over twice the planner's energy
HINT_POINTS, MOST_HINT_POINTS = 2, 30
VERDICTS = ((90, "Excellent"), (75, "Good"), (60, "Fair"), (0, "Too slow"))
MOST_DECISIONS = 5


def debrief(trainee: Record, planner: Record, hints: int, rewinds: int) -> dict[str, Any]:
    own, best = _figures(trainee), _figures(planner)
    mistakes = list(_mistakes(trainee))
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
        "decisions": _costliest(trainee, planner),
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


def _mistakes(record: Record) -> Iterator[dict[str, Any]]:
    for event in record.events[record.events["event"] == "violation"].itertuples():
        yield {
            "time_min": event.time_min,
            "text": f"{event.element.capitalize()} {event.id}: {event.detail}",
            "is_grave": CLOSED_ON_FAULT in event.detail or LASTING_OVERLOAD in event.detail,
        }


def _costliest(trainee: Record, planner: Record) -> list[dict[str, Any]]:
    """Energy lost while the planner had a load supplied is put down to what cut it off, or else brought it back."""
    network, conditions = trainee.scenario.network, Conditions(trainee.scenario)
    times = sorted({0.0, *trainee.intervals["start_min"], *planner.intervals["start_min"]})
    causes, count = _causes(trainee), len(network.buses)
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
        dark = ~own.topology.served
        close_spans(was_dark & ~dark, own.time_min)
        dark_since[dark & ~was_dark], was_dark = own.time_min, dark
        demand_kw = np.maximum(conditions.demand_kva(conditions.level_at(ticks(own.time_min))).real, 0)
        needless_min = (dark & best.topology.served) * (end_min - own.time_min)
        excess_kwh += demand_kw * network.arrays.priority * needless_min / 60
        excess_min += needless_min
    close_spans(was_dark, trainee.scenario.horizon_min)
    decisions = [_decision(trainee, key, causes.get(key), loads) for key, loads in found.items()]
    decisions.sort(key=lambda decision: -decision["weighted_kwh"])
    return [decision for decision in decisions[:MOST_DECISIONS] if decision["weighted_kwh"] >= 0.5]


def _causes(record: Record) -> dict[tuple[float, str], str]:
    """By time: the trainee's own deeds that can cut load off, and those that can bring it back."""
    causes = {}
    for event in record.events.itertuples():
        what = f"{event.element} {event.id}"
        if event.event == "close" and event.detail.startswith(("restores", "forms")):
            causes[event.time_min, "back"] = f"Closing {what}"
        elif event.event == "open" and event.detail.startswith("interrupts"):
            causes[event.time_min, "cut"] = f"Opening {what}"
        elif event.event == "violation" and event.detail == CLOSED_ON_FAULT:
            causes[event.time_min, "cut"] = f"Closing {what} on to a fault"
        elif event.event == "trip" and event.detail == LASTING_OVERLOAD:
            causes[event.time_min, "cut"] = f"Leaving {what} overloaded until it tripped"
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
