"""Moves that change which feeder carries a load."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.trees import is_below
from backfeed.optimizer.play.kernel.work import OPEN_NOW, PackedJobs, Position
from backfeed.optimizer.strategies.anneal.walk.edits import (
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
from backfeed.optimizer.strategies.anneal.walk.picks import TRIES, pick_open_edge, pick_wait
from backfeed.optimizer.strategies.anneal.walk.view import View, was_dark
from backfeed.optimizer.strategies.dice import Dice, below, happens, uniform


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
def _amend_a_transfer(dice: Dice, jobs: PackedJobs, length: int, closing: int, opening: int) -> int:
    """Where a transfer already uses one of the two edges, give it the other. -1 if nothing is amended."""
    opener, closer = find_opening(jobs, length, closing), find_closing(jobs, length, opening)
    if opener >= 0 and jobs[opener].close >= 0 and happens(dice, 0.9):
        if opener == closer:
            return remove(jobs, length, opener)
        jobs[opener].open = opening
        return length
    if closer >= 0 and jobs[closer].open >= 0 and happens(dice, 0.7):
        jobs[closer].close = closing
        return length
    return -1


@inner
def _bridge(view: View, jobs: PackedJobs, length: int, position: int, stopgap: int) -> int:
    """Feed part of a pick-up sooner through another switch, and hand it over when the pick-up's turn comes."""
    jobs[position].open = stopgap
    for _ in range(TRIES):
        own = view.positions[view.dark_nodes[below(view.dice, len(view.dark_nodes))]]
        if own.job == position and own.up != jobs[position].close and view.area.edges[own.up].ticks >= 0:
            length = add_cut(jobs, insert_in_turn(view.dice, jobs, length, position + 1, own.up, -1), own.up)
            break
    return insert_in_turn(view.dice, jobs, length, below(view.dice, position + 1), stopgap, -1)


@inner
def _feed_otherwise(view: View, jobs: PackedJobs, length: int, first: int, closing: int, own: Position) -> int:
    """Pick a dark node up through `closing` from the start, rather than as it is now."""
    closer = find_closing(jobs, length, own.up)
    length = remove(jobs, length, closer) if closer >= 0 else add_cut(jobs, length, own.up)
    shorter = leave_closed(jobs, length, closing) if happens(view.dice, 0.85) else length
    if shorter < length:
        return shorter
    if happens(view.dice, 0.6):
        return insert_in_turn(view.dice, jobs, length, max(first, own.job), closing, -1)
    return insert_after(view, jobs, length, first, closing, -1)


@inner
def _make_room(view: View, jobs: PackedJobs, length: int, first: int, closing: int, own: Position) -> int:
    """Transfer load that never was dark, most often just ahead of a job that loads the feeder that it leaves."""
    if not (view.rules.makes_room or view.rules.is_returning or view.area.roots[own.root].is_overloaded):
        return length
    if not happens(view.dice, 0.6):
        return insert_after(view, jobs, length, first, closing, own.up)
    ordered = ordered_count(jobs, length)
    position = first if happens(view.dice, 0.5) else first + below(view.dice, max(ordered - first, 0))
    while position < ordered and jobs[position].root != own.root:
        position += 1
    return insert_in_turn(view.dice, jobs, length, position, closing, own.up)


@inner
def _hold_those_reversed(view: View, jobs: PackedJobs, length: int, node: int, top: int) -> int:
    """Power is to flow from a node up to `top`, so the regulators between them may be better at neutral."""
    while node != top:
        hold = hold_against(view, view.positions[node].up, node)
        if hold >= 0:
            length = add_cut(jobs, length, hold) if was_dark(view, node) else insert(jobs, length, 0, OPEN_NOW, hold, 0)
        node = view.positions[node].parent
    return length


@inner
def exchange(view: View, jobs: PackedJobs, length: int) -> int:
    """Move an open point: before its surroundings are energised, or by a transfer of live load."""
    dice, positions, focus = view.dice, view.positions, view.steering.focus
    closing = pick_open_edge(view, jobs, length, 2)
    if closing < 0:
        return length
    node, feeding = view.area.edges[closing].a, view.area.edges[closing].b
    if view.area.edges[closing].former >= 0:  # its bus is live, so closing its breaker only connects it
        return insert_after(view, jobs, length, positions[feeding].job + 1, closing, -1)
    if positions[feeding].root == focus or (positions[node].root != focus and happens(dice, 0.5)):
        node, feeding = feeding, node
    entered, node = node, _switch_above(view, node)
    own = positions[node]
    if own.up < 0 or view.area.edges[own.up].ticks < 0 or is_below(positions, feeding, node):
        return length
    view.steering.focus = positions[feeding].root if happens(dice, 0.5) else own.root

    amended = _amend_a_transfer(dice, jobs, length, closing, own.up)
    if amended >= 0:
        return amended
    closer = find_closing(jobs, length, own.up)
    if closer >= 0 and jobs[closer].open < 0 and len(view.dark_nodes) and happens(dice, 0.25):
        return _bridge(view, jobs, length, closer, closing)
    first = positions[feeding].job + 1 if was_dark(view, feeding) else 0
    if not was_dark(view, node):
        length = _make_room(view, jobs, length, first, closing, own)
    elif happens(dice, 0.7):
        length = _feed_otherwise(view, jobs, length, first, closing, own)
    else:
        length = insert_after(view, jobs, length, max(first, own.job + 1), closing, own.up)
    return _hold_those_reversed(view, jobs, length, entered, node) if view.rules.has_holds else length


@inner
def postpone(view: View, jobs: PackedJobs, length: int) -> int:
    """Let a neighbour carry a pick-up at first, which saves two operations then, and transfer it in a later step."""
    boundary = pick_open_edge(view, jobs, length, 2)
    if boundary < 0:
        return length
    own = view.positions[view.area.edges[boundary].a if happens(view.dice, 0.5) else view.area.edges[boundary].b]
    position, wait = own.job, pick_wait(view, 0)
    if not 0 <= position < length or jobs[position].close < 0 or jobs[position].open >= 0 or wait == 0:
        return length
    closing, view.steering.focus = jobs[position].close, own.root
    length = leave_closed(jobs, remove(jobs, length, position), boundary)
    return insert_waiting(view, jobs, length, position, closing, boundary, wait)
