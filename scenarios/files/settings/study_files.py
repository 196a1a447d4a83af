"""Reads and checks a scenario's `study` block."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from backfeed.grid.clock import DAY_MIN
from backfeed.scenarios.files.scenario_checks import MAX_INTERVALS
from backfeed.scenarios.files.settings.variants import varied
from backfeed.scenarios.formats.validation import Locate, build, build_each, field_names, within
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.study import (
    NO_CURVE,
    Contingency,
    Damage,
    Fragility,
    Gust,
    Reliability,
    Storm,
    StudySettings,
    Variant,
)
from backfeed.scenarios.problems import Findings

KINDS: dict[str, type[StudySettings]] = {"contingency": Contingency, "reliability": Reliability, "storm": Storm}
LISTS: dict[str, Any] = {"variants": Variant, "damage": Damage, "wind": Gust, "fragility": Fragility}
MOST_WIND_M_S = 75


def read_study(values: Mapping[str, Any], locate: Locate, findings: Findings) -> StudySettings | None:
    kind = KINDS.get(str(values.get("kind")).lower())
    if kind is None:
        build(StudySettings, {"kind": values.get("kind")}, locate, findings)
        return None
    for key in values.keys() - set(field_names(kind)):
        if others := [name for name, other in KINDS.items() if key in field_names(other)]:
            findings.add(locate((key,)), f"this key belongs to a {others[0]} study", "Remove it, or change the kind.")
            values = {name: value for name, value in values.items() if name != key}
    if kind is Reliability and str(values.get("method")).lower() != "monte-carlo":
        for key in sorted(values.keys() & {"years", "repair_spread"}):
            findings.warn(locate((key,)), "enumeration does not use this", "Add 'method: monte-carlo' to sample years.")
    lists: dict[str, Any] = {
        key: build_each(item, values, key, locate, findings) for key, item in LISTS.items() if key in field_names(kind)
    }
    study = build(kind, {key: value for key, value in values.items() if key not in lists}, locate, findings)
    return replace(study, **lists) if study and None not in lists.values() else None


def check_study(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    """Call it only once the rest of the scenario is sound."""
    study, names = scenario.study, set()
    assert study
    _check_damage(scenario, locate, findings)
    _check_elements(scenario, locate, findings)
    for k, variant in enumerate(study.variants):
        if variant.name in names or not variant.name.strip() or "/" in variant.name:
            mend = "Give each variant a name of its own, with no slash."
            findings.add(locate(("variants", k, "name")), f"the name {variant.name!r} cannot be used", mend)
        names.add(variant.name)
        own = within(locate, "variants", k)
        changed = varied(scenario, variant, own, findings)
        if findings.problems:
            continue
        if changed == scenario:
            findings.warn(own(()), "this variant changes nothing", "Give it values that differ from the scenario's.")
        _check_elements(changed, lambda _, own=own: own(()), findings)  # type: ignore[misc]
    if isinstance(study, Reliability) and bool(study.storms_per_year) != scenario.draws_damage:
        if study.storms_per_year:
            findings.add(locate(("storms_per_year",)), "the scenario has no storm", "Give it a weather with fragility.")
        else:
            findings.warn(locate(("kind",)), "no storm strikes in these years", "Add storms_per_year.")
    if isinstance(study, Storm) and scenario.draws_damage:
        for key in (key for key in ("wind", "fragility") if getattr(study, key)):
            findings.add(locate((key,)), "the scenario's weather draws the storms", "Remove this key, or the weather.")
    elif isinstance(study, Storm):
        if not study.wind or any(a.at_min >= b.at_min for a, b in itertools.pairwise(study.wind)):
            mend = "List it like '- {at_min: 0, speed_m_s: 20}', in order of time. Or give a weather with fragility."
            findings.add(locate(("wind",)), "a storm needs a wind profile whose times rise", mend)
        if any(gust.speed_m_s > MOST_WIND_M_S for gust in study.wind):
            findings.warn(locate(("wind",)), "this is a very strong wind", "Give speeds in m/s, not km/h.")
        if len({curve.name for curve in study.fragility}) < len(study.fragility):
            findings.add(locate(("fragility",)), "two curves have the same name", "Give each its own.")


def study_document(study: StudySettings) -> dict[str, Any]:
    document = asdict(study)
    if isinstance(study, Reliability) and not study.is_sampled:  # or reading it would warn of these
        document = {key: value for key, value in document.items() if key not in ("years", "repair_spread")}
    if isinstance(study, Reliability) and not study.storms_per_year:
        document = {
            key: value for key, value in document.items() if key not in ("storms_per_year", "storms", "wind_spread")
        }
    document["variants"] = [
        {key: value for key, value in own.items() if value not in ({}, [])} for own in document["variants"]
    ]
    return {key: value for key, value in document.items() if value not in ((), [])}


def _check_damage(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    assert scenario.study
    curves, classes = scenario.study.damage, {bus.customer_class for bus in scenario.network.buses}
    names = [curve.name for curve in curves]
    for k, own in enumerate(curves):
        if (
            not own.minutes
            or len(own.minutes) != len(own.cost_per_kw)
            or own.minutes != tuple(sorted(set(own.minutes)))
        ):
            mend = "Write them like 'minutes: [1, 60, 240], cost_per_kw: [0.5, 4, 20]'."
            findings.add(locate(("damage", k)), "it needs times that rise, and a cost for each", mend)
        if own.name in names[:k]:
            findings.add(locate(("damage", k, "name")), f"{own.name!r} is taken", "Give each class one function.")
        elif own.name not in classes:
            findings.warn(
                locate(("damage", k, "name")), "no bus is of this class", "Fill in the column customer_class."
            )
    for name in sorted(own for own in classes if own and curves and own not in names):
        findings.unknown(locate(("damage",)), "damage function for the class", name, names, "Add one here.")


def _check_length(scenario: Scenario, elements: list[Any], locate: Locate, findings: Findings) -> None:
    """An outage that no horizon ends lasts until a day after its repair, and has intervals only where load varies."""
    study = scenario.study
    assert study
    if not scenario.used_profiles or (math.isfinite(scenario.horizon_min) and not isinstance(study, Reliability)):
        return
    repair_min = max(study.repair_min or 0, *(element.repair_min or 0 for element in elements))
    if (count := (scenario.locate_min + repair_min + DAY_MIN) / scenario.interval_min) > MAX_INTERVALS:
        cause = f"its longest outage has {count:,.0f} intervals, and a run may have at most {MAX_INTERVALS:,}"
        findings.add(locate(()), cause, "Lengthen interval_min, or shorten the longest repair_min.")


def _check_elements(scenario: Scenario, locate: Locate, findings: Findings) -> None:
    study, network = scenario.study, scenario.network
    elements: list[Any] = [*network.buses, *network.lines]
    _check_length(scenario, elements, locate, findings)
    if isinstance(study, Contingency):
        known = [*network.line_index, *(bus.id for bus in network.buses if bus.source)]
        for k, name in enumerate(study.elements):
            if name not in known:
                findings.unknown(locate(("elements", k)), "line or source", name, known, "Use an id of the network.")
    elif isinstance(study, Reliability):
        if not (study.storms_per_year or any(own.failure_rate or own.temporary_per_year for own in elements)):
            mend = "Give buses or lines a failures_per_year, in their tables or in line_defaults."
            findings.add(locate(("kind",)), "nothing in the network ever fails", mend)
        wires = (line for line in network.lines if line.tap_ratio is None)
        if lacking := [line.id for line in wires if line.failures_per_km_year and line.length_km is None]:
            cause = f"line {lacking[0]!r} has a rate for each km but no length_km"
            cause += f", like {len(lacking) - 1} more" * (len(lacking) > 1)
            findings.add(locate(("kind",)), cause, "Fill it in, with 0 for a switch.")
        if not study.repair_min and (lacking := [e.id for e in elements if e.failure_rate and not e.repair_min]):
            cause = f"{lacking[0]!r} has a failure rate but no repair time" + f", like {len(lacking) - 1} more" * (
                len(lacking) > 1
            )
            findings.add(locate(("repair_min",)), cause, "Fill in the column repair_min, or give one for all here.")
    elif isinstance(study, Storm) and not scenario.draws_damage:
        curves, used = [curve.name for curve in study.fragility], {e.fragility for e in elements} - {None, NO_CURVE}
        for name in sorted(used - set(curves)):
            findings.unknown(
                locate(("fragility",)), "curve", name, curves, "Add it here, like '- {name: ..., median_m_s: 45}'."
            )
        if not used:
            mend = "Name a curve in the column fragility, or for all with 'line_defaults: {fragility: NAME}'."
            findings.add(locate(("fragility",)), "no line or bus is exposed to the wind", mend)
