"""Whether a state is safe. A new limit is one more function in CHECKS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from backfeed.grid.checks.breach import Breach, worst_of_each
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.islands import overloaded_formers
from backfeed.grid.checks.limits import high_voltages, lost_phases, low_voltages, overloaded_lines, overloaded_sources
from backfeed.grid.checks.protection import loaded_to_pickup, uncleared_faults
from backfeed.grid.flow.result import Flow

Check = Callable[[Flow, Envelope], Iterable[Breach]]

CHECKS: list[Check] = [
    lost_phases,
    low_voltages,
    high_voltages,
    overloaded_lines,
    overloaded_sources,
    overloaded_formers,
    loaded_to_pickup,
    uncleared_faults,
]


def find_breaches(flow: Flow, envelope: Envelope) -> list[Breach]:
    """Every broken limit, at every place."""
    if not flow.converged:
        return [Breach("no_solution", "network", "", math.nan, math.nan, "", math.inf)]
    return [breach for check in CHECKS for breach in check(flow, envelope)]


def distinct_breaches(flow: Flow, envelope: Envelope) -> list[Breach]:
    """Every breach. But one weak line pulls many buses down, so neighbours beyond a voltage limit are told as one."""
    breaches, network = find_breaches(flow, envelope), flow.network
    if not (buses := [network.bus_index[breach.id] for breach in breaches if breach.element == "bus"]):
        return breaches
    arrays, is_broken = network.arrays, np.zeros(len(network.buses), dtype=bool)
    is_broken[buses] = True
    stretch = arrays.graph.parts(flow.topology.closed & is_broken[arrays.from_bus] & is_broken[arrays.to_bus])
    return worst_of_each(breaches, lambda own: stretch[network.bus_index[own.id]] if own.element == "bus" else own.id)


def worst_breaches(flow: Flow, envelope: Envelope) -> list[Breach]:
    """The worst of each kind, as a summary. Each generator's breach is its own."""
    return worst_of_each(find_breaches(flow, envelope), lambda own: own.id if own.element == "generator" else "")
