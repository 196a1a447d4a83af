"""Lays a network and its generators out in the tables that the fault calculation reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from backfeed.grid.compiled.structs import Structs, copied
from backfeed.grid.elements import Bus, Generator
from backfeed.grid.flow.three_phase.wiring import STIFF_PU
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import bus_mask, unit_mask
from backfeed.grid.phases.nodes import ALL_PHASES, parse_nodes
from backfeed.grid.phases.parts import matrix_text, parse_matrix
from backfeed.grid.protection.currents import records
from backfeed.grid.protection.currents.circuits import Block, Circuit, Conductors, Sequences, Stamps
from backfeed.grid.protection.currents.iec60909 import unit_impedance
from backfeed.grid.protection.currents.records import Breaker, Device, Place, Rung, Shot, Status, Tables, Term, Unit
from backfeed.grid.quantities import BASE_KVA, Array

RESISTANCE_PER_K, COOL_C = 0.004, 20  # as in IEC 60909


def make_tables(network: Network, generators: Sequence[Generator]) -> Tables:
    """Each caller gets its own of those that are worked on."""
    tables, given = laid_out(network, tuple(generators)), Tables._fields.index("breakers")
    return Tables._make((*tables[:given], *map(copied, tables[given:])))


def checks_of(t: Tables) -> int:
    """What a survey must work out, for the settings that the network has."""
    return records.REACH * bool(len(t.devices)) + records.GREATEST * bool(len(t.breakers))


def blank_tables(bus_count: int, line_count: int, node_count: int, entry_count: int) -> dict[str, Any]:
    return {
        "impedances": np.zeros(entry_count + 1, dtype=complex),
        "volts": np.zeros(node_count, dtype=complex),
        "responses": np.zeros(3 * node_count, dtype=complex),
        "rungs": Rung.table(node_count),
        "shots": Shot.table(records.SHOT_COUNT * bus_count),
        "closed": np.zeros(line_count, dtype=bool),
        "phases": np.zeros(bus_count, dtype=np.uint8),
        **{name: np.zeros(bus_count, dtype=np.int64) for name in ("seeds", "surveyed", "live")},
        **{name: np.zeros(node_count, dtype=np.int64) for name in ("order", "needed")},
        "scratch": np.zeros(4 * bus_count, dtype=np.int64),
    }


@lru_cache(maxsize=4)
def laid_out(network: Network, generators: tuple[Generator, ...]) -> Tables:
    """All callers share them, so they are only to be read."""
    circuit, settings, paths = _circuit_of(network), network.devices, network.paths
    bus_count, line_count = len(network.buses), len(network.lines)
    lines = np.flatnonzero(settings.has_pickup)
    formers = [g for g, generator in enumerate(generators) if generator.grid_forming and generator.pickup_a]
    devices = _devices(network, lines, [generators[g] for g in formers])
    units = Unit.table(len(generators), bus=[network.bus_index[g.bus] for g in generators], device=-1)
    units["device"][formers] = len(lines) + np.arange(len(formers))
    device_of = _numbered(lines, line_count)

    terms = _Terms(circuit, stride=max(bus_count, line_count, len(generators), 3 * len(devices)))
    for stamps in circuit.stamps:
        terms.add_stamps(stamps)
    terms.add_probes(device_of, settings.bus[lines])
    _add_sources(terms, network)
    for number, generator in enumerate(generators):
        _add_generator(terms, network, generator, number, int(units["device"][number]))
    first_term, term_table = terms.finish()
    rated, nodes, width = np.flatnonzero(np.isfinite(settings.break_a)), circuit.bus_nodes, records.BUS_NODES
    has_hot_lines = any(stamps.kind == records.OF_COOL_LINE for stamps in circuit.stamps)
    has_motors = any(bus.motor_fault_kva for bus in network.buses)
    weakens = any(
        _source_impedances_pu(bus, True) != _source_impedances_pu(bus, False) for bus in network.buses if bus.source
    )
    node_bus = circuit.nodes["bus"][:-1]
    own_nodes = np.argsort(node_bus, kind="stable")
    first_arc, arc_edge, arc_far = (np.ascontiguousarray(own, np.int64) for own in network.arrays.graph)
    return Tables(
        first_arc=first_arc,
        arc_edge=arc_edge,
        arc_far=arc_far,
        arc_carries=paths.arc_carries if paths else np.zeros(0, np.int64),
        own_phases=paths.own if paths else np.zeros(0, np.uint8),
        updates=circuit.updates,
        first_term=first_term,
        terms=term_table,
        bus_nodes=nodes.ravel(),
        bus_entries=terms.entries_at(np.repeat(nodes, width, axis=1).ravel(), np.tile(nodes, width).ravel()),
        first_node=np.searchsorted(node_bus[own_nodes], np.arange(bus_count + 1)),
        own_nodes=own_nodes,
        device_of=device_of,
        breaker_of=_numbered(rated, line_count),
        devices=devices,
        breakers=Breaker.table(len(rated), line=rated, bus=settings.bus[rated], other_bus=settings.other_bus[rated]),
        nodes=circuit.nodes,
        entries=circuit.entries,
        places=Place.table(
            bus_count,
            base_a=settings.bus_base_a,
            goal=np.inf,
            root=records.NO_ROOT,
            slot=-1,
            has_strength=settings.is_rated_source,
            is_earthed=network.points.is_earthed if network.points else True,
        ),
        units=units,
        status=Status.table(
            1,
            stride=terms.stride,
            earth=circuit.earth,
            is_phased=bool(paths),
            has_hot_lines=has_hot_lines,
            has_motors=has_motors,
            has_one_case=not (paths or has_hot_lines or has_motors or weakens),
        ),
        **blank_tables(bus_count, line_count, len(circuit.nodes), len(circuit.entries)),
    )


def _numbered(lines: Array, line_count: int) -> Array:
    numbers = np.full(line_count, -1, dtype=np.int64)
    numbers[lines] = np.arange(len(lines))
    return numbers


def _devices(network: Network, lines: Array, formers: Sequence[Generator]) -> Structs[Device]:
    """A former's own protection, like a fuse, acts on any fault by one setting."""
    settings, count = network.devices, len(formers)
    own_pu = [(own.pickup_a or 0) / settings.bus_base_a[network.bus_index[own.bus]] for own in formers]
    return Device.table(
        len(lines) + count,
        line=np.append(lines, [-1] * count),
        pickup=np.append(settings.pickup_pu[lines], own_pu),
        earth_pickup=np.append(settings.earth_pickup_pu[lines], [np.inf] * count),
        is_fuse=[network.lines[k].protection == "fuse" for k in lines] + [True] * count,
    )


