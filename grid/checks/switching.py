"""The rules of switching: what one operation may do to the network."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology

LoopRule = Literal["loop_forbidden", "loop_not_opened"]


def broken_loop_rule(before: Topology, after: Topology, may_loop: bool) -> LoopRule | None:
    """Where loops are allowed at all, the operation after the one that makes a loop must open it."""
    if not after.loop_count:
        return None
    if not may_loop:
        return "loop_forbidden"
    return "loop_not_opened" if before.loop_count else None


def misuses_a_disconnector(operation: Operation, before: Topology, generators: Iterable[Generator]) -> bool:
    """A live one may only energise or cut off what draws nothing. A loop's current counts as load."""
    network = before.network
    if operation.element != "line" or network.line(operation.id).load_break:
        return False
    shut, opened = (before.after(Operation(action, "line", operation.id)) for action in ("close", "open"))
    if not shut.is_live(network.line(operation.id).from_bus):
        return False
    behind = shut.live & ~opened.live
    has_load = (network.arrays.load_kva != 0) & before.switching.connected_loads(network)
    return not behind.any() or bool((behind & (has_load | buses_with_plant(network, generators))).any())


def buses_with_plant(network: Network, generators: Iterable[Generator]) -> Array:
    """A mask of those with a generator, a capacitor or a reactor, whose currents are too much for a disconnector."""
    has_plant = (network.arrays.fixed_kva != 0) | (network.arrays.shunt_kva != 0)
    shunts = network.phasing.shunts if network.phasing else ()
    has_plant[[network.bus_index[own.bus] for own in generators]] = True
    has_plant[[network.bus_index[own.bus] for own in shunts]] = True
    return has_plant


def interrupted_loads(before: Topology, after: Topology) -> Array:
    """A mask of the buses whose consumers lose their supply."""
    return before.served & after.unserved & (before.network.arrays.load_kva.real > 0)
