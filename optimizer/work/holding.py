"""Sends mobile generators ahead of planned work, to hold the load that no switching can supply during it."""

from __future__ import annotations

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import Plan, Posting
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.postings import free_mobiles, postings_of
from backfeed.optimizer.work.targets import best_target, snapshot_ahead

SEARCH_S = 0.5


def postings_for_work(problem: Problem, plan: Plan) -> tuple[Posting, ...]:
    """The jobs choose in order of time, each as if it were the only one. A unit that is released is sent again."""
    snapshot, postings = problem.snapshot, list[Posting]()
    free, player = free_mobiles(snapshot, plan), Player(problem).to_the_end()
    for number, (job, tick) in enumerate(
        zip(snapshot.work, plan.permit_ticks, strict=False), problem.damage.first_work
    ):
        budget = Budget(SEARCH_S, 0, has_clock=False)
        if free and tick < NEVER and (target := best_target(player, number, tick, (), budget)):
            ahead = Problem(problem.conditions, snapshot_ahead(player, number, target.closed, tick))
            back_ticks = np.full(len(problem.network.buses), tick + job.work_ticks)
            postings += postings_of(free, ahead, back_ticks, snapshot.tick)
            free = [unit for unit in free if all(unit.name != own.name for own in postings)]
    return tuple(postings)
