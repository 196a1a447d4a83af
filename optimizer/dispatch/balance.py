"""Set points for a whole network in one state, for the times when no plan gives any that work."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.checks.islands import Capability
from backfeed.grid.checks.limits import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.flow.sweep import SLOT
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.dispatch.set_points import dispatch
from backfeed.optimizer.search.kernel import records
from backfeed.optimizer.search.workspace import CURTAIL_SCALE, dispatch_scratch


def balance(
    circuit: Circuit,
    load_kva: Array,
    envelope: Envelope,
    ready: Mapping[Generator, tuple[float, float]],
    formers: Mapping[Generator, Capability],
) -> dict[str, complex]:
    """Output in kVA by generator: sun and wind in full and the rest idle, changed only as the limits need.

    `ready` gives the least and the most kW that each can give now.
    """
    topology, network = circuit.topology, circuit.topology.network
    circuit.put_loads(load_kva)
    buses, sources = topology.slot_bus, topology.source_count
    # Each source goes behind an incomer of its own, which carries its rating.
    slots = np.zeros(sources + len(buses), dtype=SLOT)
    slots[:sources], slots[sources:] = circuit.slots[:sources], circuit.slots
    own = slots[sources:]
    own["parent"] = np.concatenate([np.arange(sources), topology.slot_parent[sources:] + sources])
    slots["load"][:sources], slots["varies"][:sources] = 0, False
    own["v_low"], own["v_high"] = envelope.v_low_pu[buses], envelope.v_high_pu[buses]
    own["i_max"][:sources] = (envelope.supply_kva / BASE_KVA / network.arrays.source_v_pu)[buses[:sources]]
    own["i_max"][sources:] = envelope.current_pu[topology.slot_line[sources:]] / circuit.referral
    capabilities = np.tile([-np.inf, np.inf], (sources, 2))
    for former, capability in formers.items():
        bus = network.bus_index[former.bus]
        capabilities[topology.slot_of[bus]] = np.array(capability) / BASE_KVA
        own["i_max"][topology.slot_of[bus]] = former.rating_kva / BASE_KVA / network.arrays.source_v_pu[bus]
    links = circuit.links.copy()
    links["a"] += sources
    links["b"] += sources
    links["i_max"] = envelope.current_pu[topology.loop_lines]

    units = np.zeros(len(ready), dtype=records.UNIT)
    for unit, generator in zip(units, ready, strict=True):
        unit["p_low"], unit["p_max"] = np.array(ready[generator]) / BASE_KVA
        unit["p_min"], unit["s_max"] = generator.p_min_kw / BASE_KVA, generator.rating_kva / BASE_KVA
        unit["q_min"], unit["q_max"] = np.array(generator.q_range_kvar) / BASE_KVA
        unit["slot"] = sources + topology.slot_of[network.bus_index[generator.bus]]
        unit["habit"], unit["p_scale"] = (
            (records.FULL_OUTPUT, CURTAIL_SCALE) if generator.profile else (records.SPARE, 1)
        )
    dispatch(slots, links, circuit.loop_y, capabilities, units, dispatch_scratch(len(units)), False)
    return {generator.name: complex(unit["best"]) * BASE_KVA for generator, unit in zip(ready, units, strict=True)}
