"""Moves that change when something is done."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.search.kernel.work import CUT, OPEN_NOW, Genes
from backfeed.optimizer.search.walk.edits import (
    add_cut,
    insert_in_turn,
    insert_waiting,
    leave_closed,
    ordered_count,
    remove,
)
from backfeed.optimizer.search.walk.picks import TRIES, pick_gene, pick_wait
from backfeed.optimizer.search.walk.view import View, below, happens


@inner
def reorder(view: View, genes: Genes, length: int) -> int:
    dice, ordered = view.dice, ordered_count(genes, length)
    if ordered < 2:
        return length
    position = pick_gene(view, genes, ordered)
    close, opening = genes[position].close, genes[position].open
    target = below(dice, ordered) if happens(dice, 0.5) else max(position + below(dice, 7) - 3, 0)
    return insert_in_turn(dice, genes, remove(genes, length, position), target, close, opening)


@inner
def retime(view: View, genes: Genes, length: int) -> int:
    """Give one gene, or all that wait with it, another wait."""
    dice, ordered = view.dice, ordered_count(genes, length)
    if ordered == 0:
        return length
    position = pick_gene(view, genes, ordered)
    close, opening, old = genes[position].close, genes[position].open, genes[position].wait
    wait = 0 if happens(dice, 0.15) else pick_wait(view, old if happens(dice, 0.8) else 0)
    if old != 0 and happens(dice, 0.3):
        for gene in genes[:ordered]:
            if gene.wait == old:
                gene.wait = wait
        return length
    if wait == 0:
        genes[position].wait = 0
        return length
    return insert_waiting(view, genes, remove(genes, length, position), 0, close, opening, wait)


@inner
def open_early(view: View, genes: Genes, length: int) -> int:
    """Open a switch ahead of need, in the idle time before a wait; or turn such an opening back into a cut."""
    dice, opened_count = view.dice, view.standing.opened_count
    for _ in range(TRIES if length else 0):
        gene = genes[below(dice, length)]
        if gene.close == OPEN_NOW:
            edge = gene.open
            return add_cut(genes, leave_closed(genes, length, edge), edge)
        if gene.close == CUT or gene.wait == 0:
            continue
        for position in range(ordered_count(genes, length)):
            if genes[position].wait == gene.wait:
                if opened_count == 0:
                    return length
                return insert_in_turn(dice, genes, length, position, OPEN_NOW, view.opened[below(dice, opened_count)])
    return length
