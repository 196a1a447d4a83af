"""Plays a list of jobs out in continuous time.

Any list decodes to a sequence with no fed fault and no abnormal loop: isolating and cutting happen by themselves,
just before the closing that needs them, and a job that makes no sense at its turn is passed over.
"""

from __future__ import annotations

import math
from typing import Any

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.compiled.decorators import entry, inner
from backfeed.optimizer.play.kernel.checking import check_last_state
from backfeed.optimizer.play.kernel.demand import worth_kwh
from backfeed.optimizer.play.kernel.generators import connect, full_output_tick, opening_for
from backfeed.optimizer.play.kernel.repairing import can_close, hand_back, hold_for_work, send, take_out
from backfeed.optimizer.play.kernel.service import starves_someone
from backfeed.optimizer.play.kernel.switching import drop, pick_up, switch_in_ring, transfer
from backfeed.optimizer.play.kernel.timing.booking import book
from backfeed.optimizer.play.kernel.trees import closes_a_ring, is_in_a_ring
from backfeed.optimizer.play.kernel.work import (
    CLEAR,
    CUT,
    CUT_AHEAD,
    CUT_MADE,
    HAND_BACK,
    NEXT,
    NO_CHECK,
    OPEN_NOW,
    SEND,
    TAKE_OUT,
    UNCUT,
    PackedJob,
    PackedJobs,
    Scene,
    Work,
    awaited,
)


@inner
def _copy(source: Any, target: Any) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def _reset(w: Work, start: Scene) -> None:
    now, score, timetable = w.now, w.score, w.timetable
    _copy(start.clock, now.clock)
    _copy(start.positions, now.positions)
    _copy(start.closed, now.closed)
    _copy(start.feeders, now.feeders)
    _copy(start.running, now.running)
    _copy(start.crews, now.crews)
    _copy(start.damage, now.damage)
    _copy(start.repairs, now.repairs)
    _copy(start.calendar, now.calendar)
    _copy(start.changed_ticks, now.changed_ticks)
    _copy(start.operated_ticks, now.operated_ticks)
    _copy(start.easing_ticks, now.easing_ticks)
    _copy(start.cold_states, now.cold_states)
    _copy(start.overloads, now.overloads)
    _copy(start.taps, now.taps)
    _copy(start.served, now.served)
    timetable.operation_count, timetable.set_point_count, timetable.is_impossible = 0, 0, False
    timetable.after_tick = timetable.allowed_tick = timetable.lead_ticks = 0
    timetable.second_edge = -1
    score.lost_kwh = w.weights.dark_kwh
    score.shed_kwh = score.strain = score.excess = score.penalty = score.loss = w.worst.excess = 0.0
    w.checking.is_last_state = w.checking.is_fuel_in_doubt = False
    for account in w.accounts:
        account.excess = 0.0
    w.effort.visits += 20 + len(now.positions) // 8


@inner
def _play_opening(w: Work, job: PackedJob, number: int) -> bool:
    """A live edge opens only in a ring, for a neutral, to relieve a strained feeder, or as a break on the way home."""
    job.root = w.now.positions[w.area.edges[job.open].a].root
    if not w.now.closed[job.open]:
        return False
    if job.root < 0:
        book(w, job.open, False, number, 0, True)
        w.now.closed[job.open] = False
    elif is_in_a_ring(w, job.open):
        switch_in_ring(w, job.open, False, number, job.wait)
    elif job.breaks or job.sheds or w.area.edges[job.open].is_hold:
        drop(w, job.open, number, job.wait)
    elif w.rules.may_shed and w.area.roots[job.root].is_overloaded:
        lost_kwh = w.score.lost_kwh
        count = drop(w, job.open, number, job.wait if w.rules.sheds_ahead else 0)
        shed_kwh = w.score.lost_kwh - lost_kwh
        if not w.rules.sheds_ahead:  # a limit is broken already, so putting it off must not pay
            shed_kwh += 2 * (worth_kwh(w, count, w.times.now) - shed_kwh)
        w.score.shed_kwh += shed_kwh
        for node in w.moved[:count]:  # no load is picked up only to be shed
            w.timetable.is_impossible |= w.area.nodes[node].was_dark and w.area.nodes[node].weight_kw > 0
    else:
        return False
    return True


