"""`method: whole`: the model by itself, with no annealing before or after it."""

import signal
import time
from dataclasses import replace
from subprocess import PIPE

import pytest

import backfeed
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer.bounds.combined import Bounds
from backfeed.optimizer.model import strategy
from backfeed.optimizer.model.solver import Answer, Solver
from backfeed.optimizer.strategies.anneal.rounds import Rounds
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.improve import Improver
from backfeed.reports.run.wording import solver_work
from backfeed.scenarios.model.scenario import Fault, OperateTimes
from support.enumeration.minutes import least_by_minutes_kwh, timed_scenario
from support.enumeration.orders import least_weighted_ens_kwh, small_scenario
from support.random_cases import random_field, random_islands, random_scenario, seeds
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

INSTANT = OperateTimes(remote=0, manual=0)
BREAKER = {"load_breaker": "remote"}
forms = pytest.mark.parametrize("form", ["milp", "misocp"])


@pytest.fixture
def alone(monkeypatch):
    """Runs a scenario by the model alone. Any move of the annealing fails the test."""
    walk = Search.walk

    def standing_still(search, temperature, effort):
        assert effort == 0, "it annealed"
        walk(search, temperature, effort)

    def run(scenario, form="milp", **settings):
        result = backfeed.simulate(scenario, method="whole", model=form, time_limit_s=60, **settings)
        assert result.summary["violations"] == 0
        return result

    monkeypatch.setattr(Search, "walk", standing_still)
    return run


@forms
@pytest.mark.parametrize("seed", range(8))
def test_with_instant_switching_it_matches_enumeration(form, seed, alone):
    scenario = replace(small_scenario(seed, 5), operate_min=INSTANT, horizon_min=60)
    result = alone(scenario, form)
    least_kwh = least_weighted_ens_kwh(scenario, [line for _, _, line in rows(result, "trip")])
    assert result.summary["weighted_ens_kwh"] == pytest.approx(least_kwh, abs=0.5)


@forms
def test_hand6_waits_for_the_start_up(form, alone):
    summary = alone(backfeed.load_scenario("hand6"), form).summary
    assert summary["weighted_ens_kwh"] == pytest.approx(381.7, abs=0.05)
    assert [summary["plans"][0][key] for key in ("model", "found_by", "status")] == [form, form, "optimal"]


@forms
def test_a_second_step_uses_the_started_generator(form, alone):
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400))
    generator = Generator(name="G", bus="b", p_max_kw=600, start_up_min=30)
    scenario = scenario_of(network, Fault(line="A-a"), generators=(generator,), operate_min=INSTANT)
    assert alone(scenario, form, max_steps=1).summary["ens_kwh"] == pytest.approx(600, abs=0.1)
    assert alone(scenario, form, max_steps=2).summary["ens_kwh"] == pytest.approx(300, abs=0.1)


@forms
def test_fuel_puts_off_the_pick_up(form, alone):
    # The load at a needs 500 kW from the generator, whose 260 kWh last for 31.2 minutes:  600 * 28.8 / 60.
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, {"a": BREAKER}, b_B=rated(400))
    generator = Generator(name="G", bus="b", p_max_kw=600, energy_kwh=260)
    scenario = scenario_of(network, Fault(line="A-a"), generators=(generator,), operate_min=INSTANT)
    assert 288 <= alone(scenario, form).summary["ens_kwh"] <= 300


@forms
@pytest.mark.parametrize("load_kw", [0, 100])
def test_a_ring_cannot_feed_itself(form, load_kw, alone):
    network = sketch("A-a a-b b-c c~a", {"a": load_kw, "b": load_kw, "c": 1})
    scenario = scenario_of(network, Fault(line="A-a"), generators=(Generator(name="G", bus="b", p_max_kw=900),))
    assert alone(scenario, form).summary["ens_kwh"] == pytest.approx(2 * load_kw + 1)


@forms
def test_losses_count_against_the_voltage(form, alone):
    # Over r = 0.1 pu,  v (1 - v) = r p  gives 0.95 pu at 475 kW. With no losses it would be 487.5 kW.
    def restored(load_kw):
        scenario = scenario_of(sketch("A-a a~B", {"a": load_kw}, a_B={"r_ohm": 12.1, "x_ohm": 0}), Fault(line="A-a"))
        return bool(operations(alone(replace(scenario, limits=replace(scenario.limits, v_min_pu=0.95)), form)))

    assert (restored(470), restored(480)) == (True, False)


@forms
@pytest.mark.parametrize(
    "unit",
    [
        Generator(name="G", bus="b", p_max_kw=350, grid_forming=True),
        Battery(name="G", bus="b", p_max_kw=900, energy_kwh=350, soc=1, soc_min=0, grid_forming=True),
    ],
    ids=["power", "charge"],
)
def test_an_island_takes_what_its_unit_can_carry(form, unit, alone):
    network = sketch("A-a a-b", {"a": 5000, "b": 300})
    result = alone(scenario_of(network, Fault(line="A-a"), generators=(unit,), operate_min=INSTANT), form)
    assert result.summary["ens_kwh"] == pytest.approx(5000)
    assert result.summary["plans"][0]["model"] == form


