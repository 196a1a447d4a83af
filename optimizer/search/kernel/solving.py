"""Lays one feeder out for the sweep, dispatches its generators, and remembers the answer."""

from __future__ import annotations

from typing import NamedTuple

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.sweep import Slot, square
from backfeed.optimizer.dispatch.records import COLLAPSE, LOOP_RATING, P_LOW, RATING, Feeder, Follower
from backfeed.optimizer.dispatch.set_points import dispatch
from backfeed.optimizer.search.kernel.demand import chill_factor
from backfeed.optimizer.search.kernel.generators import ceiling, former_of
from backfeed.optimizer.search.kernel.given import Edge, Node
from backfeed.optimizer.search.kernel.work import RECORD, Bench, Position, Work


class Part(NamedTuple):
    """What is solved as one: a feeder or, during a transfer, those that the closed `link` joins."""

    root: int
    other: int  # the second feeder, or `root` again
    link: int  # an edge, or -1


@inner
def part_of(root: int, other: int, link: int) -> Part:
    return Part(root, other, link)  # made here, so that its fields always have the same width


@inner
def is_in(part: Part, position: Position) -> bool:
    return position.root == part.root or position.root == part.other


@inner
def _gather(w: Work, part: Part, k: int) -> int:
    """Fill the slots with the part's buses, and their load and limits in interval k. Gives the slots used."""
    area, slots, factors, limits = w.area, w.bench.slots, w.forecast.factors, w.forecast.intervals[k].limits
    count = 2 if part.other != part.root else 1
    for j in range(count):
        root = part.other if j else part.root
        slots[j].parent, slots[j].node, slots[j].edge = -1, root, -1
        slots[j].v, slots[j].z, slots[j].varies = area.nodes[root].v_set, 0j, False
    head = 0
    while head < count:
        slot = slots[head]
        load = area.nodes[slot.node].load * factors[k, area.nodes[slot.node].profile]
        w.bench.slot_of[slot.node] = head
        for arc in range(area.first_arc[slot.node], area.first_arc[slot.node + 1]):
            edge, far = area.arcs[arc].edge, area.arcs[arc].far
            if edge == slot.edge or not w.now.closed[edge]:
                continue
            if area.nodes[far].is_load:
                load += area.nodes[far].load * factors[k, area.nodes[far].profile]
                continue
            child = slots[count]
            child.parent, child.node, child.edge, child.z = head, far, edge, area.edges[edge].z
            child.v_low, child.v_high = w.forecast.v_limits[limits, far, 0], w.forecast.v_limits[limits, far, 1]
            child.i_max, child.gain, child.varies = w.forecast.i_limits[limits, edge], 1.0, False
            count += 1
        slot.load = load
        head += 1
    return count


@inner
def _add_transformers_and_shunts(w: Work, slots: Structs[Slot], link: int, k: int) -> None:
    area, shunts = w.area, w.bench.arc_shunts
    for slot in slots:
        node = area.nodes[slot.node]
        factor = w.forecast.factors[k, node.profile]
        load_i, load_z, shunt = node.load_i * factor, node.load_z * factor, node.shunt
        for arc in range(area.first_arc[slot.node], area.first_arc[slot.node + 1]):
            edge, far = area.arcs[arc].edge, area.nodes[area.arcs[arc].far]
            shunt += shunts[arc].closed if w.now.closed[edge] or edge == link else shunts[arc].open
            if far.is_load and w.now.closed[edge]:
                load_i, load_z = load_i + far.load_i * factor, load_z + far.load_z * factor
        slot.load -= load_i + load_z + node.generation
        slot.load_i, slot.load_z, slot.varies = load_i, load_z + shunt, True
        if slot.parent >= 0:
            ratio = area.edges[slot.edge].ratio
            if area.edges[slot.edge].b == slot.node:
                slot.gain = 1 / ratio
            else:
                slot.gain, slot.z, slot.i_max = ratio, slot.z * ratio**2, slot.i_max / ratio


@inner
def _add_loop(bench: Bench, edge: Edge, i_max: float) -> None:
    link = bench.links[0]
    link.a, link.b, link.gain = bench.slot_of[edge.a], bench.slot_of[edge.b], 1 / edge.ratio
    link.z, link.i_max = edge.z, i_max
    z, a, b = link.z, link.a, link.b
    while a != b:
        a, b = max(a, b), min(a, b)
        z += bench.slots[a].z
        a = bench.slots[a].parent
    bench.loop_y[0, 0] = z.conjugate() * (1 / max(square(z), 1e-30))


@inner
def _add_extra(slot: Slot, node: Node, share: float) -> None:
    slot.load += (node.load - node.load_i - node.load_z) * share
    if slot.varies:
        slot.load_i, slot.load_z = slot.load_i + node.load_i * share, slot.load_z + node.load_z * share


