"""The outputs of the units with a ramp rate, through a rehearsal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from backfeed.grid.controls.ramps import Targets, ramp_range_kw
from backfeed.grid.elements import Generator
from backfeed.optimizer.plan import SetPoint
from backfeed.optimizer.problem.problem import Problem


class Ramps:
    def __init__(self, problem: Problem, set_points: Sequence[SetPoint]) -> None:
        self._start_tick = problem.snapshot.tick
        self._states = {own: problem.state_of(own) for own in problem.generators if own.ramp_kw_per_min}
        self._points = {own: [point for point in set_points if point.generator == own.name] for own in self._states}
        self._last = {own: (self._start_tick, state.output_kva.real) for own, state in self._states.items()}

    def __contains__(self, generator: Generator) -> bool:
        return generator in self._states

    def range_kw(self, generator: Generator, ready_tick: int, tick: int) -> tuple[float, float]:
        since_tick, from_kw = self._last[generator]
        low_kw, high_kw = ramp_range_kw(generator, from_kw, tick - max(since_tick, ready_tick))
        return low_kw, max(high_kw, self._states[generator].reach_kw if tick == self._start_tick else 0)

    def last_kw(self, generator: Generator) -> float:
        return self._last[generator][1]

    def hold(self, outputs_kva: Mapping[Generator, complex], tick: int) -> None:
        for generator, (_, from_kw) in self._last.items():
            if (p_kw := outputs_kva.get(generator, 0j).real) != from_kw:
                self._last[generator] = tick, p_kw

    def targets(self, generator: Generator, tick: int) -> Targets:
        return ((point.tick, point.power_kva.real) for point in self._points[generator] if point.tick > tick)
