"""The switching order of a run: everything that someone must do, in turn. It is worked out from the record alone."""

from __future__ import annotations

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from backfeed.grid.clock import minutes, ticks
from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.scenarios.files.assignments import CONTROL_ROOM, CREW, Assignment, assignments_in
from backfeed.scenarios.files.sheets import DROPS, FAILURES, WOULD_FEED
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.phrases import some
from backfeed.simulator.record.history import Frame, frames, unit_at
from backfeed.simulator.record.permits import Permit, Point, permits
from backfeed.simulator.record.record import Record, is_operation
from backfeed.simulator.record.set_points import Instruction, instructions

FIELD_CREW = "field crew"  # where the scenario names none
NEAR_RATING = 0.95
# The order of the rows within one moment.
HANDING_BACK, RAISING, SWITCHING, LOWERING, PATROLLING, MAKING_SAFE = range(6)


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


def order_table(record: Record) -> pd.DataFrame:
    events = list(record.events.itertuples())
    assignments = list(assignments_in(events, record.scenario))
    ranked = [(SWITCHING, step) for step in _switching_steps(record, events, assignments)]
    ranked += [
        (LOWERING if own.is_lower else RAISING, _set_point(own))
        for own in instructions(record, Conditions(record.scenario))
    ]
    issued, at_point = permits(record, assignments), defaultdict[Point, list[Permit]](list)
    for permit in issued:
        for point in {own for stage in permit.stages for own in stage.points}:
            at_point[point].append(permit)
    patrol_purpose = "assesses the damage in the dark area" if record.scenario.assesses_damage else "finds the fault"
    ranked += [pair for permit in issued for pair in _safety_steps(permit, at_point)]
    ranked += [
        (PATROLLING, Step(own.time_min, CREW + own.crew, "patrol", *own.job, purpose=patrol_purpose))
        for own in assignments
        if own.kind == "patrol"
    ]
    ranked += _further_work(assignments, issued)
    steps = [
        _with_ends(step, record) for _, step in sorted(ranked, key=lambda pair: (ticks(pair[1].time_min), pair[0]))
    ]
    table = pd.DataFrame(steps, columns=list(Step._fields))
    table.insert(0, "step", range(1, len(table) + 1))
    return table


def _further_work(assignments: Sequence[Assignment], issued: Sequence[Permit]) -> Iterator[tuple[int, Step]]:
    """Tree work, and each repair that is taken up again under its permit."""
    firsts = {(own.fault[:2], own.stages[0].start_min) for own in issued}
    permitted, seen = {own.fault[:2] for own in issued}, set[tuple[str, str]]()
    for own in assignments:
        step = Step(own.time_min, CREW + own.crew, own.kind, *own.job)
        if own.kind == "clear":
            yield PATROLLING, step._replace(purpose="clears the trees", caution="it is not earthed: treat it as live")
        elif own.kind == "repair" and own.job in seen & permitted and (own.job, own.time_min) not in firsts:
            yield MAKING_SAFE, step._replace(purpose="goes on with the work", caution="take over the permit first")
        seen |= {own.job} if own.kind == "repair" else set()


