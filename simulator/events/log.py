"""The event log."""

from __future__ import annotations

from typing import NamedTuple

import simpy

from backfeed.grid.clock import minutes


class Event(NamedTuple):
    time_min: float
    event: str
    element: str
    id: str
    detail: str


class Log:
    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.events: list[Event] = []

    def add(self, event: str, element: str = "", element_id: str = "", detail: str = "") -> None:
        self.events.append(Event(minutes(int(self.env.now)), event, element, element_id, detail))
