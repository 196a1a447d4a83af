"""Replays a result's events with networkx alone, and asserts the rules that every run must keep."""

import itertools
import math
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest

from backfeed.grid.elements import Battery
from backfeed.scenarios.model.crews import Roads

GRID = ("grid",)


def live_graph(network, open_lines, open_sources=(), former_buses=()):
    """An island is joined to the grid by its former, so a second former in it would show as a loop."""
    graph = nx.MultiGraph([(GRID, bus.id) for bus in network.buses if bus.source and bus.id not in open_sources])
    graph.add_node(GRID)
    graph.add_edges_from((GRID, bus) for bus in former_buses)
    graph.add_edges_from((line.from_bus, line.to_bus) for line in network.lines if line.id not in open_lines)
    return graph.subgraph(nx.node_connected_component(graph, GRID))


def loop_count(graph):
    return graph.number_of_edges() - len(graph) + 1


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
    late_min = sum(surprise.delay_min for surprise in scenario.surprises if surprise.late_repair == fault.id)
    return round(fault.at_min + (fault.repair_min or math.inf) + late_min, 6)


def touched(network, fault, open_lines):
    if fault.line is None:
        return {fault.bus}
    line = network.line(fault.line)
    if line.id not in open_lines:
        return {line.from_bus, line.to_bus}
    return {"both": set(), "from": {line.to_bus}, "to": {line.from_bus}}[line.switch_at]


def drawn_kw(generator, p_kw):
    """From its tank or cells."""
    efficiency = getattr(generator, "efficiency", 1)
    return p_kw / efficiency if p_kw > 0 else p_kw * efficiency


def assert_tank(generator, drawn_kwh):
    if isinstance(generator, Battery):
        assert generator.soc_min - 1e-5 <= generator.soc - drawn_kwh / generator.energy_kwh <= 1 + 1e-5
    else:
        assert drawn_kwh <= (generator.energy_kwh or math.inf) + 1e-3


def assert_output(generator, power, share):
    least_kw = -generator.p_max_kw if isinstance(generator, Battery) else generator.p_min_kw
    assert least_kw - 0.02 <= power.real <= generator.p_max_kw * share + 0.02
    assert abs(power) <= (generator.s_max_kva or generator.p_max_kw) + 0.02


def assert_balance(result, island, served, output, time_min):
    """What an island's units give beyond its load is its share of the losses."""
    scenario = result.scenario
    buses = map(scenario.network.bus, island & served)
    load_kw = sum(bus.p_kw * factor(scenario, bus.profile, time_min) for bus in buses)
    given_kw = sum(output.get(g.name, 0).real for g in scenario.generators if g.bus in island)
    loss_kw = result.intervals.loss_kw[result.intervals.start_min <= time_min].iloc[-1]
    assert scenario.cold_load or -1e-3 <= given_kw - load_kw <= loss_kw + 1e-3