@forms
def test_cold_load_comes_back_in_stages(form, alone, monkeypatch):
    monkeypatch.setattr(strategy, "cut_off", lambda *_: False)  # so the model must be right by itself
    # Warm, both fit on the tie. Cold, they draw up to 800 kW together.
    network = sketch("A-a a-b b~B", {"a": 200, "b": 200}, b_B=rated(650))
    cold = ColdLoad(peak_factor=2, rise_min=0.1, decay_min=5)
    result = alone(scenario_of(network, Fault(line="A-a"), cold_load=cold), form)
    (first_min, _, _), (second_min, _, _) = rows(result, "close")
    # The first must have cooled to 250 kW:  exp(-t / 5) = 1 / 4  at 6.9 minutes.
    assert 6.9 <= second_min - first_min <= 9


def test_the_three_phase_form_does_as_well_as_the_search(request):
    scenario = backfeed.load_scenario("valley")
    searched_kwh = backfeed.simulate(scenario).summary["weighted_ens_kwh"]
    summary = request.getfixturevalue("alone")(scenario).summary
    assert summary["weighted_ens_kwh"] <= 1.05 * searched_kwh
    assert summary["plans"][0]["found_by"] == "milp"


@pytest.mark.parametrize("make", [random_scenario, random_islands, random_field])
@pytest.mark.parametrize("seed", seeds(4))
def test_random_runs_keep_the_rules(make, seed):
    result = backfeed.simulate(make(seed), method="whole", time_limit_s=1)
    # How much a plan restores when the clock cuts it short depends on the machine. It must be safe all the same.
    assert_rules(result, is_hurried=any(plan["status"] == "time_limit" for plan in result.summary["plans"]))
    assert not [detail for detail in result.events.query("event == 'warning'").detail if "exact check" in detail]


def test_a_solver_that_is_cut_short_leaves_a_greedy_plan(alone, monkeypatch):
    monkeypatch.setattr(Solver, "minimise", lambda *_, **__: Answer(timed_out=True))
    result = alone(scenario_of(sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400)), Fault(line="A-a")))
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B")]
    assert [result.summary["plans"][0][key] for key in ("found_by", "status")] == ["greedy", "time_limit"]


def test_it_sheds_the_load_that_matters_least(alone):
    network = sketch("A-a A-b", {"a": 300, "b": 300}, {"a": {"priority": 2}})
    result = backfeed.simulate(scenario_of(network, Fault(source="A", max_kva=400)), method="whole")
    assert operations(result) == [(1, "open", "A-b")]
    assert result.summary["plans"][0]["found_by"] == "milp"


@forms
def test_it_moves_what_a_tie_can_carry_before_it_sheds_the_rest(form):
    network = sketch("A-a a-b b~B", {"a": 600, "b": 400}, b_B=rated(500))
    result = backfeed.simulate(scenario_of(network, Fault(source="A", max_kva=500)), method="whole", model=form)
    assert operations(result)[:2] == [(1, "close", "b~B"), (2, "open", "a-b")]
    assert result.summary["ens_kwh"] == pytest.approx(600 * 57 / 60)
    assert "and switched to keep the limits" in solver_work(result.summary["plans"][0])


def test_the_cones_of_a_radial_plan_are_tight(alone):
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400))
    assert alone(scenario_of(network, Fault(line="A-a")), "misocp").summary["plans"][0]["solver"]["cone_gap"] < 1e-3


def test_where_the_model_finds_no_way_the_result_says_so(monkeypatch):
    monkeypatch.setattr(Solver, "minimise", lambda *_, **__: Answer(infeasible=True))
    network = sketch("A-a a-b", {"a": 300, "b": 300})
    result = backfeed.simulate(scenario_of(network, Fault(source="A", max_kva=400)), method="whole")
    assert operations(result) == [(1, "open", "a-b")]
    assert "the search made this plan, since the model found no way to keep the limits" in list(result.events.detail)


@forms
def test_load_moves_to_another_tie_in_a_later_step(form, alone):
    ties = {"a_B": rated(400), "a_C": {"switch": "manual"}}
    network = sketch("A-a a-b a~B a~C", {"a": 300, "b": 600}, {"a": {"priority": 10}}, **ties)
    made = [(1, "open", "a-b"), (2, "close", "a~B"), (12, "close", "a~C"), (13, "open", "a~B"), (14, "close", "a-b")]
    assert operations(alone(scenario_of(network, Fault(line="A-a")), form)) == made


