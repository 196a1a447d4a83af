"""An order's tags, earths and permits: those that a replayed sheet gave, or else those that the work calls for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from backfeed.scenarios.files.assignments import CONTROL_ROOM, CREW, FIELD_CREW, WORK_PARTY
from backfeed.scenarios.files.safety_rows import FOR_JOB, SAFETY_ACTIONS
from backfeed.scenarios.phrases import some
from backfeed.simulator.order.names import Names
from backfeed.simulator.order.permits import Permit, Point
from backfeed.simulator.order.steps import HANDING_BACK, MAKING_SAFE, Ranked, Step, Turns


def safety_steps(issued: Sequence[Permit], events: Sequence[Any], names: Names, turns: Turns) -> list[Ranked]:
    at_point = defaultdict[Point, list[Permit]](list)
    for permit in issued:
        for point in {own for stage in permit.stages for own in stage.points}:
            at_point[point].append(permit)
    called_for = [pair for permit in issued for pair in _steps_of(permit, at_point, names, turns)]
    given = [row for row in events if row.event in SAFETY_ACTIONS]
    if all(row.event in ("permit", "cancel_permit") and row.detail.startswith(FOR_JOB) for row in given):
        return called_for
    return [*_as_given(given, called_for), *(pair for pair in called_for if pair[1].action == "repair")]


def _as_given(rows: Sequence[Any], called_for: Sequence[Ranked]) -> Iterator[Ranked]:
    """One that the work calls for at that moment has its usual words."""
    usual = defaultdict[object, list[Ranked]](list)
    for pair in called_for:
        usual[pair[1].time_min, *pair[1][2:5]].append(pair)
    for row in rows:
        by = FIELD_CREW if row.event in ("earth", "unearth") else CONTROL_ROOM
        rank = MAKING_SAFE if row.event in ("tag", "earth", "permit") else HANDING_BACK
        own = usual[row.time_min, row.event, row.element, row.id]
        yield own.pop(0) if own else (rank, Step(row.time_min, by, row.event, row.element, row.id, purpose=row.detail))


def _about(permit: Permit, names: Names) -> str:
    return f"the planned job {permit.job}" if permit.job else f"the fault on {names.thing(*permit.fault[:2])}"


def _steps_of(permit: Permit, at_point: Mapping[Point, list[Permit]], names: Names, turns: Turns) -> Iterator[Ranked]:
    site, about, first = permit.fault[:2], _about(permit, names), permit.stages[0]
    by, tagged = CREW + permit.crew if permit.crew else WORK_PARTY if permit.job else FIELD_CREW, list[Point]()
    task = f" {FOR_JOB}{permit.job}" * bool(permit.job)
    isolates = f"isolates {names.thing(*site)} for {permit.job}" if permit.job else f"isolates {about}"

    def step(time_min: float, who: str, action: str, subject: tuple[str, str], purpose: str, caution: str = "") -> Step:
        return Step(time_min, who, action, *subject, purpose=purpose, caution=caution)

    def untag(time_min: float, point: Point, purpose: str) -> Step:
        others = [_about(own, names) for own in at_point[point] if own.holds(point, time_min)]
        caution = f"keep it open, and leave on the tag for {some(others)}" if others else ""
        return step(time_min, CONTROL_ROOM, "untag", point, purpose, caution)

    def at_each_end(own: Step) -> Iterator[Step]:
        return (own._replace(place=place) for place in names.earthing_places(*site))

    for start_min, points, standby in permit.stages:
        # With several operators, a switch can close at the moment at which the one that takes its place opens.
        freed = {own: turns.just_before(start_min, "close", own, MAKING_SAFE) for own in tagged if own not in points}
        for point in (own for own in points if own not in tagged):
            opening = turns.just_before(start_min, "open", point, HANDING_BACK)
            rank = min((own for own in freed.values() if own > opening), default=MAKING_SAFE)
            caution = f"check that {'its breaker' if point[0] == 'generator' else 'it'} is open; do not close"
            yield rank, step(start_min, CONTROL_ROOM, "tag", point, isolates, caution)
        for point, rank in freed.items():
            yield rank, untag(start_min, point, f"{about} is now isolated elsewhere: tell {by}")
        if permit.has_work and start_min == first.start_min:
            allowed = f"is held by {by}{task}, isolated at {some((names.point(*own) for own in points), 12)}"
            earthing = step(start_min, by, "earth", site, "earths the place of work", "prove it dead first")
            yield from ((MAKING_SAFE, own) for own in at_each_end(earthing))
            caution = f"{some(standby)} may run as standby: check that no transfer switch is closed to the network"
            yield MAKING_SAFE, step(start_min, CONTROL_ROOM, "permit", site, allowed, caution * bool(standby))
            yield from [(MAKING_SAFE, step(start_min, by, "repair", site, "begins the work"))] * (not permit.job)
        tagged = points
    if (end_min := permit.end_min) is None:
        return
    if permit.has_work:
        yield (
            HANDING_BACK,
            step(end_min, CONTROL_ROOM, "cancel_permit", site, f"ends the work{task}", "all must be clear"),
        )
        last = CREW + permit.last_crew if permit.last_crew else by
        sharing = {
            _about(own, names)
            for at in tagged
            for own in at_point[at]
            if own.holds(at, end_min) and own.fault[:2] == site
        }
        caution = f"leave on the earths for {some(sorted(sharing))}" if sharing else ""
        yield from (
            (HANDING_BACK, own)
            for own in at_each_end(step(end_min, last, "unearth", site, "takes the earths off", caution))
        )
    yield from ((HANDING_BACK, untag(end_min, point, f"{about} is over")) for point in tagged)
