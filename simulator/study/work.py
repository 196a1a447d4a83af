"""Draws a study's missing runs, asks for their outages, and stores each run once they have all come."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from backfeed.simulator.study.batches import AS_IT_IS, Batches
from backfeed.simulator.study.pools import Pool
from backfeed.simulator.study.rows import Row, Runner
from backfeed.simulator.study.runs.cache import DigestCache
from backfeed.simulator.study.runs.digests import UNKNOWN, Digest
from backfeed.simulator.study.runs.draws import Draw, Years
from backfeed.simulator.study.runs.situations import Situation
from backfeed.simulator.study.store import Store

MOST_OPEN, DRAWING_S = 5000, 0.2  # runs that wait for outages; and between looks at the workers
MOST_REMEMBERED = 20_000  # beyond this, an outage that recurs is read from disk
RECENT_RUNS = 300  # from which those not yet drawn are judged, since ever more of their outages are known


class StudyProgress(NamedTuple):
    done: int
    total: int
    workers: int
    outages: int = 0  # simulated so far
    left_s: float | None = None


@dataclass(slots=True)
class _Run:
    runner: Runner
    number: int
    draw: Draw
    digests: dict[Situation, Digest] = field(default_factory=dict)  # UNKNOWN for those that it waits for
    awaited_count: int = 0


class Work:
    def __init__(self, runners: list[Runner], store: Store, cache: DigestCache, pool: Pool) -> None:
        base, self._runners, self._store = runners[0], runners, store
        variants = (AS_IT_IS, *base.study.variants)
        self._batches = Batches[int](base.scenario, variants.__getitem__, cache, pool, in_full=True)
        self._total = sum(len(runner.draws) for runner in runners)
        self._done = self._drawn = store.one("SELECT COUNT(*) FROM runs")
        self._most_remembered = MOST_REMEMBERED * isinstance(base.draws, Years)  # no others recur
        self._known: dict[tuple[Situation, int], Digest] = {}
        self._waiting: dict[tuple[Situation, int], list[_Run]] = {}
        self._rows: list[Row] = []
        self._archive: dict[bytes, bytes] = {}
        self._outage_count, self._recent_count, self._recent_outages, self._recent_s = 0, 0, 0.0, 0.0

    def finish(self, listener: Callable[[StudyProgress], None]) -> None:
        missing = self._missing()
        listener(self._progress())
        while (has_more := self._draw_some(missing)) or self._drawn > self._done:
            for trial, digest in self._batches.advance(waits=not has_more).items():
                self._take(trial, digest)
            self._store.add(self._rows, self._archive)
            self._done += len(self._rows)
            self._rows, self._archive = [], {}
            listener(self._progress())

    def _missing(self) -> Iterator[tuple[Runner, int]]:
        """The variants take turns, so that the runs so far tell what the rest will take."""
        each = (zip(itertools.repeat(own), self._store.missing(own.variant, len(own.draws))) for own in self._runners)
        return filter(None, itertools.chain.from_iterable(itertools.zip_longest(*each)))

    def _draw_some(self, missing: Iterator[tuple[Runner, int]]) -> bool:
        """Gives whether more could be drawn at once."""
        last_s = began_s = time.perf_counter()
        for runner, number in itertools.islice(missing, MOST_OPEN - (self._drawn - self._done)):
            pending = self._batches.pending
            self._try(_Run(runner, number, runner.draws.draw(number)))
            self._drawn, self._recent_count = self._drawn + 1, min(self._recent_count + 1, RECENT_RUNS)
            took_s, last_s = time.perf_counter() - last_s, time.perf_counter()
            self._recent_outages += (self._batches.pending - pending - self._recent_outages) / self._recent_count
            self._recent_s += (took_s - self._recent_s) / self._recent_count
            if last_s - began_s > DRAWING_S:
                return True
        return False

    def _try(self, run: _Run) -> None:
        """One outage's length can show the need for another, so a year may be tried several times."""

        def look_up(situation: Situation) -> Digest:
            if (digest := run.digests.get(situation)) is None:
                trial = situation, run.runner.variant
                digest = run.digests[situation] = self._known.get(trial, UNKNOWN)
                if digest is UNKNOWN:
                    if trial not in self._waiting:
                        self._batches.add(*trial)
                    self._waiting.setdefault(trial, []).append(run)
                    run.awaited_count += 1
            return digest

        digests = list(run.runner.situations.outages(run.draw, run.number, look_up))
        if not run.awaited_count:
            self._rows.append(run.runner.row(run.number, run.draw, [own.row for own in digests]))
            self._archive |= {own.row.outages: own.archive for own in digests if own.row.outages}

    def _take(self, trial: tuple[Situation, int], digest: Digest) -> None:
        self._outage_count += 1
        if len(self._known) < self._most_remembered:
            self._known[trial] = digest
        for run in self._waiting.pop(trial):
            run.digests[trial[0]], run.awaited_count = digest, run.awaited_count - 1
            if not run.awaited_count:
                self._try(run)

    def _progress(self) -> StudyProgress:
        batches, undrawn = self._batches, self._total - self._drawn
        left_s = batches.time_for_s(batches.pending + undrawn * self._recent_outages) if self._recent_count else None
        left_s = None if left_s is None else left_s + undrawn * self._recent_s
        return StudyProgress(self._done, self._total, batches.pool.size, self._outage_count, left_s)
