"""Solves for the voltages with the controls at rest: fill the matrix, factor it, and iterate on the loads' currents."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.grid.flow.sweep import square
from backfeed.grid.flow.three_phase.factors import eliminate, inverse, substitute
from backfeed.grid.flow.three_phase.records import (
    ALWAYS,
    ELEMENTS,
    FORMER,
    LEGS,
    NODES,
    WHEN_CLOSED,
    Element,
    Junction,
    Leg,
    Tables,
)
from backfeed.grid.flow.three_phase.scope import rows
from backfeed.grid.flow.three_phase.wiring import STIFF_PU
from backfeed.grid.quantities import Array

MOST_ITERATIONS = 100
NEAR_ENOUGH_PU = 1e-4  # after the last iteration: a load may sit on a step of its own model
LEAK_PU, DEAD_LEAK_PU = 1e-9, 1e-5  # to earth, so that no neutral and no dead phase floats
FACTOR_WORK = 3
LAG = complex(-0.5, -math.sqrt(3) / 2)


@inlined
def is_active(t: Tables, element: Element) -> bool:
    return t.phases[element.bus] != 0 and (
        element.when == ALWAYS or t.closed[element.line] == (element.when == WHEN_CLOSED)
    )


@inlined
def is_fed(t: Tables, a: int, b: int) -> bool:
    """Whether both nodes are live, or are neutrals of a live bus."""
    first, second = t.nodes[np.uint32(min(a, b))], t.nodes[np.uint32(max(a, b))]
    phases, bits = t.phases[np.uint32(first.bus)], first.bit | second.bit
    return phases != 0 and phases & bits == bits


@inner
def phase_node(bus: Junction, phase: int) -> int:
    return bus.a if phase == 0 else bus.b if phase == 1 else bus.c


@inner
def root_emf(bus: Junction, phase: int) -> complex:
    if bus.is_split:
        return bus.emf if bus.own & ((1 << phase) - 1) == 0 else -bus.emf
    return bus.emf * (1 + 0j if phase == 0 else LAG if phase == 1 else LAG.conjugate())


@inner
def root_admittance(bus: Junction, is_self: bool) -> complex:
    """Between two phases of a source or a former."""
    z1, z0 = (STIFF_PU, STIFF_PU) if bus.root == FORMER else (bus.z1, bus.z0)
    mutual, count = (z0 - z1) * (1 / 3), (bus.own & 1) + (bus.own >> 1 & 1) + (bus.own >> 2 & 1)
    return inverse(z1) * (is_self - mutual * inverse(z1 + count * mutual))


@inner
def _add(t: Tables, a: int, b: int, value: complex) -> None:
    if max(a, b) < len(t.nodes) - 1:
        at = t.nodes[min(a, b)].first
        while t.entries[at].row != max(a, b):
            at += 1
        t.entries[at].value += value


@inner
def _add_roots(t: Tables) -> None:
    for number in t.scratch[: t.status[0].root_count]:
        bus = t.buses[number]
        if bus.root == FORMER:
            _add(t, bus.n, bus.n, inverse(STIFF_PU))
        for p in range(3):
            for q in range(p + 1):
                if bus.own >> p & bus.own >> q & 1:
                    _add(t, phase_node(bus, p), phase_node(bus, q), root_admittance(bus, p == q))


@inner
def put_loads(t: Tables) -> None:
    for number in rows(t, LEGS):
        leg = t.legs[number]
        is_whole = leg.needs == 0 or t.phases[t.nodes[min(leg.a, leg.b)].bus] & leg.needs == leg.needs
        power = t.powers[leg.supply] if is_whole and is_fed(t, leg.a, leg.b) else 0j
        leg.y = complex(power.real * leg.share.real, -power.imag * leg.share.imag) * leg.inverse_v2


@inner
def _clear_columns(t: Tables, numbers: Array) -> None:
    """Those of neighbours are cleared in one go, which is several times quicker."""
    first = last = 0
    for number in numbers:
        if t.nodes[number].first != last:
            for entry in t.entries[first:last]:
                entry.value = 0j
            first = t.nodes[number].first
        last = t.nodes[number].last
    for entry in t.entries[first:last]:
        entry.value = 0j


@inner
def build(t: Tables) -> None:
    """The factors, for the switches and controls as they are now."""
    _clear_columns(t, rows(t, NODES))
    for number in rows(t, NODES):
        node = t.nodes[number]
        if node.is_in_use:
            t.entries[node.first].value = (
                LEAK_PU if node.bit == 0 else 0 if t.phases[node.bus] & node.bit else DEAD_LEAK_PU
            )
    for number in rows(t, ELEMENTS):
        element = t.elements[number]
        if is_active(t, element):
            scale = t.controls[element.control].scale if element.control >= 0 else 1.0
            for stamp in t.stamps[element.first_stamp : element.last_stamp]:
                share = 1.0 if stamp.power == 0 else scale if stamp.power == 1 else scale * scale
                t.entries[np.uint32(stamp.at)].value += complex(stamp.value.real * share, stamp.value.imag * share)
    for number in rows(t, LEGS):
        leg = t.legs[number]
        if leg.anchor != 0 and leg.y != 0:
            _add(t, leg.a, leg.a, leg.anchor)
            _add(t, leg.b, leg.b, leg.anchor)
            _add(t, leg.a, leg.b, -leg.anchor)
    _add_roots(t)
    for number in rows(t, NODES):
        if t.nodes[number].is_in_use:
            eliminate(t.nodes[number], t.entries, t.updates)
    t.status[0].work += FACTOR_WORK


@inner
def _share_drawn(leg: Leg, v: float, z_share: float, i_share: float, exponent: float) -> float:
    """Its admittance at this voltage, over that at the rated one. It follows OpenDSS's load models."""
    if v <= leg.v_impedance:
        return 1.0
    if v > leg.v_max:
        of_current, of_power = 1 / leg.v_max, 1 / leg.v_max**2
    elif v > leg.v_min:
        of_current, of_power = 1 / v, v ** (exponent - 2) if exponent else 1 / (v * v)
    else:
        low, way = leg.v_impedance, (v - leg.v_impedance) / (leg.v_min - leg.v_impedance)
        of_current, of_power = (low + way * (1 - low)) / v, (low + way * (1 / leg.v_min - low)) / v
    return z_share + i_share * of_current + (1 - z_share - i_share) * of_power


