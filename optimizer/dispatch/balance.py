"""Set points for a whole network in one state, for the times when no plan gives any that work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.records import (
    CURTAIL_SCALE,
    FULL_OUTPUT,
    KEEP_OUTPUT,
    SPARE,
    Dispatched,
    Feeder,
    Follower,
)
from backfeed.optimizer.dispatch.set_points import dispatch, new_scratch

Ranges = Mapping[Generator, tuple[float, float]]  # the least and the most kW that each can give now


def balance(
    topology: Topology,
    load_kva: Array,
    envelope: Envelope,
    ranges_kw: Ranges,
    formers: Iterable[Generator],
    positions: tuple[int, ...] = (),
) -> dict[str, complex]:
    """Output in kVA by generator: each as usual, changed only as the limits need. Controls set out from `positions`."""
    generators, units = sorted(ranges_kw, key=lambda own: own.is_simple), Follower.table(len(ranges_kw))
    for unit, generator in zip(units, generators, strict=True):
        unit.p_low, unit.p_max = np.array(ranges_kw[generator]) / BASE_KVA
        unit.p_min, unit.s_max = generator.p_min_kw / BASE_KVA, generator.rating_kva / BASE_KVA
        unit.q_min, unit.q_max = np.array(generator.q_range_kvar) / BASE_KVA
        unit.slot = topology.source_count + topology.slot_of[topology.network.bus_index[generator.bus]]
        unit.habit, unit.p_scale = (FULL_OUTPUT, CURTAIL_SCALE) if generator.profile else (SPARE, 1)
        if generator.p_kw is not None:
            share = unit.p_max * BASE_KVA / generator.p_max_kw if generator.profile and generator.p_max_kw else 1
            unit.habit, unit.is_simple = KEEP_OUTPUT, generator.is_simple
            unit.p_scale = CURTAIL_SCALE if generator.energy_kwh is None else 1
            unit.normal = complex(generator.p_kw * share, generator.q_kvar or 0) / BASE_KVA
    circuit = Circuit(topology, with_incomers=True)
    circuit.put_loads(load_kva, positions=positions)
    scratch = new_scratch(sum(not generator.is_simple for generator in generators))
    dispatch(_with_limits(circuit, envelope, formers), units, scratch, False, Dispatched.new())
    return {generator.name: complex(unit.best) * BASE_KVA for generator, unit in zip(generators, units, strict=True)}


def _with_limits(circuit: Circuit, envelope: Envelope, formers: Iterable[Generator]) -> Feeder:
    """Each source's incomer carries its rating."""
    topology, network, own = circuit.topology, circuit.topology.network, circuit.bus_slots
    buses, sources, v_set_pu = topology.slot_bus, topology.source_count, network.arrays.source_v_pu
    own["v_low"], own["v_high"] = envelope.v_low_pu[buses], envelope.v_high_pu[buses]
    own["i_max"][:sources] = (envelope.supply_kva / BASE_KVA / v_set_pu)[buses[:sources]]
    own["i_max"][sources:] = envelope.current_pu[topology.slot_line[sources:]]
    capabilities = np.tile([-np.inf, np.inf], (sources, 2))
    for former in formers:
        bus = network.bus_index[former.bus]
        capabilities[topology.slot_of[bus]] = np.array(envelope.capability(former)) / BASE_KVA
        own[topology.slot_of[bus]].i_max = former.rating_kva / BASE_KVA / v_set_pu[bus]
    circuit.links["i_max"] = envelope.current_pu[topology.loop_lines]
    return Feeder(circuit.slots, circuit.links, circuit.loop_y, circuit.controls, circuit.ends(), capabilities)
