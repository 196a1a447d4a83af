"""What a load draws: how it goes with voltage, and how much more it takes after an outage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.quantities import Array

SETTLED_AFTER = 5  # decay times, after which the extra, by then under 1% of what it was, is dropped
Span = Annotated[float, Ge(0.1), Le(10_000)]


def consumption_kw(load_kva: Array) -> Array:
    """What counts as lost while a load is dark. A bus that exports loses nothing."""
    return np.maximum(load_kva.real, 0)


def voltage_dependent_parts(load: Array, i_share: Array, z_share: Array) -> tuple[Array, Array]:
    """Of a load at 1 pu: the part that goes with V, and the part that goes with V^2. P and Q have their own shares."""
    current_part, impedance_part = (load.real * s.real + 1j * load.imag * s.imag for s in (i_share, z_share))
    return current_part, impedance_part


# The next two take numbers or arrays, and the search compiles them as they are.


def cold_extra(peak_extra: float, dark_ticks: Any, rise_ticks: int) -> Any:
    """The extra share with which a load comes back, after being dark for so long."""
    return peak_extra * (1 - np.exp(-dark_ticks / rise_ticks))


def cold_factor(extra: Any, back_tick: Any, tick: int, step_ticks: int, decay_ticks: int) -> Any:
    """What a load that came back with that extra draws at `tick`, over its usual demand."""
    age = np.maximum(tick - tick % step_ticks - back_tick, 0) / decay_ticks
    return 1 + extra * np.exp(-age) * (age < SETTLED_AFTER)


@dataclass(frozen=True, slots=True, kw_only=True)
class ColdLoad:
    """factor = 1 + (peak_factor - 1) (1 - exp(-dark / rise_min)) exp(-age / decay_min), renewed every step_min."""

    peak_factor: Annotated[float, Ge(1), Le(10)]
    rise_min: Span = 60.0
    decay_min: Span = 30.0
    step_min: Span = 5.0


@dataclass(frozen=True, slots=True, eq=False)
class ColdState:
    """What the loads remember of their outages, by bus."""

    cold_load: ColdLoad | None
    served: Array
    since_tick: Array  # it has been dark, or back
    extra: Array  # the share with which it came back

    @staticmethod
    def warm(cold_load: ColdLoad | None, bus_count: int) -> ColdState:
        return ColdState(cold_load, np.ones(bus_count, dtype=bool), np.zeros(bus_count, np.int64), np.zeros(bus_count))

    def after(self, served: Array, tick: int) -> ColdState:
        """With these loads served from this tick on."""
        if not (cold := self.cold_load):
            return self
        risen = cold_extra(cold.peak_factor - 1, tick - self.since_tick, ticks(cold.rise_min))
        since_tick = np.where(served == self.served, self.since_tick, tick)
        return ColdState(cold, served, since_tick, np.where(self.served, self.extra, risen) * served)

    def drawn_kva(self, demand_kva: Array, tick: int) -> Array:
        """By bus: what each load draws at 1 pu, if it is served. Export does not grow with an outage."""
        if not self.cold_load:
            return demand_kva
        return demand_kva * np.where(demand_kva.real < 0, 1, self._factors(tick))

    def next_change_tick(self, tick: int) -> int:
        if not self.cold_load or np.all(self._factors(tick) == 1):
            return NEVER
        step_ticks = ticks(self.cold_load.step_min)
        return (tick // step_ticks + 1) * step_ticks

    def _factors(self, tick: int) -> Array:
        cold = self.cold_load
        assert cold
        return cold_factor(self.extra, self.since_tick, tick, ticks(cold.step_min), ticks(cold.decay_min))
