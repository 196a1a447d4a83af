"""Cuts the tables of some buses out of the whole network's, so that a search's memory goes with its area."""

from __future__ import annotations

from typing import Any

import numpy as np

from backfeed.grid.protection.currents import records
from backfeed.grid.protection.currents.records import Tables
from backfeed.grid.protection.currents.tables import blank_tables
from backfeed.grid.quantities import Array


def places_in(kept: Array, numbers: Array, missing: int = -1) -> Array:
    """The new numbers, if only those in a sorted list are kept."""
    at = np.searchsorted(kept, numbers)
    return np.where(np.append(kept, -2)[at] == numbers, at, missing)


def cut_out(t: Tables, buses: Array) -> tuple[Tables, Array]:
    """`buses` is sorted. Gives also the lines between them. Both are numbered anew, in order; generators are not."""
    near, arcs = _ranges(t.first_arc[buses], t.first_arc[buses + 1])
    far = places_in(buses, t.arc_far[arcs])
    near, arcs, far = (own[far >= 0] for own in (near, arcs, far))
    lines = np.unique(t.arc_edge[arcs])
    node_bus, own_nodes = _ranges(t.first_node[buses], t.first_node[buses + 1])
    nodes = np.sort(t.own_nodes[own_nodes])
    matrix, entries = _matrix(t, nodes)
    matrix["nodes"]["bus"] = places_in(buses, matrix["nodes"]["bus"])
    devices = np.setdiff1d(np.append(t.device_of[lines], t.units["device"]), -1)
    breakers = np.setdiff1d(t.breaker_of[lines], -1)
    stride = max(len(buses), len(lines), len(t.units), 3 * len(devices))
    own = Tables(
        first_arc=np.searchsorted(near, np.arange(len(buses) + 1)),
        arc_edge=places_in(lines, t.arc_edge[arcs]),
        arc_far=far,
        arc_carries=t.arc_carries[arcs] if t.status[0].is_phased else t.arc_carries,
        own_phases=t.own_phases[buses] if t.status[0].is_phased else t.own_phases,
        **matrix,
        **_terms(t, stride, buses, lines, devices, nodes, entries),
        bus_nodes=places_in(nodes, t.bus_nodes.reshape(-1, records.BUS_NODES)[buses].ravel(), len(nodes)),
        bus_entries=places_in(entries, t.bus_entries.reshape(-1, records.BUS_NODES**2)[buses].ravel(), len(entries)),
        first_node=np.searchsorted(node_bus, np.arange(len(buses) + 1)),
        own_nodes=places_in(nodes, t.own_nodes[own_nodes]),
        device_of=places_in(devices, t.device_of[lines]),
        breaker_of=places_in(breakers, t.breaker_of[lines]),
        devices=_renumbered(t.devices[devices], line=lines),
        breakers=_renumbered(t.breakers[breakers], line=lines, bus=buses, other_bus=buses),
        places=t.places[buses],
        units=_renumbered(t.units.copy(), bus=buses, device=devices),
        status=t.status.copy(),
        **blank_tables(len(buses), len(lines), len(nodes) + 1, len(entries)),
    )
    own.status["stride"], own.status["earth"] = stride, len(nodes)
    return own, lines


def _matrix(t: Tables, nodes: Array) -> tuple[dict[str, Any], Array]:
    """Its tables, and the entries that are kept. What is left of the order of elimination needs no new entries."""
    column, entries = _ranges(t.nodes["first"][nodes], t.nodes["last"][nodes])
    row = places_in(nodes, t.entries["row"][entries])
    column, entries, row = (own[row >= 0] for own in (column, entries, row))
    first = np.searchsorted(column, np.arange(len(nodes) + 1))
    below = np.flatnonzero(row != column)
    pair, q = _ranges(below, first[column[below] + 1])
    own_nodes, own_entries = t.nodes[np.append(nodes, t.status[0].earth)], t.entries[entries]
    own_nodes["first"], own_nodes["last"], own_entries["row"] = first, np.append(first[1:], 0), row
    own_nodes["first_update"] = np.searchsorted(column[q], np.arange(len(nodes) + 1))
    updates = np.searchsorted(column * len(nodes) + row, row[below[pair]] * len(nodes) + row[q])
    return {"nodes": own_nodes, "entries": own_entries, "updates": updates.astype(np.int32)}, entries


def _terms(
    t: Tables, stride: int, buses: Array, lines: Array, devices: Array, nodes: Array, entries: Array
) -> dict[str, Any]:
    owners = dict.fromkeys(records.UNIT_KINDS, np.arange(len(t.units)))
    owners |= dict.fromkeys(records.LINE_KINDS, lines) | {
        records.PROBE: (3 * devices[:, None] + np.arange(3)).ravel(),
    }
    by_kind = [owners.get(kind, buses) for kind in range(records.KIND_COUNT)]
    old = np.concatenate([kind * t.status[0].stride + own for kind, own in enumerate(by_kind)])
    new = np.concatenate([kind * stride + np.arange(len(own)) for kind, own in enumerate(by_kind)])
    group, kept = _ranges(t.first_term[old], t.first_term[old + 1])
    terms, group = t.terms[kept], new[group]
    is_admittance = group < records.BY_SOURCE * stride
    terms["at"] = np.where(is_admittance, places_in(entries, terms["at"]), places_in(nodes, terms["at"]))
    is_kept = terms["at"] >= 0
    first_term = np.searchsorted(group[is_kept], np.arange(records.KIND_COUNT * stride + 1))
    return {"first_term": first_term, "terms": terms[is_kept]}


def _renumbered(table: Any, **kept: Array) -> Any:
    for name, numbers in kept.items():
        table[name] = places_in(numbers, table[name])
    return table


def _ranges(firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """For each number in these ranges, one after another: which range it is in, and the number."""
    counts = lasts - firsts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (lasts - np.cumsum(counts))[which]
