"""Random numbers, and elementary edits to a list of genes. Cuts stay at the list's end."""

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.compiled import Records, inner
from backfeed.optimizer.search.kernel.records import CUT, OPEN_NOW, View


@inner
def uniform(tally: Records) -> float:
    """Xorshift, so that a seed gives the same search on every machine."""
    state = tally.random
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    tally.random = state
    return (state >> np.uint64(11)) * 2.0**-53


@inner
def below(tally: Records, count: int) -> int:
    return int(uniform(tally) * count)


@inner
def ordered_count(genes: Records, length: int) -> int:
    while length > 0 and genes[length - 1].close == CUT:
        length -= 1
    return length


@inner
def find_closing(genes: Records, length: int, edge: int) -> int:
    for position in range(length - 1, -1, -1):
        if genes[position].close == edge:
            return position
    return -1


@inner
def find_opening(genes: Records, length: int, edge: int) -> int:
    for position in range(length):
        if genes[position].open == edge:
            return position
    return -1


@inner
def remove(genes: Records, length: int, position: int) -> int:
    for later in range(position + 1, length):
        genes[later - 1] = genes[later]
    return length - 1


@inner
def insert(genes: Records, length: int, position: int, close: int, opening: int, wait: int) -> int:
    if length == len(genes):
        return length
    for later in range(length, position, -1):
        genes[later] = genes[later - 1]
    gene = genes[position]
    gene.close, gene.open, gene.wait, gene.root = close, opening, wait, -1
    gene.tick = genes[position - 1].tick if position else 0
    return length + 1


@inner
def add_cut(genes: Records, length: int, edge: int) -> int:
    return insert(genes, length, length, CUT, edge, 0)


@inner
def insert_in_turn(tally: Records, genes: Records, length: int, position: int, close: int, opening: int) -> int:
    """Insert a gene that waits for whatever its neighbour waits for."""
    ordered = ordered_count(genes, length)
    position = min(position, ordered)
    wait = genes[position - 1].wait if position else 0
    if position < ordered and uniform(tally) < 0.3:
        wait = genes[position].wait
    return insert(genes, length, position, close, opening, wait)


@inner
def random_wait(view: View, near: int) -> int:
    """A generator's start-up or the start of an interval; often close to `near`, if that is a time."""
    tally = view.tally[0]
    if len(view.generators) and near <= 0 and uniform(tally) < 0.6:
        g = below(tally, len(view.generators))
        if view.generators[g].was_ready > tally.now:
            return -1 - g
    if tally.ramp_ticks and uniform(tally) < 0.5:
        if near > 0:
            return max(near + (below(tally, 9) - 4) * TICKS_PER_MIN // 4, 0)
        ready = max(view.ready[below(tally, len(view.generators))], tally.now)
        if ready != NEVER:
            return ready + below(tally, tally.ramp_ticks // TICKS_PER_MIN + 2) * TICKS_PER_MIN
    if tally.cold_step and uniform(tally) < 0.7:
        if near > 0:
            return max(near // tally.cold_step + below(tally, 5) - 2, 0) * tally.cold_step
        return ((tally.now + below(tally, 4 * tally.cold_decay)) // tally.cold_step + 1) * tally.cold_step
    if not tally.timing_matters:
        return 0
    if near > 0 and tally.fuel_matters and uniform(tally) < 0.3:
        return max(near + (below(tally, 21) - 10) * TICKS_PER_MIN // 2, 0)
    if near > 0:
        return max(near // tally.interval + below(tally, 5) - 2, 0) * tally.interval
    return ((tally.now + below(tally, max(tally.hold - tally.now, 1))) // tally.interval + 1) * tally.interval


@inner
def release_tick(view: View, wait: int) -> int:
    tick = wait if wait >= 0 else view.ready[-1 - wait]
    return 0 if tick == NEVER else tick


@inner
def insert_waiting(view: View, genes: Records, length: int, first: int, close: int, opening: int, wait: int) -> int:
    """Insert a gene, at `first` or later, where its wait holds up no other."""
    tick, ordered = release_tick(view, wait), ordered_count(genes, length)
    position = min(first, ordered)
    while position < ordered and genes[position].tick < tick:
        position += 1
    while position < ordered and genes[position].wait == wait and uniform(view.tally[0]) < 0.5:
        position += 1
    return insert(genes, length, position, close, opening, wait)


@inner
def insert_after(view: View, genes: Records, length: int, first: int, close: int, opening: int) -> int:
    """Insert a gene at `first` or later, now and then with a wait of its own."""
    tally = view.tally[0]
    if uniform(tally) < 0.25:
        wait = random_wait(view, 0)
        if wait != 0:
            return insert_waiting(view, genes, length, first, close, opening, wait)
    position = first + below(tally, max(ordered_count(genes, length) - first, 0) + 1)
    return insert_in_turn(tally, genes, length, position, close, opening)


@inner
def leave_closed(genes: Records, length: int, edge: int) -> int:
    """Withdraw the plain opening of an edge, if there is one."""
    position = find_opening(genes, length, edge)
    if position >= 0 and genes[position].close <= OPEN_NOW:
        return remove(genes, length, position)
    return length
