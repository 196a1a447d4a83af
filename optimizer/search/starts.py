"""Sequences made from what others have found: the rest of the last plan, a proof's moves and a model's sketch."""

from __future__ import annotations

from collections.abc import Sequence

from backfeed.optimizer.problem.answers import Move, Sketch, Stage
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import CUT, OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Outcome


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


def moved_genes(problem: Problem, moves: Sequence[Move]) -> list[Gene]:
    """What lies outside the area is left out."""
    genes, closed = [], problem.edges.was_closed.copy()
    for operations, wait in moves:
        numbered = [(problem.edge_of(own), own.action == "close") for own in operations]
        (closing, _), *rest = known = [(edge, closes) for edge, closes in numbered if edge is not None] or [(-1, True)]
        if len(known) < len(numbered) or closing < 0:
            continue
        if problem.edges.within(problem.layout.feeding(closed).live)[closing]:
            genes.append(Gene(closing, rest[0][0] if rest else -1, wait))
        else:
            genes += [Gene(edge, joins=True) if closes else Gene(CUT, edge) for edge, closes in rest]
            genes.append(Gene(closing, -1, wait))
        closed[[edge for edge, _ in known]] = [closes for _, closes in known]
    return genes


def sketched_genes(search: Search, sketch: Sketch, others: Outcome) -> tuple[Gene, ...]:
    """A sketch in order, among the genes of a sequence for other feeders."""
    ticks = {gene: others.closing_ticks.get(number, 0) for number, gene in enumerate(others.genes) if gene.wait}
    kept = others.used
    genes = [gene for gene in kept if gene.close == CUT]
    genes += [Gene(CUT, edge) for stage in sketch for edge in stage.dark_openings if Gene(CUT, edge) not in genes]
    later = [gene for gene in kept if gene.close != CUT]
    for stage in sketch:
        while later and ticks.get(later[0], 0) <= stage.not_before_tick:
            genes.append(later.pop(0))
        genes += _ordered_closings(search, genes, stage)
    return (*genes, *later)


def _ordered_closings(search: Search, before: list[Gene], stage: Stage) -> list[Gene]:
    """An order in which each closing makes sense: transfers first, since they make room, and load breakers last."""
    genes: list[Gene] = []
    closings, openings = sorted(stage.closings, key=search.problem.edges.is_leaf.item), list(stage.live_openings)
    while closings:
        options = (Gene(edge, other, stage.not_before_tick) for other in (*openings, -1) for edge in closings)
        gene = next((gene for gene in options if gene in search.play([*before, *genes, gene]).used), None)
        if gene is None:
            break
        genes.append(gene)
        closings.remove(gene.close)
        openings = [edge for edge in openings if edge != gene.open]
    return genes
