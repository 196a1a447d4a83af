"""A result's states, worked out again from its events and dispatch with networkx alone."""

import itertools
import math
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

GRID = ("grid",)


@dataclass
class Span:
    """One state, with the events that began it."""

    start_min: float
    end_min: float
    events: pd.DataFrame
    opened: dict  # sets of ids, by element
    formers: dict  # generators, by name
    live: nx.MultiGraph
    served: set
    load_kva: dict  # by served bus, cold load included
    output_kva: dict  # by generator
    faults: list
    positions: dict  # by the id of each control that has moved

    @property
    def kinds(self):
        return set(self.events.event)


def spans(result):
    scenario, network = result.scenario, result.scenario.network
    times = {*result.events.time_min, *result.dispatch.time_min, *result.intervals.start_min}
    times |= set(np.arange(0, scenario.horizon_min, scenario.interval_min))
    opened, formers, output = {"line": set(network.ties), "load": set(), "source": set()}, {}, {}
    ends_min, cold = [ended_min(scenario, fault, result.events) for fault in scenario.faults], ColdLoads(scenario)

    positions = {}

    def live_and_served():
        live = live_graph(network, opened["line"], opened["source"], [former.bus for former in formers.values()])
        return live, set(live) - opened["load"] - {GRID}

    for start, end in itertools.pairwise([*sorted(times), scenario.horizon_min]):
        events = result.events[result.events.time_min == start]
        for event in events.itertuples():
            _apply(scenario, event, opened, formers)
            if event.event == "tap":
                positions[event.id] = int(event.detail.split()[-1])
            if scenario.cold_load:
                cold.note(live_and_served()[1], start)
        output |= {r.generator: complex(r.p_kw, r.q_kvar) for r in result.dispatch.itertuples() if r.time_min == start}
        live, served = live_and_served()
        yield Span(
            start_min=start,
            end_min=end,
            events=events,
            opened={element: set(ids) for element, ids in opened.items()},
            formers=dict(formers),
            live=live,
            served=served,
            load_kva={
                bus: kva * (cold.factor(bus, start) if kva.real >= 0 else 1)
                for bus, kva in demand_kva(scenario, served, start).items()
            },
            output_kva=dict(output),
            positions=dict(positions),
            faults=[fault for fault, own in zip(scenario.faults, ends_min, strict=True) if fault.at_min <= start < own],
        )


def _apply(scenario, event, opened, formers):
    if event.element in opened and event.event in ("open", "trip"):
        opened[event.element].add(event.id)
    elif event.element in opened and event.event in ("close", "reclose"):
        opened[event.element].remove(event.id)
    elif event.element == "generator" and event.event == "close":
        formers[event.id] = scenario.generator(event.id)
    elif event.element == "generator" and event.event in ("open", "trip", "synchronise", "out_of_fuel"):
        formers.pop(event.id, None)


class ColdLoads:
    """The formula of the manual."""

    def __init__(self, scenario):
        self.cold, self.buses = scenario.cold_load, set(scenario.network.bus_index)
        self.dark_since, self.came_back = {}, {}

    def note(self, served, time_min):
        for bus in served & self.dark_since.keys():
            self.came_back[bus] = time_min, time_min - self.dark_since.pop(bus)
        for bus in self.buses - served:
            self.dark_since.setdefault(bus, time_min)

    def factor(self, bus, time_min):
        if bus not in self.came_back:
            return 1
        cold, (back_min, dark_min) = self.cold, self.came_back[bus]
        age = max(time_min // cold.step_min * cold.step_min - back_min, 0) / cold.decay_min
        return 1 + (cold.peak_factor - 1) * (1 - math.exp(-dark_min / cold.rise_min)) * math.exp(-age) * (age < 5)


def demand_kva(scenario, bus_ids, time_min):
    factors = {name: factor(scenario, name, time_min) for name in (None, *scenario.profiles.names)}
    return {bus.id: complex(bus.p_kw, bus.q_kvar) * factors[bus.profile] for bus in map(scenario.network.bus, bus_ids)}


def live_graph(network, open_lines, open_sources=(), former_buses=()):
    """An island is joined to the grid by its former, so a second former in it would show as a loop."""
    graph = nx.MultiGraph([(GRID, bus.id) for bus in network.buses if bus.source and bus.id not in open_sources])
    graph.add_node(GRID)
    graph.add_edges_from((GRID, bus) for bus in former_buses)
    graph.add_edges_from(
        (line.from_bus, line.to_bus, {"is_tie": line.normally_open})
        for line in network.lines
        if line.id not in open_lines
    )
    return graph.subgraph(nx.node_connected_component(graph, GRID))


def loop_count(graph):
    """Of those that the normal state lacks."""
    normal = nx.MultiGraph((a, b) for a, b, is_tie in graph.edges(data="is_tie") if not is_tie)
    normal_loops = normal.number_of_edges() - len(normal) + nx.number_connected_components(normal)
    return graph.number_of_edges() - len(graph) + 1 - normal_loops


def factor(scenario, profile, time_min):
    if profile is None:
        return 1.0
    profiles, clock = scenario.profiles, scenario.start_min + time_min // scenario.interval_min * scenario.interval_min
    errors = [
        s.factor for s in scenario.surprises if s.forecast == profile and (s.at_min or 0) <= clock - scenario.start_min
    ]
    return [1, *errors][-1] * np.interp(
        clock, profiles.times_min, profiles.values[profiles.names.index(profile)], period=1440
    )


def ended_min(scenario, fault, events):
    if fault.temporary:
        return events.time_min[(events.event == "cleared") & (events.id == fault.id)].iloc[0]
    if scenario.crews:
        return min(
            events.time_min[(events.event == "repair") & (events.id == fault.id) & (events.element == fault.element)],
            default=math.inf,
        )
    same = sorted((own for own in scenario.faults if own.id == fault.id and own.repair_min), key=lambda own: own.at_min)
    late = [surprise for surprise in scenario.surprises if surprise.late_repair == fault.id]
    late_min = sum(own.delay_min for own in late if next(f for f in same if f.at_min >= (own.at_min or 0)) is fault)
    return round(fault.at_min + (fault.repair_min or math.inf) + late_min, 6)


def touched(network, fault, open_lines):
    if not (fault.line or fault.transformer):
        return {fault.bus}
    line = network.line(fault.id)
    if line.id not in open_lines:
        return {line.from_bus, line.to_bus}
    return {"both": set(), "from": {line.to_bus}, "to": {line.from_bus}}[line.switch_at]
