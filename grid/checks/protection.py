"""Whether protection would clear every fault, and would leave the load alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK, Envelope
from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.grid.protection.limits import ProtectionLimits
from backfeed.grid.protection.readings import Readings


def uncleared_faults(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    if envelope.protection and flow.read_faults:
        yield from fault_breaches(flow.network, flow.read_faults(), envelope.protection)


def fault_breaches(network: Network, readings: Readings, limits: ProtectionLimits) -> Iterator[Breach]:
    """The buses that are out of reach, and the devices that face more than they can break."""
    for i in np.flatnonzero(readings.reach < limits.reach * (1 - RATING_SLACK)).tolist():
        sight, excess = readings.sight(i), 1 - readings.reach[i] / limits.reach[i]
        amperes = sight.seen_a, limits.reach[i] * sight.pickup_a
        yield Breach(
            "protection_reach", "bus", network.buses[i].id, *amperes, "A", excess, cause=sight.fault, by=sight.device
        )
    excess = readings.duty_a / limits.duty_a - 1
    for k in np.flatnonzero(excess > RATING_SLACK).tolist():
        kiloamperes = readings.duty_a[k] / 1e3, limits.duty_a[k] / 1e3
        yield Breach("breaker_duty", "line", network.lines[k].id, *kiloamperes, "kA", excess[k])


def loaded_to_pickup(flow: Flow, envelope: Envelope) -> Iterator[Breach]:
    """An earth element sees the sum of the phases, so an uneven load can trip it."""
    if not (limits := envelope.protection):
        return
    network, devices = flow.network, flow.network.devices
    for kind, current_pu, limit_pu, setting_pu, setting_a in (
        ("protection_load", flow.current_pu, limits.load_pu, devices.load_limit_pu, devices.pickup_a),
        ("earth_load", flow.residual_pu, limits.residual_pu, devices.earth_pickup_pu, devices.earth_pickup_a),
    ):
        excess = current_pu / limit_pu - 1
        for k in np.flatnonzero(excess > RATING_SLACK).tolist():
            base_a, phase = setting_a[k] / setting_pu[k], flow.phase_of(k) if kind == "protection_load" else ""
            amperes = current_pu[k] * base_a, limit_pu[k] * base_a
            yield Breach(kind, "line", network.lines[k].id, *amperes, "A", excess[k], phase=phase)
