"""How one switching state fares in each interval of a long run, by the exact flow and checks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from backfeed.grid.checks.breach import Breach, total_excess
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.safety import find_breaches
from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.quantities import Array
from backfeed.grid.state import State
from backfeed.grid.topology import Topology
from backfeed.optimizer.dispatch.balance import balance
from backfeed.scenarios.model.conditions import Conditions

Store = tuple[str, str]  # a generator's tank, or the time of a line's or a source's emergency rating


class Readings:
    """Arrays are by level of load, and are filled in as they are asked for."""

    def __init__(self, conditions: Conditions, topology: Topology, area: Array) -> None:
        """The margins are those of the `area`, a mask of buses."""
        network, count = topology.network, len(conditions.factors)
        self.conditions, self.topology, self.is_read = conditions, topology, np.zeros(count, dtype=bool)
        self.excess, self.loading, self.margin_pu = np.zeros((3, count))
        self.most_loaded = np.full(count, -1)  # among the lines and then the buses
        self.used: dict[Store, Array] = defaultdict(lambda: np.zeros(count))  # the share of it, for each tick
        self._solver, arrays = FlowSolver(network, conditions.scenario.generators), network.arrays
        ratings = np.append(conditions.rated.current_pu, conditions.rated.supply_kva)
        self._per_rating = np.append(area[arrays.from_bus] | area[arrays.to_bus], area) / ratings
        self._points = np.flatnonzero(area[network.points.bus] if network.points else area)
        units = (unit for unit in conditions.scenario.generators if unit.is_dispatchable)
        self._helpers = [unit for unit in units if area[network.bus_index[unit.bus]] and topology.can_take(unit)]
        self._positions: tuple[int, ...] = ()

    def read(self, level: int, usual_kva: dict[str, complex]) -> None:
        """Sun and wind are never turned down for a job, but dispatchable units may help."""
        flow, breaches = self._solved(level, usual_kva)
        if breaches and self._helpers:
            helped_kva = self._helped_kva(level, usual_kva)
            if total_excess((helped := self._solved(level, helped_kva))[1]) < total_excess(breaches):
                flow, breaches = helped
                for unit in (unit for unit in self._helpers if unit.usable_kwh < np.inf):
                    share = helped_kva[unit.name].real / max(unit.usable_kwh, 1e-9) / TICKS_PER_HOUR
                    self.used["generator", unit.name][level] = share
        emergency, rated = self.conditions.emergency, self.conditions.rated
        for own in breaches:
            if emergency.covers(own):
                self.used[own.element, own.id][level] = 1 / emergency.allowed_ticks(own.element, own.id)
            else:
                self.excess[level] += min(own.excess, 1e3)
        self.is_read[level] = True
        if flow.converged:
            self._positions, loadings = (
                flow.positions,
                np.append(flow.current_pu, flow.supply_size_kva) * self._per_rating,
            )
            self.most_loaded[level] = at = loadings.argmax()
            self.loading[level], self.margin_pu[level] = loadings[at], self._margin_pu(flow, rated)

    def _margin_pu(self, flow: Flow, limits: Envelope) -> float:
        room_pu = np.fmin(flow.v_least_pu - limits.v_low_pu, limits.v_high_pu - flow.v_most_pu)
        return float(np.fmin.reduce(room_pu[self._points], initial=np.inf))

    def _solved(self, level: int, output_kva: dict[str, complex]) -> tuple[Flow, list[Breach]]:
        """The limits that give way to the normal network cost a flow of their own, so they come second."""
        state = State(self.topology.switching, output_kva, self._positions)
        flow = self._solver.solve(state, self.conditions.demand_kva(level), self.topology)
        breaches = find_breaches(flow, self.conditions.rated)
        return flow, breaches and find_breaches(flow, self.conditions.envelope(level))

    def _helped_kva(self, level: int, usual_kva: dict[str, complex]) -> dict[str, complex]:
        conditions, topology = self.conditions, self.topology
        ranges_kw = {g: (usual_kva[g.name].real,) * 2 for g in conditions.scenario.generators if topology.can_take(g)}
        ranges_kw |= {unit: (0.0, conditions.ceiling_kw(unit, level)) for unit in self._helpers}
        load_kva = conditions.demand_kva(level) * topology.served
        return usual_kva | balance(topology, load_kva, conditions.envelope(level), ranges_kw, (), self._positions)


def read_all(wanted: Sequence[tuple[Readings, Array]]) -> None:
    """Each at a mask of levels."""
    conditions, unread = wanted[0][0].conditions, [levels & ~readings.is_read for readings, levels in wanted]
    for level in np.flatnonzero(np.any(unread, axis=0)).tolist():
        usual_kva = conditions.usual_outputs_kva(level)
        for (readings, _), levels in zip(wanted, unread, strict=True):
            if levels[level]:
                readings.read(level, usual_kva)
