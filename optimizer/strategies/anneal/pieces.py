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
from backfeed.optimizer.play.jobs import Job, Jobs, split_cuts
from backfeed.optimizer.strategies.anneal.search import Search

# From each piece's worth and a table of who claims what, to sets of pieces with no claim in common, the best first.
Packer = Callable[[Array, Array], Iterable[Sequence[int]]]
MOST_PIECES = 400


class Run(NamedTuple):
    """Jobs that are best made without a break."""

    jobs: Jobs
    hours: float
    weight_kw: float  # that it brings back

    @property
    def urgency(self) -> float:
        return self.weight_kw / (self.hours + 1e-9)


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    runs: tuple[Run, ...]  # before its first wait, with falling urgency
    later: tuple[tuple[int, Job], ...]  # from then on, each with its tick
    cuts: Jobs
    claims: Array  # a mask over the roots and the dark nodes
    saved_kwh: float  # if it is the only one


class Pool:
    def __init__(self, search: Search, pack: Packer) -> None:
        self.search, self.problem, self._pack = search, search.problem, pack
        self._pieces: dict[bytes, Piece] = {}  # the best for each way of feeding
        self._of_jobs: dict[Jobs, Piece | None] = {}
        self._idle_kwh = search.player.lost_kwh(())
        self._claimable = np.flatnonzero(self.problem.nodes.is_root | ~self.problem.start.live)

    def add(self, jobs: Jobs) -> list[Piece]:
        pieces = list(self._take_apart(jobs))
        for piece in pieces:
            key = np.packbits(piece.claims).tobytes() + repr([len(run.jobs) for run in piece.runs]).encode()
            self._pieces[key] = max(self._pieces.pop(key, piece), piece, key=lambda own: own.saved_kwh)
        return pieces

    def joined(self) -> list[Jobs]:
        """Sequences of pieces that may beat the search's best. They have not been checked."""
        present = self.add(self.search.best)
        pieces = list(dict.fromkeys([*present, *list(self._pieces.values())[-MOST_PIECES:]]))
        if len(present) < 2 or len(pieces) == len(present):
            return []
        worth_kwh = np.array([own.saved_kwh - _delay_kwh(own, present) for own in pieces])
        claims = np.array([own.claims for own in pieces])
        return [_put_together([pieces[k] for k in chosen]) for chosen in self._pack(worth_kwh, claims)]

    def _take_apart(self, jobs: Jobs) -> Iterable[Piece]:
        edges, (ordered, cuts) = self.problem.edges, split_cuts(jobs)
        if any(job.close < 0 or job.joins for job in ordered):  # those belong to no feeder
            return
        last = self.search.player.play((*ordered, *cuts))
        group = np.where(last.live, self._groups(ordered, cuts)[last.feeding.root], -1)
        by_group = defaultdict(list)
        for k, job in enumerate(ordered):
            by_group[group[edges.a[job.close]]].append((last.closing_ticks.get(k, 0), job))
        for number, timed in by_group.items():
            own_cuts = tuple(cut for cut in cuts if number in (group[edges.a[cut.open]], group[edges.b[cut.open]]))
            if (key := (*(job for _, job in timed), *own_cuts)) not in self._of_jobs:
                self._of_jobs[key] = self._piece(timed, own_cuts, group[self._claimable] == number)
            if piece := self._of_jobs[key]:
                yield piece

    def _groups(self, ordered: list[Job], cuts: list[Job]) -> Array:
        """By root. Those that hand load to each other have the same number."""
        edges, pairs = self.problem.edges, []
        for k, job in enumerate(ordered):
            if job.open >= 0:
                root = self.search.player.play((*ordered[:k], *cuts)).feeding.root
                pairs.append((root[edges.a[job.close]], root[edges.b[job.close]]))
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
        return Graph.of(self.problem.layout.root_count, *ends).parts(np.ones(len(pairs), dtype=bool))

    def _piece(self, timed: list[tuple[int, Job]], cuts: Jobs, claims: Array) -> Piece | None:
        search, weight_kw, jobs = self.search, self.problem.objective.weight_kw, tuple(job for _, job in timed)
        if math.isinf(lost_kwh := search.player.lost_kwh((*jobs, *cuts))):
            return None
        first_wait = next((k for k, job in enumerate(jobs) if job.wait), len(jobs))
        before, runs = search.player.play(()), list[Run]()
        for k in range(first_wait):
            after = search.player.play((*jobs[: k + 1], *cuts))
            hours = (after.last_tick - before.last_tick) / TICKS_PER_HOUR
            run, before = Run((jobs[k],), hours, float(weight_kw[after.served & ~before.served].sum())), after
            while runs and runs[-1].urgency < run.urgency:
                first = runs.pop()
                run = Run(first.jobs + run.jobs, first.hours + run.hours, first.weight_kw + run.weight_kw)
            runs.append(run)
        return Piece(tuple(runs), tuple(timed[first_wait:]), cuts, claims, self._idle_kwh - lost_kwh)


def _delay_kwh(piece: Piece, present: list[Piece]) -> float:
    """What it adds to the wait of the pieces that could stay, or they to its own. The more urgent run goes first."""
    others = [run for other in present if not (other.claims & piece.claims).any() for run in other.runs]
    return sum(min(a.hours * b.weight_kw, b.hours * a.weight_kw) for a in piece.runs for b in others)


def _put_together(pieces: list[Piece]) -> Jobs:
    runs = sorted((run for piece in pieces for run in piece.runs), key=lambda run: -run.urgency)
    later = sorted((own for piece in pieces for own in piece.later), key=lambda own: own[0])
    cuts = dict.fromkeys(cut for piece in pieces for cut in piece.cuts)
    return (*(job for run in runs for job in run.jobs), *(job for _, job in later), *cuts)