def _switching_steps(record: Record, events: list[Any], assignments: list[Assignment]) -> Iterator[Step]:
    scenario, network = record.scenario, record.scenario.network
    crews = {(own.time_min, own.action, *own.job): CREW + own.crew for own in assignments if own.kind == "switch"}
    counts = is_operation(record.events, network).tolist()
    states = _before_and_after(record, [row.time_min for row, own in zip(events, counts, strict=True) if own])
    drops = {(row.time_min, row.element, row.id): row.event for row in events if row.event in DROPS}
    by, last_crews, openings = CONTROL_ROOM, dict[str, str](), list[Any]()
    for row, is_one in zip(events, counts, strict=True):
        if is_one:
            is_manual = _switch_kind(network, row) == "manual"
            by = crews.get(
                (row.time_min, row.event, row.element, row.id),
                FIELD_CREW if is_manual and not scenario.crews else CONTROL_ROOM,
            )
            before, after = next(states)
            amps = _current_a(after if row.event == "close" else before, row, record)
            cautions = [*_cautions(row, before.flow, after.flow, drops.get((row.time_min, row.element, row.id)))]
            if row.event == "close":
                begun_min = row.time_min - (scenario.operation_min(row.element, row.id) or 0)
                cautions += _hold_points(
                    openings[bisect.bisect(openings, begun_min + 1e-5, key=lambda own: own.time_min) :], before, after
                )
            openings += [row] * (row.event == "open" and row.element == "line")
            yield Step(
                row.time_min,
                by,
                row.event,
                row.element,
                row.id,
                expected_a=amps,
                purpose=row.detail,
                caution="; ".join(cautions),
            )
        elif row.event in DROPS:
            yield Step(row.time_min, by, row.event, row.element, row.id, purpose=row.detail)
        elif row.event == "work":
            last_crews[row.detail.split(" ", 2)[-1]] = CREW + row.id
        elif row.event == "refused" and WOULD_FEED in row.detail:
            step = Step(row.time_min, CONTROL_ROOM, "test", row.element, row.id)
            yield step._replace(purpose="shows a fault beyond it", caution="do not close it")
        elif row.event in FAILURES:
            yield Step(
                row.time_min,
                last_crews.get(f"{row.element} {row.id}", CONTROL_ROOM),
                row.event,
                row.element,
                row.id,
                purpose=row.detail,
                caution="the switch does not answer",
            )
        elif row.event == "sent":
            yield Step(row.time_min, CONTROL_ROOM, "send", row.element, row.id, purpose="drives there, and connects")
        elif row.event == "released":
            yield Step(row.time_min, CONTROL_ROOM, row.event, row.element, row.id, purpose="is free for other work")
        elif row.event == "starting" and _is_needed(record, row.id, row.time_min):
            caution = "leave its breaker open" * scenario.generator(row.id).grid_forming
            yield Step(row.time_min, CONTROL_ROOM, "start", row.element, row.id, purpose=row.detail, caution=caution)


def _before_and_after(record: Record, times_min: list[float]) -> Iterator[tuple[Frame, Frame]]:
    """For each of these times in turn. Only two frames are kept at once."""
    distinct = Counter(times_min)
    stream = frames(record, [t for own in distinct for t in (minutes(max(ticks(own) - 1, 0)), own)])
    for count in distinct.values():
        yield from [(next(stream), next(stream))] * count


def _is_needed(record: Record, name: str, start_min: float) -> bool:
    """Whether someone must start the unit, and it is then used before it has to start again."""
    unit, events, dispatch = record.scenario.generator(name), record.events, record.dispatch
    if not (unit.is_dispatchable and unit.start_up_min):
        return False
    later = events[(events["element"] == "generator") & (events["id"] == name) & (events["time_min"] > start_min)]
    until_min = min(later["time_min"][later["event"] == "starting"], default=math.inf)
    outputs = dispatch[(dispatch["generator"] == name) & dispatch["time_min"].between(start_min, until_min)]
    return bool(
        outputs[["p_kw", "q_kvar"]].to_numpy().any()
        or (later["event"][later["time_min"] <= until_min] == "close").any()
    )


def _switch_kind(network: Network, row: Any) -> str:
    if row.element == "line":
        return network.line(row.id).switch
    return network.bus(row.id).load_breaker if row.element == "load" else "remote"


def _current_a(frame: Frame, row: Any, record: Record) -> float:
    """That the switch makes or breaks."""
    flow, network = frame.flow, frame.flow.network
    if row.element == "regulator":
        return math.nan
    if row.element == "line":
        return round(float(flow.current_a[network.line_index[row.id]]), 1)
    bus = network.bus_index[unit_at(record, row.id, row.time_min).bus if row.element == "generator" else row.id]
    size_kva = flow.supply_size_kva[bus]
    if row.element == "generator":
        size_kva = abs(flow.formers_kva.get(unit_at(record, row.id, row.time_min), 0))
    elif row.element == "load":
        size_kva = abs(frame.load_kva[bus] * frame.topology.served[bus])
    return round(float(size_kva / math.sqrt(3) / network.buses[bus].base_kv / flow.v_pu[bus]), 1) if size_kva else 0.0


def _cautions(row: Any, before: Flow, after: Flow, drop: str | None) -> Iterator[str]:
    network, was, now = after.network, before.topology, after.topology
    if row.event == "close" and now.loop_count > was.loop_count:
        ends = network.line(row.id).attached_buses(is_open=False) if row.element == "line" else (row.id,)
        roots = dict.fromkeys(
            [row.id] * (row.element == "source")
            + [was.root_of(network.bus_index[bus]) for bus in ends if was.is_live(bus)]
        )
        yield f"parallel{' between ' + ' and '.join(roots) if len(roots) > 1 else ''}: do the next opening at once"
    elif row.event == "close" and len(now.switching.formers) < len(was.switching.formers):
        yield "joins an island: check that it is in step"
    if row.event == "open" and (customers := int(network.arrays.customers[was.served & ~now.served].sum())):
        yield f"{drop or 'break'}: {customers:,} customers lose supply"
    if row.element == "line" and not network.line(row.id).load_break:
        yield "disconnector: it may not switch load"
    if row.event == "close" and after.converged and len(after.current_pu):
        share = after.current_pu / network.arrays.max_current_pu
        if (
            share.max() >= NEAR_RATING
            and share.max() > before.current_pu[share.argmax()] / network.arrays.max_current_pu[share.argmax()] + 0.01
        ):
            yield f"line {network.lines[share.argmax()].id} then carries {share.max():.0%} of its rating"


