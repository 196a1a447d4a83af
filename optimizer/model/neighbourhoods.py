"""What one model may change in the best plan so far: some feeders, and some of their switches.

Each is drawn around one *route*: a way from a load that loses much to a feeder that might take it.
"""

from __future__ import annotations

import heapq
import random

import networkx as nx
import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.course import Course
from backfeed.optimizer.model.restoration.scope import Scope
from backfeed.optimizer.problem.layout import FORMER, HOLD
from backfeed.optimizer.problem.problem import Problem

SLOW_DETOUR = 8  # a slow tie counts as this many times as long
MOST_PASSED = 2  # feeders that a route may pass by, for one further off
NEIGHBOUR_CHANCE = 0.6  # of a further feeder, which may make room
TIE_NEARNESS, LIVE_DISTANCE = 0.3, 3  # factors on a switch's distance from the route


def whole_scope(problem: Problem) -> Scope:
    """With every switch free that a plan could have a use for."""
    may_move = problem.settings.make_room or problem.may_shed
    free = (problem.edges.kind != HOLD) & (may_move | problem.edges.touching(~problem.start.live))
    return Scope(problem, np.ones(len(problem.nodes), dtype=bool), free)


def drawn_scope(whole: Scope, course: Course, most_switches: int, cycle_count: int, chance: random.Random) -> Scope:
    """The switches that the plan operates are free. Others are drawn, more often if they lie near the route.

    In `cycle_count` of the dark cycles, the model chooses which way round the load is fed.
    """
    problem, edges, route = course.problem, course.problem.edges, _route(whole, course, chance)
    members = _members(whole, course, route, chance)
    choices, live = whole.movable & edges.within(members), course.feedings[-1].live
    free = course.operated | (edges.kind == FORMER) | (edges.within(route) & ~edges.was_closed)
    is_tie = choices & ~edges.was_closed & edges.touching(live)
    at_change = np.zeros(len(members), dtype=bool)
    at_change[edges.a[free | is_tie]] = at_change[edges.b[free | is_tie]] = True
    distance = _switches_from(problem, (route | (at_change & live)) & members, choices)
    distance = (1 + np.minimum(distance[edges.a], distance[edges.b])) * np.where(is_tie, TIE_NEARNESS, 1)
    distance *= np.where(edges.touching(~problem.start.live | course.sheddable), 1, LIVE_DISTANCE)
    distance *= [chance.expovariate(1) for _ in distance]
    rest = np.flatnonzero(choices & ~free)
    count = max(most_switches - np.count_nonzero(free & choices), most_switches // 2)
    free[rest[np.argsort(distance[rest])[:count]]] = True
    is_fed = np.isin(np.arange(len(edges)), course.feedings[-1].edge)
    rank = np.where(edges.within(route), -2, np.where(is_fed, -1, distance))
    return Scope(problem, members, free, frozenset(_cycle_breakers(Scope(problem, members, free), rank)[cycle_count:]))


def _route(whole: Scope, course: Course, chance: random.Random) -> Array:
    """A mask of nodes. It is the shortest by random lengths, from a load that is drawn by what it loses."""
    problem, start, usable = whole.problem, whole.problem.start, whole.fixed | whole.movable
    reachable = problem.graph.joined(np.flatnonzero(problem.nodes.is_root & whole.sound), usable)
    lost_kwh = (course.lost_kwh + problem.objective.stake_kwh * course.sheddable) * reachable
    load = chance.choices(range(len(lost_kwh)), (lost_kwh + 1e-9 * reachable).tolist())[0]
    lengths = np.where(whole.is_slow & ~problem.edges.was_closed, SLOW_DETOUR, 1) * (whole.movable + 1e-3)
    heap, parents, ends, count = [(0.0, load, -1)], {}, list[int](), 1 + chance.randint(0, MOST_PASSED)
    while heap and len(ends) < count:
        length, node, parent = heapq.heappop(heap)
        if node in parents:
            continue
        parents[node] = parent
        if start.root[node] not in (-1, start.root[load]):
            ends.append(node)
            continue
        for edge, far in (own for own in problem.graph.neighbours(node) if usable[own[0]]):
            heapq.heappush(heap, (length + lengths[edge] * chance.expovariate(1), far, node))
    route, node = np.zeros(len(lost_kwh), dtype=bool), [load, *ends][-1]
    while node >= 0:
        route[node], node = True, parents[node]
    return route


def _members(whole: Scope, course: Course, route: Array, chance: random.Random) -> Array:
    """A mask of the feeders that the route meets and perhaps some beside them, with the dark nodes that they reach."""
    problem, edges, group = whole.problem, whole.problem.edges, course.group
    feeders = np.isin(group, group[route]) & (group >= 0)
    while True:
        members = problem.graph.joined(np.flatnonzero(feeders | route), edges.within(feeders | (group < 0)))
        rim = np.flatnonzero(whole.movable & edges.leaving(members))
        if not len(rim) or chance.random() > NEIGHBOUR_CHANCE ** len(np.unique(group[feeders])):
            return members
        edge = chance.choice(rim)
        feeders |= np.isin(group, group[[edges.a[edge], edges.b[edge]]]) & (group >= 0)


def _switches_from(problem: Problem, starts: Array, switches: Array) -> Array:
    """By node: how many lie on a short way to it."""
    forest, counts = problem.graph.walk(starts, switches | problem.edges.was_closed), list[int]()
    for parent, is_switch in zip(forest.parent.tolist(), switches[forest.edge].tolist(), strict=True):
        counts.append(counts[parent] + is_switch if parent >= 0 else 0)
    return np.bincount(forest.node, counts, len(starts))


def _cycle_breakers(scope: Scope, rank: Array) -> list[int]:
    """The last in rank of each cycle of dark blocks. Without them, a tie has only one way to each block."""
    edges, parts, barred = scope.problem.edges, nx.utils.UnionFind(), []
    dark = scope.movable & ~edges.touching(scope.problem.start.live)
    for edge in sorted(np.flatnonzero(dark).tolist(), key=rank.item):
        a, b = scope.block[[edges.a[edge], edges.b[edge]]].tolist()
        if parts[a] == parts[b] and not (scope.problem.layout.ring_count and edges.normally_closed[edge]):
            barred.append(edge)
        parts.union(a, b)
    return barred
