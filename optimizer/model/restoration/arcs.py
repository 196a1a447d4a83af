"""The directions in which each link of a skeleton could be fed."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.restoration.skeleton import Skeleton

GRID = -1  # the node above every root


class Arc(NamedTuple):
    tail: int
    head: int
    link: int
    edges: tuple[int, ...]  # in order from its tail


class Arcs:
    """An arc is left out if every path to its tail passes its head. Most links then have only one."""

    def __init__(self, skeleton: Skeleton) -> None:
        self.skeleton, self.scope, self.problem = skeleton, skeleton.scope, skeleton.scope.problem
        self.links, self.block = skeleton.links, self.scope.block.tolist()
        self.roots = np.flatnonzero(self.scope.sound & self.problem.nodes.is_root).tolist()
        self.rooted = {self.block[root] for root in self.roots}
        self.is_switch = [bool(self.scope.movable[link.edges[0]]) for link in self.links]
        candidates = [
            arc
            for k, (a, b, edges) in enumerate(self.links)
            for arc in (Arc(a, b, k, edges), Arc(b, a, k, edges[::-1]))
            if self._may_enter(arc) and edges[0] not in self.scope.barred
        ]
        graph = nx.DiGraph([*((GRID, root) for root in self.roots), *(arc[:2] for arc in candidates)])
        graph.add_node(GRID)
        above = {node: own for node, own in nx.immediate_dominators(graph, GRID).items() if node != GRID}
        self.nodes = sorted(above)  # that could be live
        self.all = [arc for arc in candidates if arc.tail in above and not _passes(above, arc.tail, arc.head)]
        self.into: dict[int, list[int]] = defaultdict(list)  # by node
        self.entering: dict[int, list[int]] = defaultdict(list)  # by block
        self.of_link: dict[int, list[int]] = defaultdict(list)
        for number, arc in enumerate(self.all):
            self.into[arc.head].append(number)
            self.of_link[arc.link].append(number)
            if self.is_switch[arc.link]:
                self.entering[self.block[arc.head]].append(number)

    @cached_property
    def in_rings(self) -> set[int]:
        """The links of the normal state's closed rings."""
        if not self.problem.layout.ring_count:
            return set()
        is_normal, known = self.problem.edges.normally_closed, set(self.nodes)
        normal = {k: own for k, own in enumerate(self.links) if own.a in known and is_normal[list(own.edges)].all()}
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph([link[:2] for link in normal.values()]))))
        return {k for k, link in normal.items() if frozenset(link[:2]) not in bridges}

    @cached_property
    def in_cycles(self) -> set[int]:
        """The blocks that could feed each other round a cycle, with no root."""
        pairs = ((self.block[arc.tail], self.block[arc.head], arc.link) for arc in self.all if self.is_switch[arc.link])
        graph = nx.MultiGraph([own for own in pairs if own[0] not in self.rooted])
        while leaves := [block for block, degree in graph.degree if degree < 2]:
            graph.remove_nodes_from(leaves)
        return set(graph)

    @cached_property
    def behind_pu(self) -> Array:
        """By arc, at nominal load: the most power that could be drawn behind it, and the most that could be given."""
        problem, scope, nodes = self.problem, self.scope, self.problem.nodes
        parts = np.stack([nodes.load_pu, problem.layout.steady_shunts_pu(), -nodes.generation_pu])
        drawn, given = np.abs(parts).sum(axis=0), np.hypot(parts.real.clip(max=0), parts.imag.clip(max=0)).sum(axis=0)
        ratings_pu = np.array([own.rating_kva for own in problem.generators]) / BASE_KVA
        given += np.bincount(np.array(problem.generator_nodes, dtype=int), ratings_pu, len(nodes))
        usable, sums = (scope.fixed | scope.movable) & ~problem.edges.touching(nodes.is_root), []
        for arc in self.all:
            through = usable.copy()
            through[problem.graph.edges_at(np.array([arc.tail]))] = False
            behind = problem.graph.joined([arc.head, *(n for e in arc.edges[:-1] for n in self._ends(e))], through)
            behind[arc.tail] = False
            sums.append((drawn[behind].sum(), given[behind].sum()))
        return np.array(sums).reshape(-1, 2)

    def is_leaf(self, link: int) -> bool:
        """It leads only to a load, which so has the voltage of its bus."""
        return len(edges := self.links[link].edges) == 1 and bool(self.problem.edges.is_leaf[edges[0]])

    def _ends(self, edge: int) -> tuple[int, int]:
        return int(self.problem.edges.a[edge]), int(self.problem.edges.b[edge])

    def _may_enter(self, arc: Arc) -> bool:
        if not self.is_switch[arc.link]:
            return not self.problem.nodes.is_root[arc.head]
        return self.block[arc.head] not in self.rooted and self.block[arc.head] != self.block[arc.tail]


def _passes(above: dict[int, int], node: int, other: int) -> bool:
    while node not in (other, GRID):
        node = above[node]
    return node == other
