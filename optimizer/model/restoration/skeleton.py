"""A scope with fewer nodes. Within large load blocks, laterals are lumped and chains of lines become one."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.restoration.scope import Scope

MOST_PLAIN_NODES = 30  # a scope of this size is not reduced


class Link(NamedTuple):
    """A chain of edges, in order from node a. One edge alone keeps its own direction."""

    a: int
    b: int
    edges: tuple[int, ...]


class Skeleton:
    def __init__(self, scope: Scope, is_exact: bool = False) -> None:
        problem, count = scope.problem, len(scope.problem.nodes)
        self.scope, edges = scope, problem.edges
        self._around: dict[int, dict[int, int]] = defaultdict(dict)  # by node and fixed edge: the far node
        for edge in np.flatnonzero(scope.fixed).tolist():
            a, b = int(edges.a[edge]), int(edges.b[edge])
            self._around[a][edge], self._around[b][edge] = b, a
        self.is_key = problem.nodes.is_root | (is_exact or np.count_nonzero(scope.sound) <= MOST_PLAIN_NODES)
        kept = scope.movable | (scope.fixed & edges.touching(problem.nodes.is_root))  # a feeder's head carries most
        self.is_key[edges.a[kept]] = self.is_key[edges.b[kept]] = True
        for generator, node in zip(problem.generators, problem.generator_nodes, strict=True):
            self.is_key[node] |= not generator.is_simple
        self.laterals = self._strip()  # each node, leaves first, with the edge and the node that it hangs from
        # A node's load goes to two key nodes, in the shares that give each the same drop as before.
        self.homes, self.first_share = np.tile(np.arange(count), (2, 1)), np.ones(count)
        self.links: list[Link] = []
        self._merge_chains()
        for node, _, parent in reversed(self.laterals):
            self.homes[:, node], self.first_share[node] = self.homes[:, parent], self.first_share[parent]
        self.links += (Link(int(edges.a[k]), int(edges.b[k]), (k,)) for k in np.flatnonzero(scope.movable).tolist())

    def lumped(self, by_node: Array) -> Array:
        """Sums at the key nodes. The first axis is that of the nodes."""
        total, share = np.zeros_like(by_node), self.first_share.reshape(-1, *[1] * (by_node.ndim - 1))
        np.add.at(total, self.homes[0], by_node * share)
        np.add.at(total, self.homes[1], by_node * (1 - share))
        return total

    @property
    def nearest(self) -> Array:
        """By node: the key node that stands for its voltage."""
        return np.where(self.first_share >= 0.5, self.homes[0], self.homes[1])

    def lateral_drops(self, draw_pu: Array) -> Array:
        """By node: how far its squared voltage lies below the start of its lateral, by lossless DistFlow."""
        below, drops, z_pu = draw_pu.tolist(), [0.0] * len(draw_pu), self.scope.problem.edges.z_pu.tolist()
        for node, _, parent in self.laterals:
            below[parent] += below[node]
        for node, edge, parent in reversed(self.laterals):
            drops[node] = drops[parent] + 2 * (z_pu[edge] * below[node].conjugate()).real
        return np.array(drops)

    def _strip(self) -> list[tuple[int, int, int]]:
        around, stripped = self._around, []
        leaves = [node for node, own in around.items() if len(own) == 1 and not self.is_key[node]]
        for node in leaves:
            if around[node]:
                edge, parent = around[node].popitem()
                del around[parent][edge]
                stripped.append((node, edge, parent))
                if len(around[parent]) == 1 and not self.is_key[parent]:
                    leaves.append(parent)
        return stripped

    def _merge_chains(self) -> None:
        problem, around = self.scope.problem, self._around
        z_size, transforms = np.abs(problem.edges.z_pu) + 1e-12, problem.layout.transforms
        for node, own in around.items():
            self.is_key[node] |= len(own) > 2 or any(transforms[edge] for edge in own)
        for start in (node for node in around if self.is_key[node]):
            for edge, node in around[start].items():
                chain, inner = [edge], []
                while not self.is_key[node]:
                    inner.append(node)
                    ((edge, node),) = (own for own in around[node].items() if own[0] != edge)
                    chain.append(edge)
                if start < node if inner else start == problem.edges.a[edge]:  # it is met from both its ends
                    self.links.append(Link(start, node, tuple(chain)))
                self.homes[:, inner] = [[start], [node]]
                self.first_share[inner] = 1 - np.cumsum(z_size[chain[:-1]]) / z_size[chain].sum()
