"""The state of the whole network at each moment of a result, worked out again from its events and dispatch."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.clock import ticks
from backfeed.grid.flow.balanced import Circuit, Flow
from backfeed.grid.loads import Chill
from backfeed.grid.state import Action, Switching
from backfeed.grid.topology import Faultable, Topology, faulted_zones
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.record.record import Record

GENERATOR_STATES = {
    "trip": "tripped",
    "starting": "starting",
    "ready": "ready",
    "close": "forming",
    "synchronise": "ready",
    "out_of_fuel": "out of fuel",
}


@dataclass(frozen=True, slots=True)
class Frame:
    time_min: float
    topology: Topology
    flow: Flow
    faults: tuple[tuple[Faultable, str], ...]
    faulted: Array  # by bus
    generators: dict[str, tuple[str, complex]]  # state and output


def frame_times(record: Record, most: int) -> list[float]:
    """Every moment with an event and, as far as there is room, the start of every other state."""
    eventful = {0.0, *record.events["time_min"]}
    quiet = sorted(set(record.intervals["start_min"]) - eventful)
    return sorted({*eventful, *quiet[:: 1 + len(quiet) // max(most - len(eventful), 1)]})


def frames(record: Record, times_min: list[float]) -> Iterator[Frame]:
    scenario, network = record.scenario, record.scenario.network
    conditions, switching, circuit = Conditions(scenario), Switching.normal(network), None
    events, dispatch = deque(record.events.itertuples()), deque(record.dispatch.itertuples())
    faults: list[tuple[Faultable, str]] = []
    state = {generator.name: "running" for generator in scenario.generators}
    output_kva = dict.fromkeys(state, 0j)
    chill = Chill(scenario.cold_load, len(network.buses))
    for time_min in times_min:
        while events and events[0].time_min <= time_min:
            event = events.popleft()
            if event.element == "generator":
                state[event.id] = GENERATOR_STATES.get(event.event, state[event.id])
            if event.event in ("open", "close", "trip", "reclose", "synchronise", "out_of_fuel"):
                action: Action = "close" if event.event in ("close", "reclose") else "open"
                switching = switching.after(scenario.operation(action, event.element, event.id))
                if scenario.cold_load:
                    chill.enter(Topology(network, switching).served, ticks(event.time_min))
            elif event.event == "fault":
                faults.append((event.element, event.id))
            elif event.event in ("repair", "cleared") and (event.element, event.id) in faults:
                faults.remove((event.element, event.id))
        while dispatch and dispatch[0].time_min <= time_min:
            row = dispatch.popleft()
            output_kva[row.generator] = complex(row.p_kw, row.q_kvar)
        if circuit is None or circuit.topology.switching != switching:
            circuit = Circuit(Topology(network, switching))
        by_bus_kva = np.zeros(len(network.buses), dtype=complex)
        for generator in scenario.generators:
            by_bus_kva[network.bus_index[generator.bus]] += output_kva[generator.name]
        faulted = faulted_zones(network, switching, faults)
        served, tick = circuit.topology.served, ticks(time_min)
        load_kva = conditions.demand_kva(conditions.level_at(tick)) * served * chill.factors(served, tick)
        flow = circuit.solve(load_kva, by_bus_kva)
        yield Frame(
            time_min, circuit.topology, flow, tuple(faults), faulted, {n: (state[n], output_kva[n]) for n in state}
        )
