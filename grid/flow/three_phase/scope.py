"""The flow works only on the buses that are *in scope*, so a state costs by its part and not by the whole network.

No closed line may leave the scope. All outside it counts as dark, and its readings stay as they were.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.grid.flow.three_phase.records import BUSES, NODES, WHEN_OPEN, Span, Tables
from backfeed.grid.quantities import Array


def scope_tables(t: Tables, from_bus: Array) -> dict[str, Any]:
    """With nothing in scope. An open line belongs to the end at which it stays attached."""
    line_bus, attached = from_bus.copy(), t.elements["when"] == WHEN_OPEN
    line_bus[t.elements["line"][attached]] = t.elements["bus"][attached]
    node_bus = t.nodes["bus"]
    leg_bus = node_bus[np.minimum(t.legs["a"], t.legs["b"])]
    owners = (
        np.arange(len(t.buses)),
        line_bus,
        node_bus[:-1],
        t.elements["bus"],
        leg_bus,
        t.points["bus"],
        t.bundles["bus"],
    )
    bounds = np.cumsum([0, *map(len, owners)])
    return {
        "in_scope": np.zeros(len(t.buses), dtype=bool),
        "spans": Span.table(len(owners), first=bounds[:-1], last=bounds[1:], last_listed=bounds[:-1]),
        "owners": np.concatenate(owners).astype(np.uint32),
        "listed": np.zeros(bounds[-1], dtype=np.uint32),
    }


def rows_in_scope(t: Tables, table: int) -> Array:
    """In their own order, which for nodes is that of elimination."""
    return t.listed[t.spans[table].first : t.spans[table].last_listed]


rows = inlined(rows_in_scope)


@inner
def take_scope(t: Tables) -> None:
    """Leave the last scope dark, and list the rows of the buses that `in_scope` has now."""
    for bus in rows(t, BUSES):
        t.phases[bus] = 0
    for node in rows(t, NODES):
        t.nodes[node].v = 0j
    if t.status[0].keeps_scope:
        return
    for span in t.spans:
        owners, listed, count = t.owners[span.first : span.last], t.listed[span.first : span.last], 0
        for row in range(len(owners)):
            if t.in_scope[owners[row]]:
                listed[np.uint32(count)], count = row, count + 1
        span.last_listed = span.first + count