def _hold_points(openings: Sequence[Any], before: Frame, after: Frame) -> Iterator[str]:
    """For a closing that was under way while someone else made an opening at the edge of what it makes live."""
    was, now = before.topology, after.topology
    ends = {own.id: now.network.line(own.id).attached_buses(is_open=False) for own in openings}
    if names := [name for name, buses in ends.items() if any(now.is_live(bus) > was.is_live(bus) for bus in buses)]:
        yield f"close only on word that line {some(names)} is open"


def _set_point(instruction: Instruction) -> Step:
    unit, power_kva = instruction.unit, instruction.power_kva
    step = Step(instruction.time_min, CONTROL_ROOM, "set_point", "generator", unit.name)
    if power_kva is None:
        return step._replace(purpose="back to its usual output")
    purpose = (
        "stops its output" if not power_kva else "charges" if power_kva.real < 0 else "held until the next set point"
    )
    if not unit.is_dispatchable:
        purpose = "a ceiling on its output, to keep a limit"
    ramp = f"ramps at {unit.ramp_kw_per_min:g} kW a minute" if unit.ramp_kw_per_min else ""
    return step._replace(p_kw=power_kva.real, q_kvar=power_kva.imag, purpose=purpose, caution=ramp)


def _safety_steps(permit: Permit, at_point: Mapping[Point, list[Permit]]) -> Iterator[tuple[int, Step]]:
    site, about, first = permit.fault[:2], f"the fault on {permit.fault}", permit.stages[0]
    by, tagged = CREW + permit.crew if permit.crew else FIELD_CREW, list[Point]()

    def step(time_min: float, who: str, action: str, subject: tuple[str, str], purpose: str, caution: str = "") -> Step:
        return Step(time_min, who, action, *subject, purpose=purpose, caution=caution)

    def untag(time_min: float, point: Point, purpose: str) -> Step:
        others = [str(own.fault) for own in at_point[point] if own.holds(point, time_min)]
        caution = f"keep it open, and leave on the tag for the fault on {some(others)}" if others else ""
        return step(time_min, CONTROL_ROOM, "untag", point, purpose, caution)

    for start_min, points in permit.stages:
        for point in (own for own in points if own not in tagged):
            caution = f"check that {'its breaker' if point[0] == 'generator' else 'it'} is open; do not close"
            yield MAKING_SAFE, step(start_min, CONTROL_ROOM, "tag", point, f"isolates {about}", caution)
        for point in (own for own in tagged if own not in points):
            yield MAKING_SAFE, untag(start_min, point, f"{about} is now isolated elsewhere: tell {by}")
        if permit.has_work and start_min == first.start_min:
            allowed = f"lets {by} work, isolated at {some((name for _, name in points), 12)}"
            yield MAKING_SAFE, step(start_min, by, "earth", site, "earths the place of work", "prove it dead first")
            yield MAKING_SAFE, step(start_min, CONTROL_ROOM, "permit", site, allowed)
            yield MAKING_SAFE, step(start_min, by, "repair", site, "begins the work")
        tagged = points
    if (end_min := permit.end_min) is None:
        return
    if permit.has_work:
        yield HANDING_BACK, step(end_min, CONTROL_ROOM, "cancel_permit", site, "the work is done", "all must be clear")
        yield (
            HANDING_BACK,
            step(end_min, CREW + permit.last_crew if permit.last_crew else by, "unearth", site, "takes the earths off"),
        )
    yield from ((HANDING_BACK, untag(end_min, point, f"{about} is over")) for point in tagged)


def _with_ends(step: Step, record: Record) -> Step:
    if step.element == "line":
        line = record.scenario.network.line(step.id)
        return step._replace(from_bus=line.from_bus, to_bus=line.to_bus)
    if step.element == "regulator":
        return step
    return step._replace(
        from_bus=unit_at(record, step.id, step.time_min).bus if step.element == "generator" else step.id
    )
