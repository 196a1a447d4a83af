"""Checks each feeder over the time for which a sequence leaves it unchanged, and scores what breaks."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.optimizer.dispatch.records import OUT_OF_FUEL, STEP_LOAD
from backfeed.optimizer.play.kernel.demand import cold_load_factor
from backfeed.optimizer.play.kernel.generators import former_of
from backfeed.optimizer.play.kernel.given import Interval, Times, interval_at
from backfeed.optimizer.play.kernel.laying import Part, is_in, part_of
from backfeed.optimizer.play.kernel.solving import solved_row
from backfeed.optimizer.play.kernel.timing.overloads import overloaded_until
from backfeed.optimizer.play.kernel.work import (
    BASELINE,
    EVERYTHING,
    FUEL,
    PEAKS,
    Account,
    Checking,
    Clock,
    Score,
    Solution,
    Work,
    WorstBreach,
)

STRAIN_FLOOR_PU = 0.01  # any breach is much worse than none
DOUBTFUL_FUEL_SHARE = 0.7


@inner
def _charge(score: Score, account: Account, excess: float) -> None:
    score.excess += excess - account.excess
    score.penalty += account.price * (excess - account.excess)
    account.excess = excess


@inner
def _note_worst(worst: WorstBreach, excess: float, kind: int, at: int, tick: int) -> None:
    if excess > worst.excess:
        worst.excess, worst.kind, worst.at, worst.tick = excess, kind, at, tick


@inner
def _look_closer(checking: Checking, intervals: Structs[Interval], k: int) -> None:
    """The quick check missed a breach in interval k, so from now on it looks there too."""
    checking.checks_each_pick_up |= k == 0 or intervals[k - 1].next_peak == k
    for earlier in intervals[:k]:
        earlier.next_peak = min(earlier.next_peak, k)


@inner
def _count_breach(w: Work, part: Part, solution: Solution, tick: int, stop: int) -> None:
    """A breach that doing nothing would also bring is strain. Anything beyond that rules the sequence out."""
    k, allowance, excess, checking = interval_at(w.times, tick), w.forecast.allowance, solution.excess, w.checking
    _note_worst(w.worst, excess - allowance[part.root, k], solution.kind, solution.at, tick)
    if checking.depth == BASELINE:
        allowance[part.root, k] = max(allowance[part.root, k], excess * (1 + 1e-6))
    allowed = allowance[part.root, k] + (allowance[part.other, k] if part.other != part.root else 0.0)
    if allowed > 0:
        # Each operation anywhere lengthens the way back, so counting that time would forbid them all.
        if checking.is_last_state and w.times.hold > w.times.now:
            stop = max(min(stop, w.times.hold), tick)
        weight = 1.0 if checking.is_last_state else w.weights.passing_strain
        w.score.strain += weight * (min(excess, allowed) + STRAIN_FLOOR_PU) * ((stop - tick) / TICKS_PER_HOUR + 1e-6)
    if excess - allowed > w.accounts[part.root].excess:
        _charge(w.score, w.accounts[part.root], excess - allowed)
        if checking.depth == EVERYTHING:
            _look_closer(checking, w.forecast.intervals, k)


@inner
def _generators_ahead(w: Work, part: Part, tick: int) -> tuple[bool, int]:
    """Whether the part draws on a tank now, and when its next generator will be ready."""
    former = former_of(w, part.root)
    burns, next_ready_tick = former >= 0 and w.machines[former].tank >= 0, NEVER
    for g in range(len(w.machines)):
        if is_in(part, w.now.positions[w.machines[g].node]):
            if w.now.running[g].ready_tick <= tick:
                burns |= w.machines[g].tank >= 0
            else:
                next_ready_tick = min(next_ready_tick, w.now.running[g].ready_tick)
    return burns, next_ready_tick


@inner
def _next_load_tick(w: Work, k: int, tick: int, burns: bool) -> int:
    """The next change of load that a check of this depth looks at."""
    if w.checking.depth <= PEAKS or (w.checking.depth == FUEL and not burns and w.rules.emergency_rows == 0):
        return (w.forecast.intervals[k].next_peak + w.times.first_interval) * w.times.interval_ticks
    next_interval_tick = (k + 1 + w.times.first_interval) * w.times.interval_ticks
    if tick < w.now.clock[0].warm_tick:
        return min(next_interval_tick, (tick // w.cold.step_ticks + 1) * w.cold.step_ticks)
    return next_interval_tick


@inner
def _last_cold_step(w: Work, part: Part, k: int, until: int) -> int:
    """Where a full check of a safe state may go on, or 0.

    Cold loads all fade at one rate. With nothing on the part to react, its first and last steps are the extremes.
    """
    is_plain = w.checking.depth == EVERYTHING and len(w.now.taps) + len(w.now.served) + w.rules.emergency_rows == 0
    for g in range(len(w.machines)):
        is_plain &= not is_in(part, w.now.positions[w.machines[g].node])
    if not is_plain or w.area.roots[part.root].is_overloaded or w.area.roots[part.root].former >= 0:
        return 0
    intervals, end = w.forecast.intervals, k + 1
    while (
        end < len(intervals) and intervals[end].key == intervals[k].key and intervals[end].limits == intervals[k].limits
    ):
        end += 1
    last_tick = min(until, w.now.clock[0].warm_tick, (end + w.times.first_interval) * w.times.interval_ticks) - 1
    return last_tick - last_tick % w.cold.step_ticks


@inner
def _choose_limits(w: Work, k: int, tick: int) -> int:
    """Gives when a repair will next ease them."""
    w.checking.limits = w.forecast.intervals[k].limits
    for easing_tick in w.now.easing_ticks:
        if easing_tick > tick:
            return easing_tick
        w.checking.limits += w.rules.limit_rows
    return NEVER


@inner
def _with_emergency_ratings(w: Work, part: Part, k: int, tick: int, stop: int, excess: float) -> tuple[int, int]:
    """For a part with this excess over its normal limits: the row of its solution, and until when that holds."""
    w.checking.limits += w.rules.emergency_rows
    row = solved_row(w, part, k, tick)
    if w.space.cache[row].excess < excess:
        w.checking.is_fuel_in_doubt = True
        end_tick = stop
        if w.checking.depth > PEAKS:  # the peaks alone cannot tell how long an overload lasts
            end_tick = overloaded_until(w, w.space.cache[row], tick, stop)
        if end_tick >= 0:
            return row, end_tick
    w.checking.limits -= w.rules.emergency_rows
    return solved_row(w, part, k, tick), stop


@entry
def check_until(w: Work, part: Part, until: int) -> None:
    """Check a part from its last change to `until`, and at least once."""
    feeders = w.now.feeders
    tick, until = feeders[part.root].since_tick, min(until, w.times.end)
    feeders[part.root].since_tick = feeders[part.other].since_tick = until
    while tick < w.times.end and not w.score.penalty > w.checking.ceiling:
        k = interval_at(w.times, tick)
        burns, next_ready_tick = _generators_ahead(w, part, tick)
        end_tick = min(until, next_ready_tick, _choose_limits(w, k, tick))
        stop, row = min(end_tick, _next_load_tick(w, k, tick, burns)), solved_row(w, part, k, tick)
        if tick < w.now.clock[0].warm_tick and w.space.cache[row].excess == 0:
            stop = max(stop, _last_cold_step(w, part, k, end_tick))
        if w.rules.emergency_rows > 0 and w.space.cache[row].excess > 0:
            row, stop = _with_emergency_ratings(w, part, k, tick, stop, w.space.cache[row].excess)
        hours = (stop - tick) / TICKS_PER_HOUR
        w.score.loss += w.space.cache[row].loss * hours
        for g in range(len(w.machines) if burns else 0):
            if w.machines[g].tank >= 0:
                w.now.running[g].burnt += w.space.cached_outputs[row, w.machines[g].tank] * hours
        if w.space.cache[row].excess > 0:
            _count_breach(w, part, w.space.cache[row], tick, stop)
        tick = stop
        if tick >= until:
            return


@inner
def check_step_load(w: Work, root: int, count: int, tick: int) -> None:
    """The moved nodes have just come on to an island."""
    former, k = w.area.roots[root].former, interval_at(w.times, min(tick, w.times.end - 1))
    excess = -w.machines[former].step_load
    for number in w.moved[:count]:
        node = w.area.nodes[number]
        excess += node.load.real * w.forecast.factors[k, node.profile] * cold_load_factor(w, number, tick)
    if excess > w.accounts[root].excess:
        _charge(w.score, w.accounts[root], excess)
        _note_worst(w.worst, excess, STEP_LOAD, former, tick)


@inner
def _check_fuel(w: Work) -> None:
    for g in range(len(w.machines)):
        tank, burnt = w.tanks[g], w.now.running[g].burnt
        # The peaks give only an estimate, so a tank that comes near empty is counted again in full.
        w.checking.is_fuel_in_doubt |= burnt > DOUBTFUL_FUEL_SHARE * tank.fuel
        lack = burnt - tank.fuel
        if lack > 0 and w.checking.depth > PEAKS:
            w.score.strain += min(lack, tank.overdraft)
            excess = max(lack - tank.overdraft, 0.0) / w.weights.fuel_hours
            _charge(w.score, w.accounts[len(w.area.roots) + g], excess)
            _note_worst(w.worst, excess, OUT_OF_FUEL, g, w.worst.tick)


def checked_until(hold_tick: Any, clock: Clock, times: Times) -> Any:
    """What is picked up must last until the network could be back to normal. It takes numbers or arrays."""
    least_tick = max(times.last_check, clock.warm_tick * times.outlasts_cold_load)
    return np.minimum(np.maximum(np.maximum(hold_tick, clock.tick) + clock.undo_ticks, least_tick), times.end)


_checked_until = inner(checked_until)


@inner
def check_last_state(w: Work) -> None:
    w.checking.is_last_state = True
    for root in range(len(w.area.roots)):
        until = _checked_until(w.now.feeders[root].hold_tick, w.now.clock[0], w.times)
        check_until(w, part_of(root, root, -1), w.now.clock[0].tick if w.checking.is_in_passing else until)
    _check_fuel(w)
