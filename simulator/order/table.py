"""Gathers an order's rows, and puts them in turn."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backfeed.grid.clock import ticks
from backfeed.scenarios.files.assignments import CONTROL_ROOM, CREW, Assignment, assignments_in, in_turn
from backfeed.scenarios.files.sheets import DROPS
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.order.names import Names
from backfeed.simulator.order.permits import Permit, permits
from backfeed.simulator.order.safety import safety_steps
from backfeed.simulator.order.set_points import Instruction, instructions
from backfeed.simulator.order.steps import LOWERING, MAKING_SAFE, PATROLLING, RAISING, Step, Turns, worded
from backfeed.simulator.order.switching import switching_steps
from backfeed.simulator.record.history import unit_at
from backfeed.simulator.record.record import Record


def order_table(record: Record) -> pd.DataFrame:
    """A row that only says why an opening interrupts load has that opening's number."""
    events, names = list(record.events.itertuples()), Names(record.scenario.network)
    assignments = assignments_in(events, record.scenario)
    switching = Turns(list(switching_steps(record, events, assignments, names)))
    ranked = switching.ranked()
    ranked += [
        (LOWERING if own.is_lower else RAISING, _set_point(own))
        for own in instructions(record, Conditions(record.scenario))
    ]
    issued = permits(record, assignments)
    ranked += safety_steps(issued, events, names, switching)
    ranked += ((PATROLLING, step) for step in _patrols(record, events, assignments))
    ranked += _further_work(assignments, issued)
    steps = [
        worded(step, names, unit_at(record, step.id, step.time_min).bus if step.element == "generator" else step.id)
        for _, step in sorted(ranked, key=lambda pair: (ticks(pair[1].time_min), pair[0]))
    ]
    table = pd.DataFrame(steps, columns=list(Step._fields))
    table.insert(0, "step", np.cumsum([step.action not in DROPS for step in steps], dtype=np.int64))
    return table


def _patrols(record: Record, events: Sequence[Any], assignments: Sequence[Assignment]) -> Iterator[Step]:
    """Each names where it starts: the device that has tripped, or else the bus."""
    scenario, patrols = record.scenario, [own for own in assignments if own.kind == "patrol"]
    if scenario.assesses_damage:
        purpose = "assesses the damage in the dark area"
        yield from (Step(own.time_min, CREW + own.crew, "patrol", *own.job, purpose=purpose) for own in patrols)
        return
    starts = {(row.id, row.time_min): row.detail.removeprefix("from bus ") for row in events if row.event == "patrol"}
    trips = [row for row in events if row.event == "trip" and row.element == "line"]
    for own in patrols:
        struck = [(k, f) for k, f in enumerate(in_turn(scenario), 1) if f.site[:2] == own.job]
        number, fault = max(
            (pair for pair in struck if pair[1].at_min <= own.time_min), default=struck[0], key=lambda pair: pair[0]
        )
        bus = starts[own.crew, own.time_min]
        tripped = (row.id for row in trips if row.time_min == fault.at_min and scenario.site_of("line", row.id) == bus)
        lines = {row.id for row in trips if row.detail.endswith(f" on {fault.site}")}
        start = next((("line", line) for line in sorted(tripped, key=lambda line: line not in lines)), ("bus", bus))
        yield Step(
            own.time_min, CREW + own.crew, "patrol", *start, purpose=f"looks for fault {number}", fault=str(number)
        )


def _further_work(assignments: Sequence[Assignment], issued: Sequence[Permit]) -> Iterator[tuple[int, Step]]:
    """Trips to stand by, tree work, and each repair that is taken up again under its permit."""
    firsts = {(own.fault[:2], own.stages[0].start_min) for own in issued}
    permitted, seen = {own.fault[:2] for own in issued}, set[tuple[str, str]]()
    for own in assignments:
        step = Step(own.time_min, CREW + own.crew, own.kind, *own.job)
        if own.kind == "go":
            yield PATROLLING, step._replace(purpose="stands by there")
        elif own.kind == "clear":
            yield PATROLLING, step._replace(purpose="clears the trees", caution="it is not earthed: treat it as live")
        elif own.kind == "repair" and own.job in seen & permitted and (own.job, own.time_min) not in firsts:
            yield MAKING_SAFE, step._replace(purpose="goes on with the work", caution="take over the permit first")
        seen |= {own.job} if own.kind == "repair" else set()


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
