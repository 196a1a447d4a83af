"""The outages that an investment has asked for, and what they have used of its time limit."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

from backfeed.optimizer.investment.options import Choice
from backfeed.scenarios.files.settings.works import Work, merged
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Variant
from backfeed.simulator.study.batches import Batches
from backfeed.simulator.study.pools import Pool
from backfeed.simulator.study.runs.cache import DigestCache
from backfeed.simulator.study.runs.digests import Digest
from backfeed.simulator.study.runs.situations import Situation

Trial = tuple[Situation, Choice]  # an outage, with these works built
CORES = 2  # a time limit counts the work of this many, so that the answer is the same on any number
SET_UP_S, SET_UP_S_PER_BUS = 0.01, 6e-5  # to build a choice's network


class InvestProgress(NamedTuple):
    stage: str
    outages: int  # simulated so far, or found on disk
    workers: int
    left_s: float | None = None  # if the whole time limit is used


class Trials:
    def __init__(
        self, scenario: Scenario, cache: DigestCache, pool: Pool, listener: Callable[[InvestProgress], None] | None
    ) -> None:
        assert scenario.invest
        self.digests: dict[Trial, Digest] = {}
        self.works: list[Work] = []
        self.work_s = 0.0  # of one core, for all that has been asked for since the limit began to count
        self.set_up_s = SET_UP_S + SET_UP_S_PER_BUS * len(scenario.network.buses)
        self.is_late = False
        self._batches = Batches[Choice](scenario, self._variant, cache, pool, in_full=False)
        self._listener, self._stage, self._limit_s = listener, "", scenario.invest.time_limit_s
        self._started_s: float | None = None
        self._closing_count = 0  # outages that are still to come whatever the limit

    def begin(self, stage: str, is_closing: bool = False) -> None:
        """From a closing stage on, no whole study is left to be asked for."""
        self._stage, self._closing_count = stage, 0 if is_closing else self._closing_count
        self._report()

    def start_the_limit(self) -> None:
        """The network as it is takes none of it, or a large one would leave no time to choose."""
        self._started_s, self.work_s, self._closing_count = time.monotonic(), 0.0, len(self.digests)

    def spent_share(self) -> float:
        """Of the time limit. The clock counts only once it has run out, so that the answer seldom depends on it."""
        self.is_late |= self._elapsed_s > self._limit_s
        return math.inf if self.is_late else self.work_s / (CORES * self._limit_s)

    def make(self, trials: Collection[Trial]) -> None:
        for trial in trials:
            self._batches.add(*trial)
        while self._batches.pending:
            self.digests |= self._batches.advance()
            self._report()
        self.work_s += sum(self.digests[trial].work_s for trial in trials)
        self.work_s += self.set_up_s * len({choice for _, choice in trials})

    @property
    def _elapsed_s(self) -> float:
        return 0.0 if self._started_s is None else time.monotonic() - self._started_s

    def _variant(self, choice: Choice) -> Variant:
        return merged(self.works[work] for work in sorted(choice))

    def _report(self) -> None:
        if self._listener:
            self._listener(InvestProgress(self._stage, len(self.digests), self._batches.pool.size, self._left_s()))

    def _left_s(self) -> float | None:
        """What is asked for now, the rest of the limit, and the winner's own study."""
        batches, elapsed_s, choosing_s = self._batches, self._elapsed_s, self._limit_s
        closing_count = len(self.digests) + batches.pending if self._started_s is None else self._closing_count
        if self._started_s is not None and (share := self.work_s / (CORES * self._limit_s)):
            choosing_s = max(min(self._limit_s, elapsed_s / share) - elapsed_s, 0)
        asked_s = batches.time_for_s(batches.pending + closing_count)
        return None if asked_s is None or not self.digests else asked_s + choosing_s
