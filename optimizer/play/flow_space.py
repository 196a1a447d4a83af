"""The room in which the compiled search solves one feeder."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.generation import Capability
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.dispatch.records import Bridge, Dispatched, Follower, Guard
from backfeed.optimizer.dispatch.set_points import new_scratch
from backfeed.optimizer.play.kernel.given import ArcShunt, EdgeShunt
from backfeed.optimizer.play.kernel.work import FlowSpace, Solution
from backfeed.optimizer.problem.layout import FORMER, HOLD, LINE, LOAD, SOURCE
from backfeed.optimizer.problem.problem import Problem

if TYPE_CHECKING:
    from backfeed.optimizer.dispatch.fault_bridge import FaultBridge
    from backfeed.optimizer.dispatch.phase_bridge import PhaseBridge

CACHE_BYTES, DISTRICT_CACHE_BYTES = 2**25, 2**21


def area_controls(problem: Problem) -> Structs[Control]:
    """Those within the area, numbered anew, and each starting from where it is now."""
    layout, edges, controls = problem.layout, problem.edges, problem.network.arrays.controls.copy()
    if not len(controls):
        return controls
    controls["start"] = problem.snapshot.positions or controls["first"]
    edge_of_line = np.full(len(problem.network.lines) + 1, -1)
    edge_of_line[edges.index[edges.kind == LINE]] = np.flatnonzero(edges.kind == LINE)
    is_capacitor, edge, bus = controls["line"] < 0, edge_of_line[controls["line"]], controls["bus"]
    node = layout.node_of_bus[bus]
    for k in np.flatnonzero(edge >= 0):  # a firm source has a root for each of its lines
        ends = edges.a[edge[k]], edges.b[edge[k]]
        node[k] = next((end for end in ends if problem.nodes.bus[end] == bus[k]), node[k])
    controls["hold_edge"] = np.append(hold_edges(problem), -1)[edge]
    controls["line"], controls["bus"] = edge, node
    controls = controls[(node >= 0) & (is_capacitor | (edge >= 0))]
    controls["number"] = np.arange(len(controls))
    return controls


def hold_edges(problem: Problem) -> Array:
    """By edge: the one that puts its regulators to neutral, or -1."""
    edges, found = problem.edges, np.full(len(problem.edges), -1)
    for edge in np.flatnonzero(edges.kind == HOLD):
        found[(edges.kind == LINE) & (edges.index == problem.network.arrays.controls[edges.index[edge]].line)] = edge
    return found


def bridge_to_phases(problem: Problem, space: FlowSpace, closed: Array, beside: PhaseBridge | None) -> PhaseBridge:
    from backfeed.grid.flow.three_phase import records
    from backfeed.optimizer.dispatch.phase_bridge import (  # which compiles it
        EdgePlace,
        FarSide,
        NodePlace,
        PhaseBridge,
        Sides,
    )

    edges, breakers = problem.edges, np.flatnonzero(problem.edges.kind == LOAD)
    node_places = NodePlace.table(len(problem.nodes), bus=problem.nodes.bus, breaker=-1)
    node_places["breaker"][edges.a[breakers]] = breakers
    edge_places = EdgePlace.table(
        len(edges),
        line=np.where(edges.kind == LINE, edges.index, -1),
        root=np.where(edges.kind == SOURCE, records.SOURCE, records.FORMER),
        from_bus=problem.nodes.bus[edges.a],
    )
    sides = Sides(space.slots, space.links, space.controls, space.followers, closed, node_places, edge_places)
    far_side = beside.far_side if beside else FarSide(problem.network, problem.generators)
    bridge = PhaseBridge(far_side, problem.generators, [own.envelope for own in problem.limit_rows[0]], sides)
    if problem.has_dear_flows and not problem.may_shed:  # the time is better spent on other switching
        bridge.record.relief_sweeps = 0
    return bridge


def bridge_to_faults(problem: Problem, space: FlowSpace, beside: FaultBridge | None) -> FaultBridge:
    from backfeed.grid.protection.currents import records
    from backfeed.optimizer.dispatch.fault_bridge import FaultArea, FaultBridge, Joint, Parts  # which compiles it

    edges, is_line, limits = problem.edges, problem.edges.kind == LINE, problem.limit_rows[0][0].envelope.protection
    assert limits
    joints = Joint.table(
        len(edges),
        key=np.random.default_rng(2).integers(1, 2**63 - 1, size=len(edges)),
        line=np.where(is_line, edges.index, -1),
        root=np.where(edges.kind == FORMER, edges.index, records.SOURCE),
        bus=problem.nodes.bus[edges.b],
    )
    line_edge = np.full(len(problem.network.lines), -1)
    line_edge[edges.index[is_line]] = np.flatnonzero(is_line)
    parts = Parts(space.slots, space.links, space.followers, joints, problem.nodes.bus.astype(np.int64), line_edge)
    area = beside.area if beside else FaultArea(problem.network, problem.generators, limits, np.unique(parts.node_bus))
    return FaultBridge(area, problem.generators, parts)


def make_flow_space(problem: Problem, control_count: int, tank_count: int) -> FlowSpace:
    node_count, generators, link_count = len(problem.nodes), problem.generators, problem.layout.ring_count + 1
    row_bytes = 24 + 8 * tank_count + 2 * control_count
    rows = 2 ** int(
        math.log2(
            min(
                (DISTRICT_CACHE_BYTES if problem.whole else CACHE_BYTES) // row_bytes,
                64 * (len(problem.edges) + 1) ** 2,
            )
        )
    )
    arc_shunts, edge_shunts = _shunts(problem)
    return FlowSpace(
        slots=Slot.table(node_count),
        links=Link.table(link_count),
        loop_y=np.zeros((link_count, link_count), dtype=complex),
        controls=Control.table(control_count),
        ends=Ends.table(node_count + link_count if len(arc_shunts) else 0),
        capabilities=np.array([Capability.of(g) for g in generators], dtype=float).reshape(-1, 4) / BASE_KVA,
        slot_of=np.zeros(node_count, dtype=np.int32),
        arc_shunts=arc_shunts,
        edge_shunts=edge_shunts,
        followers=Follower.table(len(generators)),
        scratch=new_scratch(sum(not generator.is_simple for generator in generators)),
        found=Dispatched.new(),
        bridge=Bridge.new(),
        guard=Guard.new(),
        phases=np.zeros(node_count if problem.network.phasing else 0, dtype=np.uint8),
        overloaded=np.zeros((node_count + link_count + 2) * problem.has_emergency, dtype=np.int32),
        cache=Solution.table(rows),
        cached_outputs=np.zeros((rows, tank_count)),
        cached_taps=np.zeros((rows, control_count), dtype=np.int16),
    )


def _shunts(problem: Problem) -> tuple[Structs[ArcShunt], Structs[EdgeShunt]]:
    arrays, edges = problem.network.arrays, problem.edges
    if arrays.is_plain or problem.network.phasing:
        return ArcShunt.table(0), EdgeShunt.table(0)
    when_closed, when_open = problem.layout.arc_shunts_pu()
    by_edge, is_line = EdgeShunt.table(len(edges)), edges.kind == LINE
    by_edge["a"][is_line], by_edge["b"][is_line] = arrays.closed_shunt_kva[:, edges.index[is_line]] / BASE_KVA
    return ArcShunt.table(len(when_closed), closed=when_closed, open=when_open), by_edge
