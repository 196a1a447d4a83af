"""A lower bound for planned work: the load that no path reaches while a section is out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.optimizer.problem.problem import Problem


def work_bound_kwh(problem: Problem, permit_ticks: Sequence[int]) -> float:
    """For plans with these permits. It counts only load that has supply now, which the other bounds leave out."""
    damage, edges, objective, lost_kwh = problem.damage, problem.edges, problem.objective, np.zeros(len(problem.nodes))
    for rows, job, tick in zip(damage.rows[damage.first_work :], problem.snapshot.work, permit_ticks, strict=True):
        rows = rows[rows >= 0]
        is_out = np.isin(damage.any_edge_row, rows) | edges.touching(np.isin(damage.any_node_row, rows))
        has_path = problem.graph.joined(
            range(problem.layout.root_count), (problem.switches.exists | edges.was_closed) & ~is_out
        )
        hours = problem.window.hours_until(tick + job.work_ticks) - problem.window.hours_until(tick)
        lost_kwh = np.maximum(lost_kwh, objective.weight_kw * hours[problem.nodes.profile] * ~has_path)
    return float(lost_kwh[problem.was_served].sum())
