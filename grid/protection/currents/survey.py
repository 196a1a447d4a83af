"""The whole fault calculation, for one connected part at a time. Its cost does not depend on the other parts."""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.walks import carried
from backfeed.grid.phases.nodes import ALL_PHASES, LIVE
from backfeed.grid.protection.currents.bolted import add_inverters, add_levels
from backfeed.grid.protection.currents.matrix import build, find_volts, follows, invert, take_up_nodes, term_range
from backfeed.grid.protection.currents.reach import lower_reach
from backfeed.grid.protection.currents.records import (
    GREATEST,
    NO_ROOT,
    OF_MACHINE,
    REACH,
    SOURCE,
    WEAKEST,
    Tables,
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
    t.status[0].live_count, head, is_known = 0, 0, True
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
    for bus in t.live[:head]:
        t.places[bus].is_known = is_known


@inner
def _add_surveyed(t: Tables, bus: int) -> None:
    place, status = t.places[bus], t.status[0]
    place.is_surveyed, place.slot = True, -1
    place.i3, place.i2, place.i1, place.reach = 0.0, 0.0, 0.0, math.inf
    t.surveyed[status.surveyed_count], status.surveyed_count = bus, status.surveyed_count + 1


@inner
def _clear_part(t: Tables, seed: int) -> int:
    """Leave all that is joined to a bus dark. Gives the first root among it, or -1."""
    head, top = t.status[0].surveyed_count, -1
    _add_surveyed(t, seed)
    while head < t.status[0].surveyed_count:
        bus, head = t.surveyed[head], head + 1
        if t.places[bus].root != NO_ROOT and (top < 0 or bus < top):
            top = bus
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            if t.breaker_of[t.arc_edge[arc]] >= 0:
                t.breakers[t.breaker_of[t.arc_edge[arc]]].duty_a = 0.0
            if t.closed[t.arc_edge[arc]] and not t.places[t.arc_far[arc]].is_surveyed:
                _add_surveyed(t, t.arc_far[arc])
    return top


@inner
def _spread_phases(t: Tables) -> None:
    """Onward from the roots. A bus joins the queue whenever it gains one, so four times at most."""
    queue, head, count = t.scratch, 0, 0
    for bus in t.live[: t.status[0].live_count]:
        if not t.status[0].is_phased:
            t.phases[bus] = ALL_PHASES | LIVE
        elif t.places[bus].root != NO_ROOT:
            t.phases[bus], queue[count], count = t.own_phases[bus] | LIVE, bus, count + 1
    while head < count:
        bus, head = queue[head], head + 1
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            far, arriving = t.arc_far[arc], carried(t.arc_carries[arc], t.phases[bus])
            if t.closed[t.arc_edge[arc]] and arriving | t.phases[far] != t.phases[far]:
                t.phases[far] |= arriving
                queue[count], count = far, count + 1


@inner
def _find_duties(t: Tables) -> None:
    """A device must be able to break the whole fault current at the bus where it stands."""
    for bus in t.live[: t.status[0].live_count]:
        place = t.places[bus]
        for line in t.arc_edge[t.first_arc[bus] : t.first_arc[bus + 1]]:
            if t.breaker_of[line] >= 0 and t.closed[line] and place.is_known:
                breaker = t.breakers[t.breaker_of[line]]
                if bus == breaker.bus or bus == breaker.other_bus:
                    breaker.duty_a = max(breaker.duty_a, max(place.i3, place.i2, place.i1) * place.base_a)


@inner
def _survey_part(t: Tables, wanted: int) -> None:
    has_machines = is_ready = False
    for number in range(len(t.units)):
        has_machines |= follows(t, number) and len(term_range(t, OF_MACHINE, number)) > 0
    if wanted & (REACH | WEAKEST):
        find_volts(t, True)
        invert(t)
    if wanted & WEAKEST:
        add_levels(t, False)
    if wanted & REACH:
        lower_reach(t, False)
        if has_machines:  # one beyond a device takes current away from it
            build(t, True, True)
            invert(t)
            lower_reach(t, True)
        is_ready = t.status[0].has_one_case
    if wanted & GREATEST:
        if not is_ready:
            find_volts(t, False)
            if has_machines or t.status[0].has_motors:
                build(t, False, True)
            invert(t)
        add_levels(t, False)
        add_inverters(t)
        _find_duties(t)


@inner
def _put_part_down(t: Tables) -> None:
    for bus in t.live[: t.status[0].live_count]:
        t.phases[bus] = 0
    for node in t.order[: t.status[0].node_count]:
        t.nodes[node].v, t.nodes[node].is_in_use = 0j, False


@entry
def survey(t: Tables, wanted: int) -> None:
    """Work out the parts that hold the `seeds`. Every other bus keeps what it had."""
    status = t.status[0]
    for bus in t.surveyed[: status.surveyed_count]:
        t.places[bus].is_surveyed = False
    status.surveyed_count, status.work = 0, 2
    for seed in t.seeds[: status.seed_count]:
        top = -1 if t.places[seed].is_surveyed else _clear_part(t, seed)
        if top >= 0:
            _span(t, top)
            _spread_phases(t)
            take_up_nodes(t)
            _survey_part(t, wanted)
            _put_part_down(t)
