"""What each node draws in a step, cold load included."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.model.algebra import Term
from backfeed.optimizer.model.restoration.steps import Step
from backfeed.optimizer.model.restoration.switching import Switching


class Consumers(NamedTuple):
    """Loads that are served or dark together."""

    nodes: Array
    was_served: bool
    served: list[Term]  # L, by step


class Demand:
    def __init__(self, switching: Switching, steps: Sequence[Step]) -> None:
        self.switching, self.steps, self.problem, self.scope = switching, steps, switching.problem, switching.scope
        problem, own_ticks = self.problem, self.scope.ticks[self.scope.movable]
        self._first_back_tick = steps[0].start_tick + 2 * int(own_ticks.min(initial=own_ticks.max(initial=0)))
        self._simple = [
            (own, node) for own, node in zip(problem.generators, problem.generator_nodes, strict=True) if own.is_simple
        ]
        tripped = (own for own, node in self._simple if self.scope.sound[node] and not problem.start.live[node])
        self._start_up_ticks = max((ticks(own.start_up_min) for own in tripped), default=0)

    def consumers(self, key: Array, served: Callable[[int, int], Term]) -> list[Consumers]:
        """One for each key among the nodes that have load. `served` takes a node and a step."""
        problem, found = self.problem, []
        loaded = np.flatnonzero(self.scope.sound & (problem.objective.weight_kw > 0))
        keys = 2 * key[loaded] + problem.was_served[loaded]
        for nodes in (loaded[keys == own] for own in np.unique(keys)):
            series = [served(int(nodes[0]), s) for s in self.switching.steps]
            found.append(Consumers(nodes, bool(problem.was_served[nodes[0]]), series))
        return found

    def ratings_pu(self, s: int, level: int) -> Array:
        """By edge. A step may use an emergency rating if that lasts from its slot until the load can go home."""
        return self.problem.ratings_pu(level, self.steps[s].start_tick)

    def unset_output_pu(self, level: int) -> Array:
        """By node: what is generated with no set point."""
        output = self.problem.nodes.generation_pu.copy()
        for generator, node in self._simple:
            output[node] += self.problem.conditions.usual_kva(generator, level) / BASE_KVA
        return output

    def started_step(self, s: int) -> int:
        """Such plant runs in step s if its bus was live in this one, which may be -1."""
        if not self._start_up_ticks:
            return s
        ready_ticks = (step.latest_tick + self._start_up_ticks for step in self.steps[:s])
        return sum(tick <= self.steps[s].start_tick for tick in ready_ticks) - 1

    def shares(self, s: int, node: int, served: Callable[[int], Term]) -> list[tuple[Term, float]]:
        """Terms of which at most one is 1, each with the factor on a node's load in step s.

        A load is as cold as the step k of its return makes it:  load = sum over k of c_ks (L_k - L_k-1)
        """
        cold_state, scope = self.problem.snapshot.cold_state, self.scope
        if not (cold_state and cold_state.cold_load):
            return [(served(s), 1.0)]
        buses, everyone = self.problem.nodes.bus[scope.block == scope.block[node]], np.ones_like(cold_state.served)

        def factor(k: int) -> float:
            back_tick = max(self.steps[k].start_tick, self._first_back_tick)
            drawn = cold_state.after(everyone, back_tick).drawn_kva(
                everyone + 0j, max(self.steps[s].start_tick, back_tick)
            )
            return float(drawn.real[buses].max())

        if self.problem.start.live[node]:
            return [(served(s), factor(0))]
        return [(served(k) - (served(k - 1) if k else 0), factor(k)) for k in range(s + 1)]

    def growth(self, level: int) -> float:
        """The most by which any load exceeds its nominal power."""
        cold = self.problem.scenario.cold_load
        return float(np.abs(self.problem.conditions.factors[level]).max()) * (cold.peak_factor if cold else 1.0)
