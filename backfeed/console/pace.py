"""A game's clock in real time, and the time that its trainee takes to think."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from backfeed.console.class_folder import read, write
from backfeed.grid.clock import ticks
from backfeed.simulator.drill.actions import refusal
from backfeed.simulator.drill.journal import INPUTS
from backfeed.simulator.drill.sitting import Sitting

FILE = f"{INPUTS}/clock.json"
Speed = Annotated[float, Ge(1), Le(3600)]
BEGUN_MIN = 0.1  # for a game with no stored clock: an instructor's trouble moves it on too, but by far less
LONGEST_STEP_S = 1.5  # so the clock stands still while no page is watching
STOPPING_EVENTS = frozenset(
    ("trip", "violation", "refused", "derate", "located", "repair", "ready", "free", "out_of_fuel", "empty")
) | {"stuck", "freed", "remote_lost", "failed_start", "late_repair"}


@dataclass(frozen=True, slots=True, kw_only=True)
class ClockOrder:
    do: Literal["run", "pause", "skip", "speed"]
    speed: Speed | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredClock:
    speed: Speed = 10.0
    has_begun: bool = False  # the trainee has let it run


class Pace:
    """Requests move the clock. It stops by itself when something needs the trainee, unless pausing is locked.

    Its caller holds the sitting's lock.
    """

    def __init__(self, sitting: Sitting) -> None:
        self.sitting, self._path = sitting, sitting.folder and sitting.folder / FILE
        self._stored = StoredClock(has_begun=sitting.exercise.world.now >= ticks(BEGUN_MIN))
        if self._path and self._path.is_file():
            self._stored = read(StoredClock, self._path)
        self._running_since_s: float | None = None
        self._prompted_s: float | None = None  # at the last order or news
        self.keep_an_exam_going()

    @property
    def speed(self) -> float:
        return self._stored.speed

    @property
    def has_begun(self) -> bool:
        return self._stored.has_begun

    @property
    def is_running(self) -> bool:
        return self._running_since_s is not None

    @property
    def thinking_s(self) -> float:
        return 0.0 if self._prompted_s is None else round(time.monotonic() - self._prompted_s, 1)

    @property
    def _may_pause(self) -> bool:
        return "pausing" not in self.sitting.locks

    def prompt(self) -> None:
        self._prompted_s = time.monotonic()

    def attend(self) -> None:
        """The trainee's page is there."""
        if self._prompted_s is None:
            self.prompt()
        self.keep_an_exam_going()

    def keep_an_exam_going(self) -> None:
        """Once it has begun."""
        if not (self._may_pause or self.is_running or self.sitting.is_over) and self.has_begun:
            self._running_since_s = time.monotonic()
        self.tick()

    def stop(self) -> None:
        self._running_since_s = None

    def notice_news(self) -> None:
        self.prompt()
        if self._may_pause:
            self.stop()

    def obey(self, order: ClockOrder) -> None:
        if order.do == "pause" and not self._may_pause:
            raise refusal("the instructor has locked pausing")
        self.attend()
        stored = StoredClock(speed=order.speed or self.speed, has_begun=self.has_begun or order.do in ("run", "skip"))
        if self._path and stored != self._stored:
            write(stored, self._path)
        self._stored = stored
        if order.do != "speed" and not self.sitting.is_over:
            self._running_since_s = time.monotonic() if order.do == "run" or not self._may_pause else None
            if order.do == "skip":
                self.sitting.skip()
                self.prompt()

    def tick(self) -> None:
        if (since_s := self._running_since_s) is None:
            return
        sitting, now_s = self.sitting, time.monotonic()
        seen, self._running_since_s = len(sitting.exercise.world.log.entries), None

        def has_news() -> bool:
            return any(row.event in STOPPING_EVENTS for row in sitting.view.events(seen))

        step_s = min(now_s - since_s, LONGEST_STEP_S if self._may_pause else math.inf)
        sitting.run(step_s * self.speed / 60, lambda: self._may_pause and has_news())
        self._running_since_s = None if sitting.is_over else now_s
        if has_news():
            self.notice_news()
