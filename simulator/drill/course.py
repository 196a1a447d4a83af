"""A drill's course: the entries that stand after any rewinds, and the exercise that they lead to."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.problems import InputError
from backfeed.simulator.drill.actions import Entry
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.drill.interventions import LEAD_TICKS, start_tick, with_intervention


def standing(entries: Iterable[Entry]) -> list[Entry]:
    """Going back takes back all that was done from its moment on. A class's trouble stays, and on a retry all does."""
    kept: list[Entry] = []
    for entry in entries:
        if entry.intervention and entry.intervention.goes_back:
            tick = ticks(entry.intervention.to_min or 0)
            to_come = [
                Entry(tick=tick - LEAD_TICKS, intervention=replace(own, at_min=minutes(start_tick(own, later.tick))))
                for later in kept
                if later.tick >= tick and (own := later.intervention)
                if entry.intervention.do == "retry" or own.is_for_all
            ]
            kept = [*before(kept, tick), *to_come, Entry(tick=tick)]
        else:
            kept.append(entry)
    return kept


def rewind_count(entries: Iterable[Entry]) -> int:
    return sum(entry.intervention.goes_back for entry in entries if entry.intervention)


def before(entries: Iterable[Entry], tick: int) -> list[Entry]:
    return [entry for entry in entries if entry.tick < tick and not entry.is_end]


def resolved(scenario: Scenario, entries: Iterable[Entry]) -> tuple[Scenario, list[Entry]]:
    """What the instructor added becomes part of the scenario, so the planner meets it too."""
    plain = []
    for entry in entries:
        if entry.intervention:
            scenario = with_intervention(scenario, entry.intervention, entry.tick)
        plain.append(Entry(tick=entry.tick + LEAD_TICKS) if entry.intervention else entry)
    return scenario, plain


def played(scenario: Scenario, entries: Iterable[Entry], skips_refused: bool = False) -> Exercise:
    scenario, entries = resolved(scenario, entries)
    exercise = Exercise(scenario)
    for entry in entries:
        with suppress(*[InputError] * skips_refused):
            exercise.replay(entry)
    return exercise
