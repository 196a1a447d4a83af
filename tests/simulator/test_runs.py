"""Runs worked by hand. Unless a test says otherwise, an operation takes a minute and the run an hour."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.clock import ticks
from backfeed.grid.elements import Generator
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import Plan, TimedOperation
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, OperateTimes, PlannerSettings
from backfeed.simulator.run import play
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

TIED = sketch("A-a a-b b~c B-c", {"a": 600, "b": 300, "c": 100})


def run(network, *faults, **values):
    result = backfeed.simulate(scenario_of(network, *faults, **values))
    assert_rules(result)
    return result


def test_a_run_with_no_fault_checks_each_interval():
    result = run(TIED)
    assert list(result.intervals.start_min) == [0, 15, 30, 45]
    assert (result.summary["plans"], result.summary["normal_at_end"]) == ([], True)


def test_return_to_normal_closes_before_it_opens():
    result = run(TIED, Fault(line="A-a", repair_min=20))
    assert operations(result) == [(1, "close", "b~c"), (21, "close", "A-a"), (22, "open", "b~c")]
    assert result.summary["ens_kwh"] == pytest.approx(15)


def test_an_open_transfer_counts_its_short_outage():
    result = run(TIED, Fault(line="A-a", repair_min=20), planner=PlannerSettings(transfer="open"))
    assert operations(result) == [(1, "close", "b~c"), (21, "open", "b~c"), (22, "close", "A-a")]
    assert (result.summary["ens_kwh"], list(result.loads.interruptions)) == (pytest.approx(30), [2, 2, 0])


def test_where_the_loop_would_overload_the_way_back_breaks_first(tmp_path):
    network = sketch("A-a a~c B-c", {"a": 120, "c": 3000}, a_c=rated(200))  # the tie would carry about 960 kW
    result = run(network, Fault(line="A-a", repair_min=20))
    assert operations(result) == [(1, "close", "a~c"), (21, "open", "a~c"), (22, "close", "A-a")]
    assert (rows(result, "break", "violation"), result.summary["ens_kwh"]) == ([(21, "break", "a~c")], pytest.approx(4))
    result.save(tmp_path / "out")
    assert backfeed.simulate(result.scenario, replay=tmp_path / "out" / "events.csv").summary["violations"] == 0
    result.events.query("event != 'break'").to_csv(tmp_path / "sheet.csv", index=False)
    assert rows(backfeed.simulate(result.scenario, replay=tmp_path / "sheet.csv"), "violation") == [
        (21, "violation", "a~c")
    ]


def test_a_lost_source_is_back_fed_through_its_busbar_and_closed_after_the_repair():
    result = run(sketch("A-a A-b b~B", {"a": 60, "b": 60}), Fault(source="A", repair_min=30))
    assert operations(result) == [(1, "close", "b~B"), (31, "close", "A"), (32, "open", "b~B")]


def test_switching_waits_until_the_fault_is_located():
    assert operations(run(TIED, Fault(line="A-a", at_min=5), locate_min=12)) == [(18, "close", "b~c")]


def test_a_manual_operation_under_way_is_not_begun_again():
    network = sketch("A-a a~B C-c", {"a": 600, "c": 1}, a_B={"switch": "manual"})
    assert operations(run(network, Fault(line="A-a"), Fault(line="C-c", at_min=6))) == [(10, "close", "a~B")]


def test_a_fault_during_a_loop_trips_both_sides():
    result = run(TIED, Fault(line="A-a", repair_min=20), Fault(bus="b", at_min=21.5))
    assert {row for row in rows(result, "trip") if row[0] > 0} == {(21.5, "trip", "A-a"), (21.5, "trip", "B-c")}


def test_losing_the_bus_starts_the_clock_again():
    generator = Generator(name="G", bus="b", p_max_kw=100, start_up_min=20)
    network = sketch("A-a a-b b~c B-c c-d", {"b": 300})
    result = run(network, Fault(line="A-a"), Fault(line="c-d", at_min=10), generators=(generator,))
    assert rows(result, "starting", "ready") == [(1, "starting", "G"), (12, "starting", "G"), (32, "ready", "G")]


def test_a_generator_that_kept_its_bus_helps_at_once():
    network = sketch("A-a a~c B-c", {"a": 600, "c": 100}, B_c=rated(300))
    result = run(network, Fault(line="A-a"), generators=(Generator(name="G", bus="c", p_max_kw=500, start_up_min=45),))
    assert operations(result) == [(1, "close", "a~c")]


def test_load_is_shed_only_after_a_violation_and_only_as_needed():
    breakers = {"a": {"load_breaker": "remote"}, "b": {"load_breaker": "remote", "priority": 5}}
    network = sketch("A-a a-b b~c B-c c-g", {"a": 300, "b": 300}, breakers, B_c=rated(400), c_g={"protection": "fuse"})
    generator = Generator(name="G", bus="g", p_max_kw=500)
    result = run(network, Fault(line="A-a"), Fault(bus="g", at_min=20), generators=(generator,))
    assert rows(result, "violation") == [(20, "violation", "B-c")]
    assert result.loads.set_index("bus").minutes_out.to_dict() == {"a": 40, "b": 1}


def test_solar_follows_its_profile_and_is_curtailed_at_a_rating():
    profiles = Profiles(times_min=(0, 60), names=("sun",), values=((0, 1),))
    generator = Generator(name="PV", bus="a", p_max_kw=1000, profile="sun")
    result = run(sketch("A-a", {"a": 100}, A_a=rated(500)), generators=(generator,), profiles=profiles)
    assert list(result.dispatch.p_kw) == pytest.approx([250, 500, 600], abs=0.5)
    assert result.summary["violations"] == 0


def test_instant_operations_interrupt_nobody_on_the_way_back():
    result = run(TIED, Fault(line="a-b", repair_min=30), operate_min=OperateTimes(remote=0), locate_min=10)
    assert list(result.loads.minutes_out) == [10, 10, 0]
    assert result.summary["normal_at_end"]


@pytest.mark.parametrize(("fault", "objection"), [("a-b", "feed the fault"), ("A-a", "break a limit")])
def test_an_unsafe_plan_is_not_carried_out(fault, objection):
    def reckless(snapshot):
        closing = TimedOperation(snapshot.tick + ticks(1), Operation("close", "line", "b~B"))
        return Plan(operations=(closing,), set_points=(), until_tick=0, model="test", status="feasible")

    network = sketch("A-a a-b b~B", {"a": 600}, b_B=rated(100))
    result = play(Conditions(scenario_of(network, Fault(line=fault))), reckless)
    assert operations(result) == []
    assert objection in result.events[result.events.event == "refused"].detail.iloc[0]
    assert len(result.summary["plans"]) == 2


def test_the_two_fault_example_plans_again_and_ends_normal():
    result = backfeed.simulate(backfeed.load_scenario("baranwu33-two-faults"), method="search", time_limit_s=2)
    assert [plan["time_min"] for plan in result.summary["plans"]] == [0, 10]  # repairs that end on time are no news
    assert (result.summary["normal_at_end"], result.summary["violations"]) == (True, 0)
    assert_rules(result)


def test_two_steps_beat_one_in_the_town():
    scenario = replace(
        backfeed.load_scenario("town-substation"), planner=PlannerSettings(method="search", time_limit_s=4)
    )
    static, stepped = (backfeed.simulate(scenario, max_steps=steps) for steps in (1, 2))
    assert stepped.summary["weighted_ens_kwh"] < static.summary["weighted_ens_kwh"]
    assert stepped.summary["normal_at_end"]
    assert_rules(stepped)
