"""What nodes draw and lose. Cold load follows the formulas of `grid.loads`, compiled as they stand."""

from __future__ import annotations

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.loads import SETTLED_AFTER, cold_extra, cold_factor
from backfeed.optimizer.play.kernel.given import Node, interval_at
from backfeed.optimizer.play.kernel.work import NodeColdState, Work

MIXER = 0x2545F4914F6CDD1D
_cold_extra, _cold_factor = inner(cold_extra), inner(cold_factor)


@inner
def cold_key(w: Work, node: int) -> int:
    """Random bits for when a node came back and how cold, or 0 if it did not."""
    own = w.now.cold_states[node]
    if own.extra == 0:
        return 0
    mixed = (own.since_tick * MIXER + int(own.extra * 1e12)) * MIXER + node
    mixed = (mixed ^ mixed >> 29) * MIXER
    return mixed ^ mixed >> 32


@inner
def note_outage(w: Work, count: int, tick: int, is_back: bool) -> None:
    """The moved nodes come back, or go dark."""
    cold, clock = w.cold, w.now.clock[0]
    if len(w.now.cold_states):
        dark_tick, extra = -1, 0.0
        for node in w.moved[:count]:
            own, root, key = w.now.cold_states[node], w.now.positions[node].root, cold_key(w, node)
            if is_back and own.since_tick != dark_tick:  # most went dark together
                dark_tick, extra = own.since_tick, _cold_extra(cold.peak_extra, tick - own.since_tick, cold.rise_ticks)
            own.extra, own.since_tick = extra, tick
            if root >= 0:
                w.now.feeders[root].cold_key ^= key ^ cold_key(w, node)
        clock.warm_tick = max(clock.warm_tick, tick + SETTLED_AFTER * cold.decay_ticks + cold.step_ticks)


@inner
def scaled(w: Work, node: Node, power: complex, k: int) -> complex:
    """A part of a node's load, as its profiles have it in interval k."""
    factors = w.forecast.factors
    return complex(power.real * factors[k, node.profile], power.imag * factors[k, node.profile_q])


@inner
def cold_share(w: Work, own: NodeColdState, tick: int) -> float:
    return _cold_factor(own.extra, own.since_tick, tick, w.cold.step_ticks, w.cold.decay_ticks) - 1


@inner
def cold_load_factor(w: Work, node: int, tick: int) -> float:
    is_cold = len(w.now.cold_states) > 0 and w.area.nodes[node].load.real >= 0
    return 1 + cold_share(w, w.now.cold_states[node], tick) if is_cold else 1.0


@inner
def worth_kwh(w: Work, count: int, tick: int) -> float:
    """The weighted energy that the moved nodes would take from `tick` on. It copies `problem.objective`."""
    times, forecast = w.times, w.forecast
    if tick >= times.end:
        return 0.0
    k = interval_at(times, tick)
    hours = (tick - max(times.now, tick - tick % times.interval_ticks)) / TICKS_PER_HOUR
    total, hours_before, factors = 0.0, forecast.hours_before[k], forecast.factors[k]
    for number in w.moved[:count]:
        node = w.area.nodes[np.uint32(number)]
        left_hours = (
            node.hours - hours_before[np.uint32(node.profile)] - max(factors[np.uint32(node.profile)], 0.0) * hours
        )
        total += node.weight_kw * max(left_hours, 0)
    return total
