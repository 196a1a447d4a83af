"""Sets up the processes of one run and plays it to the horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

from backfeed.grid.clock import TICKS_PER_MIN, minutes, ticks
from backfeed.optimizer.plan import Planner, Progress
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.warm_up import warm_up
from backfeed.optimizer.work.booking import with_times
from backfeed.scenarios.files.network.grid_above import simplifications
from backfeed.scenarios.files.safety_rows import timed_by
from backfeed.scenarios.files.sheets import Sheet
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.control.dispatcher import Dispatcher
from backfeed.simulator.control.foreman import Foreman
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.control.replayed import ReplayRoom
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.record.record import Record, make_record
from backfeed.simulator.record.tables import RunTables, tabulate
from backfeed.simulator.watching import Watch
from backfeed.simulator.work.notices import work_figures
from backfeed.simulator.work.permits import start_work
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.faults import start_faults
from backfeed.simulator.world.ledger import Ledger
from backfeed.simulator.world.world import World

Room = TypeVar("Room", bound=ControlRoom)


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with what had been simulated until then."""

    def __init__(self, result: Record) -> None:
        self.result = result


def run(
    scenario: Scenario,
    sheet: Sheet | None = None,
    listener: Callable[[Progress], None] | None = None,
    trips_overloads: bool = False,
) -> Record:
    """Ctrl-C raises `Stopped`, once there is anything to keep."""
    watch = Watch(listener)
    make_room: Callable[..., ControlRoom]
    if sheet is not None:
        conditions = Conditions(replace(scenario, work=timed_by(sheet.safety, scenario.work)))
        make_room = partial(ReplayRoom, sheet=sheet, trips_overloads=trips_overloads)
    else:
        if listener:
            listener(Progress("compile", 0.0, 0.0, None))
        warm_up(scenario)
        conditions = Conditions(with_times(scenario))
        make_room = partial(
            PlannedRoom, planner=watch.planner(RestorationPlanner(conditions, listener)), gives_estimates=True
        )
    simulation = Simulation(conditions, make_room)
    try:
        watch.play(simulation.world)
    except KeyboardInterrupt:
        if not (simulation.world.log.operation_count and simulation.world.now):
            raise
        raise Stopped(simulation.stop()) from None
    record, notices = simulation.run_out(), simplifications(scenario.warnings)
    return replace(record, summary=record.summary | {"notices": notices}) if notices else record


def play(conditions: Conditions, planner: Planner) -> Record:
    return Simulation(conditions, partial(PlannedRoom, planner=planner)).run_out()


class Simulation(Generic[Room]):
    def __init__(self, conditions: Conditions, make_room: Callable[[World, Monitor, Crews], Room]) -> None:
        self.world, self.ledger = World(conditions), Ledger(conditions)
        Foreman(crews := Crews(self.world))
        start_faults(self.world, crews)
        start_work(self.world)
        self.room = make_room(self.world, Monitor(self.world, Dispatcher(self.world), self.ledger), crews)

    def run_out(self) -> Record:
        self.run_to(self.world.conditions.horizon_ticks)
        return self.record()

    def record(self) -> Record:
        record = make_record(self.world.conditions.scenario, self.tables())
        return replace(record, summary=record.summary | work_figures(record)) if record.scenario.work else record

    def stop(self) -> Record:
        """The run so far. It ends one tick after its last event."""
        self.room.monitor.check()  # a stop may come between a fault and the check of what it left
        self.ledger.finish(self.world.now + 1)
        record, time_min = self.record(), minutes(self.world.now)
        whole = f"{self.world.scenario.horizon_min:,g}"
        notice = f"This run was stopped at minute {time_min:,.1f} of {whole}. Its figures count only until then."
        return replace(record, summary=record.summary | {"stopped_at_min": time_min, "notices": [notice]})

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
            is_busy = world.faults or world.deratings or world.news or self.room.pending
            if env.peek() > world.now >= last_fault and not is_busy and not world.topology.unserved.any():
                horizon = min(world.now + TICKS_PER_MIN, horizon)
                break
        self.run_to(horizon)

    def tables(self) -> RunTables:
        return tabulate(self.world, self.ledger, self.room)
