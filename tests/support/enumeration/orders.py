"""The best possible restoration of a small network, by trying every order of operations.

It shares no code with the planner: topology is networkx's, and the power flow a bus-impedance iteration.
Loads are constant and there are no generators, so waiting never helps.
"""

import heapq
import itertools
import math
import random
from dataclasses import replace
from functools import cache

import numpy as np

from backfeed.scenarios.model.scenario import Fault, OperateTimes, Scenario
from support.random_cases import random_network
from support.replay import GRID, live_graph, loop_count, touched


def small_scenario(seed, size=6):
    rng = random.Random(seed)
    network = random_network(rng, size, ties=2, plain=True)
    network = replace(
        network, lines=tuple(replace(k, max_a=k.max_a if k.normally_open else 200) for k in network.lines)
    )
    fault = Fault(line=rng.choice(network.lines[:3]).id)
    return Scenario(network=network, horizon_min=120, operate_min=OperateTimes(remote=1, manual=10), faults=(fault,))


def within_limits(scenario, open_lines, live, served):
    network = scenario.network
    buses = [bus for bus in network.buses if bus.id in live]
    at = {bus.id: k for k, bus in enumerate(buses)}
    lines = [line for line in network.lines if line.id not in open_lines and line.from_bus in live]
    incidence = np.zeros((len(lines), len(buses)))
    for row, line in zip(incidence, lines, strict=True):
        row[at[line.from_bus]], row[at[line.to_bus]] = 1, -1
    y = np.array([11**2 / complex(line.r_ohm, line.x_ohm) for line in lines])
    free = np.array([not bus.source for bus in buses])
    z_bus = np.linalg.inv((incidence.T * y @ incidence)[np.ix_(free, free)])
    load = np.array([complex(bus.p_kw, bus.q_kvar) / 1e3 * (bus.id in served) for bus in buses])[free]
    v = np.ones(len(buses), dtype=complex)
    for _ in range(20):
        v[free] = 1 - z_bus @ np.conj(load / v[free])
    amps = np.abs(y * (incidence @ v)) * 1e3 / (3**0.5 * 11)
    return abs(v).min() >= scenario.limits.v_min_pu and all(
        a <= (k.max_a or math.inf) for a, k in zip(amps, lines, strict=True)
    )


def least_weighted_ens_kwh(scenario, tripped):
    """Dijkstra over switch positions and time. `tripped` are the lines that protection opens."""
    network, fault, horizon = scenario.network, scenario.faults[0], scenario.horizon_min
    switches = [("line", line.id) for line in network.lines] + [("load", bus.id) for bus in network.buses if bus.p_kw]
    switches = {switch: time for switch in switches if (time := scenario.operation_min(*switch)) is not None}

    @cache
    def outcome(opened):
        open_lines = {name for kind, name in opened if kind == "line"}
        graph = live_graph(network, open_lines)
        live = set(graph) - {GRID}
        served = frozenset(bus for bus in live if ("load", bus) not in opened and network.bus(bus).p_kw)
        if touched(network, fault, open_lines) & live or loop_count(graph) > 1:
            return None
        rate = sum(bus.p_kw * bus.priority for bus in network.buses if bus.id not in served) / 60
        return (served, loop_count(graph), rate) if within_limits(scenario, open_lines, live, served) else None

    start = frozenset(("line", line) for line in network.ties | set(tripped))
    order = itertools.count(1)
    heap, earliest, best = [(0.0, 0.0, 0, start)], {}, math.inf
    while heap:
        lost, time, _, opened = heapq.heappop(heap)
        served, loops, rate = outcome(opened)
        # What is lost by the horizon if the state stays; an arrival that is later and no better is of no use.
        total = lost + rate * (horizon - time)
        if lost >= best or any(t <= time and other <= total + 1e-9 for t, other in earliest.get(opened, ())):
            continue
        earliest.setdefault(opened, []).append((time, total))
        best = best if loops else min(best, total)
        for switch, duration in switches.items():
            after = outcome(opened ^ {switch})
            if after and after[0] >= served and not (loops and after[1]) and time + duration < horizon:
                heapq.heappush(heap, (lost + rate * duration, time + duration, next(order), opened ^ {switch}))
    return best
