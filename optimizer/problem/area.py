"""The part of the network that a plan can touch."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology


def firm_sources(topology: Topology, derated: Collection[str], checks_faults: bool) -> Array:
    """A mask of the sources whose feeders cannot affect each other: no rating, impedance, mesh, phases or faults."""
    network = topology.network
    is_firm = topology.switching.feeding_sources(network) & np.isinf(network.arrays.source_max_kva)
    is_firm &= (network.arrays.source_z_pu == 0) & ~network.arrays.is_meshed & (not (network.phasing or checks_faults))
    is_firm &= not network.devices.is_disconnector.any()  # an incomer may have to make one dead
    is_firm[[network.bus_index[source] for source in derated]] = False
    return is_firm


def affected_buses(
    topology: Topology,
    is_firm: Array,
    derated: Collection[str],
    make_room: bool,
    is_wide: bool,
    worked: Collection[str] = (),
) -> Array:
    """A mask of all that is dark or switched abnormally, the feeders beside it and, to make room, those beside them.

    The feeders of the `worked` buses count as dark.
    """
    network, arrays = topology.network, topology.network.arrays
    ends = np.stack([arrays.from_bus, arrays.to_bus])
    within_feeder = topology.closed & ~is_firm[ends].any(axis=0)

    def with_those_beside(buses: Array) -> Array:
        beside = ends[:, buses[ends].any(axis=0) & arrays.switchable].ravel()
        return buses | arrays.graph.joined(beside[~is_firm[beside]], within_feeder)

    own = np.array([network.bus_index[bus] for bus in worked], dtype=np.int64)
    upset = ~topology.served | (arrays.is_source & ~topology.switching.feeding_sources(network))
    upset[[network.bus_index[bus] for bus in (*derated, *dict(topology.switching.formers).values())]] = True
    upset[ends[:, (topology.closed == arrays.normally_open) | ~topology.live[ends].all(axis=0)]] = True
    upset[arrays.controls["bus"][topology.switching.held_controls(network)]] = True
    chosen = arrays.graph.joined(np.flatnonzero(upset & ~is_firm), within_feeder)
    chosen |= with_those_beside(arrays.graph.joined(own[~is_firm[own]], within_feeder)) if len(own) else False
    if is_wide:
        usable = (topology.closed | arrays.switchable) & ~is_firm[ends].any(axis=0)
        return arrays.graph.joined(np.flatnonzero(chosen), usable)
    return with_those_beside(chosen) if make_room or derated else chosen
