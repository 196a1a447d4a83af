"""A study's plans: a little work for each, and more for the few large problems that this does not settle."""

from __future__ import annotations

from dataclasses import replace

from backfeed.optimizer.plan import Plan, Snapshot
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import PlannerSettings

USUAL_SIZE = 128 * 128  # nodes times choices, up to which the study's own work serves
LEAST_GROWTH = 2  # for which a second search is worth its start
MOST_WORK_S = PlannerSettings().time_limit_s  # as in a single run


def plan_by_size(conditions: Conditions, snapshot: Snapshot) -> Plan:
    planner = RestorationPlanner(conditions, is_repeatable=True)
    first, work_s = planner(snapshot), planner.settings.time_limit_s
    more_s = min(work_s * first.unfinished_size / USUAL_SIZE, MOST_WORK_S)
    if more_s < LEAST_GROWTH * work_s:
        return first
    planner.settings = replace(planner.settings, time_limit_s=more_s)
    second = planner(snapshot)
    best = min(second, first, key=lambda plan: (not plan.within_limits, plan.objective or 0))
    return replace(best, effort=first.effort + second.effort)
