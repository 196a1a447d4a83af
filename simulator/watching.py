"""Plays a run under a user's eye: it tells how far it has got, and Ctrl-C stops it between two events."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from backfeed.grid.clock import minutes
from backfeed.optimizer.plan import Plan, Planner, Progress, Snapshot
from backfeed.simulator.world.world import World

REPORT_EVERY_S = 1.0
LEAST_SHARE = 0.05  # of the work, before the time left is worth guessing


class Watch:
    def __init__(self, listener: Callable[[Progress], None] | None) -> None:
        self._listener, self._is_asked_to_stop = listener, False
        is_main = threading.current_thread() is threading.main_thread()
        self._may_defer = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def planner(self, planner: Planner) -> Planner:
        """A plan changes nothing until it is made, so that can be broken off at once."""

        def plan(snapshot: Snapshot) -> Plan:
            with self._handled_by(signal.default_int_handler):
                self._stop_if_asked()
                return planner(snapshot)

        return plan

    def play(self, world: World) -> None:
        """To the horizon, or until it raises KeyboardInterrupt with the world in one piece."""
        env, horizon_ticks = world.env, world.conditions.horizon_ticks
        began_s = told_s = time.perf_counter()
        with self._handled_by(self._ask_to_stop):
            while env.peek() < horizon_ticks:
                env.step()
                self._stop_if_asked()
                if self._listener and (now_s := time.perf_counter()) > told_s + REPORT_EVERY_S:
                    told_s, share = now_s, _done_share(world)
                    left_s = (now_s - began_s) * (1 / share - 1) if share > LEAST_SHARE else None
                    self._listener(Progress("simulate", minutes(world.now), now_s - began_s, None, left_s))

    def _ask_to_stop(self, *_: Any) -> None:
        self._is_asked_to_stop = True

    def _stop_if_asked(self) -> None:
        if self._is_asked_to_stop:
            raise KeyboardInterrupt

    @contextmanager
    def _handled_by(self, handler: Any) -> Iterator[None]:
        before = signal.signal(signal.SIGINT, handler) if self._may_defer else None
        try:
            yield
        finally:
            if self._may_defer:
                signal.signal(signal.SIGINT, before)


def _done_share(world: World) -> float:
    """Of the work. That goes with the faults that are over, more than with the clock."""
    faults, now_min = world.scenario.faults, minutes(world.now)
    over_count = sum(fault.at_min <= now_min for fault in faults) - len(world.faults) - len(world.deratings)
    return max(over_count / max(len(faults), 1), world.now / world.conditions.horizon_ticks)
