"""What one model covers: which nodes, which switches may move, and in which periods."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.layout import LOAD
from backfeed.optimizer.problem.problem import Problem


@dataclass(frozen=True, slots=True)
class Period:
    """Its power flow is that of its heaviest interval; its energy is exact."""

    start_tick: int
    end_tick: int
    level: int
    fuel_hours: float


class Scope:
    def __init__(self, problem: Problem, members: Array, movable: Array, breaks: Iterable[int], steps: int) -> None:
        """`members` is a mask of nodes and `movable` one of edges. Periods start at the `breaks`."""
        nodes, edges, switches = problem.nodes, problem.edges, problem.switches
        self.problem, self.members = problem, members
        self.inside = edges.within(members)
        self.buses: list[int] = np.flatnonzero(members & ~nodes.is_load).tolist()
        self.breakers: list[int] = np.flatnonzero(self.inside & (edges.kind == LOAD)).tolist()
        self.ends = {
            edge: (int(edges.a[edge]), int(edges.b[edge]))
            for edge in np.flatnonzero(self.inside & (edges.kind != LOAD)).tolist()
        }
        self.movable = movable & switches.exists & (edges.was_closed | switches.is_closable)
        self.generators = [g for g, node in enumerate(problem.generator_nodes) if members[node]]
        self.periods = self._periods(breaks)
        self.steps = max(min(steps, len(self.periods)), 1)

    @property
    def size(self) -> int:
        return len(self.ends) * (len(self.periods) + self.steps)

    def _periods(self, breaks: Iterable[int]) -> list[Period]:
        window, nodes = self.problem.window, self.problem.nodes
        demand = window.factors @ np.bincount(nodes.profile, nodes.load_pu.real * self.members, window.factors.shape[1])
        edges = sorted({tick for tick in breaks if window.now_tick <= tick < window.repaired_tick})
        periods = []
        for start, end in itertools.pairwise([*edges, window.repaired_tick]):
            span = slice(window.interval_at(start), window.interval_at(end - 1) + 1)
            peak = span.start + int(np.argmax(demand[span]))
            fullness = float(np.clip(demand[span].mean() / demand[peak], 0, 1)) if demand[peak] > 0 else 1.0
            periods.append(Period(start, end, int(window.levels[peak]), fullness * (end - start) / TICKS_PER_HOUR))
        return periods


def step_ends(problem: Problem, candidate: Candidate) -> list[int]:
    """The tick of the last line operation in each unbroken run of operations."""
    ends: list[int] = []
    switches, ready_ticks = problem.switches, candidate.ready_ticks
    clock, paused = problem.window.now_tick, True
    for tick, edge, closes in candidate.operations:
        paused |= tick > max(clock, switches.locked_until_tick[edge]) + switches.ticks[edge]
        # A slow operation that outlasts a start-up serves as the wait for it.
        outlasts = ((clock < ready_ticks) & (ready_ticks <= tick)).any()
        paused |= bool(outlasts and closes and len(ends) < problem.max_steps)
        clock = tick
        if problem.edges.kind[edge] != LOAD:
            if paused and (closes or not ends):
                ends.append(clock)
                paused = False
            ends[-1] = clock if not paused else ends[-1]
    return ends
