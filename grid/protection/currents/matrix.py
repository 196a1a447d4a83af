"""Fills and factors the matrix of one connected part, and finds the impedance that a fault at each bus would meet."""

from __future__ import annotations

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.flow.three_phase.factors import eliminate
from backfeed.grid.protection.currents.records import (
    BY_FORMER,
    BY_SOURCE,
    BY_WEAK_SOURCE,
    OF_COOL_LINE,
    OF_FORMER,
    OF_LINE,
    OF_LOADS,
    OF_MACHINE,
    OF_MOTORS,
    OF_OPEN_LINE,
    OF_SHUNTS,
    OF_SOURCE,
    OF_WEAK_SOURCE,
    SOURCE,
    Tables,
)
from backfeed.grid.quantities import Array

LEAK_PU, DEAD_LEAK_PU = 1e-8, 1e-5  # to earth, so that no node floats


@inner
def term_range(t: Tables, kind: int, owner: int) -> range:
    row = np.uint32(kind * t.status[0].stride + owner)
    return range(t.first_term[row], t.first_term[row + 1])


@inner
def _stamp(t: Tables, kind: int, owner: int) -> None:
    for k in term_range(t, kind, owner):
        term = t.terms[np.uint32(k)]
        t.entries[np.uint32(term.at)].value += term.value


@inner
def _stamp_open_line(t: Tables, line: int, bus: int) -> None:
    """At the end where it stays attached, it still charges, and a transformer still earths."""
    for k in term_range(t, OF_OPEN_LINE, line):
        entry = t.entries[t.terms[k].at]
        if t.nodes[entry.row].bus == bus:
            entry.value += t.terms[k].value


@inner
def feed(t: Tables, kind: int, owner: int) -> None:
    for k in term_range(t, kind, owner):
        t.nodes[t.terms[k].at].solved += t.terms[k].value


@inner
def follows(t: Tables, unit: int) -> bool:
    return t.units[unit].is_running and t.phases[t.units[unit].bus] != 0


@inner
def nodes_of(t: Tables, bus: int) -> range:
    """As places in `own_nodes`."""
    return range(t.first_node[bus], t.first_node[bus + 1])


