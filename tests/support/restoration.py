"""Judges how much a run restores: no plain pick-up may be left undone."""

import itertools

import networkx as nx
import numpy as np

from support.limits import Judge
from support.replay import GRID, demand_kva, live_graph, loop_count, touched

IDLE_MIN = 40  # long enough to find a fault and work a few switches by hand
ROOM = 0.02


def assert_no_easy_load_is_left(result, spans):
    """Whenever the control room lies idle for long, no single closing could have fed dark load with room to spare.

    That closing may follow the opening of the switches around the faults. It gets no help from generators, and
    must hold for the rest of the run with all load as cold as can be.
    """
    scenario, judge = result.scenario, Judge(result.scenario)
    eventful = [span for span in spans if not span.events.empty]
    for span, end_min in zip(eventful, [*(own.start_min for own in eventful[1:]), scenario.horizon_min], strict=False):
        if end_min - span.start_min >= IDLE_MIN and not span.formers and not _crews_are_out(result, span):
            for line, open_lines, open_loads in _plain_pick_ups(scenario, span):
                is_worth_it = _outweighs_its_undoing(scenario, span, open_lines, end_min)
                assert not (is_worth_it and _holds(judge, span, open_lines, open_loads)), (
                    f"load is left dark from minute {span.start_min}, though closing {line} would feed it"
                )


def _outweighs_its_undoing(scenario, span, open_lines, end_min):
    """Each switch that it opens must close again after the repair, while the rest of the dark load waits."""
    if not any(fault.repair_min for fault in span.faults):
        return True
    network, live = scenario.network, set(live_graph(scenario.network, open_lines, span.opened["source"]))
    dark = set(network.bus_index) - set(span.live)
    worth = {
        bus: max(kva.real, 0) * network.bus(bus).priority for bus, kva in demand_kva(scenario, dark, end_min).items()
    }
    switching_min = sum(scenario.operation_min("line", line) for line in open_lines - span.opened["line"])
    gain = sum(worth[bus] for bus in dark & live) * (end_min - span.start_min - switching_min)
    return gain > sum(worth[bus] for bus in dark - live) * switching_min * 1.5


def _crews_are_out(result, span):
    events = result.events[(result.events.element == "crew") & (result.events.time_min <= span.start_min)]
    return (events.drop_duplicates("id", keep="last").event != "free").any()


def _plain_pick_ups(scenario, span):
    network = scenario.network
    if not (dark := {bus.id for bus in network.buses if bus.p_kw > 0} - set(span.live) - span.opened["load"]):
        return

    def is_usable(line):
        is_slow = (line.operate_min or 0) > IDLE_MIN / 4
        return line.switch != "none" and not (line.locked_out or is_slow or scenario.switch_surprise(line.id))

    faults = [fault for fault in span.faults if not fault.max_kva]
    faulted = {fault.line or fault.transformer for fault in faults}
    isolated = span.opened["line"] | {line for line in faulted - {None} if is_usable(network.line(line))}
    blocks = nx.Graph((k.from_bus, k.to_bus) for k in network.lines if not is_usable(k) and k.id not in isolated)
    blocks.add_nodes_from(network.bus_index)
    starts = itertools.chain.from_iterable(touched(network, fault, isolated) - {None} for fault in faults)
    zone = {bus for start in starts for bus in nx.node_connected_component(blocks, start)}
    isolated |= {line.id for line in network.lines if {line.from_bus, line.to_bus} & zone and is_usable(line)}
    for line in map(network.line, sorted(span.opened["line"] - faulted)):
        if is_usable(line) and (line.from_bus in span.live) != (line.to_bus in span.live):
            live = set(live_graph(network, isolated - {line.id}, span.opened["source"]))
            if live & dark and not live & zone and live >= set(span.live):
                yield line.id, isolated - {line.id}, span.opened["load"]


def _holds(judge, span, open_lines, open_loads):
    scenario = judge.scenario
    live = live_graph(scenario.network, open_lines, span.opened["source"])
    if loop_count(live):
        return False
    colds = {1, scenario.cold_load.peak_factor if scenario.cold_load else 1}
    first_min = span.start_min // scenario.interval_min * scenario.interval_min
    for time_min, cold in itertools.product(np.arange(first_min, scenario.horizon_min, scenario.interval_min), colds):
        load_kva = {
            bus: cold * kva for bus, kva in demand_kva(scenario, set(live) - open_loads - {GRID}, time_min).items()
        }
        flow, _ = judge.settled(open_lines, live, load_kva, time_min, judge.first_positions | span.positions)
        if max(judge.excesses(flow, time_min, span.faults).values()) > -ROOM:
            return False
    return True
