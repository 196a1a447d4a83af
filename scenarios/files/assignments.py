"""Which crew a sheet gives each manual switch, patrol and repair to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Action, Operation
from backfeed.scenarios.model.scenario import Fault, Scenario

CONTROL_ROOM, CREW = "control room", "crew "
FIELD_CREW, WORK_PARTY = "field crew", "work party"  # where the scenario names no crew; and that of a planned job
TO_BUS = "to bus "
SURVEYS = {"line": "the area behind line ", "bus": "the area at bus "}


class Assignment(NamedTuple):
    crew: str
    time_min: float  # at which a switch moves, or a trip, a patrol or a repair begins
    kind: Literal["switch", "patrol", "clear", "repair", "go"]
    job: tuple[str, str]  # the element and its id
    action: Action = "open"  # of a switch


def in_turn(scenario: Scenario) -> list[Fault]:
    """An order numbers the faults like this, from 1, since it may not name one that has not been found."""
    return sorted(scenario.faults, key=lambda fault: fault.at_min)


def job_text(job: Operation | FaultSite, clears: bool = False) -> str:
    """The detail of a crew's `work` event."""
    if isinstance(job, FaultSite):
        return f"on the {'trees at the ' * clears}fault on {job}"
    return f"to {job}"


def survey_text(element: str, element_id: str) -> str:
    """The detail of the `patrol` event of a survey."""
    return SURVEYS[element] + element_id


def assignments_in(events: Sequence[Any], scenario: Scenario) -> list[Assignment]:
    """From a run's events, each with `time_min`, `event`, `element`, `id` and `detail`."""
    jobs = list(_jobs_in(events, scenario))
    return [*jobs, *_trips_in_vain(events, jobs, scenario)]


def _trips_in_vain(events: Sequence[Any], jobs: Sequence[Assignment], scenario: Scenario) -> Iterator[Assignment]:
    """A crew may be called off by a later plan, and then starts from where it has got to.

    That holds too if its new job is at the same place, but came up on the way.
    """
    news = defaultdict[object, list[float]](list)
    for fault in scenario.faults:
        news["patrol", fault.site[:2]].append(fault.at_min)
        news["repair", fault.site[:2]].append(fault.at_min)
    for row in (row for row in events if row.event == "located" and not scenario.assesses_damage):
        news["repair", (row.element, row.id)].append(row.time_min)
    since_min = {
        (own.crew, own.time_min): max((at_min for at_min in news[own[2:4]] if at_min <= own.time_min), default=0)
        for own in jobs
        if own.kind != "switch"
    }
    done, trips = {(own.crew, own.time_min) for own in jobs}, dict[str, Assignment]()
    switched, last = {(own.crew, own.time_min) for own in jobs if own.kind == "switch"}, dict[str, str]()
    for row in (row for row in events if row.element == "crew"):
        leaves_a_switch, last[row.id] = (last.get(row.id), row.event) == ("work", "free"), row.event
        if row.event != "travel" and (row.id, row.time_min) in (switched if leaves_a_switch else done):
            if (trip := trips.pop(row.id, None)) and trip.time_min < since_min.get((row.id, row.time_min), 0) - 1e-6:
                yield trip
        elif row.event in ("travel", "free") and row.id in trips:
            yield trips.pop(row.id)
        if row.event == "travel":
            trips[row.id] = Assignment(row.id, row.time_min, "go", ("bus", row.detail.removeprefix(TO_BUS)))


def _jobs_in(events: Iterable[Any], scenario: Scenario) -> Iterator[Assignment]:
    faults = {job_text(fault.site): fault.site[:2] for fault in scenario.faults}
    trees = {job_text(fault.site, clears=True): fault.site[:2] for fault in scenario.faults if fault.clear_min}
    paused: set[str] = set()
    at_work: dict[str, list[str]] = {}  # by job: the crews that are on it
    last_job: dict[str, str] = {}  # by crew
    patrolling: dict[str, Any] = {}
    finds: dict[str, Assignment] = {}
    for row in events:
        goes_on = row.element == "crew" and row.id in paused  # with the same job, after a rest
        paused = paused | {row.id} if row.event == "pause" else paused - {row.id} if goes_on else paused
        if row.event == "patrol" and scenario.assesses_damage:
            for element, start in ((element, own) for element, own in SURVEYS.items() if row.detail.startswith(own)):
                yield Assignment(row.id, row.time_min, "patrol", (element, row.detail.removeprefix(start)))
        elif row.event == "patrol":
            patrolling[f"by crew {row.id}"] = patrolling.get(f"by crew {row.id}", row) if goes_on else row
        elif row.event == "work" and row.detail in trees:
            yield Assignment(row.id, row.time_min, "clear", trees[row.detail])
        elif row.event == "located" and (patrol := patrolling.get(row.detail)):
            finds[patrol.id] = Assignment(patrol.id, patrol.time_min, "patrol", (row.element, row.id))
        elif row.event == "free" and row.id in finds:  # a patrol is for the last fault that it finds
            yield finds.pop(row.id)
        elif row.event == "work" and row.detail in faults:
            yield Assignment(row.id, row.time_min, "repair", faults[row.detail])
        elif row.event in ("work", "free"):
            if row.id in (crews_on_it := at_work.get(last_job.get(row.id, ""), [])):
                crews_on_it.remove(row.id)
            at_work.setdefault(row.detail, []).append(row.id)
            last_job[row.id] = row.detail
        elif row.event in ("open", "close") and (
            crews := at_work.get(job_text(Operation(row.event, row.element, row.id)))
        ):
            yield Assignment(crews.pop(0), row.time_min, "switch", (row.element, row.id), row.event)


def crew_named(by: str, scenario: Scenario) -> str | None:
    """An order writes `crew Ash`, and a user may write `Ash`."""
    return next((crew.name for crew in scenario.teams if by in (crew.name, CREW + crew.name)), None)


def if_complete(
    assignments: Iterable[Assignment], operations: Sequence[tuple[float, Operation]], scenario: Scenario
) -> Mapping[str, list[Assignment]] | None:
    """By crew and in order, if they fit the scenario and leave no manual switch or patrol without a crew."""
    found, crews = sorted(assignments, key=lambda own: own.time_min), [crew.name for crew in scenario.teams]
    switched = {(own.time_min, own.action, *own.job) for own in found if own.kind == "switch"}
    listed = {(time_min, own.action, own.element, own.id): own for time_min, own in operations}
    manual = {key for key, own in listed.items() if scenario.needs_crew(own.element, own.id)}
    faults = {fault.site[:2] for fault in scenario.faults}
    patrolled, repaired = ({own.job for own in found if own.kind == kind} for kind in ("patrol", "repair"))
    has_patrols = bool(patrolled or not repaired) if scenario.crew_work.patrol_kmh else not patrolled
    fits = (
        manual <= switched <= listed.keys()
        and (repaired if scenario.assesses_damage else patrolled | repaired) <= faults
        and has_patrols
    )
    if not (found and fits and all(own.crew in crews for own in found)):
        return None
    return {crew: [own for own in found if own.crew == crew] for crew in crews}
