"""Operates disconnectors dead: a switch above each is opened first, and closed again afterwards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Genes, Outcome


def made_dead(search: Search, outcome: Outcome, move: Sequence[Gene]) -> Iterator[Genes]:
    """A pick-up or a transfer that has a disconnector in it, as a break. Nothing if it has none, or cannot be so."""
    (gene, *cuts), switches, edges = move, search.problem.switches, search.problem.edges
    steps = [Gene(OPEN_NOW, gene.open, breaks=True)] * (gene.open >= 0) + [Gene(gene.close, joins=True)]
    if not any(switches.is_disconnector[step.edge] for step in steps):
        return
    genes: list[Gene] = []
    opened: list[int] = []
    for step in steps:
        for end in (edges.a[step.edge], edges.b[step.edge]) if switches.is_disconnector[step.edge] else ():
            state = search.play((*outcome.used, *genes, *cuts))
            if state.live[end]:
                if (above := _load_break_above(search, state, end)) is None:
                    return
                genes.append(Gene(OPEN_NOW, above, breaks=True))
                opened.append(above)
        genes.append(step)
    yield (*genes, *(Gene(edge) for edge in reversed(opened) if edge != gene.open), *cuts)


def _load_break_above(search: Search, state: Outcome, node: int) -> int | None:
    switches, feeding = search.problem.switches, state.feeding
    while (edge := int(feeding.edge[node])) >= 0:
        if switches.is_closable[edge] and not switches.is_disconnector[edge]:
            return edge
        node = feeding.parent[node]
    return None
