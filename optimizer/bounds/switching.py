"""A lower bound from the time that switching takes. It holds for every plan, whatever its steps or transfers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from backfeed.grid.graph import Members
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.problem import Problem

MOST_ORDERED_ISLANDS = 9


@dataclass(frozen=True, slots=True)
class _Island:
    """Dark nodes joined by closed switches, with the least that it takes to energise any of them."""

    nodes: list[int]
    closing_ticks: int
    opening_ticks: int  # 0 unless it touches a fault
    faults: frozenset[int]  # the closed edges by which it does


class SwitchingBound:
    """With no limits at all, each dark island still needs its own closing, and an opening if it touches a fault."""

    def __init__(self, problem: Problem) -> None:
        self.problem, snapshot, switches = problem, problem.snapshot, problem.switches
        self.ticks, dark = problem.ticks_left, ~problem.start.live
        self.leads_to_fault = switches.is_faulted | problem.edges.touching(problem.is_forbidden)
        self._sound = problem.edges.was_closed & ~self.leads_to_fault
        self.reachable = problem.graph.joined(np.flatnonzero(~dark), switches.is_closable | self._sound)
        usable = problem.edges.touching(dark) & switches.exists
        self.first_tick = max(snapshot.tick, int(switches.locked_until_tick[usable].min())) if usable.any() else 0
        self._islands = self._find_islands(dark & self.reachable)

    @property
    def all_back_tick(self) -> int:
        """From here on, switching time alone keeps nothing dark."""
        return max(self.first_tick, self.problem.snapshot.tick) + self._time_for(self._islands)

    def unavoidable_kwh(self, until_tick: int) -> float:
        """The loss of the loads that have no path."""
        return float(self.problem.objective.unserved_kwh(until_tick)[~self.reachable].sum())

    def least_kwh(self, until_tick: int) -> float:
        """Counts the loss up to `until_tick`."""
        islands, losses = self._islands, {}

        def loss_kwh(k: int, ticks: int) -> float:
            if (k, ticks) not in losses:
                tick = min(self.first_tick + ticks, until_tick)
                losses[k, ticks] = float(self.problem.objective.unserved_kwh(tick, islands[k].nodes).sum())
            return losses[k, ticks]

        if len(islands) > MOST_ORDERED_ISLANDS:
            alone = sum(loss_kwh(k, self._time_for([island])) for k, island in enumerate(islands))
            return self.unavoidable_kwh(until_tick) + alone
        least = [0.0]  # by set of islands energised first
        for subset in range(1, 2 ** len(islands)):
            members = [k for k in range(len(islands)) if subset >> k & 1]
            ticks = self._time_for([islands[k] for k in members])
            least.append(min(least[subset ^ 1 << k] + loss_kwh(k, ticks) for k in members))
        return self.unavoidable_kwh(until_tick) + least[-1]

    def _time_for(self, islands: list[_Island]) -> int:
        # Opening a faulted line frees the islands at both its ends, so each of those pays for half.
        shared = Counter(edge for island in islands for edge in island.faults)
        halves = sum(i.opening_ticks * (1 if any(shared[edge] > 1 for edge in i.faults) else 2) for i in islands)
        return (sum(island.closing_ticks for island in islands) + halves // 2) // self.problem.scenario.operators

    def _find_islands(self, members: Array) -> list[_Island]:
        """Those that have load."""
        part = self.problem.graph.parts(self._sound & self.problem.edges.within(members))
        loaded = np.unique(part[members & (self.problem.objective.weight_kw > 0)])
        nodes_of = Members(part)
        return [self._island(nodes_of[number]) for number in loaded]

    def _island(self, nodes: Array) -> _Island:
        edges, switches = self.problem.edges, self.problem.switches
        own = self.problem.graph.edges_at(nodes)
        was_closed = edges.was_closed[own]
        faults = own[was_closed & self.leads_to_fault[own]]
        cuts = own[was_closed & switches.exists[own] & ~edges.is_leaf[own]]
        closing_ticks = int(self.ticks[own[~was_closed & switches.is_closable[own]]].min())
        opening_ticks = int(self.ticks[cuts].min()) if len(faults) else 0
        return _Island(nodes.tolist(), closing_ticks, opening_ticks, frozenset(faults.tolist()))
