"""The times for which nothing changed while load was dark, kept so that it can be asked afterwards why."""

from __future__ import annotations

import bisect

from backfeed.optimizer.plan import Snapshot
from backfeed.simulator.world.world import World

MOST_KEPT = 48


class Standstills:
    """Each is the network as it truly stood at its start. In a long run, the shortest give way to their neighbours."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._ticks: list[int] = []
        self._snapshots: list[Snapshot | None] = []  # None while all have supply
        self._key: object = None

    def note(self) -> None:
        world, topology = self._world, self._world.topology
        key = topology.switching, len(world.faults), len(world.deratings)
        if key == self._key or topology.loop_count:
            return
        self._key = key
        if self._ticks[-1:] == [world.now]:
            self._drop(-1)
        self._ticks.append(world.now)
        self._snapshots.append(self._snapshot() if topology.unserved.any() else None)
        if len(self._ticks) > MOST_KEPT:
            self._drop(min(range(MOST_KEPT), key=lambda k: self._ticks[k + 1] - self._ticks[k]))

    def longest_within(self, start_tick: int, end_tick: int) -> Snapshot | None:
        first, end = (bisect.bisect_left(self._ticks, own) for own in (start_tick, end_tick))
        ends = [*self._ticks[first + 1 : end], end_tick]
        longest = max(range(first, end), key=lambda k: ends[k - first] - self._ticks[k], default=None)
        return None if longest is None else self._snapshots[longest]

    def _drop(self, number: int) -> None:
        del self._ticks[number], self._snapshots[number]

    def _snapshot(self) -> Snapshot:
        world = self._world
        return Snapshot(
            outlook=world.outlook.conditions,
            tick=world.now,
            switching=world.topology.switching,
            faults=tuple(world.faults),
            positions=world.positions,
            cold_state=world.cold_state,
            generators={name: unit.snapshot() for name, unit in world.units.items()},
            deratings=tuple(world.deratings),
            after_repair=world.has_repairs,
            overloads=world.overloads.spans(world.now),
        )
