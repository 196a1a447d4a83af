"""Finds the first later stage of a schedule that a search of its own might improve."""

from __future__ import annotations

import itertools

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.optimizer.problem.districts import gets_no_search, is_storm
from backfeed.optimizer.schedule import Schedule

LEAST_SHARE = 0.01  # of the schedule's loss
PLAIN_OPERATIONS = 1  # that bring all back which can be, and so leave nothing to choose


def avoidable_kwh(schedule: Schedule) -> list[tuple[int, float]]:
    """For each stage: its tick, and the most that other switching could save in it."""
    problem, outcome, player, first = schedule.problem, schedule.outcome, schedule.player, 0
    jobs, edges, found = schedule.jobs, problem.edges, []
    repair_ticks = [int(outcome.repairs[jobs[end].open].end_tick) for end in schedule.stage_ends[:-1]]
    spans = itertools.pairwise([problem.snapshot.tick, *repair_ticks, problem.window.end_tick])
    for end, (tick, end_tick) in zip(schedule.stage_ends, spans, strict=True):
        own, (nodes, faulted) = jobs[first:end], player.is_damaged
        after, was_live = player.play(own), player.start.positions["root"] >= 0
        usable = player.is_closable | (player.start.closed & ~faulted & ~edges.touching(nodes))
        has_path = problem.graph.joined(range(problem.layout.root_count), usable)
        kwh = problem.objective.lost_kwh(has_path & ~after.served, tick, max(end_tick, tick))
        last_job = after.fed_by[after.served & ~was_live].max(initial=-1)
        if np.count_nonzero(after.bookings["job"] <= last_job) > PLAIN_OPERATIONS or any(job.wait for job in own):
            kwh += problem.objective.lost_kwh(after.served & ~was_live, tick, max(after.last_tick, tick))
        found.append((tick, kwh))
        player, first = player.after(jobs[first : end + 1], checks=False), end + 1
    return found


def review_tick(schedule: Schedule) -> int:
    """From when a repair calls for a new plan. The last one does if it leaves the network abnormal, to say why."""
    repairs = schedule.outcome.repairs
    if is_storm(schedule.problem) or gets_no_search(schedule.problem):  # no stage of a storm gets a search
        last_tick = int(repairs["end_tick"][repairs["is_over"]].max(initial=0))
        return last_tick + 1 if not schedule.is_whole else last_tick if schedule.until_tick and last_tick else NEVER
    if not schedule.is_whole:
        return 0
    later = avoidable_kwh(schedule)[1:]
    worthwhile = [tick for tick, kwh in later if kwh > LEAST_SHARE * schedule.outcome.lost_kwh]
    return min([*worthwhile, *(tick for tick, _ in later[-1:] if schedule.until_tick)], default=NEVER)
