"""The settings of a drill. Field names are the keys of a scenario's `drill` block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Gt, Le

from backfeed.grid.quantities import Duration, Minutes

GOALS = ("back_within_min", "end_normal", "longest_parallel_min")


@dataclass(frozen=True, slots=True, kw_only=True)
class Objective:
    """Exactly one of the first three keys says what it asks for."""

    back_within_min: Duration | None = None  # the time without supply, all told
    end_normal: bool = False
    longest_parallel_min: Minutes | None = None
    load: str | None = None  # the bus that is to be back
    customers_pct: Annotated[float, Gt(0), Le(100)] | None = None  # or this share of those that the faults cut off

    @property
    def goals(self) -> list[str]:
        return [goal for goal in GOALS if getattr(self, goal) is not None and getattr(self, goal) is not False]

    @property
    def text(self) -> str:
        if self.end_normal:
            return "End with every switch in its normal position"
        if self.back_within_min is None:
            return f"Keep no parallel for over {self.longest_parallel_min:g} min"
        who = self.load or f"{self.customers_pct or 100:g}% of the customers who lose supply"
        return f"Have {who} back within {self.back_within_min:g} min"


@dataclass(frozen=True, slots=True, kw_only=True)
class DrillSettings:
    briefing: str = ""
    beginner: bool = True  # the console starts in the mode that warns first
    overload_trip_min: Duration = 5.0  # at 150% or, on a definite curve, at any overload
    overload_curve: Literal["inverse", "definite"] = "inverse"
    objectives: tuple[Objective, ...] = ()
