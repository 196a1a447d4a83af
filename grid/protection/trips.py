"""What trips, for a fault and for a lasting overload."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from backfeed.grid.checks.breach import Breach
from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology

PICKUPS = ("protection_load", "earth_load")
OVERLOADS = ("line_rating", "source_rating", "generator_rating", "no_solution", *PICKUPS)  # these breaches trip in time
REFERENCE_EXCESS = 0.5


class DeviceTrip(NamedTuple):
    device: Operation
    fault: FaultSite
    is_own_protection: bool = False  # of a faulted transformer


def clear_faults(topology: Topology, faults: Iterable[FaultSite]) -> tuple[Topology, list[DeviceTrip]]:
    """Open the nearest device on each path that feeds a fault. Gives what is left, and the trips in order."""
    trips = []
    for fault in faults:
        while fault.is_fed(topology):
            trips.append(own_protection(topology, fault) or DeviceTrip(_nearest_device(topology, fault), fault))
            topology = topology.after(trips[-1].device)
    return topology, trips


def own_protection(topology: Topology, fault: FaultSite) -> DeviceTrip | None:
    """A faulted transformer opens its own switch, ahead of any other device."""
    if not fault.is_transformer or fault.id in topology.switching.open_lines or not fault.is_fed(topology):
        return None
    has_switch = topology.network.line(fault.id).switch != "none"
    return DeviceTrip(Operation("open", "line", fault.id), fault, is_own_protection=True) if has_switch else None


def guarding_recloser(topology: Topology, fault: FaultSite) -> str | None:
    """The recloser that trips first for a fault fed by one path. With a fast shot it is ahead of any fuse."""
    network, (_, trips) = topology.network, clear_faults(topology, [fault])
    if len(trips) != 1 or trips[0].device.element != "line" or topology.loop_count:
        return None
    nearest = network.line(trips[0].device.id)
    above = topology.lines_upstream(topology.nearest_to_source((nearest.from_bus, nearest.to_bus)))
    device = next((line for line in (nearest, *above) if network.protection_of(line) in ("breaker", "recloser")), None)
    is_first = device and device.protection == "recloser" and (device.fast_shots or device is nearest)
    return device.id if device and is_first else None


def minutes_to_trip(network: Network, breach: Breach, reference_min: float) -> float:
    """Of a steady overload, on the curves of IEC 60255-151.

    A device over its pick-up follows the standard inverse curve. Anything over its rating follows the very inverse
    one, set to trip after `reference_min` at 150%.
    """
    if breach.kind in PICKUPS:
        return network.line(breach.id).time_multiplier * 0.14 / ((1 + breach.excess) ** 0.02 - 1) / 60
    return reference_min * (1 if breach.kind == "no_solution" else REFERENCE_EXCESS / breach.excess)


def overload_trip(topology: Topology, breach: Breach) -> Operation:
    """The overloaded element itself or, for a line with no switch that can break load, the nearest above that has."""
    if breach.element == "source":
        return Operation("open", "source", breach.id)
    if breach.element == "generator":
        return Operation("open", "generator", breach.id)
    if breach.element == "line":
        line = topology.network.line(breach.id)
        bus = topology.nearest_to_source((line.from_bus, line.to_bus))
        path = [line, *topology.lines_upstream(bus)]
    else:  # the voltage has collapsed, most likely at the end of the longest feeder, so its head opens
        bus = int(topology.slot_bus[-1])
        path = topology.lines_upstream(bus)[::-1]
    if breach.kind in PICKUPS:
        switched = next((line for line in path if topology.network.protection_of(line) != "none"), None)
    else:
        switched = next((line for line in path if line.is_switchable and line.load_break), None)
    return Operation("open", "line", switched.id) if switched else _supply_of(topology, bus)


def _nearest_device(topology: Topology, fault: FaultSite) -> Operation:
    network = topology.network
    if fault.element == "source":
        return Operation("open", "source", fault.id)
    fed_from = topology.nearest_to_source(filter(topology.is_live, fault.touched_buses(network, topology.switching)))
    path = topology.lines_upstream(fed_from)
    if fault.element == "line" and fault.id not in topology.switching.open_lines:
        line = network.line(fault.id)
        # A device at the far end of the faulted line sees no fault current.
        if network.buses[fed_from].id not in line.attached_buses(is_open=True):
            path.insert(0, line)
    device = next((line for line in path if network.protection_of(line) != "none"), None)
    return Operation("open", "line", device.id) if device else _supply_of(topology, fed_from)


def _supply_of(topology: Topology, bus: int) -> Operation:
    if former := topology.former_of(bus):
        return Operation("open", "generator", former)
    return Operation("open", "source", topology.root_of(bus))
