"""Set points that keep one switching state within its limits, on the exact power flow.

Each unit starts from its mode. While a limit is broken, the worst one is linearised into a *cut*, and the set
points move as little as they can to meet all cuts. Reactive power moves most readily and scarce fuel least.
The moves are the coordinates of a point, two for each unit, which `projection` keeps in `scratch`.
"""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import flat_start, square
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.excess import measure_excess, overshoot
from backfeed.optimizer.dispatch.flows import feeder_loss, settle_feeder, solve_again
from backfeed.optimizer.dispatch.modes import count_before_simple, follow_modes, nearest_possible, set_output
from backfeed.optimizer.dispatch.projection import NORMAL, PLANES, POINT, ROWS, VECTORS, add_half_space
from backfeed.optimizer.dispatch.records import (
    COLLAPSE,
    FREE_SCALE,
    LOOP_RATING,
    LOST_PHASE,
    RATING,
    Dispatched,
    Feeder,
    Follower,
)
from backfeed.optimizer.dispatch.relief import relieve

VOLTAGE_MARGIN_PU, RATING_MARGIN = 2e-5, 2e-4  # aimed inside each limit, so that a few cuts suffice
PROBE_SHARE = 1e-3
MOST_RELIEFS = 12
FAR_OFF_PU = 0.1
CUTTING, AT_FULL_OUTPUT, AT_NO_OUTPUT = range(3)


def new_scratch(unit_count: int) -> Array:
    """For the units that are not simple."""
    return np.zeros((PLANES, 2 * unit_count + ROWS, 2 * unit_count + 1))


@inner
def _q_scale(unit: Follower) -> float:
    return FREE_SCALE if unit.q_max > unit.q_min else 0.0


@inner
def _proposal(units: Structs[Follower], k: int, scratch: Array) -> complex:
    unit, point = units[k], scratch[VECTORS, POINT]
    return unit.reference + complex(unit.p_scale * point[2 * k], _q_scale(unit) * point[2 * k + 1])


@inner
def _keep_to_ratings(units: Structs[Follower], scratch: Array, active: int) -> int:
    """Add cuts until no proposal is outside its unit's rating. Gives the active cuts, or -1 if they conflict."""
    normal = scratch[VECTORS, NORMAL]
    for _ in range(20 * len(units)):
        most, worst, outward = 0.0, -1, 0j
        for k in range(len(units)):
            unit, s = units[k], _proposal(units, k, scratch)
            size = math.sqrt(square(s)) + 1e-15
            for over, direction in (
                (unit.p_low - s.real, -1 + 0j),
                (s.real - unit.p_max, 1 + 0j),
                (unit.q_min - s.imag, -1j),
                (s.imag - unit.q_max, 1j),
                (size - unit.s_max, s * (1 / size)),
            ):
                if over > most and over > 1e-6 * unit.s_max:
                    most, worst, outward = over, k, direction
        if worst < 0:
            break
        for i in range(2 * len(units)):
            normal[i] = 0.0
        normal[2 * worst] = -outward.real * units[worst].p_scale
        normal[2 * worst + 1] = -outward.imag * _q_scale(units[worst])
        active = add_half_space(scratch, 2 * len(units), active, most)
        if active < 0:
            break
    return active


@inner
def _margin(feeder: Feeder, kind: int, at: int) -> float:
    if kind == LOOP_RATING:
        return RATING_MARGIN * feeder.links[at].i_max
    return RATING_MARGIN * feeder.slots[at].i_max if kind == RATING else VOLTAGE_MARGIN_PU


