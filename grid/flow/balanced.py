"""The exact power flow of a balanced network in one switching state."""

from __future__ import annotations

import numpy as np

from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.sweep import Link, Slot, solve_forest
from backfeed.grid.loads import voltage_dependent_parts
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology


class Circuit:
    """A topology laid out for the sweep. Build it once, and solve it for any number of loadings."""

    def __init__(self, topology: Topology) -> None:
        arrays, sources = topology.network.arrays, topology.source_count
        self.topology = topology
        self.referral: Array | float = 1.0  # a line's rated current over that in its slot
        self.slots = Slot.table(len(topology.slot_bus))
        self.slots["parent"] = topology.slot_parent
        self.slots["z"][sources:] = arrays.z_pu[topology.slot_line[sources:]]
        self.slots["gain"] = 1
        if not arrays.is_plain:
            self._add_transformers_and_shunts()
        self.slots["v"][:sources] = arrays.source_v_pu[topology.slot_bus[:sources]]
        self.links = Link.table(len(topology.loop_lines))
        self.loop_y = np.zeros((0, 0), dtype=complex)
        if len(self.links):
            self.links["a"] = topology.slot_of[arrays.from_bus[topology.loop_lines]]
            self.links["b"] = topology.slot_of[arrays.to_bus[topology.loop_lines]]
            self.links["z"] = arrays.z_pu[topology.loop_lines]
            self.links["gain"] = 1 / arrays.ratio[topology.loop_lines]
            self.loop_y = np.ascontiguousarray(np.linalg.pinv(self._loop_impedance()))

    def _add_transformers_and_shunts(self) -> None:
        topology, arrays, own = self.topology, self.topology.network.arrays, self.slots[self.topology.source_count :]
        lines = topology.slot_line[topology.source_count :]
        is_forward = arrays.to_bus[lines] == topology.slot_bus[topology.source_count :]
        # Fed from its to side, a transformer's impedance is referred to the other.
        self.referral = np.where(is_forward, 1, arrays.ratio[lines])
        own["gain"] = np.where(is_forward, 1 / arrays.ratio[lines], arrays.ratio[lines])
        own["z"] *= self.referral**2
        self._shunt_kva, self._line_shunt_kva = arrays.shunts_kva(topology.closed)
        self.slots["varies"] = True

    def put_loads(self, load_kva: Array, output_kva: Array | None = None) -> None:
        arrays, buses, slots = self.topology.network.arrays, self.topology.slot_bus, self.slots
        constant_kva = load_kva if output_kva is None else load_kva - output_kva
        if not arrays.is_plain:
            i_kva, z_kva = voltage_dependent_parts(load_kva, arrays.i_share, arrays.z_share)
            constant_kva = constant_kva - z_kva - i_kva - arrays.fixed_kva
            slots["load_i"], slots["load_z"] = i_kva[buses] / BASE_KVA, (z_kva + self._shunt_kva)[buses] / BASE_KVA
        slots["load"] = constant_kva[buses] * (1 / BASE_KVA)

    def _loop_impedance(self) -> Array:
        topology, arrays = self.topology, self.topology.network.arrays
        paths = np.zeros((len(self.links), len(self.slots)))
        for path, line in zip(paths, topology.loop_lines, strict=True):
            path[list(topology.slots_upstream(arrays.from_bus[line]))] += 1
            path[list(topology.slots_upstream(arrays.to_bus[line]))] -= 1
        return (paths * self.slots["z"]) @ paths.T + np.diag(self.links["z"])

    def solve(self, load_kva: Array, output_kva: Array) -> Flow:
        """Both are complex and by bus: the load at 1 pu, and what generators give. Dark buses are ignored."""
        topology, slots, links, sources = self.topology, self.slots, self.links, self.topology.source_count
        self.put_loads(load_kva, output_kva)
        converged = solve_forest(slots, links, self.loop_y) >= 0
        v_pu, supply_kva = np.full(len(topology.live), np.nan), np.zeros(len(topology.live), dtype=complex)
        slot_v_pu, slot_sent_pu = slots["v"].copy(), slots["flow"].copy()
        if converged:
            size_pu = v_pu[topology.slot_bus] = 1 / np.sqrt(slots["inverse_u"])
            current_pu = self._currents_pu(size_pu, slot_sent_pu)
            supply_kva[topology.slot_bus[:sources]] = slot_sent_pu[:sources] * BASE_KVA
            loss_kw = self._loss_kw(size_pu, current_pu)
        else:
            current_pu, loss_kw = np.full(len(topology.closed), np.nan), np.nan
            supply_kva[:] = slot_v_pu[:] = slot_sent_pu[:] = np.nan
        return Flow(
            topology=topology,
            converged=converged,
            v_pu=v_pu,
            current_pu=current_pu,
            supply_kva=supply_kva,
            loss_kw=loss_kw,
            slot_v_pu=slot_v_pu,
            slot_sent_pu=slot_sent_pu,
            loop_sent_pu=slot_v_pu[links["a"]] * links["gain"] * links["i"].conj() if len(links) else slot_v_pu[:0],
        )

    def _currents_pu(self, slot_v_pu: Array, slot_sent_pu: Array) -> Array:
        topology, fed = self.topology, slice(self.topology.source_count, None)
        sent_pu = np.sqrt(slot_sent_pu[fed].real ** 2 + slot_sent_pu[fed].imag ** 2)
        if not topology.network.arrays.is_plain:
            sent_pu *= self.referral / self.slots["gain"][fed]
        current_pu = np.zeros(len(topology.closed))
        current_pu[topology.slot_line[fed]] = sent_pu / slot_v_pu[topology.slot_parent[fed]]
        current_pu[topology.loop_lines] = np.abs(self.links["i"])
        return current_pu

    def _loss_kw(self, slot_v_pu: Array, current_pu: Array) -> float:
        arrays = self.topology.network.arrays
        series_kw = float((arrays.z_pu.real * current_pu**2).sum()) * BASE_KVA
        if arrays.is_plain:
            return series_kw
        return series_kw + float(self._line_shunt_kva.real[self.topology.slot_bus] @ slot_v_pu**2)
