"""What operations do to the area: pick dark load up, drop live load, transfer it, and close or open a ring."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.dispatch.records import DISCONNECTOR
from backfeed.optimizer.play.kernel.checking import check_step_load, check_until
from backfeed.optimizer.play.kernel.demand import cold_key
from backfeed.optimizer.play.kernel.generators import keep_to_step, limit_ramps, start_those_fed, trip_those_dark
from backfeed.optimizer.play.kernel.given import interval_at
from backfeed.optimizer.play.kernel.laying import part_of
from backfeed.optimizer.play.kernel.repairing import is_barred
from backfeed.optimizer.play.kernel.service import change_service, keep_service
from backfeed.optimizer.play.kernel.timing.booking import book, end_transfer, make_ready, sound_tick
from backfeed.optimizer.play.kernel.trees import (
    chord_out_of,
    closes_a_ring,
    is_below,
    is_chord,
    is_in_a_ring,
    lower_end,
    span_again,
)
from backfeed.optimizer.play.kernel.work import CUT_MADE, FUEL, LAST_STATE, UNCUT, Work

PICK_UP, MOVE, DROP = range(3)


@inner
def _must_open(w: Work, edge: int, far: int) -> bool:
    """Before a pick-up: a switch that is cut, or that leads to a fault or into a loop that the normal state lacks.

    An open transfer brings back all that it has dropped. A cut within it would shed load, and at no price.
    """
    may_cut = w.timetable.second_edge < 0 or w.area.edges[edge].is_hold
    if (may_cut and w.cuts[edge] != UNCUT) or is_barred(w.area, w.now.damage, edge, far):
        return True
    return w.now.positions[far].root >= 0 and not closes_a_ring(w, edge)


@inner
def _rehang(w: Work, first: int, through: int, parent: int, mode: int, job: int) -> tuple[int, int]:
    """Hang all that is joined to `first` from `parent`, and list it in `moved`.

    Gives the count, and the XOR of the keys of the edges within it.
    """
    area, moved, positions, closed = w.area, w.moved, w.now.positions, w.now.closed
    root, old_root = -1 if mode == DROP else positions[parent].root, positions[first].root
    own, has_repairs = positions[first], w.now.clock[0].has_repairs
    own.root, own.parent, own.up, own.job = root, parent, through, job
    w.effort.walks += 1
    walk, is_pick_up = w.effort.walks, mode == PICK_UP
    moved[0], w.seen[first], count, head, hold_tick, key = first, walk, 1, 0, 0, 0
    while head < count:  # the hottest loop of a search. Unsigned indices spare Numba's check for negative ones
        node = np.uint32(moved[np.uint32(head)])
        head, hold_tick, up = head + 1, max(hold_tick, area.nodes[node].hold_tick), positions[node].up
        for number in range(np.uint32(area.first_arc[node]), np.uint32(area.first_arc[node + np.uint32(1)])):
            arc = area.arcs[number]
            edge, far = np.uint32(arc.edge), np.uint32(arc.far)
            if arc.edge == up or not closed[edge]:
                continue
            is_in_doubt = arc.is_near_damage or w.cuts[edge] != UNCUT or positions[far].root >= 0
            if is_pick_up and is_in_doubt and _must_open(w, arc.edge, arc.far):
                book(w, arc.edge, False, job, 0, True)
                closed[edge] = False
                w.cuts[edge] = UNCUT if w.cuts[edge] == UNCUT else CUT_MADE
                continue
            if has_repairs and is_pick_up:
                w.timetable.allowed_tick = max(w.timetable.allowed_tick, sound_tick(w, arc.edge))
            if w.seen[far] != walk:
                own, key = positions[far], key ^ arc.key
                own.root, own.parent, own.up, own.job = root, int(node), arc.edge, job
                moved[np.uint32(count)], w.seen[far] = far, walk
                count += 1
            elif area.edges[edge].b == arc.far:  # a chord is met from both its ends
                key ^= arc.key
    cold = 0
    for node in moved[: count if len(w.now.cold_states) else 0]:
        cold ^= cold_key(w, node)
    for side in range(2):
        if (changed := root if side else old_root) >= 0:
            w.now.feeders[changed].hold_tick = max(w.now.feeders[changed].hold_tick, hold_tick)
            w.now.feeders[changed].cold_key ^= cold
    w.effort.visits += count
    return count, key


@inner
def _check_disconnector(w: Work, edge: int, count: int) -> None:
    """It has been operated live, and so has fed or dropped the moved nodes. With none, it was in a loop."""
    carries_load = count == 0
    for node in w.moved[:count]:
        carries_load |= w.area.nodes[node].draws
    if carries_load:
        w.timetable.is_impossible = True
        w.worst.excess, w.worst.kind, w.worst.at, w.worst.tick = math.inf, DISCONNECTOR, edge, w.now.clock[0].tick


@inner
def _end_state(w: Work, root: int, other: int, link: int, tick: int) -> None:
    """The state that these feeders are in ends at this tick."""
    if w.checking.depth > LAST_STATE:
        check_until(w, part_of(root, other, link), tick)
    else:
        w.now.feeders[root].since_tick = w.now.feeders[other].since_tick = tick


@inner
def _is_outdone(w: Work, root: int, tick: int) -> bool:
    """Whether a quick check may pass over a state, since the next one carries more under the same conditions."""
    since = w.now.feeders[root].since_tick
    is_same_interval = interval_at(w.times, since) == interval_at(w.times, tick)
    if w.checking.depth > FUEL or w.checking.checks_each_pick_up or not is_same_interval:
        return False
    for g in range(len(w.machines)):
        machine = w.machines[g]
        is_steady = machine.start_up_ticks > 0 and machine.edge < 0 and machine.ramp == 0
        if w.now.positions[machine.node].root == root and (
            since < w.now.running[g].ready_tick <= tick or not is_steady
        ):
            return False
    return True


@inner
def _bring_back(w: Work, root: int, count: int, tick: int) -> None:
    count = change_service(w, count, tick, True)
    if w.area.roots[root].former >= 0:
        check_step_load(w, root, count, tick)
        limit_ramps(w, root, count, tick)


@inner
def pick_up(w: Work, edge: int, live: int, job: int, not_before: int) -> None:
    """Close an edge from its `live` end to a dark one."""
    switch, root = w.area.edges[edge], w.now.positions[live].root
    if switch.former >= 0:
        not_before = max(not_before, w.now.running[switch.former].started_tick)
    count, key = _rehang(w, switch.a + switch.b - live, edge, live, PICK_UP, job)
    for node in w.moved[: count if len(w.now.changed_ticks) else 0]:
        w.timetable.after_tick = max(w.timetable.after_tick, w.now.changed_ticks[node])
    tick = book(w, edge, True, job, not_before, False)
    if switch.former >= 0:  # with crews, the order of the list is only a tie-break
        w.now.running[switch.former].formed_turn = tick + w.timetable.operation_count
    if switch.is_disconnector:
        _check_disconnector(w, edge, count)
    if not _is_outdone(w, root, tick):
        _end_state(w, root, root, -1, tick)
    w.now.closed[edge] = True
    w.now.feeders[root].key ^= key ^ switch.key
    _bring_back(w, root, count, tick)
    if not switch.is_breaker:
        keep_to_step(w, root)
    start_those_fed(w, tick)


@inner
def drop(w: Work, edge: int, job: int, not_before: int) -> int:
    """Open a live edge. Gives the count of the nodes that lose their supply."""
    node = lower_end(w, edge)
    root = w.now.positions[node].root
    tick = book(w, edge, False, job, not_before, False)
    _end_state(w, root, root, -1, tick)
    w.now.closed[edge] = False
    count, key = _rehang(w, node, edge, -1, DROP, job)
    if w.area.edges[edge].is_disconnector:
        _check_disconnector(w, edge, count)
    w.now.feeders[root].key ^= key ^ w.area.edges[edge].key
    for dark in w.moved[: count if len(w.now.changed_ticks) else 0]:
        w.now.changed_ticks[dark] = tick
    trip_those_dark(w, tick)
    return change_service(w, count, tick, False)


@inner
def switch_in_ring(w: Work, edge: int, closes: bool, job: int, not_before: int) -> None:
    """Both its ends are live, before and after."""
    root = w.now.positions[w.area.edges[edge].a].root
    leaves_the_tree = not closes and not is_chord(w, edge)
    tick = book(w, edge, closes, job, not_before, False)
    _end_state(w, root, root, -1, tick)
    w.now.closed[edge] = closes
    if w.area.edges[edge].is_disconnector:
        _check_disconnector(w, edge, 0)
    w.now.feeders[root].key ^= w.area.edges[edge].key
    if leaves_the_tree:
        span_again(w, root)
    if closes and len(w.now.served):
        _bring_back(w, root, 0, tick)
    else:
        keep_service(w)


@inner
def _transfer_ends(w: Work, closing: int, opening: int) -> tuple[int, int]:
    """The end of `closing` that changes feeder, and the one that feeds it. Both -1 if `opening` is not on its loop."""
    positions, edges = w.now.positions, w.area.edges
    if opening < 0 or not w.now.closed[opening] or positions[edges[opening].a].root < 0 or is_chord(w, opening):
        return -1, -1
    top, a, b = lower_end(w, opening), edges[closing].a, edges[closing].b
    a_moves = is_below(positions, a, top)
    if a_moves == is_below(positions, b, top):
        return -1, -1
    return (a, b) if a_moves else (b, a)


@inner
def _make_before_break(w: Work, closing: int, opening: int, moved: int, feeding: int, job: int, wait: int) -> None:
    now, broken = w.now, w.area.edges[opening]
    clock, giver, taker = now.clock[0], now.positions[moved].root, now.positions[feeding].root
    make_ready(w, closing, opening, False)
    tick = book(w, closing, True, job, wait, False)
    if broken.is_disconnector or w.area.edges[closing].is_disconnector:
        _check_disconnector(w, opening if broken.is_disconnector else closing, 0)
    _end_state(w, giver, giver, -1, tick)
    if taker != giver:
        _end_state(w, taker, taker, -1, tick)
    limit_ramps(w, giver, 0, tick)
    limit_ramps(w, taker, 0, tick)
    if len(now.served):  # the closing may bring phases that were dead
        now.closed[closing] = True
        _bring_back(w, taker, 0, tick)
        now.closed[closing] = False
    if broken.former >= 0:  # it follows the grid from this moment, so there is no loop and nothing to open
        now.running[broken.former].ramp_base, now.running[broken.former].ramp_tick = 0.0, tick
        clock.undo_ticks -= broken.ticks
    else:
        w.timetable.is_impossible |= broken.locked_until_tick > tick  # a loop may not wait for a fault to be located
        _end_state(w, taker, giver, closing, book(w, opening, False, job, 0, False))
    end_transfer(w, tick)
    if len(now.changed_ticks):
        now.changed_ticks[taker] = now.changed_ticks[giver] = clock.tick
    now.closed[closing], now.closed[opening] = True, False
    _, key = _rehang(w, moved, closing, feeding, MOVE, job)
    now.feeders[giver].key ^= key ^ broken.key
    now.feeders[taker].key ^= key ^ w.area.edges[closing].key
    keep_service(w)
    keep_to_step(w, taker)


@inner
def _feeds_nobody(w: Work, edge: int) -> bool:
    """Then a break costs nothing, and spares the loop."""
    area, below, count, head = w.area, w.moved, 1, 0
    below[0] = lower_end(w, edge)
    while head < count:
        node, head = below[head], head + 1
        if not area.nodes[node].is_idle:
            return False
        for arc in area.arcs[area.first_arc[node] : area.first_arc[node + 1]]:
            if w.now.closed[arc.edge] and arc.edge == w.now.positions[arc.far].up:
                below[count], count = arc.far, count + 1
    return True


@inner
def transfer(w: Work, closing: int, opening: int, job: int, not_before: int, breaks: bool) -> bool:
    """Move an open point along its loop. False if `opening` is not on that loop.

    Whatever else joins the load that moves to its old feeder is opened first.
    """
    moved, feeding = _transfer_ends(w, closing, opening)
    if moved < 0:
        return False
    while is_in_a_ring(w, opening):
        switch_in_ring(w, chord_out_of(w, lower_end(w, opening)), False, job, not_before)
    if w.rules.breaks_first or ((breaks or _feeds_nobody(w, opening)) and w.area.edges[opening].former < 0):
        make_ready(w, opening, closing, True)
        drop(w, opening, job, not_before - w.timetable.second_ticks)
        first_tick = w.now.clock[0].tick
        pick_up(w, closing, feeding, job, 0)
        end_transfer(w, first_tick)
    else:
        _make_before_break(w, closing, opening, moved, feeding, job, not_before)
    return True
