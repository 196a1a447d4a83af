"""Reads, checks and writes a scenario's `invest` block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from backfeed.scenarios.files.settings.works import Work, works_of
from backfeed.scenarios.formats.validation import Locate, build, build_each, within
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.invest import TOTAL_COST, Candidate, InvestSettings, UnitCosts, figure_names
from backfeed.scenarios.problems import Findings


def read_invest(values: Mapping[str, Any], locate: Locate, findings: Findings) -> InvestSettings | None:
    settings = build(InvestSettings, {**values, "candidates": None, "unit_costs": None}, locate, findings)
    candidates, costs = build_each(Candidate, values, "candidates", locate, findings), values.get("unit_costs") or {}
    if not isinstance(costs, dict):
        findings.add(locate(("unit_costs",)), "this does not fit here", "Write it like {automate: 12000}.")
        return None
    unit_costs = build(UnitCosts, costs, within(locate, "unit_costs"), findings)
    if settings is None or candidates is None or unit_costs is None:
        return None
    return replace(settings, candidates=candidates, unit_costs=unit_costs)


def checked_works(scenario: Scenario, locate: Locate, findings: Findings) -> list[Work]:
    """Call it only once the rest of the scenario is sound."""
    settings, study = scenario.invest, scenario.study
    assert settings
    if not study:
        findings.add(locate(()), "investments are judged by a study", "Add one, such as 'study: {kind: reliability}'.")
        return []
    names, works = [*figure_names(study), TOTAL_COST], works_of(scenario, locate, findings)
    if settings.minimise not in (None, *names):
        mend = f"This study has {', '.join(names)}."
        findings.add(locate(("minimise",)), f"there is no figure {settings.minimise!r}", mend)
    if not settings.candidates and replace(settings.unit_costs, tie=0) == UnitCosts():
        mend = "List some, or give automate, uprate_per_km or tie_per_km in unit_costs to have them suggested."
        findings.add(locate(("candidates",)), "there is nothing to choose from", mend)
    if settings.minimise == TOTAL_COST:
        is_suggested = settings.unit_costs != UnitCosts()
        if not settings.life_years and (is_suggested or any(not work.life_years for work in works)):
            findings.add(locate(("life_years",)), f"{TOTAL_COST} needs the life of every work", "Fill it in.")
        if not settings.times_a_year(study):
            findings.add(locate(("events_per_year",)), f"{TOTAL_COST} needs to know how often they come", "Fill it in.")
    return works


def invest_document(settings: InvestSettings) -> dict[str, Any]:
    candidates = [
        {key: value for key, value in asdict(own).items() if value not in ({}, [])} for own in settings.candidates
    ]
    return asdict(settings) | {"candidates": candidates}
