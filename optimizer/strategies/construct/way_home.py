"""The moves that put switches back to normal, from the gentlest to those that interrupt load."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.elements import Battery
from backfeed.optimizer.play.jobs import Job, Outcome
from backfeed.optimizer.play.kernel.work import OPEN_NOW
from backfeed.optimizer.problem.layout import FORMER, HOLD, Edges, Feeding
from backfeed.optimizer.strategies.construct.pick_ups import closing_move, most_behind
from backfeed.optimizer.strategies.construct.stage import Move, Stage


def to_close(stage: Stage) -> list[int]:
    """The normally closed switches that could close on to something live, the quickest first."""
    edges, switches, now = stage.problem.edges, stage.problem.switches, stage.now
    wanted = edges.normally_closed & stage.player.is_closable & ~now.closed & edges.touching(now.live)
    chosen = np.flatnonzero(wanted).tolist()
    return sorted(chosen, key=lambda e: (edges.kind[e] == HOLD, switches.ticks[e] + switches.crew_ticks[e]))


def plain_moves(stage: Stage, wait: int = 0) -> Iterator[Move]:
    """Closed transfers, and the closings that bring no load back."""
    problem, edges, now = stage.problem, stage.problem.edges, stage.now
    is_damaged = stage.prospects.sound_ticks > 0
    for edge in to_close(stage):
        ends = [int(edges.a[edge]), int(edges.b[edge])]
        if not now.live[ends].all():
            after = None if is_damaged[ends].any() else stage.player.play(closing_move(stage, edge, wait))
            if after and not (now.closed & ~after.closed & edges.normally_closed).any():
                yield from [after.jobs] * (not problem.objective.weight_kw[after.served & ~now.served].any())
        elif problem.layout.ring_count and len(stage.player.play([Job(edge)]).bookings):
            yield (Job(edge, wait=wait),)
        elif not stage.is_booked_ahead or stage.beside_stranded[ends].any() or stage.is_pressed:
            is_awaited = stage.beside_stranded[ends].any()
            transfers = (Job(edge, tie, wait) for tie in _ties_on_loop(stage, edge))
            yield from ((job,) for job in transfers if is_awaited or stage.has_hands_for(job))


def breaking_moves(stage: Stage, wait: int = 0) -> Iterator[Move]:
    """Transfers that open before they close."""
    transfers = [job for job, *_ in plain_moves(stage, wait) if job.open >= 0]
    if stage.prospects.next_tick < NEVER and not stage.is_pressed:  # a closed transfer may yet become safe
        transfers = [job for job in transfers if stage.problem.edges.touching(stage.beside_stranded)[job.close]]
    yield from ((job._replace(breaks=True),) for job in transfers)
    yield from (move for job in transfers for move in made_dead(stage, job))


def dead_pick_ups(stage: Stage) -> Iterator[Move]:
    """Of load that waits behind a disconnector."""
    problem, live = stage.problem, stage.now.live
    waiting = [edge for edge in to_close(stage) if problem.edges.leaving(live)[edge]]
    yield from (move for edge in waiting for move in made_dead(stage, Job(edge)))


def ring_pick_ups(stage: Stage) -> Iterator[Move]:
    """A ring may carry what neither of its paths can. Then a part is picked up first, and the ring closed on it."""
    edges = stage.problem.edges
    waiting = (
        [edge for edge in to_close(stage) if edges.leaving(stage.now.live)[edge]]
        if stage.problem.layout.ring_count
        else []
    )
    for part in filter(None, (most_behind(stage, (Job(edge),)) for edge in waiting)):
        yield from (
            (*part.used, Job(other)) for other in waiting if not part.closed[other] and edges.within(part.live)[other]
        )


def island_handovers(stage: Stage) -> Iterator[Move]:
    """To the grid, by any switch between them."""
    edges, now = stage.problem.edges, stage.now
    for former in np.flatnonzero(now.closed & (edges.kind == FORMER)).tolist():
        between = edges.leaving(now.feeding.root == edges.a[former]) & edges.within(now.live) & (edges.kind != FORMER)
        yield from ((Job(edge, former),) for edge in np.flatnonzero(between & stage.player.is_closable).tolist())


def connections(stage: Stage, is_last: bool) -> Iterator[Move]:
    """Of idle grid-forming units on live buses: those with a normal output and, last of all, batteries."""
    problem, now = stage.problem, stage.now
    for g, (unit, node) in enumerate(zip(problem.generators, problem.generator_nodes, strict=True)):
        is_wanted = unit.p_kw is not None or (is_last and isinstance(unit, Battery))
        if unit.grid_forming and is_wanted and now.live[node] and now.ready_ticks[g] == NEVER:
            yield (Job(problem.edge_of_former(g)),)


def idle_ties(stage: Stage) -> Iterator[Move]:
    """The opening of each tie that leads only to what is dark in the normal state."""
    problem, edges, now = stage.problem, stage.problem.edges, stage.now
    is_standby = problem.network.arrays.is_standby[problem.nodes.bus]
    for tie in np.flatnonzero(
        now.closed & ~edges.normally_closed & edges.touching(is_standby) & problem.switches.exists
    ).tolist():
        move = (Job(OPEN_NOW, tie, breaks=True),)
        if not (now.live & ~stage.player.play(move).live & ~is_standby).any():
            yield move


def made_dead(stage: Stage, job: Job) -> Iterator[Move]:
    """A pick-up or a transfer with a disconnector in it. A switch above is opened first, and closed afterwards."""
    switches, edges = stage.problem.switches, stage.problem.edges
    steps = [Job(OPEN_NOW, job.open, breaks=True)] * (job.open >= 0) + [Job(job.close, joins=True)]
    if not any(switches.is_disconnector[step.edge] for step in steps):
        return
    jobs: list[Job] = []
    opened: list[int] = []
    for step in steps:
        for end in (edges.a[step.edge], edges.b[step.edge]) if switches.is_disconnector[step.edge] else ():
            state = stage.player.play(jobs)
            if state.live[end]:
                if not (above := load_breaks_above(stage, state, end)):
                    return
                jobs.append(Job(OPEN_NOW, above[0], breaks=True))
                opened.append(above[0])
        jobs.append(step)
    jobs += (Job(edge) for edge in reversed(opened) if edge != job.open)
    yield just_in_time(stage, tuple(jobs), job.wait)


def just_in_time(stage: Stage, move: Move, wait: int = 0) -> Move:
    """A break begins no sooner than it must for the first operation that has to wait for a crew or a repair."""
    booked, switches = stage.player.play(move).bookings, stage.problem.switches
    if not len(booked):
        return move
    first_ticks = booked["tick"] - (np.cumsum(switches.ticks[booked["edge"]]) - switches.ticks[booked["edge"][0]])
    held = first_ticks[first_ticks > booked["tick"][0]]
    return move[0]._replace(wait=max(wait, int(held[0]) if len(held) else 0)), *move[1:]


def load_breaks_above(stage: Stage, state: Outcome, node: int) -> list[int]:
    """The switches that could make a live node dead, the nearest first."""
    is_able = stage.player.is_closable & ~stage.problem.switches.is_disconnector
    return [edge for edge in path_to_root(state.feeding, node) if is_able[edge]]


def path_to_root(feeding: Feeding, node: int) -> list[int]:
    """Its edges, the nearest first."""
    path = []
    while feeding.edge[node] >= 0:
        path.append(int(feeding.edge[node]))
        node = feeding.parent[node]
    return path


def on_loop(edges: Edges, feeding: Feeding, closing: int) -> set[int]:
    """The other edges of the loop that a closing between two live nodes would make."""
    return set(path_to_root(feeding, edges.a[closing])) ^ set(path_to_root(feeding, edges.b[closing]))


def _ties_on_loop(stage: Stage, closing: int) -> list[int]:
    edges, exists = stage.problem.edges, stage.problem.switches.exists
    return [e for e in sorted(on_loop(edges, stage.now.feeding, closing)) if exists[e] and not edges.normally_closed[e]]
