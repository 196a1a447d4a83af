"""Adds up the checked states: energy, interruptions and generator output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.emergency import Rated
from backfeed.grid.clock import TICKS_PER_HOUR, minutes, ticks
from backfeed.grid.flow.result import Flow
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.conditions import Conditions

MOMENTARY_MIN = 5  # IEEE 1366 calls an interruption sustained if it lasts longer


@dataclass(frozen=True, slots=True, eq=False)
class CheckedState:
    """A state with its exact power flow at one level of load."""

    level: int
    output_kva: dict[str, complex]  # of the generators that can produce, formers included
    flow: Flow
    breaches: list[Breach]
    overloads: list[Breach]  # of normal ratings, which emergency ratings allow for now

    @property
    def topology(self) -> Topology:
        return self.flow.topology


class IntervalRow(NamedTuple):
    start_min: float
    end_min: float
    demand_kw: float
    served_kw: float
    customers_out: int
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    max_loading_pct: float


class DispatchRow(NamedTuple):
    time_min: float
    generator: str
    p_kw: float
    q_kvar: float


class Extreme(NamedTuple):
    value: float
    id: str
    phase: str


class Ledger:
    """A bus's energy and time are added up only when its supply or its load changes, and by `finish`."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        count = len(conditions.scenario.network.buses)
        self.intervals: list[IntervalRow] = []
        self.dispatch: list[DispatchRow] = []
        self.ens_kwh, self.ticks_out = np.zeros(count), np.zeros(count, dtype=np.int64)
        self.interruptions = np.zeros(count, dtype=np.int64)
        self.momentary = np.zeros(count, dtype=np.int64)  # those among them that ended within five minutes
        self.momentary_ticks = np.zeros(count, dtype=np.int64)
        self._out_since = np.zeros(count, dtype=np.int64)
        self._longest = np.zeros((2, count), dtype=np.int64)  # the start and the length of each bus's longest outage
        self._was_out = np.zeros(count, dtype=bool)
        self._booked_tick, self._level = np.zeros(count, dtype=np.int64), 0
        # A unit with a normal output always gets a first row, since a replay takes silence for that output.
        self._output_kva = dict.fromkeys(conditions.normal_output_kva(0), complex(math.nan))
        self.lowest, self.highest = Extreme(math.inf, "", ""), Extreme(0.0, "", "")  # voltage and loading, with phases
        self.longest_loop_tick = self.longest_loop_ticks = self._loop_ticks = 0  # the first is when it began
        self.most_margin_used: Breach | None = None
        self.emergency_use: dict[Rated, tuple[int, float]] = {}  # ticks, and the highest loading in per cent
        self._open: tuple[int, CheckedState] | None = None
        self._carried: Sequence[tuple[str, int, float]] = ()
        self._by_start: dict[int, tuple[int, int]] = {}

    def enter(self, tick: int, state: CheckedState, carried: Sequence[tuple[str, int, float]] = ()) -> None:
        """The state is in force from this tick. `carried` is what the standby sets take: see `StandbySets.carry`."""
        if self._open and (self._open[0] < tick or self._open[1].topology.switching != state.topology.switching):
            self._close(tick)
        self._open, self._carried = (tick, state), carried

    def finish(self, tick: int) -> None:
        self._close(tick)
        self._book(slice(None), tick)

    def lasting_by_start(self, tick: int) -> list[tuple[int, int, int]]:
        """Each tick at which interruptions of over five minutes began, with their customers and customer ticks."""
        by_start = dict(self._by_start)
        self._add_lasting(by_start, np.flatnonzero(self._was_out), tick)
        return [(start, *own) for start, own in sorted(by_start.items())]

    def longest_outage(self, bus: int) -> tuple[int, int | None]:
        """Its first tick and its last. One that has not ended goes before any other."""
        start_tick, length = self._longest[:, bus].tolist()
        return (int(self._out_since[bus]), None) if self._was_out[bus] else (start_tick, start_tick + length)

    def _close(self, tick: int) -> None:
        if self._open is None:
            return
        (start, state), self._open = self._open, None
        arrays, flow = self.conditions.scenario.network.arrays, state.flow
        demand_kw = self.conditions.consumption_kw(state.level)
        out, carried_kw = state.topology.unserved, 0.0
        for bus in {bus for _, bus, _ in self._carried}:  # its customers count as out unless all its load is carried
            if (own_kw := sum(kw for _, at, kw in self._carried if at == bus)) >= demand_kw[bus] * (1 - 1e-9):
                out[bus] = False
            else:
                self.ens_kwh[bus] -= own_kw * (tick - start) / TICKS_PER_HOUR
                carried_kw += own_kw
        self._loop_ticks = self._loop_ticks + tick - start if state.topology.loop_count else 0
        if self._loop_ticks > self.longest_loop_ticks:
            self.longest_loop_ticks, self.longest_loop_tick = self._loop_ticks, tick - self._loop_ticks
        if tick > start:  # a state between two instant operations is checked, but interrupts nobody
            changed = (out != self._was_out).nonzero()[0]
            self._book(changed if state.level == self._level else slice(None), start)
            self.interruptions[begun := changed[out[changed]]] += 1
            self._end_outages(changed[~out[changed]], start)
            self._out_since[begun], self._was_out, self._level = start, out, state.level
            self._note_output(start, state)
        self.intervals.append(
            IntervalRow(
                start_min=minutes(start),
                end_min=minutes(tick),
                demand_kw=float(demand_kw.sum()),
                served_kw=float(np.where(out, 0, demand_kw).sum()) + carried_kw,
                customers_out=int(arrays.customers @ out),
                loss_kw=flow.loss_kw,
                v_min_pu=float(np.fmin.reduce(flow.v_least_pu)),
                v_max_pu=float(np.fmax.reduce(flow.v_most_pu)),
                max_loading_pct=flow.max_loading_pct,
            )
        )

        for own in state.overloads:
            used_ticks, peak_pct = self.emergency_use.get(own[1:3], (0, 0.0))
            self.emergency_use[own[1:3]] = (
                used_ticks + tick - start,
                max(peak_pct, self.conditions.emergency.loading_pct(own)),
            )
        if not state.breaches:
            allowed = {own[:3] for own in state.overloads}
            margins = (own for own in self.conditions.margins_used(flow, state.level) if own[:3] not in allowed)
            used = filter(None, (self.most_margin_used, *margins))
            self.most_margin_used = max(used, key=lambda own: own.excess, default=None)
        if flow.phases and tick > start:
            self._note_extremes(flow, self.intervals[-1])

    def _note_extremes(self, flow: Flow, row: IntervalRow) -> None:
        if row.v_min_pu < self.lowest.value:
            self.lowest = Extreme(row.v_min_pu, flow.lowest.bus, flow.lowest.phase)
        if row.max_loading_pct > self.highest.value:
            self.highest = Extreme(row.max_loading_pct, *flow.most_loaded)

    def _book(self, buses: Array | slice, tick: int) -> None:
        dark_ticks = (tick - self._booked_tick[buses]) * self._was_out[buses]
        self.ens_kwh[buses] += self.conditions.consumption_kw(self._level)[buses] * (dark_ticks / TICKS_PER_HOUR)
        self.ticks_out[buses] += dark_ticks
        self._booked_tick[buses] = tick

    def _end_outages(self, buses: Array, tick: int) -> None:
        lengths = tick - self._out_since[buses]
        is_momentary, is_longest = lengths <= ticks(MOMENTARY_MIN), lengths > self._longest[1, buses]
        self._longest[:, buses[is_longest]] = self._out_since[buses[is_longest]], lengths[is_longest]
        self._add_lasting(self._by_start, buses[~is_momentary], tick)
        self.momentary[buses] += is_momentary
        self.momentary_ticks[buses] += is_momentary * lengths

    def _add_lasting(self, by_start: dict[int, tuple[int, int]], buses: Array, tick: int) -> None:
        starts, customers = self._out_since[buses], self.conditions.scenario.network.arrays.customers[buses]
        for start in set(starts.tolist()):
            count, (before, before_ticks) = int(customers @ (starts == start)), by_start.get(start, (0, 0))
            by_start[start] = before + count, before_ticks + count * (tick - start)

    def _note_output(self, tick: int, state: CheckedState) -> None:
        output_kva = state.output_kva | {name: complex(round(kw, 6)) for name, _, kw in self._carried}
        for generator in self.conditions.scenario.all_units:
            power_kva = output_kva.get(generator.name, 0j)
            if power_kva != self._output_kva.get(generator.name, 0j):
                self._output_kva[generator.name] = power_kva
                self.dispatch.append(DispatchRow(minutes(tick), generator.name, power_kva.real, power_kva.imag))
