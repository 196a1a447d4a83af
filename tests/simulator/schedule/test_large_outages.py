"""What only large outages use, tried on small ones by lowering the sizes at which it begins."""

import itertools
import signal
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed.grid import arrays
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.play.districts import Progress
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem import districts
from backfeed.optimizer.strategies import incidents
from backfeed.optimizer.strategies.construct import builder
from backfeed.optimizer.strategies.route import router as routing
from backfeed.optimizer.strategies.route.groups import Groups
from backfeed.scenarios.model.crews import CrewWork, Shift
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Crew, Fault, OperateTimes
from backfeed.simulator.world.ledger import Ledger
from support.problems import problem_in_a_run
from support.random_cases import random_crews, random_islands, random_storm, seeds
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import operations, rated, scenario_of, sketch


@pytest.fixture
def as_a_storm(monkeypatch, no_clock):
    monkeypatch.setattr(arrays, "LARGE_FROM_BUSES", 0)
    monkeypatch.setattr(districts, "MOST_WHOLE_SIZE", 0)
    monkeypatch.setattr(districts, "DISTRICT_NODES", 14)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_storm_built_by_districts_keeps_the_rules_and_goes_as_planned(seed, as_a_storm):
    result = backfeed.simulate(random_storm(seed), time_limit_s=0.5)
    assert_rules(result, is_hurried=True)
    assert_no_crew_in_two_places(result)
    (plan,) = result.summary["plans"]
    assert "greedy" in plan["gains"] and plan["objective"] == pytest.approx(result.summary["weighted_ens_kwh"])
    assert result.summary["normal_at_end"] and not result.summary["violations"]


@pytest.mark.parametrize("seed", seeds(4))
def test_districts_time_each_job_as_the_whole_does(seed, as_a_storm, monkeypatch):
    made, make = [], Progress.__init__
    monkeypatch.setattr(Progress, "__init__", lambda own, split: (make(own, split), made.append(own))[0])
    backfeed.simulate(random_storm(seed), time_limit_s=0.5)
    progress = made[-1]
    whole = progress.split.whole.play(progress.jobs)
    assert len(progress.split.players) > 2 and whole.repairs["is_over"].all()
    assert progress.repairs["end_tick"].tolist() == whole.repairs["end_tick"].tolist()
    assert progress.crews["free_tick"].tolist() == whole.free_ticks.tolist()


def test_a_storm_that_is_too_long_for_one_plan_goes_on_in_the_next(as_a_storm, monkeypatch):
    monkeypatch.setattr(builder, "REPAIRS_PER_S", 10)
    result = backfeed.simulate(random_storm(0), time_limit_s=0.5)
    repairs_min = result.events.time_min[result.events.event == "repair"].tolist()
    # Each plan has five repairs, and the one that calls for it is over already.
    assert [plan["time_min"] for plan in result.summary["plans"]] == [0, repairs_min[5], repairs_min[11]]
    assert [plan.get("is_partial") for plan in result.summary["plans"]] == [True, True, None]
    assert result.summary["normal_at_end"]


@pytest.mark.parametrize("family", [random_crews, random_islands])
@pytest.mark.parametrize("seed", seeds(6))
def test_surprises_and_islands_keep_the_rules_in_districts(family, seed, as_a_storm, monkeypatch):
    monkeypatch.setattr(districts, "DISTRICT_NODES", 4)
    result = backfeed.simulate(family(seed), time_limit_s=0.2)
    assert_rules(result, is_hurried=True)
    assert_no_crew_in_two_places(result)


@pytest.mark.parametrize("seed", seeds(5))
def test_a_group_of_crews_prices_a_change_as_the_whole_does(seed):
    """With no ties, nothing that the group leaves out depends on it."""
    scenario = random_storm(seed, feeder_count=12)
    lines = tuple(line for line in scenario.network.lines if not line.normally_open)
    problem = problem_in_a_run(replace(scenario, network=replace(scenario.network, lines=lines)))
    router = routing.Router(problem, routing.Outset.of(problem), Budget(1, 0))
    tour, groups = router.dealt([], router.faults), Groups(router.routing)
    before = router.price(tour)
    group = groups.of(tour, groups.crews_near(0, tour, 6, np.zeros(6, dtype=bool)))
    other = np.append(group.tour[0], np.random.default_rng(seed).permutation(group.tour[1:]))
    change = routing.price_of(group.routing, other) - routing.price_of(group.routing, group.tour)
    assert len(group.routing.zones) < len(router.routing.zones) and abs(change) > 1
    assert router.price(groups.merged(tour, group, other)) - before == pytest.approx(change)


