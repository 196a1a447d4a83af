"""The exact power flow of a whole network in one switching state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.quantities import BASE_KVA
from backfeed.grid.sweep import LINK, SLOT, solve_forest
from backfeed.grid.topology import Topology


@dataclass(frozen=True, slots=True, kw_only=True)
class Flow:
    """Arrays follow the network's order. Voltage is NaN on a dark bus; all is NaN if there is no solution."""

    converged: bool
    v_pu: Array
    current_pu: Array
    supply_kva: Array  # complex, by bus: what each source delivers
    loss_kw: float


class Circuit:
    """A topology laid out for the sweep. Build it once, and solve it for any number of loadings."""

    def __init__(self, topology: Topology) -> None:
        arrays, sources = topology.network.arrays, topology.source_count
        self.topology = topology
        self.slots = np.zeros(len(topology.slot_bus), dtype=SLOT)
        self.slots["parent"] = topology.slot_parent
        self.slots["z"][sources:] = arrays.z_pu[topology.slot_line[sources:]]
        self.slots["v"][:sources] = arrays.source_v_pu[topology.slot_bus[:sources]]
        self.links = np.zeros(len(topology.loop_lines), dtype=LINK)
        self.loop_y = np.zeros((0, 0), dtype=complex)
        if len(self.links):
            self.links["a"] = topology.slot_of[arrays.from_bus[topology.loop_lines]]
            self.links["b"] = topology.slot_of[arrays.to_bus[topology.loop_lines]]
            self.links["z"] = arrays.z_pu[topology.loop_lines]
            self.loop_y = np.ascontiguousarray(np.linalg.pinv(self._loop_impedance()))

    def _loop_impedance(self) -> Array:
        topology, arrays = self.topology, self.topology.network.arrays
        paths = np.zeros((len(self.links), len(self.slots)))
        for path, line in zip(paths, topology.loop_lines, strict=True):
            path[list(topology.slots_upstream(arrays.from_bus[line]))] += 1
            path[list(topology.slots_upstream(arrays.to_bus[line]))] -= 1
        return (paths * self.slots["z"]) @ paths.T + np.diag(self.links["z"])

    def solve(self, net_load_kva: Array) -> Flow:
        """`net_load_kva` is complex, by bus: load less generation. Dark buses are ignored."""
        topology, slots, sources = self.topology, self.slots, self.topology.source_count
        bus_count, line_count = len(topology.live), len(topology.closed)
        slots["load"] = net_load_kva[topology.slot_bus] * (1 / BASE_KVA)
        v_pu, current_pu = np.full(bus_count, np.nan), np.zeros(line_count)
        supply_kva = np.zeros(bus_count, dtype=complex)
        if solve_forest(slots, self.links, self.loop_y) < 0:
            return Flow(
                converged=False,
                v_pu=v_pu,
                current_pu=current_pu + np.nan,
                supply_kva=supply_kva + np.nan,
                loss_kw=np.nan,
            )
        slot_v_pu = 1 / np.sqrt(slots["inverse_u"])
        v_pu[topology.slot_bus] = slot_v_pu
        sent = slots["flow"][sources:]
        sent_pu = np.sqrt(sent.real**2 + sent.imag**2)
        current_pu[topology.slot_line[sources:]] = sent_pu / slot_v_pu[topology.slot_parent[sources:]]
        current_pu[topology.loop_lines] = np.abs(self.links["i"])
        supply_kva[topology.slot_bus[:sources]] = slots["flow"][:sources] * BASE_KVA
        loss_kw = float((topology.network.arrays.z_pu.real * current_pu**2).sum()) * BASE_KVA
        return Flow(converged=True, v_pu=v_pu, current_pu=current_pu, supply_kva=supply_kva, loss_kw=loss_kw)
