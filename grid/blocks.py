"""Load blocks: the groups of buses that no switching can part."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching


def load_blocks(network: Network, switching: Switching) -> Array:
    """By bus: the number of its block. A line with no usable switch joins its ends, unless it is open for good."""
    return network.arrays.graph.parts(switching.closed_lines(network) & ~network.arrays.switchable)


def faulted_blocks(network: Network, switching: Switching, faults: Iterable[FaultSite]) -> Array:
    """A mask of the buses that must stay dark while these faults last."""
    touched = [bus for fault in faults for bus in fault.buses_kept_dark(network, switching)]
    if not touched:
        return np.zeros(len(network.buses), dtype=bool)
    blocks = load_blocks(network, switching)
    return np.isin(blocks, blocks[[network.bus_index[bus] for bus in touched]])


def lines_around(network: Network, switching: Switching, fault: FaultSite, formers: Iterable[str]) -> list[str]:
    """The switches that must be open for work on a fault: those beyond which a source or a former can be reached."""
    arrays, closed, zone = network.arrays, switching.closed_lines(network), faulted_blocks(network, switching, [fault])
    around = (zone[arrays.from_bus] != zone[arrays.to_bus]) & arrays.switchable
    usable = (closed | arrays.switchable) & ~zone[arrays.from_bus] & ~zone[arrays.to_bus]
    if fault.element == "line":
        own = network.line_index[fault.id]
        around[own], usable[own] = arrays.switchable[own], False
    roots = [*np.flatnonzero(arrays.is_source), *(network.bus_index[bus] for bus in formers)]
    can_be_fed = arrays.graph.joined(roots, usable) & ~zone
    is_needed = around & (can_be_fed[arrays.from_bus] | can_be_fed[arrays.to_bus])
    return [network.lines[k].id for k in np.flatnonzero(is_needed)]