def test_routing_by_groups_beats_its_start(monkeypatch, no_clock):
    monkeypatch.setattr(routing, "GROUP_TASKS", 8)
    monkeypatch.setattr(routing, "GROUP_VISITS", 1e6)
    problem = problem_in_a_run(random_storm(1, feeder_count=12))
    router = routing.Router(problem, routing.Outset.of(problem), Budget(0.3, 0))
    found = router.annealed(start := router.dealt([], router.faults), 1)
    assert router.goes_by_groups and sorted(found) == sorted(start)
    assert router.price(found) < 0.9 * router.price(start)


def test_incidents_share_the_operator_by_what_each_operation_restores(monkeypatch):
    """Each tie needs an opening first. So the three take two minutes each, and the largest load goes first."""
    monkeypatch.setattr(incidents, "LEAST_OPERATIONS", 0)
    loads = {"b": 100, "d": 300, "f": 200}
    network = sketch("A-a a-b b~B C-c c-d d~D E-e e-f f~F", loads)
    problem = problem_in_a_run(scenario_of(network, *(Fault(bus=bus) for bus in "ace")))
    player, found = Player(problem), incidents.incidents_of(problem, 6)
    outcome = player.evaluate(incidents.searched_apart(player, found, Budget(0.1, 0, has_clock=False)))
    assert len(found) == 3 and outcome.is_safe
    assert outcome.lost_kwh == pytest.approx((300 * 2 + 200 * 4 + 100 * 6) / 60)


def test_incidents_that_need_the_same_feeder_are_searched_together(monkeypatch):
    monkeypatch.setattr(incidents, "LEAST_OPERATIONS", 0)
    network = sketch("A-a C-c B-b a~b c~b", {"a": 100, "c": 100}, B_b=rated(500))
    assert not incidents.incidents_of(problem_in_a_run(scenario_of(network, Fault(line="A-a"), Fault(line="C-c"))), 2)


@pytest.mark.parametrize("is_in_a_plan", [False, True])
def test_ctrl_c_keeps_what_has_been_simulated(is_in_a_plan, monkeypatch, tmp_path):
    network = sketch("A-a a-b b~B C-c", {"a": 60, "b": 600, "c": 60})
    scenario = scenario_of(network, Fault(bus="a", repair_min=50), Fault(bus="c", at_min=30))
    owner, name = (RestorationPlanner, "__call__") if is_in_a_plan else (Ledger, "enter")
    usual, is_first = getattr(owner, name), itertools.chain([True], itertools.repeat(False))

    def pressed(own, when, *more):
        if getattr(when, "tick", when) >= 30e6 and next(is_first):
            signal.raise_signal(signal.SIGINT)
        return usual(own, when, *more)

    monkeypatch.setattr(owner, name, pressed)
    with pytest.raises(KeyboardInterrupt) as stop:
        backfeed.simulate(scenario)
    stop.value.result.save(tmp_path / "out")
    result = backfeed.load_result(tmp_path / "out")
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B")]
    assert result.summary["ens_kwh"] == pytest.approx(60 * 30 / 60 + 600 * 2 / 60)
    assert (result.summary["stopped_at_min"], result.summary["customers_out_at_end"]) == (30, 2)
    assert "stopped at minute 30.0 of 60" in (tmp_path / "out/report.html").read_text()
    assert "this order is not complete" in (tmp_path / "out/order.html").read_text()


def test_a_slow_pick_up_does_not_hold_up_a_repair_on_its_feeder(as_a_storm, monkeypatch):
    """The manual tie takes 100 minutes. Booked at once, it would keep f's 1,000 kW waiting, for the sake of 50."""
    loads = {"c": 50, "e": 100, "f": 1000, "i": 5}
    network = sketch("A-a a-b b-c C-e e-f c~e G-g g-h h-i", loads, c_e={"switch": "manual"})
    faults, crews = (Fault(bus=bus, repair_min=span) for bus, span in (("b", 300), ("f", 10), ("h", 400))), "wxyz"
    monkeypatch.setattr(districts, "DISTRICT_NODES", 7)
    scenario = scenario_of(network, *faults, horizon_min=600, operate_min=OperateTimes(remote=1, manual=100))
    result = backfeed.simulate(replace(scenario, crews=tuple(Crew(name=name, depot="A") for name in crews)))
    closed_min = {name: at_min for at_min, event, name in reversed(operations(result)) if event == "close"}
    assert closed_min["e-f"] < 20 and closed_min["c~e"] == 100


def searched_apart(network, faults, **values):
    problem = problem_in_a_run(scenario_of(network, *(Fault(bus=bus) for bus in faults), **values))
    player, found = Player(problem), incidents.incidents_of(problem, incidents.LEAST_OPERATIONS)
    outcome = player.evaluate(incidents.searched_apart(player, found, Budget(0.3, 0, has_clock=False)))
    assert len(found) == 2 and outcome.is_safe
    return outcome


