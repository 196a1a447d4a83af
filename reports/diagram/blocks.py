"""A large network as blocks of buses, and the trunk lines that join them."""

from __future__ import annotations

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology

FROM_BUSES = 300
BLOCK_COUNT, LEAST_BLOCK = 200, 8


def drawn_blocks(normal: Topology, eventful: Array, marked: Array) -> dict[str, list[int]] | None:
    """`hub` is by bus: where its block is drawn. `isDrawn` is by line.

    Load blocks are joined until they are large enough to see, but never across a line in the mask `eventful`, so that
    each is live or dark as a whole. The trunk leads to the hubs, those lines and the buses in the mask `marked`.
    """
    arrays, count, first = normal.network.arrays, len(normal.slot_bus), normal.source_count
    if count < FROM_BUSES:
        return None
    parents, lines, least = normal.slot_parent, normal.slot_line, max(count / BLOCK_COUNT, LEAST_BLOCK)
    size, is_head = np.ones(count), np.arange(count) < first
    for slot in range(count - 1, first - 1, -1):
        line = lines[slot]
        is_head[slot] = parents[slot] < first or eventful[line] or (arrays.switchable[line] and size[slot] >= least)
        size[parents[slot]] += size[slot] * (not is_head[slot])
    head, middle = np.arange(count), np.arange(count)
    for slot in np.flatnonzero(~is_head).tolist():
        head[slot] = head[parents[slot]]
        if size[slot] > size[head[slot]] / 2:  # the last such bus has half of the block on each side
            middle[head[slot]] = slot
    hub = np.arange(len(marked))
    hub[normal.slot_bus] = normal.slot_bus[middle[head]]
    is_needed = marked.copy()
    is_needed[[*hub, *arrays.from_bus[eventful], *arrays.to_bus[eventful]]] = True
    is_needed, is_drawn = is_needed[normal.slot_bus], eventful.copy()
    for slot in range(count - 1, first - 1, -1):
        if is_needed[slot]:
            is_needed[parents[slot]] = is_drawn[lines[slot]] = True
    return {"hub": hub.tolist(), "isDrawn": is_drawn.astype(int).tolist()}
