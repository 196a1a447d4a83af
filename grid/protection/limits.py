"""The limits that a network's protection sets, and how they give way to its normal state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.grid.protection.devices import LOW_VOLTAGE_KV
from backfeed.grid.protection.readings import Readings
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology

REACH_FACTOR = 1.5


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ProtectionLimits:
    reach: Array  # by bus: the least fault current that a device must see, over its pick-up
    duty_a: Array  # by line, like the next two
    load_pu: Array  # on the scale of a flow's `current_pu`
    residual_pu: Array
    has_unset_guard: Array  # by bus: normally, its nearest device is one of which the data tell nothing

    @staticmethod
    def rated(network: Network, reach_factor: float) -> ProtectionLimits:
        devices = network.devices
        return ProtectionLimits(
            reach=np.full(len(network.buses), float(reach_factor)),
            duty_a=devices.break_a,
            load_pu=devices.load_limit_pu,
            residual_pu=devices.earth_pickup_pu,
            has_unset_guard=_unset_guards(network),
        )

    def eased_to(self, flow: Flow, margin_pct: float) -> ProtectionLimits:
        """Widened to admit this flow. The margin is a share of each setting. It is `self` if nothing changes."""
        devices = flow.network.devices
        eased = replace(
            self.eased_to_faults(flow.network, flow.read_faults(), margin_pct) if flow.read_faults else self,
            load_pu=_raised(self.load_pu, flow.current_pu, devices.load_limit_pu, margin_pct),
            residual_pu=_raised(self.residual_pu, flow.residual_pu, devices.earth_pickup_pu, margin_pct),
        )
        names = "reach", "duty_a", "load_pu", "residual_pu"
        return self if all((getattr(eased, name) == getattr(self, name)).all() for name in names) else eased

    def eased_to_faults(self, network: Network, readings: Readings, margin_pct: float) -> ProtectionLimits:
        """A bus that only an unset device could be protecting is not checked again."""
        reach = np.fmin(self.reach, np.maximum(readings.reach - self.reach * margin_pct / 100, 0))
        return replace(
            self,
            reach=np.where(self.has_unset_guard & (readings.reach < self.reach), 0, reach),
            duty_a=_raised(self.duty_a, readings.duty_a, network.devices.break_a, margin_pct),
        )


def _raised(limit: Array, value: Array, setting: Array, margin_pct: float) -> Array:
    return np.fmax(limit, value + np.nan_to_num(setting, posinf=0) * margin_pct / 100)


def _unset_guards(network: Network) -> Array:
    """Kept with the network, like its other views."""
    if "unset_guards" not in vars(network):
        vars(network)["unset_guards"] = _find_unset_guards(network)
    return vars(network)["unset_guards"]


def _find_unset_guards(network: Network) -> Array:
    """A transformer down to low voltage has a fuse, whether or not the data show it."""
    topology, is_unset = Topology.normal(network), [False] * len(network.buses)
    is_low, has_pickup = [bus.base_kv < LOW_VOLTAGE_KV for bus in network.buses], network.devices.has_pickup.tolist()
    fed = topology.slot_line >= 0
    slots = topology.slot_bus[fed], topology.slot_line[fed], topology.slot_bus[topology.slot_parent[fed]]
    for bus, line, parent in zip(*(own.tolist() for own in slots), strict=True):
        has_device = is_low[bus] > is_low[parent] or network.protection_of(network.lines[line]) != "none"
        is_unset[bus] = not has_pickup[line] if has_device else is_unset[parent]
    return np.array(is_unset, dtype=bool)
