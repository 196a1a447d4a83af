"""When a battery charges, and how fast. The simulator does it, and the verifier plays it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.generation import within_rating
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.topology import Topology

CHARGE_SHARES = (1, 0.75, 0.5, 0.25, 0.1)
ROUNDING_KW = 1e-6


class Store(NamedTuple):
    """A battery at one moment."""

    battery: Battery
    stored_kwh: float  # that it could deliver
    last_kw: float
    idle_kvar: float


def has_room(unit: Generator, stored_kwh: float) -> bool:
    return isinstance(unit, Battery) and stored_kwh < unit.deliverable_kwh(1)


def charged_kwh(battery: Generator, stored_kwh: float) -> float:
    """Where charging next stops: back at its first charge, or else full."""
    assert isinstance(battery, Battery)
    return battery.usable_kwh if stored_kwh < battery.usable_kwh else battery.deliverable_kwh(1)


def chargings(
    store: Store,
    topology: Topology,
    output_kva: Mapping[str, complex],
    ranges_kw: Mapping[Generator, tuple[float, float]],
    faults: Iterable[FaultSite],
) -> Iterator[dict[str, complex]]:
    """Outputs for the units in `ranges_kw` by which it would charge, the quickest first. Take the first that is safe.

    It charges from the grid while it is idle, or from the sun in the island that it forms.
    """
    battery, is_low = store.battery, store.stored_kwh < store.battery.usable_kwh
    if not is_low and topology.switching.is_open("generator", battery.name):
        return
    output = {unit.name: output_kva[unit.name] for unit in ranges_kw}

    def former_at(unit: Generator) -> str | None:
        return topology.former_of(topology.network.bus_index[unit.bus])

    aims_kw: dict[Generator, float] = {}
    if former_at(battery) == battery.name and has_room(battery, store.stored_kwh):
        free = (g for g in ranges_kw if g.profile and g.energy_kwh is None)  # a plan may count on what is in a tank
        aims_kw = {g: ranges_kw[g][1] for g in free if former_at(g) == battery.name}
    elif is_low and battery in ranges_kw and not former_at(battery):
        is_idle = abs(output[battery.name] - 1j * store.idle_kvar) < ROUNDING_KW
        if is_idle and not _keeps_load_waiting(battery, topology, faults):
            aims_kw = {battery: ranges_kw[battery][0]}
    for share in (
        CHARGE_SHARES if any(abs(aim - output[g.name].real) > ROUNDING_KW for g, aim in aims_kw.items()) else ()
    ):
        moves = {g: output[g.name] + share * (aim - output[g.name].real) for g, aim in aims_kw.items()}
        # It goes up to full power or not at all, since each change is a row of the order.
        if share == 1 or battery not in moves or not moves[battery].real < store.last_kw - ROUNDING_KW < -ROUNDING_KW:
            yield output | {g.name: within_rating(g, ranges_kw[g], power_kva) for g, power_kva in moves.items()}


def _keeps_load_waiting(battery: Battery, topology: Topology, faults: Iterable[FaultSite]) -> bool:
    """Whether switching could join dark load to its part of the network, which then has no power to spare."""
    network, arrays = topology.network, topology.network.arrays
    if not topology.unserved.any():
        return False
    is_faulted = faulted_blocks(network, topology.switching, faults)
    is_passable = (topology.joined_to([battery.bus]) | ~topology.live) & ~is_faulted
    usable = (topology.closed | arrays.switchable) & is_passable[arrays.from_bus] & is_passable[arrays.to_bus]
    return bool((arrays.graph.joined([network.bus_index[battery.bus]], usable) & topology.unserved).any())
