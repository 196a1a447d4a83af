"""Puts off each shedding in a sequence until the limit that it keeps is about to break."""

from __future__ import annotations

from backfeed.grid.clock import ticks
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.sequence import Gene

GRID_TICKS = ticks(0.25)


def delay_shedding(search: Search, genes: tuple[Gene, ...]) -> tuple[Gene, ...]:
    with search.step_limit(UNLIMITED_STEPS):
        for position in (k for k, gene in enumerate(genes) if gene.close == OPEN_NOW):
            genes = _latest(search, genes, position)
    return genes


def _latest(search: Search, genes: tuple[Gene, ...], position: int) -> tuple[Gene, ...]:
    """By bisection on one gene's wait, which holds back all that follows it too."""
    window, first = search.problem.window, search.evaluate(genes)
    best, least_kwh = genes, first.lost_kwh
    early, late = window.now_tick // GRID_TICKS, first.until_tick // GRID_TICKS + 1
    while late - early > 1:
        middle = (early + late) // 2
        trial = (*genes[:position], genes[position]._replace(wait=middle * GRID_TICKS), *genes[position + 1 :])
        outcome = search.evaluate(trial)
        if not outcome.is_safe or outcome.strain > first.strain:
            late = middle
            continue
        early = middle
        if outcome.lost_kwh < least_kwh:
            best, least_kwh = trial, outcome.lost_kwh
    return best
