"""Lower bounds from the time that repairs take. They hold for every plan, until all is back.

Both count only the repairs that no tie or island could get round, and let switching take no time.
"""

from __future__ import annotations

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.zones import Zones, single_crew_order


def repair_bound_kwh(problem: Problem) -> float:
    zones, window = Zones(problem, problem.start.live), problem.window
    least_factors = window.factors.min(axis=0).clip(0)[problem.nodes.profile]
    weight_kw = zones.total(problem.objective.weight_kw * least_factors * ~problem.was_served)
    parent = np.where(zones.leads_to_tie | zones.is_live, 0, zones.parent)
    needs = _needed_faults(zones)
    ticks = max(
        _with_unlimited_crews(problem, parent, needs, weight_kw),
        _with_one_quick_crew(problem, parent, needs, weight_kw),
    )
    return ticks / TICKS_PER_HOUR


def _needed_faults(zones: Zones) -> Array:
    """By fault: a zone that is dark until its repair, or -1."""
    first, rows = zones.of_repairs(), zones.problem.damage.rows
    is_inside = (rows[: len(first), 0] >= 0) & (rows[: len(first), 0] == zones.block_row[first])
    return np.where((is_inside | ~zones.leads_to_tie[first]) & ~zones.is_live[first], first, -1)


def _with_unlimited_crews(problem: Problem, parent: Array, needs: Array, weight_kw: Array) -> float:
    """Each repair is begun as soon as the nearest crew could get there."""
    snapshot, switches, back = problem.snapshot, problem.switches, np.zeros(len(parent))
    free = np.array([crew.free_tick for crew in snapshot.crews])
    places = [switches.site_of_bus[crew.bus] for crew in snapshot.crews]
    for fault, zone in zip(snapshot.faults, needs.tolist(), strict=True):
        tick = fault.repaired_tick
        if fault.work_ticks is not None:
            trips = switches.travel.ticks(places, switches.site_of_bus[fault.work_bus(problem.scenario)])
            # In a table of trips, a detour may be quicker than the direct way.
            tick = int((free + trips * (not problem.scenario.trips)).min()) + fault.work_ticks
        if zone >= 0:
            back[zone] = max(back[zone], min(tick, problem.window.end_tick) - snapshot.tick)
    for zone in range(1, len(parent)):
        back[zone] = max(back[zone], back[parent[zone]])
    return float(weight_kw @ back)


def _with_one_quick_crew(problem: Problem, parent: Array, needs: Array, weight_kw: Array) -> float:
    """No crews do better than one that is as quick as all together and never travels. Its best order is known."""
    snapshot, work = problem.snapshot, np.zeros(len(parent))
    for fault, zone in zip(snapshot.faults, needs.tolist(), strict=True):
        if zone >= 0:
            work[zone] += (fault.work_ticks or 0) / len(snapshot.crews)
    if snapshot.tick + work.sum() > problem.window.end_tick:  # the end of the run would favour another order
        return 0.0
    order = single_crew_order(parent, weight_kw, work)
    return float(weight_kw[order] @ np.cumsum(work[order]))
