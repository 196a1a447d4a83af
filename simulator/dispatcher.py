"""Decides the generators' output in a state, and solves its power flow."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from backfeed.grid.limits import Breach
from backfeed.grid.network import Generator
from backfeed.grid.powerflow import Circuit, Flow
from backfeed.optimizer.balance import balance
from backfeed.optimizer.plan import Plan, SetPoint
from backfeed.simulator.world import World


@dataclass(frozen=True, slots=True)
class State:
    """A switching state with its load level and output, checked by the exact power flow."""

    circuit: Circuit
    level: int
    output_kva: dict[str, complex]  # of the generators that can produce
    flow: Flow
    breaches: list[Breach]


class Dispatcher:
    """Follows the plan's set points. Without any, sun and wind give what they can and the others idle."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._schedule: dict[str, list[SetPoint]] = {}
        self._until_tick = 0
        self._ticks: list[int] = []
        self._last: tuple[object, State] | None = None

    def follow(self, plan: Plan) -> None:
        self._schedule, self._until_tick = defaultdict(list), plan.until_tick
        for point in plan.set_points:
            self._schedule[point.generator].append(point)
        self._ticks = sorted({point.tick for point in plan.set_points} | {plan.until_tick}) if plan.set_points else []

    def next_change_tick(self) -> int | None:
        position = bisect.bisect_right(self._ticks, self.world.now)
        return self._ticks[position] if position < len(self._ticks) else None

    def state_of(self, circuit: Circuit) -> State:
        """How things would stand now in this circuit. Output departs from the plan only to keep within limits."""
        world = self.world
        level = world.conditions.level_at(world.now)
        ready = [
            unit.generator
            for unit in world.units.values()
            if circuit.topology.is_live(unit.generator.bus)
            and (unit.can_produce or (unit.state == "tripped" and unit.generator.start_up_min == 0))
        ]
        wanted = {generator.name: self._within_rating(generator, level, self._wanted(generator)) for generator in ready}
        question = wanted, circuit, level, tuple(world.deratings), world.now if world.scenario.cold_load else 0
        if self._last and self._last[0] == question:
            return self._last[1]
        state = self._solve(circuit, level, wanted)
        if state.breaches and ready:
            output = balance(
                world.conditions, circuit, level, world.load_kva(circuit.topology), world.envelope(level), ready
            )
            rescue = self._solve(circuit, level, {g.name: self._within_rating(g, level, output[g.name]) for g in ready})
            state = min(state, rescue, key=lambda option: sum(breach.excess for breach in option.breaches))
        self._last = question, state
        return state

    def _wanted(self, generator: Generator) -> complex:
        points = self._schedule.get(generator.name, [])
        position = bisect.bisect_right(points, self.world.now, key=lambda point: point.tick)
        if position and self.world.now < self._until_tick:
            return points[position - 1].power_kva
        return complex(math.inf if generator.profile else 0)

    def _within_rating(self, generator: Generator, level: int, power_kva: complex) -> complex:
        p_kw = min(max(power_kva.real, 0.0), self.world.conditions.ceiling_kw(generator, level))
        reach_kvar = math.sqrt(max(generator.rating_kva**2 - p_kw**2, 0.0))
        low, high = generator.q_range_kvar
        q_kvar = min(max(power_kva.imag, low, -reach_kvar), high, reach_kvar)
        return complex(round(p_kw, 6) + 0.0, round(q_kvar, 6) + 0.0)  # as the result file will have it

    def _solve(self, circuit: Circuit, level: int, output_kva: dict[str, complex]) -> State:
        world = self.world
        by_bus_kva = np.zeros(len(world.network.buses), dtype=complex)
        for name, power_kva in output_kva.items():
            by_bus_kva[world.network.bus_index[world.units[name].generator.bus]] += power_kva
        flow = circuit.solve(world.load_kva(circuit.topology), by_bus_kva)
        return State(circuit, level, output_kva, flow, world.envelope(level).breaches(world.network, flow))
