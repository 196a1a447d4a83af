"""Chooses the moves of one trial. The first sets the focus to a feeder, and any further ones keep near it."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.optimizer.search.kernel.work import Genes
from backfeed.optimizer.search.walk.exchange_moves import exchange, postpone
from backfeed.optimizer.search.walk.reach_moves import delete, extend, retract, shed
from backfeed.optimizer.search.walk.timing_moves import open_early, reorder, retime
from backfeed.optimizer.search.walk.view import View, happens, uniform

# One uniform draw chooses the move: each takes the range from the one before up to its own figure.
EXTEND, RETRACT, POSTPONE, EXCHANGE, REORDER, RETIME, DELETE = 0.25, 0.45, 0.48, 0.70, 0.82, 0.89, 0.97
DELETE_WHILE_SHEDDING = 0.90
LAST_MOVE = 0.55  # the chance that a move is the trial's last


@inlined
def _move(view: View, genes: Genes, length: int, draw: float) -> int:
    if draw < EXTEND:
        return extend(view, genes, length)
    if draw < RETRACT:
        return retract(view, genes, length)
    if draw < POSTPONE and view.rules.max_steps > 1:
        return postpone(view, genes, length)
    if draw < EXCHANGE:
        return exchange(view, genes, length)
    if draw < REORDER:
        return reorder(view, genes, length)
    if draw < RETIME:
        return retime(view, genes, length)
    if draw < (DELETE_WHILE_SHEDDING if view.rules.may_shed else DELETE):
        return delete(view, genes, length)
    edited = shed(view, genes, length) if view.rules.may_shed else -1
    return edited if edited >= 0 else open_early(view, genes, length)


@inner
def mutate(view: View, genes: Genes, length: int) -> int:
    """Change the genes in place, and give their new count."""
    while True:
        length = _move(view, genes, length, uniform(view.dice))
        view.effort.visits += 25
        if happens(view.dice, LAST_MOVE):
            return length
