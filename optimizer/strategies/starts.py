"""Sequences made from what others have found: the rest of the last plan, a proof's moves and a model's sketch."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from backfeed.grid.clock import NEVER
from backfeed.optimizer.plan import TimedOperation
from backfeed.optimizer.play.jobs import Job, Jobs
from backfeed.optimizer.play.kernel.work import CLEAR, CUT, HAND_BACK, OPEN_NOW, SEND, TAKE_OUT, wait_for
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.answers import Move, Sketch, Stage
from backfeed.optimizer.problem.problem import Problem

ENDING, SWITCHING, SENDING = range(3)  # the order of jobs within a tick


def kept_jobs(problem: Problem, until_tick: int = NEVER) -> Jobs:
    """The rest of the last plan, which is often still the best."""
    snapshot, timed_jobs = problem.snapshot, list[tuple[int, int, Job]]()
    booked = {job.name: k for k, job in enumerate(snapshot.work, problem.damage.first_work)}
    for timed, following in itertools.zip_longest(snapshot.pending, snapshot.pending[1:]):
        own = _jobs_for(problem, timed, following)
        timed_jobs += ((timed.tick, SWITCHING, job._replace(work=booked.get(timed.job, -1))) for job in own)
    end_ticks = [*snapshot.repair_ticks, *(job.permit_tick + job.work_ticks for job in snapshot.work)]
    permitted = (job for job in snapshot.work if job.permit_tick < NEVER)
    timed_jobs += ((job.permit_tick, SENDING, Job(TAKE_OUT, booked[job.name])) for job in permitted)
    waiting: dict[object, tuple[int, int]] = {
        fault.key: (k, fault.work_ticks) for k, fault in enumerate(snapshot.faults) if fault.work_ticks is not None
    }
    for number, _ in waiting.values():
        end_ticks[number] = NEVER
    for sent in (own for own in snapshot.crew_jobs if (own.task or own.patrol) in waiting):
        number, left_ticks = waiting[key := sent.task or sent.patrol]
        timed_jobs.append((sent.start_tick, SENDING, Job(CLEAR if sent.clears else SEND, number, crew=sent.crew)))
        waiting[key] = number, left_ticks - (sent.end_tick - sent.start_tick) * (not sent.clears)
        if sent.task and waiting[key][1] <= 0:
            end_ticks[number] = sent.end_tick
    timed_jobs = [own for own in timed_jobs if own[0] <= until_tick]
    last_tick = max((tick for tick, _, _ in timed_jobs), default=0)
    timed_jobs += ((tick, ENDING, Job(HAND_BACK, k)) for k, tick in enumerate(end_ticks) if tick <= last_tick)
    return tuple(job for _, _, job in sorted(timed_jobs, key=lambda own: own[:2]))


def as_a_search_writes_it(jobs: Jobs) -> list[Job]:
    """The switching up to the first repair, with each dead opening as a cut."""
    first = itertools.takewhile(lambda job: job.close != HAND_BACK and job.work < 0, jobs)
    plain = [job._replace(crew=-1, joins=False, sheds=False) for job in first if job.is_switching]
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
        yield Job(edge, other if is_pair and other is not None else -1, wait, joins=timed.joins, crew=timed.crew)
        return
    if breaks and is_pair and following and other is not None:
        yield Job(other, edge, following.tick * timed.has_waited, breaks=True, crew=timed.crew)
    yield Job(OPEN_NOW, edge, wait, breaks=breaks or timed.drop == "planned", sheds=timed.sheds, crew=timed.crew)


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


def sketched_jobs(player: Player, sketch: Sketch, others: Sequence[tuple[int, Job]], joins: bool, waits: bool) -> Jobs:
    """A sketch in order, among the jobs for other feeders, which come with their ticks.

    With `joins`, dark sections are joined before any is fed, which spares time after a wait.
    With `waits`, a stage is held until its slot. Without, the operations before it must fill that time.
    """
    cuts = [job for _, job in others if job.close == CUT]
    cuts += [Job(CUT, edge) for stage in sketch for edge in stage.dark_openings]
    jobs, later = tuple(dict.fromkeys(cuts)), [own for own in others if own[1].close != CUT]
    for stage in sketch:
        count = next((k for k, (tick, _) in enumerate(later) if tick > stage.known_tick), len(later))
        jobs, later = (*jobs, *(job for _, job in later[:count])), later[count:]
        jobs += _in_order(
            player, jobs, stage, joins, stage.start_tick * (waits and stage.start_tick > sketch[0].start_tick)
        )
    return (*jobs, *(job for _, job in later))


def _in_order(player: Player, before: Jobs, stage: Stage, joins: bool, held_tick: int) -> Jobs:
    """An order in which each job makes sense: transfers, which make room, then shedding, and load breakers last."""
    edges, played = player.problem.edges, player.play(before)
    wait = held_tick
    ready_ticks = {
        g: int(played.ready_ticks[g]) for g in stage.awaited if played.live[player.problem.generator_nodes[g]]
    }
    last = max(ready_ticks, key=ready_ticks.__getitem__, default=-1)
    if last >= 0 and ready_ticks[last] >= max(wait, played.last_tick):
        wait = wait_for(last)
    is_dead = ~edges.touching(played.live) & (joins | player.problem.switches.is_disconnector)
    jobs = [Job(edge, joins=True) for edge in stage.closings if is_dead[edge]]
    closings = sorted(set(stage.closings) - {job.close for job in jobs}, key=lambda edge: (edges.is_leaf[edge], edge))
    openings = list(stage.live_openings)

    def borders(closing: int, opening: int) -> bool:
        """Any other opening would move load that is meant for another feeder, or is to be shed."""
        return stage.root[edges.a[closing]] in stage.root[[edges.a[opening], edges.b[opening]]]

    while closings:
        pairs = [(edge, other) for other in openings for edge in closings if borders(edge, other)]
        options = (Job(*pair, wait) for pair in (*pairs, *((edge, -1) for edge in closings)))
        job = next((job for job in options if job in player.play([*before, *jobs, job]).used), None)
        if job is None:
            break
        jobs.append(job)
        closings.remove(job.close)
        openings = [edge for edge in openings if edge != job.open]
    moved = max((k + 1 for k, job in enumerate(jobs) if job.open >= 0), default=0)
    return (*jobs[:moved], *(Job(OPEN_NOW, edge, held_tick) for edge in openings), *jobs[moved:])
