"""The course of the best plan so far, as a model needs to know it."""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.jobs import Outcome
from backfeed.optimizer.problem.answers import EdgeOperation
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.problem.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class Course:
    problem: Problem
    outcome: Outcome
    controls: Structs[Control]  # where they settle in its last state
    sheddable: Array  # by node: its feeder would break a limit if nothing were done
    shed_price: float  # on top of the energy that is lost by it

    @cached_property
    def feedings(self) -> list[Feeding]:
        """Now, and after each operation."""
        return [self.problem.layout.feeding(closed) for closed in self._closed]

    @cached_property
    def group(self) -> Array:
        """By node: a number that it shares with all that it is ever energised with, or -1 if it is never live."""
        edges, pairs = self.problem.edges, zip(self._closed, self.feedings, strict=True)
        energised = np.any([closed & edges.within(feeding.live) for closed, feeding in pairs], axis=0)
        return np.where(np.any([own.live for own in self.feedings], axis=0), self.problem.graph.parts(energised), -1)

    @cached_property
    def operated(self) -> Array:
        return np.isin(np.arange(len(self.problem.edges)), [own.edge for own in self.outcome.operations])

    @cached_property
    def lost_kwh(self) -> Array:
        """By node."""
        objective = self.problem.objective
        lost_kwh = objective.stake_kwh * ~self.problem.start.live
        for own, before, after in zip(self.outcome.operations, self.feedings, self.feedings[1:], strict=False):
            back = np.flatnonzero(after.live & ~before.live).tolist()
            lost_kwh[back] = objective.unserved_kwh(own.tick, back)
        return lost_kwh

    def feeding_at(self, tick: int) -> Feeding:
        return self.feedings[bisect.bisect_right([own.tick for own in self.outcome.operations], tick)]

    def is_outside(self, members: Array) -> Array:
        """By job: it serves a feeder beyond a mask of nodes."""
        touches = self.problem.edges.touching((self.group >= 0) & ~members)
        return np.array([touches[job.edge] for job in self.outcome.jobs], dtype=bool)

    def operated_outside(self, members: Array) -> Array:
        return np.isin(np.arange(len(self.problem.edges)), [own.edge for own in self._outside(members)])

    def spent_ticks(self, by_edge: Array, members: Array, after_tick: int, until_tick: int) -> int:
        """On operations beyond a mask of nodes."""
        return sum(int(by_edge[own.edge]) for own in self._outside(members) if after_tick < own.tick <= until_tick)

    def gains_kw(self, among: Array) -> dict[int, float]:
        """By tick: the weighted load that comes back within a mask of nodes."""
        gains: dict[int, float] = {}
        for own, before, after in zip(self.outcome.operations, self.feedings, self.feedings[1:], strict=False):
            if (back := after.live & ~before.live & among).any():
                gains[own.tick] = gains.get(own.tick, 0.0) + float(self.problem.objective.weight_kw[back].sum())
        return gains

    def wait_ticks(self, members: Array) -> list[int]:
        jobs = zip(self.outcome.jobs, self.is_outside(members), strict=True)
        return sorted({job.wait for job, is_outside in jobs if job.wait > 0 and not is_outside})

    def _outside(self, members: Array) -> Iterator[EdgeOperation]:
        is_outside = self.is_outside(members)
        return (own for own in self.outcome.operations if is_outside[own.job])

    @cached_property
    def _closed(self) -> list[Array]:
        states = [self.problem.edges.was_closed]
        for own in self.outcome.operations:
            states.append(states[-1].copy())
            states[-1][own.edge] = own.closes
        return states
