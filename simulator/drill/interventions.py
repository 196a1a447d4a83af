"""The trouble that an instructor can add to a drill, as changes to its scenario."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from backfeed.grid.clock import minutes, ticks
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.model.surprises import Surprise
from backfeed.scenarios.problems import did_you_mean
from backfeed.simulator.drill.actions import Intervention, refusal
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.events.kinds import RepairDelayed, Repaired

LEAD_TICKS = ticks(0.001)  # an instructor's trouble comes just after all that the trainee has done
SURPRISES = {
    "stick": "stuck",
    "lose_remote": "remote_lost",
    "fail_start": "failed_start",
    "delay_repair": "late_repair",
    "miss_forecast": "forecast",
}
NEEDS = {"delay_repair": "delay_min", "miss_forecast": "factor"}
USES = {
    "delay_min": ("stick", "fail_start", "delay_repair"),
    "factor": ("miss_forecast",),
    "max_kva": ("fault",),
    "temporary": ("fault",),
}


def start_tick(own: Intervention, given_tick: int) -> int:
    return max(ticks(own.at_min or 0), given_tick + LEAD_TICKS)


def with_intervention(scenario: Scenario, own: Intervention, given_tick: int) -> Scenario:
    at_min = minutes(start_tick(own, given_tick))
    named: dict[str, Any] = {SURPRISES.get(own.do, own.element): own.id}
    if own.do == "fault":
        repair_min = None if own.temporary else own.repair_min
        fault = Fault(**named, at_min=at_min, repair_min=repair_min, temporary=own.temporary, max_kva=own.max_kva)
        return replace(scenario, faults=(*scenario.faults, fault))
    if own.do == "delay_repair":  # which goes by the time of its fault
        at_min = _fault_to_delay(scenario, own.id or "", at_min).at_min
    surprise = Surprise(**named, at_min=at_min, delay_min=own.delay_min, factor=own.factor)
    # A switch's first surprise counts, and a profile's last.
    surprises = (*scenario.surprises, surprise) if surprise.forecast else (surprise, *scenario.surprises)
    return replace(scenario, surprises=surprises)


def check_intervention(own: Intervention, exercise: Exercise) -> None:
    world, name = exercise.world, own.id or ""
    scenario, tick = world.scenario, start_tick(own, world.now)
    if own.goes_back:
        if own.to_min is None or ticks(own.to_min) > world.now:
            raise refusal(f"a {own.do} needs a moment in the past", f"Give to_min, from 0 to {minutes(world.now):g}.")
        return
    noun, known = _subjects(own, scenario)
    if name not in known:
        raise refusal(f"there is no {noun} {name[:60]!r}", did_you_mean(name, known))
    if tick >= exercise.last_tick:
        raise refusal("the drill is over" + " by then" * bool(own.at_min))
    if own.at_min is not None and ticks(own.at_min) < world.now:
        raise refusal(f"minute {own.at_min:g} has passed", "Leave at_min out, and it happens now.")
    if own.do in NEEDS and getattr(own, NEEDS[own.do]) is None:
        raise refusal(f"{own.do} needs {NEEDS[own.do]}", "Fill it in.")
    for key in (key for key, users in USES.items() if getattr(own, key) and own.do not in users):
        raise refusal(f"{key} means nothing with {own.do}", "Leave it out.")
    if own.do == "fault":
        _check_fault(own, scenario, minutes(tick))
    elif own.do == "delay_repair":
        fault = _fault_to_delay(scenario, name, minutes(tick))
        since = (event for at, event in world.log.entries if at >= ticks(fault.at_min))
        if any(isinstance(event, Repaired | RepairDelayed) and event.fault == fault.site for event in since):
            raise refusal(f"the repair of {name} is done, or late already")
    elif own.do == "stick" and not scenario.network.line(name).is_switchable:
        raise refusal(f"line {name} has no switch that could stick")
    elif own.do == "lose_remote" and scenario.network.line(name).switch != "remote":
        raise refusal(f"line {name} has no remote control to lose")


def _subjects(own: Intervention, scenario: Scenario) -> tuple[str, Collection[str]]:
    """What its id must name."""
    network = scenario.network
    if own.do == "fail_start":
        return "generator", [unit.name for unit in scenario.generators]
    if own.do == "delay_repair":
        return "repair of", [fault.id for fault in scenario.faults if fault.repair_min]
    if own.do == "miss_forecast":
        return "profile", sorted(scenario.used_profiles)
    if own.element == "line":
        return "line", network.line_index
    if own.do != "fault" or own.element not in ("bus", "source"):
        raise refusal(f"{own.do} cannot befall a {own.element}", "Choose a line.")
    return own.element, [bus.id for bus in network.buses if bus.source or own.element == "bus"]


def _fault_to_delay(scenario: Scenario, name: str, at_min: float) -> Fault:
    """The last that has struck by then or, failing that, the first to come."""
    own = sorted((f for f in scenario.faults if f.id == name and f.repair_min), key=lambda fault: fault.at_min)
    if not own:
        raise refusal(f"there is no repair of {name[:60]!r}")
    return next((fault for fault in reversed(own) if fault.at_min <= at_min), own[0])


def _check_fault(own: Intervention, scenario: Scenario, at_min: float) -> None:
    if own.max_kva and own.element != "source":
        raise refusal("only a source can be derated", "Leave max_kva out.")
    if own.temporary and own.element == "source":
        raise refusal("a temporary fault cannot be on a source", "Choose a line or a bus.")
    # A scenario may not fault the same thing twice at once, and with crews it cannot tell when the first is over.
    ends_min = at_min + (own.repair_min or scenario.horizon_min) + 1
    for fault in (fault for fault in scenario.faults if (fault.element, fault.id) == (own.element, own.id)):
        other_ends_min = (fault.repaired_at_min or scenario.horizon_min) + scenario.repair_delay_min(fault)
        if scenario.crews or (fault.at_min <= ends_min and at_min <= other_ends_min):
            raise refusal(f"{own.element} {own.id} has a fault of its own in this drill", "Choose another.")
