"""Says of each operation of a plan who works it, and why it interrupts supplied load, if it does."""

from __future__ import annotations

import itertools

from backfeed.grid.checks.switching import interrupted_loads
from backfeed.optimizer.plan import Drop, TimedOperation
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import SEND
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem


def timed_operations(problem: Problem, jobs: Jobs, candidate: Candidate) -> tuple[TimedOperation, ...]:
    found, before, booked = [], problem.layout.topology, candidate.operations
    last_of_job = {own.job: own for own in booked}
    for own, following in itertools.zip_longest(booked, booked[1:]):
        job, operation = jobs[own.job], problem.operation(own.edge, own.closes)
        after, drop = before.after(operation), None
        if interrupted_loads(before, after).any():
            drop = _drop(problem, job, following is not None and following.job == own.job)
        is_timed = own is last_of_job[own.job] if job.open < 0 or job.close < 0 else own.edge in (job.close, job.open)
        has_waited = is_timed and job.wait != 0
        name = problem.snapshot.work[job.work - problem.damage.first_work].name if job.work >= 0 else ""
        found.append(
            TimedOperation(
                own.tick,
                operation,
                drop=drop,
                crew=own.crew,
                has_waited=has_waited,
                is_for_a_repair=job.close == SEND,
                job=name,
                joins=job.joins,
                sheds=job.sheds,
            )
        )
        before = after
    return tuple(found)


def _drop(problem: Problem, job: Job, is_a_transfer: bool) -> Drop:
    if is_a_transfer:
        return "open_transfer" if problem.settings.transfer == "open" else "break"
    return "planned" if job.work >= 0 else "break" if job.breaks else "shed"
