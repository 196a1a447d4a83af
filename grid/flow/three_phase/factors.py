"""Factors a complex symmetric matrix as L D L^T, and solves with it.

The order of elimination is worked out once, with every switch closed. So loops and ties need no special care.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import square
from backfeed.grid.flow.three_phase.records import Entry, Node
from backfeed.grid.quantities import Array


class Pattern(NamedTuple):
    """Nodes are numbered anew, by their turn."""

    turn: Array  # by old number; earth, the last, stays last
    first: Array  # by column: its first entry; and the count of all
    rows: Array
    first_update: Array
    updates: Array

    def entries_at(self, rows: Array, columns: Array) -> Array:
        size = len(self.turn)
        keys = np.repeat(np.arange(size - 1), np.diff(self.first)) * size + self.rows
        return np.searchsorted(keys, columns * size + rows)


def pattern_of(count: int, pairs: Iterable[tuple[int, int]]) -> Pattern:
    """By least degree first, which adds almost no entries to a network that is nearly a tree."""
    beside: list[set[int]] = [set() for _ in range(count)]
    for a, b in (pair for pair in pairs if pair[0] != pair[1]):
        beside[a].add(b)
        beside[b].add(a)
    heap, turn, order = sorted((len(own), node) for node, own in enumerate(beside)), [-1] * count, list[int]()
    while heap:
        degree, node = heapq.heappop(heap)
        if turn[node] < 0 and degree == len(beside[node]):
            turn[node] = len(order)
            order.append(node)
            for other in beside[node]:
                beside[other] |= beside[node]
                beside[other] -= {node, other}
                heapq.heappush(heap, (len(beside[other]), other))
    below = [sorted(turn[other] for other in beside[node]) for node in order]
    changed = [list(itertools.combinations_with_replacement(rows, 2)) for rows in below]
    pattern = Pattern(
        turn=np.array([*turn, count]),
        first=np.cumsum([0, *(len(rows) + 1 for rows in below)]),
        rows=np.array([row for column, rows in enumerate(below) for row in (column, *rows)]),
        first_update=np.cumsum([0, *map(len, changed)]),
        updates=np.zeros(0),
    )
    columns, rows = np.array(list(itertools.chain(*changed)), dtype=np.int64).reshape(-1, 2).T
    return pattern._replace(updates=pattern.entries_at(rows, columns).astype(np.int32))


@inner
def inverse(z: complex) -> complex:
    scale = 1 / square(z)
    return complex(z.real * scale, -z.imag * scale)


@inner
def eliminate(node: Node, entries: Structs[Entry], updates: Array) -> None:
    """One column, in place. The diagonal becomes the inverse of D."""
    pivot, update = inverse(entries[node.first].value), node.first_update
    entries[node.first].value = pivot
    for p in range(node.first + 1, node.last):
        multiplier = entries[p].value * pivot
        for q in range(p, node.last):
            entries[np.uint32(updates[np.uint32(update)])].value -= multiplier * entries[np.uint32(q)].value
            update += 1
        entries[p].value = multiplier


@inner
def substitute(nodes: Structs[Node], entries: Structs[Entry], numbers: Array) -> float:
    """From the currents in `solved` to the voltages of these nodes. Gives the square of the largest change."""
    is_whole = len(numbers) == len(nodes) - 1  # looking each up would then cost a tenth of the time
    for k in range(len(numbers)):
        node = nodes[np.uint32(k) if is_whole else numbers[np.uint32(k)]]
        if node.is_in_use:
            current = node.solved
            for p in range(np.uint32(node.first + 1), np.uint32(node.last)):  # unsigned, so never counted from the end
                entry = entries[p]
                nodes[np.uint32(entry.row)].solved -= entry.value * current
    change2 = 0.0
    for k in range(len(numbers) - 1, -1, -1):
        node = nodes[np.uint32(k) if is_whole else numbers[np.uint32(k)]]
        if node.is_in_use:
            v = node.solved * entries[np.uint32(node.first)].value
            for p in range(np.uint32(node.first + 1), np.uint32(node.last)):
                entry = entries[p]
                v -= entry.value * nodes[np.uint32(entry.row)].v
            own2 = square(v - node.v)
            change2, node.v = change2 if own2 < change2 else own2 if own2 == own2 else np.inf, v
        node.solved = 0j
    return change2
