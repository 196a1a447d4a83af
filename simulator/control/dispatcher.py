"""Decides the generators' output in a state, and solves its power flow."""

from __future__ import annotations

import bisect
import cmath
from collections import defaultdict
from collections.abc import Iterator, Sequence

from backfeed.grid.checks.breach import total_excess
from backfeed.grid.checks.safety import distinct_breaches
from backfeed.grid.clock import NEVER
from backfeed.grid.controls.charging import Store, chargings
from backfeed.grid.controls.ramps import Targets, led, next_step_tick, paused
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.generation import within_rating
from backfeed.grid.state import State
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.balance import Ranges, balance
from backfeed.optimizer.plan import SetPoint
from backfeed.simulator.world.generators import Unit
from backfeed.simulator.world.ledger import CheckedState
from backfeed.simulator.world.world import World


class Dispatcher:
    """Follows the plan's set points. Without any, each unit gives its usual output."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._schedule: dict[str, list[SetPoint]] = {}
        self._until_tick = 0
        self._ticks: list[int] = []
        self._last: tuple[object, CheckedState] | None = None
        self.held_kw: dict[str, float] = {}  # by generator: an operator's own set point, which no limit overrides
        self._is_given = self._is_exact = False
        self._slow = [unit for unit in world.units.values() if unit.generator.ramp_kw_per_min]
        self._batteries = {unit: unit.generator for unit in world.units.values() if isinstance(unit.generator, Battery)}

    def follow(self, set_points: Sequence[SetPoint], until_tick: int, is_given: bool = False) -> None:
        """Nothing is added to set points that a user has given."""
        self._schedule, self._until_tick, self._is_given = defaultdict(list), until_tick, is_given
        for point in set_points:
            self._schedule[point.generator].append(point)
        self._ticks = sorted({point.tick for point in set_points} | {until_tick}) if set_points else []

    def obey(self, set_points: Sequence[SetPoint]) -> None:
        """As in an order: no output departs from its set point, even to keep a limit."""
        self.follow(set_points, NEVER, is_given=True)
        self._is_exact = True

    def next_change_tick(self) -> int:
        position = bisect.bisect_right(self._ticks, self.world.now)
        planned = self._ticks[position] if position < len(self._ticks) else NEVER
        return min([planned, *map(self._next_ramp_tick, self._slow)])

    def state_of(self, topology: Topology, ready_by_tick: int = -1) -> CheckedState:
        """How things would stand now with this switching. Output departs from the plan only to keep within limits.

        A preview gives `ready_by_tick`, to count on the units whose start-up will be over by then.
        """
        world = self.world
        ranges = {unit.generator: self._range_kw(unit) for unit in self._followers(topology, ready_by_tick)}
        wanted = {g.name: _within(g, ranges[g], self._wanted(g)) for g in ranges}
        stored_kwh = [unit.fuel_kwh for unit in self._batteries]
        faults = [own.site for own in world.located_faults] if self._batteries else []
        load = world.scenario.cold_load and world.load_kva(topology).tobytes()  # else the level tells it
        setting = (
            topology.switching,
            world.positions,
            world.level,
            tuple(world.deratings),
            world.overloads.spent(world.now),
        )
        question = wanted, ranges, stored_kwh, setting, load, faults
        if not self._last or self._last[0] != question:
            self._last = question, self._charging(self._within_limits(self._solve(topology, wanted), ranges), ranges)
        return self._last[1]

    def _within_limits(self, state: CheckedState, ranges: Ranges) -> CheckedState:
        if self._is_exact:
            return state
        if state.breaches and (slow := [unit for unit in self._slow if unit.generator in ranges]):
            output = {g.name: state.output_kva[g.name] for g in ranges}
            for generator, last_kw in ((unit.generator, unit.output_kva.real) for unit in slow):
                power_kva = paused(output[generator.name], self._set_point_kva(generator), last_kw)
                output[generator.name] = _within(generator, ranges[generator], power_kva)
            state = min(state, self._solve(state.topology, output), key=lambda option: total_excess(option.breaches))
        if state.breaches and ranges:
            discharging = {g: (min(max(low, 0.0), high), high) for g, (low, high) in ranges.items()}
            state = self._rescue(state, ranges, discharging)
        if state.breaches and any(low > 0 for low, _ in ranges.values()):  # a slow unit can still run back at once
            unbound = {g: (low if g.name in self.held_kw else 0.0, high) for g, (low, high) in ranges.items()}
            state = self._rescue(state, unbound, unbound)
        return state

    def _charging(self, state: CheckedState, ranges: Ranges) -> CheckedState:
        world, topology = self.world, state.topology
        for unit, battery in () if self._is_given or state.breaches or state.overloads else self._batteries.items():
            idle_kvar = world.conditions.usual_kva(battery, world.level).imag
            store = Store(battery, unit.fuel_kwh, unit.output_kva.real, idle_kvar)
            ways = chargings(store, topology, state.output_kva, ranges, (own.site for own in world.located_faults))
            tries = (self._solve(topology, {name: _rounded(kva) for name, kva in way.items()}) for way in ways)
            state = next((tried for tried in tries if not (tried.breaches or tried.overloads)), state)
        return state

    def _followers(self, topology: Topology, ready_by_tick: int) -> Iterator[Unit]:
        for name, unit in self.world.units.items():
            is_connected = topology.can_take(unit.generator) and topology.switching.is_open("generator", name)
            if is_connected and unit.is_connected and unit.is_ready_by(ready_by_tick):
                yield unit

    def _range_kw(self, unit: Unit) -> tuple[float, float]:
        low_kw, high_kw = unit.ramp_range_kw()
        high_kw = min(high_kw, self.world.conditions.ceiling_kw(unit.generator, self.world.level))
        low_kw = max(min(low_kw, high_kw), -unit.generator.rating_kva)
        if unit.generator.name in self.held_kw:
            low_kw = high_kw = min(max(self.held_kw[unit.generator.name], low_kw), high_kw)
        return low_kw, high_kw

    def _set_point_kva(self, generator: Generator) -> complex:
        if generator.name in self.held_kw:
            return complex(self.held_kw[generator.name])
        now, points = self.world.now, self._schedule.get(generator.name, [])
        position = bisect.bisect_right(points, now, key=lambda point: point.tick)
        if position and now < self._until_tick and not cmath.isnan(points[position - 1].power_kva):
            return points[position - 1].power_kva
        return self.world.conditions.usual_kva(generator, self.world.level)

    def _wanted(self, generator: Generator) -> complex:
        """A slow unit sets out early enough for each set point to come."""
        power_kva, now = self._set_point_kva(generator), self.world.now
        if generator.ramp_kw_per_min and not self._is_given and generator.name not in self.held_kw:
            return led(generator, power_kva, self._targets(generator), now)
        return power_kva

    def _targets(self, generator: Generator) -> Targets:
        points = self._schedule.get(generator.name, [])
        return ((point.tick, point.power_kva.real) for point in points if point.tick > self.world.now)

    def _next_ramp_tick(self, unit: Unit) -> int:
        now, generator = self.world.now, unit.generator
        if not (unit.can_produce and unit.is_connected) or not self.world.topology.is_live(generator.bus):
            return NEVER
        target_kw = _within(generator, (0, generator.p_max_kw), self._wanted(generator)).real
        is_moving = abs(unit.output_kva.real - target_kw) > 1e-5 and self.world.topology.switching.is_open(
            "generator", generator.name
        )
        return next_step_tick(generator, self._targets(generator), now, is_moving)

    def _rescue(self, state: CheckedState, ranges: Ranges, offered: Ranges) -> CheckedState:
        world, topology = self.world, state.topology
        formers = [world.units[name].generator for name, _ in topology.switching.formers]
        served_kva = world.load_kva(topology) * topology.served
        output = balance(topology, served_kva, world.envelope(), offered, formers, world.positions)
        rescue = self._solve(topology, {g.name: _within(g, ranges[g], output[g.name]) for g in ranges})
        return min(state, rescue, key=lambda option: total_excess(option.breaches))

    def _solve(self, topology: Topology, set_points_kva: dict[str, complex]) -> CheckedState:
        world = self.world
        state = State(topology.switching, set_points_kva, world.positions)
        flow = world.solver.solve(state, world.load_kva(topology), topology)
        output_kva = set_points_kva | {former.name: _rounded(kva) for former, kva in flow.formers_kva.items()}
        breaches, overloads = world.overloads.sorted_out(distinct_breaches(flow, world.envelope()), world.now)
        return CheckedState(world.level, output_kva, flow, breaches, overloads)


def _within(generator: Generator, range_kw: tuple[float, float], power_kva: complex) -> complex:
    return _rounded(within_rating(generator, range_kw, power_kva))


def _rounded(power_kva: complex) -> complex:
    """As the result file will have it."""
    return complex(round(power_kva.real, 6) + 0.0, round(power_kva.imag, 6) + 0.0)
