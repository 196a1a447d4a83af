"""The best protective devices on a tree with no back-feed, by dynamic programming.

A fault darkens all below the nearest device above it. So a subtree's least loss depends only on which device that
is, and on the money that the subtree may spend. Each table here has a row for each such device and a column for
each sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array

MOST_CELLS = 400_000_000  # of a byte each


class Device(NamedTuple):
    """One way to guard a node and all below it."""

    node: int
    price: int  # in whole units
    work: int | None  # None for one that is there already
    penalty: float  # added to the loss
    speed: int  # the number of its class of closing time


class Tree(NamedTuple):
    """A parent comes before its children. Each root has a device that is there already."""

    parent: Sequence[int]  # -1 at a root
    stakes: Array  # by node and kind of loss: what it has at stake
    harms: Array  # by node, speed and kind of loss: what its faults do to each unit at stake
    devices: Sequence[Device]


class Placement:
    def __init__(self, tree: Tree, budget: int) -> None:
        self.tree, self.budget, count = tree, budget, len(tree.parent)
        self._own: list[list[int]] = [[] for _ in range(count + 1)]  # the last is above all roots
        self._children: list[list[int]] = [[] for _ in range(count + 1)]
        for number, device in enumerate(tree.devices):
            self._own[device.node].append(number)
        for node, parent in enumerate(tree.parent):
            self._children[parent].append(node)
        self._guards: dict[int, Array] = {-1: np.zeros(0, dtype=int)}  # by node: the devices that may trip for it
        for node, parent in enumerate(tree.parent):
            self._guards[node] = np.append(self._guards[parent][: self._passed_on(node)], self._own[node]).astype(int)
        self._picks: dict[int, Array] = {}  # by node: 0 for no device, or which of its own, from 1
        self._shares: dict[int, Array] = {}  # by node: what it gets of the sum for it and its earlier siblings

    @property
    def is_too_large(self) -> bool:
        return sum(map(len, self._guards.values())) * self.budget > MOST_CELLS

    def solve(self) -> Array:
        """The least loss with each sum, from 0 to the budget."""
        tree, tables = self.tree, dict[int, Array]()
        below = np.array(tree.stakes, dtype=float)
        for node in reversed(range(len(tree.parent))):
            below[tree.parent[node]] += below[node] * (tree.parent[node] >= 0)
        at_stake, speeds = below[[own.node for own in tree.devices]], np.array([own.speed for own in tree.devices])
        for node in reversed(range(len(tree.parent))):
            guards = self._guards[node]
            own_loss = (at_stake[guards] * tree.harms[node][speeds[guards]]).sum(axis=1)
            tables[node] = self._decided(node, self._of_children(node, tables, len(guards)) + own_loss[:, None])
        return _widened(self._of_children(-1, tables, 1), self.budget + 1)[0]

    def chosen(self, budget: int) -> list[int]:
        """The works for this sum. Solve first."""
        works, waiting = [], self._shared_out(-1, 0, budget)
        while waiting:
            node, row, left = waiting.pop()
            left = min(left, self._picks[node].shape[1] - 1)
            if pick := int(self._picks[node][row, left]):
                device = self.tree.devices[self._own[node][pick - 1]]
                works += [] if device.work is None else [device.work]
                row, left = self._passed_on(node) + pick - 1, left - device.price
            waiting += self._shared_out(node, row, left)
        return works

    def _passed_on(self, node: int) -> int:
        """How many of its parent's guards may trip for it: none if it has a device already."""
        is_guarded = any(self.tree.devices[own].work is None for own in self._own[node])
        return 0 if is_guarded else len(self._guards[self.tree.parent[node]])

    def _of_children(self, node: int, tables: dict[int, Array], row_count: int) -> Array:
        total = np.zeros((row_count, 1))
        for k, child in enumerate(self._children[node]):
            if k:
                total, self._shares[child] = _best_split(total, tables.pop(child), self.budget + 1)
            else:
                total = tables.pop(child)
        return total

    def _decided(self, node: int, inside: Array) -> Array:
        """From the losses by its own guards to those by its parent's."""
        devices, passed = [self.tree.devices[own] for own in self._own[node]], self._passed_on(node)
        width = min(inside.shape[1] + max((own.price for own in devices), default=0), self.budget + 1)
        inside, row_count = _widened(inside, width), max(len(self._guards[self.tree.parent[node]]), 1)
        best = inside[:passed].copy() if passed else np.full((row_count, width), np.inf)
        picks = self._picks[node] = np.zeros(best.shape, dtype=np.min_scalar_type(len(devices)))
        for k, device in enumerate(devices):
            loss = np.append(np.full(min(device.price, width), np.inf), inside[passed + k] + device.penalty)[:width]
            is_better = loss < best * (1 - 1e-12)
            picks[is_better], best = k + 1, np.where(is_better, loss, best)
        return best

    def _shared_out(self, node: int, row: int, left: int) -> list[tuple[int, int, int]]:
        children, given = self._children[node], []
        for child in reversed(children[1:]):
            left = min(left, self._shares[child].shape[1] - 1)
            given.append((child, row, int(self._shares[child][row, left])))
            left -= given[-1][2]
        return given + [(child, row, left) for child in children[:1]]


def _widened(table: Array, width: int) -> Array:
    """More money than can be spent changes nothing."""
    return table if table.shape[1] == width else table[:, np.minimum(np.arange(width), table.shape[1] - 1)]


def _best_split(first: Array, second: Array, most_width: int) -> tuple[Array, Array]:
    """The least total for each sum, and the second's part of that sum."""
    width = min(first.shape[1] + second.shape[1] - 1, most_width)
    short, long = sorted((second, first), key=lambda table: table.shape[1])
    total, parts = np.full((len(first), width), np.inf), np.zeros((len(first), width), dtype=np.int16)
    for part in range(short.shape[1]):
        loss = short[:, part, None] + long[:, : width - part]
        span = np.s_[:, part : part + loss.shape[1]]
        parts[span][loss < total[span]] = part
        np.minimum(total[span], loss, out=total[span])
    return total, parts if short is second else np.arange(width, dtype=np.int16) - parts
