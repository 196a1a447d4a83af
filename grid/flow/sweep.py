"""The exact DistFlow sweep (Baran and Wu 1989), with loops closed by compensation currents.

A forest is an array of slots, parents before children. A slot holds a bus and the line that feeds it.
A link is a closed line outside the forest: each one makes a loop.

A phase shift changes nothing in a tree, so the slots' voltages leave it out, and only the links know of it.
"""

import math

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.quantities import Array


class Slot(Struct):
    """All in per unit."""

    parent: Index  # -1 at a source, whose voltage is given
    node: Index
    edge: Index
    varies: bool  # it has one of the two loads below that depend on voltage
    gain: float  # of an ideal transformer between the parent and z
    z: complex
    load: complex
    load_i: complex  # times V
    load_z: complex  # times V^2
    v: complex
    flow: complex  # into the line at the parent's end; at a source, all that it supplies
    inverse_u: float  # 1 / |v|^2
    v_low: float
    v_high: float
    i_max: float
    relief: float  # working space for whoever checks the limits


class Link(Struct):
    a: Index  # a slot, like b
    b: Index
    edge: Index
    gain: complex  # its angle is what the phase shifts around its loop fail to cancel
    z: complex
    i: complex
    i_max: float


class Ends(Struct):
    """What turns the flow through a line's impedance into the currents at its ends. The near end is the one fed."""

    near_shunt: complex  # drawn at 1 pu
    far_shunt: complex
    near_weight: float  # the line's rating over that of this end
    far_weight: float


MAX_SWEEPS = 100
TOLERANCE_PU = 1e-9
LOOP_TOLERANCE_PU = 1e-6
COLLAPSED_U = 0.04


@inner
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def drawn(slot: Slot) -> complex:
    if not slot.varies:
        return slot.load
    u = 1 / slot.inverse_u
    return slot.load + slot.load_i * math.sqrt(u) + slot.load_z * u


@inner
def flat_start(slots: Structs[Slot], links: Structs[Link]) -> None:
    for slot in slots:
        if slot.parent >= 0:
            slot.v = slots[slot.parent].v * slot.gain
        slot.inverse_u = 1 / square(slot.v)
    for link in links:
        link.i = 0


@inner
def sweep(slots: Structs[Slot], links: Structs[Link], loop_y: Array, tolerance_pu: float) -> int:
    """Iterate from the voltages in place. Gives the sweeps taken, negated if there is no solution.

    Backward:  S_ij = S_j + z |S_j|^2 / |V_j|^2.    Forward:  V_j = V_i - z conj(S_ij / V_i).
    `loop_y` is the inverse of the links' loop impedance matrix.
    """
    for count in range(1, MAX_SWEEPS + 1):
        for slot in slots:
            slot.flow = drawn(slot)
        for link in links:
            slots[link.a].flow += slots[link.a].v * link.gain * link.i.conjugate()
            slots[link.b].flow -= slots[link.b].v * link.i.conjugate()
        for j in range(len(slots) - 1, -1, -1):
            slot = slots[np.uint32(j)]  # unsigned, to spare the check for a negative index
            if slot.parent >= 0:
                current2 = square(slot.flow) * slot.inverse_u
                slot.flow += complex(slot.z.real * current2, slot.z.imag * current2)
                slots[np.uint32(slot.parent)].flow += slot.flow
        change2 = 0.0
        for slot in slots:
            if slot.parent >= 0:
                parent = slots[np.uint32(slot.parent)]
                drop = slot.z * slot.flow.conjugate() * parent.v
                gain, scale = slot.gain, parent.inverse_u
                if gain != 1:
                    scale /= gain
                v = complex(parent.v.real * gain - drop.real * scale, parent.v.imag * gain - drop.imag * scale)
                u = square(v)
                if not COLLAPSED_U < u < 1 / COLLAPSED_U:
                    return -count
                change2 = max(change2, square(v - slot.v))
                slot.v, slot.inverse_u = v, 1 / u
        settled = change2 < tolerance_pu**2 and count > 1
        for m in range(len(links)):
            step = 0j
            for n in range(len(links)):
                link = links[n]
                step += loop_y[m, n] * (slots[link.a].v * link.gain - slots[link.b].v - link.z * link.i)
            links[m].i += step
            settled = settled and square(step) < LOOP_TOLERANCE_PU**2 * (1 + square(links[m].i))
        if settled:
            return count
    return -MAX_SWEEPS
