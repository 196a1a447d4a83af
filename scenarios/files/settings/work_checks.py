"""Checks a scenario's planned work."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from backfeed.scenarios.files.network.rows import Elements, Listed
from backfeed.scenarios.formats.validation import Locate
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.model.settings.work import Work
from backfeed.scenarios.problems import Findings

MOST_JOBS = 200


def check_work(
    scenario: Scenario,
    jobs: Mapping[int, Work],
    locate: Locate,
    ids: Mapping[str, Elements | Listed],
    findings: Findings,
) -> None:
    """The jobs come keyed by their position in the file."""
    if len(jobs) > MOST_JOBS:
        findings.add(locate(("work",)), f"a run can have at most {MOST_JOBS} jobs", "Split it into shorter runs.")
    if jobs and scenario.study:
        findings.warn(locate(("work",)), "a study's outages leave planned work out", "Use 'backfeed run' for it.")
    names: set[str] = set()
    for position, job in jobs.items():
        if not job.name.strip() or job.name in names:
            cause = f"{job.name!r} is taken" if job.name in names else "the job has no name"
            findings.add(locate(("work", position, "name")), cause, "Give each job its own name.")
        names.add(job.name)
        if len(keys := [key for key in ("line", "transformer", "bus") if getattr(job, key) is not None]) != 1:
            cause = "a job needs exactly one of line, transformer and bus"
            findings.add(locate(("work", position)), cause, "Write it like {name: joint, line: L7, duration_min: 120}.")
            continue
        place, elements, name = locate(("work", position, keys[0])), ids[job.site.element], job.site.id
        if name not in elements.row_of:
            findings.unknown(place, elements.kind, name, elements.row_of, f"Use an id from {elements.file}.")
        elif job.transformer in scenario.network.line_index and scenario.network.line(name).tap_ratio is None:
            findings.add(place, f"line {name!r} is no transformer", "Write 'line:', or give it a tap_ratio.")
        for key, cause, mend in _time_conflicts(job, scenario.horizon_min):
            findings.add(locate(("work", position, key)), cause, mend)
        if job.at_min is not None and job.at_min + job.duration_min >= scenario.horizon_min:
            cause = f"this job {'begins' if job.at_min >= scenario.horizon_min else 'ends'} after the run has ended"
            findings.warn(locate(("work", position, "at_min")), cause, "Lengthen horizon_min to see all of it.")


def _time_conflicts(job: Work, horizon_min: float) -> Iterator[tuple[str, str, str]]:
    first_min, last_min = job.span_min(horizon_min if job.at_min is None else math.inf)
    if job.at_min is None and last_min - first_min < job.duration_min:
        cause = f"{job.duration_min:g} min of work do not fit between minutes {first_min:g} and {last_min:g}"
        yield "duration_min", cause, "Change earliest_min or latest_min, or lengthen horizon_min."
    elif job.at_min is not None and not first_min <= job.at_min <= last_min - job.duration_min + 1e-9:
        cause = "the job would then not both start and end between earliest_min and latest_min"
        yield "at_min", cause, "Change it, or leave it out for the plan to choose."
