"""The two runs between which a trainee's is marked: doing nothing, and the model answer."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from backfeed.optimizer.warm_up import warm_up
from backfeed.optimizer.work.stakes import unmoved_kwh
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.drill.debrief.outcome import Outcome, outcome_of, planned_outcome

SAME_KWH = 0.01
CLOSENESS_SHARE = 0.4


class Yardsticks(NamedTuple):
    idle: Outcome
    model: Outcome

    @property
    def _work_kwh(self) -> float:
        """What the planned jobs would cost if no load were moved for them."""
        conditions = self.model.simulation.world.conditions
        jobs = (job for job in conditions.scenario.work if job.name in self.model.permit_ticks)
        return sum(unmoved_kwh(conditions, job) for job in jobs)

    def done_share(self, run: Outcome) -> float:
        """Of the planned jobs that the planner gets done. Doing none interrupts nobody, and must earn nothing."""
        names = self.model.permit_ticks.keys()
        return len(names & run.permit_ticks.keys()) / len(names) if names else 1.0

    def avoided_share(self, weighted_kwh: float) -> float:
        """Of the avoidable loss. Where there is none, it is the planner's loss over this one."""
        idle_kwh, model_kwh = self.idle.weighted_kwh + self._work_kwh, self.model.weighted_kwh
        if weighted_kwh <= model_kwh + SAME_KWH:
            return 1.0
        if idle_kwh <= model_kwh + SAME_KWH:
            return model_kwh / weighted_kwh
        return max((idle_kwh - weighted_kwh) / (idle_kwh - model_kwh), 0.0)

    def earned_share(self, weighted_kwh: float) -> float:
        """Where doing nothing is ruinous, a poor run too avoids nearly all. So top marks need a low loss too."""
        model_kwh = self.model.weighted_kwh
        closeness = model_kwh / weighted_kwh if SAME_KWH < model_kwh < weighted_kwh else 1.0
        return min(self.avoided_share(weighted_kwh), 1 - CLOSENESS_SHARE * (1 - closeness))


@lru_cache(maxsize=4)
def yardsticks_of(scenario: Scenario) -> Yardsticks:
    """The model answer is a plain run, unless the run that hints make, which no busy machine can spoil, is better."""
    warm_up(scenario)
    runs = [planned_outcome(scenario, is_repeatable) for is_repeatable in (True, False)]
    must_end_normal = any(own.end_normal for own in (scenario.drill.objectives if scenario.drill else ()))

    def rank(run: Outcome) -> tuple[int, bool, float]:
        return run.violation_count, must_end_normal and not run.is_normal, round(run.weighted_kwh, 2)

    return Yardsticks(outcome_of(scenario), min(runs, key=rank))
