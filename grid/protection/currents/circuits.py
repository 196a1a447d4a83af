"""A network as nodes and admittances: by its sequences if it is balanced, and else by its conductors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.three_phase.factors import pattern_of
from backfeed.grid.flow.three_phase.records import WHEN_CLOSED, WHEN_OPEN, Entry, Leg, Node
from backfeed.grid.flow.three_phase.wiring import STIFF_PU, wiring_of
from backfeed.grid.network import Network
from backfeed.grid.phases.nodes import NEUTRAL, parse_nodes
from backfeed.grid.protection.currents.records import BUS_NODES, OF_LINE, OF_LOADS, OF_OPEN_LINE, OF_SHUNTS
from backfeed.grid.protection.currents.zero_sequence import two_port
from backfeed.grid.quantities import BASE_KVA, Array


class Stamps(NamedTuple):
    """Terms of the matrix. Each one off the diagonal stands for its mirror image too."""

    kind: int
    owner: Array
    row: Array
    column: Array
    y_pu: Array


class Block(NamedTuple):
    """What is connected at one bus."""

    nodes: Array
    y_pu: Array
    emf_pu: Array


class Circuit(ABC):
    nodes: Structs[Node]  # in the order of elimination, and then earth
    entries: Structs[Entry]
    updates: Array
    bus_nodes: Array  # by bus, BUS_NODES each
    stamps: list[Stamps]

    @property
    def earth(self) -> int:
        return len(self.nodes) - 1

    @abstractmethod
    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        """With no zero sequence given, a balanced source has none, and a three-phase one has `z1_pu`."""

    @abstractmethod
    def machine(self, bus: int, phases: int, y_pu: complex) -> Block:
        """Its star point is not earthed."""

    @abstractmethod
    def inverter(self, bus: int, phases: int, fault_pu: float) -> tuple[Array, float]:
        """Its nodes, and the current that it feeds into each."""

    @abstractmethod
    def probed(self, bus: int | Array) -> Array:
        """By bus, if there are several, and by phase of a device there: the nodes whose currents make up its probe."""


class Sequences(Circuit):
    """The negative sequence is taken as the positive. Shunts and phase shifts are left out."""

    def __init__(self, network: Network) -> None:
        arrays, buses, lines, count = network.arrays, network.buses, network.lines, len(network.buses)
        self._v_pu, base_ohm = arrays.source_v_pu, np.array([bus.base_kv**2 for bus in buses]) * 1000 / BASE_KVA
        has_zero = any(own.r0_ohm or own.x0_ohm for own in lines)
        has_zero = has_zero or any(own.source_z0_ohm or own.earthing_ohm for own in buses)
        size, copies = count * (1 + has_zero), 1 + has_zero
        zero_s = np.array([two_port(line, network) for line in lines * has_zero], dtype=complex).reshape(-1, 3)
        zero_pu = zero_s * base_ohm[arrays.to_bus[: len(zero_s)], None]
        owner, offset = np.tile(np.arange(len(lines)), copies), np.repeat(count * np.arange(copies), len(lines))
        a, b, ratio = arrays.from_bus[owner] + offset, arrays.to_bus[owner] + offset, arrays.ratio[owner]
        from_pu, y_pu, to_pu = np.concatenate([np.outer(1 / arrays.z_pu, [0, 1, 0]), zero_pu]).T
        y_pu = np.where(np.abs(y_pu) > abs(1 / STIFF_PU), 1 / STIFF_PU, y_pu)
        pattern = pattern_of(size, zip(a[y_pu != 0].tolist(), b[y_pu != 0].tolist(), strict=True))
        turn, a, b = pattern.turn, pattern.turn[a], pattern.turn[b]
        self.nodes = Node.table(
            size + 1, first=pattern.first, last=np.append(pattern.first[1:], 0), first_update=pattern.first_update
        )
        self.nodes["bus"][turn[:size]] = np.arange(size) % count
        self.entries, self.updates = Entry.table(len(pattern.rows), row=pattern.rows), pattern.updates
        self.bus_nodes = turn[np.minimum(np.arange(count)[:, None] + count * np.arange(BUS_NODES), size)]
        terms = (a, a, (y_pu + from_pu) / ratio**2), (b, b, y_pu + to_pu), (a, b, -y_pu / ratio)
        self.stamps = [Stamps(OF_LINE, *(own[term[2] != 0] for own in (owner, *term))) for term in terms]
        switch_at = np.array([line.switch_at for line in lines], dtype=str)[owner]
        for far, node, near_pu, far_pu, scale in (("to", a, from_pu, to_pu, ratio**-2), ("from", b, to_pu, from_pu, 1)):
            open_pu = scale * (near_pu + y_pu * far_pu / np.where(y_pu + far_pu == 0, 1, y_pu + far_pu))
            kept = (switch_at == far) & (open_pu != 0)
            self.stamps.append(Stamps(OF_OPEN_LINE, owner[kept], node[kept], node[kept], open_pu[kept]))
        earthed = np.flatnonzero([bus.earthing_ohm for bus in buses])
        nodes, earthing_ohm = self.bus_nodes[earthed, 1], np.array([buses[i].earthing_ohm for i in earthed])
        self.stamps.append(Stamps(OF_SHUNTS, earthed, nodes, nodes, base_ohm[earthed] / earthing_ohm))

    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        count = 1 if z0_pu is None or self.bus_nodes[bus, 1] == self.earth else 2
        y_pu = np.diag([1 / z1_pu, 1 / (z0_pu or STIFF_PU)][:count])
        return Block(self.bus_nodes[bus, :count], y_pu, np.array([self._v_pu[bus], 0])[:count])

    def machine(self, bus: int, phases: int, y_pu: complex) -> Block:
        return self.source(bus, 1 / y_pu, None)

    def inverter(self, bus: int, phases: int, fault_pu: float) -> tuple[Array, float]:
        return self.bus_nodes[bus, :1], fault_pu

    def probed(self, bus: int | Array) -> Array:
        return self.bus_nodes[bus, None, :2]


class Conductors(Circuit):
    """As the three-phase flow has it, with each control where the network's data have it."""

    def __init__(self, network: Network) -> None:
        assert network.phasing
        wiring = wiring_of(network)
        t = wiring.tables
        self.nodes, self.entries, self.updates, self._buses = t.nodes, t.entries, t.updates, t.buses
        neutrals = np.where(_has_neutral_wire(network), t.buses["n"], self.earth)
        self.bus_nodes = np.column_stack([*(t.buses[phase] for phase in "abc"), neutrals]).astype(np.int64)
        elements = t.elements[
            np.repeat(np.arange(len(t.elements)), t.elements["last_stamp"] - t.elements["first_stamp"])
        ]
        row = t.entries["row"][t.stamps["at"]]
        column = np.searchsorted(t.nodes["first"], t.stamps["at"], side="right") - 1
        shares = [1.0] * len(network.phasing.regulators) + [
            own.position / own.steps for own in network.phasing.switched
        ]
        y_pu = t.stamps["value"] * np.array([*shares, 1.0])[elements["control"]] ** t.stamps["power"]
        of_line, of_open = ((elements["line"] >= 0) & (elements["when"] == own) for own in (WHEN_CLOSED, WHEN_OPEN))
        self.stamps = [
            Stamps(OF_LINE, *(own[of_line] for own in (elements["line"], row, column, y_pu))),
            Stamps(OF_OPEN_LINE, *(own[of_open] for own in (elements["line"], row, column, y_pu))),
            Stamps(OF_SHUNTS, *(own[elements["line"] < 0] for own in (elements["bus"], row, column, y_pu))),
            *self._loads(network, wiring.load_legs),
        ]

    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        own = self._buses[bus]
        phases = np.flatnonzero(own.own >> np.arange(3) & 1)
        z_pu = z1_pu * np.eye(len(phases)) + (0 if z0_pu is None else (z0_pu - z1_pu) / 3)
        turns = (-1.0) ** np.arange(len(phases)) if own.is_split else np.exp(-2j * np.pi / 3 * phases)
        return Block(self.bus_nodes[bus, phases], np.linalg.inv(z_pu), own.emf * turns)

    def machine(self, bus: int, phases: int, y_pu: complex) -> Block:
        nodes, scale = self.inverter(bus, phases, 1)
        return Block(nodes, y_pu * scale * (np.eye(len(nodes)) - (len(nodes) > 1) / len(nodes)), np.zeros(len(nodes)))

    def inverter(self, bus: int, phases: int, fault_pu: float) -> tuple[Array, float]:
        nodes = self.bus_nodes[bus, np.flatnonzero(phases >> np.arange(3) & 1)]
        return nodes, 3 * fault_pu / len(nodes)

    def probed(self, bus: int | Array) -> Array:
        return self.bus_nodes[bus, :3, None]

    def neutral(self, bus: int) -> int:
        return int(self._buses[bus].n)

    def _loads(self, network: Network, legs: Structs[Leg]) -> Iterator[Stamps]:
        """Each is the admittance that draws its nominal power, as in the fault study of OpenDSS."""
        legs = legs[legs["supply"] < len(network.buses)]
        bus, share = legs["supply"], legs["share"]
        load_pu = network.arrays.load_kva[bus] / BASE_KVA
        y_pu = (load_pu.real * share.real - 1j * load_pu.imag * share.imag) * legs["inverse_v2"] * (load_pu.real >= 0)
        for row, column, sign in (("a", "a", 1), ("b", "b", 1), ("a", "b", -1)):
            yield Stamps(OF_LOADS, bus, legs[row], legs[column], sign * y_pu)


def _has_neutral_wire(network: Network) -> Array:
    """By bus. A star point alone, such as a capacitor's, is no conductor that a phase could touch."""
    assert network.phasing
    found = np.zeros(len(network.buses), dtype=bool)
    for own in network.phasing.conductors:
        line = network.line(own.line)
        for bus, nodes in ((line.from_bus, own.from_nodes), (line.to_bus, own.to_nodes)):
            found[network.bus_index[bus]] |= NEUTRAL in parse_nodes(nodes) and not line.normally_open
    return found
