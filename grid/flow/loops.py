"""The admittance that the links of a forest see around their loops, by which the sweep corrects their currents."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Link, Slot, square
from backfeed.grid.quantities import Array


@inner
def _draw(slots: Structs[Slot], slot: int, current: complex) -> None:
    """Add a current that is drawn at a slot to the `flow` of each line above it."""
    while slot >= 0:
        slots[slot].flow += current
        current, slot = current * slots[slot].gain, slots[slot].parent


@inner
def _drop(slots: Structs[Slot], slot: int) -> complex:
    """How far those currents lower a slot's voltage."""
    total, gain = 0j, 1.0
    while slot >= 0:
        total += slots[slot].z * slots[slot].flow * gain
        gain, slot = gain * slots[slot].gain, slots[slot].parent
    return total


@inner
def _invert(matrix: Array, size: int) -> None:
    """Gauss-Jordan in place. Loop impedances need no pivoting, since each has its own link's on the diagonal."""
    for k in range(size):
        inverse = matrix[k, k].conjugate() * (1 / max(square(matrix[k, k]), 1e-40))
        matrix[k, k] = 1
        for column in range(size):
            matrix[k, column] *= inverse
        for row in range(size):
            factor = matrix[row, k]
            if row != k and factor != 0:
                matrix[row, k] = 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[k, column]


@inner
def fill_loop_admittance(slots: Structs[Slot], links: Structs[Link], loop_y: Array) -> None:
    """It overwrites the slots' `flow`."""
    for n in range(len(links)):
        for slot in slots:
            slot.flow = 0
        _draw(slots, links[n].a, links[n].gain.conjugate())
        _draw(slots, links[n].b, -1 + 0j)
        for m in range(len(links)):
            loop_y[m, n] = _drop(slots, links[m].a) * links[m].gain - _drop(slots, links[m].b)
        loop_y[n, n] += links[n].z
    _invert(loop_y, len(links))
