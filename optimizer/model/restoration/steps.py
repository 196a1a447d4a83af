"""The steps that a model may take, and the slots of time in which they lie."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfeed.grid.clock import TICKS_PER_HOUR, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.generation import first_output_tick
from backfeed.optimizer.model.course import Course
from backfeed.optimizer.model.restoration.scope import Scope
from backfeed.optimizer.problem.problem import Problem

COLD_BREAKS = 1.5, 0.5, 3.0  # in decay times
MOST_OPERATIONS = 12  # that the steps of one slot are given time for


@dataclass(frozen=True, slots=True)
class Step:
    """A state that the network may be brought to, at a moment of the model's choice. Several may share a slot."""

    start_tick: int  # of its slot
    latest_tick: int  # by which its operations are done
    end_tick: int
    level: int  # the slot's heaviest
    fuel_hours: float  # at that level. Only the last step of a slot has any
    known_tick: int  # it stands for the known plan's state at this moment
    is_standing: bool = False  # it operates nothing, and only tries the state before at its own level
    outside_ticks: int = 0  # that the plan spends beyond the scope, since the step before
    outside_kw: float = 0.0  # the weighted load that it brings back by that


def full_output_tick(problem: Problem, generator: Generator, live_tick: int) -> int:
    ramp_min = generator.p_max_kw / (generator.ramp_kw_per_min or np.inf)
    return first_output_tick(generator, problem.state_of(generator), live_tick) + ticks(ramp_min)


