"""Lays one feeder out for the sweep: its slots, its links and its controls. It copies `grid.flow.balanced`."""

from __future__ import annotations

import math
from typing import NamedTuple

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.sweep import Link, Slot
from backfeed.optimizer.dispatch.records import Feeder
from backfeed.optimizer.play.kernel.demand import cold_share, scaled
from backfeed.optimizer.play.kernel.work import Position, Work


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
def _gather(w: Work, part: Part, k: int) -> tuple[int, int]:
    """Fill the slots with the part's buses, and their load and limits in interval k. Gives the slots and links used."""
    area, slots, limits, has_rings = w.area, w.space.slots, w.checking.limits, w.rules.has_rings
    count = 2 if part.other != part.root else 1
    for j in range(count):
        root = part.other if j else part.root
        slots[j].parent, slots[j].node, slots[j].edge = -1, root, -1
        slots[j].v, slots[j].z, slots[j].varies = area.nodes[root].v_set, 0j, False
    head = link_count = 0
    while head < count:
        slot = slots[head]
        load = scaled(w, area.nodes[slot.node], area.nodes[slot.node].load, k)
        w.space.slot_of[slot.node] = head
        for arc in range(area.first_arc[slot.node], area.first_arc[slot.node + 1]):
            edge, far = area.arcs[arc].edge, area.arcs[arc].far
            if edge == slot.edge or not w.now.closed[edge]:
                continue
            if area.nodes[far].is_load:
                load += scaled(w, area.nodes[far], area.nodes[far].load, k)
            elif not has_rings or w.now.positions[far].up == edge:
                child = slots[count]
                child.parent, child.node, child.edge, child.z = head, far, edge, area.edges[edge].z
                child.v_low, child.v_high = w.forecast.v_limits[limits, far, 0], w.forecast.v_limits[limits, far, 1]
                child.i_max, child.gain, child.varies = w.forecast.i_limits[limits, edge], 1.0, False
                count += 1
            elif area.edges[edge].b == far and link_count + 1 < len(w.space.links):
                w.space.links[link_count].edge, link_count = edge, link_count + 1
        slot.load = load
        head += 1
    if part.link >= 0:
        w.space.links[link_count].edge, link_count = part.link, link_count + 1
    return count, link_count


@inner
def _fill_ends(w: Work, row: int, edge: int, is_forward: bool) -> None:
    ends, shunts, weight = w.space.ends[row], w.space.edge_shunts[edge], w.area.edges[edge].from_weight
    ends.near_shunt, ends.far_shunt = (shunts.a, shunts.b) if is_forward else (shunts.b, shunts.a)
    ends.near_weight, ends.far_weight = (weight, 1.0) if is_forward else (1.0, weight)


@inner
def _add_transformers_and_shunts(w: Work, slots: Structs[Slot], link: int, k: int) -> None:
    area, shunts = w.area, w.space.arc_shunts
    for j in range(len(slots)):
        slot, node = slots[j], area.nodes[slots[j].node]
        load_i, load_z, shunt = node.load_i, node.load_z, node.shunt
        for arc in range(area.first_arc[slot.node], area.first_arc[slot.node + 1]):
            edge, far = area.arcs[arc].edge, area.nodes[area.arcs[arc].far]
            shunt += shunts[arc].closed if w.now.closed[edge] or edge == link else shunts[arc].open
            if far.is_load and w.now.closed[edge]:
                load_i, load_z = load_i + far.load_i, load_z + far.load_z
        load_i, load_z = scaled(w, node, load_i, k), scaled(w, node, load_z, k)
        slot.load -= load_i + load_z + node.generation
        slot.load_i, slot.load_z, slot.varies = load_i, load_z + shunt, True
        if slot.parent >= 0:
            ratio, is_forward = area.edges[slot.edge].ratio, area.edges[slot.edge].b == slot.node
            slot.gain, slot.z = (1 / ratio, slot.z) if is_forward else (ratio, slot.z * ratio**2)
            _fill_ends(w, j, slot.edge, is_forward)


@inner
def _no_load_angle(w: Work, slot: int) -> float:
    slots, lag = w.space.slots, 0.0
    while slots[slot].parent >= 0:
        edge = w.area.edges[slots[slot].edge]
        lag += edge.shift if edge.b == slots[slot].node else -edge.shift
        slot = slots[slot].parent
    return w.area.nodes[slots[slot].node].angle - lag


