"""Which repair each node waits for, and how soon after it supply could be back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import ActiveFault
from backfeed.optimizer.problem.layout import Feeding, Layout
from backfeed.optimizer.problem.switches import Switches


def awaited_ticks(layout: Layout, faults: Sequence[ActiveFault], fault_ticks: Sequence[int], is_firm: Array) -> Array:
    """By node: the latest tick of a fault that darkens it or lies on its normal feeder, or 0."""
    network, arrays = layout.network, layout.network.arrays
    within_feeder = ~arrays.normally_open & ~(is_firm[arrays.from_bus] | is_firm[arrays.to_bus])
    latest = np.zeros(len(network.buses), dtype=np.int64)
    for fault, tick in zip(faults, fault_ticks, strict=True):
        ends = (network.bus_index[bus] for bus in fault.site.ends(network))
        affected = fault.dark_buses(layout.topology) | arrays.graph.joined(ends, within_feeder)
        latest[affected] = np.maximum(latest[affected], tick)
    return latest[layout.nodes.bus]


def back_in_use_tick(fault: ActiveFault, layout: Layout, switches: Switches) -> int:
    """The soonest that the repaired element can be live: the closing that does it begins only after the repair."""
    site, topology = fault.site, layout.topology
    is_cut_off = site.element != "bus" and topology.switching.is_open(site.element, site.id)
    beside = faulted_blocks(layout.network, topology.switching, [site]) if is_cut_off else fault.dark_buses(topology)
    chosen = layout.edges.touching(beside[layout.nodes.bus]) & ~layout.edges.is_leaf
    if site.element != "bus" and (own := layout.edge_of(site.element, site.id)) is not None:
        chosen[own] = True
    closing_ticks = switches.ticks[chosen & switches.exists]
    return fault.repaired_tick + (int(closing_ticks.min()) if len(closing_ticks) else 0)


def feeder_hold_ticks(layout: Layout, start: Feeding, hold_ticks: Array, is_affected: Array) -> Array:
    """By root: until when its feeder stays as it is now. `hold_ticks` is by node."""
    is_away = ~layout.graph.joined(range(layout.root_count), layout.edges.was_closed & layout.edges.normally_closed)
    counts, by_root = (
        start.live & (is_away | is_affected) & ~layout.nodes.is_root,
        np.zeros(layout.root_count, np.int64),
    )
    np.maximum.at(by_root, start.root[counts], hold_ticks[counts])
    return by_root
