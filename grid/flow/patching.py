"""The flow of a large balanced network from one state to the next. Parts that nothing has changed keep their answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backfeed.grid.flow.balanced import Circuit, Solution
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology

_NO_SLOTS = np.zeros(0, dtype=complex)


class _Given(NamedTuple):
    topology: Topology
    load_kva: Array
    outputs_kva: Mapping[int, complex]  # by bus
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
        given = _Given(topology, load_kva, outputs_kva, np.array(positions or arrays.controls["first"]))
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


def _changed_buses(before: _Given, now: _Given) -> Array:
    was, topology, arrays = before.topology, now.topology, now.topology.network.arrays
    is_changed = (was.served != topology.served) | (was.is_root != topology.is_root)
    if before.load_kva is not now.load_kva:
        is_changed |= before.load_kva != now.load_kva
    lines = (was.closed != topology.closed).nonzero()[0]
    is_changed[arrays.from_bus[lines]] = is_changed[arrays.to_bus[lines]] = True
    is_changed[[bus for bus, _ in before.outputs_kva.items() ^ now.outputs_kva.items()]] = True
    is_changed[arrays.controls["bus"][before.starts != now.starts]] = True
    incomers = was.switching.open_sources ^ topology.switching.open_sources  # a former may take a source's place
    is_changed[[topology.network.bus_index[bus] for bus in incomers]] = True
    return is_changed.nonzero()[0]
