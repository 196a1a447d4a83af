"""A drill's course: the entries that stand after any rewinds, and the exercise that they lead to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.surprises import Surprise
from backfeed.scenarios.problems import did_you_mean
from backfeed.simulator.drill.actions import Entry, Intervention, refusal
from backfeed.simulator.drill.exercise import Exercise

LEAD_TICKS = ticks(0.001)  # an instructor's trouble comes just after all that the trainee has done


def standing(entries: Iterable[Entry]) -> list[Entry]:
    """A rewind takes back all that was done at or after its moment."""
    kept: list[Entry] = []
    for entry in entries:
        if entry.intervention and entry.intervention.do == "rewind":
            tick = ticks(entry.intervention.to_min or 0)
            kept = [*(earlier for earlier in kept if earlier.tick < tick and not earlier.is_end), Entry(tick=tick)]
        else:
            kept.append(entry)
    return kept


def with_interventions(scenario: Scenario, entries: Iterable[Entry]) -> Scenario:
    """What the instructor added becomes part of the scenario, so the planner meets it too."""
    for entry in entries:
        if own := entry.intervention:
            at_min = minutes(entry.tick + LEAD_TICKS)
            if own.do == "stick":
                scenario = replace(scenario, surprises=(Surprise(stuck=own.id, at_min=at_min), *scenario.surprises))
            else:
                fault = replace(Fault(at_min=at_min, repair_min=own.repair_min), **{own.element: own.id})  # type: ignore[arg-type]
                scenario = replace(scenario, faults=(*scenario.faults, fault))
    return scenario


def played(scenario: Scenario, entries: list[Entry]) -> Exercise:
    exercise = Exercise(with_interventions(scenario, entries))
    for entry in entries:
        exercise.replay(replace(entry, tick=entry.tick + LEAD_TICKS, is_settled=False) if entry.intervention else entry)
    return exercise


def check_intervention(own: Intervention, exercise: Exercise) -> None:
    world, name = exercise.world, own.id or ""
    scenario, now_min = world.scenario, minutes(world.now)
    if own.do == "rewind":
        if own.to_min is None or ticks(own.to_min) > world.now:
            raise refusal("a rewind needs a moment in the past", f"Give to_min, from 0 to {now_min:g}.")
        return
    known = scenario.network.line_index if own.element == "line" else scenario.network.bus_index
    if name not in known or (own.element == "source" and not scenario.network.bus(name).source):
        raise refusal(f"there is no {own.element} {name[:60]!r}", did_you_mean(name, set(known) - {name}))
    if world.now + LEAD_TICKS >= exercise.last_tick:
        raise refusal("the drill is over")
    if own.do == "stick":
        if own.element != "line" or not scenario.network.line(name).is_switchable:
            raise refusal(f"{own.element} {name} has no switch that could stick")
        return
    # A scenario may not fault the same thing twice at once, and with crews it cannot tell when the first is over.
    ends_min = now_min + (own.repair_min or scenario.horizon_min) + 1
    for fault in (fault for fault in scenario.faults if (fault.element, fault.id) == (own.element, name)):
        other_ends_min = (fault.repaired_at_min or scenario.horizon_min) + scenario.repair_delay_min(fault)
        if scenario.crews or (fault.at_min <= ends_min and now_min <= other_ends_min):
            raise refusal(f"{own.element} {name} has a fault of its own in this drill", "Choose another.")
