"""The manual switches around faults, as tasks of their own. Each can bring sound load back long before the repair."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.districts import gets_no_search
from backfeed.optimizer.problem.problem import Problem


class Openings(NamedTuple):
    """A *stretch* stays joined when these and the remote switches are open. It is dark until those beside it are."""

    edges: Array
    stretch_of_node: Array  # numbered from 0; or -1 where no opening is waited for

    @staticmethod
    def of(problem: Problem, closed: Array) -> Openings:
        edges, switches = problem.edges, problem.switches
        is_task = np.zeros(len(edges), dtype=bool)
        is_task[[edge for own in switches_to_work(problem) for edge in own]] = _is_for_the_routes(problem)
        is_task &= (
            closed & (switches.site >= 0) & switches.exists & (switches.locked_until_tick <= problem.snapshot.tick)
        )
        part = problem.graph.parts(closed & ~is_task & ~(switches.exists & (switches.site < 0)))
        waiting = np.unique(part[np.append(edges.a[is_task], edges.b[is_task])])
        return Openings(np.flatnonzero(is_task), np.where(np.isin(part, waiting), waiting.searchsorted(part), -1))

    def row_of_nodes(self, node_row: Array, first_row: int, no_row: int) -> Array:
        """A stretch with a fault shares that fault's row. The others have new rows."""
        stretch = self.stretch_of_node
        own = np.full(stretch.max(initial=-1) + 2, -1)
        np.maximum.at(own, stretch, node_row)
        rows = np.where(own >= 0, own, first_row + np.arange(len(own)))
        return np.where(node_row >= 0, node_row, np.where(stretch < 0, no_row, rows[stretch]))


def switches_to_work(problem: Problem) -> list[list[int]]:
    """By fault. Where a repair needs no isolation, a search decides which are worth opening, if there is one."""
    return problem.damage.around if gets_no_search(problem) else problem.damage.isolating[: len(problem.damage.around)]


def _is_for_the_routes(problem: Problem) -> bool:
    """Not if crews take the faults as they come, or the settings say how the first switching is to be chosen."""
    settings = problem.settings
    is_set = settings.method == "whole" or settings.model == "knapsack" or settings.max_steps is not None
    return problem.scenario.crew_work.repair_order != "first_come" and (gets_no_search(problem) or not is_set)
