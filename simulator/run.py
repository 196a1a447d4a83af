"""Sets up the processes of one run and plays it to the horizon."""

from __future__ import annotations

from collections.abc import Callable

from backfeed.optimizer.plan import Planner, Progress
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.conditions import Conditions
from backfeed.scenarios.scenario import Scenario
from backfeed.scenarios.sheets import Sheet
from backfeed.simulator.control_room import ControlRoom
from backfeed.simulator.crews import Crews
from backfeed.simulator.dispatcher import Dispatcher
from backfeed.simulator.faults import start_faults
from backfeed.simulator.ledger import Ledger
from backfeed.simulator.monitor import Monitor
from backfeed.simulator.record import Record, make_record
from backfeed.simulator.replay import SheetPlanner
from backfeed.simulator.world import World


def run(scenario: Scenario, sheet: Sheet | None = None, listener: Callable[[Progress], None] | None = None) -> Record:
    if sheet is not None:
        return play(Conditions(scenario), SheetPlanner(scenario, sheet), asks_at_start=True)
    if listener:
        listener(Progress("compile", 0.0, 0.0, None))
    warm_up()
    conditions = Conditions(scenario)
    return play(conditions, RestorationPlanner(conditions, listener))


def play(conditions: Conditions, planner: Planner, asks_at_start: bool = False) -> Record:
    world, ledger = World(conditions), Ledger(conditions)
    crews = Crews(world)
    start_faults(world, crews)
    if asks_at_start:
        world.news.append("the start")
    control_room = ControlRoom(world, Monitor(world, Dispatcher(world), ledger), crews, planner)
    world.env.run(until=conditions.horizon_ticks)  # stops short of events at the horizon itself
    ledger.finish(conditions.horizon_ticks)
    return make_record(world, ledger, control_room)
