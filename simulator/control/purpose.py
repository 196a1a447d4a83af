"""Says what an operation is for, from what it does to the network."""

from __future__ import annotations

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology, faulted_zone
from backfeed.simulator.world.world import World


def describe(world: World, operation: Operation, before: Topology, after: Topology) -> str:
    if (gained := after.served & ~before.served).any():
        if operation.element == "generator":
            return f"forms an island with {_load_of(world, gained)}"
        return f"restores {_load_of(world, gained)}" if _has_load(world, gained) else "energises a section with no load"
    if (lost := before.served & ~after.served).any():
        return f"interrupts {_load_of(world, lost)}" if _has_load(world, lost) else "cuts off a section with no load"
    is_normal = (operation.action == "open") == (operation.element == "line" and operation.id in world.network.ties)
    purpose = "return to normal" if is_normal and world.has_repairs else "load transfer"
    if len(after.loop_lines) > len(before.loop_lines):
        return f"{purpose}: closes the loop"
    if len(after.loop_lines) < len(before.loop_lines):
        return f"{purpose}: opens the loop"
    if len(after.switching.formers) < len(before.switching.formers):
        return "joins an island to the rest"
    if operation.element == "generator":
        return "forms an island" if operation.action == "close" else "ends its island"
    if operation.action == "close":
        return "prepares a dark section"
    if operation.element == "load":
        return "holds this load back"
    return _isolation(world, operation, before) or (
        "return to normal" if is_normal else "limits what the next closing picks up"
    )


def _has_load(world: World, buses: Array) -> bool:
    return bool((world.network.arrays.load_kva[buses].real > 0).any())


def _load_of(world: World, buses: Array) -> str:
    demand_kw = np.maximum(world.conditions.demand_kva(world.conditions.level_at(world.now))[buses].real, 0).sum()
    customers = int(world.network.arrays.customers[buses].sum())
    return f"{demand_kw:,.0f} kW, {customers:,} customer{'s' * (customers != 1)}"


def _isolation(world: World, operation: Operation, before: Topology) -> str | None:
    network = world.network
    buses = network.line(operation.id).attached_buses(is_open=False) if operation.element == "line" else (operation.id,)
    for fault in world.located_faults:
        zone = faulted_zone(network, before.switching, fault.element, fault.id)
        if (fault.element, fault.id) == (operation.element, operation.id) or any(
            zone[network.bus_index[b]] for b in buses
        ):
            return f"isolates the fault on {fault.element} {fault.id}"
    return None
