"""Each generator or battery as a state machine."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, minutes, ticks
from backfeed.grid.controls.charging import charged_kwh, has_room
from backfeed.grid.controls.ramps import ramp_range_kw
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.generation import GeneratorState, may_start, next_refill_tick, start_up_end
from backfeed.simulator.events.kinds import Event, GeneratorChanged, GeneratorStarting, StartFailed
from backfeed.simulator.events.log import Log
from backfeed.simulator.timing import Moment, Phase

UnitState = Literal["running", "tripped", "starting", "ready", "out_of_fuel"]


class Unit:
    """running -> tripped -> starting -> ready. Losing the bus trips it from any of them; an empty tank stops it.

    A tripped unit starts again once its bus is live or, if it is grid-forming, at once.
    """

    def __init__(
        self,
        env: simpy.Environment,
        generator: Generator,
        log: Log,
        changed: Callable[[Unit, str], None],
        failures: list[tuple[float, float]],
    ) -> None:
        """`changed` is told of each change that the unit makes by itself, and of how it upsets the plan, if it does.

        Each of `failures` has a minute from which one start fails, and how much longer that then takes.
        """
        self._failures = sorted(failures, key=lambda failure: failure[0])
        self.env, self.generator, self.log, self.changed = env, generator, log, changed
        self.is_storage = isinstance(generator, Battery)
        self.full_kwh = generator.deliverable_kwh(1) if isinstance(generator, Battery) else 0.0
        self.state: UnitState = "out_of_fuel" if generator.energy_kwh == 0 else "running"
        self.ready_tick = 0 if self.state == "running" else NEVER
        self.output_kva = 0j
        self.starts_itself = True
        self.connects_itself = True  # or else its breaker, once it has tripped, is closed by an operation
        self.is_connected = True
        self.bus_tick = 0  # at which its bus last went dark or live
        self._is_live = True
        self._fuel_kwh = generator.usable_kwh
        self._since_tick = 0  # of the present output
        self._earlier = 0, 0.0  # the tick and kW of the output before that
        self._timer: simpy.Process | None = None
        self._not_before_tick = 0  # at which a mobile one can be ready
        if generator.refuel_min:
            env.process(self._refuel())

    @property
    def can_produce(self) -> bool:
        return self.state in ("running", "ready")

    @property
    def can_start(self) -> bool:
        return self.state == "tripped" and may_start(self.generator, self._is_live)

    @property
    def can_form(self) -> bool:
        return self.generator.grid_forming and self.can_produce and self._fuel_kwh > 0

    @property
    def fuel_kwh(self) -> float:
        hours = (self.env.now - self._since_tick) / TICKS_PER_HOUR
        left_kwh = self._fuel_kwh - self.generator.drain_kw(self.output_kva.real) * hours
        return min(max(left_kwh, 0.0), max(self._fuel_kwh, self.full_kwh))

    @property
    def may_charge(self) -> bool:
        return has_room(self.generator, self.fuel_kwh)

    def is_ready_by(self, tick: int) -> bool:
        """To produce, if its bus is live. One that needs no start-up is ready as soon as that is so."""
        is_instant = self.state == "tripped" and self.generator.start_up_min == 0
        return self.can_produce or is_instant or self.ready_tick <= tick

    def ramp_range_kw(self) -> tuple[float, float]:
        """Where its output can be now."""
        generator, now = self.generator, int(self.env.now)
        if not generator.ramp_kw_per_min:
            return -generator.p_max_kw * self.may_charge, math.inf if self.fuel_kwh > 0 else 0.0
        since, from_kw = self._earlier if self._since_tick == now else (self._since_tick, self.output_kva.real)
        return ramp_range_kw(generator, from_kw, now - max(since, self.ready_tick))

    def snapshot(self) -> GeneratorState:
        return GeneratorState(
            ready_tick=self.ready_tick if self._is_live and self.is_connected else NEVER,
            fuel_kwh=self.fuel_kwh,
            reach_kw=self.ramp_range_kw()[1],
            started_tick=self.ready_tick,
            output_kva=self.output_kva,
        )

    def stand_by(self) -> None:
        """Its bus is dark in the normal state."""
        self._is_live, self.ready_tick = False, NEVER
        if self.state == "running":
            self.state = "tripped"

    def leave(self) -> None:
        """A mobile one is taken off its bus."""
        self.produce(0j)
        self.state, self.ready_tick, self._timer, self.is_connected = "tripped", NEVER, None, False
        self.starts_itself = self.connects_itself = False

    def move_to(self, generator: Generator, ready_tick: int, is_live: bool) -> None:
        self.leave()
        self.generator, self._not_before_tick, self._is_live, self.starts_itself = generator, ready_tick, is_live, True
        self.start()

    def follow_bus(self, is_live: bool) -> None:
        was_live, self._is_live = self._is_live, is_live
        if was_live != is_live:
            self.bus_tick = int(self.env.now)
        if was_live and not is_live and self.state not in ("tripped", "out_of_fuel"):
            self._stop("tripped")
        if self.can_start and self.starts_itself:
            self.start()

    def produce(self, output_kva: complex) -> None:
        if output_kva != self.output_kva:
            if self._since_tick < self.env.now:
                self._earlier = self._since_tick, self.output_kva.real
            self._fuel_kwh, self._since_tick, self.output_kva = self.fuel_kwh, int(self.env.now), output_kva
            self._timer = None
            if output_kva.real and math.isfinite(self._fuel_kwh):
                self._timer = self.env.process(self._watch_tank())

    def start(self) -> None:
        now = int(self.env.now)
        self.state, self.ready_tick = "starting", max(start_up_end(self.generator, now), self._not_before_tick)
        self._tell(GeneratorStarting(self.generator.name, round(minutes(self.ready_tick - now), 6)))
        if self.ready_tick == self.env.now and not self._is_failing:
            self._become_ready()
        else:
            self._timer = self.env.process(self._start_up())

    @property
    def _is_failing(self) -> bool:
        return bool(self._failures) and ticks(self._failures[0][0]) <= self.env.now

    def _start_up(self) -> ProcessGenerator:
        yield Moment(self.env, min(self.ready_tick, NEVER), Phase.GENERATOR)
        while self._timer is self.env.active_process and self._is_failing:
            _, delay_min = self._failures.pop(0)
            self.ready_tick += ticks(delay_min)
            self.log.add(StartFailed(self.generator.name, delay_min))
            self.changed(self, "a failed start")
            yield Moment(self.env, self.ready_tick, Phase.GENERATOR)
        if self._timer is self.env.active_process:  # else it has tripped since
            self._become_ready()
            self.changed(self, "")

    def _watch_tank(self) -> ProcessGenerator:
        """Until it is empty or, when charging, back at its first charge or full."""
        if self._timer is not self.env.active_process:
            return
        drain_kw = self.generator.drain_kw(self.output_kva.real)
        if drain_kw < 0 and not self.may_charge:  # a full one that forms an island may still have power forced on it
            return
        level_kwh = 0.0 if drain_kw > 0 else charged_kwh(self.generator, self.fuel_kwh)
        lasts_ticks = int(min(max((self.fuel_kwh - level_kwh) / drain_kw, 0) * TICKS_PER_HOUR, NEVER))
        yield Moment(self.env, int(self.env.now) + lasts_ticks, Phase.GENERATOR)
        if self._timer is not self.env.active_process:  # its output has changed since
            return
        if self.is_storage:
            self.produce(0j)
            self.log.add(GeneratorChanged(self.generator.name, "empty" if drain_kw > 0 else "charged"))
        else:
            self._stop("out_of_fuel")
        self._fuel_kwh = level_kwh
        emptied = "a battery ran empty" if self.is_storage else "a generator ran out of fuel"
        self.changed(self, emptied if drain_kw > 0 else "a battery was charged")

    def _refuel(self) -> ProcessGenerator:
        while True:
            yield Moment(self.env, next_refill_tick(self.generator, int(self.env.now)), Phase.REPAIR)
            if self.fuel_kwh < self.generator.usable_kwh:
                self._fuel_kwh, self._since_tick = self.generator.usable_kwh, int(self.env.now)
                self.log.add(GeneratorChanged(self.generator.name, "refuelled"))
                if self.output_kva.real:
                    self._timer = self.env.process(self._watch_tank())
                if was_empty := self.state == "out_of_fuel":
                    self.state = "tripped"
                    self.follow_bus(self._is_live)
                if was_empty or not self.output_kva.real:  # else the plan has counted on it
                    self.changed(self, "a tank was filled")

    def _become_ready(self) -> None:
        self.state = "ready"
        self._tell(GeneratorChanged(self.generator.name, "ready"))

    def _stop(self, state: Literal["tripped", "out_of_fuel"]) -> None:
        self.produce(0j)
        self.state, self.ready_tick, self._timer, self._earlier = state, NEVER, None, (0, 0.0)
        self.is_connected = self.connects_itself
        if state == "tripped":
            self._tell(GeneratorChanged(self.generator.name, "trip"))
        else:
            self.log.add(GeneratorChanged(self.generator.name, state))

    def _tell(self, event: Event) -> None:
        """Of coming and going with its bus. For a background unit, the dispatch says enough."""
        if not self.generator.is_background:
            self.log.add(event)
