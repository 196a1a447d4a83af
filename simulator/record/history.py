"""The state of the whole network at each moment of a record, worked out again from its events and dispatch."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator, MobileGenerator
from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import ACTION_OF, Action, State, Switching
from backfeed.grid.topology import Topology
from backfeed.scenarios.files.assignments import TO_BUS
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Fault, Scenario
from backfeed.simulator.events.wording import DIRECTIONS, TO_POSITION
from backfeed.simulator.record.record import Record

GENERATOR_STATES = {
    "trip": "tripped",
    "starting": "starting",
    "ready": "ready",
    "close": "forming",
    "synchronise": "ready",
    "out_of_fuel": "out of fuel",
}
# What each event does to the switch that it names
ACTIONS: dict[str, Action] = ACTION_OF | {"reclose": "close"}
ACTIONS |= dict.fromkeys(("trip", "synchronise", "out_of_fuel"), "open")


@dataclass(frozen=True, slots=True)
class Frame:
    time_min: float
    flow: Flow
    load_kva: Array  # by bus, if it is served
    faults: tuple[FaultSite, ...]
    generators: dict[str, tuple[str, complex]]  # state and output

    @property
    def topology(self) -> Topology:
        return self.flow.topology

    @property
    def faulted(self) -> Array:
        """By bus."""
        return faulted_blocks(self.flow.network, self.topology.switching, self.faults)


def fault_spans(record: Record) -> list[tuple[Fault, float | None]]:
    """Each fault that struck, in order, with the time at which it really ended."""
    endings = record.events[record.events["event"].isin(["repair", "cleared"])]
    ends_min: dict[tuple[str, str], list[float]] = defaultdict(list)
    for row in endings.itertuples():
        ends_min[row.element, row.id].append(float(row.time_min))
    return [
        (own, next((t for t in ends_min[own.site[:2]] if t >= own.at_min + (own.repair_min or 0) - 1e-6), None))
        for own in sorted(record.scenario.faults, key=lambda fault: fault.at_min)
        if own.at_min < record.scenario.horizon_min
    ]


def topologies_of(record: Record) -> Iterator[tuple[float, Topology]]:
    """At 0, and at each time at which the switching changed: how it was left."""
    time_min, topology, scenario = 0.0, Topology.normal(record.scenario.network), record.scenario
    for row in record.events[record.events["event"].isin([*ACTIONS, "sent"])].itertuples():
        if row.event == "sent":
            scenario = _with_posting(scenario, row)
            continue
        if row.time_min > time_min:
            yield time_min, topology
        operation = scenario.operation(ACTIONS[row.event], row.element, row.id)
        time_min, topology = row.time_min, topology.after(operation)
    yield time_min, topology


def unit_at(record: Record, name: str, time_min: float) -> Generator:
    """A mobile one has the bus to which it was last sent."""
    events, unit = record.events, record.scenario.generator(name)
    if not isinstance(unit, MobileGenerator):
        return unit
    sent = events["detail"][(events["event"] == "sent") & (events["id"] == name) & (events["time_min"] <= time_min)]
    return replace(unit, bus=sent.iloc[-1].removeprefix(TO_BUS) if len(sent) else unit.depot)


def _with_posting(scenario: Scenario, row: Any) -> Scenario:
    return scenario.with_unit(replace(scenario.generator(row.id), bus=row.detail.removeprefix(TO_BUS)))


def frame_times(record: Record, most: int) -> list[float]:
    """As far as there is room: every moment with an event, and then the start of every other state."""
    eventful = {0.0, *record.events["time_min"]}
    if len(eventful) > most:
        chosen = np.linspace(0, len(eventful) - 1, max(most, 2)).round().astype(int)
        return np.array(sorted(eventful))[chosen].tolist()
    quiet = sorted(set(record.intervals["start_min"]) - eventful)
    return sorted({*eventful, *quiet[:: 1 + len(quiet) // max(most - len(eventful), 1)]})


def frames(record: Record, times_min: list[float], stops: Iterable[int | None] = ()) -> Iterator[Frame]:
    """A frame that has a stop comes before the event with that index, though that is at the same time."""
    playback, events, dispatch = (
        _Playback(record.scenario),
        deque(record.events.itertuples()),
        deque(record.dispatch.itertuples()),
    )
    for time_min, stop in zip_longest(times_min, stops):
        while events and events[0].time_min <= time_min and events[0].Index != stop:
            playback.apply(events.popleft())
        while dispatch and dispatch[0].time_min <= time_min:
            row = dispatch.popleft()
            playback.output_kva[row.generator] = complex(row.p_kw, row.q_kvar)
        yield playback.frame(time_min)


class _Playback:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.conditions = scenario, Conditions(scenario)
        self.solver = FlowSolver(scenario.network, scenario.generators, is_local=True)
        self.switching, self._topology = Switching.normal(scenario.network), Topology.normal(scenario.network)
        self.cold_state = ColdState.warm(scenario.cold_load, len(scenario.network.buses))
        self.positions = list(self.conditions.normal_positions(0))
        self._controls = {control: k for k, control in enumerate(scenario.network.control_ids)}
        self.faults: list[FaultSite] = []
        self.states = {generator.name: "running" for generator in scenario.generators}
        self.output_kva = dict.fromkeys(self.states, 0j)

    @property
    def topology(self) -> Topology:
        self._topology = self._topology.changed_to(self.switching)
        return self._topology

    def apply(self, row: Any) -> None:
        if row.event == "sent":
            self.scenario = _with_posting(self.scenario, row)
            self.solver = FlowSolver(self.scenario.network, self.scenario.generators, is_local=True)
        if row.element == "generator" and row.id in self.states:
            self.states[row.id] = GENERATOR_STATES.get(row.event, self.states[row.id])
        if row.event in ACTIONS:
            self.switching = self.switching.after(self.scenario.operation(ACTIONS[row.event], row.element, row.id))
            if self.scenario.cold_load:
                self.cold_state = self.cold_state.after(self.topology.served, ticks(row.time_min))
        elif row.event == "tap" and self.positions and (row.element, row.id) in self._controls:
            self.positions[self._controls[row.element, row.id]] = int(row.detail.removeprefix(TO_POSITION))
        elif row.event == "direction" and ("direction", row.id) in self._controls:
            self.positions[self._controls["direction", row.id]] = int(row.detail == DIRECTIONS[1])
        elif row.event == "fault":
            self.faults.append(FaultSite(row.element, row.id))
        elif row.event in ("repair", "cleared") and FaultSite(row.element, row.id) in self.faults:
            self.faults.remove(FaultSite(row.element, row.id))

    def frame(self, time_min: float) -> Frame:
        tick = ticks(time_min)
        load_kva = self.cold_state.drawn_kva(self.conditions.demand_kva(self.conditions.level_at(tick)), tick)
        connected = (
            name
            for name, kva in self.output_kva.items()
            if name in self.states or (kva and name in self.solver.generators)
        )
        following = {name: self.output_kva[name] for name in connected if self.switching.is_open("generator", name)}
        return Frame(
            time_min=time_min,
            flow=self.solver.solve(State(self.switching, following, tuple(self.positions)), load_kva, self.topology),
            load_kva=load_kva,
            faults=tuple(self.faults),
            generators={name: (state, self.output_kva[name]) for name, state in self.states.items()},
        )
