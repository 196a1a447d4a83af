"""Sets up the processes of one run and plays it to the horizon."""

from __future__ import annotations

from collections.abc import Callable

from backfeed.grid.clock import TICKS_PER_MIN, ticks
from backfeed.optimizer.plan import Planner, Progress
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.files.sheets import Sheet
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.control.dispatcher import Dispatcher
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.replayed import SheetPlanner
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.record.record import Record, make_record
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.faults import start_faults
from backfeed.simulator.world.ledger import Ledger
from backfeed.simulator.world.world import World


def run(scenario: Scenario, sheet: Sheet | None = None, listener: Callable[[Progress], None] | None = None) -> Record:
    if sheet is not None:
        return play(Conditions(scenario), SheetPlanner(scenario, sheet), asks_at_start=True)
    if listener:
        listener(Progress("compile", 0.0, 0.0, None))
    warm_up()
    conditions = Conditions(scenario)
    return play(conditions, RestorationPlanner(conditions, listener))


def play(conditions: Conditions, planner: Planner, asks_at_start: bool = False) -> Record:
    simulation = Simulation(conditions, planner, asks_at_start)
    simulation.run_to(conditions.horizon_ticks)
    return simulation.record()


class Simulation:
    def __init__(
        self,
        conditions: Conditions,
        planner: Planner,
        asks_at_start: bool = False,
        room: type[ControlRoom] = ControlRoom,
    ) -> None:
        self.world, self.ledger = World(conditions), Ledger(conditions)
        crews = Crews(self.world)
        start_faults(self.world, crews)
        if asks_at_start:
            self.world.news.append("the start")
        self.control_room = room(self.world, Monitor(self.world, Dispatcher(self.world), self.ledger), crews, planner)

    def run_to(self, end_tick: int) -> None:
        """Stops short of events at that tick itself."""
        if end_tick > self.world.now:
            self.world.env.run(until=end_tick)
        self.ledger.finish(end_tick)

    def run_until_settled(self) -> None:
        """Stop a minute after all is mended and back, or at the horizon."""
        world, env, horizon = self.world, self.world.env, self.world.conditions.horizon_ticks
        last_fault = max((ticks(fault.at_min) for fault in world.scenario.faults), default=0)
        while env.peek() < horizon:
            env.step()
            is_busy = world.faults or world.deratings or world.news or self.control_room.pending
            if env.peek() > world.now >= last_fault and not is_busy and world.topology.served.all():
                horizon = min(world.now + TICKS_PER_MIN, horizon)
                break
        self.run_to(horizon)

    def record(self) -> Record:
        return make_record(self.world, self.ledger, self.control_room)
