"""The best restoration of a small network with a generator, a profile and a repair, by trying everything each minute.

It shares no code with the planner. The generator has only a few outputs to choose from, so the true best may be a
little better than this. A bound must lie below both.
"""

import math
import random
from dataclasses import replace
from functools import cache

from backfeed.grid.elements import Generator
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Limits, OperateTimes
from support.enumeration.orders import small_scenario, within_limits
from support.replay import GRID, live_graph, loop_count, touched

HORIZON_MIN, INTERVAL_MIN = 20, 5


def timed_scenario(seed, size=5):
    rng, scenario = random.Random(-seed), small_scenario(seed, size)
    factors = [rng.choice([0.5, 0.8, 1.0]) for _ in range(HORIZON_MIN // INTERVAL_MIN)]
    times_min = tuple(t for start in range(0, HORIZON_MIN, INTERVAL_MIN) for t in (start, start + INTERVAL_MIN - 1e-3))
    buses = tuple(replace(bus, profile="day") for bus in scenario.network.buses)
    # Long ties make voltage matter.
    lines = tuple(replace(k, r_ohm=rng.choice([0.5, 8])) if k.normally_open else k for k in scenario.network.lines)
    site = rng.choice([bus.id for bus in buses if not bus.source])
    return replace(
        scenario,
        network=replace(scenario.network, buses=buses, lines=lines),
        horizon_min=HORIZON_MIN,
        interval_min=INTERVAL_MIN,
        limits=Limits(v_min_pu=0.95, v_max_pu=1.5),
        operate_min=OperateTimes(remote=1, manual=3),
        profiles=Profiles(times_min=times_min, names=("day",), values=(tuple(f for f in factors for _ in range(2)),)),
        generators=(Generator(name="G", bus=site, p_max_kw=rng.choice([200, 400]), start_up_min=rng.choice([2, 6])),),
        faults=(replace(scenario.faults[0], repair_min=rng.choice([None, 9, 14])),),
    )


def least_by_minutes_kwh(scenario, tripped):
    """A state is what is open, and the minute from which the generator can run."""
    network, (fault,), (unit,) = scenario.network, scenario.faults, scenario.generators
    switches = [("line", line.id) for line in network.lines] + [("load", bus.id) for bus in network.buses if bus.p_kw]
    switches = {switch: int(time) for switch in switches if (time := scenario.operation_min(*switch)) is not None}

    def factor(minute):
        return scenario.profiles.values[0][2 * (minute // INTERVAL_MIN)]

    @cache
    def layout(opened):
        open_lines = frozenset(name for kind, name in opened if kind == "line")
        graph = live_graph(network, open_lines)
        live = frozenset(graph) - {GRID}
        served = frozenset(bus for bus in live if ("load", bus) not in opened and network.bus(bus).p_kw)
        return open_lines, live, served, loop_count(graph), bool(touched(network, fault, open_lines) & live)

    @cache
    def holds(opened, share, runs):
        open_lines, live, served, _, _ = layout(opened)
        for output in [0, *([0.5 * unit.p_max_kw, unit.p_max_kw] if runs else [])]:
            buses = tuple(
                replace(
                    bus,
                    p_kw=share * bus.p_kw * (bus.id in served) - output * (bus.id == unit.bus),
                    q_kvar=share * bus.q_kvar * (bus.id in served),
                )
                for bus in network.buses
            )
            if within_limits(replace(scenario, network=replace(network, buses=buses)), open_lines, live, live):
                return True
        return False

    def lost_kwh(opened, ready, start, end):
        _, _, served, loops, _ = layout(opened)
        if loops > 1 or not all(holds(opened, factor(minute), minute >= ready) for minute in range(start, end)):
            return math.inf
        dark_kw = sum(bus.p_kw * bus.priority for bus in network.buses if bus.id not in served)
        return dark_kw * sum(map(factor, range(start, end))) / 60

    first = frozenset(("line", line) for line in network.ties | set(tripped))
    by_minute = [{} for _ in range(HORIZON_MIN + 1)]
    by_minute[0][first, 0 if unit.bus in layout(first)[1] else math.inf] = 0.0
    for minute, states in enumerate(by_minute[:-1]):
        for (opened, ready), so_far in states.items():
            _, _, served, loops, _ = layout(opened)
            for switch, duration in [*switches.items(), *([] if loops else [(None, 1)])]:
                after, end = opened ^ {switch} if switch else opened, minute + duration
                _, live, then_served, then_loops, feeds_fault = layout(after)
                if feeds_fault and minute < (fault.repair_min or math.inf):
                    continue
                if end <= HORIZON_MIN and then_served >= served and not (loops and then_loops):
                    key = after, min(ready, end + unit.start_up_min) if unit.bus in live else math.inf
                    total = so_far + lost_kwh(opened, ready, minute, end)
                    if total < by_minute[end].get(key, math.inf):
                        by_minute[end][key] = total
    return min(by_minute[-1].values(), default=math.inf)
