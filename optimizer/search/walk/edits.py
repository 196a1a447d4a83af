"""Elementary edits to a list of genes. Each takes the list and its length, and gives the new length.

Cuts stay at the list's end. The genes before them are the *ordered* ones.
"""

from __future__ import annotations

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.search.kernel.work import CUT, Genes, awaited
from backfeed.optimizer.search.walk.picks import pick_wait
from backfeed.optimizer.search.walk.view import Dice, View, below, happens


@inner
def ordered_count(genes: Genes, length: int) -> int:
    while length > 0 and genes[length - 1].close == CUT:
        length -= 1
    return length


@inner
def find_closing(genes: Genes, length: int, edge: int) -> int:
    for position in range(length - 1, -1, -1):
        if genes[position].close == edge:
            return position
    return -1


@inner
def find_opening(genes: Genes, length: int, edge: int) -> int:
    for position in range(length):
        if genes[position].open == edge:
            return position
    return -1


@inner
def remove(genes: Genes, length: int, position: int) -> int:
    for later in range(position + 1, length):
        genes[later - 1] = genes[later]
    return length - 1


@inner
def insert(genes: Genes, length: int, position: int, close: int, opening: int, wait: int) -> int:
    if length == len(genes):
        return length
    for later in range(length, position, -1):
        genes[later] = genes[later - 1]
    gene = genes[position]
    gene.close, gene.open, gene.wait, gene.root = close, opening, wait, -1
    gene.breaks = gene.joins = False
    gene.tick = genes[position - 1].tick if position else 0
    return length + 1


@inner
def add_cut(genes: Genes, length: int, edge: int) -> int:
    return insert(genes, length, length, CUT, edge, 0)


@inner
def leave_closed(genes: Genes, length: int, edge: int) -> int:
    """Withdraw the plain opening of an edge, if there is one."""
    position = find_opening(genes, length, edge)
    if position >= 0 and genes[position].close < 0:
        return remove(genes, length, position)
    return length


@inner
def hold_against(view: View, edge: int, node: int) -> int:
    """If power entered an edge at this node, and so fed a regulator backwards: half the time, its way to neutral."""
    hold = view.area.edges[edge].hold_edge
    is_backwards = hold >= 0 and view.area.edges[hold].a == node
    return hold if is_backwards and view.closed[hold] and happens(view.dice, 0.5) else -1


@inner
def insert_in_turn(dice: Dice, genes: Genes, length: int, position: int, close: int, opening: int) -> int:
    """Insert a gene that waits for whatever its neighbour waits for."""
    ordered = ordered_count(genes, length)
    position = min(position, ordered)
    wait = genes[position - 1].wait if position else 0
    if position < ordered and happens(dice, 0.3):
        wait = genes[position].wait
    return insert(genes, length, position, close, opening, wait)


@inner
def insert_waiting(view: View, genes: Genes, length: int, first: int, close: int, opening: int, wait: int) -> int:
    """Insert a gene, at `first` or later, where its wait holds up no other."""
    tick, ordered = wait if wait >= 0 else view.ready_ticks[awaited(wait)], ordered_count(genes, length)
    position = min(first, ordered)
    while position < ordered and tick != NEVER and genes[position].tick < tick:
        position += 1
    while position < ordered and genes[position].wait == wait and happens(view.dice, 0.5):
        position += 1
    return insert(genes, length, position, close, opening, wait)


@inner
def insert_after(view: View, genes: Genes, length: int, first: int, close: int, opening: int) -> int:
    """Insert a gene at `first` or later, now and then with a wait of its own."""
    if happens(view.dice, 0.25):
        wait = pick_wait(view, 0)
        if wait != 0:
            return insert_waiting(view, genes, length, first, close, opening, wait)
    position = first + below(view.dice, max(ordered_count(genes, length) - first, 0) + 1)
    return insert_in_turn(view.dice, genes, length, position, close, opening)
