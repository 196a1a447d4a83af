"""Plays a run's faults through the simulator, one outage at a time, and remembers outages that recur."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from backfeed.grid.clock import DAY_MIN, TICKS_PER_HOUR, minutes
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import Obstacle
from backfeed.scenarios.files.scenario_checks import MAX_INTERVALS
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.luck import draw_surprises
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.settings.study import Contingency, Reliability
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.record.causes import causes_of
from backfeed.simulator.run import Simulation
from backfeed.simulator.study.archive import Packed, pack_outage
from backfeed.simulator.study.runs.draws import Draw, follows_the_clock
from backfeed.simulator.study.runs.sharing import SharedPlans
from backfeed.simulator.study.runs.situations import Situation, Situations

MOST_REMEMBERED = 20_000
NO_OBSTACLE, NOT_PACKED = Obstacle(""), Packed(b"", b"")
# What befell a load. Hours leave out momentary interruptions, as IEEE 1366 does. This layout is stored.
LOAD = np.dtype([("bus", "<i4"), ("sustained", "<i4"), ("momentary", "<i4"), ("hours", "<f8"), ("ens_kwh", "<f8")])


@dataclass(frozen=True, slots=True)
class Outage:
    situation: Situation
    loads: Array
    curve: Array  # rows of minute and customers out, at each change
    end_min: float
    operations: int
    violations: int
    all_back: bool
    obstacle: Obstacle = NO_OBSTACLE
    packed: Packed = NOT_PACKED


class Outages:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.study
        self.scenario, self.study, self._is_timed = scenario, scenario.study, follows_the_clock(scenario)
        self._situations, self._plans = Situations(scenario), SharedPlans(scenario)
        self._last_conditions: Conditions | None = None
        self._outage = (
            lru_cache(maxsize=MOST_REMEMBERED)(self._simulate)
            if isinstance(self.study, Reliability)
            else self._simulate
        )

    def of(self, draw: Draw, number: int) -> Iterator[Outage]:
        return self._situations.outages(draw, number, self._outage)

    def play(self, situation: Situation) -> Simulation[PlannedRoom]:
        simulation = self._simulation(situation)
        if self._has_horizon:
            simulation.run_to(simulation.world.conditions.horizon_ticks)
        else:
            simulation.run_until_settled()
        return simulation

    @property
    def _has_horizon(self) -> bool:
        return math.isfinite(self.scenario.horizon_min) and not isinstance(self.study, Reliability)

    def _simulation(self, situation: Situation) -> Simulation:
        base, faults = self.scenario, situation.faults
        horizon_min = base.horizon_min if self._has_horizon else self._long_enough_min(faults)
        scenario = replace(
            base,
            faults=faults,
            start_min=situation.start_min,
            start_day=situation.start_day,
            horizon_min=horizon_min,
            # With no profile every interval is alike, so few are checked.
            interval_min=base.interval_min if self._is_timed else max(base.interval_min, math.ceil(horizon_min / 8)),
            planner=replace(base.planner, time_limit_s=self.study.plan_work_s, method="search"),
            surprises=tuple(
                s for s in base.surprises if s.late_repair in (None, *(f.id for f in faults if f.repair_min))
            ),
            study=None,
            invest=None,
            random_surprises=None,
        )
        if horizon_min / scenario.interval_min > MAX_INTERVALS:
            raise ValueError(f"this outage would last over {MAX_INTERVALS:,} intervals; lengthen interval_min")
        if base.random_surprises and situation.surprise_seed is not None:
            drawn = draw_surprises(replace(base.random_surprises, seed=situation.surprise_seed), scenario)
            scenario = replace(scenario, surprises=(*scenario.surprises, *drawn))
        conditions = self._last_conditions = Conditions(scenario, like=self._last_conditions)
        return Simulation(conditions, partial(PlannedRoom, planner=self._plans.planner(conditions)))

    def _long_enough_min(self, faults: tuple[Fault, ...]) -> float:
        """Time for every repair, even if late and made one after another, and a day to switch back."""
        scenario = self.scenario
        works = [
            (f.repair_min or 0) * (2 if scenario.random_surprises else 1) + scenario.repair_delay_min(f) for f in faults
        ]
        work_min = sum(works) + 240 * len(works) if scenario.crews else max(works)
        return math.ceil(faults[-1].at_min + scenario.locate_min + work_min + DAY_MIN)

    def _simulate(self, situation: Situation) -> Outage:
        simulation = self.play(situation)
        return replace(
            outage_of(situation, simulation),
            obstacle=_main_obstacle(simulation) if isinstance(self.study, Contingency) else NO_OBSTACLE,
            packed=pack_outage(simulation.world.scenario, simulation.tables()),
        )


def outage_of(situation: Situation, simulation: Simulation[PlannedRoom]) -> Outage:
    """Its figures alone."""
    world, ledger = simulation.world, simulation.ledger
    hit = np.flatnonzero(ledger.interruptions * ((world.network.arrays.customers > 0) | (ledger.ens_kwh > 0)))
    loads = np.zeros(len(hit), dtype=LOAD)
    loads["bus"], loads["momentary"], loads["ens_kwh"] = hit, ledger.momentary[hit], ledger.ens_kwh[hit]
    loads["sustained"] = (ledger.interruptions - ledger.momentary)[hit]
    loads["hours"] = (ledger.ticks_out - ledger.momentary_ticks)[hit] / TICKS_PER_HOUR
    curve = np.array([(row.start_min, row.customers_out) for row in ledger.intervals if row.end_min > row.start_min])
    return Outage(
        situation=situation,
        loads=loads,
        curve=curve[np.append(True, np.diff(curve[:, 1]) != 0)],
        end_min=minutes(world.now),
        operations=world.log.operation_count,
        violations=world.log.violation_count,
        all_back=bool(world.topology.served[hit].all()),
    )


def _main_obstacle(simulation: Simulation) -> Obstacle:
    """The one behind which the most weighted energy was lost. Each load goes by the first that it met."""
    network = simulation.world.network
    by_bus: dict[str, Obstacle] = {}
    for call in simulation.room.calls:
        by_bus = {**call.plan.obstacles, **by_bus}
    if not by_bus:
        by_bus = {network.buses[i].id: own for i, own in causes_of(simulation.world, simulation.ledger, []).items()}
    lost_kwh: dict[Obstacle, float] = {}
    for bus, obstacle in by_bus.items():
        own_kwh = simulation.ledger.ens_kwh[network.bus_index[bus]] * network.bus(bus).priority
        lost_kwh[obstacle] = lost_kwh.get(obstacle, 0.0) + own_kwh
    return max(lost_kwh, key=lost_kwh.__getitem__, default=NO_OBSTACLE)
