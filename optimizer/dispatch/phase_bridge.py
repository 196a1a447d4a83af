"""Lets the dispatch and the search work on a three-phase network. Importing this module compiles it.

The slots say what is switched and drawn. The exact three-phase flow solves that, and each slot then gets the current
of its worst conductor, and a voltage of 1 between limits that leave it the room of its worst phase.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.compiled.addresses import call_at, directory, listed
from backfeed.grid.compiled.decorators import by_address, inner
from backfeed.grid.compiled.structs import Index, Struct, Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.elements import Generator
from backfeed.grid.flow.sweep import Link, Slot
from backfeed.grid.flow.three_phase.circuit import PhaseCircuit
from backfeed.grid.flow.three_phase.records import BUNDLES, BUSES, LINES, NO_ROOT, POINTS, Tables, tables_at
from backfeed.grid.flow.three_phase.scope import rows
from backfeed.grid.flow.three_phase.settling import AGAIN, SEARCHING, solve_tables
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.flows import ANEW
from backfeed.optimizer.dispatch.records import Bridge, Follower

RELIEF_SWEEPS = 250
SHORT_FLOOR_PU = 0.01  # the excess of a lost phase where there is no load


class NodePlace(Struct):
    """What a slot's node is in the network."""

    bus: Index
    breaker: Index  # the switch of its load, or -1


class EdgePlace(Struct):
    """Likewise, for its edge."""

    line: Index  # -1 for an incomer
    root: Index  # what an incomer makes of its bus
    from_bus: Index


class Sides(NamedTuple):
    """The feeder's own tables at their whole length, and their places in the network."""

    slots: Structs[Slot]
    links: Structs[Link]
    controls: Structs[Control]
    units: Structs[Follower]
    closed: Array  # by switch
    nodes: Structs[NodePlace]
    edges: Structs[EdgePlace]


class FarSide:
    """What has the size of the whole network. Bridges that are used on one thread may share it."""

    def __init__(self, network: Network, generators: Sequence[Generator]) -> None:
        self.circuit, self.slot_of = PhaseCircuit(network, generators), np.zeros(len(network.buses), dtype=np.int64)
        self.limits_pu = cache(_limits_pu)


def _limits_pu(*envelopes: Envelope) -> tuple[Array, Array]:
    """Those of the points, and those of the lines if any has an earth element."""
    guarded = [own for own in envelopes if own.protection and np.isfinite(own.protection.residual_pu).any()]
    of_lines = [np.column_stack([own.most_current_pu, own.protection.residual_pu]) for own in guarded if own.protection]
    of_points = [np.column_stack([own.v_low_pu, own.v_high_pu]) for own in envelopes]
    return np.array(of_points).ravel(), np.array(of_lines).ravel()


class PhaseBridge:
    """Keep it for as long as its `record` is in use, since that holds only addresses."""

    def __init__(
        self, far_side: FarSide, generators: Sequence[Generator], envelopes: Sequence[Envelope], sides: Sides
    ) -> None:
        self.far_side, circuit = far_side, far_side.circuit
        bridge = Bridge.table(
            1, function=_cross.address, flow_function=solve_tables.address, relief_sweeps=RELIEF_SWEEPS
        )
        supplies = np.array([circuit.supply_of[generator.name] for generator in generators], dtype=np.int64)
        limits_pu, line_limits_pu = far_side.limits_pu(*envelopes)
        self._tables = *sides, bridge, limits_pu, far_side.slot_of, line_limits_pu, supplies
        self._directory = directory(self._tables)
        bridge["directory"], bridge["flow_directory"] = self._directory.ctypes.data, circuit.address
        self.record = bridge[0]


_SLOT, _LINK, _CONTROL, _UNIT, _NODE, _EDGE = (k.dtype for k in (Slot, Link, Control, Follower, NodePlace, EdgePlace))
_BRIDGE, _BOOL, _FLOAT, _INT = Bridge.dtype, np.dtype(bool), np.dtype(float), np.dtype(np.int64)


@inner
def _switch_on(t: Tables, sides: Sides, edge: int, bus: int) -> None:
    if sides.edges[edge].line >= 0:
        t.closed[sides.edges[edge].line] = True
    else:
        t.buses[bus].root = sides.edges[edge].root


@inner
def _put_switching(t: Tables, sides: Sides, slot_of: Array) -> None:
    """The scope is what is live."""
    for line in rows(t, LINES):
        t.closed[line] = False
    for bus in rows(t, BUSES):
        t.buses[bus].root, t.in_scope[bus] = NO_ROOT, False
    for j in range(len(sides.slots)):
        slot, place = sides.slots[j], sides.nodes[sides.slots[j].node]
        if slot.parent >= 0:
            _switch_on(t, sides, slot.edge, place.bus)
            t.buses[place.bus].is_connected, slot_of[place.bus] = place.breaker < 0 or sides.closed[place.breaker], j
            t.in_scope[place.bus] = True
    for link in sides.links:
        _switch_on(t, sides, link.edge, sides.nodes[sides.slots[link.b].node].bus)
    for control in sides.controls:
        t.controls[control.row].position, t.controls[control.row].is_held = control.start, control.is_held


