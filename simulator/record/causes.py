"""Why each load was dark. It is worked out after the run, from what happened, so a replay gives the same answer.

The cause is the limit that feeding the load alone would have met, in the longest standstill of its longest outage.
With no such limit, it is what most of that outage was spent on.
"""

from __future__ import annotations

import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from backfeed.grid.blocks import blocks_of, faulted_blocks
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, Switching
from backfeed.optimizer.explain.obstacles import Trial, trials_of
from backfeed.optimizer.plan import ActiveFault, Obstacle, Snapshot
from backfeed.simulator.events.kinds import FaultLocated, GeneratorChanged, LoadDropped, Operated, Repaired
from backfeed.simulator.record.standstills import Standstills
from backfeed.simulator.world.ledger import MOMENTARY_MIN, Ledger
from backfeed.simulator.world.world import World

MOST_BUSES_TRIED = 200_000  # over all the standstills, each of which counts for the whole network
WORK = "manual_switch", "switching", "not_located"


def causes_of(world: World, ledger: Ledger, standstills: Standstills) -> dict[int, Obstacle]:
    """By bus. Every load that was out for over five minutes has one."""
    lasting = (ledger.ticks_out > ticks(MOMENTARY_MIN)) | (world.topology.unserved & (ledger.ticks_out > 0))
    return _Inquiry(world, ledger, standstills).causes(np.flatnonzero(lasting).tolist()) if lasting.any() else {}


