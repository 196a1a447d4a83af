"""A checked scenario. Field names are the keys of the scenario file."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from backfeed.grid.clock import DAY_MIN
from backfeed.grid.elements import Battery, Generator, MobileGenerator
from backfeed.grid.loads import ColdLoad
from backfeed.grid.network import Network, spend_iterators
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.limits import REACH_FACTOR
from backfeed.grid.quantities import Count, Duration, Minutes, NonNegative, NonPositive, PerUnit, Positive
from backfeed.grid.state import Action, Operation, Switched
from backfeed.scenarios.model.crews import Crew, CrewWork, Trip
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.settings.drill import DrillSettings
from backfeed.scenarios.model.settings.invest import InvestSettings
from backfeed.scenarios.model.settings.study import StudySettings
from backfeed.scenarios.model.settings.work import Work
from backfeed.scenarios.model.storms.curves import DamageKind
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.scenarios.model.surprises import RandomSurprises, Surprise

LONGEST_TRANSFER_MIN = 2.0
DEFAULT_REPAIR_MIN = 240.0  # of a fault that is drawn
STORM_REPLAN_MIN = 30.0
RETRY_MIN = 5.0  # for a failed start of a generator that needs no start-up


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    v_min_pu: PerUnit = 0.95
    v_max_pu: PerUnit = 1.05
    max_loading_pct: Annotated[float, Ge(1), Le(1000)] = 100.0  # of lines and sources
    # Each limit gives way to the normal network's own value, plus this much.
    margin_pu: Annotated[float, Ge(0), Le(0.5)] = 0.005
    margin_pct: Annotated[float, Ge(0), Le(100)] = 2.0
    reach_factor: Annotated[float, Ge(0), Le(100)] = REACH_FACTOR  # the least fault current, over a pick-up
    # For the lines and sources that give none of their own
    emergency_pct: Annotated[float, Gt(100), Le(1000)] | None = None
    emergency_min: Minutes | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class OperateTimes:
    """Minutes for one operation."""

    remote: Minutes = 0.5
    manual: Minutes = 30.0

    @property
    def transfer_min(self) -> float:
        """Between the two operations of a transfer, when both switches have been made ready."""
        return min(self.remote, LONGEST_TRANSFER_MIN)


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    """A fault on exactly one of a line, a transformer, a bus or a source's supply."""

    line: str | None = None
    transformer: str | None = None  # a line with a tap ratio, whose own protection opens it
    bus: str | None = None
    source: str | None = None
    at_min: Minutes = 0.0
    repair_min: Duration | None = None  # counted from the fault; with crews, the work on site
    temporary: bool = False  # it goes once its supply has been cut
    max_kva: Positive | None = None  # a source is derated to this rather than lost
    clear_min: Minutes = 0.0  # of tree work, before its repair
    damage: DamageKind | None = None

    @property
    def element(self) -> Literal["line", "bus", "source"]:
        return "line" if (self.line, self.transformer) != (None, None) else "bus" if self.bus is not None else "source"

    @property
    def id(self) -> str:
        return self.transformer or getattr(self, self.element)

    @property
    def site(self) -> FaultSite:
        return FaultSite(self.element, self.id, self.transformer is not None)

    @property
    def repaired_at_min(self) -> float | None:
        return None if self.repair_min is None else self.at_min + self.clear_min + self.repair_min


@dataclass(frozen=True, slots=True, kw_only=True)
class Compensator:
    """A static var compensator. Once read, it is a generator with no active power."""

    name: str
    bus: str
    q_min_kvar: NonPositive
    q_max_kvar: NonNegative

    def as_generator(self) -> Generator:
        return Generator(**asdict(self), p_max_kw=0.0, s_max_kva=max(-self.q_min_kvar, self.q_max_kvar))


