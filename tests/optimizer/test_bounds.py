"""Each bound by itself, against enumeration and hand calculation."""

import math
from dataclasses import replace
from functools import cache

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.optimizer.bounds.combined import Bounds
from backfeed.optimizer.bounds.orders.proof import OrderProof
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.standing import standing_bound_kwh
from backfeed.scenarios.model.scenario import Fault
from support.enumeration.minutes import least_by_minutes_kwh, timed_scenario
from support.enumeration.orders import least_weighted_ens_kwh, small_scenario
from support.problems import problem_after
from support.random_cases import seeds
from support.sketch import rated, scenario_of, sketch


def tripped(problem):
    return problem.snapshot.switching.open_lines - problem.network.ties


def enumerated_kwh(problem, work=10**8):
    proof = OrderProof(SwitchingBound(problem))
    proof.raise_towards(math.inf, work, Budget(60, 0))
    return proof.least_kwh


@cache
def timed(seed):
    """Each bound, and what the best plan loses."""
    scenario = timed_scenario(seed)
    bounds = Bounds(problem_after(scenario), Budget(60, 0))
    problem, until_tick = bounds.wide, bounds.problem.window.first_back_tick
    figures = {
        "switching": bounds.least_kwh(math.inf),
        "orders": enumerated_kwh(problem),
        "ratings": bounds.least_kwh(math.inf, [bounds.by_ratings]),
        "standing": bounds.least_kwh(math.inf, [lambda *span: standing_bound_kwh(problem, *span, bounds.budget)]),
        "standing from the start": standing_bound_kwh(problem, 0, until_tick, bounds.budget) or 0,
    }
    return figures, least_by_minutes_kwh(scenario, tripped(problem))


@pytest.mark.parametrize("seed", seeds(40))
def test_no_bound_passes_the_best_plan_with_a_generator_a_profile_and_a_repair(seed):
    figures, least_kwh = timed(seed)
    assert {name: kwh for name, kwh in figures.items() if kwh > least_kwh * (1 + 1e-6) + 1e-6} == {}


def test_the_bounds_that_see_limits_beat_switching_time_alone():
    cases = [timed(seed) for seed in range(40)]
    harder = [(own, least_kwh) for own, least_kwh in cases if own["switching"] < 0.95 * least_kwh < math.inf]
    assert any(own["orders"] == pytest.approx(least_kwh) for own, least_kwh in harder)
    assert any(own["standing"] > 1.05 * own["ratings"] for own, _ in harder)


@pytest.mark.parametrize("seed", seeds(12))
def test_with_steady_loads_the_enumeration_finds_the_least_loss(seed):
    scenario = small_scenario(seed, 5)
    problem = Bounds(problem_after(scenario), Budget(60, 0)).wide
    least_kwh = least_weighted_ens_kwh(scenario, tripped(problem))
    assert least_kwh * 0.99 <= enumerated_kwh(problem) <= least_kwh * (1 + 1e-6) + 1e-6


def test_hand6_is_proved_with_no_solver():
    (plan,) = backfeed.simulate(backfeed.load_scenario("hand6")).summary["plans"]
    assert (plan["status"], plan["model"]) == ("optimal", None)
    assert plan["bound"] == pytest.approx(381.7, abs=0.05)


def test_more_work_gives_a_better_bound():
    problem = problem_after(backfeed.load_scenario("town-substation"))
    little_kwh, more_kwh = (enumerated_kwh(problem, work) for work in (10**5, 10**8))
    assert more_kwh > 1.1 * little_kwh


@pytest.mark.parametrize(("start_up_min", "lost_kwh"), [(90, 400), (30, 200)])
def test_the_standing_bound_sees_a_load_that_voltage_rules_out_until_a_start_up(start_up_min, lost_kwh):
    # Over 0.1 pu of resistance, b's 300 kW leave 0.97 pu. With a's 400 kW as well it would be 0.93.
    network = sketch("A-a a-b b~B", {"a": 400, "b": 300}, b_B={"r_ohm": 12.1, "x_ohm": 0})
    unit = Generator(name="G", bus="b", p_max_kw=300, start_up_min=start_up_min)
    scenario = scenario_of(network, Fault(line="A-a"), generators=(unit,))
    problem = problem_after(replace(scenario, limits=replace(scenario.limits, v_min_pu=0.95)))
    assert standing_bound_kwh(problem, 0, problem.window.end_tick, Budget(60, 0)) == pytest.approx(lost_kwh, rel=1e-3)


def test_the_bounds_see_a_rating():
    # 400 kW at the highest voltage allowed is the most that any plan could bring to 1000 kW of load.
    scenario = scenario_of(sketch("A-a a-b b~B", {"a": 700, "b": 300}, b_B=rated(400)), Fault(line="A-a"))
    bounds = Bounds(problem_after(scenario), Budget(60, 0))
    assert bounds.least_kwh(math.inf, [bounds.by_ratings]) == pytest.approx((1000 + (1000 - 420) * 59) / 60, abs=0.2)
    # In whole loads, only b fits, after two operations.
    assert enumerated_kwh(bounds.problem) == pytest.approx(700 + 300 * 2 / 60)
