"""For each kind of obstacle: a change to the scenario that eases it, and that change in words."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.blocks import faulted_blocks, reached_with_any_switch
from backfeed.grid.state import Switching
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.scenarios.phrases import count_of
from backfeed.simulator.record.hindrances import Cause

MORE = 1.5
WIDER_PU = 0.02
OVERLOAD_PCT, OVERLOAD_MIN = 130.0, 120.0


class Easing(NamedTuple):
    change: str
    scenario: Scenario


def eased(scenario: Scenario, cause: Cause) -> Easing | None:
    """None where nothing that could be built or set bears on it."""
    if cause.fault:
        switches = _more_switches(scenario, cause.fault) if cause.kind == "faulted_section" else None
        return switches or _quicker_repair(scenario, cause.fault)
    return EASINGS[cause.kind](scenario, cause.id) if cause.kind in EASINGS else None


def short_overload(scenario: Scenario, causes: Iterable[Cause]) -> Easing | None:
    """Where a rating holds load back, and nothing has an emergency rating."""
    if Conditions(scenario).emergency.exist or not any(own.kind in ("line_rating", "source_rating") for own in causes):
        return None
    limits = replace(scenario.limits, emergency_pct=OVERLOAD_PCT, emergency_min=OVERLOAD_MIN)
    change = f"Emergency ratings of {OVERLOAD_PCT:g}% for {OVERLOAD_MIN / 60:g} hours"
    return Easing(change, replace(scenario, limits=limits))


def more_crews(scenario: Scenario) -> Easing | None:
    """For a storm: half as many again, like those that repair."""
    if not (scenario.weather and (like := [team for team in scenario.teams if "repair" in team.skills])):
        return None
    added = [replace(team, name=f"{team.name} (added)") for team in like[::2]]
    return Easing(count_of(len(added), "more repair crew"), replace(scenario, crews=(*scenario.crews, *added)))


def _with_lines(scenario: Scenario, ids: Container[str], **values: Any) -> Scenario:
    lines = tuple(replace(line, **values) if line.id in ids else line for line in scenario.network.lines)
    return replace(scenario, network=replace(scenario.network, lines=lines))


def _with_bus(scenario: Scenario, bus_id: str, **values: Any) -> Scenario:
    buses = tuple(replace(bus, **values) if bus.id == bus_id else bus for bus in scenario.network.buses)
    return replace(scenario, network=replace(scenario.network, buses=buses))


def _with_unit(scenario: Scenario, name: str, **values: Any) -> Scenario:
    units = tuple(replace(unit, **values) if unit.name == name else unit for unit in scenario.generators)
    return replace(scenario, generators=units)


def _more(element: object, *names: str) -> dict[str, Any]:
    return {name: MORE * value for name in names if (value := getattr(element, name))}


def _more_switches(scenario: Scenario, fault: Fault) -> Easing | None:
    network, arrays = scenario.network, scenario.network.arrays
    section = faulted_blocks(network, Switching.normal(network), [fault.site])
    if not (section & reached_with_any_switch(network, [fault.site], scenario.former_buses)).any():
        return None
    inside = (network.lines[k] for k in np.flatnonzero(section[arrays.from_bus] | section[arrays.to_bus]))
    ids = {
        k.id for k in inside if not k.part_of and (k.switch == "none" or (k.id == fault.id and k.switch_at != "both"))
    }
    if not ids:
        return None
    change = f"Remote switches at both ends of {count_of(len(ids), 'line')} around the fault on {fault.site}"
    return Easing(change, _with_lines(scenario, ids, switch="remote", switch_at="both"))


def _quicker_repair(scenario: Scenario, fault: Fault) -> Easing | None:
    if not fault.repair_min:
        return None
    quicker = replace(fault, repair_min=fault.repair_min / 2)
    change = f"The repair of {fault.site} in {quicker.repair_min:g} min, not {fault.repair_min:g}"
    return Easing(change, replace(scenario, faults=tuple(quicker if own == fault else own for own in scenario.faults)))


def _line_rating(scenario: Scenario, name: str) -> Easing | None:
    line = scenario.network.line(name)
    if not line.max_a:
        return None
    change = f"Line {name} rated {MORE * line.max_a:,.0f} A, not {line.max_a:,.0f}"
    return Easing(change, _with_lines(scenario, [name], **_more(line, "max_a", "max_from_a")))


def _source_rating(scenario: Scenario, name: str) -> Easing:
    values = _more(scenario.network.bus(name), "source_max_kva")
    faults = tuple(replace(own, **_more(own, "max_kva")) if own.source == name else own for own in scenario.faults)
    return Easing(f"Source {name} rated 50% higher", replace(_with_bus(scenario, name, **values), faults=faults))


def _voltage(scenario: Scenario, _: str) -> Easing:
    low_pu, high_pu = scenario.limits.v_min_pu - WIDER_PU, scenario.limits.v_max_pu + WIDER_PU
    limits = replace(scenario.limits, v_min_pu=low_pu, v_max_pu=high_pu)
    return Easing(f"Voltages of {low_pu:.3g} to {high_pu:.3g} pu allowed", replace(scenario, limits=limits))


def _manual_switch(scenario: Scenario, name: str) -> Easing:
    if name in scenario.network.line_index:
        remote = _with_lines(scenario, [name], switch="remote", operate_min=None)
    else:
        remote = _with_bus(scenario, name, load_breaker="remote")
    known = tuple(own for own in scenario.surprises if own.remote_lost != name)
    return Easing(f"Remote control of switch {name}", replace(remote, surprises=known))


def _found_at_once(scenario: Scenario, _: str) -> Easing:
    work = replace(scenario.crew_work, patrol_kmh=None)
    return Easing("Faults located at once", replace(scenario, locate_min=0.0, crew_work=work))


def _quicker_switching(scenario: Scenario, _: str) -> Easing:
    times = replace(
        scenario.operate_min, remote=scenario.operate_min.remote / 2, manual=scenario.operate_min.manual / 2
    )
    return Easing("Switching in half the time", replace(scenario, operate_min=times))


def _unit_with_more(text: str, *names: str) -> Callable[[Scenario, str], Easing]:
    return lambda own, name: Easing(text.format(name), _with_unit(own, name, **_more(own.generator(name), *names)))


def _line_with_more(text: str, *names: str) -> Callable[[Scenario, str], Easing]:
    return lambda own, name: Easing(
        text.format(name), _with_lines(own, [name], **_more(own.network.line(name), *names))
    )


EASINGS: dict[str, Callable[[Scenario, str], Easing | None]] = {
    "line_rating": _line_rating,
    "source_rating": _source_rating,
    "voltage": _voltage,
    "manual_switch": _manual_switch,
    "stuck": lambda own, name: Easing(
        f"Switch {name} not stuck", replace(own, surprises=tuple(s for s in own.surprises if s.stuck != name))
    ),
    "not_located": _found_at_once,
    "switching": _quicker_switching,
    "switching_time": _quicker_switching,
    "start_up": lambda own, name: Easing(f"{name} ready at once", _with_unit(own, name, start_up_min=0.0)),
    "fuel": _unit_with_more("50% more fuel or charge for {}", "energy_kwh"),
    "generator_rating": _unit_with_more("{} rated 50% higher", "p_max_kw", "s_max_kva", "q_min_kvar", "q_max_kvar"),
    "step_load": _unit_with_more("{} taking 50% larger steps", "step_load_kw"),
    "breaker_duty": _line_with_more("50% more breaking capacity on line {}", "break_ka"),
    "protection_load": _line_with_more("Pick-ups 50% higher on line {}", "pickup_a", "earth_pickup_a"),
    "protection_reach": lambda own, _: Easing(
        "Settings that see every fault after the switching", replace(own, limits=replace(own.limits, reach_factor=0.0))
    ),
    "disconnector": lambda own, name: Easing(
        f"A load-break switch on line {name}", _with_lines(own, [name], load_break=True)
    ),
}