def assert_rules(result):
    scenario, network = result.scenario, result.scenario.network
    opened = {"line": set(network.ties), "load": set(), "source": set()}
    times = {
        *result.events.time_min,
        *result.dispatch.time_min,
        *np.arange(0, scenario.horizon_min, scenario.interval_min),
    }
    live_since = dict.fromkeys(network.bus_index, -math.inf)
    served, output, burnt = set(network.bus_index), {}, defaultdict(float)
    ens_kwh = weighted_kwh = free_at = 0.0
    may_shed = scenario.planner.transfer == "open"
    formers, dark_since, before = {}, {}, {}
    for start, end in itertools.pairwise([*sorted(times), scenario.horizon_min]):
        events = result.events[result.events.time_min == start]
        for event in events[events.element.isin(opened)].itertuples():
            if event.event in ("open", "close"):
                by_crew = scenario.crews and (
                    scenario.needs_crew(event.element, event.id) or scenario.switch_surprise(event.id)
                )
                assert by_crew or start >= free_at + scenario.operation_min(event.element, event.id) - 1e-6
                free_at = start
            if event.event in ("open", "trip"):
                opened[event.element].add(event.id)
            elif event.event in ("close", "reclose"):
                opened[event.element].remove(event.id)
        for event in events[events.element == "generator"].itertuples():
            if event.event == "close":
                formers[event.id] = scenario.generator(event.id)
                assert formers[event.id].grid_forming
            elif event.event in ("open", "trip", "synchronise", "out_of_fuel"):
                formers.pop(event.id, None)
            if event.event == "trip":
                dark_since[event.id] = start
        live = live_graph(network, opened["line"], opened["source"], [former.bus for former in formers.values()])
        assert loop_count(live) <= (scenario.planner.transfer == "closed")
        for fault in scenario.faults:
            if not fault.max_kva and fault.at_min <= start < ended_min(scenario, fault, result.events):
                assert (
                    fault.source in opened["source"]
                    if fault.source
                    else not touched(network, fault, opened["line"]) & set(live)
                )
        may_shed |= "violation" in set(events.event)
        dropped, served = served - (set(live) - opened["load"]), set(live) - opened["load"]
        assert (
            may_shed
            or {"fault", "reclose", "out_of_fuel", "empty"} & set(events.event)
            or not any(network.bus(bus).p_kw > 0 for bus in dropped - {GRID})
        )
        live_since = {bus: live_since.get(bus, start) for bus in live}
        output |= {r.generator: complex(r.p_kw, r.q_kvar) for r in result.dispatch.itertuples() if r.time_min == start}
        for generator in scenario.generators:
            if power := output.get(generator.name):
                started = dark_since.get(generator.name, -math.inf) if generator.grid_forming else None
                assert generator.bus in live
                assert (
                    live_since[generator.bus] if started is None else started
                ) + generator.start_up_min <= start + 1e-6
                burnt[generator] += drawn_kw(generator, power.real) * (end - start) / 60
                assert_tank(generator, burnt[generator])
                if generator.name not in formers or not (result.events.event == "violation").any():
                    assert_output(generator, power, factor(scenario, generator.profile, start))
            if generator.ramp_kw_per_min and generator.name not in formers:
                since, was_kw = before.get(generator.name, (0, 0))
                reach_kw = was_kw + generator.ramp_kw_per_min * min(start - since, 1)
                assert output.get(generator.name, 0).real <= max(reach_kw, generator.p_min_kw) + 1e-3
            if output.get(generator.name, 0).real != before.get(generator.name, (0, 0))[1]:
                before[generator.name] = start, output[generator.name].real
        for former in formers.values():
            assert_balance(
                result,
                nx.node_connected_component(live.subgraph(set(live) - {GRID}), former.bus),
                served,
                output,
                start,
            )
        for bus in network.buses:
            if bus.id not in served:
                lost_kwh = max(bus.p_kw, 0) * factor(scenario, bus.profile, start) * (end - start) / 60
                ens_kwh, weighted_kwh = ens_kwh + lost_kwh, weighted_kwh + lost_kwh * bus.priority
    states = result.intervals
    from_states = ((states.demand_kw - states.served_kw) * (states.end_min - states.start_min)).sum() / 60
    assert [result.summary["ens_kwh"], result.loads.ens_kwh.sum(), from_states] == pytest.approx(
        [ens_kwh] * 3, abs=1e-6
    )
    assert result.summary["weighted_ens_kwh"] == pytest.approx(weighted_kwh, abs=1e-6)


def assert_no_crew_in_two_places(result):
    scenario = result.scenario
    roads = Roads(scenario.network, scenario.crew_work, scenario.trips)
    for crew in scenario.crews:
        bus, arrives_min, is_busy = crew.depot, 0, False
        for event in result.events[(result.events.element == "crew") & (result.events.id == crew.name)].itertuples():
            assert event.time_min >= arrives_min - 1e-5
            assert is_busy == (event.event == "free")
            is_busy = event.event in ("work", "patrol")
            if event.event == "travel":
                arrives_min = event.time_min + roads.travel_min(bus, event.detail.split()[-1])
            if event.event in ("travel", "free"):
                bus = event.detail.split()[-1]
