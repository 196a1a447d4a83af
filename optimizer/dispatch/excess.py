"""How far a solved feeder is over its limits.

This is the compiled copy of `grid.checks`. It is a little stricter, and a property test holds the two together.
"""

from __future__ import annotations

import math

from backfeed.grid.checks.envelope import RATING_SLACK, VOLTAGE_SLACK_PU
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Ends, Slot, square
from backfeed.optimizer.dispatch.records import (
    HIGH_VOLTAGE,
    LOOP_RATING,
    LOW_VOLTAGE,
    P_HIGH,
    P_LOW,
    Q_HIGH,
    Q_LOW,
    RATING,
    Feeder,
)

RATING_ALLOWED2 = (1 + RATING_SLACK / 10) ** 2
VOLTAGE_ALLOWED_PU = VOLTAGE_SLACK_PU / 10
CAPABILITY_ALLOWED_PU = 1e-7


@inner
def _worse_end2(ends: Ends, sent: complex, lost: complex, near: Slot, far: Slot) -> float:
    at_near = square(sent + ends.near_shunt * (1 / near.inverse_u)) * near.inverse_u * ends.near_weight**2
    at_far = square(sent - lost - ends.far_shunt * (1 / far.inverse_u)) * far.inverse_u * ends.far_weight**2
    return max(at_near, at_far)


@inner
def _current2(slots: Structs[Slot], ends: Structs[Ends], j: int) -> float:
    """Squared, in a slot's line."""
    slot = slots[j]
    current2 = square(slot.flow) * slots[slot.parent].inverse_u
    if len(ends) == 0:
        return current2
    return _worse_end2(ends[j], slot.flow, slot.z * (current2 / slot.gain**2), slots[slot.parent], slot)


@inner
def _link_current2(feeder: Feeder, m: int) -> float:
    link, slots = feeder.links[m], feeder.slots
    if len(feeder.ends) == 0:
        return square(link.i)
    sent = slots[link.a].v * link.gain * link.i.conjugate()
    return _worse_end2(feeder.ends[len(slots) + m], sent, link.z * square(link.i), slots[link.a], slots[link.b])


@inner
def overshoot(feeder: Feeder, kind: int, at: int) -> float:
    """By how much one limit is broken; negative if it holds."""
    slots = feeder.slots
    if kind >= P_LOW:
        given = slots[at].flow.real if kind <= P_HIGH else slots[at].flow.imag
        return (given - feeder.capabilities[at, kind - P_LOW]) * (-1 if kind in (P_LOW, Q_LOW) else 1)
    if kind == LOOP_RATING:
        return math.sqrt(_link_current2(feeder, at)) - feeder.links[at].i_max
    slot = slots[at]
    if kind == RATING:
        return math.sqrt(_current2(slots, feeder.ends, at)) - slot.i_max
    v = 1 / math.sqrt(slot.inverse_u)
    return slot.v_low - v if kind == LOW_VOLTAGE else v - slot.v_high


@inner
def _overload(feeder: Feeder) -> tuple[float, float, int, int]:
    """The load that must go for the ratings to hold, and the size, kind and place of the worst overload."""
    slots, links = feeder.slots, feeder.links
    total, most, kind, at = 0.0, 0.0, -1, -1
    for slot in slots:
        slot.relief = 0.0
    for j in range(len(slots) - 1, -1, -1):  # what relieves a line also relieves those above it
        slot = slots[j]
        if slot.parent < 0:
            total += slot.relief
            continue
        if _current2(slots, feeder.ends, j) > slot.i_max**2 * RATING_ALLOWED2:
            over = overshoot(feeder, RATING, j)
            slot.relief = max(slot.relief, over)
            if over > most:
                most, kind, at = over, RATING, j
        slots[slot.parent].relief += slot.relief
    for m in range(len(links)):
        if _link_current2(feeder, m) > links[m].i_max ** 2 * RATING_ALLOWED2:
            over = overshoot(feeder, LOOP_RATING, m)
            total += over
            if over > most:
                most, kind, at = over, LOOP_RATING, m
    for root in range(len(feeder.capabilities)):
        for side in range(P_LOW, Q_HIGH + 1):
            over = overshoot(feeder, side, root)
            if over > CAPABILITY_ALLOWED_PU:
                total += over
                if over > most:
                    most, kind, at = over, side, root
    return total, most, kind, at


@inner
def _worst_voltage(slots: Structs[Slot]) -> tuple[int, int]:
    """Its kind and slot, or -1 for both."""
    most, kind, at = 0.0, -1, -1
    for j in range(len(slots) - 1, -1, -1):
        slot = slots[j]
        low, high = max(slot.v_low - VOLTAGE_ALLOWED_PU, 0.0), slot.v_high + VOLTAGE_ALLOWED_PU
        under, above = low * low * slot.inverse_u - 1, 1 - high * high * slot.inverse_u
        if max(under, above) > most and slot.parent >= 0:
            most, kind, at = max(under, above), LOW_VOLTAGE if under > 0 else HIGH_VOLTAGE, j
    return kind, at


@inner
def _volts_per_load(slots: Structs[Slot], slot: int) -> float:
    """Roughly, at an ordinary power factor."""
    total = 1e-4
    while slot >= 0:
        total += slots[slot].z.real + 0.5 * abs(slots[slot].z.imag)
        slot = slots[slot].parent
    return total


@inner
def measure_excess(feeder: Feeder) -> tuple[float, int, int]:
    """Roughly how much load must go for the limits to hold, with the kind and place of the worst breach."""
    overload, most, kind, at = _overload(feeder)
    v_kind, v_at = _worst_voltage(feeder.slots)
    if v_at < 0:
        return overload, kind, at
    sag = overshoot(feeder, v_kind, v_at) / _volts_per_load(feeder.slots, v_at)
    if sag > most:
        kind, at = v_kind, v_at
    return max(overload, sag) + 0.25 * min(overload, sag), kind, at
