"""Slow isolations that the next repair will call for, made while the control room waits for it."""

from __future__ import annotations

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import NEVER, ticks
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Outcome


def open_ahead(search: Search, genes: tuple[Gene, ...]) -> tuple[Gene, ...]:
    with search.step_limit(UNLIMITED_STEPS):
        outcome = search.evaluate(genes)
        for edge in _awaited_isolations(search.problem, outcome):
            longer = search.evaluate((*outcome.used, Gene(OPEN_NOW, edge)))
            if longer.is_safe and longer.strain <= outcome.strain and longer.last_tick < search.problem.window.end_tick:
                outcome = longer
    return outcome.used


def _awaited_isolations(problem: Problem, outcome: Outcome) -> list[int]:
    """Those that part a later fault from dark load which the first repair gives a path. Crews have other work."""
    snapshot, edges, switches = problem.snapshot, problem.edges, problem.switches
    first_tick = min(snapshot.repair_ticks, default=NEVER)
    later = [fault for fault in snapshot.faults if fault.repaired_tick > first_tick]
    if snapshot.crews or not later or first_tick >= problem.conditions.horizon_ticks:
        return []
    stays_dark = faulted_blocks(problem.network, snapshot.switching, (fault.site for fault in later))[problem.nodes.bus]
    is_barred = edges.touching(stays_dark)
    for site in (fault.site for fault in later if fault.site.element != "bus"):
        if (own := problem.layout.edge_of("line" if site.element == "line" else "source", site.id)) is not None:
            is_barred[own] = True
    live, roots = outcome.live, np.flatnonzero(outcome.live)
    gains_a_path = problem.graph.joined(roots, (outcome.closed | switches.exists) & ~is_barred)
    gains_a_path &= ~problem.graph.joined(
        roots, (outcome.closed | switches.is_closable) & ~switches.is_faulted & ~edges.touching(problem.is_forbidden)
    )
    loads = np.flatnonzero(gains_a_path & (problem.objective.weight_kw > 0))
    waiting = problem.graph.joined(loads, outcome.closed & ~is_barred)
    spare_ticks = min(fault.repaired_tick for fault in later) - first_tick
    is_worth_it = (switches.ticks > ticks(problem.scenario.operate_min.transfer_min)) & (switches.ticks < spare_ticks)
    return np.flatnonzero(
        is_barred & outcome.closed & edges.touching(waiting) & ~edges.touching(live) & is_worth_it
    ).tolist()
