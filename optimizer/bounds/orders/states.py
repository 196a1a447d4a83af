"""The states that the enumeration has reached, and the least that each must still lose."""

from __future__ import annotations

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.bounds.orders.feeder import lay_out, may_hold
from backfeed.optimizer.bounds.orders.records import Room, State

KEY_MIXER = 0x2545F4914F6CDD1D


@inner
def _interval_at(room: Room, tick: int) -> int:
    step = room.rules.interval_ticks
    return min(tick // step - room.rules.now_tick // step, len(room.levels.row) - 1)


@inner
def loss_kwh(room: Room, node: int, tick: int) -> float:
    """Of a node that is dark from now until that tick. It copies `problem.objective`."""
    rules, own = room.rules, room.nodes[node]
    tick = min(tick, rules.until_tick)
    k = _interval_at(room, tick)
    start_tick = max(rules.now_tick, (rules.now_tick // rules.interval_ticks + k) * rules.interval_ticks)
    hours = max(room.levels.factors[k, own.profile], 0.0) * (tick - start_tick) / TICKS_PER_HOUR
    return own.weight_kw * (room.levels.hours_before[k, own.profile] + hours)


@inner
def is_too_dear(room: Room, state: State, busy_tick: int, taken_tick: int, others_tick: int) -> bool:
    """Whether the ceiling is reached, with the taken nodes back at one tick and the rest no sooner than another.

    What each dark node needs for itself counts from `busy_tick`.
    """
    tally, total = room.tally, state.lost_kwh
    for node in room.dark[: tally.dark_count]:
        own = room.nodes[node]
        if own.weight_kw > 0:
            tick = max(taken_tick if own.is_taken else others_tick, busy_tick + own.closing_ticks + own.opening_ticks)
            total += loss_kwh(room, node, tick)
    tally.work += 4 + 2 * tally.dark_count
    if total >= tally.ceiling_kwh:
        tally.least_cut_kwh = min(tally.least_cut_kwh, total)
    return total >= tally.ceiling_kwh


@inner
def _next_change_tick(room: Room, tick: int, child: int) -> int:
    """When the load next changes, or another generator is ready."""
    first = _interval_at(room, tick)
    k, rules = first, room.rules
    while k < len(room.levels.row) and room.levels.row[k] == room.levels.row[first]:
        k += 1
    change_tick = (rules.now_tick // rules.interval_ticks + k) * rules.interval_ticks
    for ready_tick in room.ready_ticks[child]:
        if ready_tick > tick:
            change_tick = min(change_tick, ready_tick)
    return change_tick


@inner
def _come_back(room: Room, child: int, tick: int) -> int:
    """Bring the taken nodes back at this tick. Gives the place in the table of states like the child."""
    own = room.states[child]
    own.tick, own.lost_kwh, key = tick, room.states[own.parent].lost_kwh, own.key
    for node in room.dark[: room.tally.dark_count]:
        if room.nodes[node].is_taken:
            own.lost_kwh += loss_kwh(room, node, tick)
    for g in range(len(room.units)):
        unit, ready_tick = room.units[g], room.ready_ticks[own.parent, g]
        if ready_tick == NEVER and room.nodes[unit.node].is_taken:
            ready_tick = max(tick + unit.start_up_ticks, unit.not_before_tick)
        room.ready_ticks[child, g], key = ready_tick, (key ^ ready_tick) * KEY_MIXER
    room.tally.work += 8 + room.tally.dark_count
    return (key >> 20) & (len(room.table) - 1)


@inner
def _outdoes(room: Room, first: int, second: int) -> bool:
    a, b = room.states[first], room.states[second]
    if a.key != b.key or a.tick > b.tick or a.busy_tick > b.busy_tick or a.lost_kwh > b.lost_kwh * (1 + 1e-12):
        return False
    is_ready_sooner = True
    for g in range(len(room.units)):
        is_ready_sooner &= room.ready_ticks[first, g] <= room.ready_ticks[second, g]
    return is_ready_sooner


@inner
def reach(room: Room, parent: int, root: int, count: int, tick: int, busy_tick: int, is_transfer: bool) -> None:
    """Keep the state that the edges are now in, at the first moment from `tick` at which this root's feeder may hold.

    The last `count` entries of the log are its operations.
    """
    tally, before, child = room.tally, room.states[parent], room.tally.state_count
    own, slot_count = room.states[child], 0
    own.parent, own.busy_tick, own.is_outdone, own.key = parent, busy_tick, False, before.key
    own.first_operation, own.operation_count = tally.operation_count, count
    for edge in room.log[tally.operation_count : tally.operation_count + count]:
        own.key ^= room.edges[edge].key
    while tick < room.rules.until_tick:
        others_tick = max(tick, busy_tick + room.rules.quickest_closing_ticks)
        # A pick-up's operations may be among those that the dark nodes need. A transfer's are not.
        if is_too_dear(room, before, busy_tick if is_transfer else before.busy_tick, tick, others_tick):
            return
        place = _come_back(room, child, tick)
        rival = room.table[place]
        if rival >= 0 and _outdoes(room, rival, child):
            return
        if room.rules.sees_limits and not slot_count:
            slot_count = lay_out(room, root)
        row = room.levels.row[_interval_at(room, tick)]
        if not room.rules.sees_limits or may_hold(room, slot_count, row, tick, room.ready_ticks[child]):
            if rival >= 0 and _outdoes(room, child, rival):
                room.states[rival].is_outdone = True
            room.table[place], tally.state_count = child, child + 1
            tally.operation_count += count
            return
        tick = _next_change_tick(room, tick, child)


@inner
def has_room(room: Room) -> bool:
    tally = room.tally
    is_full = tally.state_count == len(room.states) or tally.operation_count + len(room.edges) > len(room.log)
    tally.is_cut_short |= is_full or tally.work > tally.most_work
    return not tally.is_cut_short


@inner
def _find_feeding(room: Room) -> None:
    graph, nodes, queue, count, head = room.graph, room.nodes, room.queue, room.rules.root_count, 0
    for node in range(len(nodes)):
        nodes[node].root, nodes[node].up, nodes[node].depth = node if node < count else -1, -1, 0
        nodes[node].closing_ticks = nodes[node].opening_ticks = nodes[node].parting_ticks = 0
        queue[node] = node
    while head < count:
        node, head = queue[head], head + 1
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            far = nodes[graph.arc_far[arc]]
            if far.root < 0 and room.edges[graph.arc_edge[arc]].is_closed:
                far.root, far.parent, far.up = nodes[node].root, node, graph.arc_edge[arc]
                far.depth, queue[count], count = nodes[node].depth + 1, graph.arc_far[arc], count + 1
    room.tally.dark_count = 0
    for node in range(len(nodes)):
        if nodes[node].root < 0:
            nodes[node].closing_ticks = nodes[node].opening_ticks = NEVER
            room.dark[room.tally.dark_count] = node
            room.tally.dark_count += 1


@inner
def _pull_parting(room: Room, node: int) -> bool:
    """From a dark node's neighbours. Gives whether its own has changed."""
    graph, own = room.graph, room.nodes[node]
    before = own.parting_ticks
    for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
        edge, far = room.edges[graph.arc_edge[arc]], room.nodes[graph.arc_far[arc]]
        if edge.is_closed:
            ticks = edge.opening_ticks if edge.opening_ticks >= 0 else NEVER
            own.parting_ticks = max(own.parting_ticks, ticks if edge.leads_to_fault else min(ticks, far.parting_ticks))
    return own.parting_ticks != before


@inner
def _pull_path(room: Room, node: int) -> bool:
    """Likewise, for what a path to it takes."""
    graph, own = room.graph, room.nodes[node]
    before = own.closing_ticks + own.opening_ticks
    for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
        edge, far = room.edges[graph.arc_edge[arc]], room.nodes[graph.arc_far[arc]]
        if not edge.leads_to_fault and (edge.is_closed or edge.closing_ticks >= 0):
            closing_ticks = 0 if edge.is_closed else edge.closing_ticks
            own.closing_ticks = min(own.closing_ticks, far.closing_ticks + closing_ticks)
            own.opening_ticks = min(own.opening_ticks, max(far.opening_ticks, own.parting_ticks))
    return own.closing_ticks + own.opening_ticks != before


@inner
def stand_at(room: Room, state: int) -> None:
    """Put the edges as that state has them, and work out how each node is fed, or what it needs."""
    for edge in room.edges:
        edge.is_closed = edge.was_closed
    while state > 0:
        own = room.states[state]
        for number in room.log[own.first_operation : own.first_operation + own.operation_count]:
            room.edges[number].is_closed = not room.edges[number].is_closed
        state = own.parent
    _find_feeding(room)
    room.tally.work += 3 * len(room.nodes)
    count = room.tally.dark_count
    for is_path in (False, True):
        has_changed = True
        while has_changed:
            has_changed = False
            room.tally.work += 6 * count
            for k in range(2 * count):  # there and back, so that few passes are needed
                node = room.dark[min(k, 2 * count - 1 - k)]
                has_changed |= _pull_path(room, node) if is_path else _pull_parting(room, node)
