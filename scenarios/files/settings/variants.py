"""Applies a study's variant to its scenario."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeVar

import numpy as np

from backfeed.grid.elements import Battery, Generator, Line, MobileGenerator
from backfeed.grid.feeders import areas_of
from backfeed.grid.network import Network
from backfeed.scenarios.files.network.checks import element_conflicts
from backfeed.scenarios.files.network.generators import unit_buses, unit_conflicts
from backfeed.scenarios.files.network.phase_checks import phase_conflicts
from backfeed.scenarios.files.scenario_checks import crew_conflicts, staffing_gaps
from backfeed.scenarios.files.weather.checks import check_curves
from backfeed.scenarios.formats.validation import KeyPath, build, within
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import Variant
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Findings, Place, did_you_mean

Record = TypeVar("Record")
# The runs of a variant are set beside those of the base, so both must have the same normal network.
FIXED_COLUMNS = ("id", "from_bus", "to_bus", "normally_open", "source", "base_kv")
EVERY_AREA = "all"


def by_lines(variant: Variant, network: Network, locate: Callable[[KeyPath], Place], findings: Findings) -> Variant:
    """With the changes to its areas given for each of their overhead lines. A line's own entry wins."""
    if not variant.areas:
        return variant
    (names, of_buses), arrays = areas_of(network), network.arrays
    of_lines = of_buses[np.where(arrays.is_source[arrays.to_bus], arrays.from_bus, arrays.to_bus)].tolist()
    lines: dict[str, dict[str, Any]] = {}
    for area, values in variant.areas.items():
        at_area, count = within(locate, "areas", area), len(findings.problems)
        for line in network.lines[:1]:
            build(Line, asdict(line) | values, at_area, findings)
        if area not in (*names, EVERY_AREA):
            findings.unknown(at_area(()), "area", area, names, f"Write '{EVERY_AREA}', or one of {some(names, 8)}.")
        elif len(findings.problems) == count:
            for line, number in zip(network.lines, of_lines, strict=True):
                is_overhead = line.construction != "cable" and not (line.tap_ratio or line.part_of)
                if is_overhead and area in (names[number], EVERY_AREA):
                    lines[line.id] = lines.get(line.id, {}) | values
    own = {name: lines.get(name, {}) | values for name, values in variant.lines.items()}
    return replace(variant, areas={}, lines=lines | own)


