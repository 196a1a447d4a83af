"""What a scenario's profiles mean in each interval: demand, generator ceilings and the limits in force."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.emergency import EmergencyRatings
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.limits import high_voltages, low_voltages, overloaded_lines, overloaded_sources
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.clock import DAY_MIN, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.generation import ceiling_kw, usual_kva
from backfeed.grid.loads import consumption_kw
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.crews import Roads
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.storms.duty import Duty
from backfeed.scenarios.model.storms.exposure import Exposure

FLAT = 0  # the profile index of whatever has no profile
MOST_SHARED_LEVELS = 500
FAR_STEPS = 4  # enough to leave any usual band
BAND_SLACK_PU = 1e-3  # for regulators that rest on different sides of their bands
TAP_STEP_PU, TAP_STEP_PCT = 0.00625, 1.5  # the most that limits give way for the bands before a repair


class _Normal(NamedTuple):
    """What follows from the normal network at one level."""

    envelope: Envelope
    homeward: Envelope  # from the first repair on
    strict: Envelope  # with no margin, and no room for the regulators' bands
    breaches: list[Breach]
    positions: tuple[int, ...]


class Conditions:
    """Intervals with equal multipliers share a *level*, and all that is worked out for it."""

    def __init__(self, scenario: Scenario, like: Conditions | None = None) -> None:
        """With `like`, it shares the work of one that has the same network, limits, generators and crews."""
        network, profiles = scenario.network, scenario.profiles
        self.scenario = scenario
        self.interval_ticks, self.horizon_ticks = ticks(scenario.interval_min), ticks(scenario.horizon_min)
        used = scenario.used_profiles
        columns = [name for name in profiles.names if name in used]
        self.profile_index: dict[str | None, int] = {None: FLAT} | {name: k + 1 for k, name in enumerate(columns)}
        self.bus_profile = np.array([self.profile_index[bus.profile] for bus in network.buses])
        self.bus_profile_q = np.array([self.profile_index[bus.profile_q or bus.profile] for bus in network.buses])

        count = -(-self.horizon_ticks // self.interval_ticks)
        clock_min = scenario.start_day * DAY_MIN + scenario.start_min + np.arange(count) * scenario.interval_min
        sampled = [profiles.sample(name, clock_min) for name in columns]
        by_interval = np.column_stack([np.ones(count), *sampled])
        self._errors = {name: np.ones(count) for s in scenario.surprises if (name := s.forecast or "") in columns}
        for surprise in sorted(scenario.surprises, key=lambda surprise: surprise.at_min or 0):
            if surprise.forecast in self._errors:  # from the first interval that starts then or later
                self._errors[surprise.forecast][-(-ticks(surprise.at_min or 0) // self.interval_ticks) :] = (
                    surprise.factor
                )
        for name, errors in self._errors.items():
            by_interval[:, self.profile_index[name]] *= errors
        self.factors, self.level_of = _levels(by_interval, in_order=len(network.arrays.controls) > 0)

        self.roads: Roads = like.roads if like else Roads(network, scenario.crew_work, scenario.trips)
        self.duty, limits = Duty(scenario, self.roads.places), scenario.limits
        self.rated = Envelope.rated(
            network, limits.v_min_pu, limits.v_max_pu, limits.max_loading_pct, scenario.generators, limits.reach_factor
        )
        self.emergency: EmergencyRatings = (
            like.emergency
            if like
            else EmergencyRatings(network, self.rated, limits.emergency_pct, limits.emergency_min)
        )
        self._solver, self._normal = FlowSolver(network, scenario.generators), Switching.normal(network)
        self._positions: list[tuple[int, ...]] = []  # by level, where the normal network's controls settle
        self.normal_output_kva = lru_cache(maxsize=256)(self._normal_output_kva)
        self.demand_kva, self.consumption_kw = (lru_cache(4)(own) for own in (self._demand_kva, self._consumption_kw))
        self._baseline = lru_cache(maxsize=256)(self._known_normal)
        self._by_factors: dict[bytes, _Normal] = like._by_factors if like else {}

    def without_faults(self) -> Conditions:
        """It shares all that has been worked out."""
        other = copy.copy(self)
        other.scenario = replace(self.scenario, faults=())
        return other

    def with_unit(self, unit: Generator) -> Conditions:
        """For one with no part in the normal network, so that all which has been worked out still holds."""
        other = copy.copy(self)
        other.scenario = self.scenario.with_unit(unit)
        vars(other).pop("_plain_units", None)
        return other

    def ending_at(self, tick: int) -> Conditions:
        """For a look at a short stretch of a long run. It shares all that has been worked out."""
        other = copy.copy(self)
        other.horizon_ticks = min(tick, self.horizon_ticks)
        return other

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure(self.scenario)

    def level_at(self, tick: int) -> int:
        return int(self.level_of[tick // self.interval_ticks])

    def forecast_factors(self, tick: int) -> dict[str, float]:
        """By profile, where it is not 1: the truth over the forecast."""
        factors = {name: float(errors[tick // self.interval_ticks]) for name, errors in self._errors.items()}
        return {name: factor for name, factor in factors.items() if factor != 1}

    def _demand_kva(self, level: int) -> Array:
        load_kva, factors = self.scenario.network.arrays.load_kva, self.factors[level]
        return load_kva.real * factors[self.bus_profile] + 1j * load_kva.imag * factors[self.bus_profile_q]

    def _consumption_kw(self, level: int) -> Array:
        """By bus: what goes unserved while it is dark."""
        return consumption_kw(self.demand_kva(level)) * ~self.scenario.network.arrays.is_standby

    def ceiling_kw(self, generator: Generator, level: int) -> float:
        return ceiling_kw(generator, self.factors[level, self.profile_index[generator.profile]])

    def usual_kva(self, generator: Generator, level: int) -> complex:
        return usual_kva(generator, self.factors[level, self.profile_index[generator.profile]])

    def usual_outputs_kva(self, level: int) -> dict[str, complex]:
        """By generator. A year's levels would each take too long if a grid's hundreds were worked out one by one."""
        units, (profiles, shares_kva, is_plain) = self.scenario.generators, self._plain_units
        factors = self.factors[level, profiles]
        outputs_kva = (shares_kva.real * factors + 1j * shares_kva.imag).tolist()
        for k in np.flatnonzero(~is_plain | (factors > 1) | (factors < 0)).tolist():
            outputs_kva[k] = self.usual_kva(units[k], level)
        return dict(zip((unit.name for unit in units), outputs_kva, strict=True))

    @cached_property
    def _plain_units(self) -> tuple[Array, Array, Array]:
        """By generator: its profile, its output where that is 1, and whether no limit of its own binds up to there."""
        units = self.scenario.generators
        whole_kva = np.array([usual_kva(unit, 1.0) for unit in units], dtype=complex)
        is_plain = [
            g.is_simple and kva == complex(g.p_kw or 0, g.q_kvar or 0) for g, kva in zip(units, whole_kva, strict=True)
        ]
        return np.array([self.profile_index[g.profile] for g in units], np.int64), whole_kva, np.array(is_plain, bool)

    def normal_positions(self, level: int) -> tuple[int, ...]:
        """Of the controls, if nothing had happened since the run began."""
        if not len(self.scenario.network.arrays.controls):
            return ()
        while len(self._positions) <= level:
            self._positions.append(self._baseline(len(self._positions)).positions)
        return self._positions[level]

    def envelope(self, level: int, after_repair: bool = False) -> Envelope:
        """The limits, eased wherever the normal network is at them or beyond."""
        return self._baseline(level).homeward if after_repair else self._baseline(level).envelope

    def margins_used(self, flow: Flow, level: int) -> list[Breach]:
        """Where a state is beyond a stated limit and beyond the normal network too, however slightly."""
        normal = self._baseline(level)
        if normal.homeward is self.rated or not flow.converged:
            return []
        checks = low_voltages, high_voltages, overloaded_lines, overloaded_sources
        return [breach for check in checks for breach in check(flow, normal.strict)]

    def normal_breaches(self, level: int) -> list[Breach]:
        return self._baseline(level).breaches

    def _known_normal(self, level: int) -> _Normal:
        if len(self.scenario.network.arrays.controls):  # which remember the levels before
            return self._solve_normal(level)
        if len(self._by_factors) > MOST_SHARED_LEVELS:
            self._by_factors.clear()
        key = self.factors[level].tobytes()
        normal = self._by_factors[key] = self._by_factors.get(key) or self._solve_normal(level)
        return normal

    def _solve_normal(self, level: int) -> _Normal:
        flow, limits = self.normal_flow(level), self.scenario.limits
        eased = homeward = self.rated.eased_to(flow, limits.margin_pu, limits.margin_pct)
        if flow.phases and flow.taps and flow.converged:
            homeward = self._eased_for_bands(eased, flow, level)
            eased = homeward.at_most_past(eased, flow.network, TAP_STEP_PU, TAP_STEP_PCT)
        return _Normal(eased, homeward, self.rated.eased_to(flow), worst_breaches(flow, self.rated), flow.positions)

    def _eased_for_bands(self, eased: Envelope, flow: Flow, level: int) -> Envelope:
        """After an outage, the normal network's regulators come to rest elsewhere in their bands.

        Without room for that, there could be no way back to normal.
        """
        for steps in (-FAR_STEPS, FAR_STEPS):
            state = State(self._normal, self._set_points_kva(level), _taps_moved(flow.network, flow.positions, steps))
            eased = eased.eased_to(
                self._solver.solve(state, self.demand_kva(level)), BAND_SLACK_PU, 100 * BAND_SLACK_PU
            )
        return eased

    def _normal_output_kva(self, level: int) -> dict[str, complex]:
        """By generator, for those whose output is part of the normal network."""
        usual_kva = self.usual_outputs_kva(level)
        return {g.name: usual_kva[g.name] for g in self.scenario.generators if g.p_kw is not None}

    def normal_flow(self, level: int) -> Flow:
        before = self.normal_positions(level - 1) if level else ()
        return self._solver.solve(State(self._normal, self._set_points_kva(level), before), self.demand_kva(level))

    def _set_points_kva(self, level: int) -> dict[str, complex]:
        """In the normal network every unit is connected, and so feeds a fault."""
        return {generator.name: 0j for generator in self.scenario.generators} | self.normal_output_kva(level)


def _taps_moved(network: Network, positions: tuple[int, ...], steps: int) -> tuple[int, ...]:
    regulators = network.phasing.regulators if network.phasing else ()
    moved = [min(max(at + steps, own.tap_min), own.tap_max) for own, at in zip(regulators, positions, strict=False)]
    return (*moved, *positions[len(moved) :])


def _levels(by_interval: Array, in_order: bool) -> tuple[Array, Array]:
    """The factors by level, and the level by interval. Controls remember, so with them no level comes twice."""
    if in_order:
        is_new = np.append(True, (by_interval[1:] != by_interval[:-1]).any(axis=1))
        return by_interval[is_new], np.cumsum(is_new) - 1
    factors, level_of = np.unique(by_interval, axis=0, return_inverse=True)
    return factors, level_of.reshape(-1)
