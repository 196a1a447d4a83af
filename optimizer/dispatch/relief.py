"""Eases a breach with the simple units, of which there may be too many for cuts.

Those that are best placed all move by the same share of their room, as an operator would order it.
"""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Slot
from backfeed.optimizer.dispatch.excess import overshoot
from backfeed.optimizer.dispatch.flows import solve_again
from backfeed.optimizer.dispatch.modes import nearest_possible, set_output
from backfeed.optimizer.dispatch.records import (
    HIGH_VOLTAGE,
    LOOP_RATING,
    LOW_VOLTAGE,
    P_HIGH,
    P_LOW,
    RATING,
    Dispatched,
    Feeder,
    Follower,
)

PROBE_SHARE = 0.05
HOPELESS_SHARE = 3.0  # of their room, that the best placed units would need
WELL_PLACED = 0.5  # of the effect that the best placed unit has


@inner
def _rate_places(slots: Structs[Slot], at: int, by_resistance: bool) -> None:
    """Put into each slot's `relief` how much a unit there would do: by the path that it shares, or by being below."""
    for slot in slots:
        slot.relief = 0.0
    slots[at].relief = 1.0
    while by_resistance and at >= 0:
        slots[at].relief, at = abs(slots[at].z.real) + 1e-9, slots[at].parent
    for slot in slots:
        if slot.parent >= 0:
            slot.relief += slots[slot.parent].relief


@inner
def _place_and_sense(feeder: Feeder, kind: int, at: int) -> tuple[int, bool]:
    """The slot at which the breach is felt, and whether more output would help there."""
    if kind == LOOP_RATING:
        link = feeder.links[at]
        is_towards_b = (feeder.slots[link.b].v * link.i.conjugate()).real > 0
        return max(link.a, link.b), is_towards_b == (link.b > link.a)
    return at, feeder.slots[at].flow.real > 0 if kind == RATING else kind in (LOW_VOLTAGE, P_HIGH)


@inner
def _room(unit: Follower, raises: bool) -> float:
    return nearest_possible(unit, complex(unit.p_max if raises else unit.p_low, 0.0)).real - unit.reference.real


@inner
def _effect(slots: Structs[Slot], unit: Follower) -> float:
    """A unit with a tank counts for less, so that it moves only when the others have done what they can."""
    return slots[unit.slot].relief * unit.p_scale


@inner
def _move(slots: Structs[Slot], units: Structs[Follower], raises: bool, least_effect: float, share: float) -> None:
    for unit in units:
        if _effect(slots, unit) >= least_effect:
            set_output(slots, unit, nearest_possible(unit, unit.reference + share * _room(unit, raises)))


@inner
def relieve(feeder: Feeder, units: Structs[Follower], kind: int, at: int, margin: float, found: Dispatched) -> bool:
    """Move the outputs so that this limit should hold with a margin. False if none of them can help."""
    if kind not in (LOW_VOLTAGE, HIGH_VOLTAGE, RATING, LOOP_RATING, P_LOW, P_HIGH):
        return False
    slots, over, most_effect = feeder.slots, overshoot(feeder, kind, at), 0.0
    place, raises = _place_and_sense(feeder, kind, at)
    _rate_places(slots, place, kind in (LOW_VOLTAGE, HIGH_VOLTAGE))
    for unit in units:
        unit.reference = unit.output
        if abs(_room(unit, raises)) > 1e-9:
            most_effect = max(most_effect, _effect(slots, unit))
    if most_effect == 0:
        return False
    _move(slots, units, raises, WELL_PLACED * most_effect, PROBE_SHARE)
    found.sweeps += solve_again(feeder)
    gain = over - overshoot(feeder, kind, at)
    share = PROBE_SHARE * (over + margin) / gain if gain > 0 else 0.0
    is_hopeless = feeder.bridge.function != 0 and share > HOPELESS_SHARE  # and each try there is dear
    share = 0.0 if is_hopeless else min(share, 1.0)
    _move(slots, units, raises, WELL_PLACED * most_effect, share)
    if share == 0:
        found.sweeps += solve_again(feeder)
    return share > 0
