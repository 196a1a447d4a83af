"""Has outages simulated for a study or an investment: in batches, each only once, and again if a worker dies."""

from __future__ import annotations

import gc
import hashlib
import json
import pickle
import time
import zlib
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, replace
from functools import cache, lru_cache
from typing import Generic, TypeVar

from backfeed.scenarios.files.settings.works import with_variant
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Variant
from backfeed.simulator.study.pools import Pool
from backfeed.simulator.study.runs.cache import DigestCache
from backfeed.simulator.study.runs.digests import Digest, digest_of
from backfeed.simulator.study.runs.outages import Outages
from backfeed.simulator.study.runs.sharing import StandIns, joining_lines
from backfeed.simulator.study.runs.situations import Situation

BATCH_S, LARGEST_FAMILY, WAIT_S = 0.3, 24, 0.5
AS_IT_IS = Variant(name="")
Case = TypeVar("Case", bound=Hashable)  # the caller's name for a variant of the scenario


class Batches(Generic[Case]):
    """`add` the outages that are wanted, and `advance` until none is pending."""

    def __init__(
        self, scenario: Scenario, variant_of: Callable[[Case], Variant], stored: DigestCache, pool: Pool, in_full: bool
    ) -> None:
        """A digest made `in_full` has all that a study stores. Otherwise it has what choosing works needs."""
        self.pool, self.pending, self._cache, self._in_full = pool, 0, stored, in_full
        self._variant_of, self._changes = lru_cache(maxsize=64)(variant_of), cache(self._digest_of_changes)
        self._packed = zlib.compress(pickle.dumps(replace(scenario, invest=None)))  # so that a worker reads no file
        self._stand_ins = StandIns(scenario.network, joining_lines(scenario.network))
        self._waiting: dict[Case, dict[object, list[Situation]]] = {}  # in families, which may share their plans
        self._suspects: deque[tuple[Case, Situation]] = deque()
        self._out: dict[Future[tuple[list[Digest], float]], tuple[Case, list[Situation], bool]] = {}
        self._come: dict[tuple[Situation, Case], Digest] = {}
        self._timed_count, self._timed_s = 0, 0.0

    def add(self, situation: Situation, case: Case) -> None:
        self.pending += 1
        if stored := self._cache.get(self._key(situation, case)):
            self._come[situation, case] = stored
            return
        family = situation.start_min, *(self._stand_ins.of(fault.site) for fault in situation.faults)
        self._waiting.setdefault(case, {}).setdefault(family, []).append(situation)

    def advance(self, waits: bool = True) -> dict[tuple[Situation, Case], Digest]:
        """Keep the workers busy, and give what has come since the last call."""
        self._hand_out()
        for future in wait(self._out, WAIT_S * (waits and not self._come), FIRST_COMPLETED).done:
            self._collect(future)
        self.pool.check()
        come, self._come = self._come, {}
        self.pending -= len(come)
        return come

    def time_for_s(self, count: float) -> float | None:
        """What so many more outages would take. None until some have been timed."""
        if not (self._timed_count and self.pool.size):
            return None if count else 0.0
        return count * self._timed_s / self._timed_count / self.pool.size

    def _hand_out(self) -> None:
        if self._suspects:  # a worker that dies takes other batches with it, so each of their outages goes alone
            if not self._out:
                case, situation = self._suspects.popleft()
                self._submit(case, [situation], is_retry=True)
            return
        # Each worker has a second batch waiting, so that it never idles. This process needs none.
        while self._waiting and len(self._out) < (1 if type(self.pool) is Pool else max(2 * self.pool.size, 1)):
            self._submit(*self._next_batch(), is_retry=False)

    def _next_batch(self) -> tuple[Case, list[Situation]]:
        (case, families), batch = next(iter(self._waiting.items())), list[Situation]()
        in_time = BATCH_S * self._timed_count / max(self._timed_s, 1e-6)
        size = max(min(in_time, self._timed_count, self.pending / (4 * max(self.pool.size, 1))), 1)
        while families and len(batch) < size:
            family, members = next(iter(families.items()))
            batch += members[:LARGEST_FAMILY]
            del members[:LARGEST_FAMILY]
            if not members:
                del families[family]
        if not families:
            del self._waiting[case]
        return case, batch

    def _submit(self, case: Case, situations: list[Situation], is_retry: bool) -> None:
        variant = pickle.dumps(self._variant_of(case))
        future = self.pool.submit(simulate_batch, self._packed, variant, situations, self._in_full)
        self._out[future] = case, situations, is_retry

    def _collect(self, future: Future[tuple[list[Digest], float]]) -> None:
        case, situations, is_retry = self._out.pop(future)
        if future.cancelled() or future.exception():
            self.pool.check()
            if not is_retry:
                self._suspects += ((case, own) for own in situations)
                return
            has_died = future.cancelled() or isinstance(future.exception(), self.pool.losses)
            digests = [Digest.failed("its worker process died" if has_died else repr(future.exception()))]
        else:
            digests, took_s = future.result()
            self._timed_count, self._timed_s = self._timed_count + len(digests), self._timed_s + took_s
        made = dict(zip(situations, digests, strict=True))
        self._cache.add({self._key(own, case): digest for own, digest in made.items() if not digest.row.error})
        self._come |= {(own, case): digest for own, digest in made.items()}

    def _key(self, situation: Situation, case: Case) -> bytes:
        return hashlib.blake2b(repr(situation).encode(), digest_size=16, key=self._changes(case)).digest()

    def _digest_of_changes(self, case: Case) -> bytes:
        """It holds whatever the works are called or cost."""
        changes = asdict(replace(self._variant_of(case), name=""))
        return hashlib.blake2b(json.dumps(changes, sort_keys=True, default=str).encode(), digest_size=16).digest()


def simulate_batch(
    packed: bytes, variant: bytes, situations: list[Situation], in_full: bool
) -> tuple[list[Digest], float]:
    """A worker's job. It also gives the seconds that the outages took, without the loading of the planner."""
    try:
        outages = _outages(packed, variant)
    except Exception as error:  # such as works that cannot be built together
        return [Digest.failed(f"{type(error).__name__}: {error}")] * len(situations), 0.0
    started_s = time.perf_counter()
    digests = [digest_of(outages, own, in_full) for own in situations]
    gc.collect(1)  # a played outage is a few objects with large tables, so their count calls the collector too late
    return digests, time.perf_counter() - started_s


@lru_cache(maxsize=2)
def _scenario(packed: bytes) -> Scenario:
    return pickle.loads(zlib.decompress(packed))


@lru_cache(maxsize=8)
def _outages(packed: bytes, variant: bytes) -> Outages:
    scenario, changes = _scenario(packed), pickle.loads(variant)
    return Outages(scenario if changes == AS_IT_IS else with_variant(scenario, changes))
