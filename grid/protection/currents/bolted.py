"""The current of each kind of fault at one bus, from the impedances there and the voltages before it."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.flow.sweep import square
from backfeed.grid.flow.three_phase.factors import inverse
from backfeed.grid.protection.currents.matrix import follows, solve, term_range
from backfeed.grid.protection.currents.records import (
    BUS_NODES,
    BY_FIXED_GENERATION,
    BY_INVERTER,
    TO_NEUTRAL,
    TO_PHASE,
    Tables,
)
from backfeed.grid.quantities import UNEARTHED_PU

ROOT_3 = math.sqrt(3)


@inner
def size(z: complex) -> float:
    return math.sqrt(square(z))


@inner
def _z(t: Tables, bus: int, p: int, q: int) -> complex:
    return t.impedances[t.bus_entries[BUS_NODES * (BUS_NODES * bus + p) + q]]


@inner
def _v(t: Tables, bus: int, p: int, by_inverters: bool) -> complex:
    node = t.bus_nodes[BUS_NODES * bus + p]
    return t.nodes[node].v if by_inverters else t.volts[node]


@inner
def far_end(shot: int) -> int:
    """Which of its bus's nodes a fault returns by, unless it is to earth."""
    return (shot + 1) % 3 if shot < TO_NEUTRAL else 3


@inner
def _phased_current(t: Tables, bus: int, shot: int, by_inverters: bool) -> complex:
    p, q, phases = shot % 3, far_end(shot), t.phases[bus]
    if shot < TO_PHASE:
        exists = phases >> p & 1 and t.places[bus].is_earthed
        return _v(t, bus, p, by_inverters) * inverse(_z(t, bus, p, p)) if exists else 0j
    has_return = phases >> q & 1 if q < 3 else t.bus_nodes[BUS_NODES * bus + q] != t.status[0].earth
    if not (phases >> p & 1 and has_return):
        return 0j
    across = _v(t, bus, p, by_inverters) - _v(t, bus, q, by_inverters)
    return across * inverse(_z(t, bus, p, p) + _z(t, bus, q, q) - 2 * _z(t, bus, p, q))


@inner
def shot_current(t: Tables, bus: int, shot: int, by_inverters: bool) -> complex:
    """0 if there is no such fault. A balanced network has only the first of each kind."""
    if t.status[0].is_phased:
        return _phased_current(t, bus, shot, by_inverters)
    v, z1, z0 = _v(t, bus, 0, by_inverters), _z(t, bus, 0, 0), _z(t, bus, 1, 1)
    if shot >= TO_PHASE:
        return v * inverse(z1) * (ROOT_3 / 2) if shot < TO_NEUTRAL else 0j
    return v * inverse(2 * z1 + z0) * 3 if 0 < square(z0) < UNEARTHED_PU**2 else 0j


@inner
def shot_step(t: Tables) -> int:
    return 1 if t.status[0].is_phased else 3


@inner
def _three_phase_current(t: Tables, bus: int, by_inverters: bool) -> float:
    """In the phase with the most. The three are joined to each other, and not to earth."""
    if t.phases[bus] & 7 != 7:
        return 0.0
    v_c, z_cc = _v(t, bus, 2, by_inverters), _z(t, bus, 2, 2)
    u_a, u_b = _v(t, bus, 0, by_inverters) - v_c, _v(t, bus, 1, by_inverters) - v_c
    z_a, z_b = _z(t, bus, 0, 0) + z_cc - 2 * _z(t, bus, 0, 2), _z(t, bus, 1, 1) + z_cc - 2 * _z(t, bus, 1, 2)
    z_m = _z(t, bus, 0, 1) + z_cc - _z(t, bus, 0, 2) - _z(t, bus, 1, 2)
    scale = inverse(z_a * z_b - z_m * z_m)
    i_a, i_b = (z_b * u_a - z_m * u_b) * scale, (z_a * u_b - z_m * u_a) * scale
    return math.sqrt(max(square(i_a), square(i_b), square(i_a + i_b)))


@inner
def _voltage_scale(t: Tables, bus: int) -> float:
    total, count = 0.0, 0
    for p in range(3 if t.status[0].is_phased else 1):
        if t.phases[bus] >> p & 1:
            total, count = total + size(_v(t, bus, p, False)), count + 1
    return t.places[bus].set_v * count / total


@inner
def add_levels(t: Tables, by_inverters: bool) -> None:
    """To each live bus's `i3`, `i2` and `i1`. As in IEC 60909, the inverters' share adds to the rest by size."""
    for bus in t.live[: t.status[0].live_count]:
        place, earth2, pair2 = t.places[bus], 0.0, 0.0
        for shot in range(0, TO_NEUTRAL, shot_step(t)):
            current2 = square(shot_current(t, bus, shot, by_inverters))
            earth2, pair2 = (max(earth2, current2), pair2) if shot < TO_PHASE else (earth2, max(pair2, current2))
        i2, scale = math.sqrt(pair2), _voltage_scale(t, bus) if place.set_v and not by_inverters else 1.0
        i3 = _three_phase_current(t, bus, by_inverters) if t.status[0].is_phased else i2 * (2 / ROOT_3)
        i2 = max(i2, i3) if by_inverters else i2  # an inverter can give its full current into two phases too
        place.i3, place.i2, place.i1 = (
            place.i3 + i3 * scale,
            place.i2 + i2 * scale,
            place.i1 + math.sqrt(earth2) * scale,
        )
    t.status[0].work += 1


@inner
def _feed_inverter(t: Tables, kind: int, owner: int, bus: int) -> bool:
    """Its current lags as much as that of a fault at its own bus. False if it has none."""
    terms = term_range(t, kind, owner)
    for k in terms:
        z = _z(t, bus, 0, 0) - _z(t, bus, 0, 1) if t.status[0].is_phased and t.phases[bus] & 3 == 3 else 0j
        term = t.terms[k]
        node = t.nodes[term.at]
        along = t.volts[term.at] * (z if z != 0 else t.impedances[node.first]).conjugate()
        if along != 0 and t.phases[bus] & node.bit == node.bit:
            node.solved += along * (term.value.real / size(along))
    return len(terms) > 0


@inner
def add_inverters(t: Tables) -> None:
    has_any = False
    for number in range(len(t.units)):
        if follows(t, number):
            has_any |= _feed_inverter(t, BY_INVERTER, number, t.units[number].bus)
    for bus in t.live[: t.status[0].live_count]:
        has_any |= _feed_inverter(t, BY_FIXED_GENERATION, bus, bus)
    if has_any:
        solve(t, t.order[: t.status[0].node_count])
        add_levels(t, True)
