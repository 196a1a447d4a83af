"""Gives a time to each job that has none: the window with the most margin, or else where it interrupts least."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.work.ways import AFTERWARDS_TICKS, normal_snapshot
from backfeed.optimizer.work.windows import Starts
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.work import Work

MARGIN_STEP = 0.05  # of a rating: of two starts that differ by less, the earlier is taken
TRIAL_S = 3.0
MOST_BLIND_TRIALS = 6  # where no start leaves time for the way home


def forecast_of(scenario: Scenario) -> Conditions:
    """What is known before the run."""
    planner = replace(scenario.planner, method="search", time_limit_s=TRIAL_S)
    return Conditions(replace(scenario, faults=(), surprises=(), planner=planner))


def with_times(scenario: Scenario) -> Scenario:
    if all(job.at_min is not None for job in scenario.work):
        return scenario
    return replace(scenario, work=_booked(scenario))


@lru_cache(maxsize=4)
def _booked(scenario: Scenario) -> tuple[Work, ...]:
    """The job with the least time to spare chooses first."""
    conditions, due = forecast_of(scenario), {job: ticks(job.at_min) for job in scenario.work if job.at_min is not None}

    def spare_min(job: Work) -> float:
        first_min, last_min = job.span_min(scenario.horizon_min)
        return last_min - first_min - job.duration_min

    for job in sorted((job for job in scenario.work if job not in due), key=spare_min):
        due[job] = _best_tick(Starts(conditions, job), due)
    return tuple(job if job.at_min is not None else replace(job, at_min=minutes(due[job])) for job in scenario.work)


def _best_tick(starts: Starts, due: dict[Work, int]) -> int:
    """A window that no other job comes near needs no trial. Any other start is planned together with those jobs."""
    spare_ticks = 2 * max((way.trail_ticks for way in starts.ways), default=0)
    is_near = {
        job: (starts.ticks < tick + ticks(job.duration_min) + spare_ticks)
        & (starts.ticks + starts.work_ticks + spare_ticks > tick)
        for job, tick in due.items()
    }
    is_alone = ~np.any([np.zeros(len(starts.ticks), dtype=bool), *is_near.values()], axis=0)
    is_window, fullness = starts.way >= 0, np.floor(np.nan_to_num(starts.loading) / MARGIN_STEP)
    if (is_window & is_alone).any():
        return int(starts.ticks[_least(fullness, is_window & is_alone)[0]])
    stake_kwh, is_possible = starts.stake_kwh().round(6), starts.is_possible
    tried = [*_least(fullness, is_window), *np.flatnonzero(is_window)[[0, -1]].tolist()] if is_window.any() else []
    tried += [*_least(stake_kwh, is_alone & is_possible), *_least(stake_kwh, is_possible)]
    tried = tried or np.linspace(0, len(starts.ticks) - 1, MOST_BLIND_TRIALS).astype(int).tolist()

    def rank(k: int) -> tuple[int, float, int]:
        jobs = [(starts.job, int(starts.ticks[k])), *((job, tick) for job, tick in due.items() if is_near[job][k])]
        return _planned(starts.conditions, jobs)

    return int(starts.ticks[min(dict.fromkeys(tried), key=rank)])


def _least(values: Array, among: Array) -> list[int]:
    return [int(np.where(among, values, np.inf).argmin())] if among.any() else []


def _planned(conditions: Conditions, jobs: list[tuple[Work, int]]) -> tuple[int, float, int]:
    """How many of them a plan leaves undone, what it loses, and by how much its permits are late."""
    snapshot = normal_snapshot(conditions, jobs)
    end_tick = max(job.due_tick + job.work_ticks for job in snapshot.work) + AFTERWARDS_TICKS
    plan = RestorationPlanner(conditions.ending_at(end_tick), is_repeatable=True, explains=False)(snapshot)
    lates = [tick - job.due_tick for job, tick in zip(snapshot.work, plan.permit_ticks, strict=True) if tick < NEVER]
    return len(jobs) - len(lates), round(plan.objective or 0, 3), sum(lates)