def test_a_state_that_only_protection_rules_out_is_cut_off(alone):
    # A fault at a draws about 300 A through the quick tie, which its relay would not see.
    source = {"source_sc_mva": 200}
    quick = {"r_ohm": 15, "x_ohm": 10, "protection": "breaker", "pickup_a": 400, "break_ka": 20}
    network = sketch("A-a a~B a~C", {"a": 60}, dict.fromkeys("ABC", source), a_B=quick, a_C={"switch": "manual"})
    result = alone(scenario_of(network, Fault(line="A-a")))
    assert operations(result) == [(10, "close", "a~C")]
    (plan,) = result.summary["plans"]
    assert (plan["found_by"], plan["solver"]["rejected_count"] > 0) == ("milp", True)


@forms
@pytest.mark.parametrize("seed", seeds(4))
def test_with_a_generator_and_a_profile_it_is_within_one_percent_of_enumeration(form, seed, alone, monkeypatch):
    monkeypatch.setattr(Improver, "run", lambda improver: (improver.builder, improver.best))
    scenario = timed_scenario(seed + 3, 6)
    scenario = replace(scenario, faults=(replace(scenario.faults[0], repair_min=None),))
    result = alone(scenario, form)
    least_kwh = least_by_minutes_kwh(scenario, [line for _, _, line in rows(result, "trip")])
    assert result.summary["weighted_ens_kwh"] <= 1.01 * least_kwh + 1e-6


def test_the_default_calls_the_model_only_for_a_plan_that_is_not_proved():
    (proved,) = backfeed.simulate(backfeed.load_scenario("hand6")).summary["plans"]
    assert (proved["status"], "solver" in proved, "milp" in proved["gains"]) == ("optimal", False, False)
    scenario = backfeed.load_scenario("quay-substation")
    (plan,) = backfeed.simulate(scenario).summary["plans"]
    assert (plan["model"], plan["gains"]["milp"], plan["solver"]["name"]) == ("milp", 0, "HiGHS")
    assert solver_work(plan).endswith("of part of the area, and found no better plan than the search")
    assert "solver" not in backfeed.simulate(scenario, method="search").summary["plans"][0]


def test_the_default_takes_what_the_model_finds(monkeypatch):
    monkeypatch.setattr(Rounds, "run", lambda *_: None)
    monkeypatch.setattr(Bounds, "enumerate_orders", lambda *_: ())
    (plan,) = backfeed.simulate(backfeed.load_scenario("hand6")).summary["plans"]
    assert plan["gains"]["milp"] == pytest.approx(3000 - 381.7, abs=0.05)
    assert solver_work(plan).endswith("of the whole area, and saved 2,618.3 weighted kWh against the search")


@pytest.mark.parametrize("model", ["milp", "misocp"])
def test_ctrl_c_inside_a_solver_stops_the_command(model, start, tmp_path):
    (tmp_path / "solving.py").write_text(SOLVING)
    arguments = "run", "town-substation", "--method", "whole", "--model", model, "--time-limit", "600", "--out", "out"
    process = start("solving", *arguments)
    while not (tmp_path / "solving").exists():
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    assert process.wait(100) == 130
    assert not (tmp_path / "out" / "summary.json").exists()


def test_a_solver_s_long_log_is_not_shown_and_does_not_hang_it(start, tmp_path):
    (tmp_path / "wordy.py").write_text(WORDY)
    process = start("wordy", stdout=PIPE, stderr=PIPE)
    assert (*process.communicate(timeout=300), process.returncode) == (b"before\nafter\n", b"", 0)


# A problem that would take a solver hours.
ENDLESS = """
import pathlib, random, runpy, sys
import pyomo.environ as pyo
from backfeed.optimizer.model.algebra import Columns, Rows
from backfeed.optimizer.model.solver import _OPTIONS, Solver

model, chance = pyo.ConcreteModel(), random.Random(0)
picks, slack = [Columns(model, "pick", True).new() for _ in range(60)], Columns(model, "slack").new(0, None)
for _ in range(6):
    weights = [chance.randrange(100) for _ in picks]
    miss = sum(w * x for w, x in zip(weights, picks)) - sum(weights) // 2
    Rows(model, "split").add(miss <= slack, -miss <= slack)
"""
# The command, but it leaves a file once the chosen solver is at work on that.
SOLVING = f"""{ENDLESS}
minimise = Solver.minimise

def endless(solver, *_, **__):
    pathlib.Path("solving").touch()
    return minimise(Solver("scip" if "misocp" in sys.argv else "highs", model), slack, 600)

Solver.minimise = endless
runpy.run_module("backfeed", run_name="__main__")
"""
# A line for each node is more than a pipe holds.
WORDY = f"""{ENDLESS}
_OPTIONS["scip", "usual"] = {{"display/freq": 1}}
print("before")
Solver("scip", model).minimise(slack, 600, nodes=1000)
print("after")
"""