@inner
def _fill_links(w: Work, links: Structs[Link], slot_count: int) -> None:
    for m in range(len(links)):
        link, edge = links[m], w.area.edges[links[m].edge]
        link.a, link.b = w.space.slot_of[edge.a], w.space.slot_of[edge.b]
        angle = _no_load_angle(w, link.a) - edge.shift - _no_load_angle(w, link.b)
        link.gain, link.z = complex(math.cos(angle) / edge.ratio, math.sin(angle) / edge.ratio), edge.z
        link.i_max = w.forecast.i_limits[w.checking.limits, link.edge]
        if len(w.space.ends):
            _fill_ends(w, slot_count + m, link.edge, True)


@inner
def _place_control(w: Work, control: Control, slots: Structs[Slot], links: Structs[Link]) -> bool:
    """False if it is not in these slots, or its transformer is open."""
    control.slot = control.watched = w.space.slot_of[control.bus]
    if control.slot >= len(slots) or slots[control.slot].node != control.bus:
        return False
    if control.line < 0:
        return True
    for m in range(len(links)):
        if links[m].edge == control.line:
            control.slot, control.link = -1, m
            return True
    edge = w.area.edges[control.line]
    control.is_forward = w.now.positions[edge.b].up == control.line
    fed = edge.b if control.is_forward else edge.a
    control.slot = w.space.slot_of[fed]
    return w.now.closed[control.line] and control.slot < len(slots) and slots[control.slot].node == fed


@inner
def _enlist_controls(w: Work, slots: Structs[Slot], links: Structs[Link]) -> int:
    count = 0
    for number in range(len(w.area.controls)):
        w.space.controls[count] = w.area.controls[number]
        control = w.space.controls[count]
        control.start, control.is_held = (
            w.now.taps[number],
            control.hold_edge >= 0 and not w.now.closed[control.hold_edge],
        )
        count += _place_control(w, control, slots, links)
    return count


@inner
def _add_extra(w: Work, slot: Slot, number: int, k: int, share: float) -> None:
    node = w.area.nodes[number]
    if node.load.real < 0:
        return
    slot.load += scaled(w, node, node.load - node.load_i - node.load_z if slot.varies else node.load, k) * share
    if slot.varies:
        slot.load_i += scaled(w, node, node.load_i, k) * share
        slot.load_z += scaled(w, node, node.load_z, k) * share


@inner
def _add_cold_load(w: Work, slots: Structs[Slot], k: int, tick: int) -> None:
    area, cold_states, since_tick, extra, share = w.area, w.now.cold_states, 0, 0.0, 0.0
    for slot in slots:
        first_arc = area.first_arc[slot.node]
        for arc in range(first_arc - 1, area.first_arc[slot.node + 1]):  # the bus itself, and then its loads
            number = slot.node if arc < first_arc else area.arcs[arc].far
            own = cold_states[number]
            if own.extra != 0 and (
                arc < first_arc or (area.nodes[number].is_load and w.now.closed[area.arcs[arc].edge])
            ):
                if own.extra != extra or own.since_tick != since_tick:  # most came back together
                    since_tick, extra, share = own.since_tick, own.extra, cold_share(w, own, tick)
                _add_extra(w, slot, number, k, share)


@inlined
def lay_out(w: Work, part: Part, former: int, k: int, tick: int) -> Feeder:
    """With the load of interval k, and the cold load of this tick."""
    space = w.space
    slot_count, link_count = _gather(w, part, k)
    slots, links = space.slots[:slot_count], space.links[:link_count]
    if len(space.arc_shunts):
        _add_transformers_and_shunts(w, slots, part.link, k)
    if link_count:
        _fill_links(w, links, slot_count)
    if tick < w.now.clock[0].warm_tick:
        _add_cold_load(w, slots, k, tick)
    controls = space.controls[: _enlist_controls(w, slots, links) if len(space.controls) else 0]
    space.bridge.limits, capabilities = w.checking.limits, space.capabilities[max(former, 0) : former + 1]
    return Feeder(slots, links, space.loop_y, controls, space.ends, capabilities, space.bridge)
