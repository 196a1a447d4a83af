"""What a plan minimises: the energy not supplied, weighted by priority."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.loads import consumption_kw
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.layout import Layout
from backfeed.optimizer.problem.window import Window

LEAST_PRIORITY_SHARE = 1e-6  # so that a load of priority 0 is still picked up where that costs nothing
CLOSE_ENOUGH = 1e-6
KEPT_SHARE = 0.01  # what taking a crew off a job that it has begun, or is driving to, must save


def meets(objective_kwh: float, bound_kwh: float) -> bool:
    """Whether it is no greater, rounding aside."""
    return objective_kwh <= bound_kwh * (1 + CLOSE_ENOUGH) + 1e-9


class Objective:
    """Each load's loss counts from now until a repair could bring it back anyway. Arrays are by node."""

    def __init__(self, layout: Layout, window: Window, back_tick: Array) -> None:
        """`back_tick` is 0 for a node that no fault affects."""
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
        self.hours = np.zeros(len(nodes))  # at nominal power, for which its loss counts
        for tick in np.unique(self.back_tick).tolist():
            self.hours[self.back_tick == tick] = window.hours_until(tick)[nodes.profile[self.back_tick == tick]]
        self.stake_kwh = self.weight_kw * self.hours  # what it loses if it is dark throughout

    def unserved_kwh(self, tick: int, among: Sequence[int] | slice = slice(None)) -> Array:
        """By node: what it loses if it is dark from now until `tick`."""
        hours = self._window.hours_until(tick)[self._profile[among]]
        return self.weight_kw[among] * np.minimum(hours, self.hours[among])

    def lost_kwh(self, dark: Array, start_tick: int, end_tick: int) -> float:
        """By a mask of nodes that are dark between two ticks, whatever their repairs."""
        hours = self._window.hours_until(end_tick) - self._window.hours_until(start_tick)
        return float((self.weight_kw * hours[self._profile])[dark].sum())
