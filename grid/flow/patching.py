"""The flow of a large network from one state to the next. Parts that nothing has changed keep their answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from backfeed.grid.flow.balanced import Circuit, Solution
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array
from backfeed.grid.state import State
from backfeed.grid.topology import Topology

if TYPE_CHECKING:
    from backfeed.grid.flow.three_phase.circuit import PhaseCircuit

_NO_SLOTS = np.zeros(0, dtype=complex)


class _Given(NamedTuple):
    topology: Topology
    load_kva: Array
    outputs: frozenset[tuple[int, object]]  # each bus with generators, and what tells their output
    starts: Array  # by control


class Patcher:
    """No closed line leaves a part, so its flow is exact whatever the others do."""

    def __init__(self) -> None:
        self._last: tuple[_Given, Solution, Flow] | None = None
        self._drawn_kva = self._output_kva = _NO_SLOTS

    def solve(
        self, topology: Topology, load_kva: Array, outputs_kva: Mapping[int, complex], positions: tuple[int, ...]
    ) -> Flow:
        """`load_kva` must never be changed in place."""
        arrays = topology.network.arrays
        given = _Given(
            topology, load_kva, frozenset(outputs_kva.items()), np.array(positions or arrays.controls["first"])
        )
        if self._last:
            before, solution, flow = self._last
            if not len(changed := _changed_buses(before, given)):
                return replace(flow, topology=topology)
            solution, settled = Solution(*(values.copy() for values in solution)), np.array(flow.positions, dtype=int)
        else:
            changed, solution, settled = np.arange(len(load_kva)), Solution.all_dark(topology), given.starts
            self._drawn_kva, self._output_kva = np.zeros((2, len(load_kva)), dtype=complex)
        buses, trees = topology.around(changed)
        lines = arrays.graph.edges_at(buses)
        solution.v_pu[buses], solution.supply_kva[buses] = np.nan, 0
        solution.current_pu[lines] = solution.loss_pu[lines] = 0
        self._drawn_kva[buses], self._output_kva[buses] = load_kva[buses] * topology.served[buses], 0
        self._output_kva[list(outputs_kva)] = list(outputs_kva.values())
        starts = np.where(np.isin(arrays.controls["bus"], buses), given.starts, settled) if len(settled) else settled
        circuit = Circuit(topology, arrays.has_source_impedance, trees)
        flow = circuit.solve(self._drawn_kva, self._output_kva, tuple(starts.tolist()), solution)
        flow = replace(flow, slot_v_pu=_NO_SLOTS, slot_sent_pu=_NO_SLOTS, loop_sent_pu=_NO_SLOTS)
        self._last = (given, solution, flow) if flow.converged else None
        return flow if flow.converged else replace(flow, positions=positions)


class PhasePatcher:
    """The same for three phases."""

    def __init__(self, circuit: PhaseCircuit, generator_buses: Mapping[str, int]) -> None:
        self._circuit, self._buses = circuit, generator_buses
        self._last: tuple[_Given, Flow] | None = None

    def solve(self, topology: Topology, load_kva: Array, state: State) -> Flow:
        outputs = frozenset((self._buses[name], (name, kva)) for name, kva in state.set_points_kva.items())
        given = _Given(
            topology, load_kva, outputs, np.array(state.positions or topology.network.arrays.controls["first"])
        )
        last, self._last, patch = self._last, None, None
        if last and last[0].topology.is_root.any() and topology.is_root.any():  # a blackout holds the capacitors
            patch = last[1], self._scope(last[0], given)
        if patch and not len(patch[1]):
            flow = replace(patch[0], topology=topology)
        else:
            flow = self._circuit.solve(topology, load_kva, state.set_points_kva, state.positions, patch=patch)
        self._last = (given, flow) if flow.converged else None
        return flow

    def _scope(self, before: _Given, now: _Given) -> Array:
        """A control joins the part in which it stands to any that it watches."""
        topology, was, watches = now.topology, before.topology.switching, self._circuit.watches
        network, switching = topology.network, topology.switching
        breakers = [network.bus_index[bus] for bus in was.open_loads ^ switching.open_loads]
        held = watches[was.held_controls(network) != switching.held_controls(network), 0]
        buses = np.concatenate([_changed_buses(before, now), np.array(breakers, np.int64), held])
        while len(buses):
            joined = network.arrays.graph.walk_from(buses, topology.closed)
            is_in = joined.slot_of[watches] >= 0
            if not len(further := watches[is_in.any(axis=1) & ~is_in.all(axis=1)].ravel()):
                return joined.node
            buses = np.append(buses, further)
        return buses


def _changed_buses(before: _Given, now: _Given) -> Array:
    was, topology, arrays = before.topology, now.topology, now.topology.network.arrays
    is_changed = (was.served != topology.served) | (was.is_root != topology.is_root)
    if before.load_kva is not now.load_kva:
        is_changed |= before.load_kva != now.load_kva
    lines = (was.closed != topology.closed).nonzero()[0]
    is_changed[arrays.from_bus[lines]] = is_changed[arrays.to_bus[lines]] = True
    is_changed[[bus for bus, _ in before.outputs ^ now.outputs]] = True
    is_changed[arrays.controls["bus"][before.starts != now.starts]] = True
    incomers = was.switching.open_sources ^ topology.switching.open_sources  # a former may take a source's place
    is_changed[[topology.network.bus_index[bus] for bus in incomers]] = True
    return is_changed.nonzero()[0]