def _circuit_of(network: Network) -> Circuit:
    """Kept with the network, like its other views."""
    if "fault_circuit" not in vars(network):
        kind, hot = Conductors if network.phasing else Sequences, _heated(network)
        circuit = vars(network)["fault_circuit"] = kind(hot)
        cool = (own for own in (() if hot is network else kind(network).stamps) if own.kind == records.OF_LINE)
        circuit.stamps += (own._replace(kind=records.OF_COOL_LINE) for own in cool)
    return vars(network)["fault_circuit"]


def _heated(network: Network) -> Network:
    """With each line's resistance at its `end_temp_c`."""
    rises = {k.id: 1 + RESISTANCE_PER_K * (k.end_temp_c - COOL_C) for k in network.lines if k.end_temp_c is not None}
    if not rises:
        return network
    lines = (
        replace(k, r_ohm=k.r_ohm * rises[k.id], r0_ohm=k.r0_ohm and k.r0_ohm * rises[k.id]) if k.id in rises else k
        for k in network.lines
    )
    if phasing := network.phasing:
        matrices = (
            parse_matrix(own.r_matrix_ohm, len(parse_nodes(own.from_nodes))) * rises.get(own.line, 1)
            for own in phasing.conductors
        )
        wires = (replace(own, r_matrix_ohm=matrix_text(r)) for own, r in zip(phasing.conductors, matrices, strict=True))
        phasing = replace(phasing, conductors=tuple(wires))
    return replace(network, lines=tuple(lines), phasing=phasing)


def _source_impedances_pu(bus: Bus, is_weak: bool) -> tuple[complex, complex | None]:
    z1_ohm, z0_ohm = complex(bus.source_r_ohm, bus.source_x_ohm), bus.source_z0_ohm
    if most_mva := bus.source_sc_mva:
        sc_mva = (bus.source_sc_min_mva if is_weak else None) or most_mva
        r_over_x = bus.source_min_r_over_x if is_weak else None
        z1_ohm = bus.base_kv**2 / sc_mva * unit_impedance(bus.source_r_over_x if r_over_x is None else r_over_x)
        if z0_ohm is not None:  # an earthing resistor does not grow as the grid weakens
            z0_ohm = complex(z0_ohm.real, z0_ohm.imag * max(most_mva / sc_mva, 1))
    if is_weak and bus.source_min_x0_ohm is not None:
        z0_ohm = complex(bus.source_min_r0_ohm or 0, bus.source_min_x0_ohm)
    per_ohm = BASE_KVA / 1000 / bus.base_kv**2
    return z1_ohm * per_ohm or STIFF_PU, None if z0_ohm is None else z0_ohm * per_ohm or STIFF_PU


