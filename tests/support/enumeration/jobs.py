"""The least that a planned job must interrupt on a small network, by trying every state of the switches.

It shares no code with the planner. Loads are constant and there are no generators.
"""

import itertools
import random
from dataclasses import replace
from functools import cache

from backfeed import Fault, Work
from support.enumeration.orders import small_scenario, within_limits
from support.replay import GRID, live_graph, loop_count, touched

AT_MIN, DURATION_MIN = 200, 600


def job_scenario(seed, size=6):
    scenario = small_scenario(seed, size)
    line = random.Random(-seed).choice([own for own in scenario.network.lines if not own.normally_open][:4])
    job = Work(name="job", line=line.id, at_min=AT_MIN, duration_min=DURATION_MIN)
    return replace(scenario, faults=(), work=(job,), horizon_min=1000)


def least_interruption(scenario):
    """The least weighted kW that stay dark during the job, and whether it can be cleared with no break at all."""
    network, site = scenario.network, Fault(line=scenario.work[0].line)
    lines = [("line", line.id) for line in network.lines if line.switch != "none"]
    loads = [("load", bus.id) for bus in network.buses if bus.p_kw and bus.load_breaker != "none"]

    @cache
    def layout(open_lines):
        graph = live_graph(network, open_lines)
        return frozenset(graph) - {GRID}, loop_count(graph)

    @cache
    def outcome(opened):
        """The weighted kW that are dark, the loops, and whether the section is dead. None if it is unsafe."""
        open_lines = frozenset(name for kind, name in opened if kind == "line")
        live, loops = layout(open_lines)
        served = {bus for bus in live if ("load", bus) not in opened}
        if loops > 1 or not within_limits(scenario, open_lines, live, served):
            return None
        dark_kw = sum(bus.p_kw * bus.priority for bus in network.buses if bus.id not in served)
        return dark_kw, loops, not touched(network, site, open_lines) & live

    def subsets(switches):
        return (frozenset(own) for count in range(len(switches) + 1) for own in itertools.combinations(switches, count))

    dead = [
        own
        for own in subsets(lines)
        if not touched(network, site, names := frozenset(n for _, n in own)) & layout(names)[0]
    ]
    states = filter(None, (outcome(own | shed) for own in dead for shed in subsets(loads)))
    least_kw = min(dark_kw for dark_kw, loops, _ in states if not loops)

    reached = [frozenset(("line", line) for line in network.ties)]
    for opened in reached:
        for after in (opened ^ {switch} for switch in lines):
            own = outcome(after)
            if own and not own[0] and not (own[1] and outcome(opened)[1]) and after not in reached:
                reached.append(after)
    return least_kw, any(outcome(own)[1:] == (0, True) for own in reached)
