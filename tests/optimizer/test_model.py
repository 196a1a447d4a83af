"""The Pyomo model by itself, with no search before or after it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import value_of
from backfeed.optimizer.model.restoration import RestorationModel
from backfeed.optimizer.model.scope import Scope
from backfeed.scenarios.model.scenario import Fault, OperateTimes, PlannerSettings
from support.enumeration import small_scenario, within_limits
from support.problems import problem_after
from support.replay import GRID, live_graph, loop_count, touched
from support.sketch import rated, scenario_of, sketch

pytestmark = pytest.mark.parametrize("form", ["milp", "misocp"])
INSTANT = OperateTimes(remote=0, manual=0)


def solve(scenario, form, breaks_min, steps, objectives=1):
    problem = problem_after(replace(scenario, planner=PlannerSettings(model=form)))
    everything = np.ones(len(problem.nodes), dtype=bool), np.ones(len(problem.edges), dtype=bool)
    model = RestorationModel(Scope(problem, *everything, map(ticks, breaks_min), steps))
    list(model.solutions(Budget(60, 0), 1.0, objectives, refinements=20, nodes=None, warm=False))
    return model, {name: value_of(objective) for name, objective in model.objectives.items()}


@pytest.mark.parametrize("seed", range(8))
def test_one_instant_step_matches_the_best_of_all_switch_positions(form, seed):
    scenario = replace(small_scenario(seed, 5), operate_min=INSTANT, horizon_min=60)
    network, fault = scenario.network, scenario.faults[0]
    model, objectives = solve(scenario, form, [0], 1)
    supplied = set(live_graph(network, model.scope.problem.snapshot.switching.open_lines)) - {GRID}
    least_kwh = math.inf
    for positions in itertools.product((0, 1), repeat=len(network.lines)):
        open_lines = {line.id for line, is_open in zip(network.lines, positions, strict=True) if is_open}
        graph = live_graph(network, open_lines)
        live = set(graph) - {GRID}
        fixed = any(network.line(line).switch == "none" for line in open_lines)
        if fixed or loop_count(graph) or touched(network, fault, open_lines) & live or not live >= supplied:
            continue
        optional = [bus for bus in live - supplied if network.bus(bus).load_breaker != "none"]
        for held in itertools.chain.from_iterable(
            itertools.combinations(optional, k) for k in range(len(optional) + 1)
        ):
            lost_kwh = sum(bus.p_kw * bus.priority for bus in network.buses if bus.id not in live - set(held))
            if lost_kwh < least_kwh and within_limits(scenario, open_lines, live, live - set(held)):
                least_kwh = lost_kwh
    assert objectives["energy"] == pytest.approx(least_kwh, abs=0.5)


def test_hand6_waits_for_the_start_up(form):
    # Four operations end at minute 4 and the generator is ready at 34:  (900 * 4 + 600 * 34) / 60.
    model, objectives = solve(backfeed.load_scenario("hand6"), form, [4, 20, 34], 1, objectives=2)
    assert objectives["energy"] == pytest.approx(400, abs=0.1)
    assert objectives["switching"] == pytest.approx(5)
    assert [value_of(output[0][0]) > 0.52 for output in model.outputs] == [False, False, True]


def test_a_second_step_uses_the_started_generator(form):
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400))
    generator = Generator(name="G", bus="b", p_max_kw=600, start_up_min=30)
    scenario = scenario_of(network, Fault(line="A-a"), generators=(generator,), operate_min=INSTANT)
    assert solve(scenario, form, [0, 30], 1)[1]["energy"] == pytest.approx(600, abs=0.1)
    assert solve(scenario, form, [0, 30], 2)[1]["energy"] == pytest.approx(300, abs=0.1)


def test_fuel_puts_off_the_pick_up(form):
    # The load at a needs 500 kW from the generator, whose 260 kWh last for two of the four periods.
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, {"a": {"load_breaker": "remote"}}, b_B=rated(400))
    generator = Generator(name="G", bus="b", p_max_kw=600, energy_kwh=260)
    scenario = scenario_of(network, Fault(line="A-a"), generators=(generator,), operate_min=INSTANT)
    assert solve(scenario, form, [0, 15, 30, 45], 1)[1]["energy"] == pytest.approx(300, abs=0.1)


@pytest.mark.parametrize("load_kw", [0, 100])
def test_a_ring_cannot_feed_itself(form, load_kw):
    network = sketch("A-a a-b b-c c~a", {"a": load_kw, "b": load_kw, "c": 1})
    scenario = scenario_of(network, Fault(line="A-a"), generators=(Generator(name="G", bus="b", p_max_kw=900),))
    assert solve(scenario, form, [5], 1)[1]["energy"] == pytest.approx(2 * load_kw + 1)


def test_losses_decide_between_equal_ties_and_the_cone_is_tight(form):
    # 900 kW over r = 0.01 pu:  v (1 - v) = 0.009, and the loss is r (p / v)^2.
    resistances = [{"r_ohm": 2.42, "x_ohm": 0}, {"r_ohm": 1.21, "x_ohm": 0}]
    network = sketch("A-a a~B a~C", {"a": 900}, a_B=resistances[0], a_C=resistances[1])
    v_pu = (1 + (1 - 4 * 0.009) ** 0.5) / 2
    objectives = solve(scenario_of(network, Fault(line="A-a"), horizon_min=61), form, [1], 1, objectives=3)[1]
    assert objectives["losses"] == pytest.approx(10 * (0.9 / v_pu) ** 2, rel=5e-3)
