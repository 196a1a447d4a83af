"""The settings of a study. Field names are the keys of a scenario's `study` block."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le

from backfeed.grid.quantities import Count, Duration, Minutes, NonNegative

NO_CURVE = "none"
Spread = Annotated[float, Ge(0), Le(3)]  # the standard deviation of a logarithm
Speed = Annotated[float, Ge(0), Le(200)]
Samples = Annotated[int, Ge(2), Le(10**9)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Variant:
    """Changes to the scenario, kept as they were typed. `variants.varied` checks and applies them."""

    name: str
    buses: dict[str, dict[str, Any]] = field(default_factory=dict)
    lines: dict[str, dict[str, Any]] = field(default_factory=dict)
    areas: dict[str, dict[str, Any]] = field(default_factory=dict)  # for the overhead lines of each
    new_ties: list[dict[str, Any]] = field(default_factory=list)
    generators: list[dict[str, Any]] = field(default_factory=list)
    batteries: list[dict[str, Any]] = field(default_factory=list)
    mobile_generators: list[dict[str, Any]] = field(default_factory=list)
    crews: list[dict[str, Any]] = field(default_factory=list)
    crew_work: dict[str, Any] = field(default_factory=dict)
    operate_min: dict[str, Any] = field(default_factory=dict)
    planner: dict[str, Any] = field(default_factory=dict)
    locate_min: Minutes | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Damage:
    """What one interruption costs a class of customers, for each kW of nominal load, by how long it lasts."""

    name: str
    minutes: tuple[Duration, ...]
    cost_per_kw: tuple[NonNegative, ...]


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    kind: Literal["contingency", "reliability", "storm"]
    seed: Count = 0
    plan_work_s: Annotated[float, Ge(0.001), Le(3600)] = 1.0  # the work of a plan with this time limit, but no clock
    repair_min: Duration | None = None  # for an element that has none of its own
    cost_per_kwh: NonNegative = 10.0  # likewise
    damage: tuple[Damage, ...] = ()
    variants: tuple[Variant, ...] = field(default=(), hash=False)

    @property
    def is_sampled(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class Contingency(StudySettings):
    pairs: bool = False
    elements: tuple[str, ...] = ()  # of the lines and sources; none means all


@dataclass(frozen=True, kw_only=True)
class Reliability(StudySettings):
    method: Literal["enumerate", "monte-carlo"] = "enumerate"
    years: Samples = 1000
    times_of_day: Annotated[int, Ge(1), Le(1440)] = 4  # at which a fault can begin, where profiles make that matter
    repair_spread: Spread = 0.0
    storms_per_year: Annotated[float, Ge(0), Le(100)] = 0.0  # each is the scenario's weather
    storms: Samples = 20  # that stand for them in an enumeration
    wind_spread: Spread = 0.0

    @property
    def is_sampled(self) -> bool:
        return self.method == "monte-carlo"


@dataclass(frozen=True, slots=True, kw_only=True)
class Gust:
    at_min: Minutes
    speed_m_s: Speed


@dataclass(frozen=True, slots=True, kw_only=True)
class Fragility:
    """A lognormal curve: the chance that a bus, or a kilometre of line, has failed once the wind reaches a speed."""

    name: str
    median_m_s: Annotated[float, Gt(0), Le(1000)]
    spread: Annotated[float, Ge(0.001), Le(3)] = 0.2


@dataclass(frozen=True, kw_only=True)
class Storm(StudySettings):
    storms: Samples = 100
    wind: tuple[Gust, ...] = ()
    wind_spread: Spread = 0.0  # from one storm to the next
    fragility: tuple[Fragility, ...] = ()
    repair_spread: Spread = 0.0
    tail: Annotated[float, Ge(0.0001), Le(0.5)] = 0.05  # the share of storms whose mean is the CVaR

    @property
    def is_sampled(self) -> bool:
        return True
