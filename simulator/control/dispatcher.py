"""Decides the generators' output in a state, and solves its power flow."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backfeed.grid.checks.islands import Capability, former_breaches
from backfeed.grid.checks.limits import Breach
from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.elements import Generator
from backfeed.grid.flow.balanced import Circuit, Flow
from backfeed.optimizer.dispatch.balance import balance
from backfeed.optimizer.plan import Plan, SetPoint
from backfeed.simulator.world.generators import RAMP_STEP_TICKS, Unit
from backfeed.simulator.world.world import World

CHARGE_SHARES = (1, 0.75, 0.5, 0.25, 0.1)
Ranges = dict[Generator, tuple[float, float]]  # the least and the most kW


@dataclass(frozen=True, slots=True)
class State:
    """A switching state with its load level and output, checked by the exact power flow."""

    circuit: Circuit
    level: int
    output_kva: dict[str, complex]  # of the generators that can produce
    flow: Flow
    breaches: list[Breach]

    @property
    def excess(self) -> float:
        return sum(breach.excess for breach in self.breaches)


class Dispatcher:
    """Follows the plan's set points. Without any, sun and wind give what they can and the others idle."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._schedule: dict[str, list[SetPoint]] = {}
        self._until_tick = 0
        self._ticks: list[int] = []
        self._last: tuple[object, State] | None = None
        self.held_kw: dict[str, float] = {}  # by generator: an operator's own set point, which no limit overrides
        self._is_given = False  # the set points are a user's own, so nothing is added to them
        self._slow = [unit for unit in world.units.values() if unit.generator.ramp_kw_per_min]
        self._batteries = [unit for unit in world.units.values() if unit.is_storage]

    def follow(self, plan: Plan) -> None:
        self._schedule, self._until_tick = defaultdict(list), plan.until_tick
        for point in plan.set_points:
            self._schedule[point.generator].append(point)
        self._ticks = sorted({point.tick for point in plan.set_points} | {plan.until_tick}) if plan.set_points else []
        self._is_given = plan.status == "replay" and bool(plan.set_points)

    def next_change_tick(self) -> int:
        position = bisect.bisect_right(self._ticks, self.world.now)
        planned = self._ticks[position] if position < len(self._ticks) else NEVER
        return min([planned, *map(self._next_ramp_tick, self._slow)])

    def state_of(self, circuit: Circuit, ready_by_tick: int = -1) -> State:
        """How things would stand now in this circuit. Output departs from the plan only to keep within limits.

        A preview gives `ready_by_tick`, to count on the units whose start-up will be over by then.
        """
        world = self.world
        level = world.conditions.level_at(world.now)
        ranges = {unit.generator: self._range_kw(unit, level) for unit in self._followers(circuit, ready_by_tick)}
        wanted = {g.name: _within(g, ranges[g], self._wanted(g)) for g in ranges}
        stored = [unit.fuel_kwh for unit in self._batteries]
        moment = world.now if world.scenario.cold_load else 0
        question = wanted, ranges, stored, circuit, level, tuple(world.deratings), moment
        if self._last and self._last[0] == question:
            return self._last[1]
        state = self._solve(circuit, level, wanted)
        if state.breaches and ranges:
            state = self._rescue(
                state, ranges, {g: (min(max(low, 0.0), high), high) for g, (low, high) in ranges.items()}
            )
        if state.breaches and any(low > 0 for low, _ in ranges.values()):  # a slow unit can still run back at once
            unbound = {g: (low if g.name in self.held_kw else 0.0, high) for g, (low, high) in ranges.items()}
            state = self._rescue(state, unbound, unbound)
        for battery in () if self._is_given or state.breaches else self._batteries:
            tries = (self._solve(circuit, level, output) for output in self._chargings(battery, state, ranges))
            state = next((tried for tried in tries if not tried.breaches), state)
        self._last = question, state
        return state

    def _followers(self, circuit: Circuit, ready_by_tick: int) -> Iterator[Unit]:
        topology = circuit.topology
        for name, unit in self.world.units.items():
            is_ready = unit.can_produce or (unit.state == "tripped" and unit.generator.start_up_min == 0)
            if (
                (is_ready or unit.ready_tick <= ready_by_tick)
                and topology.is_live(unit.generator.bus)
                and topology.switching.is_open("generator", name)
            ):
                yield unit

    def _formers(self, circuit: Circuit) -> dict[Generator, Capability]:
        units = (self.world.units[name] for name, _ in circuit.topology.switching.formers)
        return {unit.generator: Capability.of(unit.generator, unit.may_charge) for unit in units}

    def _range_kw(self, unit: Unit, level: int) -> tuple[float, float]:
        low_kw, high_kw = unit.ramp_range_kw()
        high_kw = min(high_kw, self.world.conditions.ceiling_kw(unit.generator, level))
        low_kw = max(min(low_kw, high_kw), -unit.generator.rating_kva)
        if unit.generator.name in self.held_kw:
            low_kw = high_kw = min(max(self.held_kw[unit.generator.name], low_kw), high_kw)
        return low_kw, high_kw

    def _wanted(self, generator: Generator) -> complex:
        if generator.name in self.held_kw:
            return complex(self.held_kw[generator.name])
        now, points = self.world.now, self._schedule.get(generator.name, [])
        position = bisect.bisect_right(points, now, key=lambda point: point.tick)
        power_kva = complex(math.inf if generator.profile else 0)
        if position and now < self._until_tick:
            power_kva = points[position - 1].power_kva
        if generator.ramp_kw_per_min and not self._is_given:  # it sets out early enough for each set point to come
            per_tick = generator.ramp_kw_per_min / TICKS_PER_MIN
            needed_kw = max((p.power_kva.real - per_tick * (p.tick - now) for p in points[position:]), default=0)
            return complex(max(power_kva.real, needed_kw), power_kva.imag)
        return power_kva

    def _next_ramp_tick(self, unit: Unit) -> int:
        now, generator = self.world.now, unit.generator
        if not unit.can_produce or not self.world.topology.is_live(generator.bus):
            return NEVER
        target_kw = _within(generator, (0, generator.p_max_kw), self._wanted(generator)).real
        is_moving = abs(unit.output_kva.real - target_kw) > 1e-5 and unit.generator not in self._formers(
            self.world.circuit
        )
        soonest = now + RAMP_STEP_TICKS if is_moving else NEVER
        for point in self._schedule.get(generator.name, []):
            if point.tick > now and point.power_kva.real > 0:
                steps = int(point.power_kva.real / (generator.ramp_kw_per_min or 1) * TICKS_PER_MIN / RAMP_STEP_TICKS)
                soonest = min(
                    soonest, point.tick - min(steps, (point.tick - now - 1) // RAMP_STEP_TICKS) * RAMP_STEP_TICKS
                )
        return soonest

    def _rescue(self, state: State, ranges: Ranges, offered: Ranges) -> State:
        world, circuit = self.world, state.circuit
        load_kva, envelope = world.load_kva(circuit.topology), world.envelope(state.level)
        output = balance(circuit, load_kva, envelope, offered, self._formers(circuit))
        rescue = self._solve(circuit, state.level, {g.name: _within(g, ranges[g], output[g.name]) for g in ranges})
        return min(state, rescue, key=lambda option: option.excess)

    def _chargings(self, battery: Unit, state: State, ranges: Ranges) -> Iterator[dict[str, complex]]:
        """Ways to charge, the quickest first: from the grid to its first charge, or from the sun in its own island."""
        topology, own = state.circuit.topology, battery.generator
        output = {g.name: state.output_kva[g.name] for g in ranges}

        def former_at(generator: Generator) -> str | None:
            return topology.former_of(topology.network.bus_index[generator.bus])

        if former_at(own) == own.name and battery.may_charge:
            aims_kw = {g: high for g, (_, high) in ranges.items() if g.profile and former_at(g) == own.name}
        elif own in ranges and not former_at(own) and output[own.name].real == 0 and battery.fuel_kwh < own.usable_kwh:
            aims_kw = {own: ranges[own][0]}
        else:
            return
        for share in CHARGE_SHARES if any(aim != output[g.name].real for g, aim in aims_kw.items()) else ():
            moves = {g: output[g.name] + share * (aim - output[g.name].real) for g, aim in aims_kw.items()}
            yield output | {g.name: _within(g, ranges[g], power_kva) for g, power_kva in moves.items()}

    def _solve(self, circuit: Circuit, level: int, output_kva: dict[str, complex]) -> State:
        world, index = self.world, self.world.network.bus_index
        by_bus_kva = np.zeros(len(world.network.buses), dtype=complex)
        for name, power_kva in output_kva.items():
            by_bus_kva[index[world.units[name].generator.bus]] += power_kva
        flow, breaches = circuit.solve(world.load_kva(circuit.topology), by_bus_kva), []
        for former, capability in self._formers(circuit).items() if flow.converged else ():
            power_kva, flow.supply_kva[index[former.bus]] = complex(flow.supply_kva[index[former.bus]]), 0
            output_kva = output_kva | {former.name: _rounded(power_kva.real, power_kva.imag)}
            breaches += former_breaches(former, capability, power_kva)
        return State(circuit, level, output_kva, flow, world.envelope(level).breaches(world.network, flow) + breaches)


def _within(generator: Generator, range_kw: tuple[float, float], power_kva: complex) -> complex:
    p_kw = min(max(power_kva.real, range_kw[0]), range_kw[1])
    if generator.p_min_kw and p_kw < generator.p_min_kw:
        if p_kw < 1e-6 or range_kw[1] < generator.p_min_kw:
            return 0j
        p_kw = generator.p_min_kw
    reach_kvar = math.sqrt(max(generator.rating_kva**2 - p_kw**2, 0.0))
    low, high = generator.q_range_kvar
    return _rounded(p_kw, min(max(power_kva.imag, low, -reach_kvar), high, reach_kvar))


def _rounded(p_kw: float, q_kvar: float) -> complex:
    """As the result file will have it."""
    return complex(round(p_kw, 6) + 0.0, round(q_kvar, 6) + 0.0)
