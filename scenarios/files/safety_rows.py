"""A sheet's tags, earths and permits, and which planned job each permit is for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from backfeed.grid.quantities import Minutes
from backfeed.scenarios.formats.spellings import resolve_id
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.work import Work
from backfeed.scenarios.problems import Findings, Place

SafetyAction = Literal["tag", "earth", "permit", "cancel_permit", "unearth", "untag"]
SAFETY_ACTIONS: tuple[str, ...] = get_args(SafetyAction)
FOR_JOB = "for the planned job "  # the detail of an event that names one


@dataclass(frozen=True, slots=True, kw_only=True)
class SafetyRow:
    time_min: Minutes
    event: SafetyAction
    element: Literal["line", "bus", "load", "source", "generator"]
    id: str
    purpose: str = ""
    operations_before: int = 0  # of the sheet's
    job: str = ""


def checked_row(row: SafetyRow, scenario: Scenario, place: Place, findings: Findings) -> SafetyRow:
    known: Collection[str] = scenario.network.line_index if row.element == "line" else scenario.network.bus_index
    known = [unit.name for unit in scenario.all_units] if row.element == "generator" else known
    row, is_tag = replace(row, id=resolve_id(row.id, known)), row.event in ("tag", "untag")
    if row.id not in known:
        findings.unknown(place, row.element, row.id, known, "Use an id from the scenario's network.")
    elif is_tag and row.element == "bus":
        findings.add(place, "a tag goes on a switch, and a bus has none", "Name a line, a source or a generator.")
    elif not is_tag and row.element not in ("line", "bus"):
        findings.add(place, f"{row.event!r} is not for a {row.element}", "Name the line or the bus that is worked on.")
    return row


def with_jobs(rows: Sequence[SafetyRow], scenario: Scenario) -> tuple[SafetyRow, ...]:
    """In order of time. A job takes the permit that names it or, if nothing fails there, the next one at its place."""
    found, faulted = list(rows), {fault.site[:2] for fault in scenario.faults}
    for job in sorted(scenario.work, key=lambda own: (own.earliest_min or 0) if own.at_min is None else own.at_min):
        own = [k for k, row in enumerate(found) if (row.element, row.id) == job.site[:2] and not row.job]
        permits = [k for k in own if found[k].event == "permit"]
        named = [k for k in own if f"{FOR_JOB}{job.name}," in f"{found[k].purpose},"]
        unnamed = [k for k in permits if FOR_JOB not in found[k].purpose and job.site[:2] not in faulted]
        for first in [*(k for k in named if k in permits), *unnamed][:1]:
            for k in (first, *[k for k in (*named, *own) if k > first and found[k].event == "cancel_permit"][:1]):
                found[k] = replace(found[k], job=job.name)
    return tuple(found)


def timed_by(rows: Sequence[SafetyRow], jobs: Sequence[Work]) -> tuple[Work, ...]:
    """A job whose time is free is due when the sheet gives its permit or, with none, as soon as it may begin."""
    permits_min = {row.job: row.time_min for row in rows if row.event == "permit"}
    return tuple(
        job
        if job.at_min is not None
        else replace(job, at_min=permits_min.get(job.name, job.earliest_min or 0.0), earliest_min=None, latest_min=None)
        for job in jobs
    )
