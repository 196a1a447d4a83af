"""When the control room plans again in a storm. News that upsets no job is gathered, and answered in one plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import TimedOperation
from backfeed.simulator.estimates.foresight import Foresight
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.world import RELIEVED, World

CAN_WAIT = ("a fault", "a fault was located", "a tank was filled", RELIEVED)
DUE = "the time for a new plan"
LONGEST_WAITS, LEAST_SPAN_MIN = 4, 120  # times `replan_min`, while no crew is on duty; and what one plan covers


class Pace:
    def __init__(self, world: World, crews: Crews, foresight: Foresight) -> None:
        self.world, self.crews, self.foresight = world, crews, foresight
        self.held: list[str] = []  # news that waits
        self._wait_ticks, self._last_tick = ticks(world.scenario.replan_min), -NEVER
        self._due_tick, self._planned_for = NEVER, set[FaultSite]()

    def holds(self, reasons: Sequence[str], pending: Sequence[TimedOperation]) -> bool:
        if not self._wait_ticks or any(own not in CAN_WAIT for own in reasons):
            return False
        latest_tick = self._last_tick + LONGEST_WAITS * self._wait_ticks
        tick = min(max(self._last_tick + self._wait_ticks, self._duty_tick()), latest_tick)
        if (tick := min(tick, self._upset_tick(pending) if "a fault" in reasons else NEVER)) <= self.world.now:
            return False
        self.held += reasons
        self._plan_by(tick)
        return True

    def begin_plan(self) -> int:
        """Gives the tick at which it will expire: NEVER once all the damage is done, and has been found."""
        world = self.world
        self.held, self._due_tick, self._last_tick = [], NEVER, world.now
        if not self._wait_ticks:
            return NEVER
        self._planned_for = {fault.site for fault in world.known_faults}
        is_hidden = any(fault.located_tick > world.now for fault in world.known_faults)
        if is_hidden or (self._planned_for and self.foresight.faults_to_come(world.now) >= 1):
            span_ticks = max(LONGEST_WAITS * self._wait_ticks, ticks(LEAST_SPAN_MIN))
            self._plan_by(min(self._duty_tick(), world.conditions.horizon_ticks) + span_ticks)
        return self._due_tick

    def _duty_tick(self) -> int:
        duty, now = self.world.conditions.duty, self.world.now
        return min((duty.spell(team.number, [team.bus], now)[0] for team in self.crews.teams), default=now)

    def _upset_tick(self, pending: Sequence[TimedOperation]) -> int:
        """Before the first operation in what a new fault has darkened, and before the one that leads up to it."""
        world = self.world
        fresh = [fault for fault in world.known_faults if fault.site not in self._planned_for]
        if not fresh or (pending and pending[0].tick < world.now):
            return world.now
        is_hit = np.any([fault.dark_buses(world.topology) for fault in fresh], axis=0)
        is_hit[
            [
                world.network.bus_index[bus]
                for fault in fresh
                for bus in fault.site.ends(world.network)
                if fault.site in world.silent
            ]
        ] = True
        for k, timed in enumerate(pending):
            if any(is_hit[world.network.bus_index[bus]] for bus in self._buses(timed.operation)):
                before = pending[max(k - 1, 0)]
                return before.tick - world.outlook.operation_ticks(before.operation) - 1
        return NEVER

    def _buses(self, operation: Operation) -> tuple[str, ...]:
        if operation.element == "line":
            return self.world.network.line(operation.id).attached_buses(is_open=False)
        if operation.element == "regulator":
            return tuple(self.world.network.bus_index)  # any fault may bear on it
        return (operation.bus or operation.id,)

    def _plan_by(self, tick: int) -> None:
        if tick < self._due_tick:
            self._due_tick = tick
            self.world.env.process(self._call(tick))

    def _call(self, tick: int) -> ProcessGenerator:
        yield Moment(self.world.env, tick, Phase.GENERATOR)
        if self._due_tick == tick:
            self.world.call_for_plan(DUE)
