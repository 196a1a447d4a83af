"""The exact power flow of a balanced network in one switching state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.settling import solve_forest
from backfeed.grid.controls.table import Control
from backfeed.grid.flow.currents import ByLine, LineEnds, fill_currents
from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.loads import voltage_dependent_parts
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology, Trees

_NO_LINKS = Link.table(0)


class Solution(NamedTuple):
    """The arrays that a circuit fills in for its own buses and lines."""

    v_pu: Array
    supply_kva: Array
    current_pu: Array
    loss_pu: Array

    @staticmethod
    def all_dark(topology: Topology) -> Solution:
        buses, lines = len(topology.live), len(topology.closed)
        return Solution(np.full(buses, np.nan), np.zeros(buses, dtype=complex), np.zeros(lines), np.zeros(lines))


class Circuit:
    """A topology laid out for the sweep. Build it once, and solve it for any number of loadings.

    `with_incomers` puts a slot for each source's own voltage first, from which its bus hangs by its impedance.
    With `trees`, it is only that part of the topology.
    """

    def __init__(self, topology: Topology, with_incomers: bool = False, trees: Trees | None = None) -> None:
        self.topology, self.trees = topology, (trees := trees or topology.trees)
        arrays, sources = topology.network.arrays, trees.source_count
        self.offset = sources * with_incomers
        self.slots = Slot.table(self.offset + len(trees.slot_bus), gain=1)
        self.bus_slots = self.slots[self.offset :] if self.offset else self.slots  # those of the topology
        self._fed, self._lines = self.bus_slots[sources:], trees.slot_line[sources:]
        self.bus_slots["parent"], self._fed["z"] = trees.slot_parent, arrays.z_pu[self._lines]
        self.slots["v"][:sources] = arrays.source_v_pu[trees.slot_bus[:sources]]
        if with_incomers:
            self.slots["parent"] = np.r_[-np.ones(sources), :sources, trees.slot_parent[sources:] + sources]
            supplying = topology.switching.feeding_sources(topology.network)
            self.bus_slots["z"][:sources] = (arrays.source_z_pu * supplying)[trees.slot_bus[:sources]]
        self.referral: Array | float = 1.0  # the current on a line's to side over that in its slot
        if not arrays.is_plain:
            self._add_transformers_and_shunts()
        self.links = self._links()
        self.loop_y = np.zeros((len(self.links), len(self.links)), dtype=complex)
        self.controls = self._controls()

    def put_loads(self, load_kva: Array, output_kva: Array | None = None, positions: tuple[int, ...] = ()) -> None:
        """`positions` are those from which the controls set out."""
        arrays, buses, slots = self.topology.network.arrays, self.trees.slot_bus, self.bus_slots
        load_kva = load_kva[buses]
        constant_kva = load_kva if output_kva is None else load_kva - output_kva[buses]
        if not arrays.is_plain:
            i_kva, z_kva = voltage_dependent_parts(load_kva, arrays.i_share[buses], arrays.z_share[buses])
            constant_kva = constant_kva - z_kva - i_kva - arrays.fixed_kva[buses]
            slots["load_i"], slots["load_z"] = i_kva / BASE_KVA, (z_kva + self._shunt_kva) / BASE_KVA
        slots["load"] = constant_kva * (1 / BASE_KVA)
        if len(controls := self.controls):
            controls["position"] = controls["first"]  # as the capacitors now stand in the slots
            controls["start"] = np.array(positions)[controls["number"]] if positions else controls["first"]

    def solve(self, load_kva: Array, output_kva: Array, positions: tuple[int, ...], into: Solution) -> Flow:
        """The first two are complex and by bus: the load at 1 pu, and what generators give. Dark buses are ignored."""
        buses, slots, links, sources = self.trees.slot_bus, self.bus_slots, self.links, self.trees.source_count
        self.put_loads(load_kva, output_kva, positions)
        converged = solve_forest(self.slots, links, self.loop_y, self.controls) >= 0
        slot_v_pu, slot_sent_pu = slots["v"].copy(), slots["flow"].copy()
        loop_sent_pu = self.slots["v"][links["a"]] * links["gain"] * links["i"].conj() if len(links) else slot_v_pu[:0]
        if converged:
            size_pu = into.v_pu[buses] = 1 / np.sqrt(slots["inverse_u"])
            self._fill_lines(into, slot_sent_pu[sources:], size_pu)
            into.supply_kva[buses[:sources]] = slot_sent_pu[:sources] * BASE_KVA
        else:
            for values in (*into, slot_v_pu, slot_sent_pu, loop_sent_pu):
                values[:] = np.nan
        return Flow(
            topology=self.topology,
            converged=converged,
            v_pu=into.v_pu,
            current_pu=into.current_pu,
            supply_kva=into.supply_kva,
            loss_kw=float(into.loss_pu.sum()) * BASE_KVA if converged else np.nan,
            slot_v_pu=slot_v_pu,
            slot_sent_pu=slot_sent_pu,
            loop_sent_pu=loop_sent_pu,
            positions=self._settled(positions) if converged else positions,
        )

    def ends(self) -> Structs[Ends]:
        """By slot and then by link. Empty in a plain network."""
        arrays = self.topology.network.arrays
        if arrays.is_plain:
            return Ends.table(0)
        table = Ends.table(len(self.slots) + len(self.links), near_weight=1, far_weight=1)
        lines = np.append(self._lines, self.trees.loop_lines)
        is_forward, own = (
            np.append(self.trees.is_forward, np.ones(len(self.links), bool)),
            table[len(table) - len(lines) :],
        )
        shunts, weights = arrays.closed_shunt_kva[:, lines] / BASE_KVA, [arrays.from_weight[lines], np.ones(len(lines))]
        own["near_shunt"], own["far_shunt"] = np.where(is_forward, shunts, shunts[::-1])
        own["near_weight"], own["far_weight"] = np.where(is_forward, weights, weights[::-1])
        return table

    def _add_transformers_and_shunts(self) -> None:
        arrays, is_forward = self.topology.network.arrays, self.trees.is_forward
        ratio = arrays.ratio[self._lines]
        self.referral = np.where(is_forward, 1, ratio)  # fed from its to side, its impedance is referred to the other
        self._fed["gain"] = np.where(is_forward, 1 / ratio, ratio)
        self._fed["z"] *= self.referral**2
        self._shunt_kva = arrays.shunts_kva(self.topology.closed)[0][self.trees.slot_bus]
        self.slots["edge"], self._fed["edge"], self.bus_slots["node"] = -1, self._lines, self.trees.slot_bus
        self.bus_slots["varies"] = True

    def _links(self) -> Structs[Link]:
        arrays, lines = self.topology.network.arrays, self.trees.loop_lines
        if not len(lines):
            return _NO_LINKS
        a, b = self.trees.slot_of[arrays.from_bus[lines]], self.trees.slot_of[arrays.to_bus[lines]]
        gain = 1 / arrays.ratio[lines]
        if arrays.has_angles:
            angles = self.trees.no_load_angles()
            gain = gain * np.exp(1j * (angles[a] - arrays.shift[lines] - angles[b]))
        return Link.table(len(lines), a=a + self.offset, b=b + self.offset, edge=lines, z=arrays.z_pu[lines], gain=gain)

    def _controls(self) -> Structs[Control]:
        """Those that are live, each with its place."""
        topology, arrays = self.topology, self.topology.network.arrays
        if not len(controls := arrays.controls):
            return controls
        is_in_use = np.append(topology.closed, True)[controls["line"]] & (self.trees.slot_of[controls["bus"]] >= 0)
        for k, (line, bus) in enumerate(zip(controls["line"].tolist(), controls["bus"].tolist(), strict=True)):
            if line >= 0 and bus not in (arrays.from_bus[line], arrays.to_bus[line]):  # it may be fed from elsewhere
                is_in_use[k] &= arrays.graph.joined([bus], topology.closed)[arrays.to_bus[line]]
        controls = controls[is_in_use]
        controls["slot"] = controls["watched"] = self.trees.slot_of[controls["bus"]] + self.offset
        for control in (own for own in controls if own.line >= 0):
            if len(found := np.flatnonzero(self.trees.slot_line == control.line)):
                control.slot = found[0] + self.offset
                control.is_forward = self.trees.slot_bus[found[0]] == arrays.to_bus[control.line]
            else:
                control.slot, control.link = -1, int(np.searchsorted(self.trees.loop_lines, control.line))
        return controls

    def _settled(self, before: tuple[int, ...]) -> tuple[int, ...]:
        if not len(controls := self.topology.network.arrays.controls):
            return ()
        positions = np.array(before or controls["first"])
        positions[self.controls["number"]] = self.controls["position"]
        return tuple(positions.tolist())

    def _fill_lines(self, into: Solution, sent_pu: Array, size_pu: Array) -> None:
        """`sent_pu` is by fed slot, and `size_pu` by slot."""
        trees, arrays = self.trees, self.topology.network.arrays
        if not arrays.is_plain:
            ends, found = (getattr(arrays, name) for name in LineEnds._fields), ByLine(into.current_pu, into.loss_pu)
            fill_currents(self.slots, self.links, LineEnds(*ends), self.topology.closed, into.v_pu, found)
            return
        lines, current_pu = self._lines, np.abs(sent_pu) / size_pu[trees.slot_parent[trees.source_count :]]
        if len(self.links):
            lines, current_pu = np.append(lines, trees.loop_lines), np.append(current_pu, np.abs(self.links["i"]))
        into.current_pu[lines], into.loss_pu[lines] = current_pu, arrays.z_pu[lines].real * current_pu**2
