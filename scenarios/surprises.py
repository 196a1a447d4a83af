"""Ways in which the day departs from what the control room expects: scripted, or drawn from a seed."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from annotated_types import Ge, Le

from backfeed.grid.quantities import LONGEST_MIN, Count, Minutes

if TYPE_CHECKING:
    from backfeed.scenarios.scenario import Scenario

KINDS = ("stuck", "remote_lost", "failed_start", "late_repair", "forecast")
FORECAST_STEP_MIN, FORECAST_MEMORY, MOST_FORECAST_STEPS = 60, 0.8, 500
Chance = Annotated[float, Ge(0), Le(1)]
Delay = Annotated[float, Ge(0.001), Le(LONGEST_MIN)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Surprise:
    """Exactly one of the first five keys names what it befalls."""

    stuck: str | None = None  # a line's switch
    remote_lost: str | None = None  # likewise
    failed_start: str | None = None  # a generator
    late_repair: str | None = None  # whatever is faulted
    forecast: str | None = None  # a profile
    delay_min: Delay | None = None  # until the switch is freed, the start is over or the repair is done
    factor: Annotated[float, Ge(0), Le(100)] | None = None  # the truth over the forecast
    at_min: Minutes | None = None  # from when that factor, or a switch's trouble, holds

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if getattr(self, kind) is not None]


@dataclass(frozen=True, slots=True, kw_only=True)
class RandomSurprises:
    """Chances, for each switch, generator and fault."""

    seed: Count = 0
    stuck: Chance = 0.0
    remote_lost: Chance = 0.0
    failed_start: Chance = 0.0
    late_repair: Chance = 0.0
    forecast_error: Chance = 0.0  # the standard deviation of a profile's factor

    def draw(self, scenario: Scenario) -> list[Surprise]:
        """Each element has a stream of its own, so that a change to one leaves the others' luck as it was."""

        def luck(kind: str, name: str) -> random.Random:
            return random.Random(f"{self.seed} {kind} {name}")

        drawn = []
        for line in scenario.network.lines:
            if self.stuck and line.is_switchable and luck("stuck", line.id).random() < self.stuck:
                drawn.append(Surprise(stuck=line.id))
            elif self.remote_lost and line.switch == "remote" and luck("remote", line.id).random() < self.remote_lost:
                drawn.append(Surprise(remote_lost=line.id))
        for generator in scenario.generators:
            if generator.is_dispatchable and luck("start", generator.name).random() < self.failed_start:
                drawn.append(Surprise(failed_start=generator.name))
        for name, repair_min in {f.id: f.repair_min for f in scenario.faults if f.repair_min}.items():
            if (chance := luck("repair", name)).random() < self.late_repair:
                drawn.append(
                    Surprise(late_repair=name, delay_min=round(repair_min * chance.uniform(0.25, 1), 3) or 0.001)
                )
        step_min = max(FORECAST_STEP_MIN, math.ceil(scenario.horizon_min / MOST_FORECAST_STEPS))
        for name in scenario.profiles.names if self.forecast_error else ():
            chance = luck("forecast", name)
            error = chance.gauss(0, self.forecast_error)
            for at_min in range(0, math.ceil(scenario.horizon_min), step_min):
                drawn.append(Surprise(forecast=name, factor=round(max(1 + error, 0), 4), at_min=at_min))
                error = FORECAST_MEMORY * error + chance.gauss(
                    0, self.forecast_error * math.sqrt(1 - FORECAST_MEMORY**2)
                )
        return drawn
