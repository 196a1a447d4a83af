"""Each generator as a state machine."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.network import Generator
from backfeed.optimizer.plan import GeneratorState
from backfeed.scenarios.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.simulator.log import Log
from backfeed.simulator.timing import Moment, Phase

State = Literal["running", "tripped", "starting", "ready", "out_of_fuel"]


class Unit:
    """running -> tripped -> starting -> ready. Losing the bus trips it from any of them; an empty tank is final."""

    def __init__(
        self,
        env: simpy.Environment,
        generator: Generator,
        log: Log,
        changed: Callable[[str], None],
        delays_min: list[float],
    ) -> None:
        """`changed` is told of each change that the unit makes by itself, and of how it upsets the plan, if it does.

        Its first starts fail, one for each of `delays_min`, and each then takes that much longer.
        """
        self._delays_min = delays_min
        self.env, self.generator, self.log, self.changed = env, generator, log, changed
        self.state: State = "out_of_fuel" if generator.energy_kwh == 0 else "running"
        self.ready_tick = 0 if self.state == "running" else NEVER
        self.output_kva = 0j
        self._fuel_kwh = math.inf if generator.energy_kwh is None else generator.energy_kwh
        self._since_tick = 0
        self._timer: simpy.Process | None = None

    @property
    def can_produce(self) -> bool:
        return self.state in ("running", "ready")

    @property
    def fuel_kwh(self) -> float:
        return max(self._fuel_kwh - self.output_kva.real * (self.env.now - self._since_tick) / TICKS_PER_HOUR, 0.0)

    def snapshot(self) -> GeneratorState:
        return GeneratorState(ready_tick=self.ready_tick, fuel_kwh=self.fuel_kwh)

    def follow_bus(self, is_live: bool) -> None:
        if not is_live and self.state not in ("tripped", "out_of_fuel"):
            self._stop("tripped", "trip", "its bus is dark")
        elif is_live and self.state == "tripped":
            self.state, self.ready_tick = "starting", int(self.env.now) + ticks(self.generator.start_up_min)
            self.log.add("starting", "generator", self.generator.name, f"ready in {self.generator.start_up_min:g} min")
            if self.ready_tick == self.env.now and not self._delays_min:
                self._become_ready()
            else:
                self._timer = self.env.process(self._start_up())

    def produce(self, output_kva: complex) -> None:
        if output_kva != self.output_kva:
            self._fuel_kwh, self._since_tick, self.output_kva = self.fuel_kwh, int(self.env.now), output_kva
            self._timer = None
            if output_kva.real > 0 and math.isfinite(self._fuel_kwh):
                self._timer = self.env.process(self._run_dry())

    def _start_up(self) -> ProcessGenerator:
        yield Moment(self.env, min(self.ready_tick, NEVER), Phase.GENERATOR)
        while self._timer is self.env.active_process and self._delays_min:
            delay_min = self._delays_min.pop(0)
            self.ready_tick += ticks(delay_min)
            self.log.add("failed_start", "generator", self.generator.name, f"the next try takes {delay_min:g} min")
            self.changed("a failed start")
            yield Moment(self.env, self.ready_tick, Phase.GENERATOR)
        if self._timer is self.env.active_process:  # else it has tripped since
            self._become_ready()
            self.changed("")

    def _run_dry(self) -> ProcessGenerator:
        if self._timer is self.env.active_process:
            lasts_ticks = int(min(self.fuel_kwh / self.output_kva.real * TICKS_PER_HOUR, NEVER))
            yield Moment(self.env, int(self.env.now) + lasts_ticks, Phase.GENERATOR)
        if self._timer is self.env.active_process:  # else its output has changed since
            self._stop("out_of_fuel", "out_of_fuel", "")
            self._fuel_kwh = 0.0
            self.changed("a generator ran out of fuel")

    def _become_ready(self) -> None:
        self.state = "ready"
        self.log.add("ready", "generator", self.generator.name)

    def _stop(self, state: State, event: str, detail: str) -> None:
        self.produce(0j)
        self.state, self.ready_tick, self._timer = state, NEVER, None
        self.log.add(event, "generator", self.generator.name, detail)
