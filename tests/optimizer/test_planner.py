"""Plans for cases worked by hand. Unless a test says otherwise, an operation takes a minute and the run an hour."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Limits, PlannerSettings
from support.rules import assert_rules
from support.sketch import operations, rated, scenario_of, sketch


def run(network, fault="A-a", **values):
    result = backfeed.simulate(scenario_of(network, Fault(line=fault), **values))
    assert_rules(result)
    assert result.summary["violations"] == 0
    return result


def obstacles(result):
    return {row.bus: (row.obstacle, row.obstacle_id) for row in result.loads.itertuples() if row.obstacle}


@pytest.mark.parametrize("method", ["auto", "whole"])
@pytest.mark.parametrize("model", ["milp", "misocp"])
def test_hand6_gets_the_best_plan(model, method):
    result = backfeed.simulate(backfeed.load_scenario("hand6"), model=model, method=method)
    assert result.summary["ens_kwh"] == pytest.approx((500 * 3 + 400 * 4 + 600 * 33) / 60)
    assert obstacles(result) == {"a2": ("start_up", "G")}
    assert_rules(result)


def test_an_easy_case_is_proved_and_the_priority_load_goes_first():
    result = run(sketch("A-a a-b b~B", {"a": 600, "b": 100}, {"b": {"priority": 10}}), "a-b")
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B"), (3, "close", "A-a")]
    (plan,) = result.summary["plans"]
    assert (plan["status"], plan["gap"]) == ("optimal", 0)
    assert plan["bound"] == pytest.approx((1000 * 2 + 600 * 3) / 60)


def test_a_remote_switch_restores_part_before_a_manual_one_isolates():
    result = run(sketch("A-a a-b b-c", {"a": 600, "b": 60, "c": 60}, b_c={"switch": "manual"}), "b-c")
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "A-a"), (12, "open", "b-c"), (13, "close", "a-b")]


def test_a_second_step_gains_where_there_is_no_load_breaker():
    network = sketch("A-a a-b b~B", {"a": 600, "b": 300}, b_B=rated(400))
    values = {"generators": (Generator(name="G", bus="b", p_max_kw=600, start_up_min=30),)}
    static, stepped = (run(network, planner=PlannerSettings(max_steps=steps), **values) for steps in (1, 2))
    assert static.summary["ens_kwh"] == pytest.approx(600 + 300 * 2 / 60)
    assert stepped.summary["ens_kwh"] == pytest.approx((600 * 32 + 300 * 2) / 60)
    assert obstacles(static) == {"a": ("start_up", "G")}


@pytest.mark.parametrize(("make_room", "ens_kwh"), [(True, 30), (False, 600)])
def test_moving_a_healthy_open_point_makes_room(make_room, ens_kwh):
    network = sketch("A-a a~b B-b b-c c~C", {"a": 600, "b": 100, "c": 500}, B_b=rated(800))
    assert run(network, planner=PlannerSettings(make_room=make_room)).summary["ens_kwh"] == pytest.approx(ens_kwh)


def test_a_load_waits_until_the_peak_is_past():
    profiles = Profiles(times_min=(0, 15, 30, 60), names=("p",), values=((0.5, 1, 0.5, 0.5),))
    result = run(sketch("A-a a~B", {"a": 600}, {"a": {"profile": "p"}}, a_B=rated(400)), profiles=profiles)
    assert operations(result) == [(30, "close", "a~B")]
    assert obstacles(result) == {"a": ("line_rating", "a~B")}


def test_fuel_is_made_to_last():
    # The generator must give 500 kW from the pick-up on, so 250 kWh allow half an hour.
    network = sketch("A-a a~B", {"a": 900}, a_B=rated(400))
    result = run(network, generators=(Generator(name="G", bus="a", p_max_kw=600, energy_kwh=251),))
    assert result.summary["ens_kwh"] == pytest.approx(450, abs=8)


def test_losses_decide_between_equal_ties():
    network = sketch("A-a a~B a~C a~D", {"a": 900}, a_B={"r_ohm": 2}, a_C={"r_ohm": 1}, a_D={"r_ohm": 3})
    assert operations(run(network)) == [(1, "close", "a~C")]


def test_a_load_of_no_priority_is_still_restored():
    assert operations(run(sketch("A-a a~B", {"a": 100}, {"a": {"priority": 0}}))) == [(1, "close", "a~B")]


@pytest.mark.parametrize(
    ("lines", "values", "obstacle"),
    [
        ("A-a B-b", {}, ("no_path", "")),
        ("A-a a~b B-b", {"B_b": rated(500)}, ("line_rating", "B-b")),
        ("A-a a~b B-b", {"a_b": {"r_ohm": 15}}, ("voltage", "a")),
        ("A-a a~b B-b", {"buses": {"B": {"source_max_kva": 500}}}, ("source_rating", "B")),
        ("A-a a~b B-b", {"a_b": {"operate_min": 90}}, ("switching_time", "")),
    ],
)
def test_the_result_says_why_load_stays_dark(lines, values, obstacle):
    result = run(sketch(lines, {"a": 600, "b": 100}, **values))
    assert (operations(result), obstacles(result)) == ([], {"a": obstacle})


def test_lack_of_fuel_is_named():
    network = sketch("A-a a~B", {"a": 900}, a_B=rated(400))
    result = run(network, generators=(Generator(name="G", bus="a", p_max_kw=600, energy_kwh=0.01),))
    assert obstacles(result) == {"a": ("fuel", "G")}


def test_a_limit_that_the_normal_network_breaks_is_reported_once_and_broken_no_further():
    network = sketch("A-a a~b B-b", {"a": 50, "b": 900}, B_b={"r_ohm": 12.1, "x_ohm": 0})
    result = run(network, limits=Limits(v_min_pu=0.95))
    assert operations(result) == []
    assert list(result.events[result.events.event == "warning"].id) == ["b"]


def test_the_same_seed_gives_the_same_plan(no_clock):
    scenario = backfeed.load_scenario("baranwu33-two-faults")
    first, second = (backfeed.simulate(scenario, method="search", seed=3, time_limit_s=2) for _ in range(2))
    assert first.events.equals(second.events)
    assert first.dispatch.equals(second.dispatch)


def test_with_no_time_the_plan_is_safe_and_says_so():
    scenario = backfeed.load_scenario("town-substation")
    result = backfeed.simulate(replace(scenario, horizon_min=200), time_limit_s=1e-4)
    assert result.summary["plans"][0]["status"] == "time_limit"
    assert result.summary["violations"] == 0


class TestNetworksThatBreakOtherTools:
    def test_two_switches_between_the_same_zones(self):
        result = run(sketch("A-a B-b a~b a~b'", {"a": 500}, a_b=rated(300), a_b_=rated(600)))
        assert operations(result) == [(1, "close", "a~b'")]

    def test_two_weak_switches_are_not_closed_in_parallel(self):
        assert operations(run(sketch("A-a B-b a~b a~b'", {"a": 500}, a_b=rated(300), a_b_=rated(300)))) == []

    def test_nothing_left_to_restore(self):
        result = run(sketch("A-a a~B", {"a": 100}), "a~B")
        assert (operations(result), result.summary["ens_kwh"]) == ([], 0)

    def test_a_one_bus_island_with_a_generator_stays_dark(self):
        result = run(sketch("A-a", {"a": 100}), generators=(Generator(name="G", bus="a", p_max_kw=500),))
        assert (result.summary["ens_kwh"], len(result.dispatch)) == (pytest.approx(100), 0)

    @pytest.mark.parametrize("load_kw", [0, 100])
    def test_a_ring_with_a_generator_stays_dark(self, load_kw):
        network = sketch("A-a a-b b-c c~a", {"a": load_kw, "b": load_kw, "c": 1})
        result = run(network, generators=(Generator(name="G", bus="b", p_max_kw=900),))
        assert (operations(result), result.summary["ens_kwh"]) == ([], pytest.approx(2 * load_kw + 1))

    def test_unordered_ids_lines_against_the_flow_and_several_sources(self):
        network = sketch("z9-C 10-z9 10-9 B~9 A~z9", {"z9": 300, "10": 300, "9": 300}, B_9=rated(650), A_z9=rated(350))
        assert run(network, "z9-C").summary["ens_kwh"] == pytest.approx((600 * 2 + 300 * 3) / 60)

    def test_the_only_source_is_lost(self):
        result = backfeed.simulate(scenario_of(sketch("A-a", {"a": 100}), Fault(source="A")))
        assert (result.summary["ens_kwh"], result.summary["violations"]) == (pytest.approx(100), 0)

    def test_a_customer_hit_twice_counts_once(self):
        faults = Fault(line="a-b", repair_min=20), Fault(line="A-a", at_min=10, repair_min=20)
        result = backfeed.simulate(scenario_of(sketch("A-a a-b", {"a": 60, "b": 60}), *faults))
        assert list(result.loads.interruptions) == [2, 1]  # a was back in between; b never was
        assert result.summary["customers_interrupted"] == 2
