"""Plays a list of genes out in continuous time, one operation after another.

Any list decodes to a radial sequence that feeds no fault: isolating and cutting happen by themselves,
just before the closing that needs them, and a gene that makes no sense at its turn is passed over.
"""

import math

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.compiled import Records, entry, inlined, inner
from backfeed.optimizer.search.kernel.chill import note_change
from backfeed.optimizer.search.kernel.feeders import charge, hold
from backfeed.optimizer.search.kernel.islands import check_step_load, island_edge
from backfeed.optimizer.search.kernel.records import (
    CUT,
    FORMER,
    FUEL,
    LAST_STATE,
    LOAD,
    NOTHING,
    OPEN_NOW,
    OUT_OF_FUEL,
    PEAKS,
    UNLIMITED_STEPS,
    Work,
)

PICK_UP, MOVE, DROP = range(3)


@inner
def _next_crew(w: Work) -> int:
    first = 0
    for crew in range(len(w.crews)):
        if w.crews[crew].free < w.crews[first].free:
            first = crew
    return first


@inner
def _crew_finish(w: Work, edge: int, closes: bool) -> int:
    """Crews get ready at their switches side by side, while the operations before theirs go on."""
    switch = w.edges[edge]
    if switch.crew_ready and closes != switch.was_closed:
        return switch.crew_ready
    return max(w.crews[_next_crew(w)].free, switch.locked_until) + switch.crew_ticks


@inner
def _operate(w: Work, edge: int, closes: bool, gene: int, not_before: int) -> int:
    """Book an operation and give the tick at which it takes effect. The caller changes the switch."""
    tally, switch = w.tally[0], w.edges[edge]
    if tally.count == len(w.operations) or switch.ticks < 0:
        tally.broken = True
        return tally.clock
    tick = max(tally.clock, switch.locked_until) + switch.ticks
    if tally.count == 0 and edge == tally.under_way_edge and switch.locked_until <= tally.now:
        tick = tally.under_way_tick
    crew = _next_crew(w)
    if switch.crew_ticks:
        tick = max(tick, _crew_finish(w, edge, closes))
    if not_before > tick:
        tick, tally.waited = not_before, True
    if switch.crew_ticks and not (switch.crew_ready and closes != switch.was_closed):
        w.crews[crew].free = tick
    if closes and switch.kind != LOAD and (tally.waited or tally.steps == 0 or not_before > tally.step_start):
        tally.steps, tally.step_start, tally.waited = tally.steps + 1, tick, False
    operation = w.operations[tally.count]
    operation.tick, operation.edge, operation.closes, operation.gene = tick, edge, closes, gene
    tally.count += 1
    tally.clock = tick
    tally.switching += switch.ticks + switch.crew_ticks
    tally.undo += (switch.ticks + switch.crew_ticks) * (-1 if closes == switch.normally_closed else 1)
    return tick


@inner
def _spread(w: Work, first: int, through: int, parent: int, mode: int, gene: int) -> tuple[int, int, int]:
    """Relabel all that is joined to `first`, listing it in the queue. Gives the count, and its old and new keys."""
    queue, place = w.queue[0], w.place
    root = -1 if mode == DROP else place[parent].root
    old_key = w.edges[place[first].up].key if mode != PICK_UP else 0
    new_key = w.edges[through].key
    place[first].root, place[first].parent, place[first].up, place[first].gene = root, parent, through, gene
    queue[0], count, head = first, 1, 0
    while head < count:
        node = queue[head]
        head += 1
        for arc in range(w.first_arc[node], w.first_arc[node + 1]):
            edge, far = w.arcs[arc].edge, w.arcs[arc].far
            if edge == place[node].up or not w.closed[edge]:
                continue
            if mode != PICK_UP:
                old_key ^= w.edges[place[far].up].key
            elif w.cut[edge] or w.edges[edge].faulted or w.nodes[far].forbidden or place[far].root >= 0:
                _operate(w, edge, False, gene, 0)
                w.closed[edge] = False
                w.cut[edge] *= 2  # marks a cut as used
                continue
            new_key ^= w.edges[edge].key
            place[far].root, place[far].parent, place[far].up, place[far].gene = root, node, edge, gene
            queue[count] = far
            count += 1
    w.tally[0].effort += count
    return count, old_key, new_key


@inner
def _value(w: Work, count: int, tick: int) -> float:
    """The weighted energy that the queued nodes would take from `tick` on."""
    tally = w.tally[0]
    if tick >= tally.end:
        return 0.0
    k = tick // tally.interval - tally.first_interval
    hours = (tick - max(tally.now, tick - tick % tally.interval)) / TICKS_PER_HOUR
    value = 0.0
    for j in range(count):
        node = w.nodes[w.queue[0, j]]
        value += node.weight * max(node.hours - w.hours_before[k, node.profile] - w.factors[k, node.profile] * hours, 0)
    return value


@inlined
def _settle(w: Work, root: int, other: int, link: int, until: int) -> None:
    if w.tally[0].depth > LAST_STATE:
        hold(w, root, other, link, until)
    else:
        w.roots[root].since = w.roots[other].since = until


