"""Simulated annealing over sequences.

The walk may pass through sequences that break limits, at prices that adapt so that it does so for a set
share of the time. Only a sequence that passes every check in every interval can become the best.
"""

import math

from backfeed.grid.clock import TICKS_PER_MIN
from backfeed.grid.compiled import Records, entry, inlined, inner
from backfeed.optimizer.search.kernel.decode import check_last_state, decode
from backfeed.optimizer.search.kernel.genes import below, uniform
from backfeed.optimizer.search.kernel.moves import mutate
from backfeed.optimizer.search.kernel.records import CUT, EVERYTHING, FUEL, LAST_STATE, NOTHING, PEAKS, View, Work

TIE = 1e-9  # objectives this close, as a share of all that is at stake, are equal
PRICE_PERIOD = 50


@inner
def _primary(tally: Records) -> float:
    return tally.ens + tally.shed_price * tally.shed + tally.strain_price * tally.strain


@inner
def _switching(tally: Records) -> float:
    """Minutes of switching, with the way back after a repair. Operations that take no time still count a little."""
    return (tally.switching + (tally.undo if tally.returning else 0)) / TICKS_PER_MIN + 1e-3 * tally.count


@inner
def _rank(tally: Records) -> int:
    """-1 if the last decoding beats the best on energy or then on switching, 1 if it loses, 0 for a tie."""
    difference = _primary(tally) - tally.best_primary
    if abs(difference) <= TIE * (1 + tally.dark_value):
        difference = _switching(tally) - tally.best_switching
        if abs(difference) < 1e-7:
            return 0
    return -1 if difference < 0 else 1


@inner
def _copy_used(source: Records, target: Records) -> int:
    length = 0
    for cuts in (False, True):
        for gene in source:
            if gene.used and (gene.close == CUT) == cuts:
                target[length] = gene
                length += 1
    return length


@inlined
def _offer(w: Work, genes: Records, best: Records) -> bool:
    """Check a sequence in full, and keep it if it is the best: energy, then switching time, then losses."""
    tally = w.tally[0]
    decode(w, genes, EVERYTHING, 0.0)
    rank = _rank(tally)
    if tally.excess > 0 or rank > 0 or (rank == 0 and tally.loss >= tally.best_loss * (1 - 1e-7)):
        return False
    tally.best_length = _copy_used(genes, best)
    tally.best_primary, tally.best_switching, tally.best_loss = _primary(tally), _switching(tally), tally.loss
    tally.best_ens, tally.best_shed = max(tally.ens, 0.0), tally.shed_price * tally.shed
    return True


@inlined
def _cost(w: Work, genes: Records, ceiling: float) -> float:
    """The cost without the price of excess; infinite if with it the ceiling is passed. Cheap checks go first."""
    tally = w.tally[0]
    cost = fixed = 0.0
    for depth in range(NOTHING, FUEL + 1):
        if depth == LAST_STATE:  # the first decoding has left the network in it
            tally.depth, tally.ceiling = depth, ceiling - fixed
            check_last_state(w)
        else:
            decode(w, genes, depth, ceiling - fixed)
        cost = _primary(tally) + tally.minute_price * _switching(tally) + tally.operation_price * tally.count
        if not cost + tally.penalty <= ceiling or tally.excess == math.inf:
            return math.inf
        if depth == NOTHING:
            fixed = cost
        elif depth == PEAKS and not tally.fuel_in_doubt:
            break
    return cost


@inner
def _adapt_prices(w: Work) -> None:
    """Each feeder and each tank has its own price, so that one stubborn limit does not freeze the rest."""
    tally = w.tally[0]
    tally.cost_penalty = 0.0
    for account in w.accounts:
        step = tally.price_step ** ((1 - tally.unsafe_share) if account.kept > 0 else -tally.unsafe_share)
        account.price = min(max(account.price * step, tally.least_price), 1e9 * tally.least_price)
        tally.cost_penalty += account.price * account.kept


@inner
def _adopt(w: Work, view: View, genes: Records, current: Records, cost: float) -> None:
    """Make the sequence that was decoded last the present one."""
    tally = w.tally[0]
    tally.cost, tally.cost_penalty = cost, tally.penalty
    position = 0
    for j in range(len(genes)):
        w.queue[2, j] = position
        position += genes[j].used and genes[j].close != CUT
    for node in range(len(w.place)):
        view.place[node] = w.place[node]
        if w.place[node].gene >= 0:
            view.place[node].gene = w.queue[2, w.place[node].gene]
    for edge in range(len(w.closed)):
        view.closed[edge] = w.closed[edge]
    for gene in genes:
        if gene.close == CUT:
            gene.root = max(w.place[w.edges[gene.open].a].root, w.place[w.edges[gene.open].b].root)
    tally.length = _copy_used(genes, current)
    for r in range(len(w.roots)):
        view.busy[r] = w.roots[r].key != w.roots[r].was_key or w.roots[r].strained
    for account in w.accounts:
        account.kept = account.excess
    for g in range(len(w.generators)):
        view.ready[g] = w.generators[g].ready
    opened = 0
    for operation in w.operations[: tally.count]:
        if not operation.closes:
            view.opened[opened] = operation.edge
            opened += 1
    view.opened[-1] = opened
    tally.effort += len(w.place) // 4


@inner
def _same(a: Records, b: Records) -> bool:
    if len(a) != len(b):
        return False
    for j in range(len(a)):
        if a[j].close != b[j].close or a[j].open != b[j].open or a[j].wait != b[j].wait:
            return False
    return True


@entry
def anneal(
    w: Work, view: View, current: Records, trial: Records, best: Records, temperature: float, effort: int
) -> None:
    """Walk on from `current` for an amount of effort. At temperature 0 only the best sequence is refined."""
    tally = w.tally[0]
    stop, fresh = tally.effort + effort, True
    while fresh or tally.effort < stop:
        length, ceiling = tally.length, math.inf
        for j in range(length):
            trial[j] = current[j]
        if not fresh:
            tally.trials += 1
            if tally.trials % PRICE_PERIOD == 0 and temperature > 0:
                _adapt_prices(w)
            tally.focus = -1
            if tally.cost_penalty > 0 and uniform(tally) < 0.5:  # turn to a feeder that is over its limits
                first = below(tally, len(w.roots))
                for r in range(first, first + len(w.roots)):
                    if w.accounts[r % len(w.roots)].kept > 0:
                        tally.focus = r % len(w.roots)
            length = mutate(view, trial, length)
            if _same(trial[:length], current[: tally.length]):
                continue
            ceiling = tally.cost + tally.cost_penalty - temperature * math.log(1 - uniform(tally))
        genes = trial[:length]
        if temperature == 0 and not fresh:
            decode(w, genes, NOTHING, 0.0)
            if tally.excess > 0 or _rank(tally) > 0:
                continue
            decode(w, genes, PEAKS, 0.0)
            if tally.excess == 0 and (_offer(w, genes, best) or (tally.excess == 0 and _rank(tally) == 0)):
                _adopt(w, view, genes, current, 0.0)
            continue
        cost = _cost(w, genes, ceiling)
        if cost < math.inf:
            _adopt(w, view, genes, current, cost)
            fresh_best = tally.excess == 0 and _rank(tally) < 0
            # A failed check has added a peak, which may change the present cost.
            if fresh_best and not _offer(w, genes, best) and not fresh:
                fresh = True
                continue
        elif fresh:
            tally.length = 0  # the start cannot be decoded, so begin with no operations
            continue
        fresh = False
