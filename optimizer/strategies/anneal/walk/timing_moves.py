"""Moves that change when something is done."""

from __future__ import annotations

from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.work import CUT, OPEN_NOW, PackedJobs
from backfeed.optimizer.strategies.anneal.walk.edits import (
    add_cut,
    insert_in_turn,
    insert_waiting,
    leave_closed,
    ordered_count,
    remove,
)
from backfeed.optimizer.strategies.anneal.walk.picks import TRIES, pick_job, pick_wait
from backfeed.optimizer.strategies.anneal.walk.view import View
from backfeed.optimizer.strategies.dice import below, happens


@inner
def reorder(view: View, jobs: PackedJobs, length: int) -> int:
    dice, ordered = view.dice, ordered_count(jobs, length)
    if ordered < 2:
        return length
    position = pick_job(view, jobs, ordered)
    close, opening = jobs[position].close, jobs[position].open
    target = below(dice, ordered) if happens(dice, 0.5) else max(position + below(dice, 7) - 3, 0)
    return insert_in_turn(dice, jobs, remove(jobs, length, position), target, close, opening)


@inner
def retime(view: View, jobs: PackedJobs, length: int) -> int:
    """Give one job, or all that wait with it, another wait."""
    dice, ordered = view.dice, ordered_count(jobs, length)
    if ordered == 0:
        return length
    position = pick_job(view, jobs, ordered)
    close, opening, old = jobs[position].close, jobs[position].open, jobs[position].wait
    wait = 0 if happens(dice, 0.15) else pick_wait(view, old if happens(dice, 0.8) else 0)
    if old != 0 and happens(dice, 0.3):
        for job in jobs[:ordered]:
            if job.wait == old:
                job.wait = wait
        return length
    if wait == 0:
        jobs[position].wait = 0
        return length
    return insert_waiting(view, jobs, remove(jobs, length, position), 0, close, opening, wait)


@inner
def open_early(view: View, jobs: PackedJobs, length: int) -> int:
    """Open a switch ahead of need, in the idle time before a wait; or turn such an opening back into a cut."""
    dice, opened_count = view.dice, view.standing.opened_count
    for _ in range(TRIES if length else 0):
        job = jobs[below(dice, length)]
        if job.close == OPEN_NOW:
            edge = job.open
            return add_cut(jobs, leave_closed(jobs, length, edge), edge)
        if job.close == CUT or job.wait == 0:
            continue
        for position in range(ordered_count(jobs, length)):
            if jobs[position].wait == job.wait:
                if opened_count == 0:
                    return length
                return insert_in_turn(dice, jobs, length, position, OPEN_NOW, view.opened[below(dice, opened_count)])
    return length
