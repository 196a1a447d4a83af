"""Moves that change how much of the dark is picked up."""

from __future__ import annotations

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.optimizer.play.kernel.repairing import is_barred
from backfeed.optimizer.play.kernel.work import OPEN_NOW, PackedJobs
from backfeed.optimizer.strategies.anneal.walk.edits import (
    add_cut,
    find_closing,
    hold_against,
    insert_after,
    insert_in_turn,
    insert_joining,
    leave_closed,
    ordered_count,
    remove,
)
from backfeed.optimizer.strategies.anneal.walk.picks import TRIES, pick_fed_node, pick_job, pick_open_edge
from backfeed.optimizer.strategies.anneal.walk.view import Branch, View, was_dark
from backfeed.optimizer.strategies.dice import below, happens, uniform


@inner
def _list_dark_tree(view: View, edge: int, first: int) -> int:
    """Fill `view.tree` with what closing an edge would pick up, parents first. Gives the count."""
    area, tree = view.area, view.tree
    tree[0].node, tree[0].edge, tree[0].parent = first, edge, -1
    view.effort.walks += 1
    count, head, walk = 1, 0, view.effort.walks
    view.seen[first] = walk
    while head < count:
        branch = tree[head]
        node = np.uint32(branch.node)
        branch.load, branch.is_wanted = max(area.nodes[node].load.real, 0.0), False
        for number in range(np.uint32(area.first_arc[node]), np.uint32(area.first_arc[node + np.uint32(1)])):
            arc = area.arcs[number]
            if not view.closed[np.uint32(arc.edge)] or view.seen[np.uint32(arc.far)] == walk:
                continue
            if not (arc.is_near_damage and is_barred(area, view.damage, arc.edge, arc.far)):
                view.seen[np.uint32(arc.far)], found = walk, tree[np.uint32(count)]
                found.node, found.edge, found.parent = arc.far, arc.edge, head
                count += 1
        head += 1
    for j in range(count - 1, 0, -1):
        tree[tree[j].parent].load += tree[j].load
    view.effort.visits += count
    return count


@inner
def _want_a_path(view: View, tree: Structs[Branch]) -> None:
    """Mark the way to an important load or to a generator, or else only the first node."""
    dice, nodes = view.dice, view.area.nodes
    style, target = uniform(dice), 0
    if style < 0.45:
        target = below(dice, len(tree))
        for _ in range(below(dice, 8)):
            rival = below(dice, len(tree))
            if nodes[tree[rival].node].weight_kw > nodes[tree[target].node].weight_kw:
                target = rival
    elif style < 0.55 and len(view.machines):
        node = view.machines[below(dice, len(view.machines))].node
        for j in range(len(tree)):
            if tree[j].node == node:
                target = j
    while target >= 0:
        tree[target].is_wanted = True
        target = tree[target].parent


@inner
def _cut_to_a_share(view: View, jobs: PackedJobs, length: int, tree: Structs[Branch]) -> int:
    """Keep the wanted path and a random share of the load beside it, and cut the rest off."""
    room, descent = tree[0].load * uniform(view.dice) ** 3, uniform(view.dice)
    tree[0].is_decided = False
    for branch in tree[1:]:
        own, ticks = max(view.area.nodes[branch.node].load.real, 0.0), view.area.edges[branch.edge].ticks
        branch.is_decided = tree[branch.parent].is_decided
        if branch.is_decided or branch.is_wanted:
            continue
        if branch.load <= room:
            room -= branch.load
            branch.is_decided = True
        elif ticks < 0 or (own <= room and (happens(view.dice, descent) or ticks > view.steering.slow_ticks)):
            room = max(room - own, 0.0)
        else:
            length = add_cut(jobs, length, branch.edge)
            branch.is_decided = True
    return length


@inner
def extend(view: View, jobs: PackedJobs, length: int) -> int:
    """Feed more of what is dark."""
    edge = pick_open_edge(view, jobs, length, 1)
    if edge < 0:
        return length
    live, dark = view.area.edges[edge].a, view.area.edges[edge].b
    if view.positions[live].root < 0:
        live, dark = dark, live
    view.steering.focus = view.positions[live].root
    edited = leave_closed(jobs, length, edge) if happens(view.dice, 0.65) else length
    if edited == length:
        first = view.positions[live].job + 1 if was_dark(view, live) else 0
        if first > 0 and view.area.edges[edge].is_disconnector:  # it can close only while both its ends are dark
            edited = insert_joining(jobs, length, first - 1, edge)
        else:
            edited = insert_after(view, jobs, length, first, edge, -1)
    is_whole = happens(view.dice, 0.25)
    if is_whole and not view.rules.has_holds:
        return edited
    tree = view.tree[: _list_dark_tree(view, edge, dark)]
    for branch in tree[1 : len(tree) if view.rules.has_holds else 0]:
        hold = hold_against(view, branch.edge, tree[branch.parent].node)
        edited = add_cut(jobs, edited, hold) if hold >= 0 else edited
    if is_whole:
        return edited
    _want_a_path(view, tree)
    return _cut_to_a_share(view, jobs, edited, tree)


@inner
def retract(view: View, jobs: PackedJobs, length: int) -> int:
    """Leave a branch dark, or pick it up later by itself."""
    node = pick_fed_node(view, jobs, length)
    if node < 0:
        return length
    own = view.positions[node]
    view.steering.focus = own.root
    closer = find_closing(jobs, length, own.up)
    if closer >= 0:
        return remove(jobs, length, closer)
    length = add_cut(jobs, length, own.up)
    return insert_after(view, jobs, length, own.job + 1, own.up, -1) if happens(view.dice, 0.35) else length


@inner
def delete(view: View, jobs: PackedJobs, length: int) -> int:
    if length == 0:
        return length
    position = pick_job(view, jobs, length)
    edge = jobs[position].close
    length = remove(jobs, length, position)
    return leave_closed(jobs, length, edge) if edge >= 0 and happens(view.dice, 0.7) else length


@inner
def shed(view: View, jobs: PackedJobs, length: int) -> int:
    """Drop load from a feeder that is over its limits, or turn such a drop into a transfer. -1 if it does neither."""
    dice, positions = view.dice, view.positions
    if length > 1 and happens(dice, 0.3):
        opener, closer = jobs[below(dice, length)], jobs[below(dice, length)]
        if opener.close == OPEN_NOW and closer.close >= 0 and closer.open < 0:
            edge = closer.open = opener.open
            return leave_closed(jobs, length, edge)
    for _ in range(TRIES):
        own = positions[below(dice, len(positions))]
        if own.up >= 0 and own.root >= 0 and view.area.roots[own.root].is_overloaded:
            while view.area.edges[own.up].ticks < 0 and positions[own.parent].up >= 0:
                own = positions[own.parent]
            view.steering.focus = own.root
            return insert_in_turn(dice, jobs, length, below(dice, 3), OPEN_NOW, own.up)
    return -1


@inner
def join(view: View, jobs: PackedJobs, length: int) -> int:
    """Close a switch between two parts while both are still dark."""
    if len(view.open_edges) == 0:
        return length
    edge = view.open_edges[below(view.dice, len(view.open_edges))]
    own = view.area.edges[edge]
    if not (was_dark(view, own.a) and was_dark(view, own.b)):
        return length
    closer = find_closing(jobs, length, edge)
    length = remove(jobs, length, closer) if closer >= 0 else length
    return insert_joining(jobs, length, below(view.dice, ordered_count(jobs, length) + 1), edge)
