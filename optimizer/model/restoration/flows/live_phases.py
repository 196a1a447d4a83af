"""Which phases are live at each node of a three-phase model. That depends on the path, where ties lack phases."""

from __future__ import annotations

from functools import cache

import numpy as np

from backfeed.grid.phases.nodes import ALL_PHASES
from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term
from backfeed.optimizer.model.restoration.arcs import Arc
from backfeed.optimizer.model.restoration.demand import Consumers, Demand
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.problem.layout import LINE
from backfeed.optimizer.problem.problem import Problem


class LivePhases:
    def __init__(self, switching: Switching) -> None:
        self.switching, self.arcs, self.model, problem = switching, switching.arcs, switching.model, switching.problem
        assert problem.network.paths
        self._paths = problem.network.paths
        # By arc and by the phase at its head: the share of it that each phase at its tail carries.
        passed = [_passed(problem, arc) for arc in self.arcs.all]
        self.at: dict[int, set[int]] = {node: set() for node in self.arcs.nodes}  # those that could be live
        for root in self.arcs.roots:
            self.at[root] = {k for k in range(3) if self._paths.own[problem.nodes.bus[root]] >> k & 1}
        self.passed: list[dict[int, dict[int, float]]] = []
        while self.passed != (usable := self._usable(passed)):
            self.passed = usable
            for arc, own in zip(self.arcs.all, usable, strict=True):
                self.at[arc.head].update(own)
        self._doubtful: set[tuple[int, int]] = set()  # a node and a phase that it may be live without
        while more := self._more_doubtful():
            self._doubtful |= more
        self._live = {
            (*key, s): Columns(self.model, "phase_live").new() for key in self._doubtful for s in switching.steps
        }
        self.carried = cache(self._carried)
        self.constraint_phase_from_parent()

    def live(self, node: int, k: int, s: int) -> Term:
        return self._live.get((node, k, s), self.switching.live(node, s)) if k in self.at.get(node, ()) else 0

    def constraint_phase_from_parent(self) -> None:
        """A phase is live if the arc that feeds its node carries it."""
        rows = Rows(self.model, "phase_from_parent")
        for (node, k, s), live in self._live.items():
            rows.add(live == sum(self.carried(own, k, s) for own in self.arcs.into[node] if k in self.passed[own]))

    def consumers(self, demand: Demand, needs: Array) -> list[Consumers]:
        """A load gets all its phases or none, and one that has supply keeps it. `needs` is by node and phase."""
        key, block, rows = self.arcs.skeleton.nearest.tolist(), self.arcs.scope.block, Rows(self.model, "lost_phases")

        usual = self._paths.usual[demand.problem.nodes.bus].tolist()
        sure = {(node, k) for node, own in self.at.items() for k in own} - self._doubtful

        def phases(node: int) -> list[int]:
            return [k for k in range(3) if needs[node, k] and usual[key[node]] >> k & 1]

        def served(node: int, s: int) -> Term:
            return self.live(key[node], next(iter(phases(node)), -1), s)

        is_sure = [phases(n) and all((key[n], k) in sure for k in phases(n)) for n in range(len(key))]
        doubtful_key = len(key) + 8 * np.array(key) + needs @ [1, 2, 4]
        found = demand.consumers(np.where(list(map(bool, is_sure)), block, doubtful_key), served)
        for own in (own for own in found if not is_sure[own.nodes[0]]):
            node, before = int(own.nodes[0]), [int(own.was_served), *own.served]
            for s, now in enumerate(own.served):
                rows.add(*(self.live(key[node], k, s) == now for k in phases(node)[1:]))
                rows.add(now >= before[s] + self.switching.live(node, s) - 1)
        return found

    def _carried(self, number: int, k: int, s: int) -> Term:
        """The arc feeds its head, and all that this phase needs is live at its tail."""
        tail, feeds = self.arcs.all[number].tail, self.switching.feeds[s][number]
        needed = [self._live[tail, i, s] for i in self.passed[number][k] if (tail, i) in self._doubtful]
        if not needed:
            return feeds
        carried = Columns(self.model, "phase_carried").new()
        rows = Rows(self.model, "phase_from_parent")
        rows.add(*(carried <= own for own in (feeds, *needed)), carried >= feeds + sum(needed) - len(needed))
        return carried

    def _usable(self, passed: list[dict[int, dict[int, float]]]) -> list[dict[int, dict[int, float]]]:
        pairs = zip(self.arcs.all, passed, strict=True)
        return [{k: shares for k, shares in own.items() if self.at[arc.tail].issuperset(shares)} for arc, own in pairs]

    def _more_doubtful(self) -> set[tuple[int, int]]:
        return {
            (arc.head, k)
            for arc, own in zip(self.arcs.all, self.passed, strict=True)
            for k in self.at[arc.head]
            if k not in own or any((arc.tail, i) in self._doubtful for i in own[k])
        } - self._doubtful


def _passed(problem: Problem, arc: Arc) -> dict[int, dict[int, float]]:
    passing, near = np.eye(3), arc.tail
    for edge in arc.edges:
        passing = passing @ edge_passing(problem, edge, near)
        near = int(problem.edges.a[edge] + problem.edges.b[edge] - near)
    whole = np.flatnonzero(np.isclose(passing.sum(axis=0), 1)).tolist()
    return {k: {i: share for i, share in enumerate(passing[:, k].tolist()) if share} for k in whole}


def edge_passing(problem: Problem, edge: int, near: int) -> Array:
    edges, paths = problem.edges, problem.network.paths
    assert paths
    return _passing(
        int(paths.carries[int(edges.b[edge] == near), edges.index[edge]]) if edges.kind[edge] == LINE else -1
    )


@cache
def _passing(carries: int) -> Array:
    """T[i, k]: the share of the far phase k that the near phase i carries. -1 stands for an edge that is no line."""
    if carries < 0:
        return np.eye(3)
    passing = np.zeros((3, 3))
    for k in range(3):
        enough = (sent for sent in range(1, ALL_PHASES + 1) if carries >> 3 * sent >> k & 1)
        if least := min(enough, key=int.bit_count, default=0):
            passing[:, k] = (least >> np.arange(3) & 1) / least.bit_count()
    return passing
