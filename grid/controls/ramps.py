"""How a unit with a ramp rate moves between its set points."""

from __future__ import annotations

from collections.abc import Iterable

from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.elements import Generator

RAMP_STEP_TICKS = TICKS_PER_MIN  # a ramp is played as steps, each of them a checked state
Targets = Iterable[tuple[int, float]]  # the tick and the kW of each set point to come


def ramp_range_kw(generator: Generator, from_kw: float, elapsed_ticks: int) -> tuple[float, float]:
    """Where its output can be one step later. It may step between nothing and its minimum."""
    reach_kw = (generator.ramp_kw_per_min or 0) * min(max(elapsed_ticks, 0), RAMP_STEP_TICKS) / TICKS_PER_MIN
    low_kw = from_kw - reach_kw
    return low_kw if low_kw > generator.p_min_kw else 0.0, max(from_kw + reach_kw, generator.p_min_kw)


def led(generator: Generator, set_point_kva: complex, targets: Targets, now: int) -> complex:
    """Its set point, raised to the least output from which it reaches each target in time."""
    per_tick = (generator.ramp_kw_per_min or 0) / TICKS_PER_MIN
    lead_kw = max((p_kw - per_tick * (tick - now) for tick, p_kw in targets), default=0)
    return complex(max(set_point_kva.real, lead_kw), set_point_kva.imag)


def next_step_tick(generator: Generator, targets: Targets, now: int, is_moving: bool) -> int:
    """The next step of a ramp that is under way, or on its way up to a target."""
    step_kw = (generator.ramp_kw_per_min or 1) * RAMP_STEP_TICKS / TICKS_PER_MIN
    starts = (
        tick - min(int(p_kw / step_kw), (tick - now - 1) // RAMP_STEP_TICKS) * RAMP_STEP_TICKS
        for tick, p_kw in targets
        if p_kw > 0
    )
    return min([*starts, now + RAMP_STEP_TICKS if is_moving else NEVER])


def paused(aim_kva: complex, set_point_kva: complex, last_kw: float) -> complex:
    """Where a further step ahead of its set point would break a limit, it stays where it is."""
    return complex(min(aim_kva.real, max(set_point_kva.real, last_kw)), aim_kva.imag)
