"""What a scenario's profiles mean in each interval: demand, generator ceilings and the limits in force."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.clock import DAY_MIN, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.generation import ceiling_kw
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.crews import Roads
from backfeed.scenarios.model.scenario import Scenario

FLAT = 0  # the profile index of whatever has no profile


class Conditions:
    """Intervals with equal multipliers share a *level*, and all that is worked out for it."""

    def __init__(self, scenario: Scenario) -> None:
        network, profiles = scenario.network, scenario.profiles
        self.scenario = scenario
        self.interval_ticks, self.horizon_ticks = ticks(scenario.interval_min), ticks(scenario.horizon_min)
        used = {item.profile for item in network.buses} | {item.profile for item in scenario.generators}
        columns = {name: values for name, values in zip(profiles.names, profiles.values, strict=True) if name in used}
        self.profile_index: dict[str | None, int] = {None: FLAT} | {name: k + 1 for k, name in enumerate(columns)}
        self.bus_profile = np.array([self.profile_index[bus.profile] for bus in network.buses])

        count = -(-self.horizon_ticks // self.interval_ticks)
        clock_min = scenario.start_min + np.arange(count) * scenario.interval_min
        sampled = [np.interp(clock_min, profiles.times_min, values, period=DAY_MIN) for values in columns.values()]
        by_interval = np.column_stack([np.ones(count), *sampled])
        self._errors = {name: np.ones(count) for s in scenario.surprises if (name := s.forecast or "") in columns}
        for surprise in sorted(scenario.surprises, key=lambda surprise: surprise.at_min or 0):
            if surprise.forecast in self._errors:  # from the first interval that starts then or later
                self._errors[surprise.forecast][-(-ticks(surprise.at_min or 0) // self.interval_ticks) :] = (
                    surprise.factor
                )
        for name, errors in self._errors.items():
            by_interval[:, self.profile_index[name]] *= errors
        self.factors, level_of = np.unique(by_interval, axis=0, return_inverse=True)
        self.level_of = level_of.reshape(-1)

        self.roads = Roads(network, scenario.crew_work, scenario.trips)
        limits = scenario.limits
        self.rated = Envelope.rated(network, limits.v_min_pu, limits.v_max_pu, limits.max_loading_pct)
        self._solver, self._normal = FlowSolver(network), State(Switching.normal(network))
        self._baseline = lru_cache(maxsize=256)(self._solve_normal)

    def without_faults(self) -> Conditions:
        """It shares all that has been worked out."""
        other = copy.copy(self)
        other.scenario = replace(self.scenario, faults=())
        return other

    def level_at(self, tick: int) -> int:
        return int(self.level_of[tick // self.interval_ticks])

    def forecast_factors(self, tick: int) -> dict[str, float]:
        """By profile, where it is not 1: the truth over the forecast."""
        factors = {name: float(errors[tick // self.interval_ticks]) for name, errors in self._errors.items()}
        return {name: factor for name, factor in factors.items() if factor != 1}

    def demand_kva(self, level: int) -> Array:
        return self.scenario.network.arrays.load_kva * self.factors[level, self.bus_profile]

    def consumption_kw(self, level: int) -> Array:
        """By bus: what goes unserved while it is dark."""
        return consumption_kw(self.demand_kva(level))

    def ceiling_kw(self, generator: Generator, level: int) -> float:
        return ceiling_kw(generator, self.factors[level, self.profile_index[generator.profile]])

    def envelope(self, level: int) -> Envelope:
        """The limits, eased wherever the normal network without generators is at them or beyond."""
        return self._baseline(level)[0]

    def normal_breaches(self, level: int) -> list[Breach]:
        return self._baseline(level)[1]

    def _solve_normal(self, level: int) -> tuple[Envelope, list[Breach]]:
        flow = self._solver.solve(self._normal, self.demand_kva(level))
        limits = self.scenario.limits
        return self.rated.eased_to(flow, limits.margin_pu, limits.margin_pct), worst_breaches(flow, self.rated)
