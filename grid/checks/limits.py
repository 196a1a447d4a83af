"""Operating limits, and the ways a power flow can break them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.flow.balanced import Flow
from backfeed.grid.network import Network

# Numerical slack only. The planner works to a tenth of these, so rounding never trips the check.
VOLTAGE_SLACK_PU = 1e-6
RATING_SLACK = 1e-5


@dataclass(frozen=True, slots=True)
class Breach:
    """The worst case of one kind of broken limit. `excess` is relative to the limit."""

    kind: str
    element: str
    id: str
    excess: float
    detail: str


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Envelope:
    """The limits in force, by bus and by line."""

    v_low_pu: Array
    v_high_pu: Array
    current_pu: Array
    supply_kva: Array

    @staticmethod
    def rated(network: Network, v_min_pu: float, v_max_pu: float) -> Envelope:
        return Envelope(
            v_low_pu=np.full(len(network.buses), float(v_min_pu)),
            v_high_pu=np.full(len(network.buses), float(v_max_pu)),
            current_pu=network.arrays.max_current_pu,
            supply_kva=network.arrays.source_max_kva,
        )

    def widened_to(self, flow: Flow) -> Envelope:
        """The same limits, eased just enough to admit this flow."""
        return Envelope(
            v_low_pu=np.fmin(self.v_low_pu, flow.v_pu),
            v_high_pu=np.fmax(self.v_high_pu, flow.v_pu),
            current_pu=np.fmax(self.current_pu, flow.current_pu),
            supply_kva=np.fmax(self.supply_kva, np.abs(flow.supply_kva)),
        )

    def derated(self, network: Network, max_kva: Mapping[str, float]) -> Envelope:
        """With some sources, by id, held to a lower rating."""
        if not max_kva:
            return self
        supply_kva = self.supply_kva.copy()
        for source, limit_kva in max_kva.items():
            supply_kva[network.bus_index[source]] = min(supply_kva[network.bus_index[source]], limit_kva)
        return replace(self, supply_kva=supply_kva)

    def breaches(self, network: Network, flow: Flow) -> list[Breach]:
        if not flow.converged:
            return [Breach("no_solution", "network", "", np.inf, "the power flow has no solution")]
        found = []
        for kind, word, limit_pu, sign in (
            ("low_voltage", "below", self.v_low_pu, -1),
            ("high_voltage", "above", self.v_high_pu, 1),
        ):
            excess = sign * (flow.v_pu - limit_pu)
            if worst := _worst(excess, VOLTAGE_SLACK_PU):
                i, others = worst
                detail = f"voltage {flow.v_pu[i]:.4f} pu is {word} {limit_pu[i]:.4f}{others}"
                found.append(Breach(kind, "bus", network.buses[i].id, excess[i], detail))
        for element, unit, value, limit, scale in (
            ("line", "A", flow.current_pu, self.current_pu, network.arrays.base_a),
            ("source", "kVA", np.abs(flow.supply_kva), self.supply_kva, np.ones(len(network.buses))),
        ):
            excess = value / limit - 1
            if worst := _worst(excess, RATING_SLACK):
                i, others = worst
                detail = f"carries {value[i] * scale[i]:.1f} {unit}, over its {limit[i] * scale[i]:.1f} {unit}{others}"
                element_id = network.lines[i].id if element == "line" else network.buses[i].id
                found.append(Breach(f"{element}_rating", element, element_id, excess[i], detail))
        return found


def _worst(excess: Array, slack: float) -> tuple[int, str] | None:
    over = np.flatnonzero(excess > slack)
    if not len(over):
        return None
    return int(over[np.argmax(excess[over])]), f" (worst of {len(over)})" if len(over) > 1 else ""
