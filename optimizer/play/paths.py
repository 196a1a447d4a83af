"""Feeding one dark load by itself, along the path that carries the least other load."""

from __future__ import annotations

import heapq

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Job, Outcome
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.layout import HOLD


class LightestPaths:
    def __init__(
        self, player: Player, outcome: Outcome, is_closable: Array | None = None, is_last: Array | None = None
    ) -> None:
        """The live nodes in `is_last` begin a path only to what no other reaches."""
        problem, (is_forbidden, is_faulted) = player.problem, player.is_damaged
        self.problem, self.outcome = problem, outcome
        self.before: dict[int, tuple[int, int]] = {}  # by dark node, nearest first: the edge and node before it
        edges, live = problem.edges, outcome.live
        passable = (player.is_closable if is_closable is None else is_closable) | (outcome.closed & ~is_faulted)
        heap = []
        for edge in np.flatnonzero(passable & edges.leaving(live)).tolist():
            near, far = sorted((int(edges.a[edge]), int(edges.b[edge])), key=lambda node: not live[node])
            heap.append((is_last is not None and bool(is_last[near]), 0.0, far, edge, near))
        heapq.heapify(heap)
        while heap:
            is_late, load_pu, node, edge, parent = heapq.heappop(heap)
            if node not in self.before and not live[node] and not is_forbidden[node]:
                self.before[node] = edge, parent
                load_pu += max(float(problem.nodes.load_pu[node].real), 0.0) + 1e-9
                for onward, far in problem.graph.neighbours(node):
                    if passable[onward]:
                        heapq.heappush(heap, (is_late, load_pu, far, onward, node))

    def jobs_for(self, node: int) -> tuple[Job, ...]:
        """Close the path to a node, and cut off all that branches from its load blocks."""
        route, members, closed = [], [], self.outcome.closed
        while node in self.before:
            members.append(node)
            edge, node = self.before[node]
            route.append(edge)
        jobs, seen = [Job(edge) for edge in reversed(route) if not closed[edge]], set(route)
        for member in members:
            for edge, far in self.problem.graph.neighbours(member):
                if closed[edge] and edge not in seen and self.problem.edges.kind[edge] != HOLD:
                    seen.add(edge)
                    if self.problem.switches.exists[edge]:
                        jobs.append(Job(CUT, edge))
                    else:
                        members.append(far)
        return tuple(jobs)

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