@inner
def _keep_to_step(w: Work, root: int) -> None:
    """A step's topology must hold without the generators that started up during it, so check a tick without them."""
    tally = w.tally[0]
    for generator in w.generators:
        is_new = generator.makes_step and tally.step_start < generator.ready <= tally.clock
        if is_new and w.place[generator.node].root == root and tally.max_steps < UNLIMITED_STEPS:
            generator.ready = tally.clock + 1


@inner
def _is_outdone(w: Work, root: int, tick: int) -> bool:
    """Whether a quick check may pass over a state, since the next one carries more under the same conditions."""
    tally, since = w.tally[0], w.roots[root].since
    if tally.depth > FUEL or tally.checks_each_pick_up or since // tally.interval != tick // tally.interval:
        return False
    for generator in w.generators:
        may_change = (
            since < generator.ready <= tick or generator.start_up == 0 or generator.edge >= 0 or generator.ramp > 0
        )
        if w.place[generator.node].root == root and may_change:
            return False
    return True


@inlined
def _pick_up(w: Work, edge: int, live: int, gene: int, not_before: int) -> None:
    root = w.place[live].root
    if w.edges[edge].kind == FORMER:
        not_before = max(not_before, w.generators[w.edges[edge].index].started)
    count, _, key = _spread(w, w.edges[edge].a + w.edges[edge].b - live, edge, live, PICK_UP, gene)
    tick = _operate(w, edge, True, gene, not_before)
    if not _is_outdone(w, root, tick):
        _settle(w, root, root, -1, tick)
    w.closed[edge] = True
    w.roots[root].key ^= key
    w.tally[0].ens -= _value(w, count, tick)
    note_change(w, count, tick, True)
    if w.roots[root].former >= 0:
        check_step_load(w, root, count, tick)
    if w.edges[edge].kind != LOAD:
        _keep_to_step(w, root)
    for generator in w.generators:
        if generator.ready == NEVER and w.place[generator.node].root >= 0:
            generator.ready = max(tick, generator.started) if generator.edge >= 0 else tick + generator.start_up
            generator.ramp_base, generator.ramp_tick = 0.0, generator.ready


@inner
def _lower_end(w: Work, edge: int) -> int:
    return w.edges[edge].a if w.place[w.edges[edge].a].up == edge else w.edges[edge].b


@inlined
def _drop(w: Work, edge: int, gene: int, not_before: int) -> float:
    """Open a live edge. Gives the weighted energy lost if what it fed stays dark."""
    node = _lower_end(w, edge)
    root = w.place[node].root
    tick = _operate(w, edge, False, gene, not_before)
    _settle(w, root, root, -1, tick)
    w.closed[edge] = False
    count, key, _ = _spread(w, node, edge, -1, DROP, gene)
    w.roots[root].key ^= key
    for generator in w.generators:
        if w.place[generator.node].root < 0 and generator.ready != NEVER:
            generator.ready, generator.started = NEVER, tick + generator.start_up
    note_change(w, count, tick, False)
    value = _value(w, count, tick)
    w.tally[0].ens += value
    return value


@inner
def is_below(place: Records, node: int, top: int) -> bool:
    while node >= 0 and node != top:
        node = place[node].parent
    return node == top


@inlined
def _transfer(w: Work, closing: int, opening: int, gene: int, not_before: int) -> bool:
    """Move an open point along its loop. False if `opening` is not on that loop."""
    if opening < 0 or not w.closed[opening] or w.place[w.edges[opening].a].root < 0:
        return False
    top, moved, feeding = _lower_end(w, opening), w.edges[closing].a, w.edges[closing].b
    a_moves = is_below(w.place, moved, top)
    if a_moves == is_below(w.place, feeding, top):
        return False
    if not a_moves:
        moved, feeding = feeding, moved
    if w.tally[0].open_transfer:
        _drop(w, opening, gene, not_before - w.edges[closing].ticks)
        _pick_up(w, closing, feeding, gene, 0)
        return True
    giver, taker = w.place[moved].root, w.place[feeding].root
    if w.edges[opening].crew_ticks and not w.edges[closing].crew_ticks:  # no loop is made before its crew is ready
        w.tally[0].clock = max(w.tally[0].clock, _crew_finish(w, opening, False) - w.edges[closing].ticks)
    tick = _operate(w, closing, True, gene, not_before)
    _settle(w, giver, giver, -1, tick)
    if taker != giver:
        _settle(w, taker, taker, -1, tick)
    if w.edges[opening].kind == FORMER:  # it follows the grid from this moment, so there is no loop
        former = w.generators[w.edges[opening].index]
        former.ramp_base, former.ramp_tick = 0.0, tick
        w.tally[0].undo -= w.edges[opening].ticks
    else:
        # The loop may not wait for a fault to be located.
        w.tally[0].broken |= w.edges[opening].locked_until > tick
        _settle(w, taker, giver, closing, _operate(w, opening, False, gene, 0))
    w.closed[closing], w.closed[opening] = True, False
    _, old_key, new_key = _spread(w, moved, closing, feeding, MOVE, gene)
    w.roots[giver].key ^= old_key
    w.roots[taker].key ^= new_key
    _keep_to_step(w, taker)
    return True


