"""Voltage limits and ratings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK, VOLTAGE_SLACK_PU, Envelope
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array


def low_voltages(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    return _voltages("low_voltage", flow, envelope.v_low_pu, envelope.v_low_pu - flow.v_pu)


def high_voltages(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    return _voltages("high_voltage", flow, envelope.v_high_pu, flow.v_pu - envelope.v_high_pu)


def overloaded_lines(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    excess, base_a = flow.current_pu / envelope.current_pu - 1, flow.network.arrays.base_a
    for k in np.flatnonzero(excess > RATING_SLACK).tolist():
        current_a, limit_a = flow.current_pu[k] * base_a[k], envelope.current_pu[k] * base_a[k]
        yield Breach("line_rating", "line", flow.network.lines[k].id, current_a, limit_a, "A", excess[k])


def overloaded_sources(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    supply_kva, limit_kva = np.abs(flow.supply_kva), envelope.supply_kva
    excess = supply_kva / limit_kva - 1
    for i in np.flatnonzero(excess > RATING_SLACK).tolist():
        yield Breach("source_rating", "source", flow.network.buses[i].id, supply_kva[i], limit_kva[i], "kVA", excess[i])


def over_cap(kind: str, element: str, name: str, value: float, cap: float | None, unit: str) -> list[Breach]:
    """For the limits on P or Q alone that `reconfigure` and `pickup` take as options."""
    if cap is None or not value > cap * (1 + 1e-6) + 1e-6:
        return []
    return [Breach(kind, element, name, value, cap, unit, (value - cap) / max(cap, 1))]


def _voltages(kind: str, flow: Flow, limit_pu: Array, excess_pu: Array) -> Iterator[Breach]:
    for i in np.flatnonzero(excess_pu > VOLTAGE_SLACK_PU).tolist():
        yield Breach(kind, "bus", flow.network.buses[i].id, flow.v_pu[i], limit_pu[i], "pu", excess_pu[i])
