"""What each node draws in a period, cold load included."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Term
from backfeed.optimizer.model.restoration.periods import Period
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.problem.problem import Problem


def steady_draw_pu(problem: Problem, level: int) -> Array:
    """By node: all but its load. That is its shunts, less what is generated with no set point."""
    draw = problem.layout.steady_shunts_pu() - problem.nodes.generation_pu
    for generator, node in zip(problem.generators, problem.generator_nodes, strict=True):
        if generator.is_simple:
            draw[node] -= problem.conditions.usual_kva(generator, level) / BASE_KVA
    return draw


class Demand:
    def __init__(self, switching: Switching, periods: Sequence[Period]) -> None:
        self.switching, self.periods, self.problem = switching, periods, switching.problem
        ticks = switching.scope.ticks[switching.scope.movable]
        self._first_back_tick = periods[0].start_tick + 2 * int(
            ticks.min(initial=ticks.max(initial=0))
        )  # two operations

    def shares(self, t: int, route: int) -> list[tuple[Term, float]]:
        """Terms of which at most one is 1, each with the factor on the route's load in period t.

        A load is as cold as the period of its return makes it:  load = sum over k of c[k, t] (x[r, k] - x[r, k - 1])
        """
        fed, cold_state, scope = self.switching.fed, self.problem.snapshot.cold_state, self.switching.scope
        if not (cold_state and cold_state.cold_load):
            return [(fed[t][route], 1.0)]
        buses = self.problem.nodes.bus[scope.block == self.switching.routes.routes[route].block]
        tick, everyone, shares = self.periods[t].start_tick, np.ones(len(cold_state.served), dtype=bool), []
        for k in range(t + 1):
            if not k or fed[k][route] is not fed[k - 1][route]:
                back_tick = max(self.periods[k].start_tick, self._first_back_tick)
                factors = cold_state.after(everyone, back_tick).drawn_kva(everyone + 0j, max(tick, back_tick))
                shares.append((fed[k][route] - (fed[k - 1][route] if k else 0), float(factors.real[buses].max())))
        return shares
