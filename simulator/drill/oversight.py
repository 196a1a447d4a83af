"""What only the instructor may see of a game: the faults that are hidden or to come, and what was done."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.surprises import Surprise
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.drill.sitting import Sitting

SURPRISES = {
    "stuck": "The switch of {name} is stuck",
    "remote_lost": "The switch of {name} has lost its remote control",
    "failed_start": "A start of {name} fails",
    "late_repair": "The repair of {name} is {own.delay_min:g} min late",
    "forecast": "Profile {name} is {own.factor:g} times its forecast",
}
LABELS = {
    "stuck": "stuck",
    "remote_lost": "no remote",
    "failed_start": "start fails",
    "late_repair": "late repair",
    "forecast": "wrong forecast",
}


def secrets_of(exercise: Exercise) -> list[dict[str, Any]]:
    """Each has a `kind` (hidden, scheduled or surprise), a `text`, a short `label`, and its `element` and `id`."""
    return [dict(zip(("kind", "text", "label", "element", "id"), own, strict=True)) for own in _secrets(exercise)]


def orders_of(sitting: Sitting) -> list[dict[str, Any]]:
    given = (entry for entry in sitting.entries if entry.action)
    return [
        {
            "time_min": minutes(deed.tick),
            "clock": sitting.exercise.clock(deed.tick),
            "text": deed.text,
            "by": entry.by,
            "thought_s": entry.thought_s,
        }
        for deed, entry in zip(sitting.exercise.deeds, given, strict=True)
    ]


def _secrets(exercise: Exercise) -> Iterator[tuple[str, ...]]:
    world = exercise.world
    for site in (fault.site for fault in world.hidden_faults):
        how = "has tripped nothing" if site in world.silent else "has not been located"
        yield "hidden", f"The fault on {site} {how}", f"{site.id}: hidden fault", site.element, site.id
    for fault in sorted(world.scenario.faults, key=lambda fault: fault.at_min):
        if world.now < ticks(fault.at_min) <= exercise.last_tick:
            what = "is derated" if fault.max_kva else "fails for a moment" if fault.temporary else "fails"
            text = f"At {exercise.clock(ticks(fault.at_min))}, {fault.site} {what}"
            yield "scheduled", text, f"{fault.id}: scheduled fault", fault.element, fault.id
    for surprise in world.scenario.surprises:
        yield "surprise", *_about(surprise, exercise)


def _about(own: Surprise, exercise: Exercise) -> tuple[str, ...]:
    (kind,) = own.kinds
    name = getattr(own, kind)
    since = f", from {exercise.clock(ticks(own.at_min))}" if own.at_min and kind != "late_repair" else ""
    text, label = SURPRISES[kind].format(name=name, own=own) + since, f"{name}: {LABELS[kind]}"
    return text, label, *_place(kind, name, exercise.world.scenario)


def _place(kind: str, name: str, scenario: Scenario) -> tuple[str, str]:
    """A profile is shown at the largest load that follows it, or else at a generator."""
    if kind == "late_repair":
        return next((fault.element for fault in scenario.faults if fault.id == name), ""), name
    if kind != "forecast":
        return "generator" if kind == "failed_start" else "line", name
    if buses := [bus for bus in scenario.network.buses if bus.profile == name]:
        return "bus", max(buses, key=lambda bus: bus.p_kw).id
    return next((("generator", unit.name) for unit in scenario.generators if unit.profile == name), ("", name))
