"""The events of a run, in order."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import simpy

from backfeed.grid.clock import minutes
from backfeed.simulator.events.kinds import Event, Operated
from backfeed.simulator.events.wording import word

Kind = TypeVar("Kind", bound=Event)


class EventRow(NamedTuple):
    time_min: float
    event: str
    element: str
    id: str
    detail: str

    @staticmethod
    def of(tick: int, event: Event) -> EventRow:
        return EventRow(minutes(tick), *word(event))


class Log:
    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self.entries: list[tuple[int, Event]] = []  # each with its tick

    def add(self, event: Event) -> None:
        self.entries.append((int(self._env.now), event))

    def all_of(self, kind: type[Kind]) -> list[Kind]:
        return [event for _, event in self.entries if isinstance(event, kind)]

    @property
    def operation_count(self) -> int:
        return len(self.all_of(Operated))

    @property
    def violation_count(self) -> int:
        return sum(event.is_violation for _, event in self.entries)

    def rows(self, first: int = 0) -> list[EventRow]:
        return [EventRow.of(*entry) for entry in self.entries[first:]]
