"""The topology of each step, and the operations that lead to it. Numbers in brackets are the paper's equations."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.restoration.arcs import Arcs
from backfeed.optimizer.problem.layout import FORMER


class Switching:
    """Lists are by step. A term that can have only one value is a plain number."""

    def __init__(self, model: pyo.ConcreteModel, arcs: Arcs, is_standing: Sequence[bool], staying: Array) -> None:
        """A standing step has the topology of the one before. `staying` is a mask of nodes that must stay live."""
        self.model, self.arcs, self.scope, self.problem = model, arcs, arcs.scope, arcs.problem
        self.steps = range(len(is_standing))
        self._moving = [s for s in self.steps if not is_standing[s]]
        self.staying = {arcs.block[node] for node in np.flatnonzero(staying & self.scope.sound)} | arcs.rooted
        self.was_live = {arcs.block[node] for node in np.flatnonzero(self.problem.start.live & self.scope.sound)}
        self.choices: list[dict[int, Term]] = []  # the binaries among the next, by arc
        self.feeds: list[list[Term]] = []  # Z, by arc
        self.rings: list[dict[int, Term]] = []  # by link: it is energised, and closes a ring
        self._live: list[dict[int, Term]] = []  # X, by block
        self.closings: list[dict[int, Term]] = [{} for _ in self.steps]  # by edge
        self.openings: list[dict[int, Term]] = [{} for _ in self.steps]
        for stands in is_standing:
            if stands:
                self.choices, self.rings = [*self.choices, self.choices[-1]], [*self.rings, self.rings[-1]]
                self.feeds, self._live = [*self.feeds, self.feeds[-1]], [*self._live, self._live[-1]]
            else:
                self._variable_topology()

    def live(self, node: int, s: int) -> Term:
        """X. Step -1 is the present state."""
        block = self.arcs.block[node]
        if not self.scope.sound[node]:
            return 0
        return self._live[s].get(block, 0) if s >= 0 else int(block in self.was_live)

    def energised(self, link: int, s: int) -> Term:
        """Y_ij = Z_ij + Z_ji  (5)"""
        if not self.arcs.is_switch[link]:
            return self.live(self.arcs.links[link].a, s)
        return _total([*(self.feeds[s][k] for k in self.arcs.of_link[link]), self.rings[s].get(link, 0)])

    def constraint_one_parent(self) -> None:
        """sum_i Z_ij = X_j, for each bus and for each block  (7-9)"""
        rows, arcs = Rows(self.model, "one_parent"), self.arcs
        for s, feeds in ((s, self.feeds[s]) for s in self._moving):
            entered = ((arcs.all[own[0]].head, own) for own in arcs.entering.values() if own)
            for node, own in (*arcs.into.items(), *entered):
                if own and (parents := _total([feeds[k] for k in own])) is not self.live(node, s):
                    rows.add(parents == self.live(node, s))

    def constraint_live_ends(self) -> None:
        """Y_ij <= X_i and X_j at a switch.  Z_ij + Z_ji = X on a line without one  (5, 8)"""
        rows, arcs = Rows(self.model, "live_ends"), self.arcs
        for s in self._moving:
            for k, link in enumerate(arcs.links):
                used = _total([*(self.feeds[s][own] for own in arcs.of_link[k]), self.rings[s].get(k, 0)])
                for live in (self.live(end, s) for end in (link.a, link.b)[: 1 + arcs.is_switch[k]]):
                    if used is not live:
                        rows.add(used <= live if arcs.is_switch[k] else used == live)

    def constraint_fed_from_a_root(self) -> None:
        """F_ij <= n Z_ij;    F into a block - F out of it = X  (11-13)

        One parent each would still admit a detached cycle that a generator feeds. Only roots supply the flow F.
        """
        rows, flows, arcs = Rows(self.model, "fed_from_a_root"), Columns(self.model, "fictitious_flow"), self.arcs
        count = len(arcs.in_cycles)
        for s, feeds in ((s, self.feeds[s]) for s in self._moving):
            inflow: dict[int, list[Term]] = defaultdict(list)
            for block in arcs.in_cycles:
                for k in arcs.entering[block]:
                    rows.add((flow := flows.new(0, count)) <= count * feeds[k])
                    inflow[block].append(flow)
                    inflow[arcs.block[arcs.all[k].tail]].append(-flow)
            rows.add(*(sum(inflow[block]) == self._live[s][block] for block in arcs.in_cycles))

    def constraint_stays_live(self) -> None:
        """X_s-1 <= X_s, and the other way round for a block that may be shed  (18)"""
        rows = Rows(self.model, "stays_live")
        for before, after in itertools.pairwise(self._live[s] for s in self._moving):
            rows.add(*(own >= after[k] if k in self.was_live else own <= after[k] for k, own in before.items()))

    def constraint_positions(self) -> None:
        """A switch's position c changes by its operations, and is free only between dark blocks  (14, mended):

        c_s = c_s-1 + closing_s - opening_s;    Y <= c <= 1 + Y - X_i, and likewise for X_j
        """
        rows, edges, arcs = Rows(self.model, "positions"), self.problem.edges, self.arcs
        operated, positions = Columns(self.model, "operated"), Columns(self.model, "position")
        link_of = {link.edges[0]: k for k, link in enumerate(arcs.links) if arcs.is_switch[k]}
        for edge in np.flatnonzero(self.scope.movable | self.scope.rim).tolist():
            before: Term = int(edges.was_closed[edge])
            is_unit, most = edges.kind[edge] == FORMER, float(self.scope.operable[edge])
            for s in self._moving:
                used = self.energised(link_of[edge], s) if edge in link_of else 0
                position = positions.new()
                closing = self.closings[s][edge] = operated.new(0, most) if s or not before else 0
                opening = self.openings[s][edge] = operated.new(0, most) if (s or before) and not is_unit else 0
                rows.add(position == before + closing - opening, position >= used)
                if is_unit:  # on a live bus, its breaker connects it to follow
                    was_used = self.energised(link_of[edge], s - 1) if s else before
                    was_live = self.live(edges.b[edge], s - 1)
                    rows.add(used - was_used <= closing, used - was_used <= 1 - was_live, closing <= used + was_live)
                else:
                    ends = (self.live(end, s) for end in (edges.a[edge], edges.b[edge]))
                    rows.add(*(position <= 1 + used - live for live in ends if live is not used))
                before = position

    def constraint_dead_disconnectors(self) -> None:
        """A disconnector opens only dead, and picks up no load:  operation_s <= 1 - X_s-1"""
        rows, problem = Rows(self.model, "dead_disconnectors"), self.problem
        has_load = np.bincount(self.scope.block, problem.nodes.load_pu != 0) > 0
        for edge in (edge for edge in self.closings[0] if problem.switches.is_disconnector[edge]):
            ends = int(problem.edges.a[edge]), int(problem.edges.b[edge])
            for s in self._moving:
                was_live = [self.live(end, s - 1) for end in ends]
                rows.add(self.openings[s][edge] <= 1 - was_live[0], self.closings[s][edge] <= 2 - sum(was_live))
                loaded = (own for own, far in zip(was_live, ends[::-1], strict=True) if has_load[self.arcs.block[far]])
                rows.add(*(self.closings[s][edge] <= 1 - own for own in loaded))

    def constraint_keeps_paths(self) -> None:
        """Z_s-1 <= Z_s. It is no part of the problem, but fixes enough to make a large one quick."""
        rows = Rows(self.model, "keeps_paths")
        for before, after in itertools.pairwise(self.choices):
            rows.add(*(own <= after[k] for k, own in before.items()))

    def spent(self, s: int, by_edge: Sequence[float]) -> Term:
        """The sum of a time or a price over the operations of a step  (3, mended)"""
        counts = (*self.closings[s].items(), *self.openings[s].items())
        return sum(by_edge[edge] * count for edge, count in counts if by_edge[edge])

    def _variable_topology(self) -> None:
        arcs, binary = self.arcs, Columns(self.model, "feeds", binary=True)
        shares = Columns(self.model, "live")
        live: dict[int, Term] = dict.fromkeys(arcs.rooted, 1)
        feeds: dict[int, Term] = {}
        for block, own in list(arcs.entering.items()):
            is_sure = block in self.staying and len(own) == 1
            feeds |= {k: 1 if is_sure else binary.new() for k in own}
            live[block] = 1 if block in self.staying else feeds[own[0]] if len(own) == 1 else shares.new()
        self.choices.append({k: own for k, own in feeds.items() if not is_known(own)})
        for k, arc in enumerate(arcs.all):
            if k not in feeds and len(arcs.into[arc.head]) == 1:
                feeds[k] = live[arcs.block[arc.head]]
            elif k not in feeds:
                feeds[k] = (binary if arc.link in arcs.in_rings else shares).new()
        self._live.append(live)
        self.feeds.append([feeds[k] for k in range(len(arcs.all))])
        self.rings.append({link: Columns(self.model, "closes_ring", binary=True).new() for link in arcs.in_rings})


def _total(terms: Sequence[Term]) -> Term:
    """One term alone stays the same object, so that rows which say nothing can be left out."""
    terms = [term for term in terms if not is_known(term) or term]
    return terms[0] if len(terms) == 1 else sum(terms)
