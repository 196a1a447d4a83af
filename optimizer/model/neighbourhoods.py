"""The parts of a problem around a candidate that are small enough for a solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backfeed.grid.graph import Graph
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem


def neighbourhoods(problem: Problem, candidate: Candidate) -> Iterator[Array]:
    """Masks of nodes: the whole area, then feeders with the dark load beside them, most valuable first."""
    yield np.ones(len(problem.nodes), dtype=bool)
    edges, live, group = problem.edges, candidate.feeding.live, _groups(problem, candidate)
    dark_kwh = np.bincount(group, problem.objective.stake_kwh * ~live)
    frontier = problem.switches.is_closable & edges.leaving(live)
    beside: dict[int, set[int]] = {}
    for a, b in zip(edges.a[frontier].tolist(), edges.b[frontier].tolist(), strict=True):
        fed, dark = (a, b) if live[a] else (b, a)
        beside.setdefault(int(group[fed]), set()).add(int(group[dark]))
    for feeder, dark_groups in sorted(beside.items(), key=lambda item: -dark_kwh[list(item[1])].sum()):
        yield np.isin(group, [feeder, *dark_groups])


def switches_near(problem: Problem, candidate: Candidate, members: Array, count: int) -> Array:
    """A mask of the edges that a candidate operates, and of the `count` switches in the outage nearest to them."""
    edges, movable = problem.edges, np.zeros(len(problem.edges), dtype=bool)
    movable[[operation.edge for operation in candidate.operations]] = True
    is_eligible = edges.touching(~problem.start.live) & problem.switches.exists & edges.within(members)
    left_dark = np.flatnonzero(members & ~candidate.feeding.live & ~problem.is_forbidden)
    queue = list(dict.fromkeys([*edges.a[movable].tolist(), *edges.b[movable].tolist(), *left_dark.tolist()]))
    seen = set(queue)
    for node in queue:
        for edge, far in problem.graph.neighbours(node):
            if count and is_eligible[edge] and not movable[edge]:
                movable[edge], count = True, count - 1
            if members[far] and far not in seen:
                seen.add(far)
                queue.append(far)
    return movable


def _groups(problem: Problem, candidate: Candidate) -> Array:
    """By node. A feeder goes together with any that it swaps load with, and a dark node with its dark neighbours."""
    was, now, root_count = problem.start, candidate.feeding, problem.layout.root_count
    always_live = was.live & now.live
    swaps = Graph.of(root_count, was.root[always_live], now.root[always_live])
    feeder_group = swaps.parts(np.ones(np.count_nonzero(always_live), dtype=bool))
    return np.where(now.live, feeder_group[now.root], root_count + problem.graph.parts(problem.edges.within(~now.live)))
