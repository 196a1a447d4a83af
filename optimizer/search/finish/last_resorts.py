"""Ways home that interrupt more than one transfer does. They are tried only if someone would stay dark for good."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.finish.normalise import abnormal_count, lighter_moments, way_back
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import OPEN_NOW
from backfeed.optimizer.search.sequence import Gene, Outcome

MOST_BREAKS, MOST_STAGINGS = 60, 48


def dark_loads(search: Search, genes: tuple[Gene, ...]) -> Array:
    """A mask of the nodes that a sequence leaves dark, though they await no repair and their normal path is sound."""
    problem, edges = search.problem, search.problem.edges
    switches = problem.switches
    usable = edges.normally_closed & (edges.was_closed | switches.is_closable) & ~switches.is_faulted
    usable &= ~edges.touching(problem.is_forbidden) & (switches.locked_until_tick < problem.window.end_tick)
    has_path = problem.graph.joined(range(problem.layout.root_count), usable)
    has_path &= (problem.awaited_ticks == 0) | (problem.awaited_ticks >= problem.window.end_tick)
    return has_path & ~search.play(genes).served & (problem.objective.weight_kw > 0)


def rebuild(search: Search, budget: Budget) -> tuple[Gene, ...] | None:
    """Open several switches, put all behind them to normal in the dark, and energise that at once."""
    with search.step_limit(UNLIMITED_STEPS):
        ways = []
        for edges in itertools.islice(_breaks(search.problem), MOST_BREAKS):
            start = search.evaluate(_mended_in_the_dark(search, [Gene(OPEN_NOW, edge, breaks=True) for edge in edges]))
            if start.is_safe:
                ways += _bringing_all_back(search, way_back(search, start, budget, may_wait=False, may_break=True))
            if (ways or search.problem.has_dear_flows) and budget.is_spent():
                break
        return _best(search.problem, ways)


def bring_back_in_stages(search: Search, budget: Budget) -> tuple[Gene, ...] | None:
    """Give the heaviest dark load its feeder to itself while it is cold. The problem must allow shedding."""
    problem = search.problem
    with search.step_limit(UNLIMITED_STEPS):
        start = way_back(search, search.evaluate(()), budget, may_wait=True, may_break=True)
        if not (dark := dark_loads(search, start.used)).any():
            return None
        path = _normal_path(problem, int(np.argmax(problem.nodes.load_pu.real * dark)))
        for base in (search.evaluate(()), start):
            for tick in (0, *lighter_moments(problem, base))[:MOST_STAGINGS]:
                if (first := _alone(search, base, path, tick)) is not None:
                    rest = way_back(search, first, budget, may_wait=True, may_break=True)
                    if ways := _bringing_all_back(search, rest):
                        return _best(problem, ways)
    return None


def _bringing_all_back(search: Search, way: Outcome) -> list[Outcome]:
    is_in_time = way.last_tick < search.problem.window.end_tick
    return [way] if is_in_time and not way.is_strained and not dark_loads(search, way.used).any() else []


def _best(problem: Problem, ways: Iterable[Outcome]) -> tuple[Gene, ...] | None:
    best = min(ways, key=lambda way: (abnormal_count(problem, way), way.lost_kwh), default=None)
    return best.used if best else None


def _breaks(problem: Problem) -> Iterator[tuple[int, ...]]:
    """Sets of switches to open: all the ties, then the heads of their feeders, then the ties in ones and twos."""
    edges, feeding = problem.edges, problem.start
    is_tie = edges.was_closed & ~edges.normally_closed & edges.within(feeding.live) & problem.switches.exists
    ties = tuple(np.flatnonzero(is_tie).tolist())
    yield ties
    heads = {_switches_above(problem, int(edges.a[tie]))[-1:] for tie in ties}
    yield (*sorted(set(itertools.chain(*heads))), *ties)
    for count in (1, 2):
        yield from itertools.combinations(ties, count) if count < len(ties) else ()


def _switches_above(problem: Problem, node: int) -> tuple[int, ...]:
    """As the node is fed now, the nearest first."""
    found, feeding = [], problem.start
    while feeding.edge[node] >= 0:
        found.append(int(feeding.edge[node]))
        node = feeding.parent[node]
    return tuple(edge for edge in found if problem.switches.exists[edge] and not problem.switches.is_disconnector[edge])


def _mended_in_the_dark(search: Search, genes: list[Gene]) -> list[Gene]:
    """After these genes, put each switch with two dark ends to normal."""
    edges, outcome = search.problem.edges, search.play(genes)
    is_wrong = (outcome.closed != edges.normally_closed) & edges.within(~outcome.live) & search.problem.switches.exists
    openings = [Gene(OPEN_NOW, edge) for edge in np.flatnonzero(is_wrong & outcome.closed).tolist()]
    closings = [Gene(edge, joins=True) for edge in np.flatnonzero(is_wrong & ~outcome.closed).tolist()]
    return [*outcome.used, *openings, *closings]


def _normal_path(problem: Problem, node: int) -> list[int]:
    """The edges from its root to a node, as it is normally fed."""
    feeding, path = problem.layout.feeding(problem.edges.normally_closed), []
    while feeding.edge[node] >= 0:
        path.append(int(feeding.edge[node]))
        node = feeding.parent[node]
    return path[::-1]


def _alone(search: Search, base: Outcome, path: list[int], tick: int) -> Outcome | None:
    """Close the path at that tick, with all beside it opened first. Then spare each opening that is not needed."""
    problem, edges = search.problem, search.problem.edges
    on_path = np.zeros(len(edges), dtype=bool)
    on_path[path] = True
    blocks = problem.graph.joined(edges.b[on_path], on_path | (base.closed & ~problem.switches.exists))
    beside = np.flatnonzero(edges.leaving(blocks) & base.closed & problem.switches.exists).tolist()
    closings = [Gene(edge, wait=tick) for edge in path if not base.closed[edge]]

    def opening(chosen: list[int]) -> Outcome:
        begin_tick = max(tick - int(problem.switches.ticks[chosen].sum()), 0)
        return search.evaluate((*base.used, *(Gene(OPEN_NOW, e, begin_tick, breaks=True) for e in chosen), *closings))

    if not opening(beside).is_safe:
        return None
    for edge in beside.copy():
        if opening(fewer := [other for other in beside if other != edge]).is_safe:
            beside = fewer
    return opening(beside)
