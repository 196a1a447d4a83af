"""Judges a run's limits with the outside power flow."""

import math
from collections import defaultdict
from functools import cache

import pytest

from support import outside_flow
from support.replay import GRID, demand_kva, factor, live_graph

SLACK = 1e-3  # of a rating, or in tens of per unit
OWN_DOING = {"open", "close", "plan", "warning", "violation", "starting", "ready", "synchronise", "located", "charged"}
OWN_DOING |= {"tap", "travel", "patrol", "work", "free", "refused"}


class Judge:
    """A limit gives way to the normal network's own value plus a margin, as the manual says."""

    def __init__(self, scenario):
        self.scenario, self.network = scenario, scenario.network
        self._normal = cache(self._solve_normal)

    @property
    def first_positions(self):
        return self._normal(0)[1]

    def flow(self, span):
        following = {}
        for name, power_kva in span.output_kva.items():
            bus = self.scenario.generator(name).bus
            following[bus] = following.get(bus, 0) + power_kva * (name not in span.formers)
        return outside_flow.solve(
            outside_flow.at_positions(self.network, self.first_positions | span.positions),
            span.opened["line"],
            span.live,
            set(span.live[GRID]),
            span.load_kva,
            following,
            [former.bus for former in span.formers.values()],
        )

    def excesses(self, flow, time_min, faults=(), islands=()):
        """By limit: how far the flow is beyond it. A negative figure is room to spare."""
        if flow is None:
            return {"no solution": math.inf}
        network, limits, found = self.network, self.scenario.limits, {}
        normal, _ = self._normal(time_min // self.scenario.interval_min if self.scenario.profiles.names else 0)
        share, margin = limits.max_loading_pct / 100, limits.margin_pct / 100
        for bus, v_pu in flow.v_pu.items():
            found["low", bus] = 10 * (min(limits.v_min_pu, normal.v_pu.get(bus, math.inf) - limits.margin_pu) - v_pu)
            found["high", bus] = 10 * (v_pu - max(limits.v_max_pu, normal.v_pu.get(bus, 0) + limits.margin_pu))
        for line, amps in flow.amps.items():
            max_a = network.line(line).max_a or 1e9
            found["line", line] = amps / max(max_a * share, normal.amps.get(line, 0) + margin * max_a) - 1
        for bus in flow.supply_kva.keys() - set(islands):
            max_kva = network.bus(bus).source_max_kva or 1e9
            rating_kva = max(max_kva * share, abs(normal.supply_kva[bus]) + margin * max_kva)
            rating_kva = min([rating_kva, *(f.max_kva for f in faults if f.source == bus and f.max_kva)])
            found["source", bus] = abs(flow.supply_kva[bus]) / rating_kva - 1
        return found

    def settled(self, open_lines, live, load_kva, time_min, positions):
        """The flow with each unit at its normal output, and where the controls settle from these positions."""
        network, positions, output_kva = self.network, dict(positions), defaultdict(complex)
        for unit in (unit for unit in self.scenario.generators if unit.p_kw is not None):
            output_kva[unit.bus] += complex(unit.p_kw * factor(self.scenario, unit.profile, time_min), unit.q_kvar or 0)
        while True:
            fixed = outside_flow.at_positions(network, positions)
            flow = outside_flow.solve(fixed, open_lines, live, set(live[GRID]), load_kva, output_kva)
            if not (
                moves := flow and positions and outside_flow.wanted_moves(network, open_lines, positions, flow.v_pu)
            ):
                return flow, positions
            for name in [own for own in moves if own in network.line_index] or list(moves)[:1]:
                positions[name] += moves[name]

    def _solve_normal(self, interval):
        network, time_min = self.network, interval * self.scenario.interval_min
        live = live_graph(network, network.ties)
        positions = {line.id: line.tap_position for line in network.lines if line.tap_step_pct}
        positions |= {bus.id: bus.cap_position for bus in network.buses if bus.cap_step_kvar}
        before = self._normal(interval - 1)[1] if positions and interval else positions
        return self.settled(
            network.ties, live, demand_kva(self.scenario, set(live) - {GRID}, time_min), time_min, before
        )


def assert_limits(result, spans):
    """The run tells the truth about each state, and no state breaks a limit through the planner's own doing."""
    judge, before = Judge(result.scenario), 0
    states = result.intervals.drop_duplicates("start_min", keep="last").set_index("start_min")
    for span in spans:
        flow, islands = judge.flow(span), [former.bus for former in span.formers.values()]
        excesses = judge.excesses(flow, span.start_min, span.faults, islands)
        worst = max(excesses.values(), default=0)
        if flow and flow.v_pu and span.start_min in states.index:
            assert states.v_min_pu[span.start_min] == pytest.approx(min(flow.v_pu.values()), abs=2e-5)
        if flow and (positions := judge.first_positions | span.positions):
            assert not outside_flow.wanted_moves(judge.network, span.opened["line"], positions, flow.v_pu)
        for name, former in span.formers.items() if flow else ():
            assert span.output_kva.get(name, 0) == pytest.approx(flow.supply_kva[former.bus], abs=0.05)
        if worst > SLACK:
            where = f"{max(excesses, key=excesses.get)} is {worst:.1%} over at minute {span.start_min}"
            assert "violation" in set(result.events.event[result.events.time_min <= span.start_min]), f"hidden: {where}"
            is_by_closing = "close" in span.kinds and span.kinds <= OWN_DOING and _load_is_steady(result.scenario, span)
            assert not (result.summary["plans"] and is_by_closing and before <= SLACK), (
                f"a closing breaks a limit: {where}"
            )
        before = worst


def _load_is_steady(scenario, span):
    return not scenario.profiles.names or span.start_min % scenario.interval_min > 0
