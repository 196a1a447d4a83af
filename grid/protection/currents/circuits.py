"""A network as nodes and admittances: by its sequences if it is balanced, and else by its conductors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.elements import Line
from backfeed.grid.flow.three_phase.factors import pattern_of
from backfeed.grid.flow.three_phase.records import WHEN_CLOSED, Entry, Leg, Node
from backfeed.grid.flow.three_phase.wiring import STIFF_PU, wiring_of
from backfeed.grid.network import Network
from backfeed.grid.protection.currents.records import OF_LINE, OF_LOADS, OF_SHUNTS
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
    bus_nodes: Array  # by bus, three each
    stamps: list[Stamps]

    @property
    def earth(self) -> int:
        return len(self.nodes) - 1

    @abstractmethod
    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        """With no zero sequence given, a balanced source has none, and a three-phase one has `z1_pu`."""

    @abstractmethod
    def machine(self, bus: int, phases: int, fault_pu: float) -> Block:
        """Its star point is not earthed. `fault_pu` is its short-circuit power."""

    @abstractmethod
    def inverter(self, bus: int, phases: int, fault_pu: float) -> tuple[Array, float]:
        """Its nodes, and the current that it feeds into each."""

    @abstractmethod
    def probed(self, bus: int | Array) -> Array:
        """By bus, if there are several, and by phase of a device there: the nodes whose currents make up its probe."""


class Sequences(Circuit):
    """The negative sequence is taken as the positive. Shunts and phase shifts are left out."""

    def __init__(self, network: Network) -> None:
        arrays, count, lines = network.arrays, len(network.buses), network.lines
        self._v_pu = arrays.source_v_pu
        known = np.flatnonzero(
            [line.r0_ohm is not None or line.x0_ohm is not None or _is_ideal(line) for line in lines]
        )
        has_zero = any(line.r0_ohm or line.x0_ohm for line in lines) or any(own.source_z0_ohm for own in network.buses)
        known, size = known[: len(known) * has_zero], count * (1 + has_zero)
        earthing = np.array([lines[k].earthed_side for k in known.tolist()], dtype=str)
        z0_ohm = np.array([complex(lines[k].r0_ohm or 0, lines[k].x0_ohm or 0) for k in known.tolist()], dtype=complex)
        kv = np.array([bus.base_kv for bus in network.buses])[arrays.to_bus[known]]
        owner = np.append(np.arange(len(lines)), known)
        offset = count * (np.arange(len(owner)) >= len(lines))
        a, b, ratio = arrays.from_bus[owner] + offset, arrays.to_bus[owner] + offset, arrays.ratio[owner]
        z_pu = np.append(arrays.z_pu, z0_ohm * BASE_KVA / 1000 / kv**2)
        y_pu = 1 / np.where(np.abs(z_pu) < abs(STIFF_PU), STIFF_PU, z_pu)
        at_a, at_b = (np.append(np.ones(len(lines), bool), np.isin(earthing, (end, "both"))) for end in ("from", "to"))
        passes = at_a & at_b
        pattern = pattern_of(size, zip(a[passes].tolist(), b[passes].tolist(), strict=True))
        turn, a, b = pattern.turn, pattern.turn[a], pattern.turn[b]
        self.nodes = Node.table(
            size + 1, first=pattern.first, last=np.append(pattern.first[1:], 0), first_update=pattern.first_update
        )
        self.nodes["bus"][turn[:size]] = np.arange(size) % count
        self.entries, self.updates = Entry.table(len(pattern.rows), row=pattern.rows), pattern.updates
        self.bus_nodes = turn[np.minimum(np.arange(count)[:, None] + count * np.arange(3), size)]
        self.stamps = [
            Stamps(OF_LINE, *(column[chosen] for column in (owner, row, other, value)))
            for chosen, row, other, value in (
                (at_a, a, a, y_pu / ratio**2),
                (at_b, b, b, y_pu),
                (passes, a, b, -y_pu / ratio),
            )
        ]

    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        count = 1 if z0_pu is None or self.bus_nodes[bus, 1] == self.earth else 2
        y_pu = np.diag([1 / z1_pu, 1 / (z0_pu or STIFF_PU)][:count])
        return Block(self.bus_nodes[bus, :count], y_pu, np.array([self._v_pu[bus], 0])[:count])

    def machine(self, bus: int, phases: int, fault_pu: float) -> Block:
        return self.source(bus, 1j / fault_pu, None)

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
        self.bus_nodes = np.column_stack([t.buses[phase] for phase in "abc"]).astype(np.int64)
        elements = t.elements[
            np.repeat(np.arange(len(t.elements)), t.elements["last_stamp"] - t.elements["first_stamp"])
        ]
        row = t.entries["row"][t.stamps["at"]]
        column = np.searchsorted(t.nodes["first"], t.stamps["at"], side="right") - 1
        shares = [1.0] * len(network.phasing.regulators) + [
            own.position / own.steps for own in network.phasing.switched
        ]
        y_pu = t.stamps["value"] * np.array([*shares, 1.0])[elements["control"]] ** t.stamps["power"]
        of_line = (elements["line"] >= 0) & (elements["when"] == WHEN_CLOSED)
        self.stamps = [
            Stamps(OF_LINE, *(own[of_line] for own in (elements["line"], row, column, y_pu))),
            Stamps(OF_SHUNTS, *(own[elements["line"] < 0] for own in (elements["bus"], row, column, y_pu))),
            *self._loads(network, wiring.load_legs),
        ]

    def source(self, bus: int, z1_pu: complex, z0_pu: complex | None) -> Block:
        own = self._buses[bus]
        phases = np.flatnonzero(own.own >> np.arange(3) & 1)
        z_pu = z1_pu * np.eye(len(phases)) + (0 if z0_pu is None else (z0_pu - z1_pu) / 3)
        turns = (-1.0) ** np.arange(len(phases)) if own.is_split else np.exp(-2j * np.pi / 3 * phases)
        return Block(self.bus_nodes[bus, phases], np.linalg.inv(z_pu), own.emf * turns)

    def machine(self, bus: int, phases: int, fault_pu: float) -> Block:
        nodes, current_pu = self.inverter(bus, phases, fault_pu)
        y_pu = -1j * current_pu * (np.eye(len(nodes)) - (len(nodes) > 1) / len(nodes))
        return Block(nodes, y_pu, np.zeros(len(nodes)))

    def inverter(self, bus: int, phases: int, fault_pu: float) -> tuple[Array, float]:
        nodes = self.bus_nodes[bus, np.flatnonzero(phases >> np.arange(3) & 1)]
        return nodes, 3 * fault_pu / len(nodes)

    def probed(self, bus: int | Array) -> Array:
        return self.bus_nodes[bus, :, None]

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


def _is_ideal(line: Line) -> bool:
    """A coupler needs no zero-sequence data."""
    return not (line.r_ohm or line.x_ohm) and line.tap_ratio is None