@inlined
def _play(w: Work, gene: Records, position: int) -> bool:
    """Carry out one gene. False if it has no effect."""
    tally, not_before = w.tally[0], gene.wait
    if gene.wait < 0:
        generator = w.generators[-1 - gene.wait]
        not_before = generator.ready + (int(generator.p_max / generator.ramp) + 1 if generator.ramp else 0)
        if generator.ready == NEVER:
            not_before = 0
    if gene.close == OPEN_NOW:
        gene.root = w.place[w.edges[gene.open].a].root
        if not w.closed[gene.open]:
            return False
        if gene.root < 0:
            _operate(w, gene.open, False, position, 0)
            w.closed[gene.open] = False
        elif tally.may_shed and w.roots[gene.root].strained:
            tally.shed += _drop(w, gene.open, position, 0)
        else:
            return False
        return True
    edge = w.edges[gene.close]
    root_a, root_b = w.place[edge.a].root, w.place[edge.b].root
    if w.closed[gene.close] or not edge.closable or max(root_a, root_b) < 0:
        return False
    if min(root_a, root_b) >= 0:
        gene.open = island_edge(w, gene.close, gene.open)
        done = _transfer(w, gene.close, gene.open, position, not_before)
    else:
        _pick_up(w, gene.close, edge.a if root_a >= 0 else edge.b, position, not_before)
        gene.open, done = -1, True
    gene.root = w.place[edge.a].root
    return done


@inner
def _reset(w: Work, depth: int) -> None:
    tally = w.tally[0]
    tally.depth, tally.clock, tally.ens = depth, tally.now, tally.dark_value
    tally.count = tally.steps = tally.switching = tally.set_points = 0
    tally.shed = tally.strain = tally.excess = tally.penalty = tally.loss = tally.worst = 0.0
    tally.waited = tally.broken = tally.in_last_state = False
    tally.undo = tally.was_undo
    place, start = w.place, w.start
    for node in range(len(place)):
        place[node] = start[node]
    for edge in range(len(w.closed)):
        w.closed[edge] = w.was_closed[edge]
    for root in w.roots:
        root.key, root.since = root.was_key, tally.now
    tally.settled = tally.was_settled
    for chill in w.chills:
        chill.since, chill.extra = chill.was_since, chill.was_extra
    for crew in w.crews:
        crew.free = crew.was_free
    for account in w.accounts:
        account.excess = 0.0
    for generator in w.generators:
        generator.ready, generator.burnt, generator.started = generator.was_ready, 0.0, generator.was_started
        generator.ramp_base, generator.ramp_tick = generator.was_output, max(generator.ready, tally.now)
    tally.effort += 20 + len(place) // 8


@inner
def _check_fuel(w: Work) -> None:
    tally = w.tally[0]
    for g in range(len(w.generators)):
        generator = w.generators[g]
        lack = generator.burnt - generator.fuel
        # The peaks give only an estimate, so a tank that comes near empty is counted again in full.
        tally.fuel_in_doubt |= generator.burnt > 0.7 * generator.fuel
        if lack > 0 and tally.depth > PEAKS:
            tally.strain += min(lack, generator.overdraft)
            excess = max(lack - generator.overdraft, 0.0) / tally.fuel_hours
            charge(tally, w.accounts[len(w.roots) + g], excess)
            if excess > tally.worst:
                tally.worst, tally.worst_kind, tally.worst_at = excess, OUT_OF_FUEL, g


@inlined
def check_last_state(w: Work) -> None:
    w.tally[0].in_last_state = True
    for root in range(len(w.roots)):
        hold(w, root, root, -1, w.tally[0].until)
    _check_fuel(w)


@entry
def decode(w: Work, genes: Records, depth: int, ceiling: float) -> None:
    """Leave the outcome in the tally. Checking stops once the priced excess has passed `ceiling`."""
    tally = w.tally[0]
    _reset(w, depth)
    tally.ceiling, tally.fuel_in_doubt = ceiling, False
    for gene in genes:
        if gene.close == CUT:
            w.cut[gene.open] = 1
    for position in range(len(genes)):
        gene = genes[position]
        if gene.close != CUT:
            gene.used = _play(w, gene, position)
            gene.tick = tally.clock
            tally.effort += 8
    for gene in genes:
        if gene.close == CUT:
            gene.used, w.cut[gene.open] = w.cut[gene.open] > 1, 0
    # What is picked up must last until the network could be back to normal.
    tally.until = min(max(tally.hold, tally.clock) + tally.undo, tally.end)
    if tally.broken or tally.steps > tally.max_steps:
        tally.excess = tally.penalty = math.inf
    elif depth != NOTHING:
        check_last_state(w)
