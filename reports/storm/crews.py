"""What each crew did, and where, from a run's events."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.files.assignments import job_text
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.record.record import Record

KINDS = ("travel", "patrol", "clear", "repair", "switch")


class Stretch(NamedTuple):
    kind: str
    start_min: float
    end_min: float
    from_bus: str
    to_bus: str


def stretches(record: Record, conditions: Conditions) -> dict[str, list[Stretch]]:
    """By crew. No event marks the end of a trip, or of switching, after which a crew waits."""
    scenario, events = record.scenario, record.events[record.events["element"] == "crew"]
    kinds = {job_text(own.site, clears): KINDS[3 - clears] for own in scenario.faults for clears in (False, True)}
    rows = {name: list(own.itertuples()) for name, own in events.groupby("id")}

    def of_crew(number: int, name: str, bus: str) -> Iterator[Stretch]:
        own, from_bus = rows.get(name, []), bus
        for row, end_min in zip(own, [*(row.time_min for row in own[1:]), scenario.horizon_min], strict=False):
            kind, place = kinds.get(row.detail, "switch") if row.event == "work" else row.event, row.detail[7:]
            if kind in ("travel", "free") and place in scenario.network.bus_index:
                from_bus, bus = from_bus if place == bus else bus, place
            if kind == "travel":
                trip_ticks = ticks(conditions.roads.travel_min(from_bus, bus))
                arrival_tick = conditions.duty.end_tick(number, (from_bus, bus), ticks(row.time_min), trip_ticks)
                yield Stretch(kind, row.time_min, min(end_min, minutes(arrival_tick)), from_bus, bus)
            elif kind in KINDS:
                most_min = scenario.operate_min.manual if kind == "switch" else scenario.horizon_min
                yield Stretch(kind, row.time_min, min(end_min, row.time_min + most_min), bus, bus)

    return {team.name: list(of_crew(k, team.name, team.depot)) for k, team in enumerate(scenario.teams)}


def rests_min(conditions: Conditions, calendar: int) -> list[tuple[float, float]]:
    horizon_min = conditions.scenario.horizon_min
    spans = ((minutes(begin), min(minutes(end), horizon_min)) for begin, end in conditions.duty.calendars[calendar])
    return [(begin_min, end_min) for begin_min, end_min in spans if begin_min < end_min]
