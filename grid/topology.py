"""What is live, how it is fed, and what a fault takes with it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.flow.sweep import grow_forest
from backfeed.grid.network import Network
from backfeed.grid.state import Operation, Switching

Faultable = Literal["line", "bus", "source"]


class Topology:
    """The live part of a network: a forest hanging from its sources, plus the lines that close loops.

    An island hangs from its former in the same way. A former that the grid or an earlier former reaches gives up
    forming, so `switching` lists only those that still do.
    """

    def __init__(self, network: Network, switching: Switching) -> None:
        arrays = network.arrays
        self.network, self.switching = network, switching
        self.closed = switching.closed_lines(network)
        found = np.empty((3, len(network.buses)), dtype=np.int64)
        self.slot_of = np.empty(len(network.buses), dtype=np.int64)
        feeding = switching.feeding_sources(network)
        graph = arrays.first_arc, arrays.arc_line, arrays.arc_bus, self.closed
        count = grow_forest(*graph, feeding, found, self.slot_of)
        for name, bus in switching.formers:
            if self.slot_of[network.bus_index[bus]] >= 0:
                self.switching = self.switching.after(Operation("open", "generator", name))
            else:
                feeding[network.bus_index[bus]] = True
                count = grow_forest(*graph, feeding, found, self.slot_of)
        self.slot_bus, self.slot_line, self.slot_parent = found[:, :count]
        self.source_count = int(np.count_nonzero(feeding))
        self.live = self.slot_of >= 0
        spare = self.closed & self.live[arrays.from_bus]
        spare[self.slot_line[self.source_count :]] = False
        self.loop_lines = np.flatnonzero(spare)

    @property
    def served(self) -> Array:
        return self.live & self.switching.connected_loads(self.network)

    def is_live(self, bus_id: str) -> bool:
        return bool(self.live[self.network.bus_index[bus_id]])

    def former_of(self, bus: int) -> str | None:
        """The generator whose island holds this bus."""
        if not self.switching.formers or not self.live[bus]:
            return None
        *_, root = self.slots_upstream(bus)
        root_id = self.network.buses[self.slot_bus[root]].id
        return next((name for name, own in self.switching.formers if own == root_id), None)

    def island_of(self, bus_id: str) -> Array:
        """A mask of the buses that are joined to this one."""
        return joined_buses(self.network, [self.network.bus_index[bus_id]], self.closed)

    def slots_upstream(self, bus: int) -> Iterator[int]:
        """From a live bus's own slot up to its source's."""
        slot = int(self.slot_of[bus])
        while slot >= 0:
            yield slot
            slot = int(self.slot_parent[slot])

    def feeds_fault(self, element: Faultable, element_id: str) -> bool:
        if element == "source":
            return element_id not in self.switching.open_sources
        return any(map(self.is_live, faulted_buses(self.network, self.switching, element, element_id)))


def faulted_buses(network: Network, switching: Switching, element: Faultable, element_id: str) -> tuple[str, ...]:
    """The buses in contact with a fault. A lost source leaves its busbar sound."""
    if element == "line":
        return network.line(element_id).attached_buses(element_id in switching.open_lines)
    return (element_id,) if element == "bus" else ()


def protection_trips(topology: Topology, element: Faultable, element_id: str) -> list[Operation]:
    """The devices that clear a fault: the nearest one on each path that feeds it."""
    trips = []
    while topology.feeds_fault(element, element_id):
        trips.append(_nearest_device(topology, element, element_id))
        topology = Topology(topology.network, topology.switching.after(trips[-1]))
    return trips


def guarding_recloser(topology: Topology, element: Faultable, element_id: str) -> str | None:
    """The recloser that trips first for a fault fed by one path: the nearest device, fuses aside."""
    network, trips = topology.network, protection_trips(topology, element, element_id)
    if len(trips) != 1 or trips[0].element != "line" or len(topology.loop_lines):
        return None
    nearest = network.line(trips[0].id)
    upper = min(
        (network.bus_index[bus] for bus in (nearest.from_bus, nearest.to_bus)), key=topology.slot_of.__getitem__
    )
    above = (network.lines[topology.slot_line[slot]] for slot in list(topology.slots_upstream(upper))[:-1])
    device = next((line for line in (nearest, *above) if network.protection_of(line) in ("breaker", "recloser")), None)
    return device.id if device and device.protection == "recloser" else None


def _nearest_device(topology: Topology, element: Faultable, element_id: str) -> Operation:
    network = topology.network
    if element == "source":
        return Operation("open", "source", element_id)
    buses = list(filter(topology.is_live, faulted_buses(network, topology.switching, element, element_id)))
    fed_from = min(buses, key=lambda bus: topology.slot_of[network.bus_index[bus]])
    if element == "line" and element_id not in topology.switching.open_lines:
        line = network.line(element_id)
        # A device at the far end of the faulted line sees no fault current.
        if network.protection_of(line) != "none" and fed_from not in line.attached_buses(is_open=True):
            return Operation("open", "line", element_id)
    *line_slots, source_slot = topology.slots_upstream(network.bus_index[fed_from])
    for slot in line_slots:
        line = network.lines[topology.slot_line[slot]]
        if network.protection_of(line) != "none":
            return Operation("open", "line", line.id)
    if former := topology.former_of(network.bus_index[fed_from]):
        return Operation("open", "generator", former)
    return Operation("open", "source", network.buses[topology.slot_bus[source_slot]].id)


def joined_buses(network: Network, starts: Iterable[int], through: Array) -> Array:
    """A mask of the buses joined to any of `starts` by the lines marked in `through`."""
    arrays, count = network.arrays, len(network.buses)
    seeds, slot_of = np.zeros(count, dtype=bool), np.empty(count, dtype=np.int64)
    seeds[list(starts)] = True
    found = np.empty((3, count), dtype=np.int64)
    grow_forest(arrays.first_arc, arrays.arc_line, arrays.arc_bus, through.copy(), seeds, found, slot_of)
    return slot_of >= 0


def faulted_zone(network: Network, switching: Switching, element: Faultable, element_id: str) -> Array:
    """A mask of the buses that no switching can part from a fault."""
    if element == "line" and network.line(element_id).is_switchable:
        switching = switching.after(Operation("open", "line", element_id))
    starts = [network.bus_index[bus] for bus in faulted_buses(network, switching, element, element_id)]
    return joined_buses(network, starts, switching.closed_lines(network) & ~network.arrays.switchable)


def faulted_zones(network: Network, switching: Switching, faults: Iterable[tuple[Faultable, str]]) -> Array:
    faulted = np.zeros(len(network.buses), dtype=bool)
    for element, element_id in faults:
        faulted |= faulted_zone(network, switching, element, element_id)
    return faulted
