"""The set points that someone must give, for the generators to do as they did in a run."""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from backfeed.grid.clock import minutes, ticks
from backfeed.grid.elements import Generator
from backfeed.grid.generation import within_rating
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.record.history import GENERATOR_STATES, topologies_of, unit_at
from backfeed.simulator.record.record import Record

CLOSE_KVA = 1e-4
Value = TypeVar("Value")


class Instruction(NamedTuple):
    time_min: float
    unit: Generator
    power_kva: complex | None  # None gives it back to its usual output
    is_lower: bool  # than its output until then


def instructions(record: Record, conditions: Conditions) -> Iterator[Instruction]:
    dispatch, events = record.dispatch, record.events[record.events["element"] == "generator"]
    outputs = {
        name: dict(zip(own["time_min"], own["p_kw"] + 1j * own["q_kvar"], strict=True))
        for name, own in dispatch.groupby("generator")
    }
    units = *record.scenario.generators, *(own for own in record.scenario.mobile_generators if own.name in outputs)
    takers = {
        time_min: frozenset(
            unit for unit in units if own.can_take(unit if unit.bus else unit_at(record, unit.name, time_min))
        )
        for time_min, own in (topologies_of(record) if units else ())
    }
    for unit in units:
        own = events[(events["id"] == unit.name) & events["event"].isin([*GENERATOR_STATES, "open"])]
        states = {0.0: "ready"} | dict(
            zip(own["time_min"], own["event"].map(GENERATOR_STATES).fillna("ready"), strict=True)
        )
        found = list(_of_unit(unit, conditions, {0.0: 0j} | outputs.get(unit.name, {}), states, takers))
        yield from _with_whole_ramps(found) if unit.ramp_kw_per_min else found


def _of_unit(
    unit: Generator,
    conditions: Conditions,
    outputs_kva: dict[float, complex],
    states: dict[float, str],
    takers: dict[float, frozenset[Generator]],  # those whose buses are live
) -> Iterator[Instruction]:
    """One for each moment at which the last would no longer give what the unit gave."""
    ordered_kva, before_kva = 0j if unit.is_dispatchable else None, 0j
    moments = {*outputs_kva, *states, *takers}
    if unit.profile:
        moments |= {minutes(tick) for tick in range(0, conditions.horizon_ticks, conditions.interval_ticks)}
    output_at, state_at, takers_at = _Steps(outputs_kva), _Steps(states), _Steps(takers)
    for time_min in sorted(own for own in moments if ticks(own) < conditions.horizon_ticks):
        output_kva, level = output_at(time_min), conditions.level_at(ticks(time_min))
        if state_at(time_min) == "ready" and unit in takers_at(time_min):
            usual_kva, range_kw = (
                conditions.usual_kva(unit, level),
                (-unit.p_max_kw, conditions.ceiling_kw(unit, level)),
            )
            if (
                abs(output_kva - (usual_kva if ordered_kva is None else within_rating(unit, range_kw, ordered_kva)))
                > CLOSE_KVA
            ):
                ordered_kva = (
                    None if not unit.is_dispatchable and abs(output_kva - usual_kva) <= CLOSE_KVA else output_kva
                )
                yield Instruction(time_min, unit, ordered_kva, abs(output_kva) < abs(before_kva))
        before_kva = output_kva


def _with_whole_ramps(steps: list[Instruction]) -> Iterator[Instruction]:
    """A ramp is played in steps, but ordered once."""
    first = None
    for before, own, following in zip([None, *steps], steps, [*steps[1:], None], strict=False):
        first = first or own
        if not (following and _goes_on(before, own, following)):
            yield first._replace(power_kva=own.power_kva)
            first = None


def _goes_on(before: Instruction | None, last: Instruction, step: Instruction) -> bool:
    """Whether the unit would make the last two steps by itself, on its way to the second."""
    at_kva, next_kva, rate = last.power_kva or 0j, step.power_kva or 0j, step.unit.ramp_kw_per_min or 0
    moved_kw = at_kva.real - ((before.power_kva or 0j).real if before else 0)
    is_onward = moved_kw * (next_kva.real - at_kva.real) > 0 and at_kva.imag == next_kva.imag
    reach_kw = rate * min(last.time_min - before.time_min if before else 1, 1)
    return is_onward and step.time_min - last.time_min <= 1 + 1e-6 and abs(moved_kw) >= reach_kw * (1 - 1e-6)


class _Steps(Generic[Value]):
    """Values that each hold from their time on."""

    def __init__(self, values: dict[float, Value]) -> None:
        self._times, self._values = sorted(values), values

    def __call__(self, time_min: float) -> Value:
        return self._values[self._times[bisect.bisect_right(self._times, time_min) - 1]]
