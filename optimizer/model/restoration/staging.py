"""Makes the scope and the routes of one model, from a part of the area and a plan for the rest."""

from __future__ import annotations

import random
from collections.abc import Sequence

import numpy as np

from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.restoration.demand import steady_draw_pu
from backfeed.optimizer.model.restoration.periods import Period, slow_edges
from backfeed.optimizer.model.restoration.routes import Ease, Routes
from backfeed.optimizer.model.restoration.scope import Outside, Scope
from backfeed.optimizer.model.restoration.skeleton import Skeleton
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem

MOST_SWITCHES = 110  # closed ones on lines, that may all move
SAMPLED_SWITCHES = 40
LIVE_WEIGHT = 0.1  # in the sample, beside a switch in the outage


def scope_of(problem: Problem, members: Array, known: Feeding, chance: random.Random) -> Scope:
    """Where there are too many switches: those that a known feeding moves, those beside a fault, and a sample."""
    edges, switches = problem.edges, problem.switches
    closed = edges.within(members) & edges.was_closed & switches.exists
    if np.count_nonzero(closed & ~edges.is_leaf) <= MOST_SWITCHES:
        return Scope(problem, members, np.ones(len(edges), dtype=bool))
    opened = edges.touching(known.live) & ~np.isin(np.arange(len(edges)), known.edge)
    free = ~edges.was_closed | opened | edges.touching(problem.is_forbidden)
    rest = np.flatnonzero(closed & ~free)
    weight = np.sqrt(_load_behind(problem)[rest]) * np.where(edges.touching(~problem.start.live)[rest], 1, LIVE_WEIGHT)
    keys = np.array([chance.expovariate(1) for _ in rest]) / (weight + 1e-12)
    free[rest[np.argsort(keys)[:SAMPLED_SWITCHES]]] = True
    return Scope(problem, members, free)


def outside_of(scope: Scope, draft: Candidate) -> Outside:
    edges, operated = scope.problem.edges, [own.edge for own in draft.operations]
    closing_ticks = [tick for tick, edge, closes, *_ in draft.operations if closes and not edges.is_leaf[edge]]
    waits = [*draft.wait_ticks, *set(draft.ready_ticks.tolist()).intersection(own.tick for own in draft.operations)]
    steps = {max((wait for wait in waits if wait <= tick), default=0) for tick in closing_ticks}
    busy_ticks = int((scope.ticks * slow_edges(scope))[operated].sum())
    return Outside(np.isin(np.arange(len(edges)), operated), busy_ticks, tuple(sorted(steps - {0})))


def routes_of(scope: Scope, periods: Sequence[Period], most_extra: int, known: Feeding) -> Routes:
    skeleton = Skeleton(scope)
    ease = None if scope.problem.network.phasing else _ease(skeleton, periods[-1].level)
    return Routes(skeleton, ease, most_extra, wanted=known.edge)


def _ease(skeleton: Skeleton, level: int) -> Ease:
    problem, sound = skeleton.scope.problem, skeleton.scope.sound
    draw = skeleton.lumped(sum(problem.load_parts_pu(level)) + steady_draw_pu(problem, level))
    units = [g for g, node in zip(problem.generators, problem.generator_nodes, strict=True) if sound[node]]
    relief = sum(complex(g.p_max_kw, g.q_range_kvar[1]) for g in units if not g.is_simple) / BASE_KVA
    relief -= complex(draw.real.clip(max=0)[sound].sum(), draw.imag.clip(max=0)[sound].sum())
    limits = problem.limits(level)
    return Ease(draw, limits.v_low_pu, limits.current_pu * problem.scenario.limits.v_max_pu, relief)


def _load_behind(problem: Problem) -> Array:
    """By closed edge: the load that normally hangs from it."""
    forest = problem.graph.walk(problem.nodes.is_root, problem.edges.normally_closed)
    below = np.abs(problem.nodes.load_pu)[forest.node].tolist()
    for slot, parent in reversed(list(enumerate(forest.parent.tolist()))):
        if parent >= 0:
            below[parent] += below[slot]
    return np.bincount(forest.edge + 1, below, len(problem.edges) + 1)[1:]
