"""Builds a sequence with few power flows, for networks on which each is dear.

Again and again it closes the switch that brings back most, with as much behind it as is safe.
"""

from __future__ import annotations

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.records import LOST_PHASE
from backfeed.optimizer.problem.layout import HOLD
from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.bench import hold_edges
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import CUT
from backfeed.optimizer.search.sequence import Gene, Genes, Outcome

CLOCK_SHARE = 0.7
MOST_CLOSINGS = 40


def grow(search: Search, budget: Budget) -> Genes:
    problem, best, tried = search.problem, search.play(()), set[int]()
    while len(tried) < MOST_CLOSINGS and not budget.is_spent(CLOCK_SHARE):
        frontier = problem.switches.is_closable & ~best.closed & problem.edges.leaving(best.live)
        losses = {
            e: search.play((*best.used, Gene(e))).lost_kwh for e in set(np.flatnonzero(frontier).tolist()) - tried
        }
        if not losses or meets(best.lost_kwh, min(losses.values())):
            break
        edge = min(sorted(losses), key=losses.__getitem__)
        tried.add(edge)
        found = _most_behind(search, best, (*best.used, Gene(edge)), budget)
        best = found if found and found.lost_kwh < best.lost_kwh else best
    return best.used


def _most_behind(search: Search, before: Outcome, genes: Genes, budget: Budget) -> Outcome | None:
    """Cut off what would lose a phase. Then halve the rest, in the order of its switches, until it is safe."""
    whole = with_neutrals(search, before, genes)
    while whole.snag and whole.snag.kind == LOST_PHASE:
        above = _switch_above(search, before, whole, whole.snag.at)
        if above is None or Gene(above) in genes or Gene(CUT, above) in genes:
            return None
        genes = *genes, Gene(CUT, above)
        whole = with_neutrals(search, before, genes)
    if whole.is_safe:
        return whole
    switches, best = _switches_outwards(search, before, whole), None
    low, high = 0, len(switches) - 1
    while low <= high and not budget.is_spent(CLOCK_SHARE):
        kept = (low + high) // 2
        trial = with_neutrals(search, before, (*genes, *(Gene(CUT, edge) for edge in switches[kept:])))
        best, low, high = (trial, kept + 1, high) if trial.is_safe else (best, low, kept - 1)
    return best


def with_neutrals(search: Search, before: Outcome, genes: Genes) -> Outcome:
    """If it is unsafe as it is, the regulators that it feeds backwards go to neutral."""
    plain = search.screen(genes)
    if plain.is_safe or (plain.snag and plain.snag.kind == LOST_PHASE):
        return plain
    fed, edges = np.flatnonzero(plain.live & ~before.live), search.problem.edges
    holds = hold_edges(search.problem)[plain.feeding.edge[fed]]
    reversed_holds = holds[(holds >= 0) & (edges.a[holds] == plain.feeding.parent[fed])].tolist()
    return search.screen((*genes, *(Gene(CUT, hold) for hold in reversed_holds))) if reversed_holds else plain


def _switch_above(search: Search, before: Outcome, after: Outcome, node: int) -> int | None:
    """The nearest, within what has just been picked up."""
    while not before.live[node]:
        if search.problem.switches.exists[after.feeding.edge[node]]:
            return int(after.feeding.edge[node])
        node = after.feeding.parent[node]
    return None


def _switches_outwards(search: Search, before: Outcome, after: Outcome) -> list[int]:
    """Those within what has just been picked up, the nearest first."""
    problem = search.problem
    forest = problem.graph.walk(before.live, after.closed)
    edges = forest.edge[forest.edge >= 0]
    is_inner = problem.edges.within(~before.live) & problem.switches.exists & (problem.edges.kind != HOLD)
    return edges[is_inner[edges]].tolist()
