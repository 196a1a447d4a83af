"""Goes from each state by every pick-up and every transfer.

Any plan is a series of those, once each operation in the dark is put off until the closing that needs it.
Putting it off makes no load wait longer, since a wait's idle time is credited to the operations after it.
"""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import entry, inlined, inner
from backfeed.optimizer.bounds.orders.records import Choice, Room
from backfeed.optimizer.bounds.orders.states import has_room, is_too_dear, loss_kwh, reach, stand_at

UNTRIED, TAKE, LEAVE = range(3)


@inner
def _take(room: Room, node: int, through: int, length: int) -> int:
    """Add a node to the pick-up, and its further edges to the rim. Gives the rim's length."""
    graph, room.nodes[node].is_taken = room.graph, True
    for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
        edge, far = room.edges[graph.arc_edge[arc]], graph.arc_far[arc]
        may_join = edge.closing_ticks >= 0 and room.nodes[far].root < 0
        if graph.arc_edge[arc] != through and (edge.is_closed or may_join):
            choice = room.rim[length]
            choice.edge, choice.far, choice.option = graph.arc_edge[arc], far, UNTRIED
            length += 1
    return length


@inner
def _operate(room: Room, choice: Choice) -> int:
    """Move its switch, or move it back. Gives the change in the time spent."""
    edge = room.edges[choice.edge]
    edge.is_closed, choice.is_operated = not edge.is_closed, not choice.is_operated
    ticks = edge.closing_ticks if choice.option == TAKE else edge.opening_ticks
    return ticks if choice.is_operated else -ticks


@inner
def _is_possible(room: Room, choice: Choice) -> bool:
    edge = room.edges[choice.edge]
    if choice.option == TAKE:
        return not (edge.leads_to_fault or room.nodes[choice.far].is_taken)
    return not edge.is_closed or edge.opening_ticks >= 0 or _may_stay_a_ring(room, choice)


@inner
def _may_stay_a_ring(room: Room, choice: Choice) -> bool:
    return not room.rules.sees_limits and room.nodes[choice.far].is_taken and not room.edges[choice.edge].leads_to_fault


@inlined
def _complete(room: Room, state: int, feed: int, root: int, length: int, busy_tick: int) -> None:
    """A loop that was closed in the dark may be energised, and opened a moment later."""
    first, count, late_ticks = room.tally.operation_count, 1, 0
    room.log[first] = feed
    for choice in room.rim[:length]:
        if choice.is_operated:
            room.log[first + count], count = choice.edge, count + 1
            if choice.option == LEAVE and room.nodes[choice.far].is_taken:
                late_ticks = max(late_ticks, min(room.edges[choice.edge].opening_ticks, room.rules.loop_ticks))
    room.tally.work += length
    tick = max(room.states[state].tick, busy_tick - late_ticks, room.edges[feed].not_before_tick)
    reach(room, state, root, count, tick, busy_tick, False)


@inlined
def _pick_up(room: Room, state: int, feed: int, first: int, root: int) -> None:
    """Close an edge on to every set of dark nodes that could hang from it, depth first."""
    before, place, cheap_tick, dear_tick = room.states[state], 0, -1, NEVER
    busy_tick, length = before.busy_tick + room.edges[feed].closing_ticks, _take(room, first, feed, 0)
    while place >= 0 and has_room(room):
        if place == length:
            _complete(room, state, feed, root, length, busy_tick)
            place -= 1
            continue
        choice = room.rim[place]
        if choice.is_operated:
            busy_tick += _operate(room, choice)
        if choice.option == TAKE and choice.rim_length >= 0:
            room.nodes[choice.far].is_taken, length = False, choice.rim_length
        room.tally.work += 2
        choice.option, choice.rim_length = (choice.option + 1) % 3, -1
        if choice.option == UNTRIED:
            place -= 1
        elif _is_possible(room, choice):
            if room.edges[choice.edge].is_closed != (choice.option == TAKE) and not _may_stay_a_ring(room, choice):
                busy_tick += _operate(room, choice)
                tick = max(before.tick, busy_tick - room.rules.loop_ticks)
                if cheap_tick < tick < dear_tick:
                    is_dear = is_too_dear(room, before, before.busy_tick, tick, tick)
                    cheap_tick, dear_tick = (cheap_tick, tick) if is_dear else (tick, dear_tick)
                if tick >= dear_tick:
                    continue
            if choice.option == TAKE:
                choice.rim_length, length = length, _take(room, choice.far, choice.edge, length)
            place += 1
    room.nodes[first].is_taken = False


@inlined
def _transfer(room: Room, state: int, closing: int) -> None:
    """Close an edge between live nodes, and open each switch of its loop in turn."""
    before, nodes, edge = room.states[state], room.nodes, room.edges[closing]
    a, b, too_dear_ticks = edge.a, edge.b, NEVER
    while a != b and max(nodes[a].depth, nodes[b].depth) > 0 and has_room(room):
        if nodes[a].depth >= nodes[b].depth:
            opening, taker, a = nodes[a].up, nodes[edge.b].root, nodes[a].parent
        else:
            opening, taker, b = nodes[b].up, nodes[edge.a].root, nodes[b].parent
        ticks = room.edges[opening].opening_ticks
        if not 0 <= ticks < too_dear_ticks:
            continue
        busy_tick = before.busy_tick + edge.closing_ticks + ticks
        if is_too_dear(room, before, busy_tick, before.tick, before.tick):
            too_dear_ticks = ticks
            continue
        room.log[room.tally.operation_count], room.log[room.tally.operation_count + 1] = closing, opening
        room.edges[opening].is_closed = False
        reach(room, state, taker, 2, max(before.tick, busy_tick, edge.not_before_tick), busy_tick, True)
        room.edges[opening].is_closed = True


@inner
def _note_if_best(room: Room, state: int) -> None:
    tally, total = room.tally, room.states[state].lost_kwh
    for node in room.dark[: tally.dark_count]:
        total += loss_kwh(room, node, NEVER)
    if total < tally.best_kwh:
        tally.best_kwh, tally.best_state = total, state
        tally.ceiling_kwh = min(tally.ceiling_kwh, total * (1 - 1e-9))


@entry
def try_all(room: Room) -> None:
    """From state 0, until every sequence has reached the ceiling or the work is spent."""
    state = 0
    while state < room.tally.state_count and has_room(room):
        own = room.states[state]
        if not own.is_outdone:
            stand_at(room, state)
            _note_if_best(room, state)
            is_hopeless = is_too_dear(room, own, own.busy_tick, own.tick, own.tick)
            for number in range(0 if is_hopeless else len(room.edges)):
                edge = room.edges[number]
                root_a, root_b = room.nodes[edge.a].root, room.nodes[edge.b].root
                if edge.is_closed or edge.closing_ticks < 0 or max(root_a, root_b) < 0:
                    continue
                edge.is_closed = True
                if min(root_a, root_b) < 0:
                    _pick_up(room, state, number, edge.a if root_a < 0 else edge.b, max(root_a, root_b))
                elif room.rules.sees_limits:
                    _transfer(room, state, number)
                edge.is_closed = False
        state += 1