class Slots:
    """Cuts the time from the first operation to the repairs."""

    def __init__(self, scope: Scope, course: Course, peak_ticks: Sequence[int], chance: random.Random) -> None:
        """`peak_ticks` are moments whose load is known to be hard to carry."""
        self.scope, self.course, self.problem, self._peak_ticks, self._chance = (
            scope,
            course,
            scope.problem,
            peak_ticks,
            chance,
        )
        problem, window, locks = scope.problem, scope.problem.window, scope.problem.switches.locked_until_tick
        self.start_tick = max(window.now_tick, int(locks[locks < window.end_tick].max(initial=0)))
        self._units = [
            g for g, node in zip(problem.generators, problem.generator_nodes, strict=True) if scope.sound[node]
        ]
        by_profile = np.bincount(
            problem.nodes.profile, problem.nodes.load_pu.real * scope.sound, window.factors.shape[1]
        )
        self._demand = window.factors @ by_profile
        self._own_ticks = scope.ticks[scope.movable | scope.rim]
        self._slow_ticks = np.sort(self._own_ticks[scope.is_slow[scope.movable | scope.rim]])[:1].tolist()
        ready_ticks = (full_output_tick(problem, own, self.start_tick) for own in self._units if own.is_dispatchable)
        self._ready_ticks = sorted(tick for tick in ready_ticks if tick > self.start_tick)

    def timed(self, slot_count: int, step_count: int) -> list[Step]:
        """About that many, besides the known plan's waits. They follow its pick-ups, and the rest are spare."""
        scope, course, start = self.scope, self.course, self.start_tick
        first = sorted([*self._ready_ticks, *(start + own for own in self._slow_ticks)])[:1]
        first += self.problem.emergency_moments[:1]
        waits = course.wait_ticks(scope.members)
        slots = self._slots(itertools.chain(waits, first, self._later_breaks()), slot_count + len(waits))
        if not slots:
            return []
        marks = _marks(course.gains_kw(scope.members), slots, step_count + len(waits) - len(slots))
        marks += [self._chance.choice([start - 1, *marks]) for _ in range(step_count - len(marks))]
        steps, outside_kw, busy_tick, before = [], course.gains_kw(~scope.members), start, -1
        for first_tick, end_tick in slots:
            latest, (level, hours) = self._latest_tick(first_tick, end_tick), self._heaviest(first_tick, end_tick - 1)
            own = sorted(tick for tick in marks if first_tick <= max(tick, start) < end_tick)
            for k, tick in enumerate(own, 1):
                spent = min(course.spent_ticks(scope.ticks, scope.members, before, tick), latest - busy_tick)
                gained = sum(kw for at, kw in outside_kw.items() if before < at <= tick)
                step = Step(first_tick, latest, end_tick, level, hours * (k == len(own)), known_tick=tick)
                steps.append(replace(step, outside_ticks=spent, outside_kw=gained))
                busy_tick, before = busy_tick + spent, tick
            steps += self._into_next_slot(steps[-1])
        return steps

    def coarse(self, later_count: int) -> list[Step]:
        """One now, one after a slow operation, one after start-up, and so many later. Quick operations take no time."""
        scope, course, start, slow_ticks = (
            self.scope,
            self.course,
            self.start_tick,
            self.scope.ticks * self.scope.is_slow,
        )
        busy_tick = start + course.spent_ticks(slow_ticks, scope.members, -1, self.problem.window.repaired_tick)
        early = [*self._ready_ticks[-1:], *(busy_tick + own for own in self._slow_ticks)]
        later = (tick for tick in self._later_breaks() if tick > max(early, default=start))
        steps, busy_tick, before = [], start, -1
        for first_tick, end_tick in self._slots([*early, *itertools.islice(later, later_count)], 3 + later_count):
            level, hours = self._heaviest(first_tick, end_tick)  # it lasts until the next step's operations are made
            spent = min(course.spent_ticks(slow_ticks, scope.members, before, end_tick - 1), first_tick - busy_tick)
            steps.append(
                Step(first_tick, first_tick, end_tick, level, hours, known_tick=end_tick - 1, outside_ticks=spent)
            )
            busy_tick, before = busy_tick + spent, end_tick - 1
        return steps

    def _into_next_slot(self, last: Step) -> list[Step]:
        """A slot's last state meets the next one's load, unless load is shed just in time."""
        problem, window = self.problem, self.problem.window
        level = int(window.levels[window.interval_at(last.end_tick)])
        is_heavier = (problem.conditions.factors[level] > problem.conditions.factors[last.level]).any()
        if last.end_tick == window.repaired_tick or problem.may_shed or not is_heavier:
            return []
        return [replace(last, level=level, is_standing=True, fuel_hours=0.0, outside_ticks=0, outside_kw=0.0)]

    def _slots(self, breaks: Iterable[int], most: int) -> list[tuple[int, int]]:
        """From the first breaks that lie within the time."""
        start, end = self.start_tick, self.problem.window.repaired_tick
        within = dict.fromkeys(tick for tick in breaks if start < tick < end)
        return (
            list(itertools.pairwise([start, *sorted(itertools.islice(within, most - 1)), end])) if start < end else []
        )

    def _later_breaks(self) -> Iterator[int]:
        """For emergency ratings, cold load, changes of load (large ones more often), and anywhere if fuel is short."""
        problem, window, chance = self.problem, self.problem.window, self._chance
        yield from problem.emergency_moments
        if cold := problem.scenario.cold_load:
            yield from (self.start_tick + ticks(cold.decay_min * times) for times in COLD_BREAKS)
        count = window.interval_at(window.repaired_tick - 1)
        changes, sizes = np.flatnonzero(np.diff(window.levels)[:count]).tolist(), np.abs(np.diff(self._demand)) + 1e-9
        yield from (int(window.starts[k + 1]) for k in sorted(changes, key=lambda k: chance.expovariate(sizes.item(k))))
        if any(np.isfinite(problem.fuel_limit_kwh(own)) for own in self._units):
            yield from (round(chance.uniform(self.start_tick, window.repaired_tick)) for _ in range(2))

    def _latest_tick(self, start: int, end: int) -> int:
        """The less time a slot's steps are given, the tighter the model is."""
        durations = np.sort(self._own_ticks[self._own_ticks < end - self.start_tick].clip(0))[-MOST_OPERATIONS:]
        busy = 2 * int(durations.sum()) + self.course.spent_ticks(self.scope.ticks, self.scope.members, -1, end)
        ready = (full_output_tick(self.problem, own, start) for own in self._units if not own.is_simple)
        return min(max([start, *(tick for tick in ready if tick < end)]) + busy, end)

    def _heaviest(self, start: int, last: int) -> tuple[int, float]:
        """A slot's level, and the hours at that level which equal its energy. The last holds until load can go home."""
        window, demand = self.problem.window, self._demand
        held = max(last, window.hold_tick) if last + 1 >= window.repaired_tick else last
        span = range(window.interval_at(start), window.interval_at(held) + 1)
        peak = max([own for own in map(window.interval_at, self._peak_ticks) if own in span] or span, key=demand.item)
        fullness = float(np.clip(demand[span].mean() / demand[peak], 0, 1)) if demand[peak] > 0 else 1.0
        return int(window.levels[peak]), fullness * (last - start) / TICKS_PER_HOUR


def _marks(gains_kw: dict[int, float], slots: Sequence[tuple[int, int]], most: int) -> list[int]:
    """The end of each slot, and the pick-ups that would lose most if they waited for the next mark."""
    ends = [end - 1 for _, end in slots]
    gains = {tick: kw for tick, kw in gains_kw.items() if tick < ends[-1] and tick not in ends}
    while True:
        marks = sorted([*gains, *ends])
        if len(gains) <= max(most, 0):
            return marks
        following = dict(itertools.pairwise(marks))
        merged = min(gains, key=lambda tick: gains[tick] * (following[tick] - tick) * (following[tick] in gains))
        kw = gains.pop(merged)
        if following[merged] in gains:
            gains[following[merged]] += kw
