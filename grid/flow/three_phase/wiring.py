"""Lays a three-phase network out in the tables that the compiled flow reads."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.three_phase import records
from backfeed.grid.flow.three_phase.control_settings import control_tables
from backfeed.grid.flow.three_phase.factors import pattern_of
from backfeed.grid.flow.three_phase.primitives import Primitive, primitives
from backfeed.grid.flow.three_phase.records import PHASE_KVA, Element, Entry, Junction, Node, Port, Stamp, Tables
from backfeed.grid.network import Network
from backfeed.grid.phases.nodes import EARTH, Leg, is_phase, phase_mask, phases_in
from backfeed.grid.phases.parts import Load, has_a_sum
from backfeed.grid.quantities import BASE_KVA, Array

STIFF_PU = 1e-7j  # the impedance of a source that is given none, and of a former
_last_wired: deque[Network] = deque(maxlen=1)


class Wiring:
    """All that does not change from state to state. `tables` has no legs or scope, which go by the generators."""

    def __init__(self, network: Network) -> None:
        assert network.paths and network.points
        self._index, self._paths, self._points = network.bus_index, network.paths, network.points
        self._base_kv = np.array([bus.base_kv for bus in network.buses]) / math.sqrt(3)
        found = list(primitives(network))
        self._node = self._number_nodes(network, found)
        self._earth = len(self._node)
        elements, ports, y = self._elements(network, found)
        controls, probes, settings = control_tables(network, found, self.nodes_of, elements, ports)
        rows, columns, values, owners, powers = self._stamps(found, elements, ports, y)
        pairs = np.unique((rows * self._earth + columns)[rows != columns])
        coupled = zip((pairs // self._earth).tolist(), (pairs % self._earth).tolist(), strict=True)
        pattern = pattern_of(self._earth, itertools.chain(coupled, self._within_buses()))

        # From here on, nodes go by their turn.
        turn = pattern.turn
        self._node = {key: int(turn[number]) for key, number in self._node.items()}
        for table in (ports, probes):
            table["a"], table["b"] = turn[table["a"]], turn[table["b"]]
        kept = turn[rows] >= turn[columns]
        at = pattern.entries_at(turn[rows[kept]], turn[columns[kept]])
        stamps = _merged(elements, owners[kept], at, powers[kept], values[kept])
        bus_count, line_count = len(network.buses), len(network.lines)
        has_earth_element = np.isfinite(network.devices.earth_pickup_a)
        self.tables = Tables(
            **{name: np.ascontiguousarray(own, np.int64) for name, own in network.arrays.graph._asdict().items()},
            arc_carries=self._paths.arc_carries,
            updates=pattern.updates,
            stamps=stamps,
            elements=elements,
            ports=ports,
            y=y,
            bundles=_table(records.Bundle, [own._asdict() for own in self._paths.bundles]),
            probes=probes,
            settings=settings,
            nodes=self._nodes(pattern.first, pattern.first_update),
            entries=Entry.table(len(pattern.rows), row=pattern.rows),
            legs=records.Leg.table(0),
            points=self._point_table(network),
            buses=self._buses(network),
            lines=records.Carried.table(line_count, earth_bus=np.where(has_earth_element, network.devices.bus, -1)),
            controls=controls,
            status=records.Status.table(1, reads_residuals=has_earth_element.any()),
            closed=np.zeros(line_count, dtype=bool),
            phases=np.zeros(bus_count, dtype=np.uint8),
            powers=np.zeros(0, dtype=complex),
            phase_currents=np.zeros(4 * line_count),
            scratch=np.zeros(max(4 * bus_count, 1024), dtype=np.int64),
            port_volts=np.zeros(elements["size"].max(initial=0), dtype=complex),
            in_scope=np.zeros(0, dtype=bool),
            spans=records.Span.table(0),
            owners=np.zeros(0, dtype=np.uint32),
            listed=np.zeros(0, dtype=np.uint32),
        )
        self.load_legs = self._load_legs(network)

    def nodes_of(self, bus: str, leg: Leg) -> tuple[int, int]:
        return self._node.get((bus, leg[0]), self._earth), self._node.get((bus, leg[1]), self._earth)

    def legs(self, shares: Iterable[tuple[Load, complex, int]]) -> Structs[records.Leg]:
        """Of loads that each take a share of one row of the powers."""
        rows = []
        for load, share, supply in shares:
            i, legs = self._index[load.bus], load.legs
            inverse_v2 = (self._base_kv[i] / load.leg_kv) ** 2
            z_share, i_share = complex(load.z_share, load.z_share_q), complex(load.i_share, load.i_share_q)
            exponent = complex(load.exponent, load.exponent_q)
            for leg in legs:
                floats = not self._points.is_earthed[i] or max(leg) > 3
                anchor = complex(load.p_kw, -load.q_kvar) / len(legs) / PHASE_KVA * inverse_v2
                a, b = self.nodes_of(load.bus, leg)
                rows.append(
                    {
                        "share": share * 3 / len(legs),
                        "z_share": z_share,
                        "i_share": i_share,
                        "exponent": exponent,
                        "anchor": anchor if floats and load.kind == "load" else 0,
                        "inverse_v2": inverse_v2,
                        "v_min": load.model_min_pu,
                        "v_max": load.model_max_pu,
                        "v_impedance": load.impedance_pu,
                        "a": a,
                        "b": b,
                        "supply": supply,
                        "is_plain": not (z_share or i_share or exponent),
                    }
                )
        return _table(records.Leg, rows)

    def _load_legs(self, network: Network) -> Structs[records.Leg]:
        groups: dict[int, list[Load]] = defaultdict(list)
        for load in (load for load in self._paths.parts.loads if load.kind != "generator"):
            groups[self._index[load.bus] + len(network.buses) * (load.kind == "fixed")].append(load)
        return self.legs(
            (load, share * (1 if load.kind == "load" else -1), supply)
            for supply, loads in groups.items()
            for load, share in zip(loads, _shares(loads), strict=True)
        )

    def _number_nodes(self, network: Network, found: Sequence[Primitive]) -> dict[tuple[str, int], int]:
        keys = [
            (bus.id, n)
            for bus, own in zip(network.buses, self._paths.own.tolist(), strict=True)
            for n in phases_in(own)
        ]
        keys += [(port.bus, node) for own in found for port in own.ports for node in port.leg]
        keys += [(load.bus, node) for load in self._paths.parts.loads for leg in load.legs for node in leg]
        return {key: k for k, key in enumerate(dict.fromkeys(key for key in keys if key[1] != EARTH))}

    def _within_buses(self) -> Iterable[tuple[int, int]]:
        """Sources, formers and loads may join any two nodes of a bus."""
        by_bus: dict[str, list[int]] = defaultdict(list)
        for (bus, _), number in self._node.items():
            by_bus[bus].append(number)
        return (pair for numbers in by_bus.values() for pair in itertools.combinations(numbers, 2))

    def _elements(self, network: Network, found: Sequence[Primitive]) -> tuple[Structs[Element], Structs[Port], Array]:
        sizes, arrays = np.array([len(own.ports) for own in found], dtype=np.int64), network.arrays
        lines = np.array([-1 if own.line is None else network.line_index[own.line] for own in found], dtype=np.int64)
        terminals = [port for own in found for port in own.ports]
        bus, line = np.array([self._index[port.bus] for port in terminals], np.int64), np.repeat(lines, sizes)
        a, b = np.array([self.nodes_of(port.bus, port.leg) for port in terminals], np.int64).reshape(-1, 2).T
        first_port, amps = np.cumsum(sizes) - sizes, PHASE_KVA / self._base_kv[bus]
        elements = Element.table(
            len(found),
            first_port=first_port,
            size=sizes,
            first_y=np.cumsum(sizes**2) - sizes**2,
            bus=bus[first_port],
            line=lines,
            when=[own.when for own in found],
            control=-1,
        )
        ports = Port.table(
            len(bus),
            gain=self._base_kv[bus],  # so that the matrices need only one factor to be in per unit
            weight=np.array([port.weight for port in terminals]) * amps / np.append(arrays.base_a, 1)[line],
            a=a,
            b=b,
            phase=[port.phase for port in terminals],
            is_at_from=np.append(arrays.from_bus, -1)[line] == bus,
        )
        return (
            elements,
            ports,
            np.concatenate([np.zeros(0), *(own.y_s.ravel() for own in found)]) * (1e3 / PHASE_KVA) + 0j,
        )

    def _stamps(
        self, found: Sequence[Primitive], elements: Structs[Element], ports: Structs[Port], y: Array
    ) -> list[Array]:
        """Row, column, value, element and power of each term of the whole matrix, but for those of earth."""
        sizes = elements["size"].astype(np.int64)
        owner = np.repeat(np.arange(len(sizes)), sizes**2)
        p, q = np.array(np.divmod(np.arange(len(y)) - elements["first_y"][owner], sizes[owner]))
        near, far = p + elements["first_port"][owner], q + elements["first_port"][owner]
        is_switched, gain, is_tapped = (
            (elements["line"] < 0) & (elements["control"] >= 0),
            ports["gain"],
            ports["is_tapped"],
        )
        value, power = y * gain[near] * gain[far], is_tapped[near] * np.int8(1) + is_tapped[far] + is_switched[owner]

        def counted(*term: Array) -> list[Array]:
            kept = (term[2] != 0) & (term[0] < self._earth) & (term[1] < self._earth)
            return [own[kept] for own in term]

        terms = [
            counted(ports[row][near], ports[column][far], value * (1 if row == column else -1), owner, power)
            for row, column in itertools.product("ab", repeat=2)
        ]
        floating_s = np.array([s for own in found for s in own.floating_s or [0j] * len(own.ports)], dtype=complex)
        floating, owner = floating_s * gain**2 * (1e3 / PHASE_KVA), np.repeat(np.arange(len(sizes)), sizes)
        terms += [counted(ports[end], ports[end], floating, owner, 0 * owner) for end in "ab"]
        rows, columns, values, owners, powers = map(np.concatenate, zip(*terms, strict=True))
        return [rows.astype(np.int64), columns.astype(np.int64), values, owners, powers]

    def _nodes(self, first: Array, first_update: Array) -> Structs[Node]:
        nodes = Node.table(self._earth + 1, first=first, last=np.append(first[1:], 0), first_update=first_update)
        numbers = list(self._node.values())
        nodes["bus"][numbers] = [self._index[bus] for bus, _ in self._node]
        nodes["bit"][numbers] = [1 << (node - 1) if is_phase(node) else 0 for _, node in self._node]
        return nodes

    def _point_table(self, network: Network) -> Structs[records.Point]:
        points = self._points.all
        a, b = np.array([self.nodes_of(network.buses[own.bus].id, own.leg) for own in points]).T
        return records.Point.table(
            len(points), inverse_base=[1 / own.base for own in points], a=a, b=b, bus=self._points.bus
        )

    def _buses(self, network: Network) -> Structs[Junction]:
        arrays, buses = network.arrays, network.buses
        a, b, c, n = ([self._node.get((bus.id, node), self._earth) for bus in buses] for node in (1, 2, 3, 4))
        given = ((bus.source_z0_ohm, complex(bus.source_r_ohm, bus.source_x_ohm)) for bus in buses)
        z0_ohm = [z1_ohm if own_ohm is None else own_ohm for own_ohm, z1_ohm in given]
        z1, z0 = arrays.source_z_pu, np.array(z0_ohm) * BASE_KVA / 3000 / self._base_kv**2
        return Junction.table(
            len(buses),
            z1=np.where(z1 == 0, STIFF_PU, z1),
            z0=np.where(z0 == 0, STIFF_PU, z0),
            emf=arrays.source_v_pu * np.exp(1j * arrays.source_angle),
            a=a,
            b=b,
            c=c,
            n=n,
            own=self._paths.own,
            is_split=self._points.is_split,
        )


def wiring_of(network: Network) -> Wiring:
    """Kept with the network, like its other views. Loading a file makes several equal networks, which share one."""
    if "wiring" not in vars(network):
        equal = next((other for other in list(_last_wired) if other == network), None)
        vars(network)["wiring"] = vars(equal)["wiring"] if equal else Wiring(network)
        _last_wired.append(network)
    return vars(network)["wiring"]


def _shares(loads: Sequence[Load]) -> list[complex]:
    """Of P and of Q. Where the loads' own figures add up to nothing, Q goes by P, and P by the phases."""
    shares = [max(phase_mask(sum(load.legs, ())).bit_count(), 1) + 0.0 for load in loads]
    parts = []
    for weights in ([load.p_kw for load in loads], [load.q_kvar for load in loads]):
        shares = weights if has_a_sum(weights) else shares
        parts.append([share / sum(shares) for share in shares])
    return list(map(complex, *parts))


def _merged(elements: Structs[Element], owners: Array, at: Array, powers: Array, values: Array) -> Structs[Stamp]:
    """One stamp for each element, entry and power. It tells each element where its own are."""
    width = int(at.max(initial=0)) + 1
    keys, group = np.unique((owners * width + at) * 3 + powers, return_inverse=True)
    sums = np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)
    bounds = np.searchsorted(keys // 3 // width, np.arange(len(elements) + 1))
    elements["first_stamp"], elements["last_stamp"] = bounds[:-1], bounds[1:]
    return Stamp.table(len(keys), value=sums, at=keys // 3 % width, power=keys % 3)


def _table(kind: Any, rows: Sequence[Mapping[str, Any]]) -> Any:
    return kind.table(len(rows), **{name: [row[name] for row in rows] for name in (rows[0] if rows else ())})
