"""Takes sequences apart by feeder, and puts feeders of different sequences together.

A *piece* is what a sequence does to one feeder, or to several that hand load to each other. Pieces that share no
feeder and no dark node are electrically apart. They meet only in that operations are made one at a time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.graph import Graph
from backfeed.grid.quantities import Array
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.sequence import Gene, Genes, split_cuts

# From each piece's worth and a table of who claims what, to sets of pieces with no claim in common, the best first.
Packer = Callable[[Array, Array], Iterable[Sequence[int]]]
MOST_PIECES = 400


class Run(NamedTuple):
    """Genes that are best made without a break."""

    genes: Genes
    hours: float
    weight_kw: float  # that it brings back

    @property
    def urgency(self) -> float:
        return self.weight_kw / (self.hours + 1e-9)


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    runs: tuple[Run, ...]  # before its first wait, with falling urgency
    later: tuple[tuple[int, Gene], ...]  # from then on, each with its tick
    cuts: Genes
    claims: Array  # a mask over the roots and the dark nodes
    saved_kwh: float  # if it is the only one


class Pool:
    def __init__(self, search: Search, pack: Packer) -> None:
        self.search, self.problem, self._pack = search, search.problem, pack
        self._pieces: dict[bytes, Piece] = {}  # the best for each way of feeding
        self._of_genes: dict[Genes, Piece | None] = {}
        self._idle_kwh = search.lost_kwh(())
        self._claimable = np.flatnonzero(self.problem.nodes.is_root | ~self.problem.start.live)

    def add(self, genes: Genes) -> list[Piece]:
        pieces = list(self._take_apart(genes))
        for piece in pieces:
            key = np.packbits(piece.claims).tobytes() + repr([len(run.genes) for run in piece.runs]).encode()
            self._pieces[key] = max(self._pieces.pop(key, piece), piece, key=lambda own: own.saved_kwh)
        return pieces

    def joined(self) -> list[Genes]:
        """Sequences of pieces that may beat the search's best. They have not been checked."""
        present = self.add(self.search.best)
        pieces = list(dict.fromkeys([*present, *list(self._pieces.values())[-MOST_PIECES:]]))
        if len(present) < 2 or len(pieces) == len(present):
            return []
        worth_kwh = np.array([own.saved_kwh - _delay_kwh(own, present) for own in pieces])
        claims = np.array([own.claims for own in pieces])
        return [_put_together([pieces[k] for k in chosen]) for chosen in self._pack(worth_kwh, claims)]

    def _take_apart(self, genes: Genes) -> Iterable[Piece]:
        edges, (ordered, cuts) = self.problem.edges, split_cuts(genes)
        if any(gene.close < 0 or gene.joins for gene in ordered):  # those belong to no feeder
            return
        last = self.search.play((*ordered, *cuts))
        group = np.where(last.live, self._groups(ordered, cuts)[last.feeding.root], -1)
        by_group = defaultdict(list)
        for k, gene in enumerate(ordered):
            by_group[group[edges.a[gene.close]]].append((last.closing_ticks.get(k, 0), gene))
        for number, timed in by_group.items():
            own_cuts = tuple(cut for cut in cuts if number in (group[edges.a[cut.open]], group[edges.b[cut.open]]))
            if (key := (*(gene for _, gene in timed), *own_cuts)) not in self._of_genes:
                self._of_genes[key] = self._piece(timed, own_cuts, group[self._claimable] == number)
            if piece := self._of_genes[key]:
                yield piece

    def _groups(self, ordered: list[Gene], cuts: list[Gene]) -> Array:
        """By root. Those that hand load to each other have the same number."""
        edges, pairs = self.problem.edges, []
        for k, gene in enumerate(ordered):
            if gene.open >= 0:
                root = self.search.play((*ordered[:k], *cuts)).feeding.root
                pairs.append((root[edges.a[gene.close]], root[edges.b[gene.close]]))
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
        return Graph.of(self.problem.layout.root_count, *ends).parts(np.ones(len(pairs), dtype=bool))

    def _piece(self, timed: list[tuple[int, Gene]], cuts: Genes, claims: Array) -> Piece | None:
        search, weight_kw, genes = self.search, self.problem.objective.weight_kw, tuple(gene for _, gene in timed)
        if math.isinf(lost_kwh := search.lost_kwh((*genes, *cuts))):
            return None
        first_wait = next((k for k, gene in enumerate(genes) if gene.wait), len(genes))
        before, runs = search.play(()), list[Run]()
        for k in range(first_wait):
            after = search.play((*genes[: k + 1], *cuts))
            hours = (after.last_tick - before.last_tick) / TICKS_PER_HOUR
            run, before = Run((genes[k],), hours, float(weight_kw[after.served & ~before.served].sum())), after
            while runs and runs[-1].urgency < run.urgency:
                first = runs.pop()
                run = Run(first.genes + run.genes, first.hours + run.hours, first.weight_kw + run.weight_kw)
            runs.append(run)
        return Piece(tuple(runs), tuple(timed[first_wait:]), cuts, claims, self._idle_kwh - lost_kwh)


def _delay_kwh(piece: Piece, present: list[Piece]) -> float:
    """What it adds to the wait of the pieces that could stay, or they to its own. The more urgent run goes first."""
    others = [run for other in present if not (other.claims & piece.claims).any() for run in other.runs]
    return sum(min(a.hours * b.weight_kw, b.hours * a.weight_kw) for a in piece.runs for b in others)


def _put_together(pieces: list[Piece]) -> Genes:
    runs = sorted((run for piece in pieces for run in piece.runs), key=lambda run: -run.urgency)
    later = sorted((own for piece in pieces for own in piece.later), key=lambda own: own[0])
    cuts = dict.fromkeys(cut for piece in pieces for cut in piece.cuts)
    return (*(gene for run in runs for gene in run.genes), *(gene for _, gene in later), *cuts)
