"""How a plan counts on a tank that is filled again: as a limit on power, where that gives more than the tank alone."""

from __future__ import annotations

import math
from dataclasses import replace

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.generation import steady_kw
from backfeed.optimizer.plan import Snapshot
from backfeed.scenarios.model.conditions import Conditions


def with_refuelling(conditions: Conditions, snapshot: Snapshot) -> tuple[Conditions, Snapshot]:
    end_tick = min(max(snapshot.repair_ticks, default=snapshot.tick), conditions.horizon_ticks)
    for unit in [own for own in conditions.scenario.generators if own.refuel_min]:
        state = snapshot.generators[unit.name]
        most_kw = min(steady_kw(unit, state.fuel_kwh, snapshot.tick) * (1 - 1e-6), unit.p_max_kw)
        gives_more = most_kw * (end_tick - snapshot.tick) / TICKS_PER_HOUR > state.fuel_kwh
        snapshot = replace(snapshot, is_narrowed=snapshot.is_narrowed or most_kw < unit.p_max_kw)
        if most_kw == unit.p_max_kw or (
            gives_more and most_kw >= max(unit.p_min_kw, unit.p_kw or 0, state.output_kva.real)
        ):
            conditions = conditions.with_unit(
                replace(unit, p_max_kw=most_kw, s_max_kva=unit.rating_kva, refuel_min=None)
            )
            snapshot = replace(
                snapshot, generators={**snapshot.generators, unit.name: replace(state, fuel_kwh=math.inf)}
            )
    return conditions, snapshot
