"""Whether one feeder could be within its limits. It sweeps from the kind side, so a breach is sure once it shows."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.quantities import Array
from backfeed.optimizer.bounds.orders.records import Room

MOST_SWEEPS = 8
SETTLED_PU = 1e-6


@inner
def lay_out(room: Room, root: int) -> int:
    """Fill the slots with what the closed edges join to a root, and give their count."""
    graph, slots, count, head = room.graph, room.slots, 1, 0
    slots[0].node, slots[0].edge = root, -1
    while head < count:
        node = slots[head].node
        room.slot_of[node] = head
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            edge = graph.arc_edge[arc]
            if edge != slots[head].edge and room.edges[edge].is_closed:
                slots[count].node, slots[count].edge, slots[count].parent = graph.arc_far[arc], edge, head
                count += 1
        head += 1
    return count


@inner
def _gather(room: Room, count: int, row: int) -> bool:
    """From the leaves in: the least power and current in each edge. False if that breaks a rating."""
    for k in range(count - 1, 0, -1):
        slot = room.slots[k]
        edge = room.edges[slot.edge]
        u = slot.u if slot.node == edge.b else slot.u / edge.ratio2
        slot.current2 = (max(slot.power.real, 0.0) ** 2 + max(slot.power.imag, 0.0) ** 2) / u
        if slot.current2 > room.levels.current2[row, slot.edge]:
            return False
        room.slots[slot.parent].power += slot.power + edge.z * slot.current2
    return True


@inner
def _spread(room: Room, count: int, row: int) -> float:
    """From the root out: the highest voltage at each node. Gives the largest change, or -1 if one is too low."""
    change = 0.0
    for slot in room.slots[1:count]:
        edge, above = room.edges[slot.edge], room.slots[slot.parent].u
        z = edge.z
        drop = 2 * (z.real * slot.power.real + z.imag * slot.power.imag) + (z.real**2 + z.imag**2) * slot.current2
        u = above / edge.ratio2 - drop if slot.node == edge.b else (above - drop) * edge.ratio2
        if u <= room.levels.u_low[row, slot.node]:
            return -1.0
        if u < slot.u:
            change, slot.u = max(change, slot.u - u), u
    return change


@inner
def may_hold(room: Room, count: int, row: int, tick: int, ready_ticks: Array) -> bool:
    """For the feeder in the slots, at the level of load in this row."""
    slots, levels = room.slots[:count], room.levels
    for slot in slots:
        slot.u = levels.u_high[row, slot.node]
    for _ in range(MOST_SWEEPS):
        room.tally.work += 2 * count + len(room.units)
        for slot in slots:
            slot.power = levels.draw[row, slot.node]
        for g in range(len(room.units)):
            unit = room.units[g]
            k, is_forming = room.slot_of[unit.node], unit.edge >= 0 and room.edges[unit.edge].is_closed
            if k < count and slots[k].node == unit.node and ready_ticks[g] <= tick and not is_forming:
                slots[k].power -= levels.output[row, g]
        change = _spread(room, count, row) if _gather(room, count, row) else -1.0
        if change < SETTLED_PU:
            return change >= 0
    return True
