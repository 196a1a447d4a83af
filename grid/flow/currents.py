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


class ByLine(NamedTuple):
    current_pu: Array  # at the more heavily loaded end
    loss_pu: Array


@inner
def _note(lines: LineEnds, k: int, at_from: complex, at_to: complex, v_pu: Array, found: ByLine) -> None:
    """From what enters a closed line's impedance at each end."""
    v_from, v_to = v_pu[lines.from_bus[k]], v_pu[lines.to_bus[k]]
    at_from += lines.closed_shunt_kva[0, k] * (v_from**2 / BASE_KVA)
    at_to += lines.closed_shunt_kva[1, k] * (v_to**2 / BASE_KVA)
    squared = max(square(at_from) * (lines.from_weight[k] / v_from) ** 2, square(at_to) / v_to**2)
    found.current_pu[k], found.loss_pu[k] = math.sqrt(squared), at_from.real + at_to.real


@inner
def _note_hanging(lines: LineEnds, k: int, v_pu: Array, found: ByLine) -> None:
    """An open line may still be attached at one end."""
    for end in range(2):
        v, shunt_pu = v_pu[lines.to_bus[k] if end else lines.from_bus[k]], lines.open_shunt_kva[end, k] * (1 / BASE_KVA)
        if v > 0 and shunt_pu != 0:
            found.current_pu[k] = math.sqrt(square(shunt_pu)) * v * (1.0 if end else lines.from_weight[k])
            found.loss_pu[k] = shunt_pu.real * v**2


@entry
def fill_currents(
    slots: Structs[Slot], links: Structs[Link], lines: LineEnds, closed: Array, v_pu: Array, found: ByLine
) -> None:
    """A slot's `node` is its bus, and its `edge` its line."""
    for slot in slots:
        if slot.edge >= 0:
            near = slot.flow
            far = slot.z * (square(near) * slots[slot.parent].inverse_u / slot.gain**2) - near
            at_from, at_to = (near, far) if lines.to_bus[slot.edge] == slot.node else (far, near)
            _note(lines, slot.edge, at_from, at_to, v_pu, found)
    for link in links:
        sent = slots[link.a].v * link.gain * link.i.conjugate()
        _note(lines, link.edge, sent, link.z * square(link.i) - sent, v_pu, found)
    for k in range(len(closed)):
        if not closed[k]:
            _note_hanging(lines, k, v_pu, found)