def varied(scenario: Scenario, variant: Variant, locate: Callable[[KeyPath], Place], findings: Findings) -> Scenario:
    """What is wrong goes into `findings`, and is left out."""
    network, variant = scenario.network, by_lines(variant, scenario.network, locate, findings)

    def changed(kind: type[Record], old: Any, values: Mapping[str, Any], *keys: str | int) -> Record | None:
        return build(kind, {**(asdict(old) if old else {}), **values}, lambda inner: locate((*keys, *inner)), findings)

    def by_id(key: str, noun: str, records: Sequence[Any]) -> list[Any]:
        known = {record.id: record for record in records}
        for name, values in getattr(variant, key).items():
            if name not in known:
                findings.unknown(locate((key, name)), noun, name, known, "Use an id of the network.")
            elif fixed := [column for column in FIXED_COLUMNS if column in values]:
                findings.add(locate((key, name, fixed[0])), "a variant cannot change this", "Make it another study.")
            else:
                known[name] = changed(type(known[name]), known[name], values, key, name) or known[name]
        return list(known.values())

    def by_name(known: dict[str, Any], key: str, kind: Any) -> None:
        for k, values in enumerate(getattr(variant, key)):
            old = known.get(str(values.get("name")))
            name = str(values.get("name"))
            if not old and kind is Crew and "depot" not in values and (hint := did_you_mean(name, known)):
                findings.add(locate((key, k, "name")), f"there is no crew {name!r}, and a new one needs a depot", hint)
            elif record := changed(type(old) if old else kind, old, values, key, k):
                known[record.name] = record
                for site, bus in [("depot", record.depot)] if kind is Crew else unit_buses(record):
                    if bus not in network.bus_index:
                        findings.unknown(locate((key, k, site)), "bus", bus, network.bus_index, "Name a bus.")
                for column, cause, mend in crew_conflicts(record) if kind is Crew else unit_conflicts(record):
                    findings.add(locate((key, k, column)), cause, mend)

    buses, lines = by_id("buses", "bus", network.buses), by_id("lines", "line", network.lines)
    for k, values in enumerate(variant.new_ties):
        own = {key: value for key, value in values.items() if key != "line"}
        tie = changed(
            Line, None, {"id": values.get("line", f"new tie {k + 1}"), **own, "normally_open": True}, "new_ties", k
        )
        if tie and (fault := _tie_fault(tie, network, lines)):
            findings.add(locate(("new_ties", k)), fault, "Give it a new id, and two buses of the same base_kv.")
        elif tie:
            lines.append(tie)
    units, crews = ({record.name: record for record in own} for own in (scenario.all_units, scenario.crews))
    by_name(units, "generators", Generator)
    by_name(units, "batteries", Battery)
    by_name(units, "mobile_generators", MobileGenerator)
    by_name(crews, "crews", Crew)
    blocks: dict[str, Any] = {
        key: changed(type(old), old, getattr(variant, key), key) or old
        for key in ("crew_work", "operate_min", "planner")
        for old in [getattr(scenario, key)]
    }
    bus_of, phasing = {bus.id: bus for bus in buses}, network.phasing
    described = phasing.described if phasing else set()
    for element in (*buses, *lines):
        of_phases = phase_conflicts(element, bus_of, element.id in described) if phasing else ()
        for _, cause, mend in (*element_conflicts(element), *of_phases):
            findings.add(locate(()), f"{element.id}: {cause}", mend)
    result = replace(
        scenario,
        network=replace(network, buses=tuple(buses), lines=tuple(lines)),
        generators=tuple(own for own in units.values() if not isinstance(own, MobileGenerator)),  # type: ignore[misc]
        standby_sets=(),
        mobile_generators=tuple(own for own in units.values() if isinstance(own, MobileGenerator)),
        crews=tuple(crews.values()),  # type: ignore[arg-type]
        locate_min=scenario.locate_min if variant.locate_min is None else variant.locate_min,
        **blocks,
    )
    for cause, mend in staffing_gaps(result) if variant.crews or variant.crew_work else ():
        findings.add(locate(("crews",)), cause, mend)
    if variant.crews or any("fragility" in own for own in (*variant.lines.values(), *variant.buses.values())):
        check_curves(result, lambda _: locate(()), findings, may_be_idle=True)
    for name in sorted(result.used_profiles - set(scenario.profiles.names)):
        findings.unknown(locate(()), "profile", str(name), scenario.profiles.names, "Use one of the scenario's.")
    return result


def _tie_fault(tie: Line, network: Network, lines: Sequence[Line]) -> str | None:
    if any(line.id == tie.id for line in lines):
        return f"there is a line {tie.id!r} already"
    for bus in (tie.from_bus, tie.to_bus):
        if bus not in network.bus_index:
            return f"there is no bus {bus!r}"
    if tie.from_bus == tie.to_bus:
        return "it ends where it starts"
    if tie.tap_ratio is None and network.bus(tie.from_bus).base_kv != network.bus(tie.to_bus).base_kv:
        return "it joins two voltages"
    return None


def all_variants(scenario: Scenario) -> dict[str, Scenario]:
    """By name, beginning with the scenario itself under the empty name."""
    assert scenario.study
    findings, found = Findings(), {"": scenario}
    for variant in scenario.study.variants:
        place = Place(f"variant {variant.name}")
        found[variant.name] = varied(scenario, variant, lambda _, place=place: place, findings)  # type: ignore[misc]
    findings.raise_any()
    return found
