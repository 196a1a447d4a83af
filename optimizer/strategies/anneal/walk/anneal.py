"""Simulated annealing over sequences.

The walk may pass through sequences that break limits, at prices that adapt so that it does so for a set
share of the time. Only a sequence that passes every check in every interval can become the best.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from backfeed.grid.clock import TICKS_PER_MIN
from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.checking import check_last_state
from backfeed.optimizer.play.kernel.decode import decode
from backfeed.optimizer.play.kernel.work import (
    CUT,
    EVERYTHING,
    FUEL,
    LAST_STATE,
    NO_CHECK,
    PEAKS,
    Account,
    FeederState,
    PackedJobs,
    Scene,
    Work,
    cost_of,
)
from backfeed.optimizer.strategies.anneal.walk.mutate import mutate
from backfeed.optimizer.strategies.anneal.walk.view import Best, Prices, Sequences, Standing, View
from backfeed.optimizer.strategies.dice import below, happens, uniform

TIE = 1e-9  # costs this close, as a share of all that is at stake, are equal
PRICE_PERIOD = 50  # trials
BETTER, EQUAL, WORSE = -1, 0, 1


class Walk(NamedTuple):
    sight: View  # Numba reserves the name "view"
    start: Scene
    sequences: Sequences
    prices: Prices
    best: Best


_cost = inner(cost_of)


@inner
def _switching_min(w: Work) -> float:
    """With the way back, after a repair. Operations that take no time still count a little."""
    clock = w.now.clock[0]
    ticks = clock.switching_ticks + (clock.undo_ticks if w.rules.is_returning else 0)
    return ticks / TICKS_PER_MIN + 1e-3 * w.timetable.operation_count


@inner
def _against_best(w: Work, best: Best) -> int:
    """How the last decoding compares on cost, and then on switching time."""
    difference = _cost(w.score, w.weights) - best.cost
    if abs(difference) <= TIE * (1 + w.weights.dark_kwh):
        difference = _switching_min(w) - best.switching_min
        if abs(difference) < 1e-7:
            return EQUAL
    return BETTER if difference < 0 else WORSE


@inner
def _copy_used(source: PackedJobs, target: PackedJobs) -> int:
    length = 0
    for cuts in (False, True):
        for job in source:
            if job.is_used and (job.close == CUT) == cuts:
                target[length] = job
                length += 1
    return length


@inner
def _are_same(a: PackedJobs, b: PackedJobs) -> bool:
    if len(a) != len(b):
        return False
    for j in range(len(a)):
        if a[j].close != b[j].close or a[j].open != b[j].open or a[j].wait != b[j].wait:
            return False
    return True


@inner
def _offer(w: Work, walk: Walk, jobs: PackedJobs) -> bool:
    """Check a sequence in full, and keep it if it is the best: on cost, then switching time, then losses."""
    score, best = w.score, walk.best
    decode(w, walk.start, jobs, EVERYTHING, 0.0)
    rank = _against_best(w, best)
    if score.excess > 0 or rank == WORSE or (rank == EQUAL and score.loss >= best.loss * (1 - 1e-7)):
        return False
    best.length = _copy_used(jobs, walk.sequences.best)
    best.cost, best.switching_min, best.loss = _cost(score, w.weights), _switching_min(w), score.loss
    best.lost_kwh, best.shed_cost = max(score.lost_kwh, 0.0), w.weights.shed * score.shed_kwh
    return True


@inner
def _price(w: Work, walk: Walk, jobs: PackedJobs, ceiling: float) -> float:
    """Of a sequence, penalty aside; infinite if with the penalty it passes the ceiling. Cheap checks go first."""
    price = unchecked_price = 0.0
    for depth in range(NO_CHECK, FUEL + 1):
        if depth == LAST_STATE:  # the first decoding has left the network in it
            w.checking.depth, w.checking.ceiling = depth, ceiling - unchecked_price
            check_last_state(w)
        else:
            decode(w, walk.start, jobs, depth, ceiling - unchecked_price)
        price = _cost(w.score, w.weights) + walk.prices.per_minute * _switching_min(w)
        price += walk.prices.per_operation * w.timetable.operation_count
        if not price + w.score.penalty <= ceiling or w.score.excess == math.inf:
            return math.inf
        if depth == NO_CHECK:
            unchecked_price = price
        elif depth == PEAKS and not w.checking.is_fuel_in_doubt:
            break
    return price


@inner
def _adapt_prices(accounts: Structs[Account], prices: Prices, standing: Standing) -> None:
    standing.penalty = 0.0
    for account in accounts:
        step = prices.step ** ((1 - prices.unsafe_share) if account.kept > 0 else -prices.unsafe_share)
        account.price = min(max(account.price * step, prices.least), 1e9 * prices.least)
        standing.penalty += account.price * account.kept


@inner
def _update_view(w: Work, view: View, first_feeders: Structs[FeederState], renumbered: Array) -> None:
    """Show the moves how the sequence that was decoded last leaves the area."""
    now = w.now
    for node in range(len(now.positions)):
        view.positions[node] = now.positions[node]
        if now.positions[node].job >= 0:
            view.positions[node].job = renumbered[now.positions[node].job]
    for edge in range(len(now.closed)):
        view.closed[edge] = now.closed[edge]
    for root in range(len(now.feeders)):
        view.is_changed[root] = now.feeders[root].key != first_feeders[root].key or w.area.roots[root].is_overloaded
    for g in range(len(now.running)):
        view.ready_ticks[g] = now.running[g].ready_tick
    view.standing.opened_count = 0
    for operation in w.operations[: w.timetable.operation_count]:
        if not operation.closes:
            view.opened[view.standing.opened_count] = operation.edge
            view.standing.opened_count += 1
    w.effort.visits += len(now.positions) // 4


@inner
def _step_to(w: Work, walk: Walk, jobs: PackedJobs, price: float) -> None:
    """Stand at the sequence that was decoded last."""
    standing, positions, number = walk.sight.standing, w.now.positions, 0
    for j in range(len(jobs)):
        job, walk.sequences.renumbered[j] = jobs[j], number
        if job.close == CUT:
            job.root = max(positions[w.area.edges[job.open].a].root, positions[w.area.edges[job.open].b].root)
        elif job.is_used:
            number += 1
    standing.length = _copy_used(jobs, walk.sequences.current)
    standing.cost, standing.penalty = price, w.score.penalty
    for account in w.accounts:
        account.kept = account.excess
    _update_view(w, walk.sight, walk.start.feeders, walk.sequences.renumbered)


@inner
def _choose_focus(view: View, accounts: Structs[Account]) -> None:
    """Half the time, turn to a feeder that is over its limits."""
    view.steering.focus, count = -1, len(view.area.roots)
    if view.standing.penalty > 0 and happens(view.dice, 0.5):
        first = below(view.dice, count)
        for root in range(first, first + count):
            if accounts[root % count].kept > 0:
                view.steering.focus = root % count


@inner
def _refine(w: Work, walk: Walk, jobs: PackedJobs) -> None:
    """Step only to a safe sequence that is as good as the best, or better."""
    decode(w, walk.start, jobs, NO_CHECK, 0.0)
    if w.score.excess > 0 or _against_best(w, walk.best) == WORSE:
        return
    decode(w, walk.start, jobs, PEAKS, 0.0)
    if w.score.excess == 0 and (
        _offer(w, walk, jobs) or (w.score.excess == 0 and _against_best(w, walk.best) == EQUAL)
    ):
        _step_to(w, walk, jobs, 0.0)


@inner
def _consider(w: Work, walk: Walk, jobs: PackedJobs, ceiling: float, is_review: bool) -> bool:
    """Step to a sequence if its price is under the ceiling. Gives whether the walk must price its own afresh."""
    price = _price(w, walk, jobs, ceiling)
    if price == math.inf:
        if is_review:
            walk.sight.standing.length = 0  # it cannot be decoded, so begin with no operations
        return is_review
    _step_to(w, walk, jobs, price)
    seems_best = w.score.excess == 0 and _against_best(w, walk.best) == BETTER
    # A full check that fails has added a peak, which may change the price.
    return seems_best and not _offer(w, walk, jobs) and not is_review


@entry
def anneal(w: Work, walk: Walk, temperature: float, visits: int) -> None:
    """Walk on for an amount of effort. At temperature 0 only the best sequence is refined."""
    view, standing, current, trial = walk.sight, walk.sight.standing, walk.sequences.current, walk.sequences.trial
    stop, is_review = w.effort.visits + visits, True
    while is_review or w.effort.visits < stop:
        length, ceiling = standing.length, math.inf
        for j in range(length):
            trial[j] = current[j]
        if not is_review:
            w.effort.trials += 1
            if w.effort.trials % PRICE_PERIOD == 0 and temperature > 0:
                _adapt_prices(w.accounts, walk.prices, standing)
            _choose_focus(view, w.accounts)
            length = mutate(view, trial, length)
            if _are_same(trial[:length], current[: standing.length]):
                continue
            ceiling = standing.cost + standing.penalty - temperature * math.log(1 - uniform(view.dice))
        if temperature == 0 and not is_review:
            _refine(w, walk, trial[:length])
        else:
            is_review = _consider(w, walk, trial[:length], ceiling, is_review)
