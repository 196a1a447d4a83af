"""The state of the whole network at each moment of a record, worked out again from its events and dispatch."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import ticks
from backfeed.grid.flow.result import Flow
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import ACTION_OF, Action, State, Switching
from backfeed.grid.topology import Topology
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
    faulted: Array  # by bus
    generators: dict[str, tuple[str, complex]]  # state and output

    @property
    def topology(self) -> Topology:
        return self.flow.topology


def fault_spans(record: Record) -> list[tuple[Fault, float | None]]:
    """Each fault that struck, in order, with the time at which it really ended."""
    endings = record.events[record.events["event"].isin(["repair", "cleared"])]
    spans = []
    for fault in sorted(record.scenario.faults, key=lambda fault: fault.at_min):
        own = endings["time_min"][(endings["element"] == fault.element) & (endings["id"] == fault.id)]
        own = own[own >= fault.at_min + (fault.repair_min or 0) - 1e-6]
        if fault.at_min < record.scenario.horizon_min:
            spans.append((fault, float(own.iloc[0]) if len(own) else None))
    return spans


def topologies_of(record: Record) -> dict[float, Topology]:
    """By each time at which the switching changed, and 0: how it was left."""
    topologies = {0.0: (topology := Topology.normal(record.scenario.network))}
    for row in record.events[record.events["event"].isin(list(ACTIONS))].itertuples():
        topology = topologies[row.time_min] = topology.after(
            record.scenario.operation(ACTIONS[row.event], row.element, row.id)
        )
    return topologies


def frame_times(record: Record, most: int) -> list[float]:
    """Every moment with an event and, as far as there is room, the start of every other state."""
    eventful = {0.0, *record.events["time_min"]}
    quiet = sorted(set(record.intervals["start_min"]) - eventful)
    return sorted({*eventful, *quiet[:: 1 + len(quiet) // max(most - len(eventful), 1)]})


def frames(record: Record, times_min: list[float]) -> Iterator[Frame]:
    playback, events, dispatch = (
        _Playback(record.scenario),
        deque(record.events.itertuples()),
        deque(record.dispatch.itertuples()),
    )
    for time_min in times_min:
        while events and events[0].time_min <= time_min:
            playback.apply(events.popleft())
        while dispatch and dispatch[0].time_min <= time_min:
            row = dispatch.popleft()
            playback.output_kva[row.generator] = complex(row.p_kw, row.q_kvar)
        yield playback.frame(time_min)


class _Playback:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.conditions = scenario, Conditions(scenario)
        self.solver = FlowSolver(scenario.network, scenario.generators)
        self.switching = Switching.normal(scenario.network)
        self.cold_state = ColdState.warm(scenario.cold_load, len(scenario.network.buses))
        self.positions = list(self.conditions.normal_positions(0))
        self._controls = {control: k for k, control in enumerate(scenario.network.control_ids)}
        self.faults: list[FaultSite] = []
        self.states = {generator.name: "running" for generator in scenario.generators}
        self.output_kva = dict.fromkeys(self.states, 0j)

    def apply(self, row: Any) -> None:
        if row.element == "generator":
            self.states[row.id] = GENERATOR_STATES.get(row.event, self.states[row.id])
        if row.event in ACTIONS:
            self.switching = self.switching.after(self.scenario.operation(ACTIONS[row.event], row.element, row.id))
            if self.scenario.cold_load:
                self.cold_state = self.cold_state.after(
                    Topology(self.scenario.network, self.switching).served, ticks(row.time_min)
                )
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
        following = {name: kva for name, kva in self.output_kva.items() if self.switching.is_open("generator", name)}
        return Frame(
            time_min=time_min,
            flow=self.solver.solve(State(self.switching, following, tuple(self.positions)), load_kva),
            load_kva=load_kva,
            faults=tuple(self.faults),
            faulted=faulted_blocks(self.scenario.network, self.switching, self.faults),
            generators={name: (state, self.output_kva[name]) for name, state in self.states.items()},
        )
