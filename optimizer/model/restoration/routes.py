"""The ways in which each load block could be fed, unfolded into one tree.

A *route* is a block together with one path to it from a root. A *spot* is a node on a route. Since the tree is fixed,
every line in it has a direction, and no choice of routes can make a loop.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.restoration.skeleton import Link, Skeleton
from backfeed.optimizer.problem.layout import FORMER, LOAD


class Burden(NamedTuple):
    """What a path carries at the least, which is the load on the path itself."""

    z: complex = 0j
    drop: float = 0.0  # of the squared voltage at its end
    spare: float = math.inf  # active power, on its fullest line
    is_plain: bool = True  # it has no transformer, so the drop can be judged


class Spot(NamedTuple):
    node: int
    route: int
    parent: int  # a spot; -1 at a root
    edges: tuple[int, ...]  # from its parent
    burden: Burden


@dataclass(slots=True)
class Route:
    block: int
    parent: int  # a route; -1 at a root
    edge: int  # the switch from its parent
    root: int
    passed: frozenset[int]  # blocks, its own among them
    ticks: int  # the least switching that it takes
    spots: list[int] = field(default_factory=list)


class Ease(NamedTuple):
    """The kindest that things could be. A route that fails even so is left out."""

    draw: Array  # by key node
    v_low: Array
    current: Array  # by edge
    relief: complex  # all that could be injected anywhere


class Routes:
    def __init__(
        self,
        skeleton: Skeleton,
        ease: Ease | None,
        most_extra: float,
        wanted: Array | None = None,
    ) -> None:
        """It has the present, the normal and the `wanted` routes. Then come `most_extra` spots, by least switching.

        `wanted` gives by node the edge that feeds it in some plan.
        """
        self.skeleton, self.scope, self.problem = skeleton, skeleton.scope, skeleton.scope.problem
        self.routes: list[Route] = []
        self.spots: list[Spot] = []
        self.is_complete = True  # none was left out for want of room
        self._ease, self._order = ease, itertools.count()
        normal = self.problem.layout.feeding(self.problem.edges.normally_closed)
        self._feedings = [self.problem.start.edge, normal.edge, *([] if wanted is None else [wanted])]
        openable = self.scope.ticks[self.scope.movable & self.problem.edges.was_closed & ~self.problem.edges.is_leaf]
        has_islands = (self.problem.edges.kind == FORMER).any()  # which join the grid with no opening
        self._opening_ticks = int(openable.min()) if len(openable) and not has_islands else 0
        self._heap: list[tuple[bool, int, float, int, int, Link, tuple[bool, ...]]] = []
        self._unfold(most_extra)
        self.of_block: dict[int, list[int]] = defaultdict(list)
        self.through: dict[int, list[int]] = defaultdict(list)  # by switch
        for number, route in enumerate(self.routes):
            self.of_block[route.block].append(number)
            self.through[route.edge].append(number)

    def spots_at(self, node: int) -> list[int]:
        return [
            s for r in self.of_block[self.scope.block[node]] for s in self.routes[r].spots if self.spots[s].node == node
        ]

    def is_breaker(self, spot: Spot) -> bool:
        """It is a load behind a breaker, and so has its bus's voltage."""
        return bool(spot.edges) and self.problem.edges.kind[spot.edges[0]] == LOAD

    def _unfold(self, most_extra: float) -> None:
        most_spots = math.inf
        for root in np.flatnonzero(self.scope.sound & self.problem.nodes.is_root).tolist():
            block = int(self.scope.block[root])
            route = Route(block, -1, -1, root, frozenset([block]), 0)
            self._add(route, Spot(root, len(self.routes), -1, (), Burden()), (True,) * len(self._feedings))
        while self._heap:
            is_extra, ticks, _, _, parent, link, follows = heapq.heappop(self._heap)
            most_spots = min(most_spots, len(self.spots) + most_extra) if is_extra else most_spots
            if is_extra and len(self.spots) >= most_spots:
                self.is_complete = False
                return
            above, block = self.routes[self.spots[parent].route], int(self.scope.block[link.far])
            route = Route(block, self.spots[parent].route, link.edges[0], above.root, above.passed | {block}, ticks)
            spot = self._spot(parent, self.spots[parent], link, len(self.routes))
            self._add(route, spot, follows)

    def _add(self, route: Route, entry: Spot, follows: tuple[bool, ...]) -> None:
        """`follows` says for each known feeding whether the route is part of it."""
        spots, first = [entry], len(self.spots)
        for k, spot in enumerate(spots):
            links = (link for link in self._onward(spot) if not self.scope.movable[link.edges[0]])
            spots += [self._spot(first + k, spot, link, spot.route) for link in links]
        if not any(follows) and not all(self._may_hold(spot, route.root) for spot in spots):
            return
        route.spots = list(range(first, first + len(spots)))
        self.routes.append(route)
        self.spots += spots
        for number, spot in zip(route.spots, spots, strict=True):
            for link in self._onward(spot):
                self._queue(route, number, link, follows)

    def _queue(self, route: Route, number: int, link: Link, follows: tuple[bool, ...]) -> None:
        problem, edge = self.problem, link.edges[0]
        if not self.scope.movable[edge] or self.scope.block[link.far] in route.passed or self._is_rooted(link.far):
            return
        ticks = route.ticks
        if not problem.edges.was_closed[edge]:
            ticks += int(self.scope.ticks[edge]) + self._opening_ticks * bool(problem.start.live[link.far])
        follows = tuple(own and up[link.far] == edge for own, up in zip(follows, self._feedings, strict=True))
        is_extra = not any(follows) and problem.edges.kind[edge] != LOAD
        size = abs(self.spots[number].burden.z)
        heapq.heappush(self._heap, (is_extra, ticks, size, next(self._order), number, link, follows))

    def _is_rooted(self, node: int) -> bool:
        return bool(self.scope.block[node] in self.scope.block[: self.problem.layout.root_count])

    def _onward(self, spot: Spot) -> Iterator[Link]:
        return (link for link in self.skeleton.links[spot.node] if link.edges[0] not in spot.edges)

    def _spot(self, parent: int, above: Spot, link: Link, route: int) -> Spot:
        edges, ease, (z, drop, spare, is_plain) = list(link.edges), self._ease, above.burden
        z += complex(self.problem.edges.z_pu[edges].sum())
        if ease:
            draw = complex(max(ease.draw[link.far].real, 0), max(ease.draw[link.far].imag, 0))
            drop += 2 * (z * draw.conjugate()).real
            spare = min(spare, float(ease.current[edges].min())) - draw.real
            is_plain = is_plain and not self.problem.layout.transforms[edges].any()
        return Spot(link.far, route, parent, link.edges, Burden(z, drop, spare, is_plain))

    def _may_hold(self, spot: Spot, root: int) -> bool:
        if not (ease := self._ease):
            return True
        z, drop, spare, is_plain = spot.burden
        u = self.problem.nodes.v_set_pu[root] ** 2 - drop + 2 * (z * ease.relief.conjugate()).real
        return spare + ease.relief.real >= 0 and (not is_plain or u >= ease.v_low[spot.node] ** 2)
