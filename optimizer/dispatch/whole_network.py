"""All that is live in one state, as a feeder with its limits. Each source's incomer carries its rating."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.flow.sweep import Ends, Link, Slot
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.records import Bridge, Feeder, Follower


def balanced_feeder(topology: Topology, load_kva: Array, envelope: Envelope, positions: tuple[int, ...]) -> Feeder:
    circuit, buses = Circuit(topology, with_incomers=True), topology.slot_bus
    circuit.put_loads(load_kva, positions=positions)
    circuit.bus_slots["v_low"], circuit.bus_slots["v_high"] = envelope.v_low_pu[buses], envelope.v_high_pu[buses]
    return Feeder(
        circuit.slots,
        circuit.links,
        circuit.loop_y,
        circuit.controls,
        circuit.ends(),
        _no_bounds(topology),
        Bridge.new(),
    )


@contextmanager
def phase_feeder(
    topology: Topology,
    load_kva: Array,
    envelope: Envelope,
    positions: tuple[int, ...],
    generators: Sequence[Generator],
    units: Structs[Follower],
) -> Iterator[Feeder]:
    """Its nodes are the buses. Its edges are the lines, and then the incomer of a source and that of a former."""
    from backfeed.grid.flow.three_phase.records import FORMER, NO_ROOT, SOURCE
    from backfeed.optimizer.dispatch.phase_bridge import (  # which compiles it
        EdgePlace,
        FarSide,
        NodePlace,
        PhaseBridge,
        Sides,
    )

    network, arrays, switching = topology.network, topology.network.arrays, topology.switching
    roots, line_count, loops = topology.source_count, len(network.lines), topology.loop_lines
    slots = Slot.table(roots + len(topology.slot_bus), parent=-1, v=1, gain=1)
    own, forms = slots[roots:], ~switching.feeding_sources(network)[topology.slot_bus[:roots]]
    own["node"], own["load"] = topology.slot_bus, load_kva[topology.slot_bus] / BASE_KVA
    own["parent"] = np.append(np.arange(roots), roots + topology.slot_parent[roots:])
    own["edge"] = np.append(line_count + forms, topology.slot_line[roots:])
    own["z"][roots:] = arrays.z_pu[topology.slot_line[roots:]]
    a, b = (roots + topology.slot_of[end[loops]] for end in (arrays.from_bus, arrays.to_bus))
    links, controls = Link.table(len(loops), a=a, b=b, edge=loops), arrays.controls.copy()
    controls["start"], controls["is_held"] = positions or controls["first"], switching.held_controls(network)
    nodes = NodePlace.table(len(load_kva), bus=range(len(load_kva)), breaker=range(len(load_kva)))
    edges = EdgePlace.table(
        line_count + 2,
        line=[*range(line_count), -1, -1],
        root=[NO_ROOT] * line_count + [SOURCE, FORMER],
        from_bus=np.append(arrays.from_bus, [-1, -1]),
    )
    sides = Sides(slots, links, controls, units, switching.connected_loads(network), nodes, edges)
    bridge = PhaseBridge(FarSide(network, generators), generators, [envelope], sides)
    yield Feeder(slots, links, np.zeros((0, 0), complex), controls, Ends.table(0), _no_bounds(topology), bridge.record)


def put_ratings(feeder: Feeder, topology: Topology, envelope: Envelope, formers: Iterable[Generator]) -> None:
    network, buses, roots = topology.network, topology.slot_bus, topology.source_count
    own, v_set_pu = feeder.slots[roots:], network.arrays.source_v_pu
    own["i_max"][:roots] = (envelope.supply_kva / BASE_KVA / v_set_pu)[buses[:roots]]
    own["i_max"][roots:] = envelope.most_current_pu[topology.slot_line[roots:]]
    for former in formers:
        bus = network.bus_index[former.bus]
        feeder.capabilities[topology.slot_of[bus]] = np.array(envelope.capability(former)) / BASE_KVA
        own[topology.slot_of[bus]].i_max = former.rating_kva / BASE_KVA / v_set_pu[bus]
    feeder.links["i_max"] = envelope.most_current_pu[topology.loop_lines]


def _no_bounds(topology: Topology) -> Array:
    return np.tile([-np.inf, np.inf], (topology.source_count, 2))
