"""How much of each fault the devices see. It is exact in loops, through transformers and beside generators.

The matrix is symmetric. So one solution with a device's probe as the feed gives its current for a fault anywhere.
It is solved only for the buses that the device guards.
"""

from __future__ import annotations

import math

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.flow.sweep import square
from backfeed.grid.protection.currents.bolted import ROOT_3, far_end, shot_current, shot_step, size
from backfeed.grid.protection.currents.matrix import end_list, enlist, feed, nodes_of, solve, term_range
from backfeed.grid.protection.currents.records import BUS_NODES, PROBE, SHOT_COUNT, TO_PHASE, Tables
from backfeed.grid.quantities import Array

LEAST_SHARE = 0.01  # of a fault's current, for a device in a loop to count as feeding it


@inner
def _seen(t: Tables, bus: int, shot: int) -> tuple[float, float]:
    """The shares of the fault's current that are in the device's worst phase, and in its three phases together."""
    if not t.status[0].is_phased:
        positive, zero = t.nodes[t.bus_nodes[BUS_NODES * bus]].v, t.nodes[t.bus_nodes[BUS_NODES * bus + 1]].v
        if shot >= TO_PHASE:
            return size(positive), 0.0
        if square(zero) < LEAST_SHARE**2 * square(positive):  # it has passed through a delta winding
            return size(positive) / ROOT_3, 0.0
        return size(2 * positive + zero) / 3, size(zero)
    near, far = (
        t.bus_nodes[BUS_NODES * bus + shot % 3],
        t.bus_nodes[BUS_NODES * bus + far_end(shot)] if shot >= TO_PHASE else t.status[0].earth,
    )
    most2, total = 0.0, 0j
    for phase in range(3):
        share = t.responses[3 * near + phase] - t.responses[3 * far + phase]
        most2, total = max(most2, square(share)), total + share
    return math.sqrt(most2), size(total)


@inner
def _offer(t: Tables, bus: int, number: int, least_share: float) -> None:
    device, is_one_phase = t.devices[number], t.phases[bus] & 7 in (1, 2, 4)
    for k in range(0, SHOT_COUNT, shot_step(t)):
        shot = t.shots[SHOT_COUNT * bus + k]
        if shot.current == 0:
            continue
        in_phase, residual = _seen(t, bus, k)
        if in_phase >= least_share:
            is_for_earth = k < TO_PHASE and device.earth_pickup < math.inf
            # Where only capacitance returns an earth fault, no fuse is meant to melt on it.
            melts = device.is_fuse and (t.status[0].is_phased or shot.current.imag <= 0)
            shot.is_checked |= is_for_earth or (device.pickup < math.inf and (k >= TO_PHASE or melts or is_one_phase))
            by_earth = residual / device.earth_pickup > in_phase / device.pickup
            seen = size(shot.current) * (residual if by_earth else in_phase)
            ratio = seen / (device.earth_pickup if by_earth else device.pickup)
            if ratio > shot.ratio or shot.seen_by < 0:
                shot.ratio, shot.seen, shot.seen_by, shot.is_by_earth_element = ratio, seen, number, by_earth


@inner
def _mark_wanted(t: Tables, buses: Array) -> None:
    """Each bus must come after its parent, and with all that are wanted below it."""
    for bus in buses:
        place = t.places[bus]
        place.is_wanted = False
        for k in range(0, SHOT_COUNT if place.is_known else 0, shot_step(t)):
            shot = t.shots[SHOT_COUNT * bus + k]
            place.is_wanted |= shot.current != 0 and shot.ratio < place.goal
    for slot in range(len(buses) - 1, -1, -1):
        place = t.places[buses[slot]]
        if place.is_wanted and place.parent >= 0:
            t.places[place.parent].is_wanted = True


@inner
def _gather_wanted(t: Tables, top: int) -> int:
    """Put those from a bus down into `scratch`. Gives their count."""
    t.scratch[0], head, count = top, 0, 1 if t.places[top].is_wanted else 0
    while head < count:
        bus, head = t.scratch[head], head + 1
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            far = t.places[t.arc_far[arc]]
            if t.closed[t.arc_edge[arc]] and far.line == t.arc_edge[arc] and far.parent == bus and far.is_wanted:
                t.scratch[count], count = t.arc_far[arc], count + 1
    return count


@inner
def _look(t: Tables, number: int, top: int, least_share: float) -> None:
    """From one device at the buses from `top` down."""
    buses, phase_count, count = t.scratch[: _gather_wanted(t, top)], 3 if t.status[0].is_phased else 1, 0
    for phase in range(phase_count):
        for k in term_range(t, PROBE, 3 * number + phase):
            count = enlist(t, t.terms[k].at, t.needed, count)
    for bus in buses:
        for k in nodes_of(t, bus):
            count = enlist(t, t.own_nodes[k], t.needed, count)
    needed = t.needed[:count]
    end_list(t, needed)
    for phase in range(phase_count):
        feed(t, PROBE, 3 * number + phase)
        solve(t, needed)
        for node in needed[: count * t.status[0].is_phased]:
            t.responses[3 * node + phase] = t.nodes[node].v
    for bus in buses:
        _offer(t, bus, number, least_share)
    _mark_wanted(t, buses)


@inner
def lower_reach(t: Tables, is_again: bool) -> None:
    """Each bus keeps the less of its `reach` so far, and of that with the matrix as it is now.

    A second look, with the machines, checks no new bus: their current through a device makes it no bus's guard.
    """
    live = t.live[: t.status[0].live_count]
    for bus in live:
        for k in range(0, SHOT_COUNT, shot_step(t)):
            shot = t.shots[SHOT_COUNT * bus + k]
            shot.current, shot.ratio, shot.seen_by, shot.is_checked = shot_current(t, bus, k, False), 0.0, -1, False
    _mark_wanted(t, live)
    for bus in live:
        place = t.places[bus]
        if place.root >= 0 and t.units[place.root].device >= 0 and place.is_wanted:
            _look(t, t.units[place.root].device, bus, 0.0)
        for arc in range(t.first_arc[bus], t.first_arc[bus + 1]):
            line, far = t.arc_edge[arc], t.places[t.arc_far[arc]]
            if t.device_of[line] >= 0 and t.closed[line] and far.slot > place.slot:
                if far.line != line or far.is_on_a_loop:
                    _look(t, t.device_of[line], live[0], LEAST_SHARE)
                elif far.is_wanted:
                    _look(t, t.device_of[line], t.arc_far[arc], 0.0)
    for bus in live:
        place = t.places[bus]
        for k in range(0, 0 if is_again and place.reach == math.inf else SHOT_COUNT, shot_step(t)):
            shot = t.shots[SHOT_COUNT * bus + k]
            if shot.is_checked and place.is_known and shot.ratio < place.reach:
                place.reach, place.seen, place.seen_by = shot.ratio, shot.seen, shot.seen_by
                place.shot, place.is_by_earth_element = k, shot.is_by_earth_element
