"""The other papers' methods and devices inside a run."""

import itertools
from dataclasses import replace
from functools import cache

import pytest

import backfeed
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.plan import Plan
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Compensator, Fault, PlannerSettings
from backfeed.simulator.run import play
from support.enumeration.orders import least_weighted_ens_kwh, small_scenario
from support.random_cases import random_scenario, random_taps, seeds
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

MODELS = ["milp", "misocp", "piecewise", "lcf", "modified", "knapsack"]
WEAK_TIE = {"a_B": {"r_ohm": 12.1, "x_ohm": 0}}  # 0.1 pu


@pytest.mark.parametrize("model", ["piecewise", "lcf", "modified"])
def test_each_physics_solves_hand6_by_itself(model):
    result = backfeed.simulate(backfeed.load_scenario("hand6"), model=model, method="whole", time_limit_s=120)
    assert result.summary["ens_kwh"] <= 400
    assert result.summary["plans"][0]["model"] == model


def test_the_knapsack_policy_takes_the_best_loads_that_fit():
    breaker = {"load_breaker": "remote"}
    buses = {"a": breaker, "b": breaker, "c": {**breaker, "priority": 3}}
    network = sketch("A-a a-b b-c c~B", {"a": 300, "b": 500, "c": 200}, buses, c_B=rated(560))
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a")), model="knapsack")
    assert operations(result) == [(1, "open", "b"), (2, "close", "c~B")]


@cache
def restorable():
    """Small scenarios in which, by enumeration, switching saves most of the loss but a rating stands in the way."""
    found = []
    for scenario in (small_scenario(seed, 5) for seed in itertools.count()):
        idle = play(
            Conditions(scenario), lambda _: Plan(operations=(), set_points=(), until_tick=0, model="", status="")
        )
        tripped = [line for _, _, line in rows(idle, "trip")]
        least_kwh = least_weighted_ens_kwh(scenario, tripped)
        unrated = replace(scenario.network, lines=tuple(replace(k, max_a=None) for k in scenario.network.lines))
        unlimited_kwh = least_weighted_ens_kwh(replace(scenario, network=unrated), tripped)
        if 1.5 * unlimited_kwh < least_kwh < 0.5 * idle.summary["weighted_ens_kwh"]:
            found.append((scenario, least_kwh, idle.summary["weighted_ens_kwh"]))
        if len(found) == 3:
            return found


@pytest.fixture
def solved(monkeypatch):
    """A solver's name for each solution that it has given."""
    names, minimise = [], Solver.minimise

    def noting(solver, *arguments, **options):
        answer = minimise(solver, *arguments, **options)
        names.extend([solver.name] * (answer.objective is not None))
        return answer

    monkeypatch.setattr(Solver, "minimise", noting)
    return names


@pytest.mark.parametrize("case", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_every_model_keeps_the_rules(model, case, solved, no_clock):
    scenario, least_kwh, idle_kwh = restorable()[case]
    result = backfeed.simulate(scenario, model=model, method="whole")
    assert set(solved) == {"scip" if model == "misocp" else "highs"}
    assert (result.summary["plans"][0]["found_by"], result.summary["violations"]) == (model, 0)
    assert least_kwh - 1e-6 <= result.summary["weighted_ens_kwh"] <= least_kwh + 0.25 * (idle_kwh - least_kwh)
    assert_rules(result)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_keeps_the_rules_with_profiles_generators_and_repairs(model, solved, no_clock):
    for seed in range(12):
        result = backfeed.simulate(random_scenario(seed, size=6, method="whole"), model=model, time_limit_s=2)
        assert_rules(result)
        if solved and operations(result):
            return
    pytest.fail("no seed reached the solver")


@pytest.mark.parametrize(("shares", "v_min_pu"), [({"z_share": 1}, 1 / 1.05), ({"i_share": 1}, 0.95), ({}, 1)])
def test_a_load_that_eases_with_voltage_fits_where_a_constant_one_does_not(shares, v_min_pu):
    network = sketch("A-a a~B", {"a": 500}, {"a": shares}, **WEAK_TIE)
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a")))
    assert result.summary["v_min_pu"] == pytest.approx(v_min_pu)
    assert result.summary["plans"][0]["bound"] <= result.summary["weighted_ens_kwh"] + 1e-9


def test_a_compensator_holds_the_voltage_up():
    network = sketch("A-a a~B", {"a": 500}, a_B={"r_ohm": 15, "x_ohm": 15})
    compensator = Compensator(name="SVC", bus="a", q_min_kvar=-400, q_max_kvar=400).as_generator()
    scenario = scenario_of(network, Fault(line="A-a"))
    assert operations(backfeed.simulate(scenario)) == []
    result = backfeed.simulate(replace(scenario, generators=(compensator,)))
    assert (operations(result), result.summary["violations"]) == ([(1, "close", "a~B")], 0)


@pytest.mark.parametrize("make_room", [True, False])
def test_a_derated_source_hands_load_over_and_takes_it_back(make_room):
    network = sketch("A-a a-b b~B", {"a": 300, "b": 300}, b_B={"r_ohm": 0.001, **rated(400)})
    derating = Fault(source="A", max_kva=400, at_min=5, repair_min=30)
    result = backfeed.simulate(scenario_of(network, derating, planner=PlannerSettings(make_room=make_room)))
    assert operations(result) == [(6, "close", "b~B"), (7, "open", "a-b"), (36, "close", "a-b"), (37, "open", "b~B")]
    assert (rows(result, "violation"), result.summary["ens_kwh"]) == ([(5, "violation", "A")], 0)


@pytest.mark.parametrize("seed", seeds(15))
def test_plans_with_taps_and_shunts_pass_the_simulators_own_check(seed):
    scenario = random_taps(seed)
    result = backfeed.simulate(
        replace(scenario, faults=scenario.faults[:1]), method="search" if seed % 5 else "auto", time_limit_s=1
    )
    assert_rules(result)
    assert not rows(result, "refused")
    assert result.summary["violations"] == 0 or result.summary["plans"][0]["status"] == "infeasible"
