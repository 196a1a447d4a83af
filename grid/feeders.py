"""Which feeder each bus belongs to."""

from __future__ import annotations

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology

BUSBAR_LINES, BUSBAR_DEPTH, BUSBAR_KM = 4, 4, 0.3


class Feeders:
    """A feeder is named after the line by which it leaves a substation: a source, or a busbar just behind one."""

    def __init__(self, network: Network) -> None:
        self.network, self.normal = network, Topology.normal(network)
        arrays, normal = network.arrays, self.normal
        self._in_station = np.zeros(len(network.lines), dtype=bool)
        busbars = (np.diff(arrays.graph.first_arc) >= BUSBAR_LINES) & normal.live
        for bus in np.flatnonzero(busbars).tolist():
            *path, source = normal.slots_upstream(bus)
            if len(path) > BUSBAR_DEPTH:
                continue
            length_km = sum(network.lines[line].length_km or 0 for line in normal.slot_line[path])
            is_near = length_km <= BUSBAR_KM
            # A source with many lines is itself the busbar.
            is_behind = np.count_nonzero(normal.slot_parent == source) < BUSBAR_LINES
            is_plant = all(own.tap_ratio or not (own.r_ohm or own.x_ohm) for own in normal.lines_upstream(bus))
            if is_near and is_behind and (is_plant or not arrays.load_kva[normal.slot_bus[path]].any()):
                self._in_station[normal.slot_line[path]] = True

    def of_buses(self, topology: Topology) -> Array:
        """The head line's index; -1 on a dark bus, and the number of lines in a substation."""
        station, inside = len(self.network.lines), self._in_station.tolist()
        heads: list[int] = []
        for parent, line in zip(topology.slot_parent.tolist(), topology.slot_line.tolist(), strict=True):
            above = heads[parent] if parent >= 0 else station
            heads.append(line if above == station and parent >= 0 and not inside[line] else above)
        by_bus = np.full(len(self.network.buses), -1)
        by_bus[topology.slot_bus] = heads
        return by_bus


def areas_of(network: Network) -> tuple[list[str], Array]:
    """Their names, and each bus's. A bus with none of its own goes by its normal feeder."""
    feeders = Feeders(network)
    heads = [line.id for line in network.lines] + ["(substation)"]
    names = [
        bus.area or bus.feeder or heads[head]
        for bus, head in zip(network.buses, feeders.of_buses(feeders.normal).tolist(), strict=True)
    ]
    distinct, numbers = np.unique(names, return_inverse=True)
    return distinct.tolist(), numbers
