"""Plays a list of genes out in continuous time, one operation after another.

Any list decodes to a sequence with no fed fault and no abnormal loop: isolating and cutting happen by themselves,
just before the closing that needs them, and a gene that makes no sense at its turn is passed over.
"""

from __future__ import annotations

import math
from typing import Any

from backfeed.grid.compiled.decorators import entry, inlined, inner
from backfeed.optimizer.search.kernel.booking import book
from backfeed.optimizer.search.kernel.checking import check_last_state
from backfeed.optimizer.search.kernel.generators import full_output_tick, opening_for
from backfeed.optimizer.search.kernel.service import starves_someone
from backfeed.optimizer.search.kernel.switching import drop, pick_up, switch_in_ring, transfer
from backfeed.optimizer.search.kernel.trees import closes_a_ring, is_in_a_ring
from backfeed.optimizer.search.kernel.work import (
    CUT,
    CUT_AHEAD,
    CUT_MADE,
    NO_CHECK,
    OPEN_NOW,
    UNCUT,
    Genes,
    PackedGene,
    Scene,
    Work,
    awaited,
)


@inner
def _copy(source: Any, target: Any) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def _reset(w: Work, start: Scene) -> None:
    now, score, timetable = w.now, w.score, w.timetable
    _copy(start.clock, now.clock)
    _copy(start.positions, now.positions)
    _copy(start.closed, now.closed)
    _copy(start.feeders, now.feeders)
    _copy(start.running, now.running)
    _copy(start.crews, now.crews)
    _copy(start.chills, now.chills)
    _copy(start.taps, now.taps)
    _copy(start.served, now.served)
    timetable.operation_count, timetable.set_point_count, timetable.is_impossible = 0, 0, False
    timetable.ready_edge = -1
    score.lost_kwh = w.weights.dark_kwh
    score.shed_kwh = score.strain = score.excess = score.penalty = score.loss = w.worst.excess = 0.0
    w.checking.is_last_state = w.checking.is_fuel_in_doubt = False
    for account in w.accounts:
        account.excess = 0.0
    w.effort.visits += 20 + len(now.positions) // 8


@inlined
def _play_opening(w: Work, gene: PackedGene, number: int) -> bool:
    """A live edge opens only in a ring, for a neutral, to relieve a strained feeder, or as a break on the way home."""
    gene.root = w.now.positions[w.area.edges[gene.open].a].root
    if not w.now.closed[gene.open]:
        return False
    if gene.root < 0:
        book(w, gene.open, False, number, 0)
        w.now.closed[gene.open] = False
    elif is_in_a_ring(w, gene.open):
        switch_in_ring(w, gene.open, False, number, gene.wait)
    elif gene.breaks or w.area.edges[gene.open].is_hold:
        drop(w, gene.open, number, gene.wait)
    elif w.rules.may_shed and w.area.roots[gene.root].is_strained:
        lost_kwh = w.score.lost_kwh
        count = drop(w, gene.open, number, gene.wait if w.rules.sheds_ahead else 0)
        w.score.shed_kwh += w.score.lost_kwh - lost_kwh
        for node in w.moved[:count]:  # no load is picked up only to be shed
            w.timetable.is_impossible |= w.area.nodes[node].was_dark and w.area.nodes[node].weight_kw > 0
    else:
        return False
    return True


@inlined
def _play_closing(w: Work, gene: PackedGene, number: int) -> bool:
    edge, not_before = w.area.edges[gene.close], gene.wait
    root_a, root_b = w.now.positions[edge.a].root, w.now.positions[edge.b].root
    if w.now.closed[gene.close] or not edge.is_closable:
        return False
    if max(root_a, root_b) < 0:
        if gene.joins:
            book(w, gene.close, True, number, 0)
            w.now.closed[gene.close] = True
        return gene.joins
    if gene.wait < 0:
        not_before = full_output_tick(w.machines[awaited(gene.wait)], w.now.running[awaited(gene.wait)])
    if min(root_a, root_b) >= 0 and closes_a_ring(w, gene.close):
        switch_in_ring(w, gene.close, True, number, not_before)
        gene.open, is_done = -1, True
    elif min(root_a, root_b) >= 0:
        gene.open = opening_for(w, gene.close, gene.open)
        is_done = transfer(w, gene.close, gene.open, number, not_before, gene.breaks)
    else:
        pick_up(w, gene.close, edge.a if root_a >= 0 else edge.b, number, not_before)
        gene.open, is_done = -1, True
    gene.root = w.now.positions[edge.a].root
    return is_done


@entry
def decode(w: Work, start: Scene, genes: Genes, depth: int, ceiling: float) -> None:
    """Leave the outcome in the work's timetable and score. Checking stops once the penalty has passed `ceiling`."""
    _reset(w, start)
    w.checking.depth, w.checking.ceiling = depth, ceiling
    clock = w.now.clock[0]
    for gene in genes:
        if gene.close == CUT:
            w.cuts[gene.open] = CUT_AHEAD
    for number in range(len(genes)):
        gene = genes[number]
        if gene.close != CUT:
            gene.is_used = _play_opening(w, gene, number) if gene.close == OPEN_NOW else _play_closing(w, gene, number)
            gene.tick = clock.tick
            w.effort.visits += 8
    for gene in genes:
        if gene.close == CUT:
            gene.is_used, w.cuts[gene.open] = w.cuts[gene.open] == CUT_MADE, UNCUT
    if w.timetable.is_impossible or clock.steps > w.rules.max_steps or (len(w.now.served) > 0 and starves_someone(w)):
        w.score.excess = w.score.penalty = math.inf
    elif depth != NO_CHECK:
        check_last_state(w)
