"""Buses, lines and generators. Field names are the column names of a network folder."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Ge, Le

from backfeed.grid.quantities import (
    BASE_KVA,
    LARGEST,
    LONGEST_MIN,
    UNEARTHED_PU,
    Angle,
    Count,
    Fraction,
    Minutes,
    NonNegative,
    NonPositive,
    Number,
    PerUnit,
    Position,
    Positive,
    Rate,
    ReactiveShare,
    ROverX,
    Share,
)

SwitchKind = Literal["remote", "manual", "none"]
Earthing = Literal["from", "to", "both", "none"]

VECTOR_GROUP = re.compile(r"(YN|ZN|[YZD])(YN|ZN|[YZD])\d*")  # in capitals
GROUP_OF_EARTHING = {"from": ("YN", "D"), "to": ("D", "YN"), "both": ("YN", "YN"), "none": ("D", "D")}
INVERTER_FAULT_PU, MACHINE_FAULT_PU = 1.2, 5.0  # usual fault currents, over the rated one


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    """A bus with its load, as balanced three-phase totals."""

    id: str
    name: str | None = None  # what people call it
    base_kv: Annotated[float, Ge(0.001), Le(2000)]
    phases: str | None = None  # such as ac; None: all three
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    source: bool = False
    source_v_pu: Annotated[float, Ge(0.5), Le(1.5)] = 1.0
    source_profile: str | None = None  # it multiplies that, by its value at the start of a run
    source_max_kva: Positive | None = None
    source_emergency_kva: Positive | None = None
    emergency_min: Minutes | None = None  # for how long in any 24 hours it may give that
    source_angle_deg: Angle = 0.0
    source_r_ohm: NonNegative = 0.0  # its voltage stands behind this impedance
    source_x_ohm: NonNegative = 0.0
    source_r0_ohm: NonNegative | None = None  # in the zero sequence; None: the same or, if balanced, not known
    source_x0_ohm: NonNegative | None = None
    source_sc_mva: Positive | None = None  # for fault currents alone, in place of its impedance
    source_sc_min_mva: Positive | None = None  # at its weakest
    source_r_over_x: ROverX = 0.1
    source_min_r_over_x: ROverX | None = None  # at its weakest, like the next two
    source_min_r0_ohm: NonNegative | None = None
    source_min_x0_ohm: NonNegative | None = None
    earthing_r0_ohm: NonNegative = 0.0  # an earthing transformer, with three times its resistor
    earthing_x0_ohm: NonNegative = 0.0
    motor_fault_kva: NonNegative = 0.0  # what its motors feed into a fault
    motor_r_over_x: ROverX = 0.1
    fault_doubt: str | None = None  # why its fault currents cannot be trusted
    priority: NonNegative = 1.0
    customers: Count | None = None
    profile: str | None = None
    profile_q: str | None = None  # None: as for active power
    load_breaker: SwitchKind = "none"
    x: Number | None = None
    y: Number | None = None
    z_share: Share = 0.0  # of the load, that is a constant impedance
    i_share: Share = 0.0  # that is a constant current
    z_share_q: ReactiveShare | None = None  # None: as for active power
    i_share_q: ReactiveShare | None = None
    gen_kw: Number = 0.0  # fixed generation, there whenever the bus is live
    gen_kvar: Number = 0.0
    gen_fault_kva: NonNegative | None = None  # what that feeds into a fault; None: as an inverter of its size
    shunt_kw: Number = 0.0  # drawn at 1 pu; a capacitor's kvar are negative
    shunt_kvar: Number = 0.0
    # A switched capacitor, on top of the shunt
    cap_step_kvar: Number | None = None  # what one step gives at 1 pu; a reactor's are negative
    cap_steps: Annotated[int, Ge(1), Le(1000)] = 1
    cap_position: Annotated[int, Ge(0), Le(1000)] = 0  # the steps that are in
    control_low_pu: PerUnit | None = None  # the band in which it keeps this bus
    control_high_pu: PerUnit | None = None
    part_of: str | None = None  # the line of which it is an inner point
    feeder: str | None = None  # its name
    area: str | None = None  # for which estimates are given; None: its feeder
    # For studies
    failures_per_year: Rate = 0.0
    temporary_per_year: Rate = 0.0
    repair_min: Minutes | None = None  # 0 counts as not given
    fragility: str | None = None  # the names of a storm's curves
    cost_per_kwh: NonNegative | None = None
    customer_class: str | None = None  # the name of a damage function

    @property
    def failure_rate(self) -> float:
        return self.failures_per_year

    @property
    def has_load(self) -> bool:
        return self.p_kw != 0 or self.q_kvar != 0

    @property
    def has_strength(self) -> bool:
        """As a source, it has data from which fault currents follow."""
        return bool(self.source_sc_mva or self.source_r_ohm or self.source_x_ohm)

    @property
    def source_z0_ohm(self) -> complex | None:
        if self.source_r0_ohm is None and self.source_x0_ohm is None:
            return None
        return complex(
            self.source_r_ohm if self.source_r0_ohm is None else self.source_r0_ohm,
            self.source_x_ohm if self.source_x0_ohm is None else self.source_x0_ohm,
        )

    @property
    def earthing_ohm(self) -> complex:
        return complex(self.earthing_r0_ohm, self.earthing_x0_ohm)

    @property
    def has_earth(self) -> bool:
        """It has an earthing transformer, or a source that is not known to be unearthed."""
        z0_pu = abs(self.source_z0_ohm or 0) * BASE_KVA / 1000 / self.base_kv**2
        return bool(self.earthing_ohm) or (self.source and z0_pu < UNEARTHED_PU)

    @property
    def infeed_kva(self) -> float:
        return INVERTER_FAULT_PU * max(self.gen_kw, 0) if self.gen_fault_kva is None else self.gen_fault_kva

    @property
    def customer_count(self) -> int:
        return int(self.p_kw > 0) if self.customers is None else self.customers


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """A line with its switch and its protective device, if it has them."""

    id: str
    name: str | None = None
    from_bus: str
    to_bus: str
    phases: str | None = None  # at its from end; None: those that both ends have
    r_ohm: Number  # negative only in a transformer, as one leg of three may be
    x_ohm: Number
    r0_ohm: Number | None = None  # in the zero sequence
    x0_ohm: Number | None = None
    b0_us: NonNegative = 0.0
    end_temp_c: Annotated[float, Ge(-50), Le(1000)] | None = None  # of its conductors at the end of a fault
    normally_open: bool = False
    max_a: Positive | None = None
    emergency_a: Positive | None = None
    emergency_min: Minutes | None = None  # for how long in any 24 hours it may carry that
    switch: SwitchKind = "remote"
    switch_at: Literal["both", "from", "to"] = "both"
    from_switch: str | None = None  # the name of the switch at that end
    to_switch: str | None = None
    protection: Literal["none", "breaker", "fuse", "recloser"] | None = None  # None: see `Network.protection_of`
    # Its device's settings. Their amperes are those of the from side if its switch is there, and else of the to side.
    pickup_a: Positive | None = None  # with `protection: none` it is still checked, and the next device above trips
    earth_pickup_a: Positive | None = None
    time_multiplier: Annotated[float, Ge(0.01), Le(100)] = 1.0
    shots: Annotated[int, Ge(1), Le(10)] = 2  # a recloser's trips, until it locks out
    fast_shots: Annotated[int, Ge(0), Le(10)] = 1  # those of them that are ahead of a fuse
    reclose_s: str | None = None  # its dead times, such as 0.5 2 2; None: the scenario's
    break_ka: Positive | None = None
    load_break: bool = True  # or else its switch is a disconnector
    locked_out: bool = False  # its switch may not be operated
    operate_min: Minutes | None = None
    length_km: NonNegative | None = None
    # A transformer is a line between two base voltages. Its ohms, siemens and amperes are those of the to side.
    tap_ratio: Annotated[float, Ge(0.5), Le(2)] | None = (
        None  # per-unit voltage at the from side over that at the to side
    )
    b_us: Number = 0.0  # shunt admittance, half at each end
    g_us: NonNegative = 0.0
    shift_deg: Angle = 0.0  # by which the to side lags at no load
    earthing: Earthing | None = None  # the sides whose star points are earthed; None: by its shift
    vector_group: str | None = None  # such as Dyn, from side first, in place of that
    neutral_r_ohm: NonNegative = 0.0  # from the first earthed star point to earth, in ohms of its own side
    neutral_x_ohm: NonNegative = 0.0
    core_r0_ohm: NonNegative = 0.0  # magnetising, in the zero sequence; 0: it draws nothing
    core_x0_ohm: NonNegative = 0.0
    z0_from_share: Fraction | None = None  # of r0_ohm and x0_ohm; None: shared by the earthed sides
    rated_kva: Positive | None = None  # its nameplate, for IEC 60909; None: by its ratings
    rated_from_kv: Positive | None = None
    rated_to_kv: Positive | None = None
    max_from_a: Positive | None = None  # the from side's own rating; None: the same kVA as the to side
    # A tap changer that acts. The ratio and the impedance above are those at `tap_position`; 0 is neutral.
    tap_step_pct: Annotated[float, Ge(-20), Le(20)] | None = None  # of the turns of its winding
    tap_side: Literal["from", "to"] = "from"
    tap_min: Position = -16
    tap_max: Position = 16
    tap_position: Position = 0
    control_side: Literal["from", "to"] = "to"
    control_bus: str | None = None  # on that side, watched in place of its own end
    control_low_pu: PerUnit | None = None  # the band in which it keeps that side
    control_high_pu: PerUnit | None = None
    part_of: str | None = None  # the line with which it fails, as its end switch or its further winding
    # For studies
    failures_per_year: Rate = 0.0
    temporary_per_year: Rate = 0.0
    repair_min: Minutes | None = None  # 0 counts as not given
    fragility: str | None = None  # the names of a storm's curves
    failures_per_km_year: Rate = 0.0  # on top of failures_per_year
    construction: Literal["overhead", "cable"] | None = None
    trees: Fraction = 1.0  # the share of it on which trees could fall

    @property
    def failure_rate(self) -> float:
        return self.failures_per_year + self.failures_per_km_year * (self.length_km or 0)

    @property
    def is_switchable(self) -> bool:
        return self.switch != "none" and not self.locked_out

    @property
    def windings(self) -> tuple[str, ...]:
        """A shift by an odd multiple of 30 degrees tells of a delta winding, which is mostly on the from side."""
        if group := VECTOR_GROUP.fullmatch((self.vector_group or "").upper()):
            return group.groups()
        return GROUP_OF_EARTHING[self.earthing or ("to" if round(self.shift_deg / 30) % 2 else "both")]

    @property
    def dead_times_s(self) -> list[float]:
        """Raises ValueError."""
        if re.fullmatch(r"[1-9]\d*,\d+", self.reclose_s or ""):
            raise ValueError("the comma could mark decimals, or separate two times")
        return [float(own.replace(",", ".")) for own in re.split(r",?\s+|;\s*", self.reclose_s or "") if own]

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
    p_kw: NonNegative | None = None  # its output in the normal network, times its profile
    q_kvar: Number | None = None
    inverter: bool | None = None  # None: see `has_inverter`
    fault_pu: NonNegative | None = None  # its current into a fault at its terminals, over its rated one
    r_over_x: ROverX | None = None  # of a machine
    iec_factor: Positive | None = None  # on its impedance, by IEC 60909; None: K_G by its ratings
    pickup_a: Positive | None = None  # while it forms an island: the least fault current on which it trips itself
    standby: bool = False  # behind a transfer switch: it feeds only its own bus's load, and only in the dark
    refuel_min: Annotated[float, Ge(1), Le(LONGEST_MIN)] | None = None  # its tank is filled this often

    @property
    def is_simple(self) -> bool:
        """It has a normal output, and only the active part of that can be changed."""
        has_more = self.grid_forming or self.p_min_kw or (self.q_min_kvar, self.q_max_kvar) != (None, None)
        return self.p_kw is not None and not has_more

    @property
    def is_background(self) -> bool:
        """It comes and goes with its bus, so nobody starts it or waits for it. A grid may have hundreds."""
        return self.is_simple and not self.start_up_min

    @property
    def usable_kwh(self) -> float:
        """What it can deliver at the start of a run."""
        return math.inf if self.energy_kwh is None else self.energy_kwh

    @property
    def rating_kva(self) -> float:
        return math.hypot(self.p_max_kw, self.q_kvar or 0) if self.s_max_kva is None else self.s_max_kva

    @property
    def has_inverter(self) -> bool:
        """Unless the data say, only a dispatchable generator is taken for a synchronous machine."""
        is_machine = self.is_dispatchable and not isinstance(self, Battery)
        return not is_machine if self.inverter is None else self.inverter

    @property
    def fault_kva(self) -> float:
        usual_pu = INVERTER_FAULT_PU if self.has_inverter else MACHINE_FAULT_PU
        return self.rating_kva * (usual_pu if self.fault_pu is None else self.fault_pu)

    def drain_kw(self, p_kw: float) -> float:
        return p_kw

    @property
    def is_dispatchable(self) -> bool:
        return self.p_max_kw > 0 and not self.profile and not self.is_background

    @property
    def q_range_kvar(self) -> tuple[float, float]:
        if self.is_simple:
            return min(self.q_kvar or 0.0, 0.0), max(self.q_kvar or 0.0, 0.0)
        reach_kvar = abs(self.q_kvar or 0.0) if self.profile else self.rating_kva
        low = -reach_kvar if self.q_min_kvar is None else self.q_min_kvar
        high = reach_kvar if self.q_max_kvar is None else self.q_max_kvar
        return max(low, -self.rating_kva), min(high, self.rating_kva)


@dataclass(frozen=True, slots=True, kw_only=True)
class MobileGenerator(Generator):
    """It has a bus only once it has been sent to one."""

    depot: str
    bus: str = ""
    grid_forming: bool = True
    connect_min: Minutes = 60.0
    buses: tuple[str, ...] = ()  # at which it can connect; none means any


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
