"""Ways in which the day departs from what the control room expects: scripted, or drawn from a seed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Le

from backfeed.grid.quantities import LONGEST_MIN, Count, Minutes

KINDS = ("stuck", "remote_lost", "failed_start", "late_repair", "forecast")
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
    at_min: Minutes | None = None  # from when it holds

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
