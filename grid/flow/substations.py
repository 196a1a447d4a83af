"""Sets a utility's substations apart: each becomes a source, with the grid above it as an equivalent.

A network that hangs from one source is one part, and every switching then costs a flow of all of it.
"""

from __future__ import annotations

import cmath
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from backfeed.grid.elements import Bus, Line
from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import balanced_equivalent
from backfeed.grid.phases.parts import Phasing
from backfeed.grid.quantities import BASE_KVA, UNEARTHED_PU, Array
from backfeed.grid.state import State, Switching
from backfeed.grid.topology import Topology


class Substations:
    """The *grid* is all above some voltage. An *outlet* is a live bus of it with a transformer down, or a customer.

    Outlets that are joined below keep the grid's lines between them. The *head* of each such group becomes its source.
    """

    def __init__(self, network: Network, above_kv: float) -> None:
        self.network, arrays = network, network.arrays
        self.in_grid = np.array([bus.base_kv > above_kv for bus in network.buses])
        self._is_grid_line = self.in_grid[arrays.from_bus] & self.in_grid[arrays.to_bus]
        is_used = (arrays.load_kva != 0) | (arrays.fixed_kva != 0)
        is_used[[network.bus_index[unit.bus] for unit in network.generators]] = True
        is_used[arrays.from_bus[~self._is_grid_line]] = is_used[arrays.to_bus[~self._is_grid_line]] = True
        self._outlets, normal = np.flatnonzero(self.in_grid & is_used & ~arrays.is_standby), Topology.normal(network)
        is_usable = ~self._is_grid_line | self._couplings(normal)
        above = {bus: [*normal.slots_upstream(bus)] for bus in self._outlets.tolist()}
        is_below = np.append(is_usable & self._is_grid_line, False)[normal.slot_line]
        self._head_of = normal.slot_bus[[next(slot for slot in own if not is_below[slot]) for own in above.values()]]
        self.heads = np.unique(self._head_of)
        others = np.flatnonzero(arrays.is_source & ~self.in_grid)
        self._is_kept = arrays.graph.joined(np.append(self.heads, others), is_usable)
        self._is_kept_line = self._is_kept[arrays.from_bus] & is_usable

    def _couplings(self, normal: Topology) -> Array:
        """A mask of the lines that lead from the outlets of one part up to where their paths meet."""
        arrays, found = self.network.arrays, np.zeros(len(self.network.lines), dtype=bool)
        part = arrays.graph.parts(normal.closed & ~self._is_grid_line)[self._outlets]
        for number in np.unique(part).tolist():
            paths = [{*normal.slot_line[[*normal.slots_upstream(bus)]]} for bus in self._outlets[part == number]]
            found[list(set.union(*paths) - set.intersection(*paths) - {-1})] = True
        return found

    @property
    def left_out(self) -> tuple[Bus | Line, ...]:
        return tuple(itertools.compress(self.network.elements, ~np.append(self._is_kept, self._is_kept_line)))

    @property
    def grid(self) -> tuple[Bus | Line, ...]:
        return tuple(itertools.compress(self.network.elements, np.append(self.in_grid, self._is_grid_line)))

    def apart(self) -> Network | None:
        """At nominal load, each head keeps its voltage in the whole's balanced equivalent. None if there is none."""
        from backfeed.grid.flow.solver import FlowSolver  # which compiles it

        network, buses, lines = self.network, list(self.network.buses), list(self.network.lines)
        outputs_kva = {unit.name: complex(unit.p_kw or 0, unit.q_kvar or 0) for unit in network.generators}
        solver = FlowSolver(balanced_equivalent(network), network.generators)
        if not (flow := solver.solve(state := State(Switching.normal(network), outputs_kva))).converged:
            return None
        topology, slots = flow.topology, flow.topology.slot_of[self.heads]
        v_pu = flow.slot_v_pu[slots] * np.exp(1j * topology.trees.no_load_angles()[slots])
        current_pu = (self._drawn_kva(flow, solver.output_by_bus(state)) / BASE_KVA / v_pu).conj()
        for i, *equivalent in zip(self.heads.tolist(), v_pu, current_pu, *self._impedances_pu(), strict=True):
            if not buses[i].source:
                profile = network.bus(topology.root_of(i)).source_profile
                buses[i] = replace(_as_source(buses[i], *equivalent), source_profile=profile)
        for k in (own for own in network.arrays.graph.edges_at(self.heads) if not lines[own].is_switchable):
            lines[k] = replace(lines[k], protection=network.protection_of(lines[k]))  # so that the incomer trips
        return _part_of(replace(network, buses=tuple(buses), lines=tuple(lines)), self._is_kept, self._is_kept_line)

    def _drawn_kva(self, flow: Flow, output_kva: Array) -> Array:
        """By head."""
        arrays, topology = self.network.arrays, flow.topology
        is_forward = np.ones(len(arrays.to_bus), dtype=bool)
        is_forward[topology.slot_line[topology.source_count :]] = topology.trees.is_forward
        sent_kva = flow.sent_kva * np.where(is_forward, 1, -1) * ~self._is_grid_line
        drawn_kva, by_head_kva = arrays.load_kva - arrays.fixed_kva - output_kva, np.zeros_like(arrays.load_kva)
        np.add.at(drawn_kva, [arrays.from_bus, arrays.to_bus], [sent_kva, -sent_kva])
        np.add.at(by_head_kva, self._head_of, drawn_kva[self._outlets])
        return by_head_kva[self.heads]

    def _impedances_pu(self) -> tuple[Array, Array, Array]:
        """By head: in both sequences at the grid's weakest, and in the positive one at its strongest."""
        from backfeed.grid.protection.currents.solver import FaultSolver  # which compiles it

        grid = _part_of(self.network, self.in_grid, self._is_grid_line)
        solver, heads = FaultSolver(grid, ()), np.cumsum(self.in_grid)[self.heads] - 1
        weakest = solver.impedances_pu(heads, is_weakest=True)
        varies = any(bus.source_sc_min_mva for bus in grid.buses)
        return *weakest, solver.impedances_pu(heads, is_weakest=False)[0] * varies


