"""What marking needs to know of a run, be it the trainee's, the planner's or one that is only tried."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from backfeed.grid.clock import TICKS_PER_MIN, minutes
from backfeed.grid.quantities import Array
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.drill import course
from backfeed.simulator.drill.actions import Deed, Entry
from backfeed.simulator.events.kinds import Event, PermitIssued
from backfeed.simulator.record.record import Record
from backfeed.simulator.run import Simulation


@dataclass(frozen=True, eq=False)
class Outcome:
    weighted_kwh: float
    ens_kwh: float
    minutes_out: Array  # by bus
    is_normal: bool
    longest_parallel_min: float
    deeds: list[Deed]
    simulation: Simulation[Any]

    @staticmethod
    def of(simulation: Simulation[Any], deeds: Iterable[Deed] = ()) -> Outcome:
        """It runs the clock out."""
        world, ledger = simulation.world, simulation.ledger
        simulation.run_to(world.conditions.horizon_ticks)
        return Outcome(
            weighted_kwh=float((ledger.ens_kwh * world.network.arrays.priority).sum()),
            ens_kwh=float(ledger.ens_kwh.sum()),
            minutes_out=ledger.ticks_out / TICKS_PER_MIN,
            is_normal=world.topology.is_normal,
            longest_parallel_min=minutes(ledger.longest_loop_ticks),
            deeds=list(deeds),
            simulation=simulation,
        )

    @property
    def events(self) -> list[tuple[int, Event]]:
        """Each with its tick."""
        return self.simulation.world.log.entries

    @property
    def permit_ticks(self) -> dict[str, int]:
        return {event.job: tick for tick, event in self.events if isinstance(event, PermitIssued)}

    @property
    def operation_count(self) -> int:
        return self.simulation.world.log.operation_count

    @property
    def violation_count(self) -> int:
        return self.simulation.world.log.violation_count

    def record(self) -> Record:
        return self.simulation.record()


def outcome_of(scenario: Scenario, entries: Iterable[Entry] = ()) -> Outcome:
    """Orders that no longer fit are passed over. With none, it is that of doing nothing."""
    exercise = course.played(scenario, entries, skips_refused=True)
    exercise.advance(exercise.last_tick, lambda: False)
    return Outcome.of(exercise.simulation, exercise.deeds)


def planned_outcome(scenario: Scenario, is_repeatable: bool = True) -> Outcome:
    conditions = Conditions(scenario)
    planner = RestorationPlanner(conditions, is_repeatable=is_repeatable)
    return Outcome.of(Simulation(conditions, partial(PlannedRoom, planner=planner)))
