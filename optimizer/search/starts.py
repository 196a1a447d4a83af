"""Sequences made from what others have found: the rest of the last plan, and a model's sketch."""

from __future__ import annotations

from backfeed.optimizer.problem.answers import Sketch, Stage
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import CUT, OPEN_NOW, wait_for
from backfeed.optimizer.search.sequence import Gene


def pending_genes(problem: Problem) -> list[Gene]:
    """The rest of the last plan is often still the best."""
    snapshot, genes = problem.snapshot, []
    edges = [problem.edge_of(timed.operation) for timed in snapshot.pending]
    for k, (timed, edge) in enumerate(zip(snapshot.pending, edges, strict=True)):
        if edge is None:
            continue
        if timed.operation.action == "open":
            is_live_hold = timed.operation.element == "regulator" and problem.start.live[problem.edges.a[edge]]
            genes.append(Gene(OPEN_NOW if (k == 0 and snapshot.under_way) or is_live_hold else CUT, edge))
        else:
            following = edges[k + 1] if k + 1 < len(edges) else None
            previous_tick = snapshot.pending[k - 1].tick if k else snapshot.tick
            is_transfer = following is not None and snapshot.pending[k + 1].operation.action == "open"
            busy_ticks = problem.switches.ticks[edge] + (problem.switches.ticks[following] if is_transfer else 0)
            waits = timed.tick > previous_tick + busy_ticks and not snapshot.crews
            genes.append(Gene(edge, -1 if following is None else following, timed.tick if waits else 0))
    return genes


def sketched_genes(search: Search, sketch: Sketch) -> tuple[Gene, ...]:
    """A sketch in order, among the best sequence's genes for whatever the sketch does not cover."""
    kept = [gene for gene in search.best if not sketch.covered[gene.edge]]
    genes = [gene for gene in kept if not gene.wait]
    for stage in sketch.stages:
        wait = stage.not_before_tick if stage.awaited_generator is None else wait_for(stage.awaited_generator)
        genes += [Gene(CUT, edge) for edge in (*stage.held_loads, *stage.dark_openings)]
        genes += _ordered_closings(search, genes, stage, wait)
        genes += [Gene(edge, -1, wait) for edge in stage.connected_loads]
    return (*genes, *(gene for gene in kept if gene.wait))


def _ordered_closings(search: Search, before: list[Gene], stage: Stage, wait: int) -> list[Gene]:
    """An order in which each closing makes sense: transfers first, since they make room."""
    genes: list[Gene] = []
    closings, openings = list(stage.closings), list(stage.live_openings)
    while closings:
        options = (Gene(edge, other, wait) for other in (*openings, -1) for edge in closings)
        gene = next((gene for gene in options if gene in search.play([*before, *genes, gene]).used), None)
        if gene is None:
            break
        genes.append(gene)
        closings.remove(gene.close)
        openings = [edge for edge in openings if edge != gene.open]
    return genes
