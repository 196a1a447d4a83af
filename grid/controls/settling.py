"""Lets the controls of a forest move, a step at a time, until none wants to."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control, tapped
from backfeed.grid.flow.loops import fill_loop_admittance
from backfeed.grid.flow.sweep import TOLERANCE_PU, Link, Slot, flat_start, square, sweep
from backfeed.grid.quantities import Array

MOST_MOVES = 300
STEP_ALLOWANCE = 1.2  # on the estimate of what one step does to the voltage

_tapped = inner(tapped)


@inner
def _move(control: Control, position: int, slots: Structs[Slot], links: Structs[Link]) -> None:
    """A transformer's magnetising stays as it is at the first position."""
    if control.line < 0:
        slots[control.slot].load_z -= 1j * control.step * (position - control.position)
    else:
        ratio, z = _tapped(control, position)
        if control.slot < 0:
            link = links[control.link]
            link.gain, link.z = link.gain * (1 / (ratio * math.sqrt(square(link.gain)))), z
        elif control.is_forward:
            slots[control.slot].gain, slots[control.slot].z = 1 / ratio, z
        else:
            slots[control.slot].gain, slots[control.slot].z = ratio, z * ratio**2
    control.position = position


@inner
def _step_pu(control: Control, slots: Structs[Slot]) -> float:
    """About how far one step moves the voltage."""
    if control.line >= 0:
        return abs(control.step)
    reactance, slot = 0.0, control.slot
    while slot >= 0:
        reactance, slot = reactance + slots[slot].z.imag, slots[slot].parent
    return abs(control.step * reactance)


@inner
def _urge_pu(control: Control, slots: Structs[Slot]) -> float:
    """How far the voltage is below its band, or negated, above it. 0 if the control cannot or need not move.

    A band that is narrower than one step is widened to that, so that no control hunts.
    """
    v = 1 / math.sqrt(slots[control.watched].inverse_u)
    spare = max(STEP_ALLOWANCE * _step_pu(control, slots) - (control.high - control.low), 0.0) / 2
    urge = max(control.low - spare - v, 0.0) + min(control.high + spare - v, 0.0)
    return urge if control.least <= _next_position(control, urge) <= control.most else 0.0


@inner
def _next_position(control: Control, urge_pu: float) -> int:
    return control.position + (control.raising if urge_pu > 0 else -control.raising)


@inner
def _act(slots: Structs[Slot], links: Structs[Link], controls: Structs[Control]) -> bool:
    """Every tap changer that is outside its band moves. Once they rest, the capacitor that is furthest out does."""
    has_moved, bank, most = False, -1, 0.0
    for k in range(len(controls)):
        urge = _urge_pu(controls[k], slots)
        if urge != 0 and controls[k].line >= 0:
            _move(controls[k], _next_position(controls[k], urge), slots, links)
            has_moved = True
        elif abs(urge) > abs(most):
            bank, most = k, urge
    if bank >= 0 and not has_moved:
        _move(controls[bank], _next_position(controls[bank], most), slots, links)
    return has_moved or bank >= 0


@inner
def settle(
    slots: Structs[Slot], links: Structs[Link], loop_y: Array, controls: Structs[Control], tolerance_pu: float
) -> int:
    """Like `sweep`, with each control setting out from its `start`. It fills `loop_y` itself."""
    for control in controls:
        _move(control, control.start, slots, links)
    total = 0
    for moves in range(MOST_MOVES + 1):
        fill_loop_admittance(slots, links, loop_y)
        count = sweep(slots, links, loop_y, tolerance_pu)
        total += abs(count)
        if count < 0:
            return -total
        if moves == MOST_MOVES or not _act(slots, links, controls):
            break
    return total


@entry
def solve_forest(slots: Structs[Slot], links: Structs[Link], loop_y: Array, controls: Structs[Control]) -> int:
    for control in controls:
        _move(control, control.start, slots, links)
    flat_start(slots, links)
    return settle(slots, links, loop_y, controls, TOLERANCE_PU)
