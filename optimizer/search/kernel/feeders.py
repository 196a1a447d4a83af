"""Checks one feeder over the time for which a sequence leaves it unchanged.

A feeder's state is known by the XOR of its edges' keys, so only a state never seen before is solved.
"""

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.compiled import Records, inlined, inner
from backfeed.grid.flow.sweep import square
from backfeed.optimizer.dispatch.set_points import dispatch
from backfeed.optimizer.search.kernel.chill import cold_factor
from backfeed.optimizer.search.kernel.records import (
    BASELINE,
    COLLAPSE,
    EVERYTHING,
    FUEL,
    LOOP_RATING,
    P_LOW,
    PEAKS,
    RATING,
    RECORD,
    Work,
)

STRAIN_FLOOR_PU = 0.01  # any breach is much worse than none


@inner
def _add_cold_load(w: Work, count: int, k: int, tick: int) -> None:
    for slot in w.slots[:count]:
        for arc in range(w.first_arc[slot.node] - 1, w.first_arc[slot.node + 1]):  # the bus itself, then its breakers
            is_own = arc < w.first_arc[slot.node]
            number = slot.node if is_own else w.arcs[arc].far
            node = w.nodes[number]
            if is_own or (node.is_load and w.closed[w.arcs[arc].edge]):
                more = w.factors[k, node.profile] * (cold_factor(w, number, tick) - 1)
                slot.load += (node.load - node.load_i - node.load_z) * more
                if slot.varies:
                    slot.load_i, slot.load_z = slot.load_i + node.load_i * more, slot.load_z + node.load_z * more


@inner
def _add_transformers_and_shunts(w: Work, count: int, link: int, k: int) -> None:
    for slot in w.slots[:count]:
        node = w.nodes[slot.node]
        factor = w.factors[k, node.profile]
        load_i, load_z, shunt = node.load_i * factor, node.load_z * factor, node.shunt
        for arc in range(w.first_arc[slot.node], w.first_arc[slot.node + 1]):
            edge, far = w.arcs[arc].edge, w.nodes[w.arcs[arc].far]
            shunt += w.arc_shunts[arc].closed if w.closed[edge] or edge == link else w.arc_shunts[arc].open
            if far.is_load and w.closed[edge]:
                load_i, load_z = load_i + far.load_i * factor, load_z + far.load_z * factor
        slot.load -= load_i + load_z + node.fixed
        slot.load_i, slot.load_z, slot.varies = load_i, load_z + shunt, True
        if slot.parent >= 0:
            ratio = w.edges[slot.edge].ratio
            if w.edges[slot.edge].b == slot.node:
                slot.gain = 1 / ratio
            else:
                slot.gain, slot.z, slot.i_max = ratio, slot.z * ratio**2, slot.i_max / ratio


@inner
def _gather(w: Work, root: int, other: int, link: int, k: int) -> int:
    """Lay out the feeder, or the two that `link` joins, for the sweep in interval k. Gives the slots used."""
    slots, limits = w.slots, w.intervals[k].limits
    count = 2 if other != root else 1
    for j in range(count):
        node = other if j else root
        slots[j].parent, slots[j].node, slots[j].edge = -1, node, -1
        slots[j].v, slots[j].z, slots[j].varies = w.nodes[node].v_set, 0j, False
    head = 0
    while head < count:
        slot = slots[head]
        node = w.nodes[slot.node]
        load = node.load * w.factors[k, node.profile]
        w.queue[1, slot.node] = head
        for arc in range(w.first_arc[slot.node], w.first_arc[slot.node + 1]):
            edge, far = w.arcs[arc].edge, w.arcs[arc].far
            if edge == slot.edge or not w.closed[edge]:
                continue
            if w.nodes[far].is_load:
                load += w.nodes[far].load * w.factors[k, w.nodes[far].profile]
                continue
            child = slots[count]
            child.parent, child.node, child.edge, child.z = head, far, edge, w.edges[edge].z
            child.v_low, child.v_high = w.v_limits[limits, far, 0], w.v_limits[limits, far, 1]
            child.i_max = w.i_limits[limits, edge]
            child.gain, child.varies = 1.0, False
            count += 1
        slot.load = load
        head += 1
    if len(w.arc_shunts):
        _add_transformers_and_shunts(w, count, link, k)
    if link >= 0:
        loop = w.links[0]
        loop.a, loop.b, loop.gain = w.queue[1, w.edges[link].a], w.queue[1, w.edges[link].b], 1 / w.edges[link].ratio
        loop.z, loop.i_max = w.edges[link].z, w.i_limits[limits, link]
        z, a, b = loop.z, loop.a, loop.b
        while a != b:
            a, b = max(a, b), min(a, b)
            z += slots[a].z
            a = slots[a].parent
        w.loop_y[0, 0] = z.conjugate() * (1 / max(square(z), 1e-30))
    return count


