"""What only the instructor may see of a game: the faults that are hidden or to come, and what was done."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from backfeed.grid.clock import minutes, ticks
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


def secrets_of(exercise: Exercise) -> list[dict[str, Any]]:
    """Each has a `kind` (hidden, scheduled or surprise), a `text` and the `element` and `id` that it befalls."""
    return [dict(zip(("kind", "text", "element", "id"), own, strict=True)) for own in _secrets(exercise)]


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


def _secrets(exercise: Exercise) -> Iterator[tuple[str, str, str, str]]:
    world = exercise.world
    for site in (fault.site for fault in world.hidden_faults):
        how = "has tripped nothing" if site in world.silent else "has not been located"
        yield "hidden", f"The fault on {site} {how}", site.element, site.id
    for fault in sorted(world.scenario.faults, key=lambda fault: fault.at_min):
        if world.now < ticks(fault.at_min) <= exercise.last_tick:
            what = "is derated" if fault.max_kva else "fails for a moment" if fault.temporary else "fails"
            text = f"At {exercise.clock(ticks(fault.at_min))}, {fault.site} {what}"
            yield "scheduled", text, fault.element, fault.id
    for surprise in world.scenario.surprises:
        yield "surprise", *_about(surprise, exercise)


def _about(own: Surprise, exercise: Exercise) -> tuple[str, str, str]:
    (kind,) = own.kinds
    name = getattr(own, kind)
    since = f", from {exercise.clock(ticks(own.at_min))}" if own.at_min and kind != "late_repair" else ""
    return SURPRISES[kind].format(name=name, own=own) + since, "line" * (kind in ("stuck", "remote_lost")), name