@inner
def enlist(t: Tables, node: int, nodes: Array, count: int) -> int:
    """Add a node to a list, after any above it that the list lacks. Gives the new count."""
    first = count
    while node >= 0 and t.nodes[node].is_in_use and not t.rungs[node].is_listed:
        t.rungs[node].is_listed, nodes[count] = True, node
        node, count = t.rungs[node].above, count + 1
    for k in range((count - first) // 2):
        nodes[first + k], nodes[count - 1 - k] = nodes[count - 1 - k], nodes[first + k]
    return count


@inner
def end_list(t: Tables, nodes: Array) -> None:
    for node in nodes:
        t.rungs[node].is_listed = False


@inner
def take_up_nodes(t: Tables) -> None:
    """Put the nodes of the live buses to use, and in `order`."""
    live, count = t.live[: t.status[0].live_count], 0
    for bus in live:
        for k in nodes_of(t, bus):
            node = t.nodes[t.own_nodes[k]]
            node.solved, node.is_in_use = 0j, True
    for bus in live:
        for k in nodes_of(t, bus):
            node, rung = t.nodes[t.own_nodes[k]], t.rungs[t.own_nodes[k]]
            rung.above = -1
            for p in range(node.last - 1, node.first, -1):
                if t.nodes[t.entries[p].row].is_in_use:
                    rung.above = t.entries[p].row
    for bus in live:
        for k in nodes_of(t, bus):
            count = enlist(t, t.own_nodes[k], t.order, count)
    end_list(t, t.order[:count])
    t.status[0].node_count = count


@inner
def build(t: Tables, is_weak: bool, with_machines: bool) -> None:
    """The weak case has each source at its least strength, hot conductors, and no load."""
    of_lines = OF_COOL_LINE if t.status[0].has_hot_lines and not is_weak else OF_LINE
    is_phased, order = t.status[0].is_phased, t.order[: t.status[0].node_count]
    for number in order:
        node = t.nodes[number]
        for entry in t.entries[node.first : node.last]:
            entry.value = 0j
        is_dead = node.bit != 0 and t.phases[node.bus] & node.bit == 0
        t.entries[node.first].value = DEAD_LEAK_PU if is_dead else LEAK_PU
    for bus in t.live[: t.status[0].live_count]:
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            if t.closed[t.arc_edge[arc]] and t.arc_far[arc] > bus:
                _stamp(t, of_lines, t.arc_edge[arc])
            elif not t.closed[t.arc_edge[arc]]:
                _stamp_open_line(t, t.arc_edge[arc], bus)
        _stamp(t, OF_SHUNTS, bus)
        if with_machines and not is_weak:
            _stamp(t, OF_MOTORS, bus)
        if is_phased and not is_weak:
            _stamp(t, OF_LOADS, bus)
        if t.places[bus].root == SOURCE:
            _stamp(t, OF_WEAK_SOURCE if is_weak else OF_SOURCE, bus)
        elif t.places[bus].root >= 0:
            _stamp(t, OF_FORMER, t.places[bus].root)
    for number in range(len(t.units) if with_machines else 0):
        if follows(t, number):
            _stamp(t, OF_MACHINE, number)
    for k in range(len(order) - 1, -1, -1):
        eliminate(t.nodes[order[k]], t.entries, t.updates)
    t.status[0].work += 2


@inner
def solve(t: Tables, listed: Array) -> None:
    """From the currents that have been fed, to the `v` of each listed node. The list must hold those that were fed."""
    nodes, entries = t.nodes, t.entries
    for k in range(len(listed) - 1, -1, -1):
        node = nodes[np.uint32(listed[k])]
        for p in range(np.uint32(node.first + 1), np.uint32(node.last)):  # unsigned, so never counted from the end
            nodes[np.uint32(entries[p].row)].solved -= entries[p].value * node.solved
    for number in listed:
        node = nodes[np.uint32(number)]
        v = node.solved * entries[np.uint32(node.first)].value
        for p in range(np.uint32(node.first + 1), np.uint32(node.last)):
            v -= entries[p].value * nodes[np.uint32(entries[p].row)].v
        node.v, node.solved = v, 0j
    t.status[0].work += 1


@inner
def find_volts(t: Tables, is_weak: bool) -> None:
    """Before the fault. Generators that follow are left out, since they give no more than they are told to."""
    build(t, is_weak, False)
    for bus in t.live[: t.status[0].live_count]:
        if t.places[bus].root == SOURCE:
            feed(t, BY_WEAK_SOURCE if is_weak else BY_SOURCE, bus)
        elif t.places[bus].root >= 0:
            feed(t, BY_FORMER, t.places[bus].root)
    order = t.order[: t.status[0].node_count]
    solve(t, order)
    for number in order:
        t.volts[number] = t.nodes[number].v


@inner
def invert(t: Tables) -> None:
    """Only those entries of the inverse that the factors have (Takahashi, Fagan and Chen 1973)."""
    nodes, entries, impedances = t.nodes, t.entries, t.impedances
    for number in t.order[: t.status[0].node_count]:
        node = nodes[np.uint32(number)]
        first, last, update = np.uint32(node.first + 1), np.uint32(node.last), node.first_update
        for p in range(first, last):
            impedances[p] = 0j
        own = entries[np.uint32(node.first)].value
        for p in range(first, last):
            for q in range(p, last):
                if nodes[np.uint32(entries[p].row)].is_in_use and nodes[np.uint32(entries[q].row)].is_in_use:
                    between = impedances[np.uint32(t.updates[np.uint32(update)])]
                    impedances[p] -= between * entries[q].value
                    if q != p:
                        impedances[q] -= between * entries[p].value
                update += 1
            own -= entries[p].value * impedances[p]
        impedances[np.uint32(node.first)] = own
