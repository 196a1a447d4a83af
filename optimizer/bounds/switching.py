"""Lower bounds on the weighted energy not supplied that hold for every plan, whatever its steps or transfers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np

from backfeed.grid.arrays import Array
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.kernel.records import LOAD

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

    def __init__(self, area: Area) -> None:
        self.area = area
        edges, snapshot = area.edges, area.snapshot
        self._ticks = edges["ticks"].copy()
        if snapshot.under_way and (edge := area.edge_of(snapshot.pending[0].operation)) is not None:
            self._ticks[edge] = snapshot.pending[0].tick - snapshot.tick
        dark = area.start["root"] < 0
        self.reachable = self._reachable(dark)
        usable = (dark[edges["a"]] | dark[edges["b"]]) & (edges["ticks"] >= 0)
        self._first_tick = max(snapshot.tick, int(edges["locked_until"][usable].min())) if usable.any() else 0
        self._islands = [i for i in self._find_islands(dark & self.reachable) if area.nodes["weight"][i.nodes].any()]

    @property
    def all_back_tick(self) -> int:
        """From here on, switching time alone keeps nothing dark."""
        return max(self._first_tick, self.area.snapshot.tick) + self._time_for(self._islands)

    def unavoidable_kwh(self, until_tick: int) -> float:
        """The loss of the loads that have no path."""
        return float(self.area.unserved_kwh(until_tick)[~self.reachable].sum())

    def least_kwh(self, until_tick: int) -> float:
        """Counts the loss up to `until_tick`."""
        islands, losses = self._islands, {}

        def loss_kwh(k: int, ticks: int) -> float:
            if (k, ticks) not in losses:
                tick = min(self._first_tick + ticks, until_tick)
                losses[k, ticks] = float(self.area.unserved_kwh(tick, islands[k].nodes).sum())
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
        return sum(island.closing_ticks for island in islands) + halves // 2

    def _reachable(self, dark: Array) -> Array:
        edges = self.area.edges
        passable = (edges["closable"] | (edges["was_closed"] & ~self._leads_to_fault())).tolist()
        reachable = (~dark).tolist()
        frontier = edges[dark[edges["a"]] != dark[edges["b"]]]
        queue = np.where(dark[frontier["a"]], frontier["b"], frontier["a"]).tolist()
        for node in queue:
            for edge, far in self.area.neighbours(node):
                if passable[edge] and not reachable[far]:
                    reachable[far] = True
                    queue.append(far)
        return np.array(reachable, dtype=bool)

    def _leads_to_fault(self) -> Array:
        edges, forbidden = self.area.edges, self.area.nodes["forbidden"]
        return edges["faulted"] | forbidden[edges["a"]] | forbidden[edges["b"]]

    def _find_islands(self, members: Array) -> list[_Island]:
        edges, to_fault = self.area.edges, self._leads_to_fault()
        inside = edges[members[edges["a"]] & members[edges["b"]] & edges["was_closed"] & ~to_fault]
        graph = nx.Graph(zip(inside["a"].tolist(), inside["b"].tolist(), strict=True))
        graph.add_nodes_from(np.flatnonzero(members).tolist())
        islands = []
        for nodes in map(sorted, nx.connected_components(graph)):
            own = np.array([edge for node in nodes for edge, _ in self.area.neighbours(node)])
            closed = edges["was_closed"][own]
            faults = own[closed & to_fault[own]]
            cuts = own[closed & (edges["ticks"][own] >= 0) & (edges["kind"][own] != LOAD)]
            closing_ticks = int(self._ticks[own[~closed & edges["closable"][own]]].min())
            opening_ticks = int(self._ticks[cuts].min()) if len(faults) else 0
            islands.append(_Island(nodes, closing_ticks, opening_ticks, frozenset(faults.tolist())))
        return islands