@inner
def _put_powers(t: Tables, sides: Sides, supplies: Array) -> None:
    """A slot's load has its units' output taken off, but they may be on other phases."""
    for row in range(2 * len(t.buses), len(t.powers)):
        t.powers[row] = 0j
    for slot in sides.slots:
        if slot.parent >= 0:
            t.powers[sides.nodes[slot.node].bus] = slot.load
    for unit in sides.units:
        t.powers[sides.nodes[sides.slots[unit.slot].node].bus] += unit.output
        t.powers[supplies[unit.generator]] = unit.output


@inner
def _note_lost_phases(t: Tables, sides: Sides, slot_of: Array, bridge: Bridge) -> None:
    for number in rows(t, BUNDLES):
        if t.bundles[number].is_short:
            bridge.short_slot = slot_of[t.bundles[number].bus]
            bridge.short_load += SHORT_FLOOR_PU + abs(sides.slots[bridge.short_slot].load.real)


@inner
def _current(t: Tables, edge: EdgePlace, bus: int) -> float:
    """In an edge that leads to a bus. It is negative if the power goes the other way."""
    if edge.line < 0:
        return math.copysign(t.buses[bus].supply_size / abs(t.buses[bus].emf), t.buses[bus].supply.real)
    line = t.lines[edge.line]
    return math.copysign(line.current, -line.sent if edge.from_bus == bus else line.sent)


@inner
def _take_currents(t: Tables, sides: Sides) -> None:
    for slot in sides.slots:
        slot.v, slot.inverse_u, slot.v_low, slot.v_high, slot.flow = 1 + 0j, 1.0, 0.0, math.inf, 0j
        if slot.parent >= 0:
            bus = sides.nodes[slot.node].bus
            slot.flow = _current(t, sides.edges[slot.edge], bus)
            if sides.edges[slot.edge].line < 0:
                sides.slots[slot.parent].flow += t.buses[bus].supply
    for link in sides.links:
        link.i = _current(t, sides.edges[link.edge], sides.nodes[sides.slots[link.b].node].bus)


@inner
def _tighter(t: Tables, line: int, current: float, limits_pu: Array) -> tuple[float, float]:
    """A line's current and its limit or, if that is nearer, its residual and its earth pick-up."""
    most, most_residual, residual = limits_pu[2 * line], limits_pu[2 * line + 1], t.lines[line].residual
    if residual / most_residual > abs(current) / most:
        return math.copysign(residual, current), most_residual
    return current, most


@inner
def _take_residuals(t: Tables, sides: Sides, limits_pu: Array) -> None:
    for slot in sides.slots:
        if slot.parent >= 0 and sides.edges[slot.edge].line >= 0:
            slot.flow, slot.i_max = _tighter(t, sides.edges[slot.edge].line, slot.flow.real, limits_pu)
    for link in sides.links:
        if sides.edges[link.edge].line >= 0:
            link.i, link.i_max = _tighter(t, sides.edges[link.edge].line, link.i.real, limits_pu)


@inner
def _take_voltages(t: Tables, slots: Structs[Slot], slot_of: Array, limits_pu: Array) -> None:
    for k in rows(t, POINTS):
        point = t.points[k]
        if not math.isnan(point.v_least):
            slot = slots[slot_of[point.bus]]
            slot.v_low = max(slot.v_low, 1 + limits_pu[2 * k] - point.v_least)
            slot.v_high = min(slot.v_high, 1 + limits_pu[2 * k + 1] - point.v_most)


@by_address
def _cross(address: int, mode: int) -> int:
    """Gives the work that it took, negated if there is no solution or something has lost a phase."""
    bridge, limits_pu, slot_of = listed(address, 7, _BRIDGE)[0], listed(address, 8, _FLOAT), listed(address, 9, _INT)
    t = tables_at(bridge.flow_directory)
    sides = Sides(
        listed(address, 0, _SLOT)[: bridge.slot_count],
        listed(address, 1, _LINK)[: bridge.link_count],
        listed(address, 2, _CONTROL)[: bridge.control_count],
        listed(address, 3, _UNIT)[: bridge.unit_count],
        listed(address, 4, _BOOL),
        listed(address, 5, _NODE),
        listed(address, 6, _EDGE),
    )
    if mode == ANEW:
        _put_switching(t, sides, slot_of)
    _put_powers(t, sides, listed(address, 11, _INT))
    work = call_at(bridge.flow_function, bridge.flow_directory, SEARCHING if mode == ANEW else AGAIN)
    bridge.short_slot, bridge.short_load, bridge.loss = -1, 0.0, t.status[0].loss if work > 0 else 0.0
    if work < 0:
        _note_lost_phases(t, sides, slot_of, bridge)
        return work
    _take_currents(t, sides)
    if t.status[0].reads_residuals:
        _take_residuals(t, sides, listed(address, 10, _FLOAT)[2 * len(t.lines) * bridge.limits :])
    _take_voltages(t, sides.slots, slot_of, limits_pu[2 * len(t.points) * bridge.limits :])
    for control in sides.controls:
        control.position = t.controls[control.row].position
    return work
