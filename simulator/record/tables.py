"""A run's figures and rows as plain data, which is what a study stores of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_MIN, minutes
from backfeed.grid.elements import Battery
from backfeed.optimizer.plan import Obstacle
from backfeed.simulator.control.room import ControlRoom, PlannerCall
from backfeed.simulator.estimates.board import EstimateRow
from backfeed.simulator.events.kinds import LimitBroken
from backfeed.simulator.events.log import EventRow
from backfeed.simulator.record.causes import causes_of
from backfeed.simulator.world.ledger import DispatchRow, IntervalRow, Ledger
from backfeed.simulator.world.world import World

FORMAT = 1


class LoadRow(NamedTuple):
    bus: str
    customers: int
    priority: float
    interruptions: int = 0
    momentary: int = 0
    minutes_out: float = 0.0
    ens_kwh: float = 0.0
    weighted_ens_kwh: float = 0.0
    obstacle: str = ""
    obstacle_id: str = ""
    estimated_min: float = math.nan


class RunTables(NamedTuple):
    summary: dict[str, Any]
    events: Sequence[EventRow]
    dispatch: Sequence[DispatchRow]
    intervals: Sequence[IntervalRow]
    loads: Sequence[LoadRow]  # only those that the run touched
    estimates: Sequence[EstimateRow] = ()


def tabulate(world: World, ledger: Ledger, room: ControlRoom) -> RunTables:
    loads = list(_load_rows(world, ledger, room))
    return RunTables(
        _summary(world, ledger, room), world.log.rows(), ledger.dispatch, ledger.intervals, loads, room.estimates
    )


def _summary(world: World, ledger: Ledger, room: ControlRoom) -> dict[str, Any]:
    arrays, lasting = world.network.arrays, [row for row in ledger.intervals if row.end_min > row.start_min]
    batteries = {
        name: {"soc_at_end": unit.generator.soc_at(unit.fuel_kwh)}
        for name, unit in world.units.items()
        if isinstance(unit.generator, Battery)
    }
    margin = ledger.most_margin_used
    places = {"v_min_at": ledger.lowest, "max_loading_at": ledger.highest}
    normal_breaches = (event.breach for event in world.log.all_of(LimitBroken) if event.is_normal)
    return {
        "format": FORMAT,
        "scenario": world.scenario.name,
        "ens_kwh": float(ledger.ens_kwh.sum()),
        "weighted_ens_kwh": float((ledger.ens_kwh * arrays.priority).sum()),
        "customers_interrupted": int(arrays.customers[ledger.interruptions > 0].sum()),
        "momentary_interruptions": int(arrays.customers @ ledger.momentary),
        "sustained_interruptions": int(arrays.customers @ (ledger.interruptions - ledger.momentary)),
        "customer_minutes": float((arrays.customers * (ledger.ticks_out / TICKS_PER_MIN)).sum()),
        "operations": world.log.operation_count,
        "switching_min": minutes(room.switching_ticks),
        "v_min_pu": min((row.v_min_pu for row in lasting if not math.isnan(row.v_min_pu)), default=math.inf),
        "max_loading_pct": max((r.max_loading_pct for r in lasting if not math.isnan(r.max_loading_pct)), default=None),
        **{key: {"id": own.id, "phase": own.phase} for key, own in places.items() if own.id},
        "violations": world.log.violation_count,
        "normal_breaches": [{"element": own.element, "id": own.id, "detail": own.phrase()} for own in normal_breaches],
        "margin_used": margin and f"{margin.element} {margin.id} {margin.phrase()}",
        "emergency_use": [
            {"element": element, "id": name, "minutes": minutes(used_ticks), "peak_pct": round(peak_pct, 3)}
            for (element, name), (used_ticks, peak_pct) in ledger.emergency_use.items()
        ],
        "refused_reclosings": [
            {"time_min": minutes(call.tick), "detail": text} for call in room.calls for text in call.plan.refusals
        ],
        "normal_at_end": world.topology.is_normal,
        **({"batteries": batteries} if batteries else {}),
        "plans": [_plan_summary(call) for call in room.calls],
    }


def _plan_summary(call: PlannerCall) -> dict[str, Any]:
    names = "model", "status", "objective", "bound", "gap", "steps", "found_by"
    figures = {name: getattr(call.plan, name) for name in names}
    figures["gains"] = {stage: round(kwh, 3) + 0.0 for stage, kwh in call.plan.gains.items()}
    figures |= {"solver": asdict(call.plan.solver)} if call.plan.solver else {}
    figures |= {} if call.plan.is_whole else {"is_partial": True}
    return {"time_min": minutes(call.tick), **figures, "solve_s": round(call.solve_s, 4)}


def _load_rows(world: World, ledger: Ledger, room: ControlRoom) -> Iterator[LoadRow]:
    network, causes = world.network, causes_of(world, ledger, room.monitor.standstills)
    is_touched = (ledger.interruptions > 0) | (room.estimated_ticks < NEVER)
    is_touched[list(causes)] = True
    for i in np.flatnonzero(is_touched).tolist():
        bus, ens_kwh, estimated_tick = network.buses[i], float(ledger.ens_kwh[i]), room.estimated_ticks[i]
        obstacle = causes.get(i, Obstacle(""))
        yield LoadRow(
            bus=bus.id,
            customers=bus.customer_count,
            priority=bus.priority,
            interruptions=int(ledger.interruptions[i]),
            momentary=int(ledger.momentary[i]),
            minutes_out=minutes(ledger.ticks_out[i]),
            ens_kwh=ens_kwh,
            weighted_ens_kwh=ens_kwh * bus.priority,
            obstacle=obstacle.kind,
            obstacle_id=obstacle.id,
            estimated_min=minutes(estimated_tick) if estimated_tick < NEVER else math.nan,
        )