@dataclass(frozen=True, slots=True, kw_only=True)
class PlannerSettings:
    model: Literal["milp", "misocp", "piecewise", "lcf", "modified", "knapsack"] = "milp"
    method: Literal["auto", "search", "whole"] = "auto"
    max_steps: Annotated[int, Ge(1), Le(100_000)] | None = None  # None: as many as are usually worth it
    time_limit_s: Annotated[float, Gt(0), Le(1e6)] = 15.0
    transfer: Literal["closed", "open"] = "closed"
    make_room: bool = True
    seed: Count = 0
    kwh_per_operation: NonNegative = 0.0  # an operation is added only if it saves this much weighted energy
    replan_min: Minutes | None = None  # for how long news that upsets no job may wait; None: see `Scenario.replan_min`


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A network, what befalls it and the rules for restoring it. Get one from `load_scenario`."""

    name: str = field(default="scenario", compare=False)
    network: Network
    horizon_min: float  # infinite in a study that follows each fault until all is back
    start_min: float = 0.0  # clock time of minute 0
    start_day: int = 0  # with profiles by date: the days since their first
    interval_min: float = 15.0
    limits: Limits = Limits()
    operate_min: OperateTimes = OperateTimes()
    locate_min: float = 0.0
    reclose_s: float = 10.0
    operators: int = 1  # how many remote operations may be under way at once
    profiles: Profiles = field(default=Profiles(), repr=False)
    generators: tuple[Generator, ...] = ()
    standby_sets: tuple[Generator, ...] = ()
    mobile_generators: tuple[MobileGenerator, ...] = ()
    faults: tuple[Fault, ...] = ()
    work: tuple[Work, ...] = ()
    weather: Weather | None = None
    cold_load: ColdLoad | None = None
    crews: tuple[Crew, ...] = ()
    crew_work: CrewWork = field(default_factory=CrewWork)
    trips: tuple[Trip, ...] = field(default=(), repr=False)
    surprises: tuple[Surprise, ...] = ()
    planner: PlannerSettings = PlannerSettings()
    drill: DrillSettings | None = None
    study: StudySettings | None = None
    invest: InvestSettings | None = None
    random_surprises: RandomSurprises | None = None  # where the faults have yet to be drawn
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        """It has all its network's generators, though it may describe them otherwise. Standby sets are kept apart."""
        spend_iterators(self)
        of_network = getattr(self.network, "generators", ())
        names = {generator.name for generator in (*self.generators, *self.standby_sets)} if of_network else set()
        if more := [generator for generator in of_network if generator.name not in names]:
            batteries_last = sorted((*self.generators, *more), key=lambda own: isinstance(own, Battery))
            object.__setattr__(self, "generators", tuple(batteries_last))
        if isinstance(self.generators, tuple | list) and any(getattr(own, "standby", 0) for own in self.generators):
            standby = {own.name: own for own in (*self.standby_sets, *self.generators)}
            object.__setattr__(self, "standby_sets", tuple(own for own in standby.values() if own.standby))
            object.__setattr__(self, "generators", tuple(own for own in self.generators if not own.standby))

    @cached_property
    def teams(self) -> tuple[Crew, ...]:
        """Each crew by itself."""
        return tuple(team for crew in self.crews for team in crew.each())

    @property
    def all_units(self) -> tuple[Generator, ...]:
        """A mobile one that has been sent to a bus is among the generators too, and comes first as that."""
        return *self.generators, *self.standby_sets, *self.mobile_generators

    @property
    def has_storm_damage(self) -> bool:
        return bool(self.weather and self.weather.fragility)

    @property
    def draws_damage(self) -> bool:
        return bool(self.weather and self.weather.fragility and self.weather.draws_faults)

    @property
    def assesses_damage(self) -> bool:
        """A patrol covers all that is dark behind a trip, and does not stop at the fault."""
        work = self.crew_work
        return bool(work.patrol_kmh) and (work.patrols == "whole_area" if work.patrols else self.has_storm_damage)

    @property
    def replan_min(self) -> float:
        return STORM_REPLAN_MIN * self.has_storm_damage if self.planner.replan_min is None else self.planner.replan_min

    def with_unit(self, unit: Generator) -> Scenario:
        """In place of the generator of that name, or beside the others."""
        return replace(
            self, generators=tuple(({own.name: own for own in self.generators} | {unit.name: unit}).values())
        )

    @property
    def used_profiles(self) -> set[str]:
        of_buses = (name for bus in self.network.buses for name in (bus.profile, bus.profile_q))
        return {name for name in (*of_buses, *(generator.profile for generator in self.generators)) if name}

    @property
    def former_buses(self) -> list[str]:
        return [generator.bus for generator in self.generators if generator.grid_forming]

    def day_and_time(self, time_min: float) -> tuple[int, float]:
        """At a minute of the run: the day among the profiles, and the time of day."""
        days, clock_min = divmod(self.start_min + time_min, DAY_MIN)
        return (self.start_day + int(days)) % self.profiles.day_count, clock_min

    def generator(self, name: str) -> Generator:
        return next(generator for generator in self.all_units if generator.name == name)

    def operation(self, action: Action, element: Switched, element_id: str) -> Operation:
        if element == "regulator":  # a bank goes by its first unit
            element_id = self.network.banks[element_id][0]
        return Operation(action, element, element_id, self.generator(element_id).bus if element == "generator" else "")

    def operation_min(self, element: str, element_id: str) -> float | None:
        """How long a line's switch, a load's breaker or a source's incomer takes. None if there is none."""
        if element == "generator":
            return self.operate_min.remote if self.generator(element_id).grid_forming else None
        if element == "regulator":
            return self.operate_min.remote if element_id in self.network.banks else None
        if element == "source":
            return self.operate_min.remote if self.network.bus(element_id).source else None
        if element == "load":
            kind, own_min = self.network.bus(element_id).load_breaker, None
        else:
            line = self.network.line(element_id)
            kind, own_min = "none" if line.locked_out else line.switch, line.operate_min
        if kind == "none":
            return None
        return getattr(self.operate_min, kind) if own_min is None else own_min

    def needs_crew(self, element: str, element_id: str) -> bool:
        """Where there are crews, it is they who work the manual switches."""
        if not self.crews or element in ("source", "generator", "regulator"):
            return False
        kind = self.network.line(element_id).switch if element == "line" else self.network.bus(element_id).load_breaker
        return kind == "manual"

    def site_of(self, element: str, element_id: str) -> str:
        """The bus to which a crew goes for a switch or a fault."""
        if element != "line":
            return element_id
        line = self.network.line(element_id)
        return line.to_bus if line.switch_at == "to" else line.from_bus

    def switch_surprise(self, line_id: str, time_min: float = math.inf) -> Surprise | None:
        begun = (surprise for surprise in self.surprises if (surprise.at_min or 0) <= time_min)
        return next((surprise for surprise in begun if line_id in (surprise.stuck, surprise.remote_lost)), None)

    def start_failures(self, generator: Generator) -> list[tuple[float, float]]:
        """For each, the minute from which it can happen, and the delay."""
        failures = (surprise for surprise in self.surprises if surprise.failed_start == generator.name)
        return [(own.at_min or 0, own.delay_min or generator.start_up_min or RETRY_MIN) for own in failures]

    def repair_delay_min(self, fault: Fault) -> float:
        late = (own for own in self.surprises if own.late_repair == fault.id)
        return sum(own.delay_min or 0 for own in late if self._first_repair(fault.id, own.at_min or 0) == fault)

    def _first_repair(self, element_id: str, from_min: float) -> Fault | None:
        """A late repair belongs to one fault, though the same element may fail again."""
        own = (
            fault for fault in self.faults if fault.id == element_id and fault.repair_min and fault.at_min >= from_min
        )
        return min(own, key=lambda fault: fault.at_min, default=None)
