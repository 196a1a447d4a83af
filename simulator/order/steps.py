"""One row of an order, and what it tells its reader to do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from backfeed.grid.clock import ticks
from backfeed.scenarios.files.sheets import DROPS
from backfeed.scenarios.phrases import some
from backfeed.simulator.order.names import Names

# The order of the rows within one moment.
HANDING_BACK, RAISING, SWITCHING, LOWERING, PATROLLING, MAKING_SAFE = range(6)
VERBS = {
    "set_point": "Set",
    "neutral": "Hold at neutral",
    "auto": "Return to automatic",
    "permit": "Issue the permit for",
    "cancel_permit": "Cancel the permit for",
    "unearth": "Take the earths off",
    "untag": "Take the tag off",
    "clear": "Clear the trees at",
    "go": "Drive to",
    "test": "Test beyond",
    "stuck": "Try",
    "remote_lost": "Try",
    "released": "Disconnect",
}
ON_A_SWITCH = ("open", "close", "tag", "untag", "test", "stuck", "remote_lost", *DROPS)


class Step(NamedTuple):
    time_min: float
    by: str
    action: str
    element: str
    id: str
    from_bus: str = ""
    to_bus: str = ""
    p_kw: float = math.nan
    q_kvar: float = math.nan
    expected_a: float = math.nan
    purpose: str = ""
    caution: str = ""
    instruction: str = ""
    place: str = ""
    fault: str = ""  # the number of that for which a patrol looks


Ranked = tuple[float, Step]  # with its place among the rows of its moment


class Turns:
    """The switching rows, each with a rank of its own, so that a row can go between two that share a moment."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps, self._gap = steps, 1 / (len(steps) + 1)
        self._numbers = {(ticks(own.time_min), own.action, own.element, own.id): k for k, own in enumerate(steps)}

    def ranked(self) -> list[Ranked]:
        return [(SWITCHING + (k + 1) * self._gap, step) for k, step in enumerate(self._steps)]

    def just_before(self, time_min: float, action: str, switch: tuple[str, str], otherwise: float) -> float:
        """The rank for a row ahead of that operation, if it is made at that moment."""
        number = self._numbers.get((ticks(time_min), action, *switch))
        return otherwise if number is None else SWITCHING + (number + 0.5) * self._gap


def worded(step: Step, names: Names, bus: str) -> Step:
    """With its ends, its instruction and its place. `bus` is that of anything but a line."""
    is_switch = step.action in ON_A_SWITCH or (step.action, step.element) == ("patrol", "line")
    subject = (names.switch if is_switch else names.thing)(step.element, step.id)
    verb = VERBS.get(step.action, step.action.capitalize())
    if step.action == "patrol":
        verb = f"Patrol {'behind' if step.element == 'line' else 'from'}"
    step = step._replace(instruction="" if step.action in DROPS else f"{verb} {subject} {_output(step)}".rstrip())
    if step.element == "regulator":
        bank, line = names.bank(step.id)
        others = f", with {some(own for own in bank if own != step.id)}" * (len(bank) > 1)
        return step._replace(instruction=step.instruction + others, place=names.place("line", line, is_switch=False))
    if step.element == "line":
        from_bus, to_bus = names.ends(step.id)
        return step._replace(
            from_bus=from_bus, to_bus=to_bus, place=step.place or names.place("line", step.id, is_switch)
        )
    return step._replace(from_bus=names.real_bus(bus), place=step.place or names.place("bus", bus, is_switch))


def _output(step: Step) -> str:
    if step.action != "set_point":
        return ""
    if math.isnan(step.p_kw):
        return "to its usual output"
    return f"to {round(step.p_kw, 1) + 0.0:,g} kW and {round(step.q_kvar, 1) + 0.0:,g} kvar"
