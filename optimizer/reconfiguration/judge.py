"""Scores a set of open lines with the exact power flow."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from backfeed.grid.checks.breach import Breach, total_excess
from backfeed.grid.checks.limits import over_cap
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import NonNegative, Positive
from backfeed.grid.state import Switching
from backfeed.scenarios.model.case import Case

DEVIATION_WEIGHT = 100.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Goal:
    """What to minimise, and Qiao's separate limits on P and Q."""

    objective: Literal["loss", "cost", "voltage", "switching"] = "loss"
    energy_price: NonNegative = 30.0  # for each MWh, over one hour
    switch_cost: NonNegative = 0.2
    source_max_kw: dict[str, NonNegative] = field(default_factory=dict)
    source_max_kvar: dict[str, NonNegative] = field(default_factory=dict)
    line_max_kw: Positive | None = None
    line_max_kvar: Positive | None = None

    @property
    def per_kw(self) -> float:
        return {"loss": 1.0, "cost": self.energy_price / 1000}.get(self.objective, 0.0)

    @property
    def per_operation(self) -> float:
        return {"switching": 1.0, "cost": self.switch_cost}.get(self.objective, 0.0)


@dataclass(frozen=True, slots=True)
class Verdict:
    var_kva: dict[str, complex]  # by compensator
    flow: Flow
    operations: int
    value: float
    breaches: list[Breach]

    @property
    def open_lines(self) -> frozenset[str]:
        return self.flow.topology.switching.open_lines

    @property
    def rank(self) -> tuple[float, float, float]:
        """Limits first, then the objective, then losses."""
        excess = total_excess(self.breaches)
        return excess, round(self.value, 9), self.flow.loss_kw if self.flow.converged else math.inf


class Judge:
    def __init__(self, case: Case, goal: Goal) -> None:
        self.case, self.goal, self.network = case, goal, case.network
        self.count = 0  # of power flows

    def __call__(self, open_lines: Iterable[str], var_kva: dict[str, complex] | None = None) -> Verdict:
        goal, switching, var_kva = self.goal, Switching(frozenset(open_lines)), var_kva or {}
        self.count += 1
        flow = self.case.solver.solve(self.case.state(switching, var_kva))
        operations = len(switching.open_lines ^ self.network.ties)
        value = goal.per_kw * flow.loss_kw + goal.per_operation * operations
        if goal.objective == "voltage":
            value = DEVIATION_WEIGHT * float(np.nansum((flow.v_pu - 1) ** 2))
        breaches = worst_breaches(flow, self.case.envelope) + (self._over_caps(flow) if flow.converged else [])
        return Verdict(var_kva, flow, operations, value if flow.converged else math.inf, breaches)

    def tuned(self, verdict: Verdict) -> Verdict:
        """With the compensators set for the best result."""
        if not (units := self.case.compensators) or not verdict.flow.converged:
            return verdict
        from scipy.optimize import minimize

        def trial(q_mvar: Iterable[float]) -> Verdict:
            return self(verdict.open_lines, {unit.name: 1e3j * float(q) for unit, q in zip(units, q_mvar, strict=True)})

        def badness(q_mvar: Iterable[float]) -> float:
            excess, value, loss_kw = trial(q_mvar).rank
            return min(
                1e4 * excess + value / (1e-9 + verdict.value) + 1e-3 * loss_kw / (1e-9 + verdict.flow.loss_kw), 1e12
            )

        start = [verdict.var_kva.get(unit.name, 0j).imag / 1e3 for unit in units]
        bounds = [np.array(unit.q_range_kvar) / 1e3 for unit in units]
        best = minimize(badness, start, bounds=bounds, method="Powell", options={"xtol": 1e-4, "maxiter": 5})
        return min(trial(best.x), verdict, key=lambda option: option.rank)

    def _over_caps(self, flow: Flow) -> list[Breach]:
        goal, network, found = self.goal, self.network, []
        for unit, part, sources, line_cap in (
            ("kW", np.real, goal.source_max_kw, goal.line_max_kw),
            ("kvar", np.imag, goal.source_max_kvar, goal.line_max_kvar),
        ):
            carried = [
                ("source", bus, part(flow.supply_kva[network.bus_index[bus]]), cap) for bus, cap in sources.items()
            ]
            if line_cap and len(sent := np.abs(part(flow.sent_kva))):
                carried.append(("line", network.lines[int(sent.argmax())].id, sent.max(), line_cap))
            for element, name, value, cap in carried:
                found += over_cap("power_cap", element, name, value, cap, unit)
        return found
