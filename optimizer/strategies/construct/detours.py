"""Beginnings that interrupt more than one transfer does, for a network from which no plain move leads home."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.play.kernel.work import OPEN_NOW
from backfeed.optimizer.strategies.construct.stage import Move, Stage
from backfeed.optimizer.strategies.construct.way_home import load_breaks_above, path_to_root

MOST_REGROUPINGS, MOST_STAGINGS = 60, 48


def regroupings(stage: Stage) -> Iterator[Move]:
    """Open several switches, and put all behind them to normal in the dark."""
    edges, exists = stage.problem.edges, stage.problem.switches.exists
    for chosen in itertools.islice(filter(None, _breaks(stage)), MOST_REGROUPINGS):
        breaks = tuple(Job(OPEN_NOW, edge, breaks=True) for edge in chosen)
        after = stage.player.play(breaks)
        is_wrong = (after.closed != edges.normally_closed) & edges.within(~after.live) & exists
        openings = [Job(OPEN_NOW, edge) for edge in np.flatnonzero(is_wrong & after.closed).tolist()]
        closings = [Job(edge, joins=True) for edge in np.flatnonzero(is_wrong & ~after.closed).tolist()]
        for move in dict.fromkeys([(*breaks, *openings, *closings), breaks]):
            yield move[0]._replace(wait=stage.prospects.tick + int(stage.problem.switches.ticks[chosen[0]])), *move[1:]


def _breaks(stage: Stage) -> Iterator[tuple[int, ...]]:
    """Sets of switches to open: all the ties, then the heads of their feeders, then the ties in ones and twos."""
    edges, now = stage.problem.edges, stage.now
    is_tie = now.closed & ~edges.normally_closed & edges.within(now.live) & stage.problem.switches.exists
    if stage.prospects.next_tick < NEVER:
        is_tie &= edges.touching(stage.beside_stranded)
    ties = tuple(np.flatnonzero(is_tie).tolist())
    yield ties
    heads = {edge for tie in ties for edge in load_breaks_above(stage, now, int(edges.a[tie]))[-1:]}
    yield (*sorted(heads), *ties)
    for count in (1, 2):
        yield from itertools.combinations(ties, count) if count < len(ties) else ()


def room_makings(stage: Stage, stranded: Array) -> Iterator[Move]:
    """Shed load, so that the heaviest of these has its feeder to itself while it is cold."""
    problem = stage.problem
    path = path_to_root(problem.damage.normal, int(np.argmax(problem.nodes.load_pu.real * stranded)))[::-1]
    for tick in (stage.prospects.tick, *stage.lighter_moments())[:MOST_STAGINGS]:
        if stage.budget.is_spent():
            return
        if move := _alone(stage, path, tick):
            yield move


def _alone(stage: Stage, path: list[int], tick: int) -> Move:
    """Close the path from that tick on, with all beside it opened first. Then spare each opening that is not needed."""
    problem, edges, now = stage.problem, stage.problem.edges, stage.now
    on_path = np.zeros(len(edges), dtype=bool)
    on_path[path] = True
    blocks = problem.graph.joined(edges.b[on_path], on_path | (now.closed & ~problem.switches.exists))
    beside = np.flatnonzero(edges.leaving(blocks) & now.closed & problem.switches.exists).tolist()
    closings = [Job(edge, wait=tick) for edge in path if not now.closed[edge]]

    def opening(chosen: list[int]) -> Move:
        begin_tick = max(tick - int(problem.switches.ticks[chosen].sum()), stage.prospects.tick)
        return *(Job(OPEN_NOW, e, begin_tick + int(problem.switches.ticks[e]), sheds=True) for e in chosen), *closings

    if not stage.allows(stage.check(opening(beside))):
        return ()
    for edge in beside.copy():
        if stage.allows(stage.check(opening(fewer := [other for other in beside if other != edge]))):
            beside = fewer
    return opening(beside)