def _as_source(
    bus: Bus, v_pu: complex, current_pu: complex, z1_pu: complex, z0_pu: complex, least_z_pu: complex
) -> Bus:
    emf_pu, base_ohm = v_pu + z1_pu * current_pu, bus.base_kv**2 * 1000 / BASE_KVA
    z0_pu = z0_pu if abs(z0_pu) < UNEARTHED_PU else 2j * UNEARTHED_PU
    ohms = {"r": z1_pu.real, "x": z1_pu.imag} | ({"r0": z0_pu.real, "x0": z0_pu.imag} if z0_pu else {})
    values: dict[str, Any] = {f"source_{name}_ohm": abs(own) * base_ohm for name, own in ohms.items()}
    values |= {"source_v_pu": abs(emf_pu), "source_angle_deg": math.degrees(cmath.phase(emf_pu))}
    if least_z_pu:
        most_mva, least_mva = sorted((BASE_KVA / 1000 / abs(own) for own in (least_z_pu, z1_pu)), reverse=True)
        values |= {"source_sc_mva": most_mva, "source_sc_min_mva": least_mva}
        values["source_r_over_x"] = min(abs(z1_pu.real / z1_pu.imag), 100)
    values = {name: float(f"{own:.8g}") for name, own in values.items()}
    return replace(bus, source=True, **values)


def _part_of(network: Network, has_bus: Array, has_line: Array) -> Network:
    """A control that goes by something which is left out stays where it is."""
    buses, lines = tuple(itertools.compress(network.buses, has_bus)), tuple(itertools.compress(network.lines, has_line))
    bus_ids, line_ids = {None, *(bus.id for bus in buses)}, {line.id for line in lines}
    if phasing := network.phasing:
        conductors = tuple(own for own in phasing.conductors if own.line in line_ids)
        windings = tuple(own for own in phasing.windings if own.line in line_ids)
        names = {None, *(own.name for own in conductors), *(own.name for own in windings)}
        shunts = (own for own in phasing.shunts if own.bus in bus_ids)
        phasing = Phasing(
            conductors,
            windings,
            tuple(own for own in phasing.regulators if own.transformer in names and own.remote_bus in bus_ids),
            tuple(own for own in phasing.loads if own.bus in bus_ids),
            tuple(own if own.watches in names else replace(own, control="none", watches=None) for own in shunts),
        )
    lines = tuple(
        own if own.control_bus in bus_ids else replace(own, control_bus=None, tap_step_pct=None) for own in lines
    )
    units = tuple(unit for unit in network.generators if unit.bus in bus_ids)
    return replace(network, buses=buses, lines=lines, generators=units, phasing=phasing)
