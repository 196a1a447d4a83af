"""Moves that change which feeder carries a load."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.search.kernel.trees import is_below
from backfeed.optimizer.search.kernel.work import OPEN_NOW, Genes, Position
from backfeed.optimizer.search.walk.edits import (
    add_cut,
    find_closing,
    find_opening,
    hold_against,
    insert,
    insert_after,
    insert_in_turn,
    insert_waiting,
    leave_closed,
    ordered_count,
    remove,
)
from backfeed.optimizer.search.walk.picks import TRIES, pick_open_edge, pick_wait
from backfeed.optimizer.search.walk.view import Dice, View, below, happens, uniform, was_dark


@inner
def _switch_above(view: View, node: int) -> int:
    """A node on the way to the root, most often a near one, with a switch just above it."""
    positions, onward = view.positions, 1 - 0.6 * uniform(view.dice) ** 2
    while positions[node].up >= 0 and positions[positions[node].parent].up >= 0:
        if view.area.edges[positions[node].up].ticks >= 0 and uniform(view.dice) > onward:
            break
        node = positions[node].parent
    return node


@inner
def _amend_a_transfer(dice: Dice, genes: Genes, length: int, closing: int, opening: int) -> int:
    """Where a transfer already uses one of the two edges, give it the other. -1 if nothing is amended."""
    opener, closer = find_opening(genes, length, closing), find_closing(genes, length, opening)
    if opener >= 0 and genes[opener].close >= 0 and happens(dice, 0.9):
        if opener == closer:
            return remove(genes, length, opener)
        genes[opener].open = opening
        return length
    if closer >= 0 and genes[closer].open >= 0 and happens(dice, 0.7):
        genes[closer].close = closing
        return length
    return -1


@inner
def _bridge(view: View, genes: Genes, length: int, position: int, stopgap: int) -> int:
    """Feed part of a pick-up sooner through another switch, and hand it over when the pick-up's turn comes."""
    genes[position].open = stopgap
    for _ in range(TRIES):
        own = view.positions[view.dark_nodes[below(view.dice, len(view.dark_nodes))]]
        if own.gene == position and own.up != genes[position].close and view.area.edges[own.up].ticks >= 0:
            length = add_cut(genes, insert_in_turn(view.dice, genes, length, position + 1, own.up, -1), own.up)
            break
    return insert_in_turn(view.dice, genes, length, below(view.dice, position + 1), stopgap, -1)


@inner
def _feed_otherwise(view: View, genes: Genes, length: int, first: int, closing: int, own: Position) -> int:
    """Pick a dark node up through `closing` from the start, rather than as it is now."""
    closer = find_closing(genes, length, own.up)
    length = remove(genes, length, closer) if closer >= 0 else add_cut(genes, length, own.up)
    shorter = leave_closed(genes, length, closing) if happens(view.dice, 0.85) else length
    if shorter < length:
        return shorter
    if happens(view.dice, 0.6):
        return insert_in_turn(view.dice, genes, length, max(first, own.gene), closing, -1)
    return insert_after(view, genes, length, first, closing, -1)


@inner
def _make_room(view: View, genes: Genes, length: int, first: int, closing: int, own: Position) -> int:
    """Transfer load that never was dark, most often just ahead of a gene that loads the feeder that it leaves."""
    if not (view.rules.makes_room or view.rules.is_returning or view.area.roots[own.root].is_strained):
        return length
    if not happens(view.dice, 0.6):
        return insert_after(view, genes, length, first, closing, own.up)
    ordered = ordered_count(genes, length)
    position = first if happens(view.dice, 0.5) else first + below(view.dice, max(ordered - first, 0))
    while position < ordered and genes[position].root != own.root:
        position += 1
    return insert_in_turn(view.dice, genes, length, position, closing, own.up)


@inner
def _hold_those_reversed(view: View, genes: Genes, length: int, node: int, top: int) -> int:
    """Power is to flow from a node up to `top`, so the regulators between them may be better at neutral."""
    while node != top:
        hold = hold_against(view, view.positions[node].up, node)
        if hold >= 0:
            length = (
                add_cut(genes, length, hold) if was_dark(view, node) else insert(genes, length, 0, OPEN_NOW, hold, 0)
            )
        node = view.positions[node].parent
    return length


@inner
def exchange(view: View, genes: Genes, length: int) -> int:
    """Move an open point: before its surroundings are energised, or by a transfer of live load."""
    dice, positions, focus = view.dice, view.positions, view.steering.focus
    closing = pick_open_edge(view, genes, length, 2)
    if closing < 0:
        return length
    node, feeding = view.area.edges[closing].a, view.area.edges[closing].b
    if positions[feeding].root == focus or (positions[node].root != focus and happens(dice, 0.5)):
        node, feeding = feeding, node
    entered, node = node, _switch_above(view, node)
    own = positions[node]
    if own.up < 0 or view.area.edges[own.up].ticks < 0 or is_below(positions, feeding, node):
        return length
    view.steering.focus = positions[feeding].root if happens(dice, 0.5) else own.root

    amended = _amend_a_transfer(dice, genes, length, closing, own.up)
    if amended >= 0:
        return amended
    closer = find_closing(genes, length, own.up)
    if closer >= 0 and genes[closer].open < 0 and len(view.dark_nodes) and happens(dice, 0.25):
        return _bridge(view, genes, length, closer, closing)
    first = positions[feeding].gene + 1 if was_dark(view, feeding) else 0
    if not was_dark(view, node):
        length = _make_room(view, genes, length, first, closing, own)
    elif happens(dice, 0.7):
        length = _feed_otherwise(view, genes, length, first, closing, own)
    else:
        length = insert_after(view, genes, length, max(first, own.gene + 1), closing, own.up)
    return _hold_those_reversed(view, genes, length, entered, node) if view.rules.has_holds else length


@inner
def postpone(view: View, genes: Genes, length: int) -> int:
    """Let a neighbour carry a pick-up at first, which saves two operations then, and transfer it in a later step."""
    boundary = pick_open_edge(view, genes, length, 2)
    if boundary < 0:
        return length
    own = view.positions[view.area.edges[boundary].a if happens(view.dice, 0.5) else view.area.edges[boundary].b]
    position, wait = own.gene, pick_wait(view, 0)
    if not 0 <= position < length or genes[position].close < 0 or genes[position].open >= 0 or wait == 0:
        return length
    closing, view.steering.focus = genes[position].close, own.root
    length = leave_closed(genes, remove(genes, length, position), boundary)
    return insert_waiting(view, genes, length, position, closing, boundary, wait)
