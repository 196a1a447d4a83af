"""For work on one moment, the units that have a normal output count as fixed generation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from backfeed.grid.elements import Generator
from backfeed.grid.generation import usual_kva
from backfeed.grid.network import Network


def with_fixed_output(network: Network, output_kva: Mapping[Generator, complex] | None = None) -> Network:
    """By default, the network's own units at their nominal output."""
    if output_kva is None:
        output_kva = {unit: usual_kva(unit, 1) for unit in network.generators if unit.p_kw is not None}
    if not output_kva:
        return network
    buses = {bus.id: bus for bus in network.buses}
    for unit, power_kva in output_kva.items():
        bus = buses[unit.bus]
        buses[bus.id] = replace(bus, gen_kw=bus.gen_kw + power_kva.real, gen_kvar=bus.gen_kvar + power_kva.imag)
    return replace(network, buses=tuple(buses.values()), generators=())
