"""What a run leaves behind: four tables and a summary."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backfeed.grid.clock import NEVER, TICKS_PER_MIN, minutes
from backfeed.grid.elements import Battery
from backfeed.grid.state import Switching
from backfeed.optimizer.plan import Obstacle
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.control.room import ControlRoom, PlannerCall
from backfeed.simulator.world.ledger import DispatchRow, IntervalRow, Ledger
from backfeed.simulator.world.world import World

FORMAT = 1
COLUMNS: dict[str, dict[str, type]] = {
    "events": {"time_min": float, "event": str, "element": str, "id": str, "detail": str},
    "dispatch": dict.fromkeys(DispatchRow._fields, float) | {"generator": str},
    "intervals": dict.fromkeys(IntervalRow._fields, float) | {"customers_out": int},
    "loads": {
        "bus": str,
        "customers": int,
        "priority": float,
        "interruptions": int,
        "momentary": int,
        "minutes_out": float,
        "ens_kwh": float,
        "weighted_ens_kwh": float,
        "obstacle": str,
        "obstacle_id": str,
        "estimated_min": float,
    },
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    scenario: Scenario
    summary: dict[str, Any]
    events: pd.DataFrame
    dispatch: pd.DataFrame
    intervals: pd.DataFrame
    loads: pd.DataFrame


def make_record(world: World, ledger: Ledger, control_room: ControlRoom) -> Record:
    calls = control_room.calls
    scenario, arrays = world.scenario, world.network.arrays
    if world.now < world.conditions.horizon_ticks:
        scenario = replace(scenario, horizon_min=minutes(world.now))
    operations = [event for event in world.log.events if event.event in ("open", "close")]
    lasting = [row for row in ledger.intervals if row.end_min > row.start_min]
    batteries = {
        name: {"soc_at_end": unit.generator.soc_at(unit.fuel_kwh)}
        for name, unit in world.units.items()
        if isinstance(unit.generator, Battery)
    }
    summary = {
        "format": FORMAT,
        "scenario": scenario.name,
        "ens_kwh": float(ledger.ens_kwh.sum()),
        "weighted_ens_kwh": float((ledger.ens_kwh * arrays.priority).sum()),
        "customers_interrupted": int(arrays.customers[ledger.interruptions > 0].sum()),
        "momentary_interruptions": int(arrays.customers @ ledger.momentary),
        "sustained_interruptions": int(arrays.customers @ (ledger.interruptions - ledger.momentary)),
        "customer_minutes": float((arrays.customers * (ledger.ticks_out / TICKS_PER_MIN)).sum()),
        "operations": len(operations),
        "switching_min": minutes(control_room.switching_ticks),
        "v_min_pu": min((row.v_min_pu for row in lasting if not math.isnan(row.v_min_pu)), default=math.inf),
        "max_loading_pct": max((r.max_loading_pct for r in lasting if not math.isnan(r.max_loading_pct)), default=None),
        "violations": sum(event.event == "violation" for event in world.log.events),
        "normal_at_end": world.topology.switching == Switching.normal(world.network),
        **({"batteries": batteries} if batteries else {}),
        "plans": [_plan_summary(call) for call in calls],
    }
    return Record(
        scenario=scenario,
        summary=summary,
        events=_table("events", world.log.events),
        dispatch=_table("dispatch", ledger.dispatch),
        intervals=_table("intervals", ledger.intervals),
        loads=_table("loads", _load_rows(world, ledger, control_room)),
    )


def _table(name: str, rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])


def _plan_summary(call: PlannerCall) -> dict[str, Any]:
    plan = call.plan
    figures = {
        name: getattr(plan, name) for name in ("model", "status", "objective", "bound", "gap", "steps", "found_by")
    }
    return {"time_min": minutes(call.tick), **figures, "solve_s": round(call.solve_s, 4)}


def _load_rows(world: World, ledger: Ledger, control_room: ControlRoom) -> list[tuple[Any, ...]]:
    obstacles: dict[str, Obstacle] = {}
    for call in control_room.calls:
        obstacles |= call.plan.obstacles
    rows = []
    for i in np.flatnonzero((world.network.arrays.load_kva != 0) | (world.network.arrays.customers > 0)).tolist():
        bus, ens_kwh = world.network.buses[i], float(ledger.ens_kwh[i])
        obstacle = obstacles.get(bus.id, Obstacle(""))
        outage = (
            int(ledger.interruptions[i]),
            int(ledger.momentary[i]),
            minutes(ledger.ticks_out[i]),
            ens_kwh,
            ens_kwh * bus.priority,
        )
        estimated_min = minutes(tick) if (tick := control_room.estimated_ticks[i]) < NEVER else math.nan
        rows.append((bus.id, bus.customer_count, bus.priority, *outage, obstacle.kind, obstacle.id, estimated_min))
    return rows
