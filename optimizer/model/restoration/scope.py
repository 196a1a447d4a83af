"""What one model covers: which nodes, and which of their switches may move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.layout import HOLD
from backfeed.optimizer.problem.problem import Problem

SLOW_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Scope:
    problem: Problem
    members: Array  # a mask of nodes, which switches part from the rest
    free: Array  # a mask of the edges that the model may operate; those at the rim and at faults are free anyway
    barred: frozenset[int] = frozenset()  # free edges that may not be energised

    @cached_property
    def sound(self) -> Array:
        """The members that may be live."""
        return self.members & ~self.problem.is_forbidden

    @cached_property
    def rim(self) -> Array:
        """The closed edges that must open before their end in the scope is live."""
        edges = self.problem.edges
        to_fault = self.problem.switches.is_faulted & edges.touching(self.sound)
        return edges.was_closed & (edges.leaving(self.sound) | to_fault)

    @cached_property
    def operable(self) -> Array:
        switches = self.problem.switches
        return switches.exists & (switches.locked_until_tick < self.problem.window.end_tick)

    @cached_property
    def movable(self) -> Array:
        """The edges between load blocks."""
        edges, switches = self.problem.edges, self.problem.switches
        usable = self.free & self.operable & (edges.was_closed | switches.is_closable) & ~switches.is_faulted
        return usable & edges.within(self.sound) & (edges.kind != HOLD)

    @cached_property
    def fixed(self) -> Array:
        """The edges within load blocks."""
        edges = self.problem.edges
        return edges.was_closed & edges.within(self.sound) & ~self.movable & ~self.rim

    @cached_property
    def block(self) -> Array:
        """By node. A block's nodes are live or dark together."""
        return self.problem.graph.parts(self.fixed)

    @cached_property
    def ticks(self) -> Array:
        """By edge: about how long an operation holds the others up."""
        return self.problem.switches.ticks + self.problem.switches.crew_ticks

    @cached_property
    def is_slow(self) -> Array:
        """By edge: its operation takes several times as long as the quickest."""
        quickest = self.ticks[self.problem.switches.exists].min(initial=self.problem.window.end_tick)
        return self.ticks > SLOW_FACTOR * max(quickest, ticks(0.25))
