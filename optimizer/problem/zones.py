"""The area as a small tree of *zones*, on which an order of repairs is quick to price.

A zone is a stretch of the normal network that comes back at one time. A new one begins at each fault and, on the way
to a tie, at each switch.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.problem import Problem


class Zones:
    """Arrays are by zone, parents first. Zone 0 is the grid. Rows are those of the problem's damage, or -1."""

    def __init__(self, problem: Problem, live: Array, kinds: Array | None = None) -> None:
        """`live` is a mask of the nodes that need no repair, since they have supply. No zone mixes `kinds` of node."""
        self.problem, damage, edges, switches = problem, problem.damage, problem.edges, problem.switches
        normal = damage.normal
        self.order = problem.graph.walk(problem.nodes.is_root, edges.normally_closed).node  # parents first
        is_usable = (switches.exists | edges.was_closed) & (switches.locked_until_tick < problem.window.end_tick)
        self.ties = np.flatnonzero(is_usable & ~np.isin(np.arange(len(edges)), normal.edge))
        is_end = np.zeros(len(live))
        is_end[edges.a[self.ties]] = is_end[edges.b[self.ties]] = 1
        leads_to_tie, above = self.below(is_end) > 0, np.maximum(normal.parent, 0)
        is_cut = (damage.edge_row[normal.edge] >= 0) | ~(switches.exists | edges.was_closed)[normal.edge]
        is_faulted = (damage.node_row >= 0) & (damage.node_row != damage.node_row[above])
        begins = is_cut | is_faulted | (live != live[above]) | (leads_to_tie & switches.exists[normal.edge])
        begins = (begins if kinds is None else begins | (kinds != kinds[above])) & (normal.parent >= 0)
        self.of_node, heads = np.where(problem.nodes.is_root, 0, -1), [0]
        for node, parent, is_head in zip(
            *(own.tolist() for own in (self.order, above[self.order], begins[self.order])), strict=True
        ):
            if is_head:
                self.of_node[node] = len(heads)
                heads.append(node)
            elif self.of_node[node] < 0:
                self.of_node[node] = self.of_node[parent]

        def by_zone(by_node: Array, of_grid: int) -> Array:
            return np.append(of_grid, by_node[heads[1:]])

        self.head, self.edge = np.array(heads), by_zone(normal.edge, -1)  # its first node, and the edge above that
        self.parent = by_zone(self.of_node[above], 0)
        self.block_row, self.edge_row = by_zone(damage.node_row, -1), by_zone(damage.edge_row[normal.edge], -1)
        self.is_cut_off = by_zone(~(switches.exists | edges.was_closed)[normal.edge], False)  # for good
        self.is_live, self.leads_to_tie = by_zone(live, True), by_zone(leads_to_tie, True)

    def __len__(self) -> int:
        return len(self.head)

    def total(self, by_node: Array) -> Array:
        is_in = self.of_node >= 0
        return np.bincount(self.of_node[is_in], by_node[is_in], len(self))

    def below(self, by_node: Array) -> Array:
        """By node: the sum over it and all that it normally feeds."""
        sums, parents = by_node.tolist(), self.problem.damage.normal.parent.tolist()
        for node in self.order[::-1].tolist():
            if parents[node] >= 0:
                sums[parents[node]] += sums[node]
        return np.array(sums)

    def along(self, by_node: Array, combine: Callable[[float, float], float]) -> Array:
        """By node: its own value, combined with those on its normal path from the source."""
        values, parents = by_node.tolist(), self.problem.damage.normal.parent.tolist()
        for node in self.order.tolist():
            if parents[node] >= 0:
                values[node] = combine(values[node], values[parents[node]])
        return np.array(values)

    def of_repairs(self) -> Array:
        """By fault: the first zone that it keeps from its normal supply, or -1."""
        by_row = np.full(self.problem.damage.row_count + 1, len(self))
        for rows in (self.block_row, self.edge_row):
            np.minimum.at(by_row, rows, np.arange(len(self)))
        by_row[-1] = len(self)
        first = by_row[self.problem.damage.rows[: len(self.problem.snapshot.faults)]].min(axis=1)
        return np.where(first < len(self), first, -1)


def single_crew_order(parent: Array, weight: Array, work: Array) -> list[int]:
    """Of a tree's zones: the order that loses least, for one crew that need not travel (Horn, 1972).

    Again and again, the group with the most weight for its work joins the end of its parent's.
    """
    weights, works, leader = weight.tolist(), work.tolist(), list(range(len(parent)))
    groups = [[zone] for zone in leader]

    def entry(zone: int) -> tuple[float, int, int]:
        return -weights[zone] / works[zone] if works[zone] else -math.inf, zone, len(groups[zone])

    heap = sorted(map(entry, leader[1:]))
    while heap:
        _, zone, size = heapq.heappop(heap)
        if size == len(groups[zone]) and leader[zone] == zone:
            up = int(parent[zone])
            while leader[up] != up:
                up = leader[up]
            leader[zone], weights[up], works[up] = up, weights[up] + weights[zone], works[up] + works[zone]
            groups[up] += groups[zone]
            if up:
                heapq.heappush(heap, entry(up))
    return groups[0]
