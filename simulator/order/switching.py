"""An order's rows for the switches and the generators' starts, each with its current and its cautions."""

from __future__ import annotations

import bisect
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from backfeed.grid.clock import minutes, ticks
from backfeed.grid.flow.result import Flow
from backfeed.grid.network import Network
from backfeed.scenarios.files.assignments import CONTROL_ROOM, CREW, FIELD_CREW, Assignment
from backfeed.scenarios.files.sheets import DROPS, FAILURES, WOULD_FEED
from backfeed.scenarios.model.scenario import LONGEST_TRANSFER_MIN
from backfeed.scenarios.phrases import count_of, some
from backfeed.simulator.order.names import Names
from backfeed.simulator.order.steps import Step
from backfeed.simulator.record.history import Frame, frames, unit_at
from backfeed.simulator.record.record import Record, is_operation

NEAR_RATING = 0.95
PERCENT = re.compile(r"(\d+)%")


def switching_steps(record: Record, events: list[Any], assignments: list[Assignment], names: Names) -> Iterator[Step]:
    scenario, network = record.scenario, record.scenario.network
    crews = {(own.time_min, own.action, *own.job): CREW + own.crew for own in assignments if own.kind == "switch"}
    counts = is_operation(record.events, network).tolist()
    operated = [row for row, own in zip(events, counts, strict=True) if own]
    states = _before_and_after(record, operated)
    drops = {(row.time_min, row.element, row.id): row.event for row in events if row.event in DROPS}
    by, last_crews, openings = CONTROL_ROOM, dict[str, str](), list[Any]()
    reworded, overloads = _reworded_purposes(record, names), _overloads(events, names)
    next_min = {row.Index: following.time_min for row, following in itertools.pairwise(operated)}
    for row, is_one in zip(events, counts, strict=True):
        if is_one:
            is_manual = _switch_kind(network, row) == "manual"
            by = crews.get(
                (row.time_min, row.event, row.element, row.id),
                FIELD_CREW if is_manual and not scenario.crews else CONTROL_ROOM,
            )
            before, after = next(states)
            amps = _current_a(after if row.event == "close" else before, row, record)
            drop, wait_min = drops.get((row.time_min, row.element, row.id)), next_min.get(row.Index, 0) - row.time_min
            cautions = [*_cautions(row, before.flow, after.flow, drop, wait_min, names)]
            if row.time_min != next_min.get(row.Index) and row.time_min in overloads:
                cautions.append(overloads[row.time_min])
            elif row.event == "close":
                cautions += _near_rating(before.flow, after.flow, names)
            if row.event == "close":
                begun_min = row.time_min - (scenario.operation_min(row.element, row.id) or 0)
                cautions += _hold_points(
                    openings[bisect.bisect(openings, begun_min + 1e-5, key=lambda own: own.time_min) :],
                    before,
                    after,
                    names,
                )
            openings += [row] * (row.event == "open" and row.element == "line")
            yield Step(
                row.time_min,
                by,
                row.event,
                row.element,
                row.id,
                expected_a=amps,
                purpose=reworded.get(row.detail, row.detail),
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


def _reworded_purposes(record: Record, names: Names) -> dict[str, str]:
    """The events name each place by its id alone."""
    faults, jobs = record.scenario.faults, record.scenario.work
    return {f"isolates the fault on {f.site}": f"isolates the fault on {names.thing(*f.site[:2])}" for f in faults} | {
        f"isolates {j.site} for {j.name}": f"isolates {names.thing(*j.site[:2])} for {j.name}" for j in jobs
    }


def _overloads(events: list[Any], names: Names) -> dict[float, str]:
    """By time: those that begin then, the worst first."""
    by_time, rows = defaultdict[float, list[Any]](list), (row for row in events if row.event == "overload")
    for row in sorted(rows, key=lambda row: -int(PERCENT.findall(row.detail)[0])):
        by_time[row.time_min].append(row)
    return {
        time_min: f"{names.thing(worst.element, worst.id)} {worst.detail}"
        + f"; also above their ratings: {some(names.thing(own.element, own.id) for own in others)}" * bool(others)
        for time_min, (worst, *others) in by_time.items()
    }


def _before_and_after(record: Record, operations: list[Any]) -> Iterator[tuple[Frame, Frame]]:
    """For each in turn. Only two frames are kept at once."""
    groups = [(time_min, list(own)) for time_min, own in itertools.groupby(operations, lambda row: row.time_min)]
    times_min = [t for own, rows in groups for t in (minutes(max(ticks(own) - 1, 0)), *[own] * len(rows))]
    stream = frames(record, times_min, (k for _, rows in groups for k in (*(row.Index for row in rows), None)))
    for _, rows in groups:
        yield from itertools.pairwise(itertools.islice(stream, len(rows) + 1))


def _is_needed(record: Record, name: str, start_min: float) -> bool:
    """Whether someone must start the unit, and it is then used, or fails, before it has to start again."""
    unit, events, dispatch = record.scenario.generator(name), record.events, record.dispatch
    if not (unit.is_dispatchable and unit.start_up_min):
        return False
    later = events[(events["element"] == "generator") & (events["id"] == name) & (events["time_min"] > start_min)]
    until_min = min(later["time_min"][later["event"] == "starting"], default=math.inf)
    outputs = dispatch[(dispatch["generator"] == name) & dispatch["time_min"].between(start_min, until_min)]
    return bool(
        outputs[["p_kw", "q_kvar"]].to_numpy().any()
        or later["event"][later["time_min"] <= until_min].isin(["close", "failed_start"]).any()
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


def _cautions(row: Any, before: Flow, after: Flow, drop: str | None, wait_min: float, names: Names) -> Iterator[str]:
    network, was, now = after.network, before.topology, after.topology
    if row.event == "close" and now.loop_count > was.loop_count:
        ends = network.line(row.id).attached_buses(is_open=False) if row.element == "line" else (row.id,)
        roots = dict.fromkeys(
            [row.id] * (row.element == "source")
            + [was.root_of(network.bus_index[bus]) for bus in ends if was.is_live(bus)]
        )
        between = " between " + " and ".join(map(names.bus, roots)) if len(roots) > 1 else ""
        if wait_min > LONGEST_TRANSFER_MIN:
            yield f"parallel{between}: it lasts {wait_min:.0f} min, until the next opening"
        else:
            yield f"parallel{between}: do the next opening at once"
    elif row.event == "close" and len(now.switching.formers) < len(was.switching.formers):
        yield "joins an island: check that it is in step"
    if row.event == "open" and (customers := int(network.arrays.customers[was.served & ~now.served].sum())):
        yield f"{drop or 'break'}: {count_of(customers, 'customer')} {'loses' if customers == 1 else 'lose'} supply"
    if row.element == "line" and not network.line(row.id).load_break:
        yield "disconnector: it may not switch load"


def _near_rating(before: Flow, after: Flow, names: Names) -> Iterator[str]:
    network = after.network
    if after.converged and len(after.current_pu):
        share = after.current_pu / network.arrays.max_current_pu
        if (
            share.max() >= NEAR_RATING
            and share.max() > before.current_pu[share.argmax()] / network.arrays.max_current_pu[share.argmax()] + 0.01
        ):
            nearest = names.thing("line", network.lines[share.argmax()].id)
            yield f"{nearest} then carries {share.max():.0%} of its rating"


def _hold_points(openings: Sequence[Any], before: Frame, after: Frame, names: Names) -> Iterator[str]:
    """For a closing that was under way while someone else made an opening at the edge of what it makes live."""
    was, now = before.topology, after.topology
    ends = {own.id: now.network.line(own.id).attached_buses(is_open=False) for own in openings}
    if lines := [name for name, buses in ends.items() if any(now.is_live(bus) > was.is_live(bus) for bus in buses)]:
        yield f"close only on word that {some(names.switch('line', own) for own in lines)} is open"