@inner
def _linearise(
    feeder: Feeder, units: Structs[Follower], scratch: Array, kind: int, at: int, found: Dispatched
) -> float:
    """Put a breach's downhill direction into NORMAL, by nudging each output. Gives the shortfall at POINT."""
    slots, over = feeder.slots, overshoot(feeder, kind, at)
    shortfall = over + _margin(feeder, kind, at)
    for i in range(2 * len(units)):
        unit, axis = units[i // 2], 1j if i % 2 else 1 + 0j
        scale, slope = _q_scale(unit) if i % 2 else unit.p_scale, 0.0
        if scale > 0 and unit.s_max > 0:
            output, probe = unit.output, PROBE_SHARE * min(unit.s_max, 1.0)
            set_output(slots, unit, output + probe * axis)
            found.sweeps += solve_again(feeder)
            slope = (overshoot(feeder, kind, at) - over) / probe
            set_output(slots, unit, output)
            shortfall += slope * ((_proposal(units, i // 2, scratch) - output) * axis.conjugate()).real
        scratch[VECTORS, NORMAL, i] = -slope * scale
    return shortfall


@inner
def _cut(feeder: Feeder, units: Structs[Follower], scratch: Array, shortfall: float, active: int) -> int:
    """Move the outputs to meet the cut in NORMAL too. Gives the active cuts, or -1 if no outputs meet them all."""
    active = add_half_space(scratch, 2 * len(units), active, shortfall) if shortfall > 0 else -1
    if active >= 0:
        active = _keep_to_ratings(units, scratch, active)
    for k in range(len(units) if active >= 0 else 0):
        set_output(feeder.slots, units[k], nearest_possible(units[k], _proposal(units, k, scratch)))
    return active


@inner
def _try_outputs(feeder: Feeder, units: Structs[Follower], found: Dispatched) -> tuple[float, int, int]:
    """Solve the feeder, and keep the outputs if they are the best so far. Gives their excess, kind and place."""
    sweeps = settle_feeder(feeder)
    found.sweeps += abs(sweeps)
    if sweeps > 0:
        excess, kind, at = measure_excess(feeder)
    elif feeder.bridge.short_load > 0:
        excess, kind, at = feeder.bridge.short_load, LOST_PHASE, feeder.bridge.short_slot
    else:
        excess, kind, at = 1e-3, COLLAPSE, 0
        for slot in feeder.slots:
            excess += math.sqrt(square(slot.load))
        flat_start(feeder.slots, feeder.links)
    if excess < found.excess:
        found.excess, found.kind, found.at, found.loss = excess, kind, at, feeder_loss(feeder)
        for unit in units:
            unit.best = unit.output
        for control in feeder.controls:
            control.best = control.position if sweeps > 0 else control.start
    return excess, kind, at


@inner
def _meet_limits(
    feeder: Feeder, all_units: Structs[Follower], scratch: Array, trims_losses: bool, found: Dispatched
) -> None:
    """Where cuts fail, full output tells how far off the state is, and no output is safe in the normal state."""
    count = count_before_simple(all_units)
    units, simple = all_units[:count], all_units[count:]
    for i in range(2 * len(units)):
        scratch[VECTORS, POINT, i] = 0.0
    follow_modes(feeder.slots, all_units, trims_losses)
    flat_start(feeder.slots, feeder.links)
    found.excess, found.kind, found.at, found.loss = math.inf, COLLAPSE, 0, 0.0
    phase, passes, active, reliefs = CUTTING, 0, 0, MOST_RELIEFS if len(simple) else 0
    while True:
        excess, kind, at = _try_outputs(feeder, all_units, found)
        if feeder.bridge.function and found.sweeps > feeder.bridge.relief_sweeps:
            reliefs = 0
        if excess > 0 and reliefs and relieve(feeder, simple, kind, at, _margin(feeder, kind, at), found):
            reliefs -= 1
            continue
        passes += 1
        is_hopeless = phase == AT_NO_OUTPUT or (phase == AT_FULL_OUTPUT and found.excess > FAR_OFF_PU)
        if excess == 0 or len(units) == 0 or is_hopeless or kind == LOST_PHASE:
            return
        if phase == CUTTING and kind != COLLAPSE and passes < 8 + 4 * len(units):
            active = _cut(feeder, units, scratch, _linearise(feeder, units, scratch, kind, at, found), active)
            if active >= 0:
                continue
        phase += 1
        for unit in units:
            full = nearest_possible(unit, complex(unit.p_max, unit.reference.imag))
            set_output(feeder.slots, unit, full if phase == AT_FULL_OUTPUT else complex(unit.p_low, 0.0))
        is_first_pass = passes == 1
        if is_first_pass and kind == COLLAPSE:
            phase = CUTTING  # the modes alone collapsed, so cut from full output instead


@inner
def _below_minimum(units: Structs[Follower]) -> int:
    """A unit whose best output is more than nothing but less than its minimum, or -1."""
    for k in range(len(units) - 1, -1, -1):
        if units[k].best != 0 and units[k].best.real < units[k].p_min and units[k].p_low < units[k].p_min:
            return k
    return -1


@entry
def dispatch(feeder: Feeder, units: Structs[Follower], scratch: Array, trims_losses: bool, found: Dispatched) -> None:
    """Leave the best set points in each unit's `best`, and how they fare in `found`.

    A unit that would run below its minimum is stopped or, if that is worse, held to the minimum.
    """
    for unit in units:
        unit.output = 0j
    found.sweeps, feeder.bridge.unit_count = 0, len(units)
    stopped, p_max, s_max, excess_before = -1, 0.0, 0.0, 0.0
    while True:
        _meet_limits(feeder, units, scratch, trims_losses, found)
        if stopped >= 0 and found.excess > excess_before and p_max >= units[stopped].p_min:
            unit = units[stopped]
            unit.p_low, unit.p_max, unit.s_max, stopped = unit.p_min, p_max, s_max, -1
            continue
        stopped, excess_before = _below_minimum(units), found.excess
        if stopped < 0:
            return
        unit = units[stopped]
        p_max, s_max, unit.p_max, unit.s_max = unit.p_max, unit.s_max, 0.0, 0.0
