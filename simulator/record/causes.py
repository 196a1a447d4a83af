"""Why each load was dark: the last obstacle that a plan met, or else what most of its longest outage was spent on."""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.state import Operation, Switching
from backfeed.optimizer.plan import Obstacle
from backfeed.simulator.control.room import PlannerCall
from backfeed.simulator.events.kinds import FaultLocated, GeneratorChanged, LoadDropped, Operated, Repaired
from backfeed.simulator.world.ledger import MOMENTARY_MIN, Ledger
from backfeed.simulator.world.world import World


def causes_of(world: World, ledger: Ledger, calls: Sequence[PlannerCall]) -> dict[int, Obstacle]:
    """By bus. Every load that was out for over five minutes has one."""
    network = world.network
    met = {network.bus_index[bus]: (own, k) for k, call in enumerate(calls) for bus, own in call.plan.obstacles.items()}
    causes = {bus: obstacle for bus, (obstacle, _) in met.items()}
    if not (lasting := np.flatnonzero(ledger.ticks_out > ticks(MOMENTARY_MIN)).tolist()):
        return causes
    sites = (fault.site for fault in world.scenario.faults if not (fault.temporary or fault.max_kva))
    is_faulted = faulted_blocks(network, Switching.normal(network), sites)
    entries = world.log.entries
    ready = {tick: own.name for tick, own in entries if isinstance(own, GeneratorChanged) and own.change == "ready"}
    planned = {tick: own.job for tick, own in entries if isinstance(own, LoadDropped) and own.job}
    cause_of = cache(lambda start_tick, end_tick: _longest_wait(world, ready, start_tick, end_tick))
    ready_tick = cache(lambda name, start_tick: _ready_tick(world, name, start_tick))
    for bus in lasting:
        start_tick, end_tick = ledger.longest_outage(bus)
        if start_tick in planned:
            causes[bus] = Obstacle("planned_work", planned[start_tick])
            continue
        if bus in met:
            # These two pass by themselves, and count only if they lasted for half of the outage.
            (obstacle, k), gone_tick = met[bus], NEVER
            if obstacle.kind == "not_located" and k + 1 < len(calls):
                gone_tick = calls[k + 1].tick
            elif obstacle.kind == "start_up":
                gone_tick = ready_tick(obstacle.id, start_tick)
            if end_tick is None or gone_tick >= (start_tick + end_tick) / 2:
                continue
            start_tick = max(start_tick, gone_tick)
        causes[bus] = Obstacle("no_path") if is_faulted[bus] else cause_of(start_tick, end_tick)
    return causes


def _ready_tick(world: World, name: str, from_tick: int) -> int:
    changes = (
        (tick, own) for tick, own in world.log.entries if isinstance(own, GeneratorChanged) and tick >= from_tick
    )
    return next((tick for tick, own in changes if (own.name, own.change) == (name, "ready")), NEVER)


def _longest_wait(world: World, ready: Mapping[int, str], start_tick: int, end_tick: int | None) -> Obstacle:
    """Each gap between two events goes to the one that ended it. `ready` has the start-ups, by their last ticks."""
    if end_tick is None:
        return Obstacle("run_ended" if world.scenario.crews and len(world.faults) else "left_open")
    waits, since_tick = Counter[Obstacle](), start_tick
    first, end = (bisect.bisect(world.log.entries, own, key=lambda entry: entry[0]) for own in (start_tick, end_tick))
    for tick, event in world.log.entries[first:end]:
        if isinstance(event, Operated):
            work_ticks = min(tick - since_tick, world.outlook.operation_ticks(event.operation))
            is_manual = _is_manual(world, event.operation)
            working = Obstacle("manual_switch", event.operation.id) if is_manual else Obstacle("switching")
            waiting = Obstacle("start_up", ready[tick]) if tick in ready else Obstacle("held_back")
            if since_tick == start_tick and start_tick < tick - work_ticks <= start_tick + ticks(
                world.scenario.locate_min
            ):
                waiting = Obstacle("not_located")
            waits[working] += work_ticks
            waits[working if is_manual and world.scenario.crews else waiting] += tick - since_tick - work_ticks
        elif isinstance(event, Repaired | FaultLocated):
            waits[Obstacle("repair", event.fault.id) if isinstance(event, Repaired) else Obstacle("not_located")] += (
                tick - since_tick
            )
        else:
            continue
        since_tick = tick
    by_kind = Counter[str]()
    for cause, own_ticks in waits.items():
        by_kind[cause.kind] += own_ticks
    return max(waits, key=lambda cause: (by_kind[cause.kind], waits[cause]), default=Obstacle("switching"))


def _is_manual(world: World, operation: Operation) -> bool:
    if operation.element == "line":
        return world.outlook.switch_of(operation.id) == "manual"
    return operation.element == "load" and world.network.bus(operation.id).load_breaker == "manual"
