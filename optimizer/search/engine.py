"""The Python face of the compiled search."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.kernel import records
from backfeed.optimizer.search.kernel.anneal import anneal
from backfeed.optimizer.search.kernel.decode import decode
from backfeed.optimizer.search.workspace import allocate, gene_capacity


class Gene(NamedTuple):
    """See `records.GENE`."""

    close: int
    open: int = -1
    wait: int = 0


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a sequence does, and how it leaves the network."""

    tally: np.void
    operations: Array
    set_points: Array
    place: Array
    closed: Array
    ready: Array
    genes: tuple[Gene, ...]
    used: tuple[Gene, ...]  # those that had an effect

    @property
    def safe(self) -> bool:
        """It breaks no limit that doing nothing would not break as well."""
        return self.tally["excess"] == 0

    @property
    def strain(self) -> float:
        return float(self.tally["strain"])

    @property
    def ens_kwh(self) -> float:
        return max(float(self.tally["ens"]), 0.0)


class Search:
    """Holds the best sequence so far. It starts as no operations at all, which is always allowed."""

    def __init__(self, area: Area) -> None:
        self.area = area
        self.work, self.view = allocate(area)
        self._whole_view = self.view
        self.tally = self.work.tally[0]
        self._current, self._trial, self._best = np.zeros((3, gene_capacity(area)), dtype=records.GENE)
        self._measure_baseline()
        self.start_from(())

    @property
    def best(self) -> tuple[Gene, ...]:
        return _unpack(self._best[: self.tally["best_length"]])

    @property
    def best_cost(self) -> float:
        return float(self.tally["best_primary"])

    @property
    def effort(self) -> int:
        return int(self.tally["effort"])

    def evaluate(self, genes: Iterable[Gene], depth: int = records.EVERYTHING) -> Outcome:
        work, packed = self.work, _pack(genes)
        decode(work, packed, depth, math.inf)
        return Outcome(
            tally=self.tally.copy(),
            operations=work.operations[: self.tally["count"]].copy(),
            set_points=work.set_points[: self.tally["set_points"]].copy(),
            place=work.place.copy(),
            closed=work.closed.copy(),
            ready=work.generators["ready"].copy(),
            genes=_unpack(packed),
            used=_unpack(packed[packed["used"]]),
        )

    def start_from(self, genes: Iterable[Gene]) -> None:
        """Put the walk at a sequence, which becomes the best if it deserves to."""
        packed = _pack(sorted(genes, key=lambda gene: gene.close == records.CUT))[: len(self._current)]
        self._current[: len(packed)] = packed
        self.tally["length"] = len(packed)
        self.walk(1.0, 0)

    def forget_best(self) -> None:
        """So that a fresh start is judged by itself. Offer the old best again with `start_from`."""
        self.tally["best_primary"] = math.inf
        self.start_from(())

    def confine(self, roots: Array | None) -> None:
        """Let moves start only at the feeders in this mask, or with None, anywhere."""
        view, area = self._whole_view, self.area
        view.active[:] = True if roots is None else roots
        root = np.where(area.start["root"] >= 0, area.start["root"], view.place["root"])
        near = view.active[root] | (root < 0)
        edges = area.edges[view.open_edges]
        self.view = view._replace(
            open_edges=view.open_edges[near[edges["a"]] | near[edges["b"]]],
            dark_nodes=view.dark_nodes[near[view.dark_nodes]],
        )

    def walk(self, temperature: float, effort: int) -> None:
        anneal(self.work, self.view, self._current, self._trial, self._best, float(temperature), int(effort))

    @contextmanager
    def adjusted(self, **fields: int | bool) -> Iterator[None]:
        """Change some of the problem's settings for a while."""
        before = {name: self.tally[name] for name in fields}
        try:
            for name, value in fields.items():
                self.tally[name] = value
            yield
        finally:
            for name, value in before.items():
                self.tally[name] = value

    def _measure_baseline(self) -> None:
        """Find what would break if nothing were switched. A plan must ease that, and may not add to it."""
        work, window = self.work, self.area.window
        with self.adjusted(end=window.now_tick + 1):
            decode(work, _pack(()), records.BASELINE, math.inf)
        self.strained_now = bool(work.allowance.any())
        decode(work, _pack(()), records.BASELINE, math.inf)
        generators = work.generators
        generators["overdraft"] = np.maximum(generators["burnt"] - generators["fuel"], 0) * (1 + 1e-9)
        work.roots["strained"] = work.allowance.any(axis=1)
        if work.allowance.any():
            work.intervals["next_peak"] = np.arange(len(work.intervals)) + 1


def _pack(genes: Iterable[Gene]) -> Array:
    rows = [(gene.wait, 0, gene.close, gene.open, -1, False) for gene in genes]
    return np.array(rows, dtype=records.GENE)


def _unpack(packed: Array) -> tuple[Gene, ...]:
    return tuple(map(Gene, packed["close"].tolist(), packed["open"].tolist(), packed["wait"].tolist()))
