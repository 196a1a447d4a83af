"""What may be built, and for how much. Field names are the keys of a scenario's `invest` block."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le

from backfeed.grid.quantities import Positive
from backfeed.scenarios.model.settings.study import Reliability, Storm, StudySettings, Variant

Money = Annotated[float, Ge(0), Le(1e15)]
Years = Annotated[float, Gt(0), Le(1000)]
TOTAL_COST = "total_cost"  # a year's outages and works together


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate(Variant):
    """A variant with a price or, with `each_line`, one for each line that `where` picks."""

    cost: Money | None = None
    cost_per_km: Money | None = None  # of the lines that it changes or adds, on top of that
    life_years: Years | None = None
    each_line: dict[str, Any] = field(default_factory=dict)
    where: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitCosts:
    """Each that is given has candidates of its kind suggested."""

    automate: Money | None = None
    uprate_per_km: Money | None = None
    tie_per_km: Money | None = None
    tie: Money = 0.0  # for its switch, on top of its length


@dataclass(frozen=True, slots=True, kw_only=True)
class InvestSettings:
    budget: Money | None = None
    minimise: str | None = None  # None: the cost of outages
    time_limit_s: Annotated[float, Gt(0), Le(1e7)] = 300.0
    life_years: Years | None = None
    discount_pct: Annotated[float, Ge(0), Le(100)] = 0.0
    events_per_year: Positive | None = None  # storms or contingencies
    unit_costs: UnitCosts = UnitCosts()
    candidates: tuple[Candidate, ...] = field(default=(), hash=False)

    def yearly(self, cost: float, life_years: float | None) -> float | None:
        """The annuity that pays it off. None if no life is given."""
        years, rate = life_years or self.life_years, self.discount_pct / 100
        return None if years is None else cost * (rate / (1 - (1 + rate) ** -years) if rate else 1 / years)

    def times_a_year(self, study: StudySettings) -> float | None:
        """What turns the study's cost into a year's."""
        return 1.0 if isinstance(study, Reliability) else self.events_per_year


def cost_figure(study: StudySettings) -> str:
    return "cost" if isinstance(study, Reliability) else "mean_cost"


def figure_names(study: StudySettings) -> list[str]:
    if isinstance(study, Reliability):
        return ["saifi", "saidi_h", "caidi_h", "maifi", "asai", "eens_kwh", "weighted_eens_kwh", "cost"]
    names = ["mean_ens_kwh", "mean_weighted_ens_kwh", "mean_cost", "mean_customer_hours"]
    of_storms = ["mean_faults", "mean_back_50_min", "mean_back_90_min", "mean_back_100_min"]
    return [*names, *of_storms, "cvar_ens_kwh", "cvar_weighted_ens_kwh"] if isinstance(study, Storm) else names
