"""Has outages simulated by the workers, and keeps each digest on disk, so that none is made twice."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import NamedTuple

from backfeed.optimizer.investment.options import Choice
from backfeed.scenarios.files.settings.works import Work, merged
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.invest.digests import Digest, make_digests, pack_variant
from backfeed.simulator.invest.folder import Shelf
from backfeed.simulator.study.pools import Pool
from backfeed.simulator.study.rows import pack
from backfeed.simulator.study.runs.situations import Situation

Trial = tuple[Situation, Choice]  # an outage, with these works built
LARGEST_BATCH = 24
SET_UP_S, SET_UP_S_PER_BUS = 0.01, 6e-5  # for a worker to build a choice's network


class InvestProgress(NamedTuple):
    stage: str
    outages: int  # simulated so far, or found on disk
    workers: int


class Batch(NamedTuple):
    choice: Choice
    situations: Sequence[Situation]
    is_retry: bool = False


class Bench:
    def __init__(
        self, scenario: Scenario, shelf: Shelf, pool: Pool, listener: Callable[[InvestProgress], None] | None
    ) -> None:
        self.digests: dict[Trial, Digest] = {}
        self.works: list[Work] = []
        self.work_s = 0.0  # of one core, for all that has been asked for
        self._shelf, self._pool, self._listener, self._stage = shelf, pool, listener, ""
        self._packed = pack(replace(scenario, invest=None))
        self._set_up_s = SET_UP_S + SET_UP_S_PER_BUS * len(scenario.network.buses)

    def begin(self, stage: str) -> None:
        self._stage = stage
        self._report()

    def make(self, trials: Iterable[Trial]) -> None:
        wanted, missing = list(trials), dict[Choice, list[Situation]]()
        for trial in wanted:
            if stored := self._shelf.get(self._key(trial)):
                self.digests[trial] = Digest.read(stored)
            else:
                missing.setdefault(trial[1], []).append(trial[0])
        waiting, out = deque(self._batches(missing)), dict[Future[list[Digest]], Batch]()
        while waiting or out:
            # A retry goes alone, since a worker that dies takes other batches with it.
            while waiting and len(out) < (
                1 if waiting[0].is_retry or type(self._pool) is Pool else max(3 * self._pool.size, 1)
            ):
                batch = waiting.popleft()
                variant = pack_variant(merged(self.works[work] for work in sorted(batch.choice)))
                out[self._pool.submit(make_digests, self._packed, variant, batch.situations)] = batch
            for future in wait(out, timeout=0.5, return_when=FIRST_COMPLETED).done:
                waiting += self._collect(future, out.pop(future))
            self._pool.check()
            self._report()
        self.work_s += sum(self.digests[trial].work_s for trial in wanted)
        self.work_s += self._set_up_s * len({choice for _, choice in wanted})

    def _batches(self, missing: dict[Choice, list[Situation]]) -> Iterator[Batch]:
        count = sum(map(len, missing.values()))
        size = min(count // (4 * max(self._pool.size, 1)) + 1, LARGEST_BATCH)
        for choice, own in missing.items():
            yield from (Batch(choice, own[first : first + size]) for first in range(0, len(own), size))

    def _collect(self, future: Future[list[Digest]], batch: Batch) -> list[Batch]:
        """Gives what has to be tried again."""
        if future.cancelled() or future.exception():
            self._pool.check()
            if not batch.is_retry:
                return [Batch(batch.choice, [own], is_retry=True) for own in batch.situations]
        is_sound = not (future.cancelled() or future.exception())
        digests = future.result() if is_sound else [Digest.failed("its worker process died")]
        made = {(own, batch.choice): digest for own, digest in zip(batch.situations, digests, strict=True)}
        self._shelf.add({self._key(trial): own.stored() for trial, own in made.items() if not own.row.error})
        self.digests |= made
        return []

    def _key(self, trial: Trial) -> bytes:
        """By what the works change, so that it holds whatever they are called or cost."""
        changes = sorted(repr(change) for work in trial[1] for change in self.works[work].changes.items())
        return hashlib.blake2b(repr((trial[0], changes)).encode(), digest_size=16).digest()

    def _report(self) -> None:
        if self._listener:
            self._listener(InvestProgress(self._stage, len(self.digests), self._pool.size))
