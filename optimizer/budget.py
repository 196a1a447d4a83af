"""The clock of one planner call. Work is bounded by counts; the clock is only a backstop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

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
        self.started_s, self._span_s = time.perf_counter(), limit_s
        self._least, self._whole = math.inf, self
        self._meters: list[Callable[[], float]] = []
        self._cut_in = self._is_given_up = False

    @property
    def cut_in(self) -> bool:
        """The clock has cut some work short, so the result may differ from run to run."""
        return self._whole._cut_in

    @cut_in.setter
    def cut_in(self, value: bool) -> None:
        self._whole._cut_in = value

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self.started_s

    @property
    def spent_s(self) -> float:
        """By the whole call."""
        return self._whole.elapsed_s

    @property
    def spare_s(self) -> float:
        """What a long limit keeps for the bounds."""
        return SPARE_SHARE * max(self.limit_s - AMPLE_S, 0.0)

    def part(self, work_share: float, kept_s: float) -> Budget:
        """For a share of the work, from now until this long before the time is up."""
        other = Budget(work_share * self.limit_s, self.time_min, self.listener, self.has_clock)
        other._whole, other._span_s = self._whole, self._span_s - self.elapsed_s - kept_s
        return other

    def unheard(self) -> Budget:
        """For another thread: a listener is called only on the caller's own."""
        self.listener = None
        return self

    def give_up(self) -> None:
        """All work on the plan is to stop, on every thread."""
        self._whole._is_given_up = True

    def watch(self, worked_s: Callable[[], float]) -> None:
        """Without a clock, this work counts in its place. Some flows are too dear for counts alone."""
        self._meters.append(worked_s)

    def left_s(self, share: float = 1.0) -> float:
        """Seconds until this share of the time is spent."""
        return share * self._span_s - self.elapsed_s if self.has_clock else math.inf

    def is_spent(self, share: float = 1.0) -> bool:
        """Ask only where a yes means that work is skipped."""
        if self._whole._is_given_up:
            return True
        if not self.has_clock:
            return sum(worked_s() for worked_s in self._meters) > share * self.limit_s
        spent = self.left_s(share) <= 0
        self.cut_in |= spent
        return spent

    def report(self, stage: str, objective: float | None = None) -> None:
        if not self.listener:
            return
        whole = self._whole
        if objective is not None:
            objective = whole._least = min(objective, whole._least)
        self.listener(Progress(stage, self.time_min, whole.elapsed_s, objective))