@inner
def _feed_loads(t: Tables) -> None:
    for number in rows(t, LEGS):
        leg = t.legs[number]
        if leg.y != 0:
            a, b = t.nodes[np.uint32(leg.a)], t.nodes[np.uint32(leg.b)]
            across = a.v - b.v
            v2 = square(across) * leg.inverse_v2
            if leg.is_plain and leg.v_min**2 < v2 <= leg.v_max**2:
                y = complex(leg.y.real / v2, leg.y.imag / v2)
            else:
                v = math.sqrt(v2)
                y = complex(
                    leg.y.real * _share_drawn(leg, v, leg.z_share.real, leg.i_share.real, leg.exponent.real),
                    leg.y.imag * _share_drawn(leg, v, leg.z_share.imag, leg.i_share.imag, leg.exponent.imag),
                )
            current = (y - leg.anchor) * across
            a.solved -= current
            b.solved += current


@inner
def _feed_roots(t: Tables) -> None:
    for number in t.scratch[: t.status[0].root_count]:
        bus = t.buses[number]
        for p in range(3):
            for q in range(3):
                if bus.own >> p & bus.own >> q & 1:
                    t.nodes[phase_node(bus, p)].solved += root_admittance(bus, p == q) * root_emf(bus, q)


@inner
def iterate(t: Tables, tolerance_pu: float) -> bool:
    """From the voltages in place. False if there is no solution."""
    change2 = math.inf
    for _ in range(MOST_ITERATIONS):
        _feed_loads(t)
        _feed_roots(t)
        change2 = substitute(t.nodes, t.entries, rows(t, NODES))
        t.status[0].work += 1
        if change2 < tolerance_pu**2 or change2 == math.inf:
            break
    return change2 < NEAR_ENOUGH_PU**2
