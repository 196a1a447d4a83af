"""Yun's outer loop: solve, measure the error of the piecewise squares, shrink their bounds, and solve again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypedDict

from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.model.algebra import Term, value_of
from backfeed.optimizer.model.physics.piecewise import GOAL_PCT, Piecewise
from backfeed.optimizer.model.solver import Answer


class Iteration(TypedDict):
    renewal: int
    loss_kw: float
    error_p_pct: float
    error_q_pct: float


def renew_bounds(physics: Piecewise, solve: Callable[[bool], Answer], renewals: int, loss: Term) -> Iterator[Iteration]:
    """Yield a row whenever a solution is loaded. `solve` is told whether to start from the last one."""
    for renewal in range(renewals + 1):
        answer = solve(renewal > 0)
        while answer.finished and physics.order_segments():
            answer = solve(False)
        if answer.objective is None:
            return
        error_p, error_q = physics.error_indices_pct()
        yield Iteration(renewal=renewal, loss_kw=value_of(loss) * BASE_KVA, error_p_pct=error_p, error_q_pct=error_q)
        if max(error_p, error_q) <= GOAL_PCT:
            return
        physics.renew()