def test_an_incidents_pick_up_may_count_on_its_own_later_transfer():
    """x doubles at minute 30, and must have moved to C by then. Both pick-ups come first, at minutes 2 and 4."""
    network = sketch(
        "A-a a-b b~m B-m m-x x~C D-d d-e e~E",
        {"b": 100, "x": 200, "e": 50},
        {"x": {"profile": "p"}},
        B_m=rated(450),
        x_C=rated(450),
    )
    profiles = Profiles(times_min=(0, 15, 30, 45), names=("p",), values=((1, 1, 2, 2),))
    outcome = searched_apart(network, "ad", profiles=profiles)
    assert outcome.lost_kwh == pytest.approx((100 * 2 + 50 * 4) / 60)


def test_an_incidents_pick_up_that_comes_too_soon_waits_for_its_own_time():
    """b fits from minute 3. Its search had the operator for two thirds of the time, and so needed no wait."""
    network = sketch("A-a a-b b~B D-d d-e e~E", {"b": 100, "e": 50}, {"b": {"profile": "p"}}, b_B=rated(150))
    profiles = Profiles(times_min=(0, 3, 1437), names=("p",), values=((2, 1, 1),))
    outcome = searched_apart(network, "ad", profiles=profiles, interval_min=3)
    assert outcome.lost_kwh == pytest.approx((200 * 3 + 50 * 5) / 60)


LATERAL = {"switch": "manual", "switch_at": "from", "length_km": 0}


@pytest.mark.parametrize("isolate_first", [True, False])
def test_a_storms_crew_takes_openings_and_repairs_by_what_each_frees_for_its_time(
    isolate_first, as_a_storm, monkeypatch
):
    """An opening takes 10 minutes, and a repair with its closing 110. So they free 90, 80, 9, 6 and 0.5 kW a minute."""
    monkeypatch.setattr(districts, "DISTRICT_NODES", 4)
    loads = {"a": 900, "b": 800, "x": 990, "c": 60, "y": 55, "z": 2}
    lines = {name: {"length_km": 0} for name in ("A_a", "A_b", "A_c")} | dict.fromkeys(("a_x", "b_y", "c_z"), LATERAL)
    scenario = scenario_of(
        sketch("A-a a-x A-b b-y A-c c-z", loads, **lines),
        *(Fault(bus=bus, repair_min=100) for bus in "xyz"),
        crews=(Crew(name="crew", depot="A"),),
        crew_work=CrewWork(isolate_first=isolate_first),
        horizon_min=600,
    )
    result = backfeed.simulate(scenario, time_limit_s=1)
    assert_rules(result)
    closed_min = {name: time_min for time_min, event, name in operations(result) if event == "close"}
    assert [closed_min[name] for name in ("A-a", "A-b", "a-x", "A-c", "b-y")] == [11, 21, 130, 141, 250]


@pytest.mark.parametrize("seed", [0, 7, 13])
def test_no_crew_with_repairs_left_waits_out_the_night_at_a_switch(seed, as_a_storm):
    scenario = random_storm(seed, feeder_count=12)
    days = [replace(crew, shift=Shift(start="00:00", hours=1)) if k else crew for k, crew in enumerate(scenario.crews)]
    result = backfeed.simulate(replace(scenario, crews=tuple(days), horizon_min=20_000), time_limit_s=0.5)
    events = result.events[(result.events.element == "crew") & (result.events.id == days[0].name)]
    is_switch, spent_min = events.detail.str.match("to (open|close)"), -events.time_min.diff(-1)
    last_repair_min = events.time_min[events.detail.str.startswith("on the fault")].max()
    assert spent_min[is_switch & (events.time_min < last_repair_min)].max() < 45


def test_a_storms_operator_who_is_behind_leaves_a_small_pick_up_for_later(as_a_storm, monkeypatch):
    """Isolating x takes 20 minutes, and a is back at 30. Then b goes ahead of t, though t is in the first district."""
    monkeypatch.setattr(districts, "DISTRICT_NODES", 7)
    network = sketch("A-a a-x x-t t~T B-b b-y y-z z-w", {"a": 1000, "t": 1, "b": 900, "x": 900})
    faults, crews = (Fault(bus=bus, repair_min=300) for bus in "xy"), (Crew(name="crew", depot="A"),)
    scenario = scenario_of(network, *faults, crews=crews, horizon_min=900, operate_min=OperateTimes(remote=10))
    closings = [row for row in operations(backfeed.simulate(scenario, time_limit_s=1)) if row[1] == "close"]
    assert closings[:2] == [(30, "close", "A-a"), (50, "close", "B-b")]
