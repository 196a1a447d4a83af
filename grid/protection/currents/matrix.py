"""Fills and factors the matrix of one state, and finds the impedances that a fault at each bus would meet."""

from __future__ import annotations

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.three_phase.factors import factor, substitute
from backfeed.grid.flow.three_phase.records import Entry, Node
from backfeed.grid.protection.currents.records import (
    BY_FORMER,
    BY_SOURCE,
    BY_WEAK_SOURCE,
    OF_FORMER,
    OF_LINE,
    OF_LOADS,
    OF_MACHINE,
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
def feed(t: Tables, kind: int, owner: int) -> None:
    for k in term_range(t, kind, owner):
        t.nodes[t.terms[k].at].solved += t.terms[k].value


@inner
def build(t: Tables, is_weak: bool, with_machines: bool) -> None:
    """The weak case has each source at its least strength, and no load."""
    is_phased = t.status[0].is_phased
    for node in t.nodes:
        if node.is_in_use:
            for entry in t.entries[node.first : node.last]:
                entry.value = 0j
            is_dead = node.bit != 0 and t.phases[node.bus] & node.bit == 0
            t.entries[node.first].value = DEAD_LEAK_PU if is_dead else LEAK_PU
    for bus in t.live[: t.status[0].live_count]:
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            if t.closed[t.arc_edge[arc]] and t.arc_far[arc] > bus:
                _stamp(t, OF_LINE, t.arc_edge[arc])
        if is_phased:
            _stamp(t, OF_SHUNTS, bus)
        if is_phased and not is_weak:
            _stamp(t, OF_LOADS, bus)
        if t.places[bus].root == SOURCE:
            _stamp(t, OF_WEAK_SOURCE if is_weak else OF_SOURCE, bus)
        elif t.places[bus].root >= 0:
            _stamp(t, OF_FORMER, t.places[bus].root)
    for number in range(len(t.units) if with_machines else 0):
        if t.units[number].is_running:
            _stamp(t, OF_MACHINE, number)
    factor(t.nodes, t.entries, t.updates)
    t.status[0].work += 2


@inner
def solve(t: Tables) -> None:
    """From the currents that have been fed, to each node's `v`."""
    substitute(t.nodes, t.entries)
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
    solve(t)
    for number in range(len(t.nodes)):
        t.volts[number] = t.nodes[number].v


@inner
def invert(nodes: Structs[Node], entries: Structs[Entry], updates: Array, impedances: Array) -> None:
    """Only those entries of the inverse that the factors have (Takahashi, Fagan and Chen 1973)."""
    for number in range(len(nodes) - 1, -1, -1):
        node = nodes[np.uint32(number)]
        if node.is_in_use:
            first, last, update = np.uint32(node.first + 1), np.uint32(node.last), node.first_update
            for p in range(first, last):
                impedances[p] = 0j
            own = entries[np.uint32(node.first)].value
            for p in range(first, last):
                for q in range(p, last):
                    if nodes[np.uint32(entries[p].row)].is_in_use and nodes[np.uint32(entries[q].row)].is_in_use:
                        between = impedances[np.uint32(updates[np.uint32(update)])]
                        impedances[p] -= between * entries[q].value
                        if q != p:
                            impedances[q] -= between * entries[p].value
                    update += 1
                own -= entries[p].value * impedances[p]
            impedances[np.uint32(node.first)] = own
