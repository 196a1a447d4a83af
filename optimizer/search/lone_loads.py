"""Feeding one dark load by itself, along the path that carries the least other load."""

from __future__ import annotations

import heapq

import numpy as np

from backfeed.optimizer.budget import Budget
from backfeed.optimizer.problem.layout import HOLD
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import CUT
from backfeed.optimizer.search.sequence import Gene, Outcome

MOST_TRIALS = 400
MOST_PASSES = 10
CLOCK_SHARE = 0.94


class LightestPaths:
    def __init__(self, problem: Problem, outcome: Outcome) -> None:
        self.problem, self.outcome = problem, outcome
        self.before: dict[int, tuple[int, int]] = {}  # by dark node, nearest first: the edge and node before it
        edges, live = problem.edges, outcome.live
        passable = problem.switches.is_closable | (outcome.closed & ~problem.switches.is_faulted)
        heap = []
        for edge in np.flatnonzero(passable & edges.leaving(live)).tolist():
            near, far = sorted((int(edges.a[edge]), int(edges.b[edge])), key=lambda node: not live[node])
            heap.append((0.0, far, edge, near))
        heapq.heapify(heap)
        while heap:
            load_pu, node, edge, parent = heapq.heappop(heap)
            if node not in self.before and not live[node] and not problem.is_forbidden[node]:
                self.before[node] = edge, parent
                load_pu += max(float(problem.nodes.load_pu[node].real), 0.0) + 1e-9
                for onward, far in problem.graph.neighbours(node):
                    if passable[onward]:
                        heapq.heappush(heap, (load_pu, far, onward, node))

    def genes_for(self, node: int) -> tuple[Gene, ...]:
        """Close the path to a node, and cut off all that branches from its load blocks."""
        route, members, closed = [], [], self.outcome.closed
        while node in self.before:
            members.append(node)
            edge, node = self.before[node]
            route.append(edge)
        genes, seen = [Gene(edge) for edge in reversed(route) if not closed[edge]], set(route)
        for member in members:
            for edge, far in self.problem.graph.neighbours(member):
                if closed[edge] and edge not in seen and self.problem.edges.kind[edge] != HOLD:
                    seen.add(edge)
                    if self.problem.switches.exists[edge]:
                        genes.append(Gene(CUT, edge))
                    else:
                        members.append(far)
        return tuple(genes)

    def nearest_loads(self) -> list[int]:
        """Those with no other load before them, the weightiest first."""
        weight_kw, nearest = self.problem.objective.weight_kw, []
        behind_load: set[int] = set()
        for node, (_, parent) in self.before.items():
            if parent not in behind_load and weight_kw[node] > 0:
                nearest.append(node)
            if parent in behind_load or weight_kw[node] > 0:
                behind_load.add(node)
        return sorted(nearest, key=lambda node: -weight_kw[node])


def add_lone_loads(search: Search, budget: Budget) -> None:
    """Leave no load dark that could simply be added at the end."""
    for _ in range(MOST_PASSES):
        before, paths = search.best_cost, LightestPaths(search.problem, search.evaluate(search.best))
        for node in paths.nearest_loads()[:MOST_TRIALS]:
            if budget.is_spent(CLOCK_SHARE):
                return
            search.start_from((*search.best, *paths.genes_for(node)))
        if search.best_cost == before:
            return