@inner
def forming(w: Work, root: int) -> int:
    """The generator that carries this root's island now, or -1."""
    former = w.roots[root].former
    return former if former >= 0 and w.closed[w.generators[former].edge] else -1


@inner
def _ceiling(w: Work, generator: Records, k: int, tick: int) -> float:
    ceiling = min(generator.p_max * w.factors[k, generator.profile], generator.s_max)
    if generator.ramp == 0:
        return ceiling
    return min(ceiling, max(generator.ramp_base + generator.ramp * (tick - generator.ramp_tick), generator.p_min))


@inlined
def _solve(w: Work, root: int, other: int, link: int, k: int, tick: int, entry: int) -> None:
    tally, memo = w.tally[0], w.memo[entry]
    count, units, former = _gather(w, root, other, link, k), 0, forming(w, root)
    if tick < tally.settled:
        _add_cold_load(w, count, k, tick)
    for g in range(len(w.generators)):
        generator = w.generators[g]
        fed_from = w.place[generator.node].root
        if (fed_from == root or fed_from == other) and generator.ready <= tick and g != former:  # noqa: SIM109
            unit = w.units[units]
            unit.p_low, unit.p_min, unit.p_max = 0.0, generator.p_min, _ceiling(w, generator, k, tick)
            unit.s_max, unit.q_min, unit.q_max = generator.s_max, generator.q_min, generator.q_max
            unit.p_scale, unit.habit = generator.p_scale, generator.habit
            unit.slot, unit.generator = w.queue[1, generator.node], g
            units += 1
    capabilities = w.capabilities[max(former, 0) : former + 1]
    memo.excess, kind, at, memo.loss, sweeps = dispatch(
        w.slots[:count], w.links[: 1 if link >= 0 else 0], w.loop_y, capabilities, w.units[:units], w.scratch, True
    )
    tally.effort += (count + 4 + 8 * units) * (sweeps + 3)
    for tank in range(w.memo_output.shape[1]):
        w.memo_output[entry, tank] = 0.0
    if former >= 0 and w.generators[former].tank >= 0 and kind != COLLAPSE:
        w.memo_output[entry, w.generators[former].tank] = max(w.slots[0].flow.real, 0.0)
    for unit in w.units[:units]:
        if w.generators[unit.generator].tank >= 0:
            w.memo_output[entry, w.generators[unit.generator].tank] = unit.best.real
        if tally.depth == RECORD and tally.set_points < len(w.set_points):
            point = w.set_points[tally.set_points]
            point.tick, point.generator, point.output = tick, unit.generator, unit.best
            tally.set_points += 1
    memo.kind = kind
    memo.at = link if kind == LOOP_RATING else w.slots[at].edge if kind == RATING else w.slots[max(at, 0)].node
    if kind >= P_LOW:
        memo.at = former


@inner
def charge(tally: Records, account: Records, excess: float) -> None:
    tally.excess += excess - account.excess
    tally.penalty += account.price * (excess - account.excess)
    account.excess = excess


