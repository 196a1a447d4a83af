"""For work on one moment, the units that have a normal output count as fixed generation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from backfeed.grid.elements import Generator
from backfeed.grid.generation import usual_kva
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import even_terminals, terminals_of
from backfeed.grid.phases.parts import Phasing


def with_fixed_output(network: Network, output_kva: Mapping[Generator, complex] | None = None) -> Network:
    """By default, the network's own units at their nominal output."""
    if output_kva is None:
        output_kva = {unit: usual_kva(unit, 1) for unit in network.generators if unit.p_kw is not None}
    if not output_kva:
        return network
    buses = {bus.id: bus for bus in network.buses}
    for unit, power_kva in output_kva.items():
        bus = buses[unit.bus]
        gen_kw, gen_kvar = bus.gen_kw + power_kva.real, bus.gen_kvar + power_kva.imag
        bus = replace(bus, gen_kw=gen_kw, gen_kvar=gen_kvar, gen_fault_kva=bus.infeed_kva)
        column = "gen_fault_kva" if unit.has_inverter else "motor_fault_kva"
        buses[bus.id] = replace(bus, **{column: getattr(bus, column) + unit.fault_kva})
    return replace(network, buses=tuple(buses.values()), generators=(), phasing=_fixed_terminals(network, output_kva))


def _fixed_terminals(network: Network, output_kva: Mapping[Generator, complex]) -> Phasing | None:
    """Each unit's output stays on its own phases."""
    if not (phasing := network.phasing):
        return None
    loads, shared = list(phasing.loads), {load.bus for load in phasing.loads if load.kind == "fixed"}
    for bus in (bus for bus in network.buses if (bus.gen_kw or bus.gen_kvar) and bus.id not in shared):
        loads.append(even_terminals(bus.id, bus, kind="fixed", p_kw=bus.gen_kw, q_kvar=bus.gen_kvar))
    for unit, power_kva in output_kva.items():
        rows = terminals_of(phasing, unit.name, network.bus(unit.bus))
        loads += (
            replace(row, kind="fixed", p_kw=power_kva.real / len(rows), q_kvar=power_kva.imag / len(rows))
            for row in rows
        )
    return replace(phasing, loads=tuple(loads))
