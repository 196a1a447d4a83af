"""What a schedule's operations are, who makes them and what they cost. Worked by hand, at a minute for each."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.strategies.starts import kept_jobs
from backfeed.scenarios.model.crews import CrewWork
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, OperateTimes, PlannerSettings
from support.problems import problem_in_a_run
from support.random_cases import random_cold, random_crews, random_islands, random_rings, random_scenario, seeds
from support.sketch import operations, rated, rows, scenario_of, sketch

TWO_TIES = sketch("A-a a~C B-b b~D", {"a": 600, "b": 300})
BOTH = Fault(line="A-a"), Fault(line="B-b")


def run(scenario):
    result = backfeed.simulate(scenario, time_limit_s=2)
    assert result.summary["violations"] == 0
    return result


@pytest.mark.parametrize(("operators", "minutes"), [(1, [5, 10]), (2, [5, 5])])
def test_each_operator_works_a_switch_at_once(operators, minutes, tmp_path):
    result = run(scenario_of(TWO_TIES, *BOTH, operators=operators, operate_min=OperateTimes(remote=5)))
    assert [time_min for time_min, _, _ in operations(result)] == minutes
    result.save(tmp_path / "out")
    again = backfeed.simulate(backfeed.load_scenario(tmp_path / "out"), replay=tmp_path / "out" / "order.csv")
    assert operations(again) == operations(result) and not rows(again, "warning")


def test_the_two_switches_of_a_transfer_belong_to_one_operator():
    result = run(scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a", repair_min=20), operators=3))
    assert operations(result)[1:] == [(21, "close", "A-a"), (22, "open", "a~B")]


@pytest.mark.parametrize(("price_kwh", "closed"), [(280, ["a~C", "b~D"]), (300, ["a~C"]), (600, [])])
def test_an_operation_must_save_its_price(price_kwh, closed):
    # In the hour, the first tie saves 590 kWh and the second 290.
    result = run(scenario_of(TWO_TIES, *BOTH, planner=PlannerSettings(kwh_per_operation=price_kwh)))
    assert [name for _, _, name in operations(result)] == closed


def test_the_operations_that_undo_one_have_their_price_too():
    # The tie saves 20 minutes of 600 kW, or 200 kWh, and adds two operations.
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a", repair_min=20))
    counts = [
        len(operations(run(replace(scenario, planner=PlannerSettings(kwh_per_operation=kwh))))) for kwh in (90, 110)
    ]
    assert counts == [3, 1]


def test_a_closing_that_the_way_home_needs_anyway_has_no_further_price():
    # From minute 15 to 30 the source cannot carry b. Closing then, and not after the repair, saves only 70 kWh.
    network = sketch("A-a a-b", {"a": 300, "b": 200}, {"a": {"profile": "p"}})
    profiles = Profiles(times_min=(0, 14, 15, 29, 30, 1000), names=("p",), values=((1, 1, 2, 2, 1, 1),))
    fault, planner = Fault(source="A", max_kva=700, repair_min=50), PlannerSettings(kwh_per_operation=100)
    result = run(scenario_of(network, fault, profiles=profiles, planner=planner))
    assert operations(result) == [(15, "open", "a-b"), (30, "close", "a-b")]


def test_a_disconnector_is_closed_while_both_its_ends_are_dark():
    network = sketch("A-a a-b a~b'", {"a": 100, "b": 500}, a_b_={"load_break": False})
    result = run(scenario_of(network, Fault(line="a-b")))
    assert operations(result)[-1] == (3, "close", "A-a") and result.summary["ens_kwh"] == pytest.approx(30)


def test_a_grid_forming_unit_gives_nothing_until_its_own_breaker_is_closed():
    # The tie can carry b, but both loads only with the diesel, which alone can carry neither.
    network = sketch("A-a a-b b~B", {"a": 500, "b": 500}, {"a": {"load_breaker": "remote"}}, b_B=rated(700))
    diesel = Generator(name="G", bus="b", p_max_kw=400, start_up_min=5, grid_forming=True)
    result = run(scenario_of(network, Fault(line="A-a"), generators=(diesel,)))
    assert operations(result)[-2][:3] == (5, "close", "G") and result.summary["ens_kwh"] == pytest.approx(
        500 * (2 + 6) / 60
    )
    assert result.dispatch.time_min.min() >= 5 and "G" in list(result.order.query("action == 'close'").id)


@pytest.mark.parametrize("make", [random_scenario, random_crews, random_islands, random_cold, random_rings])
@pytest.mark.parametrize("seed", sorted({*seeds(8), 12, 157}))
def test_with_nothing_unforeseen_a_run_loses_what_its_first_plan_said_or_less(make, seed, no_clock):
    scenario = make(seed)
    faults = tuple(replace(fault, at_min=0) for fault in scenario.faults)
    scenario = replace(scenario, faults=faults, locate_min=0, surprises=(), crew_work=CrewWork())
    summary = backfeed.simulate(scenario, time_limit_s=0.2).summary
    first, *later = summary["plans"]
    assert summary["weighted_ens_kwh"] <= first["objective"] * (1 + 1e-6) + 1e-3
    assert later or summary["weighted_ens_kwh"] == pytest.approx(first["objective"], abs=1e-2)


@pytest.mark.parametrize(("operators", "caution"), [(1, ""), (2, "close only on word that line a-b is open")])
def test_a_closing_that_overlaps_its_isolation_has_a_hold_point(operators, caution):
    network = sketch("A-a a-b b~B", {"b": 600})
    order = run(scenario_of(network, Fault(line="a-b"), operators=operators)).order
    assert order.query("id == 'b~B'").caution.fillna("").tolist() == [caution]


def test_each_load_comes_on_as_soon_as_a_ramp_allows():
    # The unit is ready at minute 11, and gains 10 kW a minute. The tie has room for 50 kW beside a's own load.
    network = sketch("A-a a-b a-c a~B", {"a": 100, "b": 150, "c": 200}, {"b": {"priority": 2}}, a_B=rated(150))
    unit = Generator(name="G", bus="a", p_max_kw=400, start_up_min=7, ramp_kw_per_min=10)
    result = run(scenario_of(network, Fault(line="A-a"), generators=(unit,), horizon_min=120))
    closed_min = {name: time_min for time_min, action, name in operations(result) if action == "close"}
    assert (closed_min["a-b"], closed_min["a-c"]) == pytest.approx((21, 41), abs=1.1)


def test_a_pick_up_is_dropped_once_its_source_has_gone_dark():
    network = sketch("A-a a-b b~c A-c", {"a": 100, "b": 100, "c": 100}, A_c={"protection": "breaker"})
    faults = Fault(line="a-b"), Fault(source="A", at_min=1.5, repair_min=40)
    problem = problem_in_a_run(scenario_of(network, *faults), earlier_plans=1)
    closings = [job for job in Player(problem).play(kept_jobs(problem)).used if job.close >= 0]
    assert "b~c" in {own.operation.id for own in problem.snapshot.pending} and not closings