def _add_sources(terms: _Terms, network: Network) -> None:
    circuit, strong, weak = (
        terms.circuit,
        (records.OF_SOURCE, records.BY_SOURCE),
        (records.OF_WEAK_SOURCE, records.BY_WEAK_SOURCE),
    )
    for i, bus in enumerate(network.buses):
        for kinds in (strong, weak) if bus.source else ():
            terms.add_block(circuit.source(i, *_source_impedances_pu(bus, kinds is weak)), i, *kinds)
        if bus.infeed_kva:
            terms.add(records.BY_FIXED_GENERATION, i, *circuit.inverter(i, bus_mask(bus), bus.infeed_kva / BASE_KVA))
        if bus.motor_fault_kva:
            y_pu = bus.motor_fault_kva / BASE_KVA / unit_impedance(bus.motor_r_over_x)
            terms.add_block(circuit.machine(i, bus_mask(bus), y_pu), i, records.OF_MOTORS)


def _add_generator(terms: _Terms, network: Network, generator: Generator, number: int, device: int) -> None:
    circuit, bus, fault_pu = terms.circuit, network.bus_index[generator.bus], generator.fault_kva / BASE_KVA
    phases = unit_mask(network.phasing, generator.name, network.buses[bus]) if network.phasing else ALL_PHASES
    if fault_pu and generator.has_inverter:
        terms.add(records.BY_INVERTER, number, *circuit.inverter(bus, phases, fault_pu))
    elif fault_pu:
        terms.add_block(
            circuit.machine(bus, phases, fault_pu / unit_impedance(generator.r_over_x or 0)),
            number,
            records.OF_MACHINE,
        )
    if not generator.grid_forming:
        return
    # As a source, it stands behind the reactance that gives its fault current, with its star point earthed.
    z_pu = 1j / max(fault_pu, 1e-6) * (int(network.paths.own[bus]).bit_count() / 3 if network.paths else 1)
    block = circuit.source(bus, z_pu, z_pu)
    terms.add_block(block, number, records.OF_FORMER, records.BY_FORMER)
    if isinstance(circuit, Conductors):
        neutral = np.array([circuit.neutral(bus)])
        terms.add_stamps(Stamps(records.OF_FORMER, np.array([number]), neutral, neutral, np.array([1 / STIFF_PU])))
    for phase, nodes in enumerate(circuit.probed(bus) if device >= 0 else ()):
        terms.add(records.PROBE, 3 * device + phase, block.nodes, block.y_pu[np.isin(block.nodes, nodes)].sum(0))


class _Terms:
    def __init__(self, circuit: Circuit, stride: int) -> None:
        self.circuit, self.stride = circuit, stride
        self._columns: list[tuple[Array, ...]] = []
        lengths = np.diff(circuit.nodes["first"])
        self._keys = np.repeat(np.arange(circuit.earth), lengths) * len(circuit.nodes) + circuit.entries["row"]

    def entries_at(self, rows: Array, columns: Array) -> Array:
        """One past the last, where the matrix has none."""
        keys = np.minimum(rows, columns).astype(np.int64) * len(self.circuit.nodes) + np.maximum(rows, columns)
        at = np.searchsorted(self._keys, keys)
        return np.where(self._keys.take(at, mode="clip") == keys, at, len(self._keys))

    def add(self, kind: int, owner: int | Array, at: Array, values: complex | Array) -> None:
        self._columns.append(np.broadcast_arrays(kind * self.stride + np.asarray(owner, np.int64), at, values))

    def add_stamps(self, stamps: Stamps) -> None:
        at = self.entries_at(stamps.row, stamps.column)
        kept = at < len(self._keys)
        self.add(stamps.kind, stamps.owner[kept], at[kept], stamps.y_pu[kept])

    def add_block(self, block: Block, owner: int, kind: int, feed_kind: int | None = None) -> None:
        p, q = np.tril_indices(len(block.nodes))
        self.add_stamps(Stamps(kind, np.full(len(p), owner), block.nodes[p], block.nodes[q], block.y_pu[p, q]))
        if feed_kind is not None:
            self.add(feed_kind, owner, block.nodes, block.y_pu @ block.emf_pu)

    def add_probes(self, device_of: Array, buses: Array) -> None:
        """A probe is the row that its line has in the matrix, at the device's own end."""
        own = (stamps[1:] for stamps in self.circuit.stamps if stamps.kind == records.OF_LINE)
        owner, row, column, y_pu = map(np.concatenate, zip(*own, strict=True))
        kept = np.flatnonzero(device_of[owner] >= 0)
        mirrored = kept[row[kept] != column[kept]]
        near, far = np.append(row[kept], column[mirrored]), np.append(column[kept], row[mirrored])
        stamps = np.append(kept, mirrored)
        device = device_of[owner[stamps]]
        k, phase = np.nonzero((near[:, None, None] == self.circuit.probed(buses[device])).any(axis=2))
        self.add(records.PROBE, 3 * device[k] + phase, far[k], y_pu[stamps[k]])

    def finish(self) -> tuple[Array, Structs[Term]]:
        group, at, values = map(np.concatenate, zip(*self._columns, strict=True))
        order = np.argsort(group, kind="stable")
        first_term = np.searchsorted(group[order], np.arange(records.KIND_COUNT * self.stride + 1))
        return first_term, Term.table(len(order), value=values[order], at=at[order])
