"""Why a load was out for long though no plan met an obstacle: what most of its longest outage was spent on."""

from __future__ import annotations

from collections import Counter
from functools import cache

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import ticks
from backfeed.grid.state import Operation, Switching
from backfeed.optimizer.plan import Obstacle
from backfeed.simulator.events.kinds import FaultLocated, GeneratorChanged, Operated, Repaired
from backfeed.simulator.world.ledger import MOMENTARY_MIN, Ledger
from backfeed.simulator.world.world import World


def waiting_causes(world: World, ledger: Ledger, buses: list[int]) -> dict[int, Obstacle]:
    """For those of the buses that were out for over five minutes."""
    lasting = [bus for bus in buses if ledger.ticks_out[bus] > ticks(MOMENTARY_MIN)]
    if not lasting:
        return {}
    sites = (fault.site for fault in world.scenario.faults if not (fault.temporary or fault.max_kva))
    is_faulted = faulted_blocks(world.network, Switching.normal(world.network), sites)
    cause_of = cache(lambda start_tick, end_tick: _longest_wait(world, start_tick, end_tick))
    causes = {bus: cause_of(*ledger.longest_outage(bus)) for bus in lasting}
    return causes | {bus: Obstacle("no_path") for bus in lasting if is_faulted[bus]}


def _longest_wait(world: World, start_tick: int, end_tick: int | None) -> Obstacle:
    """Each gap between two events goes to the one that ended it."""
    if end_tick is None:
        return Obstacle("left_open")
    waits, since_tick = Counter[Obstacle](), start_tick
    ready = {
        tick: own.name for tick, own in world.log.entries if isinstance(own, GeneratorChanged) and own.change == "ready"
    }
    for tick, event in (entry for entry in world.log.entries if start_tick < entry[0] <= end_tick):
        if isinstance(event, Operated):
            work_ticks = min(tick - since_tick, world.outlook.operation_ticks(event.operation))
            is_manual = _is_manual(world, event.operation)
            working = Obstacle("manual_switch", event.operation.id) if is_manual else Obstacle("switching")
            waiting = Obstacle("start_up", ready[tick]) if tick in ready else Obstacle("held_back")
            if since_tick == start_tick and tick - work_ticks <= start_tick + ticks(world.scenario.locate_min):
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
