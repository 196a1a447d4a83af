"""When a generator may produce, and how much."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.elements import Generator, MobileGenerator


@dataclass(frozen=True, slots=True, kw_only=True)
class GeneratorState:
    ready_tick: int  # NEVER on a dark bus or out of fuel
    fuel_kwh: float
    reach_kw: float = 0.0  # the most that a unit with a ramp rate can give at once
    started_tick: int = 0  # of a grid-forming unit, which starts in the dark: when it is or was ready
    output_kva: complex = 0j


def may_start(generator: Generator, is_bus_live: bool) -> bool:
    return is_bus_live or generator.grid_forming


def start_up_end(generator: Generator, tick: int) -> int:
    """Of a start-up that begins at this tick."""
    return tick + ticks(generator.start_up_min)


def first_output_tick(generator: Generator, state: GeneratorState, live_tick: int) -> int:
    """From when it may produce, if its bus is live from `live_tick` on."""
    if state.ready_tick != NEVER:
        return state.ready_tick
    return max(live_tick, state.started_tick) if generator.grid_forming else start_up_end(generator, live_tick)


def after_losing_bus(generator: Generator, state: GeneratorState, tick: int) -> GeneratorState:
    """It trips. One that can start in the dark does so at once, unless it is still on its way."""
    connected_tick = state.started_tick if isinstance(generator, MobileGenerator) else 0
    return replace(state, ready_tick=NEVER, started_tick=max(start_up_end(generator, tick), connected_tick))


def next_refill_tick(generator: Generator, tick: int) -> int:
    """After this one. A tank is filled at each multiple of its period."""
    period_ticks = ticks(generator.refuel_min)
    return (tick // period_ticks + 1) * period_ticks


def steady_kw(generator: Generator, fuel_kwh: float, tick: int) -> float:
    """The output that refuelling keeps up for good. 0 without."""
    if not generator.refuel_min:
        return 0.0
    first_hours = (next_refill_tick(generator, tick) - tick) / TICKS_PER_HOUR
    return min(fuel_kwh / first_hours, generator.usable_kwh * 60 / generator.refuel_min)


def ceiling_kw(generator: Generator, profile_factor: float) -> float:
    return min(generator.p_max_kw * profile_factor, generator.rating_kva)


def usual_kva(generator: Generator, profile_factor: float) -> complex:
    """What it gives unless a plan says otherwise: its normal output, or else all of the sun and wind, or nothing."""
    own_kw = generator.p_max_kw * bool(generator.profile) if generator.p_kw is None else generator.p_kw
    wanted_kva = complex(own_kw * profile_factor, generator.q_kvar or 0)
    return within_rating(generator, (0.0, ceiling_kw(generator, profile_factor)), wanted_kva)


def within_rating(generator: Generator, range_kw: tuple[float, float], power_kva: complex) -> complex:
    """The nearest output that it can give. Active power comes first, and is its minimum or more, or nothing."""
    p_kw = min(max(power_kva.real, range_kw[0]), range_kw[1])
    if generator.p_min_kw and p_kw < generator.p_min_kw:
        if p_kw < 1e-6 or range_kw[1] < generator.p_min_kw:
            return 0j
        p_kw = generator.p_min_kw
    reach_kvar = math.sqrt(max(generator.rating_kva**2 - p_kw**2, 0.0))
    low_kvar, high_kvar = generator.q_range_kvar
    return complex(p_kw, min(max(power_kva.imag, low_kvar, -reach_kvar), high_kvar, reach_kvar))


class Capability(NamedTuple):
    """What a generator can give while it forms an island."""

    p_low_kw: float
    p_high_kw: float
    q_low_kvar: float
    q_high_kvar: float

    @staticmethod
    def of(former: Generator, may_charge: bool = False) -> Capability:
        return Capability(-former.p_max_kw if may_charge else former.p_min_kw, former.p_max_kw, *former.q_range_kvar)
