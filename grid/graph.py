"""Walks over a graph of numbered nodes and edges. Whatever asks what is joined to what comes here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.quantities import Array

_NO_GOALS = np.zeros(0, dtype=bool)


@cache
def _walks() -> Any:
    """Numba is slow to import."""
    from backfeed.grid.compiled import walks

    return walks


class Forest(NamedTuple):
    """What a walk reached, in slots: the starts first, and every parent before its children."""

    node: Array
    edge: Array  # by which it was reached; -1 at a start
    parent: Array  # a slot; -1 at a start
    slot_of: Array  # by node; -1 if it was not reached


class Graph(NamedTuple):
    """Compressed rows: arcs first_arc[i] to first_arc[i + 1] leave node i, each along an edge to a far node."""

    first_arc: Array
    arc_edge: Array
    arc_far: Array

    @staticmethod
    def of(node_count: int, tails: Array, heads: Array) -> Graph:
        near, far = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        order = np.argsort(near, kind="stable")
        first_arc = np.searchsorted(near[order], np.arange(node_count + 1))
        return Graph(first_arc, order % max(len(tails), 1), far[order])

    @property
    def node_count(self) -> int:
        return len(self.first_arc) - 1

    @property
    def arc_near(self) -> Array:
        return np.repeat(np.arange(self.node_count), np.diff(self.first_arc))

    def neighbours(self, node: int) -> list[tuple[int, int]]:
        """Pairs of edge and far node."""
        arcs = slice(self.first_arc[node], self.first_arc[node + 1])
        return list(zip(self.arc_edge[arcs].tolist(), self.arc_far[arcs].tolist(), strict=True))

    def edges_at(self, nodes: Array) -> Array:
        """Each once for every end that it has among these."""
        counts = self.first_arc[nodes + 1] - self.first_arc[nodes]
        offsets = self.first_arc[nodes] - (np.cumsum(counts) - counts)
        return self.arc_edge[np.repeat(offsets, counts) + np.arange(counts.sum())]

    def walk(self, starts: Array, through: Array) -> Forest:
        """Breadth first from the nodes in one mask, along the edges in another."""
        return self.walk_from(starts.nonzero()[0], through)

    def walk_from(self, starts: Sequence[int] | Array, through: Array, goals: Array = _NO_GOALS) -> Forest:
        """Likewise from a list of nodes, at a cost that goes with what it reaches. It ends at the first goal."""
        room = self._room()
        # A read-only mask would compile a second version.
        count = _walks().walk(*self, np.array(starts, dtype=np.int64), through.copy(), goals, room)
        return Forest(room[0, :count], room[1, :count], room[2, :count], room[3])

    def joined(self, starts: Iterable[int], through: Array) -> Array:
        """A mask of the nodes that these edges join to any of `starts`."""
        return self.walk_from(starts if isinstance(starts, np.ndarray) else list(starts), through).slot_of >= 0

    def parts(self, through: Array) -> Array:
        """By node: a number that it shares with all that these edges join it to. Parts count up by first node."""
        part = np.empty(self.node_count, dtype=np.int64)
        _walks().number_parts(*self, through.copy(), self._room(), part)
        return part

    def loop_count(self, through: Array) -> int:
        """Of the independent loops among the edges in a mask."""
        return int(np.count_nonzero(through) - self.node_count + self.parts(through).max(initial=-1) + 1)

    def _room(self) -> Array:
        room = np.empty((len(Forest._fields), self.node_count), dtype=np.int64)
        room[-1] = -1
        return room


class Members:
    """Lists the items that have each number, such as the nodes of each part."""

    def __init__(self, numbers: Array) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def __getitem__(self, number: int) -> Array:
        return self._order[self._sorted.searchsorted(number) : self._sorted.searchsorted(number, "right")]

    def of_all(self, numbers: Iterable[int]) -> Array:
        return np.concatenate([self._order[:0], *(self[number] for number in sorted(set(numbers)))])
