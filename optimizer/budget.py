"""The clock of one planner call. Work is bounded by counts; the clock is only a backstop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from backfeed.optimizer.plan import Progress

AMPLE_S, SPARE_SHARE = 15.0, 0.4  # of a limit beyond the first, this share goes to the bounds


class Budget:
    def __init__(
        self,
        limit_s: float,
        time_min: float,
        listener: Callable[[Progress], None] | None = None,
        has_clock: bool = True,
    ) -> None:
        self.has_clock = has_clock
        self.limit_s, self.time_min, self.listener = limit_s, time_min, listener
        self.started_s = time.perf_counter()
        self._least, self._open_share = math.inf, 1.0
        self._meters: list[Callable[[], float]] = []
        self.cut_in = False  # so the result may differ from run to run

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self.started_s

    @property
    def spare_s(self) -> float:
        """What a long limit keeps for the bounds."""
        return SPARE_SHARE * max(self.limit_s - AMPLE_S, 0.0)

    def watch(self, worked_s: Callable[[], float]) -> None:
        """Without a clock, this work counts in its place. Some flows are too dear for counts alone."""
        self._meters.append(worked_s)

    def left_s(self, share: float = 1.0) -> float:
        """Seconds until this share of the limit is spent."""
        return share * self._open_share * self.limit_s - self.elapsed_s if self.has_clock else math.inf

    def is_spent(self, share: float = 1.0) -> bool:
        """Ask only where a yes means that work is skipped."""
        if not self.has_clock:
            return sum(worked_s() for worked_s in self._meters) > share * self.limit_s
        spent = self.left_s(share) <= 0
        self.cut_in |= spent
        return spent

    @contextmanager
    def keeping_back(self, share: float) -> Iterator[None]:
        """For a while, the clock runs out this share of the limit sooner."""
        self._open_share = 1 - share
        try:
            yield
        finally:
            self._open_share = 1.0

    def report(self, stage: str, objective: float | None = None) -> None:
        if objective is not None:
            objective = self._least = min(objective, self._least)
        if self.listener:
            self.listener(Progress(stage, self.time_min, self.elapsed_s, objective))
