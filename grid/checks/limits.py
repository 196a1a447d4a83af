"""Voltage limits and ratings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK, VOLTAGE_SLACK_PU, Envelope
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array


def low_voltages(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    return _voltages("low_voltage", flow, flow.v_least_pu, envelope.v_low_pu, envelope.v_low_pu - flow.v_least_pu)


def high_voltages(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    return _voltages("high_voltage", flow, flow.v_most_pu, envelope.v_high_pu, flow.v_most_pu - envelope.v_high_pu)


def overloaded_lines(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    excess, base_a = flow.current_pu / envelope.current_pu - 1, flow.network.arrays.base_a
    for k in np.flatnonzero(excess > RATING_SLACK).tolist():
        current_a, limit_a = flow.current_pu[k] * base_a[k], envelope.current_pu[k] * base_a[k]
        phase = flow.phase_of(k)
        yield Breach("line_rating", "line", flow.network.lines[k].id, current_a, limit_a, "A", excess[k], phase=phase)


def overloaded_sources(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    sources = flow.network.arrays.sources
    supply_kva = flow.supply_size_kva[sources] if flow.phases else np.abs(flow.supply_kva[sources])
    limit_kva = envelope.supply_kva[sources]
    excess = supply_kva / limit_kva - 1
    for k in np.flatnonzero(excess > RATING_SLACK).tolist():
        name = flow.network.buses[sources[k]].id
        yield Breach("source_rating", "source", name, supply_kva[k], limit_kva[k], "kVA", excess[k])


def lost_phases(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    """The loads, generators and transformers that have some of their phases, but not all."""
    network = flow.network
    if not (flow.phases and network.paths):
        return
    for number in flow.phases.short_bundles.tolist():
        bus, mask, line, _ = network.paths.bundles[number]
        element, name = ("bus", network.buses[bus].id) if line < 0 else ("line", network.lines[line].id)
        live_count = (int(flow.topology.phases[bus]) & mask).bit_count()
        yield Breach("lost_phase", element, name, live_count, mask.bit_count(), "phases", 1.0)


def over_cap(kind: str, element: str, name: str, value: float, cap: float | None, unit: str) -> list[Breach]:
    """For the limits on P or Q alone that `reconfigure` and `pickup` take as options."""
    if cap is None or not value > cap * (1 + 1e-6) + 1e-6:
        return []
    return [Breach(kind, element, name, value, cap, unit, (value - cap) / max(cap, 1))]


def _voltages(kind: str, flow: Flow, v_pu: Array, limit_pu: Array, excess_pu: Array) -> Iterator[Breach]:
    for i in np.flatnonzero(excess_pu > VOLTAGE_SLACK_PU).tolist():
        bus, phase = flow.place_of(i)
        yield Breach(kind, "bus", bus, v_pu[i], limit_pu[i], "pu", excess_pu[i], phase=phase)
