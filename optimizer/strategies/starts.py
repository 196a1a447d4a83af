"""Sequences made from what others have found: the rest of the last plan, a proof's moves and a model's sketch."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from backfeed.grid.clock import NEVER
from backfeed.optimizer.plan import TimedOperation
from backfeed.optimizer.play.jobs import Job, Jobs, Outcome
from backfeed.optimizer.play.kernel.work import CUT, HAND_BACK, OPEN_NOW, SEND
from backfeed.optimizer.problem.answers import Move, Sketch, Stage
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.search import Search

ENDING, SWITCHING, SENDING = range(3)  # the order of jobs within a tick


def kept_jobs(problem: Problem, until_tick: int = NEVER) -> Jobs:
    """The rest of the last plan, which is often still the best."""
    snapshot, timed_jobs = problem.snapshot, list[tuple[int, int, Job]]()
    for timed, following in itertools.zip_longest(snapshot.pending, snapshot.pending[1:]):
        timed_jobs += ((timed.tick, SWITCHING, job) for job in _jobs_for(problem, timed, following))
    end_ticks = list(snapshot.repair_ticks)
    starts = {job.task or job.patrol: job for job in snapshot.crew_jobs}
    for number, fault in enumerate(snapshot.faults):
        if fault.work_ticks is not None:
            sent = starts.pop(fault.patrol or fault.site, None)
            timed_jobs += [(sent.start_tick, SENDING, Job(SEND, number, crew=sent.crew))] if sent else []
            end_ticks[number] = sent.start_tick + fault.work_ticks if sent and sent.task else NEVER
    timed_jobs = [own for own in timed_jobs if own[0] <= until_tick]
    last_tick = max((tick for tick, _, _ in timed_jobs), default=0)
    timed_jobs += ((tick, ENDING, Job(HAND_BACK, k)) for k, tick in enumerate(end_ticks) if tick <= last_tick)
    return tuple(job for _, _, job in sorted(timed_jobs, key=lambda own: own[:2]))


def as_a_search_writes_it(jobs: Jobs) -> list[Job]:
    """The switching up to the first repair, with each dead opening as a cut."""
    first = itertools.takewhile(lambda job: job.close != HAND_BACK, jobs)
    plain = [job._replace(crew=-1, joins=False) for job in first if job.is_switching]
    return [
        *plain[:1],
        *(job._replace(close=CUT) if job.close == OPEN_NOW and not job.wait else job for job in plain[1:]),
    ]


def _jobs_for(problem: Problem, timed: TimedOperation, following: TimedOperation | None) -> Iterator[Job]:
    edge, other = problem.edge_of(timed.operation), problem.edge_of(following.operation) if following else None
    if edge is None:
        return
    wait, breaks = timed.tick * timed.has_waited, timed.drop in ("break", "open_transfer")
    is_pair = following and other is not None and following.operation.action != timed.operation.action
    if timed.operation.action == "close":
        yield Job(edge, other if is_pair and other is not None else -1, wait, joins=True, crew=timed.crew)
        return
    if breaks and is_pair and following and other is not None:
        yield Job(other, edge, following.tick * timed.has_waited, breaks=True, crew=timed.crew)
    yield Job(OPEN_NOW, edge, wait, breaks=breaks, crew=timed.crew)


def moved_jobs(problem: Problem, moves: Sequence[Move]) -> list[Job]:
    """What lies outside the area is left out."""
    jobs, closed = [], problem.edges.was_closed.copy()
    for operations, wait in moves:
        numbered = [(problem.edge_of(own), own.action == "close") for own in operations]
        (closing, _), *rest = known = [(edge, closes) for edge, closes in numbered if edge is not None] or [(-1, True)]
        if len(known) < len(numbered) or closing < 0:
            continue
        if problem.edges.within(problem.layout.feeding(closed).live)[closing]:
            jobs.append(Job(closing, rest[0][0] if rest else -1, wait))
        else:
            jobs += [Job(edge, joins=True) if closes else Job(CUT, edge) for edge, closes in rest]
            jobs.append(Job(closing, -1, wait))
        closed[[edge for edge, _ in known]] = [closes for _, closes in known]
    return jobs


def sketched_jobs(search: Search, sketch: Sketch, others: Outcome) -> tuple[Job, ...]:
    """A sketch in order, among the jobs of a sequence for other feeders."""
    ticks = {job: others.closing_ticks.get(number, 0) for number, job in enumerate(others.jobs) if job.wait}
    kept = others.used
    jobs = [job for job in kept if job.close == CUT]
    jobs += [Job(CUT, edge) for stage in sketch for edge in stage.dark_openings if Job(CUT, edge) not in jobs]
    later = [job for job in kept if job.close != CUT]
    for stage in sketch:
        while later and ticks.get(later[0], 0) <= stage.not_before_tick:
            jobs.append(later.pop(0))
        jobs += _ordered_closings(search, jobs, stage)
    return (*jobs, *later)


def _ordered_closings(search: Search, before: list[Job], stage: Stage) -> list[Job]:
    """An order in which each closing makes sense: transfers first, since they make room, and load breakers last."""
    jobs: list[Job] = []
    closings, openings = sorted(stage.closings, key=search.problem.edges.is_leaf.item), list(stage.live_openings)
    while closings:
        options = (Job(edge, other, stage.not_before_tick) for other in (*openings, -1) for edge in closings)
        job = next((job for job in options if job in search.player.play([*before, *jobs, job]).used), None)
        if job is None:
            break
        jobs.append(job)
        closings.remove(job.close)
        openings = [edge for edge in openings if edge != job.open]
    return jobs
