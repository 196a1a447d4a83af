"""The settings of a network's protective devices, and what they allow to be checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.quantities import BASE_KVA

LOW_VOLTAGE_KV = 1.0


class Devices:
    """Arrays are by line unless they say otherwise. A setting that is not given is infinite."""

    def __init__(self, buses: Sequence[Bus], lines: Sequence[Line], arrays: NetworkArrays) -> None:
        self.pickup_a = np.array([line.pickup_a or np.inf for line in lines])
        self.earth_pickup_a = np.array([line.earth_pickup_a or np.inf for line in lines])
        self.break_a = 1e3 * np.array([line.break_ka or np.inf for line in lines])
        self.is_disconnector = np.array([not line.load_break for line in lines], dtype=bool)
        self.has_pickup = np.isfinite(self.pickup_a) | np.isfinite(self.earth_pickup_a)
        self.has_settings = bool(self.has_pickup.any() or np.isfinite(self.break_a).any())
        self.is_rated_source = np.array([bus.source and bus.has_strength for bus in buses], dtype=bool)  # by bus
        self.bus_base_a = BASE_KVA / math.sqrt(3) / np.array([bus.base_kv for bus in buses])
        # The bus at which it stands, on whose side its amperes count.
        self.bus = np.where([line.switch_at == "from" for line in lines], arrays.from_bus, arrays.to_bus).astype(int)
        is_at_both = [line.switch_at == "both" and line.tap_ratio is None for line in lines]
        self.other_bus = np.where(is_at_both, arrays.from_bus, self.bus).astype(int)
        self.base_a = self.bus_base_a[self.bus]
        self.pickup_pu, self.earth_pickup_pu = self.pickup_a / self.base_a, self.earth_pickup_a / self.base_a
        # The pick-up on the scale of a flow's `current_pu`.
        self.load_limit_pu = self.pickup_pu * np.where(self.bus == arrays.from_bus, arrays.from_weight, 1)

    def need_fault_currents(self, generators: Iterable[Generator]) -> bool:
        """There is a setting to check, and something of known strength to check it against."""
        formers = [generator for generator in generators if generator.grid_forming]
        has_settings = self.has_settings or any(former.pickup_a for former in formers)
        return has_settings and bool(formers or self.is_rated_source.any())