@inner
def _play_closing(w: Work, job: PackedJob, number: int) -> bool:
    edge, not_before = w.area.edges[job.close], job.wait
    root_a, root_b = w.now.positions[edge.a].root, w.now.positions[edge.b].root
    if w.now.closed[job.close] or not can_close(w.area, w.now.damage, job.close):
        return False
    if max(root_a, root_b) < 0:
        if job.joins:
            book(w, job.close, True, number, 0, True)
            w.now.closed[job.close] = True
        return job.joins
    if edge.former >= 0 and root_b >= 0:
        job.root = root_b
        return connect(w, edge.former, number, max(job.wait, 0))
    if job.wait < 0:
        connect(w, awaited(job.wait), number, 0)
        not_before = full_output_tick(w.machines[awaited(job.wait)], w.now.running[awaited(job.wait)])
    if min(root_a, root_b) >= 0 and closes_a_ring(w, job.close):
        switch_in_ring(w, job.close, True, number, not_before)
        job.open, is_done = -1, True
    elif min(root_a, root_b) >= 0:
        job.open = opening_for(w, job.close, job.open)
        is_done = transfer(w, job.close, job.open, number, not_before, job.breaks)
    else:
        pick_up(w, job.close, edge.a if root_a >= 0 else edge.b, number, not_before)
        job.open, is_done = -1, True
    job.root = w.now.positions[edge.a].root
    return is_done


@inner
def _play_switching(w: Work, jobs: PackedJobs, first: int) -> int:
    """Up to the next job that is not switching, whose number it gives. Cuts hold only within that stretch."""
    end = first
    while end < len(jobs) and jobs[end].close > NEXT:
        if jobs[end].close == CUT:
            w.cuts[jobs[end].open] = CUT_AHEAD
        end += 1
    for number in range(first, end):
        job = jobs[number]
        if job.close != CUT:
            w.timetable.crew = job.crew
            job.is_used = _play_opening(w, job, number) if job.close == OPEN_NOW else _play_closing(w, job, number)
            job.tick = w.now.clock[0].tick
            w.effort.visits += 8
            if job.work >= 0:
                hold_for_work(w, job)
    for job in jobs[first:end]:
        if job.close == CUT:
            job.is_used, w.cuts[job.open] = w.cuts[job.open] == CUT_MADE, UNCUT
    return end


@entry
def decode(w: Work, start: Scene, jobs: PackedJobs, depth: int, ceiling: float) -> None:
    """Leave the outcome in the work's timetable and score. Checking stops once the penalty has passed `ceiling`."""
    _reset(w, start)
    w.checking.depth, w.checking.ceiling = depth, ceiling
    number = 0
    while number < len(jobs):
        job = jobs[number]
        if job.close > NEXT:
            number = _play_switching(w, jobs, number)
            continue
        job.is_used = True
        if job.close in (SEND, CLEAR):
            job.is_used = send(w, job, number)
        elif job.close == HAND_BACK:
            job.is_used = hand_back(w, job)
        elif job.close == TAKE_OUT:
            job.is_used = take_out(w, job)
        number += 1
    w.score.effort_kwh = w.weights.operation_kwh * w.timetable.operation_count
    w.score.effort_kwh += w.weights.undo_kwh * w.now.clock[0].undo_count
    for crew in range(len(start.crews)):
        busy_ticks = w.now.crews[crew].free_tick - start.crews[crew].free_tick
        w.score.effort_kwh += w.weights.crew_kw * start.crews[crew].has_repairs * busy_ticks / TICKS_PER_HOUR
    is_too_long = w.now.clock[0].steps > w.rules.max_steps
    if w.timetable.is_impossible or is_too_long or (len(w.now.served) > 0 and starves_someone(w)):
        w.score.excess = w.score.penalty = math.inf
    elif depth != NO_CHECK and not w.checking.stops_short:
        check_last_state(w)
