"""The loops behind `grid.graph`, on its Graph and Forest. They stand apart so that reading a file loads no Numba."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.phases.nodes import ALL_PHASES, LIVE
from backfeed.grid.quantities import Array

NODE, EDGE, PARENT, SLOT_OF = range(4)  # the rows of a forest


@inner
def _add(forest: Array, slot: int, node: int, edge: int, parent: int) -> int:
    forest[NODE, slot], forest[EDGE, slot], forest[PARENT, slot], forest[SLOT_OF, node] = node, edge, parent, slot
    return slot + 1


@inner
def _grow(first_arc: Array, arcs: Any, through: Array, goals: Array, forest: Array, head: int, count: int) -> int:
    """Go on from the slots between `head` and `count`, until a goal is the last of them. Gives the new count."""
    arc_edge, arc_far = arcs
    while head < count:
        node = forest[NODE, head]
        if len(goals) and goals[node]:
            return head + 1
        for arc in range(first_arc[node], first_arc[node + 1]):
            if through[arc_edge[arc]] and forest[SLOT_OF, arc_far[arc]] < 0:
                count = _add(forest, count, arc_far[arc], arc_edge[arc], head)
        head += 1
    return count


@entry
def walk(
    first_arc: Array, arc_edge: Array, arc_far: Array, starts: Array, through: Array, goals: Array, forest: Array
) -> int:
    count = 0
    for node in starts:
        if forest[SLOT_OF, node] < 0:
            count = _add(forest, count, node, -1, -1)
    return _grow(first_arc, (arc_edge, arc_far), through, goals, forest, 0, count)


@inner
def carried(table: int, sent: int) -> int:
    """What arrives at the far end of a closed line. See `phases.paths.carriage`."""
    return (table >> 3 * (sent & ALL_PHASES)) & ALL_PHASES | (sent & LIVE)


@entry
def spread_phases(graph: Any, arc_carries: Array, closed: Array, phases: Array, queue: Array) -> None:
    """Onward from the nodes that have any. A node joins the queue whenever it gains one, so four times at most."""
    count = head = 0
    for node in range(len(phases)):
        if phases[node]:
            queue[count], count = node, count + 1
    while head < count:
        node, head = queue[head], head + 1
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            far, arriving = graph.arc_far[arc], carried(arc_carries[arc], phases[node])
            if closed[graph.arc_edge[arc]] and arriving & ~np.int64(phases[far]):
                phases[far] |= arriving
                queue[count], count = far, count + 1


@entry
def number_parts(first_arc: Array, arc_edge: Array, arc_far: Array, through: Array, forest: Array, part: Array) -> None:
    count = number = 0
    for node in range(len(part)):
        if forest[SLOT_OF, node] < 0:
            first, count = count, _add(forest, count, node, -1, -1)
            count = _grow(first_arc, (arc_edge, arc_far), through, through[:0], forest, first, count)
            for slot in range(first, count):
                part[forest[NODE, slot]] = number
            number += 1
