"""The exact power flow of a whole network in one switching state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backfeed.grid.arrays import Array, share_of
from backfeed.grid.flow.sweep import LINK, SLOT, solve_forest
from backfeed.grid.quantities import BASE_KVA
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
        self.referral: Array | float = 1.0  # a line's rated current over that in its slot
        self.slots = np.zeros(len(topology.slot_bus), dtype=SLOT)
        self.slots["parent"] = topology.slot_parent
        self.slots["z"][sources:] = arrays.z_pu[topology.slot_line[sources:]]
        self.slots["gain"] = 1
        if not arrays.is_plain:
            self._add_transformers_and_shunts()
        self.slots["v"][:sources] = arrays.source_v_pu[topology.slot_bus[:sources]]
        self.links = np.zeros(len(topology.loop_lines), dtype=LINK)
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
            z_kva, i_kva = share_of(load_kva, arrays.z_share), share_of(load_kva, arrays.i_share)
            constant_kva = constant_kva - z_kva - i_kva - arrays.fixed_kva
            slots["load_i"], slots["load_z"] = i_kva[buses] / BASE_KVA, (z_kva + self._shunt_kva)[buses] / BASE_KVA
        slots["load"] = constant_kva[buses] * (1 / BASE_KVA)

    def sent_kva(self) -> Array:
        """By line, in the last solution: what enters it at the end that feeds it."""
        topology, sent = self.topology, np.zeros(len(self.topology.closed), dtype=complex)
        sent[topology.slot_line[topology.source_count :]] = self.slots["flow"][topology.source_count :]
        sent[topology.loop_lines] = self.slots["v"][self.links["a"]] * self.links["gain"] * self.links["i"].conj()
        return sent * BASE_KVA

    def _loop_impedance(self) -> Array:
        topology, arrays = self.topology, self.topology.network.arrays
        paths = np.zeros((len(self.links), len(self.slots)))
        for path, line in zip(paths, topology.loop_lines, strict=True):
            path[list(topology.slots_upstream(arrays.from_bus[line]))] += 1
            path[list(topology.slots_upstream(arrays.to_bus[line]))] -= 1
        return (paths * self.slots["z"]) @ paths.T + np.diag(self.links["z"])

    def solve(self, load_kva: Array, output_kva: Array | None = None) -> Flow:
        """Both are complex and by bus: the load at 1 pu, and what generators give. Dark buses are ignored."""
        topology, slots, sources = self.topology, self.slots, self.topology.source_count
        bus_count, line_count = len(topology.live), len(topology.closed)
        self.put_loads(load_kva, output_kva)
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
        sent_pu, shunt_loss_kw = np.sqrt(sent.real**2 + sent.imag**2), 0.0
        if not topology.network.arrays.is_plain:
            sent_pu *= self.referral / slots["gain"][sources:]
            shunt_loss_kw = float(self._line_shunt_kva.real[topology.slot_bus] @ slot_v_pu**2)
        current_pu[topology.slot_line[sources:]] = sent_pu / slot_v_pu[topology.slot_parent[sources:]]
        current_pu[topology.loop_lines] = np.abs(self.links["i"])
        supply_kva[topology.slot_bus[:sources]] = slots["flow"][:sources] * BASE_KVA
        loss_kw = float((topology.network.arrays.z_pu.real * current_pu**2).sum()) * BASE_KVA + shunt_loss_kw
        return Flow(converged=True, v_pu=v_pu, current_pu=current_pu, supply_kva=supply_kva, loss_kw=loss_kw)
