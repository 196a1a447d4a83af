"""Plays one variant's outages through the simulator."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from backfeed.grid.clock import DAY_MIN
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.files.scenario_checks import MAX_INTERVALS
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.luck import draw_surprises
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.settings.study import Reliability
from backfeed.scenarios.model.storms.weather import Weather
from backfeed.simulator.control.planned import PlannedRoom
from backfeed.simulator.run import Simulation
from backfeed.simulator.study.runs.costs import Costs
from backfeed.simulator.study.runs.sharing import SharedPlans
from backfeed.simulator.study.runs.situations import Situation

SPARE_WORK = 3  # where crews share the work: for their patrols, trips and waiting


class Outages:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.study
        self.scenario, self.study, self._is_timed = scenario, scenario.study, bool(scenario.used_profiles)
        self.costs, self._plans = Costs(scenario), SharedPlans(scenario)
        self._last_conditions: Conditions | None = None
        warm_up(scenario)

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
        weather = self._weather(situation)
        horizon_min = base.horizon_min if self._has_horizon else self._long_enough_min(faults, weather)
        scenario = replace(
            base,
            faults=faults,
            work=(),
            weather=weather,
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

    def _weather(self, situation: Situation) -> Weather | None:
        """An everyday fault of a year has none."""
        weather = self.scenario.weather
        if weather and situation.wind_factor:
            return replace(weather, wind_factor=weather.wind_factor * situation.wind_factor, draws_faults=False)
        return replace(weather, fragility=()) if weather and not isinstance(self.study, Reliability) else None

    def _long_enough_min(self, faults: tuple[Fault, ...], weather: Weather | None) -> float:
        """Time for every repair, even if late and made one after another, and a day to switch back."""
        scenario = self.scenario
        works = [
            f.clear_min + (f.repair_min or 0) * (2 if scenario.random_surprises else 1) + scenario.repair_delay_min(f)
            for f in faults
        ]
        work_min = sum(works) + 240 * len(works) if scenario.crews else max(works)
        staying = [own for own in scenario.teams if own.until_min is None and "repair" in own.skills]
        if weather or any(own.shift or own.from_min for own in scenario.teams):
            at_work = sum(own.shift.hours / 24 if own.shift else 1 for own in staying) or 1
            fields = (own for own in (weather.wind, weather.flood) if own and own.times_min) if weather else ()
            work_min = max(SPARE_WORK * work_min / at_work, 2 * max(works)) + DAY_MIN
            work_min += max([0, *(own.from_min for own in scenario.teams), *(own.times_min[-1] for own in fields)])
        return math.ceil(faults[-1].at_min + scenario.locate_min + work_min + DAY_MIN)
