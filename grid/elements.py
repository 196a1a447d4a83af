"""Buses, lines and generators. Field names are the column names of a network folder."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Ge, Le

from backfeed.grid.quantities import (
    LARGEST,
    Count,
    Fraction,
    Minutes,
    NonNegative,
    NonPositive,
    Number,
    Positive,
    Rate,
    Share,
)

SwitchKind = Literal["remote", "manual", "none"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    """A bus with its load, as balanced three-phase totals."""

    id: str
    base_kv: Annotated[float, Ge(0.001), Le(2000)]
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    source: bool = False
    source_v_pu: Annotated[float, Ge(0.5), Le(1.5)] = 1.0
    source_max_kva: Positive | None = None
    priority: NonNegative = 1.0
    customers: Count | None = None
    profile: str | None = None
    load_breaker: SwitchKind = "none"
    x: Number | None = None
    y: Number | None = None
    z_share: Share = 0.0  # of the load, that is a constant impedance
    i_share: Share = 0.0  # that is a constant current
    z_share_q: Share | None = None  # None: as for active power
    i_share_q: Share | None = None
    gen_kw: Number = 0.0  # fixed generation, there whenever the bus is live
    gen_kvar: Number = 0.0
    shunt_kw: Number = 0.0  # drawn at 1 pu; a capacitor's kvar are negative
    shunt_kvar: Number = 0.0
    # For studies
    failures_per_year: Rate = 0.0
    temporary_per_year: Rate = 0.0
    repair_min: Minutes | None = None  # 0 counts as not given
    fragility: str | None = None  # the name of a storm's curve
    cost_per_kwh: NonNegative | None = None

    @property
    def failure_rate(self) -> float:
        return self.failures_per_year

    @property
    def has_load(self) -> bool:
        return self.p_kw != 0 or self.q_kvar != 0

    @property
    def customer_count(self) -> int:
        return int(self.p_kw > 0) if self.customers is None else self.customers


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """A line with its switch and its protective device, if it has them."""

    id: str
    from_bus: str
    to_bus: str
    r_ohm: NonNegative
    x_ohm: Number
    normally_open: bool = False
    max_a: Positive | None = None
    switch: SwitchKind = "remote"
    switch_at: Literal["both", "from", "to"] = "both"
    protection: Literal["none", "breaker", "fuse", "recloser"] | None = None  # None: a breaker if it leaves a source
    locked_out: bool = False  # its switch may not be operated
    operate_min: Minutes | None = None
    length_km: NonNegative | None = None
    # A transformer is a line between two base voltages. Its ohms, siemens and amperes are those of the to side.
    tap_ratio: Annotated[float, Ge(0.5), Le(2)] | None = (
        None  # per-unit voltage at the from side over that at the to side
    )
    b_us: Number = 0.0  # shunt admittance, half at each end
    g_us: NonNegative = 0.0
    # For studies
    failures_per_year: Rate = 0.0
    temporary_per_year: Rate = 0.0
    repair_min: Minutes | None = None  # 0 counts as not given
    fragility: str | None = None  # the name of a storm's curve
    failures_per_km_year: Rate = 0.0  # on top of failures_per_year

    @property
    def failure_rate(self) -> float:
        return self.failures_per_year + self.failures_per_km_year * (self.length_km or 0)

    @property
    def is_switchable(self) -> bool:
        return self.switch != "none" and not self.locked_out

    def attached_buses(self, is_open: bool) -> tuple[str, ...]:
        """The buses that the conductor touches."""
        if not is_open:
            return self.from_bus, self.to_bus
        return {"both": (), "from": (self.to_bus,), "to": (self.from_bus,)}[self.switch_at]


@dataclass(frozen=True, slots=True, kw_only=True)
class Generator:
    """Unless it is grid-forming, it produces only on a bus that something else keeps live."""

    name: str
    bus: str
    p_max_kw: NonNegative
    s_max_kva: NonNegative | None = None
    q_min_kvar: NonPositive | None = None
    q_max_kvar: NonNegative | None = None
    start_up_min: Minutes = 0.0
    energy_kwh: NonNegative | None = None
    profile: str | None = None
    grid_forming: bool = False  # it starts in the dark, and can carry an island
    step_load_kw: Positive | None = None  # the most that its island may pick up at once
    ramp_kw_per_min: Annotated[float, Ge(0.01), Le(LARGEST)] | None = None
    p_min_kw: NonNegative = 0.0  # while it runs at all

    @property
    def usable_kwh(self) -> float:
        """What it can deliver at the start of a run."""
        return math.inf if self.energy_kwh is None else self.energy_kwh

    @property
    def rating_kva(self) -> float:
        return self.p_max_kw if self.s_max_kva is None else self.s_max_kva

    def drain_kw(self, p_kw: float) -> float:
        return p_kw

    @property
    def is_dispatchable(self) -> bool:
        return self.p_max_kw > 0 and not self.profile

    @property
    def q_range_kvar(self) -> tuple[float, float]:
        reach_kvar = 0.0 if self.profile else self.rating_kva
        low = -reach_kvar if self.q_min_kvar is None else self.q_min_kvar
        high = reach_kvar if self.q_max_kvar is None else self.q_max_kvar
        return max(low, -self.rating_kva), min(high, self.rating_kva)


@dataclass(frozen=True, slots=True, kw_only=True)
class Battery(Generator):
    """A generator whose tank can be filled again. `energy_kwh` is its capacity."""

    energy_kwh: Positive = field()  # a bare annotation would inherit the default
    soc: Fraction = 1.0  # state of charge at the start
    soc_min: Fraction = 0.0
    efficiency: Annotated[float, Ge(0.01), Le(1)] = 0.95  # each way

    @property
    def usable_kwh(self) -> float:
        return self.deliverable_kwh(self.soc)

    def deliverable_kwh(self, soc: float) -> float:
        return self.energy_kwh * max(soc - self.soc_min, 0.0) * self.efficiency

    def soc_at(self, deliverable_kwh: float) -> float:
        return self.soc_min + deliverable_kwh / self.efficiency / self.energy_kwh

    def drain_kw(self, p_kw: float) -> float:
        """How fast an output uses up what it can deliver. What is charged pays for both ways."""
        return p_kw if p_kw > 0 else p_kw * self.efficiency**2
