"""The parts of the area that the model plans afresh, around the best plan so far."""

from __future__ import annotations

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from backfeed.grid.graph import Graph
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem

MOST_FEEDERS = 3
LEAST_GAIN = 0.001
WHOLE: tuple[int, ...] = ()
WHOLE_EVERY = 5  # turns
PATIENCE = 8  # turns without gain, besides as many as the last gain took


class Neighbourhoods:
    """The whole area, and sets of feeders with the dark load beside them. A gain makes each worth trying again."""

    def __init__(self, problem: Problem, chance: random.Random, manner_count: int) -> None:
        self.problem, self._chance, self._manner_count = problem, chance, manner_count
        self._tried: Counter[tuple[int, ...]] = Counter()
        self._tried_since_gain: Counter[tuple[int, ...]] = Counter()
        self._cost, self._gained_at = math.inf, 0

    def next(self, best: Candidate, cost: float) -> tuple[Array, int] | None:
        """A mask of nodes, and the number of a manner. None once nothing has gained for long enough."""
        if cost < self._cost * (1 - LEAST_GAIN):
            self._cost, self._gained_at = cost, self._tried.total()
            self._tried_since_gain.clear()
        if self._tried_since_gain.total() >= PATIENCE + self._gained_at:
            return None
        group = feeder_groups(self.problem, best.feeding)
        options = [own for own in _feeder_sets(self.problem, group) if not self._tried_since_gain[own]]
        self._chance.shuffle(options)
        feeders = min(options, key=self._tried.__getitem__, default=WHOLE)
        has_whole_left = self._tried_since_gain[WHOLE] < self._manner_count
        if has_whole_left and self._tried.total() % WHOLE_EVERY == 0:
            feeders = WHOLE
        if feeders == WHOLE and not has_whole_left:
            return None
        manner = (self._tried[feeders] + len(feeders)) % self._manner_count
        self._tried[feeders] += 1
        self._tried_since_gain[feeders] += 1
        if feeders == WHOLE:
            return np.ones(len(group), dtype=bool), manner
        return with_dark_beside(self.problem, np.isin(group, feeders), ~best.feeding.live), manner


def with_dark_beside(problem: Problem, nodes: Array, dark: Array) -> Array:
    return problem.graph.joined(np.flatnonzero(nodes), problem.edges.within(nodes | dark))


def feeder_groups(problem: Problem, now: Feeding) -> Array:
    """By node: its feeder, or -1. A feeder goes together with any that it swaps load with, under the lowest root."""
    was, root_count = problem.start, problem.layout.root_count
    always_live = was.live & now.live
    swaps = Graph.of(root_count, was.root[always_live], now.root[always_live])
    part = swaps.parts(np.ones(np.count_nonzero(always_live), dtype=bool))
    lowest = np.unique(part, return_index=True)[1][part]
    return np.where(now.live, lowest[now.root], np.where(was.live, lowest[was.root], -1))


def _feeder_sets(problem: Problem, group: Array) -> Iterator[tuple[int, ...]]:
    """Each has a feeder that reaches the outage, and is joined by switches or by load that is still dark."""
    edges, switches = problem.edges, problem.switches
    usable = (switches.is_closable | edges.was_closed) & ~switches.is_faulted & ~edges.touching(problem.is_forbidden)
    area = np.where(group < 0, len(group) + problem.graph.parts(usable & edges.within(group < 0)), group)
    beside: dict[int, set[int]] = defaultdict(set)
    for a, b in zip(area[edges.a[usable]].tolist(), area[edges.b[usable]].tolist(), strict=True):
        beside[a].add(b)
        beside[b].add(a)
    for dark in [own for own in beside if own >= len(group)]:
        for feeder in beside[dark] - {dark}:
            beside[feeder] |= beside[dark]
    at_outage = usable & edges.touching(~problem.was_served)
    sets = {(own,) for own in np.unique([group[edges.a[at_outage]], group[edges.b[at_outage]]]).tolist() if own >= 0}
    for _ in range(MOST_FEEDERS):
        yield from sorted(sets)
        more = ((own, other) for own in sets for feeder in own for other in beside[feeder] if other < len(group))
        sets = {tuple(sorted((*own, other))) for own, other in more if other not in own}
