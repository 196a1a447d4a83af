"""The exact DistFlow sweep (Baran and Wu 1989), with loops closed by compensation currents.

A forest is an array of slots, parents before children. A slot holds a bus and the line that feeds it.
A link is a closed line outside the forest: each one makes a loop.
"""

import math

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.compiled import Records, entry, inner

SLOT = np.dtype(
    [
        ("parent", "i4"),  # -1 at a source, whose voltage is given
        ("node", "i4"),
        ("edge", "i4"),
        ("varies", "?"),  # it has one of the two loads below that depend on voltage
        ("gain", "f8"),  # of an ideal transformer between the parent and z
        ("z", "c16"),
        ("load", "c16"),
        ("load_i", "c16"),
        ("load_z", "c16"),
        ("v", "c16"),
        ("flow", "c16"),  # into the line at the parent's end; at a source, all that it supplies
        ("inverse_u", "f8"),  # 1 / |v|^2
        ("v_low", "f8"),
        ("v_high", "f8"),
        ("i_max", "f8"),
        ("relief", "f8"),  # working space for whoever checks the limits
    ],
    align=True,
)
LINK = np.dtype([("a", "i4"), ("b", "i4"), ("gain", "f8"), ("z", "c16"), ("i", "c16"), ("i_max", "f8")], align=True)

MAX_SWEEPS = 100
TOLERANCE_PU = 1e-9
LOOP_TOLERANCE_PU = 1e-6
COLLAPSED_U = 0.04


@inner
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def drawn(slot: Records) -> complex:
    if not slot.varies:
        return slot.load
    u = 1 / slot.inverse_u
    return slot.load + slot.load_i * math.sqrt(u) + slot.load_z * u


@inner
def flat_start(slots: Records, links: Records) -> None:
    for slot in slots:
        if slot.parent >= 0:
            slot.v = slots[slot.parent].v * slot.gain
        slot.inverse_u = 1 / square(slot.v)
    for link in links:
        link.i = 0


@inner
def sweep(slots: Records, links: Records, loop_y: Array, tolerance_pu: float) -> int:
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
            slot = slots[j]
            if slot.parent >= 0:
                current2 = square(slot.flow) * slot.inverse_u
                slot.flow += complex(slot.z.real * current2, slot.z.imag * current2)
                slots[slot.parent].flow += slot.flow
        change2 = 0.0
        for slot in slots:
            if slot.parent >= 0:
                parent = slots[slot.parent]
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


@entry
def solve_forest(slots: Records, links: Records, loop_y: Array) -> int:
    flat_start(slots, links)
    return sweep(slots, links, loop_y, TOLERANCE_PU)


@entry
def grow_forest(
    first_arc: Array, arc_line: Array, arc_bus: Array, closed: Array, feeding: Array, found: Array, slot_of: Array
) -> int:
    """Walk out from the feeding buses. Fills `found` with rows of bus, line and parent slot; gives the count."""
    count = 0
    for bus in range(len(feeding)):
        slot_of[bus] = -1
        if feeding[bus]:
            found[0, count], found[1, count], found[2, count] = bus, -1, -1
            slot_of[bus] = count
            count += 1
    head = 0
    while head < count:
        bus = found[0, head]
        for arc in range(first_arc[bus], first_arc[bus + 1]):
            if closed[arc_line[arc]] and slot_of[arc_bus[arc]] < 0:
                found[0, count], found[1, count], found[2, count] = arc_bus[arc], arc_line[arc], head
                slot_of[arc_bus[arc]] = count
                count += 1
        head += 1
    return count
