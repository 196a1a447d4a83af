"""The loops behind `grid.graph`, on its Graph and Forest. They stand apart so that reading a file loads no Numba."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.phases.nodes import ALL_PHASES, LIVE
from backfeed.grid.quantities import Array


@inner
def _add(forest: Any, slot: int, node: int, edge: int, parent: int) -> int:
    forest.node[slot], forest.edge[slot], forest.parent[slot], forest.slot_of[node] = node, edge, parent, slot
    return slot + 1


@inner
def _grow(graph: Any, through: Array, forest: Any, head: int, count: int) -> int:
    """Go on from the slots between `head` and `count`. Gives the new count."""
    while head < count:
        node = forest.node[head]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            if through[graph.arc_edge[arc]] and forest.slot_of[graph.arc_far[arc]] < 0:
                count = _add(forest, count, graph.arc_far[arc], graph.arc_edge[arc], head)
        head += 1
    return count


@entry
def walk(graph: Any, starts: Array, through: Array, forest: Any) -> int:
    count = 0
    for node in range(len(starts)):
        if starts[node]:
            count = _add(forest, count, node, -1, -1)
    return _grow(graph, through, forest, 0, count)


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
def number_parts(graph: Any, through: Array, forest: Any, part: Array) -> None:
    count = number = 0
    for node in range(len(part)):
        if forest.slot_of[node] < 0:
            first = count
            count = _grow(graph, through, forest, first, _add(forest, first, node, -1, -1))
            for slot in range(first, count):
                part[forest.node[slot]] = number
            number += 1
