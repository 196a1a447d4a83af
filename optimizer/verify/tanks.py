"""What is left in each tank and battery, through a rehearsal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK
from backfeed.grid.clock import NEVER, TICKS_PER_HOUR
from backfeed.grid.controls.charging import Store, charged_kwh
from backfeed.grid.elements import Battery, Generator
from backfeed.optimizer.problem.problem import Problem


class Tanks:
    def __init__(self, problem: Problem) -> None:
        self._conditions, self._states = problem.conditions, {own: problem.state_of(own) for own in problem.generators}
        self.left_kwh = {unit: state.fuel_kwh for unit, state in self._states.items()}
        self.given_kwh = dict.fromkeys(self._states, 0.0)  # with no credit for charging
        self._lack_kwh = dict.fromkeys(self._states, 0.0)  # at the worst moment
        self._last_kw = {own: state.output_kva.real for own, state in self._states.items() if isinstance(own, Battery)}

    def stores(self, level: int) -> list[Store]:
        return [
            Store(own, self.left_kwh[own], last_kw, self._conditions.usual_kva(own, level).imag)
            for own, last_kw in self._last_kw.items()
        ]

    def next_change_tick(self, outputs_kva: Mapping[Generator, complex], tick: int) -> int:
        """When a battery will have been charged."""
        hours = (
            (self.left_kwh[own] - charged_kwh(own, self.left_kwh[own])) / own.drain_kw(p_kw)
            for own in self._last_kw
            if (p_kw := outputs_kva.get(own, 0j).real) < 0
        )
        return min((tick + math.ceil(min(own * TICKS_PER_HOUR, NEVER)) for own in hours if own > 0), default=NEVER)

    def run(
        self,
        outputs_kva: Mapping[Generator, complex],
        tick: int,
        end_tick: int,
        relieved_tick: Callable[[Generator], int],
    ) -> None:
        """A unit gives nothing once a repair has relieved its feeder."""
        for unit, power_kva in outputs_kva.items():
            stop_tick = min(end_tick, relieved_tick(unit)) if power_kva.real > 0 else end_tick
            hours, before_kwh = max(stop_tick - tick, 0) / TICKS_PER_HOUR, self.left_kwh[unit]
            self.given_kwh[unit] += max(power_kva.real, 0) * hours
            most_kwh = max(charged_kwh(unit, before_kwh), before_kwh) if unit in self._last_kw else before_kwh
            self.left_kwh[unit] = min(before_kwh - unit.drain_kw(power_kva.real) * hours, most_kwh)
            self._lack_kwh[unit] = max(self._lack_kwh[unit], -self.left_kwh[unit])
        self._last_kw = {own: outputs_kva.get(own, 0j).real for own in self._last_kw}

    def breaches(self) -> Iterator[Breach]:
        for unit, lack_kwh in self._lack_kwh.items():
            if lack_kwh > RATING_SLACK * (fuel_kwh := self._states[unit].fuel_kwh):
                excess = lack_kwh / fuel_kwh if fuel_kwh else math.inf
                yield Breach("fuel", "generator", unit.name, fuel_kwh + lack_kwh, fuel_kwh, "kWh", excess)
