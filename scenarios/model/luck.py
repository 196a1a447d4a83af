"""Draws a scenario's surprises from a seed, and spreads its repair times."""

from __future__ import annotations

import math
import random
from functools import cache
from statistics import NormalDist

import numpy as np

from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.surprises import RandomSurprises, Surprise

FORECAST_STEP_MIN, FORECAST_MEMORY, MOST_FORECAST_STEPS = 60, 0.8, 500
REPAIR_CLASSES = 12


def draw_surprises(chances: RandomSurprises, scenario: Scenario) -> list[Surprise]:
    """Each element has a stream of its own, so that a change to one leaves the others' luck as it was."""

    def luck(kind: str, name: str) -> random.Random:
        return random.Random(f"{chances.seed} {kind} {name}")

    drawn = []
    for line in scenario.network.lines:
        if chances.stuck and line.is_switchable and luck("stuck", line.id).random() < chances.stuck:
            drawn.append(Surprise(stuck=line.id))
        elif chances.remote_lost and line.switch == "remote" and luck("remote", line.id).random() < chances.remote_lost:
            drawn.append(Surprise(remote_lost=line.id))
    for generator in scenario.generators:
        if generator.is_dispatchable and luck("start", generator.name).random() < chances.failed_start:
            drawn.append(Surprise(failed_start=generator.name))
    seen: set[str] = set()
    for fault in sorted((fault for fault in scenario.faults if fault.repair_min), key=lambda fault: fault.at_min):
        at_min = fault.at_min if fault.id in seen else None  # which tells a second fault from the first
        seen.add(fault.id)
        if (chance := luck("repair", f"{fault.id}@{at_min}" if at_min else fault.id)).random() < chances.late_repair:
            delay_min = round((fault.repair_min or 0) * chance.uniform(0.25, 1), 3) or 0.001
            drawn.append(Surprise(late_repair=fault.id, delay_min=delay_min, at_min=at_min))
    step_min = max(FORECAST_STEP_MIN, math.ceil(scenario.horizon_min / MOST_FORECAST_STEPS))
    for name in scenario.profiles.names if chances.forecast_error else ():
        chance = luck("forecast", name)
        error = chance.gauss(0, chances.forecast_error)
        for at_min in range(0, math.ceil(scenario.horizon_min), step_min):
            drawn.append(Surprise(forecast=name, factor=round(max(1 + error, 0), 4), at_min=at_min))
            error = FORECAST_MEMORY * error + chance.gauss(
                0, chances.forecast_error * math.sqrt(1 - FORECAST_MEMORY**2)
            )
    return drawn


@cache
def repair_shares(spread: float) -> list[float]:
    """The means of equally likely classes of a lognormal whose mean is 1. Few values let outages recur."""
    if not spread:
        return [1.0]
    inner = (NormalDist().cdf(NormalDist().inv_cdf(k / REPAIR_CLASSES) - spread) for k in range(1, REPAIR_CLASSES))
    return (np.diff([0, *inner, 1]) * REPAIR_CLASSES).tolist()
