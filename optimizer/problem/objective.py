"""What a plan minimises: the energy not supplied, weighted by priority."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.elements import Generator
from backfeed.grid.generation import steady_kw
from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.layout import Layout
from backfeed.optimizer.problem.window import Window

LEAST_PRIORITY_SHARE = 1e-6  # so that a load of priority 0 is still picked up where that costs nothing
STANDBY_SHARE = 1e-6
CLOSE_ENOUGH = 1e-6
KEPT_SHARE = 0.01  # what taking a crew off a job that it has begun, or is driving to, must save


def meets(objective_kwh: float, bound_kwh: float) -> bool:
    """Whether it is no greater, rounding aside."""
    return objective_kwh <= bound_kwh * (1 + CLOSE_ENOUGH) + 1e-9


class Objective:
    """Each load's loss counts from now until a repair could bring it back anyway. Arrays are by node."""

    def __init__(
        self, layout: Layout, window: Window, back_tick: Array, standby: Iterable[tuple[Generator, float]]
    ) -> None:
        """`back_tick` is 0 for a node that no fault affects. Each standby set comes with its fuel."""
        nodes, priority = layout.nodes, layout.network.arrays.priority
        self._window, self._profile = window, nodes.profile
        least = LEAST_PRIORITY_SHARE * priority[priority > 0].min(initial=1)
        load_kva = (
            layout.network.arrays.load_kva[nodes.bus]
            * (nodes.load_pu != 0)
            * ~layout.network.arrays.is_standby[nodes.bus]
        )
        self.weight_kw = consumption_kw(load_kva) * np.maximum(priority[nodes.bus], least)
        self.back_tick = np.where(back_tick == 0, window.repaired_tick, np.minimum(back_tick, window.repaired_tick))
        self.is_exact = True  # or else it counts what a standby set may yet carry
        for unit, fuel_kwh in standby:
            for node in np.flatnonzero(
                (nodes.bus == layout.network.bus_index[unit.bus]) & (self.weight_kw > 0)
            ).tolist():
                self._relieve(node, unit, fuel_kwh, load_kva[node].real * window.factors[:, nodes.profile[node]].max())
        self.hours = np.zeros(len(nodes))  # at nominal power, for which its loss counts
        for tick in np.unique(self.back_tick).tolist():
            self.hours[self.back_tick == tick] = window.hours_until(tick)[nodes.profile[self.back_tick == tick]]
        self.stake_kwh = self.weight_kw * self.hours  # what it loses if it is dark throughout

    def _relieve(self, node: int, unit: Generator, fuel_kwh: float, peak_kw: float) -> None:
        """A load counts for next to nothing if its standby set can carry it until its repair."""
        hours = (self.back_tick[node] - self._window.now_tick) / TICKS_PER_HOUR
        lasts_kw = max(fuel_kwh / max(hours, 1e-9), steady_kw(unit, fuel_kwh, self._window.now_tick))
        if min(unit.p_max_kw, unit.rating_kva, lasts_kw) >= peak_kw:
            self.weight_kw[node] *= STANDBY_SHARE
        elif fuel_kwh or unit.refuel_min:
            self.is_exact = False

    def unserved_kwh(self, tick: int, among: Sequence[int] | slice = slice(None)) -> Array:
        """By node: what it loses if it is dark from now until `tick`."""
        hours = self._window.hours_until(tick)[self._profile[among]]
        return self.weight_kw[among] * np.minimum(hours, self.hours[among])

    def lost_kwh(self, dark: Array, start_tick: int, end_tick: int) -> float:
        """By a mask of nodes that are dark between two ticks, whatever their repairs."""
        hours = self._window.hours_until(end_tick) - self._window.hours_until(start_tick)
        return float((self.weight_kw * hours[self._profile])[dark].sum())
