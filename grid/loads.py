"""Cold load pick-up: after an outage a load draws more, the longer it was dark, and then settles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from backfeed.grid.arrays import Array
from backfeed.grid.clock import NEVER, ticks

SETTLED_AFTER = 5  # decay times, after which the extra, by then under 1% of what it was, is dropped
Span = Annotated[float, Ge(0.1), Le(10_000)]


@dataclass(frozen=True, slots=True, kw_only=True)
class ColdLoad:
    """factor = 1 + (peak_factor - 1) (1 - exp(-dark / rise_min)) exp(-age / decay_min), renewed every step_min."""

    peak_factor: Annotated[float, Ge(1), Le(10)]
    rise_min: Span = 60.0
    decay_min: Span = 30.0
    step_min: Span = 5.0


class Chill:
    """By bus: since when its load has been dark or back, and the extra share with which it came back."""

    def __init__(self, cold_load: ColdLoad | None, bus_count: int) -> None:
        self.cold_load = cold_load
        self.since = np.zeros(bus_count, dtype=np.int64)
        self.extra = np.zeros(bus_count)
        self._served = np.ones(bus_count, dtype=bool)

    def enter(self, served: Array, tick: int) -> None:
        if self.cold_load:
            self.extra, self.since = self._entered(served, tick)
            self._served = served

    def factors(self, served: Array, tick: int) -> Array | float:
        """If these were the loads served now."""
        if not self.cold_load:
            return 1.0
        (extra, since), step = self._entered(served, tick), ticks(self.cold_load.step_min)
        age = np.maximum(tick - tick % step - since, 0) / ticks(self.cold_load.decay_min)
        return 1 + extra * np.exp(-age) * (age < SETTLED_AFTER)

    def next_change_tick(self, tick: int) -> int:
        if not self.cold_load or np.all(self.factors(self._served, tick) == 1):
            return NEVER
        return (tick // ticks(self.cold_load.step_min) + 1) * ticks(self.cold_load.step_min)

    def _entered(self, served: Array, tick: int) -> tuple[Array, Array]:
        assert self.cold_load
        risen = (self.cold_load.peak_factor - 1) * -np.expm1((self.since - tick) / ticks(self.cold_load.rise_min))
        return np.where(self._served, self.extra, risen) * served, np.where(served == self._served, self.since, tick)