class _Inquiry:
    def __init__(self, world: World, ledger: Ledger, standstills: Standstills) -> None:
        self.world, self.ledger, self.standstills, entries = world, ledger, standstills, world.log.entries
        ready = {t: own.name for t, own in entries if isinstance(own, GeneratorChanged) and own.change == "ready"}
        self._planned = {tick: own.job for tick, own in entries if isinstance(own, LoadDropped) and own.job}
        struck: dict[int, list[FaultSite]] = defaultdict(list)
        for fault in world.scenario.faults:
            struck[ticks(fault.at_min)].append(fault.site)
        self._wait = cache(lambda start, end: _longest_wait(world, ready, struck[start], start, end))
        self._ticks: dict[tuple[type, FaultSite], list[int]] = defaultdict(list)
        for tick, own in entries:
            if isinstance(own, Repaired | FaultLocated):
                self._ticks[type(own), own.fault].append(tick)
        self._releases = sorted([*ready, *(tick for tick, own in entries if isinstance(own, Repaired))])
        self._standstill = cache(self._longest_standstill)

    def causes(self, buses: Sequence[int]) -> dict[int, Obstacle]:
        world, network, causes = self.world, self.world.network, dict[int, Obstacle]()
        sites = (fault.site for fault in world.scenario.faults if not (fault.temporary or fault.max_kva))
        is_faulted = faulted_blocks(network, Switching.normal(network), sites)
        asked: dict[int, tuple[Snapshot, list[int]]] = {}
        for bus in buses:
            start_tick, end_tick = self.ledger.longest_outage(bus)
            if start_tick in self._planned:
                causes[bus] = Obstacle("planned_work", self._planned[start_tick])
            elif snapshot := self._standstill(start_tick, end_tick):
                asked.setdefault(snapshot.tick, (snapshot, []))[1].append(bus)
            elif is_faulted[bus] and not self._is_all_work(start_tick, end_tick):
                causes[bus] = Obstacle("no_path")
        lost_kwh, left = self.ledger.ens_kwh * network.arrays.priority, max(MOST_BUSES_TRIED // len(network.buses), 2)
        for snapshot, own in sorted(asked.values(), key=lambda group: -lost_kwh[group[1]].sum()):
            causes |= (cut_off := _cut_off(world, snapshot, own))
            if (reached := [bus for bus in own if bus not in cut_off]) and left:
                causes, left = causes | self._limits(snapshot, reached), left - 1
        return {bus: causes.get(bus) or self._wait(*self.ledger.longest_outage(bus)) for bus in buses}

    def _longest_standstill(self, start_tick: int, end_tick: int | None) -> Snapshot | None:
        if self._is_all_work(start_tick, end_tick):
            return None
        return self.standstills.longest_within(start_tick, end_tick or self.world.now + 1)

    def _is_all_work(self, start_tick: int, end_tick: int | None) -> bool:
        """The operators were busy throughout, and neither a repair nor a generator came meanwhile."""
        if end_tick is None or self.world.scenario.crews or self.world.scenario.work:
            return False
        has_release = bisect.bisect(self._releases, start_tick) < bisect.bisect(self._releases, end_tick)
        return not has_release and self._wait(start_tick, end_tick).kind in WORK

    def _limits(self, snapshot: Snapshot, buses: list[int]) -> dict[int, Obstacle]:
        mask = np.zeros(len(self.world.network.buses), dtype=bool)
        mask[buses] = True
        snapshot = replace(snapshot, faults=tuple(self._as_it_went(own, snapshot.tick) for own in snapshot.faults))
        trials = trials_of(snapshot.outlook or self.world.conditions, snapshot, mask)
        return {bus: own for bus, trial in trials.items() if (own := self._if_it_mattered(trial, bus))}

    def _as_it_went(self, fault: ActiveFault, now_tick: int) -> ActiveFault:
        def next_tick(kind: type, otherwise: int) -> int:
            return next((tick for tick in self._ticks[kind, fault.site] if tick > now_tick), otherwise)

        located_tick = min(fault.located_tick, next_tick(FaultLocated, NEVER), self.world.conditions.horizon_ticks)
        return replace(fault, located_tick=located_tick, repaired_tick=next_tick(Repaired, fault.repaired_tick))

    def _if_it_mattered(self, trial: Trial, bus: int) -> Obstacle | None:
        """A start-up must have taken half of the outage. A limit must have barred a way that was clearly quicker."""
        start_tick, end_tick = self.ledger.longest_outage(bus)
        if end_tick is None:
            is_outlasted = trial.tick >= self.world.now and not self.world.hidden_faults
            return trial.obstacle or (Obstacle("switching_time") if is_outlasted else None)
        if trial.obstacle and trial.obstacle.kind == "start_up":
            return trial.obstacle if trial.tick >= (start_tick + end_tick) / 2 else None
        if trial.tick < end_tick - ticks(MOMENTARY_MIN):
            return trial.obstacle
        is_outlasted = trial.tick >= end_tick and self._wait(start_tick, end_tick).kind == "repair"
        return Obstacle("switching_time") if is_outlasted else None


def _cut_off(world: World, snapshot: Snapshot, buses: list[int]) -> dict[int, Obstacle]:
    """Those that no switching could reach. A planned job is to blame if it alone stands in the way."""
    is_reached = _reached(world, snapshot, snapshot.faults)
    causes = {bus: Obstacle("no_path") for bus in buses if not is_reached[bus]}
    for job in (own for own in snapshot.faults if own.job and causes):
        is_reached = _reached(world, snapshot, [own for own in snapshot.faults if own is not job])
        causes |= {bus: Obstacle("planned_work", job.job) for bus in causes if is_reached[bus]}
    return causes


def _reached(world: World, snapshot: Snapshot, faults: Sequence[ActiveFault]) -> Array:
    scenario = (snapshot.outlook or world.conditions).scenario
    network, arrays, switching = scenario.network, scenario.network.arrays, snapshot.switching
    usable, blocks = switching.closed_lines(network) | arrays.switchable, blocks_of(network, switching)
    usable[[line for fault in faults for line in blocks.lines_at(fault.site)]] = False
    can_feed = arrays.is_source.copy()
    can_feed[[network.bus_index[own.site.id] for own in faults if own.site.element == "source"]] = False
    can_feed[[network.bus_index[bus] for bus in scenario.former_buses]] = True
    can_feed &= ~faulted_blocks(network, switching, (fault.site for fault in faults))
    return arrays.graph.joined(np.flatnonzero(can_feed), usable)


def _longest_wait(
    world: World, ready: Mapping[int, str], struck: list[FaultSite], start_tick: int, end_tick: int | None
) -> Obstacle:
    """Each gap between two events goes to the one that ended it.

    `ready` has the start-ups, by their last ticks, and `struck` the faults with which the outage began.
    """
    if end_tick is None:
        is_unfinished = world.scenario.crews and len(world.faults)
        return Obstacle("run_ended" if is_unfinished else "not_located" if world.hidden_faults else "left_open")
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
            waits[working] = waits.pop(working, 0) + work_ticks  # which keeps them in the order of their last
            waits[working if is_manual and world.scenario.crews else waiting] += tick - since_tick - work_ticks
        elif isinstance(event, Repaired):  # what was timed for later only got ready for it
            waits[Obstacle("repair", event.fault.id)] += tick - since_tick + waits.pop(Obstacle("held_back"), 0)
        elif isinstance(event, FaultLocated):
            if struck == [event.fault]:
                waits, since_tick = Counter(), start_tick  # nothing could be switched for it until now
            waits[Obstacle("not_located")] += tick - since_tick
        else:
            continue
        since_tick = tick
    by_kind = Counter[str]()
    for cause, own_ticks in waits.items():
        by_kind[cause.kind] += own_ticks
    if world.scenario.crews:  # they work side by side, so only the last switch is sure to have been its own
        waits = Counter({cause: k for k, cause in enumerate(waits)})
    return max(waits, key=lambda cause: (by_kind[cause.kind], waits[cause]), default=Obstacle("switching"))


def _is_manual(world: World, operation: Operation) -> bool:
    if operation.element == "line":
        return world.outlook.switch_of(operation.id) == "manual"
    return operation.element == "load" and world.network.bus(operation.id).load_breaker == "manual"
