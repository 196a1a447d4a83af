"""Set points for a whole network in one state, for the times when no plan gives any that work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.flow.sweep import Slot
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.records import CURTAIL_SCALE, FULL_OUTPUT, SPARE, Dispatched, Feeder, Follower
from backfeed.optimizer.dispatch.set_points import dispatch, new_scratch

Ranges = Mapping[Generator, tuple[float, float]]  # the least and the most kW that each can give now


def balance(
    topology: Topology, load_kva: Array, envelope: Envelope, ranges_kw: Ranges, formers: Iterable[Generator]
) -> dict[str, complex]:
    """Output in kVA by generator: sun and wind in full and the rest idle, changed only as the limits need."""
    units = Follower.table(len(ranges_kw))
    for unit, (generator, (low_kw, high_kw)) in zip(units, ranges_kw.items(), strict=True):
        unit.p_low, unit.p_max = low_kw / BASE_KVA, high_kw / BASE_KVA
        unit.p_min, unit.s_max = generator.p_min_kw / BASE_KVA, generator.rating_kva / BASE_KVA
        unit.q_min, unit.q_max = np.array(generator.q_range_kvar) / BASE_KVA
        unit.slot = topology.source_count + topology.slot_of[topology.network.bus_index[generator.bus]]
        unit.habit, unit.p_scale = (FULL_OUTPUT, CURTAIL_SCALE) if generator.profile else (SPARE, 1)
    feeder = _with_limits(topology, load_kva, envelope, formers)
    dispatch(feeder, units, new_scratch(len(units)), False, Dispatched.new())
    return {generator.name: complex(unit.best) * BASE_KVA for generator, unit in zip(ranges_kw, units, strict=True)}


def _with_limits(topology: Topology, load_kva: Array, envelope: Envelope, formers: Iterable[Generator]) -> Feeder:
    """Each source goes behind an incomer of its own, which carries its rating."""
    circuit, network = Circuit(topology), topology.network
    circuit.put_loads(load_kva)
    buses, sources, v_set_pu = topology.slot_bus, topology.source_count, network.arrays.source_v_pu
    slots = Slot.table(sources + len(buses))
    slots[:sources], slots[sources:] = circuit.slots[:sources], circuit.slots
    slots["load"][:sources], slots["varies"][:sources] = 0, False
    own = slots[sources:]
    own["parent"] = np.concatenate([np.arange(sources), topology.slot_parent[sources:] + sources])
    own["v_low"], own["v_high"] = envelope.v_low_pu[buses], envelope.v_high_pu[buses]
    own["i_max"][:sources] = (envelope.supply_kva / BASE_KVA / v_set_pu)[buses[:sources]]
    own["i_max"][sources:] = envelope.current_pu[topology.slot_line[sources:]] / circuit.referral
    capabilities = np.tile([-np.inf, np.inf], (sources, 2))
    for former in formers:
        bus = network.bus_index[former.bus]
        capabilities[topology.slot_of[bus]] = np.array(envelope.capability(former)) / BASE_KVA
        own[topology.slot_of[bus]].i_max = former.rating_kva / BASE_KVA / v_set_pu[bus]
    links = circuit.links
    links["a"] += sources
    links["b"] += sources
    links["i_max"] = envelope.current_pu[topology.loop_lines]
    return Feeder(slots, links, circuit.loop_y, capabilities)