@inner
def _add_cold_load(w: Work, slots: Structs[Slot], k: int, tick: int) -> None:
    area = w.area
    for slot in slots:
        factor = w.forecast.factors[k, area.nodes[slot.node].profile]
        _add_extra(slot, area.nodes[slot.node], factor * (chill_factor(w, slot.node, tick) - 1))
        for arc in area.arcs[area.first_arc[slot.node] : area.first_arc[slot.node + 1]]:
            if area.nodes[arc.far].is_load and w.now.closed[arc.edge]:
                _add_extra(slot, area.nodes[arc.far], factor * (chill_factor(w, arc.far, tick) - 1))


@inner
def _enlist_followers(w: Work, part: Part, former: int, k: int, tick: int) -> int:
    """Those generators of the part that can take a set point. Gives their count."""
    count = 0
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        if is_in(part, w.now.positions[machine.node]) and running.ready_tick <= tick and g != former:
            unit = w.bench.followers[count]
            unit.p_low, unit.p_min = 0.0, machine.p_min
            unit.p_max = ceiling(machine, running, w.forecast.factors[k, machine.profile], tick)
            unit.s_max, unit.q_min, unit.q_max = machine.s_max, machine.q_min, machine.q_max
            unit.p_scale, unit.habit = machine.p_scale, machine.habit
            unit.slot, unit.generator = w.bench.slot_of[machine.node], g
            count += 1
    return count


@inner
def _remember(w: Work, row: int, link: int, former: int, followers: Structs[Follower]) -> None:
    """Copy the dispatch's answer into a row of the cache, with its place as a node, an edge or a generator."""
    bench, found, solution = w.bench, w.bench.found, w.bench.cache[row]
    solution.excess, solution.loss, solution.kind = found.excess, found.loss, found.kind
    if found.kind >= P_LOW:
        solution.at = former
    elif found.kind == LOOP_RATING:
        solution.at = link
    else:
        solution.at = bench.slots[found.at].edge if found.kind == RATING else bench.slots[max(found.at, 0)].node
    for tank in range(bench.cached_outputs.shape[1]):
        bench.cached_outputs[row, tank] = 0.0
    if former >= 0 and w.machines[former].tank >= 0 and found.kind != COLLAPSE:
        bench.cached_outputs[row, w.machines[former].tank] = max(bench.slots[0].flow.real, 0.0)
    for unit in followers:
        if w.machines[unit.generator].tank >= 0:
            bench.cached_outputs[row, w.machines[unit.generator].tank] = unit.best.real


@inner
def _note_set_points(w: Work, followers: Structs[Follower], tick: int) -> None:
    for unit in followers:
        if w.timetable.set_point_count < len(w.set_points):
            point = w.set_points[w.timetable.set_point_count]
            point.tick, point.generator, point.output = tick, unit.generator, unit.best
            w.timetable.set_point_count += 1


@inlined
def _solve(w: Work, part: Part, k: int, tick: int, row: int) -> None:
    bench, former = w.bench, former_of(w, part.root)
    slots = bench.slots[: _gather(w, part, k)]
    if len(bench.arc_shunts):
        _add_transformers_and_shunts(w, slots, part.link, k)
    if part.link >= 0:
        _add_loop(bench, w.area.edges[part.link], w.forecast.i_limits[w.forecast.intervals[k].limits, part.link])
    if tick < w.now.clock[0].warm_tick:
        _add_cold_load(w, slots, k, tick)
    followers = bench.followers[: _enlist_followers(w, part, former, k, tick)]
    links, capabilities = bench.links[: 1 if part.link >= 0 else 0], bench.capabilities[max(former, 0) : former + 1]
    dispatch(Feeder(slots, links, bench.loop_y, capabilities), followers, bench.scratch, True, bench.found)
    w.effort.visits += (len(slots) + 4 + 8 * len(followers)) * (bench.found.sweeps + 3)
    _remember(w, row, part.link, former, followers)
    if w.checking.depth == RECORD:
        _note_set_points(w, followers, tick)


@inner
def _cache_key(w: Work, part: Part, k: int, tick: int) -> int:
    """All that the part's solution depends on: its edges, the load, and what each generator can give.

    A device that remembers its position, such as a tap changer, must add that position here.
    """
    key = w.now.feeders[part.root].key ^ w.forecast.intervals[k].key
    if part.other != part.root:
        key ^= w.now.feeders[part.other].key
    if part.link >= 0:
        key ^= w.area.edges[part.link].key >> 1
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        if running.ready_tick <= tick and is_in(part, w.now.positions[machine.node]):
            key ^= machine.key
            if machine.ramp:
                most = ceiling(machine, running, w.forecast.factors[k, machine.profile], tick)
                key ^= machine.key * 2 * int(most * 1e9)
    return key


@inlined
def solved_row(w: Work, part: Part, k: int, tick: int) -> int:
    """The row of the cache that holds the part's solution. Only a state never seen before is solved."""
    is_cold = tick < w.now.clock[0].warm_tick  # then the loads depend on the whole sequence, and no key could tell
    key = 0 if is_cold else _cache_key(w, part, k, tick)
    row = key & (len(w.bench.cache) - 1)
    if is_cold or w.bench.cache[row].key != key or w.checking.depth == RECORD:
        _solve(w, part, k, tick, row)
        w.bench.cache[row].key = key
    w.effort.visits += 3
    return row
