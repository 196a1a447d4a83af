"""The currents at the ends of a solved forest's lines, where shunts and transformers make the two differ."""

from __future__ import annotations

import math
from typing import NamedTuple

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Link, Slot, square
from backfeed.grid.quantities import BASE_KVA, Array


class LineEnds(NamedTuple):
    """See `grid.arrays`."""

    from_bus: Array
    to_bus: Array
    from_weight: Array
    closed_shunt_kva: Array
    open_shunt_kva: Array


@inner
def _note(lines: LineEnds, k: int, at_from: complex, at_to: complex, v_pu: Array, current_pu: Array) -> float:
    """From what enters a closed line's impedance at each end. Gives all that the line loses."""
    v_from, v_to = v_pu[lines.from_bus[k]], v_pu[lines.to_bus[k]]
    at_from += lines.closed_shunt_kva[0, k] * (v_from**2 / BASE_KVA)
    at_to += lines.closed_shunt_kva[1, k] * (v_to**2 / BASE_KVA)
    current_pu[k] = math.sqrt(max(square(at_from) * (lines.from_weight[k] / v_from) ** 2, square(at_to) / v_to**2))
    return at_from.real + at_to.real


@inner
def _note_hanging(lines: LineEnds, k: int, v_pu: Array, current_pu: Array) -> float:
    """An open line may still be attached at one end."""
    loss_pu = 0.0
    for end in range(2):
        v, shunt_pu = v_pu[lines.to_bus[k] if end else lines.from_bus[k]], lines.open_shunt_kva[end, k] * (1 / BASE_KVA)
        if v > 0 and shunt_pu != 0:
            current_pu[k] = math.sqrt(square(shunt_pu)) * v * (1.0 if end else lines.from_weight[k])
            loss_pu += shunt_pu.real * v**2
    return loss_pu


@entry
def fill_currents(
    slots: Structs[Slot], links: Structs[Link], lines: LineEnds, closed: Array, v_pu: Array, current_pu: Array
) -> float:
    """By line, at the more heavily loaded end. A slot's `node` is its bus, and its `edge` its line. Gives the loss."""
    loss_pu = 0.0
    for slot in slots:
        if slot.edge >= 0:
            near = slot.flow
            far = slot.z * (square(near) * slots[slot.parent].inverse_u / slot.gain**2) - near
            at_from, at_to = (near, far) if lines.to_bus[slot.edge] == slot.node else (far, near)
            loss_pu += _note(lines, slot.edge, at_from, at_to, v_pu, current_pu)
    for link in links:
        sent = slots[link.a].v * link.gain * link.i.conjugate()
        loss_pu += _note(lines, link.edge, sent, link.z * square(link.i) - sent, v_pu, current_pu)
    for k in range(len(closed)):
        if not closed[k]:
            loss_pu += _note_hanging(lines, k, v_pu, current_pu)
    return loss_pu
