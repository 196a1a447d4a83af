"""Plays a candidate through the network's own flow and checks."""

from __future__ import annotations

import bisect
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.emergency import OverloadLog
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.islands import oversized_steps
from backfeed.grid.checks.safety import find_breaches
from backfeed.grid.checks.switching import LoopRule, broken_loop_rule, misuses_a_disconnector
from backfeed.grid.clock import NEVER, minutes
from backfeed.grid.controls.charging import Store, chargings, has_room
from backfeed.grid.controls.ramps import led, next_step_tick, paused
from backfeed.grid.elements import Generator
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.generation import after_losing_bus, first_output_tick, within_rating
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.faults import FaultPlaces, FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, State, Switching
from backfeed.optimizer.dispatch.balance import balance
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.verify.crews import CrewFlaw, crew_flaws
from backfeed.optimizer.verify.ramps import Ramps
from backfeed.optimizer.verify.tanks import Tanks

Cause = Breach | FaultSite | LoopRule | Operation | CrewFlaw  # an operation is that of a disconnector on load


class Finding(NamedTuple):
    """Something wrong with a candidate."""

    tick: int
    cause: Cause

    def __str__(self) -> str:
        if isinstance(self.cause, Breach):
            what = f"{self.cause.element} {self.cause.id} {self.cause.phrase()}"
        elif isinstance(self.cause, CrewFlaw):
            what = self.cause.text
        elif isinstance(self.cause, Operation):
            what = f"disconnector {self.cause.id} is operated on load"
        else:
            what = f"the fault on {self.cause} is fed" if isinstance(self.cause, FaultSite) else "a loop is left closed"
        return f"{what} at minute {minutes(self.tick):g}"


class Solved(NamedTuple):
    outputs_kva: dict[Generator, complex]
    breaches: list[Breach]  # within the area, and of the normal ratings
    positions: tuple[int, ...]


class Stretch(NamedTuple):
    """A time for which nothing changes."""

    tick: int
    end_tick: int
    switching: Switching
    positions: tuple[int, ...]
    level: int
    load_kva: Array
    outputs_kva: dict[Generator, complex]  # of the generators that follow, before any charging
    breaches: list[Breach]


