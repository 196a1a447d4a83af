"""Hands out a study's missing runs in batches, and stores each batch as it comes."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from backfeed.simulator.study.pools import Pool
from backfeed.simulator.study.rows import Made, Row, Runner, pack, run_batch
from backfeed.simulator.study.store import Store

BATCH_S, LARGEST_BATCH = 0.5, 2000


class StudyProgress(NamedTuple):
    done: int
    total: int
    workers: int


class Batch(NamedTuple):
    variant: int
    numbers: Sequence[int]


class Work:
    """A worker that dies takes other batches with it, so their runs are tried alone before any is called failed."""

    def __init__(self, runners: list[Runner], store: Store, listener: Callable[[StudyProgress], None] | None) -> None:
        self.runners, self.store, self.listener = runners, store, listener
        self.total = sum(len(runner.draws) for runner in runners)
        self.done: int = store.one("SELECT COUNT(*) FROM runs")
        self._packed = pack(runners[0].scenario)
        self._size = 1
        self._suspects: deque[Batch] = deque()
        self._out: dict[Future[tuple[Made, float]], Batch] = {}

    def finish(self, pool: Pool) -> None:
        batches = self._batches(pool)
        while True:
            self._report(pool)
            # Each worker has a second batch waiting, so that it never idles. This process needs none.
            room = max(2 * pool.size - (type(pool) is Pool), 1) - len(self._out)
            for batch in itertools.islice(batches, max(room, 0)):
                self._submit(pool, batch)
            if not self._out:
                break
            self._suspects += self._collect(pool)
        while self._suspects:
            variant, numbers = self._suspects.popleft()
            self._submit(pool, Batch(variant, numbers))
            while self._out:
                if self._collect(pool):
                    self._narrow_down(variant, numbers)
                self._report(pool)

    def _batches(self, pool: Pool) -> Iterator[Batch]:
        for variant, runner in enumerate(self.runners):
            missing = self.store.missing(variant, len(runner.draws))
            self._size = 1  # its first runs are slow, since no outage has recurred yet
            while True:
                fair_share = (self.total - self.done) // (4 * max(pool.size, 1)) + 1
                if not (numbers := list(itertools.islice(missing, min(self._size, fair_share)))):
                    break
                yield Batch(variant, numbers)

    def _submit(self, pool: Pool, batch: Batch) -> None:
        self._out[pool.submit(_timed_batch, self._packed, batch.variant, batch.numbers)] = batch

    def _collect(self, pool: Pool) -> list[Batch]:
        """Store what has come. Gives the batches that were lost."""
        finished, lost = wait(self._out, timeout=0.5, return_when=FIRST_COMPLETED).done, []
        for future in finished:
            batch = self._out.pop(future)
            if future.cancelled() or isinstance(future.exception(), pool.losses):
                lost.append(batch)
            elif future.exception() is None:
                made, took_s = future.result()
                self._keep(*made)
                self._size = int(min(2 * self._size, BATCH_S * len(made.rows) / max(took_s, 1e-6) + 1, LARGEST_BATCH))
            else:
                pool.check()
                self._keep([self.runners[batch.variant].failed(n, repr(future.exception())) for n in batch.numbers])
        pool.check()
        return lost

    def _narrow_down(self, variant: int, numbers: Sequence[int]) -> None:
        if half := len(numbers) // 2:
            self._suspects += [Batch(variant, numbers[:half]), Batch(variant, numbers[half:])]
        else:
            self._keep([self.runners[variant].failed(numbers[0], "its worker process died")])

    def _keep(self, rows: list[Row], outages: Mapping[bytes, bytes] | None = None) -> None:
        self.store.add(rows, outages or {})
        self.done += len(rows)

    def _report(self, pool: Pool) -> None:
        if self.listener:
            self.listener(StudyProgress(self.done, self.total, pool.size))


def _timed_batch(packed: bytes, variant: int, numbers: Sequence[int]) -> tuple[Made, float]:
    started_s = time.perf_counter()
    return run_batch(packed, variant, numbers), time.perf_counter() - started_s
