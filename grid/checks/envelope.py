"""The limits in force, and the ways in which they may be eased."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.elements import Generator
from backfeed.grid.flow.result import Flow
from backfeed.grid.generation import Capability
from backfeed.grid.network import Network
from backfeed.grid.protection.limits import REACH_FACTOR, ProtectionLimits
from backfeed.grid.quantities import Array

# Numerical slack only. The search works to a tenth of these, so rounding never trips the check.
VOLTAGE_SLACK_PU = 1e-6
RATING_SLACK = 1e-5


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Envelope:
    """Arrays are by bus or by line. In a three-phase network, voltages are by point."""

    v_low_pu: Array
    v_high_pu: Array
    current_pu: Array
    supply_kva: Array
    protection: ProtectionLimits | None = None  # None if nothing has a setting
    may_charge: frozenset[str] = frozenset()  # the batteries with room to take power in while they form an island

    @staticmethod
    def rated(
        network: Network,
        v_min_pu: float,
        v_max_pu: float,
        max_loading_pct: float = 100.0,
        generators: Sequence[Generator] = (),
        reach_factor: float = REACH_FACTOR,
    ) -> Envelope:
        count = len(network.points.bus if network.points else network.buses)
        has_settings = network.devices.has_settings or network.devices.need_fault_currents(generators)
        return Envelope(
            protection=ProtectionLimits.rated(network, reach_factor) if has_settings else None,
            v_low_pu=np.full(count, float(v_min_pu)),
            v_high_pu=np.full(count, float(v_max_pu)),
            current_pu=network.arrays.max_current_pu * (max_loading_pct / 100),
            supply_kva=network.arrays.source_max_kva * (max_loading_pct / 100),
        )

    @property
    def most_current_pu(self) -> Array:
        """By line: within both its rating and its device's pick-up."""
        return np.minimum(self.current_pu, self.protection.load_pu) if self.protection else self.current_pu

    def eased_to(self, flow: Flow, margin_pu: float = 0.0, margin_pct: float = 0.0) -> Envelope:
        """The same limits, widened to admit this flow with a margin. `margin_pct` is a share of each rating."""
        arrays = flow.network.arrays
        spare_pu, spare_kva = (
            np.nan_to_num(rating, posinf=0) * margin_pct / 100
            for rating in (arrays.max_current_pu, arrays.source_max_kva)
        )
        eased = {
            "v_low_pu": np.fmin(self.v_low_pu, flow.v_least_pu - margin_pu),
            "v_high_pu": np.fmax(self.v_high_pu, flow.v_most_pu + margin_pu),
            "current_pu": np.fmax(self.current_pu, flow.current_pu + spare_pu),
            "supply_kva": np.fmax(self.supply_kva, flow.supply_size_kva + spare_kva),
        }
        changed: dict[str, Any] = {name: new for name, new in eased.items() if (new != getattr(self, name)).any()}
        if self.protection and (protection := self.protection.eased_to(flow, margin_pct)) is not self.protection:
            changed["protection"] = protection
        return replace(self, **changed) if changed else self

    def at_most_past(self, other: Envelope, network: Network, by_pu: float, by_pct: float) -> Envelope:
        """The same limits, but none further than this beyond the other's. `by_pct` is a share of each rating."""
        arrays = network.arrays
        return replace(
            self,
            v_low_pu=np.maximum(self.v_low_pu, other.v_low_pu - by_pu),
            v_high_pu=np.minimum(self.v_high_pu, other.v_high_pu + by_pu),
            current_pu=np.minimum(self.current_pu, other.current_pu + arrays.max_current_pu * by_pct / 100),
            supply_kva=np.minimum(self.supply_kva, other.supply_kva + arrays.source_max_kva * by_pct / 100),
        )

    def derated(self, network: Network, max_kva: Mapping[str, float]) -> Envelope:
        """With some sources, by id, held to a lower rating."""
        if not max_kva:
            return self
        supply_kva = self.supply_kva.copy()
        for source, limit_kva in max_kva.items():
            supply_kva[network.bus_index[source]] = min(supply_kva[network.bus_index[source]], limit_kva)
        return replace(self, supply_kva=supply_kva)

    def capability(self, former: Generator) -> Capability:
        return Capability.of(former, former.name in self.may_charge)


def are_no_worse(breaches: Iterable[Breach], accepted: Sequence[Breach]) -> bool:
    """For the states between two that break limits: a breach may move to another place, but may not grow."""
    return all(
        any(
            (other.kind, other.unit) == (own.kind, own.unit) and own.excess <= other.excess * (1 + 1e-6)
            for other in accepted
        )
        for own in breaches
    )
