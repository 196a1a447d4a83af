"""The stretches of time in each of which a model has one switching and one power flow."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.generation import first_output_tick
from backfeed.grid.quantities import Array
from backfeed.optimizer.model.restoration.scope import Outside, Scope
from backfeed.optimizer.problem.problem import Problem

SLOW_FACTOR = 4  # an operation that takes over this many of the quickest has periods made for it
MERGE_SHARE = 0.2  # two breaks this close, as a share of the time until them, become the later one
MOST_SLOW_BREAKS = 3
COLD_BREAKS = 0.5, 1.5, 3.0  # in decay times


@dataclass(frozen=True, slots=True)
class Period:
    """Its power flow is that of its heaviest interval; its energy is exact."""

    start_tick: int
    end_tick: int
    level: int
    fuel_hours: float
    is_awaited: bool  # its closings wait for it, and so make a step; otherwise they follow slow operations


def first_tick(problem: Problem) -> int:
    """From when switching may begin."""
    locks = problem.switches.locked_until_tick
    return max(problem.window.now_tick, int(locks[locks < problem.window.end_tick].max(initial=0)))


def slow_edges(scope: Scope) -> Array:
    quickest = scope.ticks[scope.problem.switches.exists].min(initial=2**50)
    return scope.ticks > SLOW_FACTOR * max(quickest, ticks(0.25))


def full_output_tick(problem: Problem, generator: Generator, live_tick: int) -> int:
    ramp_min = generator.p_max_kw / (generator.ramp_kw_per_min or np.inf)
    return first_output_tick(generator, problem.state_of(generator), live_tick) + ticks(ramp_min)


def usual_periods(scope: Scope, outside: Outside, late_count: int) -> list[Period]:
    """A period begins after each of the first slow operations, at each start-up, and as cold load wears off.

    `late_count` more share the rest, where fuel or a lighter load may let more back.
    """
    problem, start = scope.problem, first_tick(scope.problem)
    (_, busy_ticks, step_ticks), is_slow_all_over = outside, _is_slow_all_over(scope)
    slow_count = MOST_SLOW_BREAKS if is_slow_all_over else 1 + bool(late_count)
    slow_ticks = np.sort(scope.ticks[slow_edges(scope) & (scope.movable | scope.rim)])
    after_slow = (start + busy_ticks + np.cumsum(slow_ticks[:slow_count])).tolist()
    units = [g for g, node in zip(problem.generators, problem.generator_nodes, strict=True) if scope.sound[node]]
    # Where no quick switching reaches a generator, its start-up follows a slow operation.
    live_ticks = [start, *after_slow[: int(is_slow_all_over)]]
    waits = [full_output_tick(problem, g, tick) for g in units if g.is_dispatchable for tick in live_ticks]
    if cold := problem.scenario.cold_load:
        waits += [start + ticks(cold.decay_min * times) for times in COLD_BREAKS]
    if problem.window.is_varying or any(np.isfinite(problem.fuel_limit_kwh(g)) for g in units):
        last = max([start, *waits])
        late = last + (problem.window.repaired_tick - last) * (np.arange(1, late_count + 1) / (late_count + 1)) ** 1.5
        waits += (-(-late // problem.window.interval_ticks) * problem.window.interval_ticks).astype(int).tolist()
    breaks = dict.fromkeys(after_slow, False) | dict.fromkeys(waits, True)
    return periods_from(scope, _merged(start, breaks, step_ticks).items())


def _is_slow_all_over(scope: Scope) -> bool:
    lines = (scope.movable | scope.rim) & ~scope.problem.edges.is_leaf
    return bool(4 * np.count_nonzero(lines & slow_edges(scope)) > np.count_nonzero(lines))


def _merged(start: int, breaks: dict[int, bool], step_ticks: Sequence[int]) -> dict[int, bool]:
    kept = dict.fromkeys(step_ticks, True) | {start: False}
    for tick in sorted((tick for tick in breaks if tick > start and tick not in kept), reverse=True):
        later = min((own for own in kept if own > tick), default=None)
        if later is None or later - tick > MERGE_SHARE * (later - start):
            kept[tick] = breaks[tick]
        else:
            kept[later] |= breaks[tick]
    return kept


def periods_from(scope: Scope, breaks: Iterable[tuple[int, bool]]) -> list[Period]:
    """Each break is a period's start, and whether it is awaited."""
    window, nodes = scope.problem.window, scope.problem.nodes
    demand = window.factors @ np.bincount(nodes.profile, nodes.load_pu.real * scope.sound, window.factors.shape[1])
    starts = sorted(own for own in breaks if own[0] < window.repaired_tick)
    periods = []
    for (start, is_awaited), (end, _) in itertools.pairwise([*starts, (window.repaired_tick, False)]):
        # Each state lasts a little longer: until the next closings are made, or for the way back.
        last_tick = max(end, window.hold_tick) if end == window.repaired_tick else end
        span = slice(window.interval_at(start), window.interval_at(last_tick) + 1)
        peak = span.start + int(np.argmax(demand[span]))
        fullness = float(np.clip(demand[span].mean() / demand[peak], 0, 1)) if demand[peak] > 0 else 1.0
        hours = fullness * (end - start) / TICKS_PER_HOUR
        periods.append(Period(start, end, int(window.levels[peak]), hours, is_awaited))
    return periods
