"""Trips whatever stays overloaded, the sooner the larger the overload."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from simpy.events import ProcessGenerator

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.protection.trips import OVERLOADS, minutes_to_trip, overload_trip
from backfeed.scenarios.model.settings.drill import DrillSettings
from backfeed.simulator.events.kinds import RuleBroken, TrippedOnOverload
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.ledger import CheckedState
from backfeed.simulator.world.world import World


class Timer(NamedTuple):
    breach: Breach
    whole_ticks: float  # from nothing to a trip, at the present size
    trip_tick: float


class Overloads:
    """Each overload runs its own timer down, at a pace that follows its size. The timer resets when it ends."""

    def __init__(self, world: World) -> None:
        self.world, self.settings = world, world.scenario.drill or DrillSettings()
        self._timers: dict[object, Timer] = {}
        self._key: Callable[[Breach], object] = lambda breach: (breach.kind, breach.id)
        if self.settings.overload_curve == "definite":  # one timer serves all, and trips the worst
            self._key = lambda breach: None

    @property
    def trip_tick(self) -> int:
        return min((self.tick_of(timer.breach) for timer in self._timers.values()), default=NEVER)

    def tick_of(self, breach: Breach) -> int:
        """At which it will trip, if nothing changes."""
        timer = self._timers.get(self._key(breach)) if breach.kind in OVERLOADS else None
        return round(timer.trip_tick) if timer and timer.trip_tick < NEVER else NEVER

    def minutes_for(self, breach: Breach) -> float:
        if self.settings.overload_curve == "definite":
            return self.settings.overload_trip_min
        return minutes_to_trip(self.world.network, breach, self.settings.overload_trip_min)

    def watch(self, state: CheckedState) -> None:
        now, before, due_tick, self._timers = self.world.now, self._timers, self.trip_tick, {}
        for breach in sorted((own for own in state.breaches if own.kind in OVERLOADS), key=lambda own: own.excess):
            timer, whole_ticks = before.get(self._key(breach)), self.minutes_for(breach) * TICKS_PER_MIN
            left_share = max(timer.trip_tick - now, 0) / timer.whole_ticks if timer else 1
            self._timers[self._key(breach)] = Timer(breach, whole_ticks, now + left_share * whole_ticks)
        if due_tick != self.trip_tick < NEVER:
            self.world.env.process(self._trip_in_time(self.trip_tick))

    def _trip_in_time(self, tick: int) -> ProcessGenerator:
        world = self.world
        yield Moment(world.env, tick, Phase.CHECK)  # an operation that ends it at the last moment counts
        if self.trip_tick > tick:
            return
        breach = min(self._timers.values(), key=lambda timer: timer.trip_tick).breach
        del self._timers[self._key(breach)]
        if self.trip_tick < NEVER:
            world.env.process(self._trip_in_time(max(self.trip_tick, tick + 1)))
        device = overload_trip(world.topology, breach)
        world.log.add(RuleBroken(device, "lasting_overload"))
        if device.element != "generator":
            world.log.add(TrippedOnOverload(device))
        world.switch_to(world.topology.after(device))
        world.call_for_plan("a trip")
