"""Standby sets. Each takes its own bus's load through a transfer switch, with no plan and no power flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.generation import next_refill_tick, start_up_end
from backfeed.grid.quantities import Array
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.events.kinds import StandbyChanged, StartFailed
from backfeed.simulator.events.log import Log


@dataclass(slots=True)
class _Set:
    unit: Generator
    bus: int
    failures: list[tuple[float, float]]  # as in `Unit`
    fuel_kwh: float
    ready_tick: int = NEVER  # while it neither starts nor runs
    is_running: bool = False
    output_kw: float = 0.0
    since_tick: int = 0

    @property
    def empty_tick(self) -> int:
        hours = self.fuel_kwh / self.output_kw if self.output_kw else NEVER
        return self.since_tick + int(min(hours * TICKS_PER_HOUR, NEVER))

    def fuel_at(self, tick: int) -> float:
        if next_refill_tick(self.unit, self.since_tick) <= tick:
            return self.unit.usable_kwh
        return (
            0.0
            if tick >= self.empty_tick
            else self.fuel_kwh - self.output_kw * (tick - self.since_tick) / TICKS_PER_HOUR
        )


class StandbySets:
    def __init__(self, scenario: Scenario, log: Log) -> None:
        self._log, index = log, scenario.network.bus_index
        self._sets = [
            _Set(unit, index[unit.bus], sorted(scenario.start_failures(unit)), unit.usable_kwh)
            for unit in scenario.standby_sets
        ]

    def fuels_kwh(self, tick: int) -> tuple[float, ...]:
        return tuple(own.fuel_at(tick) for own in self._sets)

    def next_change_tick(self, tick: int) -> int:
        changes = ((own.ready_tick, own.empty_tick, next_refill_tick(own.unit, tick)) for own in self._sets)
        return min((own for each in changes for own in each if own > tick), default=NEVER)

    def carry(self, tick: int, is_dark: Array, load_kw: Array) -> Sequence[tuple[str, int, float]]:
        """Each set's name, bus and kW from now on. One that is too small carries what it can."""
        taken_kw: dict[int, float] = {}
        for own in self._sets:
            self._follow_bus(own, tick, bool(is_dark[own.bus]))
            left_kw = float(load_kw[own.bus]) - taken_kw.get(own.bus, 0.0)
            own.output_kw = min(left_kw, own.unit.p_max_kw, own.unit.rating_kva) * own.is_running
            taken_kw[own.bus] = taken_kw.get(own.bus, 0.0) + own.output_kw
        return [(own.unit.name, own.bus, own.output_kw) for own in self._sets if own.is_running]

    def _follow_bus(self, own: _Set, tick: int, is_dark: bool) -> None:
        own.fuel_kwh, own.since_tick, name = own.fuel_at(tick), tick, own.unit.name
        if not is_dark or own.fuel_kwh <= 0:
            if own.is_running:
                self._log.add(StandbyChanged(name, "runs_dry" if is_dark else "gives_back"))
            own.ready_tick, own.is_running = NEVER, False
        elif own.ready_tick == NEVER:
            own.ready_tick = start_up_end(own.unit, tick)
        if own.ready_tick <= tick and not own.is_running:
            if own.failures and ticks(own.failures[0][0]) <= tick:
                own.ready_tick = tick + ticks(delay_min := own.failures.pop(0)[1])
                self._log.add(StartFailed(name, delay_min))
            else:
                own.is_running = True
                self._log.add(StandbyChanged(name, "takes"))
