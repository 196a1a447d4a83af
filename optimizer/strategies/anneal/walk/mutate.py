"""Chooses the moves of one trial. The first sets the focus to a feeder, and any further ones keep near it."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.work import PackedJobs
from backfeed.optimizer.strategies.anneal.walk.exchange_moves import exchange, postpone
from backfeed.optimizer.strategies.anneal.walk.reach_moves import delete, extend, join, retract, shed
from backfeed.optimizer.strategies.anneal.walk.timing_moves import open_early, reorder, retime
from backfeed.optimizer.strategies.anneal.walk.view import View
from backfeed.optimizer.strategies.dice import happens, uniform

# One uniform draw chooses the move: each takes the range from the one before up to its own figure.
JOIN, EXTEND, RETRACT, POSTPONE, EXCHANGE, REORDER, RETIME, DELETE = 0.005, 0.25, 0.45, 0.48, 0.70, 0.82, 0.89, 0.97
DELETE_WHILE_SHEDDING = 0.90
LAST_MOVE = 0.55  # the chance that a move is the trial's last


@inner
def _move(view: View, jobs: PackedJobs, length: int, draw: float) -> int:
    if draw < JOIN:
        return join(view, jobs, length)
    if draw < EXTEND:
        return extend(view, jobs, length)
    if draw < RETRACT:
        return retract(view, jobs, length)
    if draw < POSTPONE and view.rules.max_steps > 1:
        return postpone(view, jobs, length)
    if draw < EXCHANGE:
        return exchange(view, jobs, length)
    if draw < REORDER:
        return reorder(view, jobs, length)
    if draw < RETIME:
        return retime(view, jobs, length)
    if draw < (DELETE_WHILE_SHEDDING if view.rules.may_shed else DELETE):
        return delete(view, jobs, length)
    edited = shed(view, jobs, length) if view.rules.may_shed else -1
    return edited if edited >= 0 else open_early(view, jobs, length)


@inner
def mutate(view: View, jobs: PackedJobs, length: int) -> int:
    """Change the jobs in place, and give their new count."""
    while True:
        length = _move(view, jobs, length, uniform(view.dice))
        view.effort.visits += 25
        if happens(view.dice, LAST_MOVE):
            return length
