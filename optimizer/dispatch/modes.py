"""Where each generator's output starts, before any limit is looked at."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Slot
from backfeed.optimizer.dispatch.records import FULL_OUTPUT, KEEP_OUTPUT, TRIM_LOSSES, Follower


@inner
def nearest_possible(unit: Follower, output: complex) -> complex:
    p = min(max(output.real, unit.p_low), unit.p_max)
    reach = math.sqrt(max(unit.s_max**2 - p * p, 0.0))
    return complex(p, min(max(output.imag, unit.q_min, -reach), unit.q_max, reach))


@inner
def set_output(slots: Structs[Slot], unit: Follower, output: complex) -> None:
    slots[unit.slot].load -= output - unit.output
    unit.output = output


@inner
def _trim_losses(slots: Structs[Slot], units: Structs[Follower]) -> None:
    """Coordinate descent on the losses of the lossless flows, for whatever each mode leaves free."""
    for slot in slots:
        slot.flow = slot.load + (slot.load_i + slot.load_z if slot.varies else 0j)
    for j in range(len(slots) - 1, -1, -1):
        if slots[j].parent >= 0:
            slots[slots[j].parent].flow += slots[j].flow
    for turn in range(1 if len(units) == 1 else 4 * len(units)):
        unit = units[turn % len(units)]
        if unit.mode == KEEP_OUTPUT:
            continue
        pull, resistance, j = 0j, 1e-12, unit.slot
        while j >= 0:
            pull += slots[j].z.real * slots[j].flow
            resistance += slots[j].z.real
            j = slots[j].parent
        p = unit.output.real + (pull.real / resistance if unit.mode == TRIM_LOSSES else 0.0)
        output = nearest_possible(unit, complex(p, unit.output.imag + pull.imag / resistance))
        j = unit.slot
        while j >= 0:
            slots[j].flow -= output - unit.output
            j = slots[j].parent
        set_output(slots, unit, output)


@inner
def count_before_simple(units: Structs[Follower]) -> int:
    count = 0
    while count < len(units) and not units[count].is_simple:
        count += 1
    return count


@inner
def follow_modes(slots: Structs[Slot], units: Structs[Follower], trims_losses: bool) -> None:
    for unit in units:
        output = complex(unit.p_max if unit.mode == FULL_OUTPUT else unit.p_low, 0.0)
        set_output(slots, unit, nearest_possible(unit, unit.normal) if unit.mode == KEEP_OUTPUT else output)
    count = count_before_simple(units)
    if trims_losses and count > 0:
        _trim_losses(slots, units[:count])
    for unit in units:
        unit.reference = unit.output
