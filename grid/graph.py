"""Walks over a graph of numbered nodes and edges. Whatever asks what is joined to what comes here."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.quantities import Array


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

    def walk(self, starts: Array, through: Array) -> Forest:
        """Breadth first from the nodes in one mask, along the edges in another."""
        forest = self._room()
        # A read-only mask would compile a second version.
        count = _walks().walk(self, starts.copy(), through.copy(), forest)
        return Forest(forest.node[:count], forest.edge[:count], forest.parent[:count], forest.slot_of)

    def joined(self, starts: Iterable[int], through: Array) -> Array:
        """A mask of the nodes that these edges join to any of `starts`."""
        mask = np.zeros(self.node_count, dtype=bool)
        mask[list(starts)] = True
        return self.walk(mask, through).slot_of >= 0

    def parts(self, through: Array) -> Array:
        """By node: a number that it shares with all that these edges join it to. Parts count up by first node."""
        part = np.empty(self.node_count, dtype=np.int64)
        _walks().number_parts(self, through.copy(), self._room(), part)
        return part

    def loop_count(self, through: Array) -> int:
        """Of the independent loops among the edges in a mask."""
        return int(np.count_nonzero(through) - self.node_count + self.parts(through).max(initial=-1) + 1)

    def _room(self) -> Forest:
        room = np.empty((4, self.node_count), dtype=np.int64)
        room.fill(-1)
        return Forest(room[0], room[1], room[2], room[3])