@inner
def _count_breach(w: Work, root: int, other: int, k: int, excess: float, hours: float) -> None:
    """A breach that doing nothing would also bring is strain. Anything beyond that rules the sequence out."""
    tally = w.tally[0]
    if tally.depth == BASELINE:
        w.allowance[root, k] = max(w.allowance[root, k], excess * (1 + 1e-6))
    allowed = w.allowance[root, k] + (w.allowance[other, k] if other != root else 0.0)
    if allowed > 0:
        weight = 1.0 if tally.in_last_state else tally.passing_strain
        tally.strain += weight * (min(excess, allowed) + STRAIN_FLOOR_PU) * (hours + 1e-6)
    if excess - allowed > w.accounts[root].excess:
        charge(tally, w.accounts[root], excess - allowed)
        if tally.depth == EVERYTHING:  # the quick check missed this, so it must look closer from now on
            tally.checks_each_pick_up |= k == 0 or w.intervals[k - 1].next_peak == k
            for earlier in range(k):
                w.intervals[earlier].next_peak = min(w.intervals[earlier].next_peak, k)


@inner
def hold(w: Work, root: int, other: int, link: int, until: int) -> None:
    """Check a feeder from its last change to `until`. In a loop, `other` is the second feeder; else `root` again."""
    tally = w.tally[0]
    tick, until = w.roots[root].since, min(until, tally.end)
    w.roots[root].since = w.roots[other].since = until
    if tick >= tally.end or tally.penalty > tally.ceiling:
        return
    state = w.roots[root].key ^ (w.roots[other].key if other != root else 0)
    former = forming(w, root)
    if link >= 0:
        state ^= w.edges[link].key >> 1
    while True:
        k = tick // tally.interval - tally.first_interval
        key, stop, burns = state ^ w.intervals[k].key, until, former >= 0 and w.generators[former].tank >= 0
        for generator in w.generators:
            fed_from = w.place[generator.node].root
            if fed_from == root or fed_from == other:  # noqa: SIM109
                if generator.ready <= tick:
                    key ^= generator.key
                    if generator.ramp:
                        key ^= generator.key * 2 * int(_ceiling(w, generator, k, tick) * 1e9)
                    burns = burns or generator.tank >= 0
                else:
                    stop = min(stop, generator.ready)
        skips = tally.depth <= PEAKS or (tally.depth == FUEL and not burns)
        following = w.intervals[k].next_peak if skips else k + 1
        stop = min(stop, (following + tally.first_interval) * tally.interval)
        is_cold = tick < tally.settled  # then the loads depend on the whole sequence, so the memo is of no use
        if is_cold:
            key = 0
            if not skips:
                stop = min(stop, (tick // tally.cold_step + 1) * tally.cold_step)
        entry = key & (len(w.memo) - 1)
        if w.memo[entry].key != key or tally.depth == RECORD or is_cold:
            _solve(w, root, other, link, k, tick, entry)
            w.memo[entry].key = key
        tally.effort += 3
        hours = (stop - tick) / TICKS_PER_HOUR
        tally.loss += w.memo[entry].loss * hours
        if burns:
            for generator in w.generators:
                if generator.tank >= 0:
                    generator.burnt += w.memo_output[entry, generator.tank] * hours
        if w.memo[entry].excess > 0:
            if w.memo[entry].excess - w.allowance[root, k] > tally.worst:
                tally.worst, tally.worst_tick = w.memo[entry].excess - w.allowance[root, k], tick
                tally.worst_kind, tally.worst_at = w.memo[entry].kind, w.memo[entry].at
            # Each operation anywhere lengthens the way back, so counting that time would forbid them all.
            if tally.in_last_state and tally.hold > tally.now:
                hours = max(min(stop, tally.hold) - tick, 0) / TICKS_PER_HOUR
            _count_breach(w, root, other, k, w.memo[entry].excess, hours)
            if tally.penalty > tally.ceiling:
                return
        tick = stop
        if tick >= until:
            return
