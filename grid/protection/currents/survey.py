"""The whole fault calculation for one state. Importing this module compiles it."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import by_address, inner
from backfeed.grid.compiled.walks import spread_phases
from backfeed.grid.graph import Graph
from backfeed.grid.phases.nodes import ALL_PHASES, LIVE
from backfeed.grid.protection.currents.bolted import add_inverters, add_levels
from backfeed.grid.protection.currents.matrix import build, find_volts, invert, term_range
from backfeed.grid.protection.currents.reach import lower_reach
from backfeed.grid.protection.currents.records import (
    GREATEST,
    NO_ROOT,
    OF_MACHINE,
    REACH,
    SOURCE,
    WEAKEST,
    Tables,
    tables_at,
)


@inner
def _mark_loop(t: Tables, a: int, b: int) -> None:
    """The lines of the tree between two buses."""
    while a != b:
        a, b = (a, b) if t.places[a].slot > t.places[b].slot else (b, a)
        t.places[a].is_on_a_loop, a = True, t.places[a].parent


@inner
def _add_live(t: Tables, bus: int, parent: int, line: int) -> None:
    place, status = t.places[bus], t.status[0]
    place.slot, place.parent, place.line, place.is_on_a_loop = status.live_count, parent, line, False
    t.live[status.live_count], status.live_count = bus, status.live_count + 1


@inner
def _span(t: Tables, top: int) -> None:
    """All that is joined to one root. A further source closes a loop, through the grid behind the two."""
    first = head = t.status[0].live_count
    is_known = True
    _add_live(t, top, -1, -1)
    while head < t.status[0].live_count:
        bus, head = t.live[head], head + 1
        place = t.places[bus]
        if place.root != NO_ROOT:
            is_known &= place.root != SOURCE or place.has_strength
            _mark_loop(t, bus, top)
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            line, far = t.arc_edge[arc], t.arc_far[arc]
            if t.closed[line] and t.places[far].slot < 0:
                _add_live(t, far, bus, line)
            elif t.closed[line] and line != place.line:
                _mark_loop(t, bus, far)
    for bus in t.live[first:head]:
        t.places[bus].is_known = is_known


@inner
def _energise(t: Tables) -> bool:
    """Gives whether a machine follows."""
    status = t.status[0]
    for bus in t.live[: status.live_count]:
        t.places[bus].slot, t.phases[bus] = -1, 0
    status.live_count = 0
    for bus in range(len(t.places)):
        if t.places[bus].root != NO_ROOT and t.places[bus].slot < 0:
            _span(t, bus)
    for bus in t.live[: status.live_count]:
        place = t.places[bus]
        place.i3, place.i2, place.i1, place.reach = 0.0, 0.0, 0.0, math.inf
        if not status.is_phased or place.root != NO_ROOT:
            t.phases[bus] = (t.own_phases[bus] if status.is_phased else ALL_PHASES) | LIVE
    if status.is_phased:
        spread_phases(Graph(t.first_arc, t.arc_edge, t.arc_far), t.arc_carries, t.closed, t.phases, t.scratch)
    for node in t.nodes[:-1]:
        node.v, node.is_in_use = 0j, t.phases[node.bus] != 0
    has_machines = False
    for number in range(len(t.units)):
        t.units[number].is_running &= t.phases[t.units[number].bus] != 0
        has_machines |= t.units[number].is_running and len(term_range(t, OF_MACHINE, number)) > 0
    return has_machines


@inner
def _find_duties(t: Tables) -> None:
    """A device must be able to break the whole fault current at the bus where it stands."""
    for breaker in t.breakers:
        breaker.duty_a = 0.0
        for bus in (breaker.bus, breaker.other_bus):
            place = t.places[bus]
            if t.closed[breaker.line] and place.slot >= 0 and place.is_known:
                breaker.duty_a = max(breaker.duty_a, max(place.i3, place.i2, place.i1) * place.base_a)


@by_address
def survey(address: int, wanted: int) -> int:
    """Gives the work that it took, in passes over the live buses."""
    t = tables_at(address)
    t.status[0].work = 2
    has_machines, is_ready = _energise(t), False
    if wanted & (REACH | WEAKEST):
        find_volts(t, True)
        invert(t.nodes, t.entries, t.updates, t.impedances)
    if wanted & WEAKEST:
        add_levels(t, False)
    if wanted & REACH:
        lower_reach(t, False)
        if has_machines:  # one beyond a device takes current away from it
            build(t, True, True)
            invert(t.nodes, t.entries, t.updates, t.impedances)
            lower_reach(t, True)
        is_ready = t.status[0].has_one_case
    if wanted & GREATEST:
        if not is_ready:
            find_volts(t, False)
            if has_machines:
                build(t, False, True)
            invert(t.nodes, t.entries, t.updates, t.impedances)
        add_levels(t, False)
        add_inverters(t)
        _find_duties(t)
    return t.status[0].work
