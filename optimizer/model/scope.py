"""What one model covers: which nodes, which switches may move, and in which periods."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.optimizer.problem.problem import Area
from backfeed.optimizer.search.engine import Outcome
from backfeed.optimizer.search.kernel.records import LOAD


@dataclass(frozen=True, slots=True)
class Period:
    """Its power flow is that of its heaviest interval; its energy is exact."""

    start_tick: int
    end_tick: int
    level: int
    fuel_hours: float


class Scope:
    def __init__(self, area: Area, members: Array, movable: Array, breaks: Iterable[int], steps: int) -> None:
        """`members` is a mask of nodes and `movable` one of edges. Periods start at the `breaks`."""
        nodes, edges = area.nodes, area.edges
        self.area, self.members = area, members
        self.inside = members[edges["a"]] & members[edges["b"]]
        self.buses: list[int] = np.flatnonzero(members & ~nodes["is_load"]).tolist()
        self.breakers: list[int] = np.flatnonzero(self.inside & (edges["kind"] == LOAD)).tolist()
        self.ends = {
            edge: (int(edges["a"][edge]), int(edges["b"][edge]))
            for edge in np.flatnonzero(self.inside & (edges["kind"] != LOAD)).tolist()
        }
        self.movable = movable & (edges["ticks"] >= 0) & (edges["was_closed"] | edges["closable"])
        self.generators = [g for g, node in enumerate(area.generator_nodes) if members[node]]
        self.periods = self._periods(breaks)
        self.steps = max(min(steps, len(self.periods)), 1)

    @property
    def size(self) -> int:
        return len(self.ends) * (len(self.periods) + self.steps)

    def _periods(self, breaks: Iterable[int]) -> list[Period]:
        window, nodes = self.area.window, self.area.nodes[self.members]
        demand = window.factors @ np.bincount(nodes["profile"], nodes["load"].real, window.factors.shape[1])
        edges = sorted({tick for tick in breaks if window.now_tick <= tick < window.repaired_tick})
        periods = []
        for start, end in itertools.pairwise([*edges, window.repaired_tick]):
            span = slice(window.interval_at(start), window.interval_at(end - 1) + 1)
            peak = span.start + int(np.argmax(demand[span]))
            fullness = float(np.clip(demand[span].mean() / demand[peak], 0, 1)) if demand[peak] > 0 else 1.0
            periods.append(Period(start, end, int(window.levels[peak]), fullness * (end - start) / TICKS_PER_HOUR))
        return periods


def step_ends(area: Area, outcome: Outcome) -> list[int]:
    """The tick of the last line operation in each unbroken run of operations."""
    ends: list[int] = []
    clock, paused = area.window.now_tick, True
    for operation in outcome.operations:
        edge = area.edges[operation["edge"]]
        paused |= operation["tick"] > max(clock, edge["locked_until"]) + edge["ticks"]
        # A slow operation that outlasts a start-up serves as the wait for it.
        outlasts = ((clock < outcome.ready) & (outcome.ready <= operation["tick"])).any()
        paused |= bool(outlasts and operation["closes"] and len(ends) < area.max_steps)
        clock = int(operation["tick"])
        if edge["kind"] != LOAD:
            if paused and (operation["closes"] or not ends):
                ends.append(clock)
                paused = False
            ends[-1] = clock if not paused else ends[-1]
    return ends