class Rehearsal:
    """One candidate from the snapshot to its end: every state, in every interval."""

    def __init__(self, problem: Problem, solver: FlowSolver, candidate: Candidate) -> None:
        snapshot, self.problem, self.solver = problem.snapshot, problem, solver
        self._candidate = candidate
        self.findings = [Finding(tick, flaw) for tick, flaw in crew_flaws(problem, candidate)]
        ends = [own.end_tick for own in candidate.repairs]
        self._easing_ticks = sorted(min((ends[k] for k in numbers), default=NEVER) for numbers in problem.easings)
        self.stretches: list[Stretch] = []  # in which some generator follows
        self.topology, self.positions = problem.layout.topology, snapshot.positions
        self.cold_state = snapshot.cold_state or ColdState.warm(None, len(problem.network.buses))
        self.generators = {generator: problem.state_of(generator) for generator in problem.generators}
        self._set_points, self.wanted_kva = deque(candidate.set_points), dict[str, complex]()
        self._ramps = Ramps(problem, candidate.set_points)
        self.tanks, self._may_charge = Tanks(problem), frozenset[str]()
        self._overloads = OverloadLog(problem.conditions.emergency, snapshot.overloads)
        self._solved: dict[object, Solved] = {}

        self._places = FaultPlaces(problem.network, (fault.site for fault in snapshot.faults))
        self._ends = deque(sorted((end_tick, k) for k, end_tick in enumerate(ends[: len(snapshot.faults)])))
        self._dark_hours = np.zeros(len(problem.network.buses))  # at nominal power; less the start of an outage in hand
        self.back_ticks = np.where(self.topology.served, snapshot.tick, NEVER)  # by bus: when it first has supply
        since_tick = snapshot.tick
        for tick, edge, closes, *_ in candidate.operations:
            self._hold(since_tick, tick)
            self._operate(problem.operation(edge, closes), tick)
            since_tick = tick
        self._hold(since_tick, max(candidate.until_tick, since_tick))
        self.objective_kwh = self._lost_kwh()
        self._note(candidate.until_tick, self.tanks.breaches())

    def _hours_until(self, tick: int, buses: Array) -> Array:
        return self.problem.window.hours_until(tick)[self.problem.conditions.bus_profile[buses]]

    def _lost_kwh(self) -> float:
        problem, buses = self.problem, self.problem.nodes.bus
        is_dark = ~self.topology.served[buses]
        hours = self._dark_hours[buses] + is_dark * self._hours_until(problem.window.end_tick, buses)
        return float((problem.objective.weight_kw * hours).sum()) + problem.lost_beyond_the_window_kwh(is_dark)

    def _operate(self, operation: Operation, tick: int) -> None:
        problem, before = self.problem, self.topology
        after = self.topology = before.after(operation)
        self.cold_state, self._solved = self.cold_state.after(after.served, tick), {}
        for generator, state in self.generators.items():
            is_connected = not generator.grid_forming or (operation.element, operation.id) == (
                "generator",
                generator.name,
            )
            if after.is_live(generator.bus) and is_connected:
                self.generators[generator] = replace(state, ready_tick=first_output_tick(generator, state, tick))
            elif before.is_live(generator.bus) and not after.is_live(generator.bus):
                self.generators[generator] = after_losing_bus(generator, state, tick)
        changed = (before.served != after.served).nonzero()[0]
        self.back_ticks[changed] = np.minimum(self.back_ticks[changed], tick)
        self._dark_hours[changed] += self._hours_until(tick, changed) * np.where(after.served[changed], 1, -1)
        while self._ends and self._ends[0][0] <= tick:
            self._places.remove(self._ends.popleft()[1])
        sites = (problem.snapshot.faults[number].site for number in self._places.perhaps_fed(after))
        self._note(tick, (site for site in sites if site.is_fed(after)))
        self._note(tick, filter(None, [broken_loop_rule(before, after, problem.settings.transfer == "closed")]))
        self._note(tick, [operation] * misuses_a_disconnector(operation, before, self.solver.generators.values()))
        self._note(tick, oversized_steps(before, after, self._load_kva(tick), self.solver.generators))

    def _hold(self, tick: int, end_tick: int) -> None:
        """Check the present switching between two ticks, and at least once."""
        problem, is_instant = self.problem, tick == end_tick
        while True:
            while self._set_points and self._set_points[0].tick <= tick:
                point = self._set_points.popleft()
                self.wanted_kva[point.generator] = point.power_kva
            switching, positions, level = self.topology.switching, self.positions, problem.conditions.level_at(tick)
            load_kva = self._load_kva(tick)
            stores = self.tanks.stores(level)
            self._may_charge = frozenset(own.battery.name for own in stores if has_room(own.battery, own.stored_kwh))
            planned = self._check(tick, level, load_kva, is_instant)
            outputs_kva, breaches, self.positions = self._charging(planned, stores, tick, level, load_kva)
            broken, _ = self._overloads.sorted_out(breaches, tick)
            self._overloads.enter(tick, breaches)
            self._note(tick, (own for own in broken if is_instant or tick < self._until_tick(own.element, own.id)))
            following = {g: kva for g, kva in planned.outputs_kva.items() if switching.is_open("generator", g.name)}
            stop_tick = min(end_tick, self._next_change_tick(tick), self._next_ramp_tick(tick, level, following))
            stop_tick = min(stop_tick, self.tanks.next_change_tick(outputs_kva, tick))
            if stop_tick > tick:
                self._ramps.hold(outputs_kva, tick)
                self.tanks.run(outputs_kva, tick, stop_tick, lambda unit: self._until_tick("generator", unit.name))
            if following:
                stretch = Stretch(tick, stop_tick, switching, positions, level, load_kva, following, breaches)
                self.stretches.append(stretch)
            tick = stop_tick
            if tick >= end_tick:
                return

    def _until_tick(self, element: str, element_id: str) -> int:
        """When a repair will have relieved the feeder that an element ends up on."""
        problem, candidate, network = self.problem, self._candidate, self.problem.network
        if element == "network":
            return int(candidate.feeder_until_ticks.min(initial=candidate.until_tick))
        bus_id = self.solver.generators[element_id].bus if element == "generator" else element_id
        bus_ids = network.line(element_id).attached_buses(is_open=False) if element == "line" else (bus_id,)
        nodes = problem.layout.node_of_bus[[network.bus_index[bus] for bus in bus_ids]]
        roots = candidate.feeding.root[nodes[nodes >= 0]]
        return int(max(candidate.feeder_until_ticks[roots[roots >= 0]], default=candidate.until_tick))

    def _next_change_tick(self, tick: int) -> int:
        interval_ticks = self.problem.window.interval_ticks
        next_point_tick = self._set_points[0].tick if self._set_points else NEVER
        easing_tick = next((own for own in self._easing_ticks if own > tick), NEVER)
        return min(
            (tick // interval_ticks + 1) * interval_ticks,
            next_point_tick,
            easing_tick,
            self.cold_state.next_change_tick(tick),
            self._overloads.next_change_tick(tick),
        )

    def _next_ramp_tick(self, tick: int, level: int, outputs_kva: dict[Generator, complex]) -> int:
        soonest = NEVER
        for unit, state in self.generators.items():
            if unit in self._ramps and state.ready_tick > tick:
                soonest = min(soonest, state.ready_tick)
            elif unit in self._ramps and unit in outputs_kva:
                aim_kw = within_rating(unit, (0, unit.p_max_kw), self._led(unit, level, tick)).real
                is_moving = abs(outputs_kva[unit].real - aim_kw) > 1e-5
                soonest = min(soonest, next_step_tick(unit, self._ramps.targets(unit, tick), tick, is_moving))
        return soonest

    def _ranges_kw(self, tick: int, level: int) -> dict[Generator, tuple[float, float]]:
        """Of the units that can take a set point."""
        return {
            generator: (0.0, self.problem.conditions.ceiling_kw(generator, level))
            for generator, state in self.generators.items()
            if state.ready_tick <= tick and self.topology.switching.is_open("generator", generator.name)
        }

    def _charging(self, solved: Solved, stores: list[Store], tick: int, level: int, load_kva: Array) -> Solved:
        if solved.breaches or not self._may_charge:
            return solved
        ranges_kw, faults = self._ranges_kw(tick, level), self.problem.snapshot.faults
        ranges_kw |= {own: (-ranges_kw[own][1], ranges_kw[own][1]) for own in ranges_kw if own.name in self._may_charge}
        for store in stores:
            output_kva = {unit.name: kva for unit, kva in solved.outputs_kva.items()}
            sites = (faults[number].site for end_tick, number in self._ends if end_tick > tick)
            ways = chargings(store, self.topology, output_kva, ranges_kw, sites)
            tries = (self._remembered(tick, level, load_kva, {g: way[g.name] for g in ranges_kw}) for way in ways)
            solved = next((tried for tried in tries if not tried.breaches), solved)
        return solved

    def _check(self, tick: int, level: int, load_kva: Array, is_instant: bool) -> Solved:
        ranges_kw, ramped_kva = self._ranges_kw(tick, level), {}
        for unit in filter(self._ramps.__contains__, ranges_kw):
            low_kw, high_kw = self._ramps.range_kw(unit, self.generators[unit].ready_tick, tick)
            ranges_kw[unit] = 0.0, min(high_kw, ranges_kw[unit][1])
            ramped_kva[unit] = within_rating(unit, (low_kw, ranges_kw[unit][1]), self._led(unit, level, tick))
        outputs_kva = {g: within_rating(g, ranges_kw[g], self._wanted(g, level)) for g in ranges_kw}
        paused_kva = {g: paused(kva, outputs_kva[g], self._ramps.last_kw(g)) for g, kva in ramped_kva.items()}
        for slow_kva in (ramped_kva, paused_kva, {}):  # at last, a slow unit runs back to its set point at once
            if not (solved := self._remembered(tick, level, load_kva, outputs_kva | slow_kva)).breaches:
                break
        # Set points are given by the tick, so a state between two operations at one tick has none of its own.
        # And while a slow unit lags behind its set point, the control room makes up for it with the others.
        lags = any(kva.real < self._wanted(unit, level).real - 1e-6 for unit, kva in ramped_kva.items())
        if (is_instant or lags) and solved.breaches and ranges_kw:
            formers = [self.solver.generators[name] for name, _ in self.topology.switching.formers]
            served_kva, envelope = load_kva * self.topology.served, self._envelope(tick, self._may_charge)
            balanced_kva = balance(self.topology, served_kva, envelope, ranges_kw, formers, self.positions)
            return self._solve(tick, load_kva, {generator: balanced_kva[generator.name] for generator in ranges_kw})
        return solved

    def _remembered(self, tick: int, level: int, load_kva: Array, outputs_kva: dict[Generator, complex]) -> Solved:
        key = (
            level,
            bisect.bisect_right(self._easing_ticks, tick),
            self.cold_state.cold_load and load_kva.tobytes(),
            tuple(outputs_kva.items()),
            self.positions,
            self._may_charge,
        )
        if key not in self._solved:
            self._solved[key] = self._solve(tick, load_kva, outputs_kva)
        return self._solved[key]

    def _led(self, generator: Generator, level: int, tick: int) -> complex:
        """What a slow unit aims for, as it sets out early for the set points to come."""
        return led(generator, self._wanted(generator, level), self._ramps.targets(generator, tick), tick)

    def _wanted(self, generator: Generator, level: int) -> complex:
        if generator.name in self.wanted_kva or generator.p_kw is None:
            return self.wanted_kva.get(generator.name, 0j)
        return self.problem.conditions.usual_kva(generator, level)

    def _envelope(self, tick: int, may_charge: frozenset[str]) -> Envelope:
        level, easing_count = self.problem.conditions.level_at(tick), bisect.bisect_right(self._easing_ticks, tick)
        envelope = self.problem.envelope(level, easing_count)
        return replace(envelope, may_charge=may_charge) if may_charge else envelope

    def _solve(self, tick: int, load_kva: Array, outputs_kva: dict[Generator, complex]) -> Solved:
        return self.solve(self.topology.switching, self.positions, tick, load_kva, outputs_kva, self._may_charge)

    def solve(
        self,
        switching: Switching,
        positions: tuple[int, ...],
        tick: int,
        load_kva: Array,
        outputs_kva: dict[Generator, complex],
        may_charge: frozenset[str] = frozenset(),
    ) -> Solved:
        level = self.problem.conditions.level_at(tick)
        set_points_kva = self._outside_kva(level) | {generator.name: power for generator, power in outputs_kva.items()}
        topology = self.topology if switching is self.topology.switching else None
        flow = self.solver.solve(State(switching, set_points_kva, positions), load_kva, topology)
        breaches = list(filter(self._is_in_area, find_breaches(flow, self._envelope(tick, may_charge))))
        return Solved(outputs_kva | dict(flow.formers_kva), breaches, flow.positions)

    def _outside_kva(self, level: int) -> dict[str, complex]:
        """The feeders outside the area go on as normal."""
        node_of_bus, index = self.problem.layout.node_of_bus, self.problem.network.bus_index
        normal_kva = self.problem.conditions.normal_output_kva(level)
        return {
            name: kva for name, kva in normal_kva.items() if node_of_bus[index[self.solver.generators[name].bus]] < 0
        }

    def _is_in_area(self, breach: Breach) -> bool:
        network, node_of_bus = self.problem.network, self.problem.layout.node_of_bus
        if breach.element == "line":
            ends = network.line(breach.id).attached_buses(is_open=False)
            return any(node_of_bus[network.bus_index[bus]] >= 0 for bus in ends)
        return breach.element not in ("bus", "source") or network.bus_index[breach.id] in self.problem.nodes.bus

    def _load_kva(self, tick: int) -> Array:
        conditions = self.problem.conditions
        return self.cold_state.drawn_kva(conditions.demand_kva(conditions.level_at(tick)), tick)

    def _note(self, tick: int, causes: Iterable[Cause]) -> None:
        self.findings += (Finding(tick, cause) for cause in causes)
