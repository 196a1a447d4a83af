"""Splits a run's faults into outages. Outages in the same situation come out the same."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.settings.study import Reliability
from backfeed.simulator.study.runs.draws import Draw, DrawnStorm, follows_the_clock


@dataclass(frozen=True, slots=True)
class Situation:
    """All that sets one outage apart from another in the same variant."""

    faults: tuple[Fault, ...]
    start_min: float
    surprise_seed: int | None = None
    start_day: int = 0
    wind_factor: float | None = None  # of a storm that the weather has drawn


class Ended(Protocol):
    @property
    def end_min(self) -> float: ...

    def begun_at(self, year_min: float) -> Self: ...


Played = TypeVar("Played", bound=Ended)


class Situations:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.study
        self.scenario, self.study, self._is_timed = scenario, scenario.study, follows_the_clock(scenario)

    def only(self, draw: Draw, number: int) -> Situation | None:
        """Of a run that is sure to be one outage."""
        if draw.storms:
            is_one = len(draw.storms) == 1 and draw.storms[0].faults and not draw.faults
            return self._of_storm(draw.storms[0], number) if is_one else None
        if isinstance(self.study, Reliability):
            return self._from_first(list(draw.faults), number) if len(draw.faults) == 1 else None
        start_min, start_day = self.scenario.start_min, self.scenario.start_day
        return Situation(draw.faults, start_min, self._seed(number, draw.faults), start_day) if draw.faults else None

    def outages(self, draw: Draw, number: int, play: Callable[[Situation], Played]) -> Iterator[Played]:
        """In a year, a fault that strikes before all is back joins that outage, which is then played again.

        A storm is an outage by itself.
        """
        if not isinstance(self.study, Reliability):
            yield from map(play, filter(None, [self.only(draw, number)]))
            return
        for storm in (storm for storm in draw.storms if storm.faults):
            yield play(self._of_storm(storm, number)).begun_at(storm.day * DAY_MIN + self.scenario.start_min)
        waiting = deque(draw.faults)
        while waiting:
            first = waiting.popleft()
            faults = {(first.element, first.id): first}
            outage = play(self._from_first([first], number))
            while waiting and waiting[0].at_min - first.at_min < outage.end_min:
                while waiting and waiting[0].at_min - first.at_min < outage.end_min:
                    fault = waiting.popleft()
                    faults.setdefault((fault.element, fault.id), fault)
                outage = play(self._from_first(list(faults.values()), number))
            yield outage.begun_at(self.scenario.start_min + first.at_min)

    def _of_storm(self, storm: DrawnStorm, number: int) -> Situation:
        scenario = self.scenario
        return Situation(
            storm.faults, scenario.start_min, self._seed(number, storm.faults), scenario.start_day, storm.wind_factor
        )

    def _seed(self, number: int, faults: tuple[Fault, ...] | list[Fault]) -> int | None:
        chances = self.scenario.random_surprises
        keys = chances and [
            chances.seed,
            self.study.seed,
            number,
            int(faults[0].at_min) * isinstance(self.study, Reliability),
        ]
        return int(np.random.SeedSequence(keys).generate_state(1)[0]) if keys else None

    def _from_first(self, faults: list[Fault], number: int) -> Situation:
        assert isinstance(self.study, Reliability)
        first_min, step_min = faults[0].at_min, DAY_MIN / self.study.times_of_day
        day, start_min = self.scenario.day_and_time(self._is_timed * round(first_min / step_min) * step_min)
        shifted = tuple(replace(fault, at_min=round(fault.at_min - first_min, 3)) for fault in faults)
        return Situation(shifted, round(start_min * 60) / 60, self._seed(number, faults), day)
