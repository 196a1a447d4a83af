"""Lets the planner take a game over at some moment, and plays its orders again as a trainee would give them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from backfeed.grid.state import ACTION_OF
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.drill import course
from backfeed.simulator.drill.actions import Action, Entry
from backfeed.simulator.drill.debrief.mistakes import Mistake, mistakes_of
from backfeed.simulator.drill.debrief.objectives import judged_objectives
from backfeed.simulator.drill.debrief.outcome import Outcome, outcome_of
from backfeed.simulator.drill.debrief.yardsticks import SAME_KWH, Yardsticks
from backfeed.simulator.drill.sitting import LONGEST_SKIP_MIN, Attempt, Sitting

MOST_STEPS = 3000  # beside its waiting
PLAN_WORK_S = 0.3


class Takeover(NamedTuple):
    run: Outcome
    is_sound: bool  # it makes no mistake from then on, and misses no objective that the trainee met


def take_over(attempt: Attempt, tick: int, trainee: Outcome, yardsticks: Yardsticks) -> Takeover:
    scenario, earlier = attempt.scenario, [*course.before(attempt.entries, tick), Entry(tick=tick)]
    orders = _hinted_orders(scenario, earlier)
    run = outcome_of(scenario, [*earlier, *orders])
    for start in [entry for entry in orders if entry.action and entry.action.do == "start"]:  # hints start every unit
        fewer = [entry for entry in orders if entry is not start]
        other = outcome_of(scenario, [*earlier, *fewer])
        if other.weighted_kwh <= run.weighted_kwh + SAME_KWH and other.violation_count <= run.violation_count:
            run, orders = other, fewer
    own, its = (judged_objectives(scenario, played, yardsticks) for played in (trainee, run))
    is_worse = any(a["status"] != "missed" == b["status"] for a, b in zip(own, its, strict=True))
    return Takeover(run, not is_worse and all(_is_older(own, tick) for own in mistakes_of(run, yardsticks.model)))


def _hinted_orders(scenario: Scenario, earlier: list[Entry]) -> list[Entry]:
    """Without the planner's timetable and set points, which a trainee would not have."""
    quick = replace(scenario.planner, time_limit_s=min(scenario.planner.time_limit_s, PLAN_WORK_S))
    sitting, orders = Sitting(replace(scenario, planner=quick), None, earlier), list[Entry]()
    for _ in range(MOST_STEPS + int(scenario.horizon_min / LONGEST_SKIP_MIN)):
        if sitting.is_over:
            break
        if not (hint := sitting.think()):
            continue
        if not hint.action:
            sitting.skip()
            continue
        _drop_second_thoughts(orders, hint.action, sitting)
        if hint.action.do != "follow":
            orders.append(
                Entry(tick=sitting.exercise.world.now, is_settled=sitting.exercise.is_settled, action=hint.action)
            )
        sitting.act(hint.action)
    return orders


def _drop_second_thoughts(orders: list[Entry], action: Action, sitting: Sitting) -> None:
    """What is cancelled in the moment in which it was ordered need not be ordered."""
    count = len(sitting.exercise.desk.pending) - (action.position or 0) if action.do == "cancel" else 0
    fresh = [
        own for own in orders if own.tick == sitting.exercise.world.now and own.action and own.action.do in ACTION_OF
    ]
    dropped = {id(own) for own in fresh[::-1][:count]}
    orders[:] = [own for own in orders if id(own) not in dropped]


def _is_older(mistake: Mistake, tick: int) -> bool:
    """One of this very tick may come of an order that was given before."""
    return mistake.tick < tick or (mistake.tick == tick and not (mistake.deed and mistake.deed.tick == tick))
