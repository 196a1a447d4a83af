"""Makes drills: from a study's run, or from another drill with its faults moved to places of like difficulty."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.scenario import LONGEST_TRANSFER_MIN, Fault, Scenario
from backfeed.scenarios.model.settings.drill import DrillSettings, Objective
from backfeed.simulator.drill.debrief.objectives import back_pct, judged_objectives
from backfeed.simulator.drill.debrief.outcome import Outcome, outcome_of, planned_outcome
from backfeed.simulator.drill.debrief.yardsticks import Yardsticks

PLAN_WORK_S = 0.05
MOST_TRIALS, MOST_DRAWS = 40, 2000  # for one drill: runs of the planner, and looks at other faults
LOSS_FACTOR, SHARE_MARGIN, OPERATIONS_SHARE, OPERATIONS_MARGIN = 2.0, 0.15, 0.25, 2
SPARE_MIN = 60  # after a study's run has ended, since a trainee is slower than the planner
ASKED_SHARE = 0.9  # of the customers that the planner has back in time


class Difficulty(NamedTuple):
    idle_kwh: float
    avoidable_share: float
    operations: int
    violations: int
    waived_objectives: int

    @staticmethod
    def of(scenario: Scenario, idle: Outcome, planned: Outcome) -> Difficulty:
        waived = sum(
            own["status"] == "waived" for own in judged_objectives(scenario, planned, Yardsticks(idle, planned))
        )
        return Difficulty(
            idle.ens_kwh,
            1 - planned.ens_kwh / (idle.ens_kwh or 1),
            planned.operation_count,
            planned.violation_count,
            waived,
        )

    def is_like(self, model: Difficulty) -> bool:
        return (
            _is_near(self.idle_kwh, model.idle_kwh)
            and abs(self.avoidable_share - model.avoidable_share) <= SHARE_MARGIN
            and abs(self.operations - model.operations) <= max(OPERATIONS_SHARE * model.operations, OPERATIONS_MARGIN)
            and self.violations <= model.violations
            and self.waived_objectives <= model.waived_objectives
        )


def drill_of_run(played: Scenario) -> Scenario:
    """`played` is the scenario of a study's outage, which may end as soon as the planner has all back."""
    is_mended = all(fault.repair_min or fault.temporary for fault in played.faults)
    objectives = *[Objective(end_normal=True)] * is_mended, Objective(longest_parallel_min=LONGEST_TRANSFER_MIN)
    horizon_min = math.ceil(played.horizon_min) + SPARE_MIN
    return replace(played, horizon_min=horizon_min, drill=played.drill or DrillSettings(objectives=objectives))


class Variations:
    """A seed gives an order of other faults, and each that is of like difficulty is a drill."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self._luck = scenario, random.Random(f"drill {seed}")
        self._seen = {scenario.faults}
        self._dark_kw: dict[Fault, float] = {}

    @property
    def plain(self) -> Scenario:
        """With its own faults, but no briefing to tell of them."""
        return replace(self.scenario, drill=replace(self.scenario.drill or DrillSettings(), briefing=""))

    def another(self, taken: Collection[tuple[Fault, ...]] = ()) -> Scenario | None:
        """None if no other is found."""
        self._seen.update(taken)
        for _, faults in zip(range(MOST_TRIALS), self._draws(), strict=False):
            moved = self._with(faults)
            idle, planned = _runs(moved)
            drill = _with_fair_objectives(moved, idle, planned, self._own_runs[1])
            if Difficulty.of(drill, idle, planned).is_like(self._difficulty):
                return drill
        return None

    @cached_property
    def _difficulty(self) -> Difficulty:
        return Difficulty.of(self.scenario, *self._own_runs)

    @cached_property
    def _own_runs(self) -> tuple[Outcome, Outcome]:
        return _runs(self.scenario)

    def _draws(self) -> Iterator[tuple[Fault, ...]]:
        for _ in range(MOST_DRAWS):
            faults = tuple(self._moved(fault) for fault in self.scenario.faults)
            if faults not in self._seen and len({fault.site for fault in faults}) == len(faults):
                self._seen.add(faults)
                yield faults

    def _moved(self, fault: Fault) -> Fault:
        """To an element of its kind that darkens a like load. That spares most runs of the planner."""
        network, key = self.scenario.network, "transformer" if fault.transformer else fault.element
        if fault.element == "line":
            names = [
                own.id
                for own in network.lines
                if (own.tap_ratio is not None) == bool(fault.transformer) and not own.part_of
            ]
        else:
            names = [bus.id for bus in network.buses if bus.source == (key == "source") and not bus.part_of]
        for name in self._luck.sample(names, min(len(names), MOST_TRIALS)):
            named: dict[str, Any] = {key: name}
            if _is_near(self._darkened_kw(moved := replace(fault, **named)), self._darkened_kw(fault)):
                return moved
        return fault

    def _darkened_kw(self, fault: Fault) -> float:
        if fault not in self._dark_kw:
            network = self.scenario.network
            after, _ = clear_faults(Topology.normal(network), [fault.site])
            self._dark_kw[fault] = float(abs(network.arrays.load_kva[after.unserved]).sum())
        return self._dark_kw[fault]

    def _with(self, faults: tuple[Fault, ...]) -> Scenario:
        names = {old.id: new.id for old, new in zip(self.scenario.faults, faults, strict=True)}
        surprises = (replace(own, late_repair=names.get(own.late_repair or "")) for own in self.scenario.surprises)
        return replace(self.plain, faults=faults, surprises=tuple(surprises))


def _is_near(value: float, model: float) -> bool:
    return model / LOSS_FACTOR <= value <= model * LOSS_FACTOR


def _runs(scenario: Scenario) -> tuple[Outcome, Outcome]:
    quick = replace(scenario, planner=replace(scenario.planner, time_limit_s=PLAN_WORK_S))
    return outcome_of(quick), planned_outcome(quick)


def _with_fair_objectives(scenario: Scenario, idle: Outcome, planned: Outcome, model: Outcome) -> Scenario:
    """They follow from what the planner does on these faults. `model` is its run on the first ones."""
    assert scenario.drill
    objectives = []
    for own in scenario.drill.objectives:
        if own.back_within_min is None:
            objectives.append(own)
        elif own.load:  # with no less time to spare
            later_min = (planned.minutes_out - model.minutes_out)[scenario.network.bus_index[own.load]]
            objectives.append(replace(own, back_within_min=own.back_within_min + max(math.ceil(later_min), 0)))
        elif pct := 5 * int(ASKED_SHARE * back_pct(scenario, planned, idle, own.back_within_min) / 5):
            objectives.append(replace(own, customers_pct=pct))
    return replace(scenario, drill=replace(scenario.drill, objectives=tuple(objectives)))
