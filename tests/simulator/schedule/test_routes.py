"""Crews' routes, chosen together with the switching. They drive a kilometre a minute, and operations take a minute."""

import itertools
import math
import random

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer.strategies.improve import Improver, _moved
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, OperateTimes
from support.random_cases import seeds
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch


def run(network, *faults, depots="A", work=None, **values):
    crews = tuple(Crew(name=f"crew{k}", depot=depot) for k, depot in enumerate(depots))
    values = {"horizon_min": 900, "crews": crews, "crew_work": CrewWork(speed_kmh=60, **(work or {})), **values}
    result = backfeed.simulate(scenario_of(network, *faults, **values), time_limit_s=3, method="search")
    assert_rules(result)
    assert_no_crew_in_two_places(result)
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)
    return result


def repaired(result):
    return [name for _, _, name in rows(result, "repair")]


def test_a_small_repair_goes_first_where_it_opens_a_tie():
    result = run(
        sketch("A-a B-b a~b", {"a": 1000, "b": 10}), Fault(line="A-a", repair_min=600), Fault(line="B-b", repair_min=30)
    )
    assert repaired(result) == ["B-b", "A-a"]
    assert result.summary["ens_kwh"] == pytest.approx(1010 * 31 / 60) == result.summary["plans"][0]["objective"]


def test_it_does_not_where_the_tie_is_too_weak():
    network = sketch("A-a B-b a~b", {"a": 1000, "b": 10}, a_b=rated(500))
    result = run(network, Fault(line="A-a", repair_min=600), Fault(line="B-b", repair_min=30))
    assert repaired(result) == ["A-a", "B-b"]


def test_it_does_where_the_tie_is_too_weak_only_for_a_peak_that_comes_later():
    # The zones take each load at its peak, so only the whole schedule shows this.
    network = sketch("A-a B-b a~b", {"a": 1000, "b": 10}, {"a": {"profile": "p"}}, a_b=rated(1500))
    profiles = Profiles(times_min=(0, 749, 750, 1000), names=("p",), values=((1, 1, 2, 2),))
    result = run(network, Fault(line="A-a", repair_min=600), Fault(line="B-b", repair_min=30), profiles=profiles)
    assert repaired(result) == ["B-b", "A-a"] and result.summary["ens_kwh"] == pytest.approx(1010 * 31 / 60)


def test_a_patrol_goes_ahead_of_a_manual_transfer_home():
    network = sketch(
        "A-a a~b B-b C-c",
        {"a": 100, "b": 10, "c": 50},
        a_b={"switch": "manual"},
        C_c={"length_km": 1},
    )
    faults = Fault(source="A", repair_min=60), Fault(line="C-c", at_min=60, repair_min=30)
    result = run(network, *faults, work={"patrol_kmh": 10})
    assert rows(result, "patrol") == [(60, "patrol", "crew0")]
    assert not result.events.detail.str.contains("not back to normal").any()


def test_a_near_repair_goes_ahead_of_a_larger_one_far_away():
    # Far first: 120 kW for 131 minutes and 100 kW for 261. Near first: 100 kW for 31, and 120 kW for 161.
    network = sketch(
        "A-x x-far A-near", {"far": 120, "near": 100}, A_x={"length_km": 100}, x_far={"protection": "breaker"}
    )
    result = run(network, Fault(line="x-far", repair_min=30), Fault(line="A-near", repair_min=30))
    assert result.summary["ens_kwh"] == pytest.approx((100 * 31 + 120 * 161) / 60)


def test_of_many_like_repairs_the_nearest_go_first():
    # Each is at the end of its own spoke, so a job takes two trips and the work. The shortest job first is the optimum.
    lengths_km = random.Random(0).sample(range(1, 25), 24)
    lines = {f"A_x{km}": {"length_km": km} for km in lengths_km}
    lines |= {f"x{km}_y{km}": {"protection": "breaker"} for km in lengths_km}
    network = sketch(" ".join(lines).replace("_", "-"), {f"y{km}": 100 for km in lengths_km}, **lines)
    result = run(network, *(Fault(line=f"x{km}-y{km}", repair_min=10) for km in lengths_km))
    assert repaired(result) == [f"x{km}-y{km}" for km in range(1, 25)]


def test_a_crew_waits_at_its_switch_for_a_generator_before_it_repairs():
    network = sketch("A-a a-b a~B", {"a": 100, "b": 500}, a_b={"switch": "manual"}, a_B=rated(200))
    diesel = Generator(name="G", bus="a", p_max_kw=600, start_up_min=60)
    result = run(network, Fault(line="A-a", repair_min=600), generators=(diesel,))
    assert operations(result)[:3] == [(10, "open", "a-b"), (11, "close", "a~B"), (71, "close", "a-b")]
    assert rows(result, "repair") == [(671, "repair", "A-a")]


@pytest.mark.parametrize(("late_kw", "first"), [(101, "x-a"), (300, "x-b")])
def test_a_crew_on_its_way_is_turned_round_only_for_a_real_gain(late_kw, first):
    # Both repairs take an hour, at the same place. With 101 kW the other order saves 1 kWh of about 320.
    breaker = {"protection": "breaker"}
    network = sketch("A-x x-a x-b", {"a": 100, "b": late_kw}, A_x={"length_km": 10}, x_a=breaker, x_b=breaker)
    result = run(network, Fault(line="x-a", repair_min=60), Fault(line="x-b", at_min=5, repair_min=60))
    assert repaired(result)[0] == first


def test_repairs_that_end_on_time_need_no_new_plan():
    faults = [Fault(line=f"A-{bus}", repair_min=30) for bus in "abc"]
    result = run(sketch("A-a A-b A-c", dict.fromkeys("abc", 100)), *faults)
    assert len(result.summary["plans"]) == 1


def random_storm(seed):
    """Six faults on a random tree with places, no ties and switching that takes no time."""
    rng, names = random.Random(seed), "abcdef"
    parent = {bus: rng.choice("A" + names[:k]) for k, bus in enumerate(names)}
    places = {bus: {"x": rng.uniform(0, 40), "y": rng.uniform(0, 40)} for bus in "A" + names}
    loads, work_min = ({bus: rng.randint(10, 100) for bus in names} for _ in range(2))
    network = sketch(" ".join(f"{parent[bus]}-{bus}" for bus in names), loads, places)
    return network, parent, places, loads, work_min


def least_kwh(parent, places, loads, work_min, crew_count, km_per_unit):
    """By trying every way of dealing the repairs out."""

    def lost_kwh(order):
        done, clock, at = {"A": 0}, 0, "A"
        for bus in order:
            if bus == "|":
                clock, at = 0, "A"
            else:
                trip_min = km_per_unit * math.dist(places[at].values(), places[parent[bus]].values())
                done[bus] = clock = clock + trip_min + work_min[bus]
                at = parent[bus]
        for bus in parent:
            done[bus] = max(done[bus], done[parent[bus]])
        return sum(loads[bus] * done[bus] for bus in loads) / 60

    return min(map(lost_kwh, itertools.permutations([*parent, *"|" * (crew_count - 1)])))


@pytest.mark.parametrize("crew_count", [1, 2])
@pytest.mark.parametrize("seed", seeds(5))
def test_routes_match_an_enumeration_and_the_bound_stays_below_it(seed, crew_count):
    network, parent, places, loads, work_min = random_storm(seed)
    faults = [Fault(line=f"{parent[bus]}-{bus}", repair_min=work_min[bus]) for bus in parent]
    result = run(network, *faults, depots="A" * crew_count, work={"km_per_unit": 1}, operate_min=OperateTimes(remote=0))
    best_kwh, (plan,) = least_kwh(parent, places, loads, work_min, crew_count, 1), result.summary["plans"]
    assert result.summary["ens_kwh"] == pytest.approx(best_kwh, rel=1e-4)
    assert least_kwh(parent, places, loads, work_min, 1, 0) / crew_count - 1e-6 <= plan["bound"] <= best_kwh + 1e-6


@pytest.mark.parametrize("seed", seeds(3))
def test_one_crew_that_need_not_drive_is_proved_optimal(seed):
    network, parent, places, loads, work_min = random_storm(seed)
    faults = [Fault(line=f"{parent[bus]}-{bus}", repair_min=work_min[bus]) for bus in parent]
    (plan,) = run(network, *faults, operate_min=OperateTimes(remote=0)).summary["plans"]
    assert (plan["status"], plan["bound"]) == (
        "optimal",
        pytest.approx(least_kwh(parent, places, loads, work_min, 1, 0)),
    )


def test_with_no_time_to_plan_a_storm_still_ends_normal():
    network, parent, _, _, work_min = random_storm(0)
    faults = [Fault(line=f"{parent[bus]}-{bus}", repair_min=work_min[bus]) for bus in parent]
    scenario = scenario_of(network, *faults, horizon_min=900, crews=(Crew(name="one", depot="A"),))
    summary = backfeed.simulate(scenario, time_limit_s=1e-6).summary
    assert (summary["normal_at_end"], summary["violations"], summary["plans"][0]["status"]) == (True, 0, "time_limit")


@pytest.mark.parametrize(("drive_km", "loop_min"), [(10, 1), (20, 15)])
def test_a_transfer_waits_for_a_second_crew_unless_one_alone_is_done_sooner(drive_km, loop_min):
    """Alone, crew0 would hold the loop from 220 to 235. crew1 ends its repair at 210, drives, and works for 10."""
    lines = {
        "A_x": {"length_km": drive_km, "switch_at": "from"},
        "x_a": {"switch": "manual", "length_km": 0},
        "a_b": {"length_km": 5, "switch": "none"},
    }
    network = sketch("A-x x-a a-b b~B", {"x": 900, "b": 100}, b_B={"switch": "manual"}, **lines)
    result = run(network, Fault(line="A-x", repair_min=200), depots="xA")
    (closed_min, *_), (opened_min, *last) = operations(result)[-2:]
    assert (opened_min - closed_min, last) == (loop_min, ["open", "b~B"])


def test_a_crew_with_no_repair_left_takes_load_home_before_the_last_repair():
    network = sketch("A-a B-b a~b D-d", {"b": 600, "d": 10}, a_b={"switch": "manual"})
    result = run(network, Fault(line="B-b", repair_min=60), Fault(line="D-d", repair_min=300), depots="ABD")
    assert [(action, name) for _, action, name in operations(result)][-3:] == [
        ("close", "B-b"),
        ("open", "a~b"),
        ("close", "D-d"),
    ]


def test_a_repair_goes_before_a_larger_pick_up_if_its_load_would_else_grow_too_cold(monkeypatch):
    # A-a can take a back only within about 40 minutes. Opening c-d first would bring c back 30 minutes sooner.
    monkeypatch.setattr(Improver, "run", lambda own: (own.builder, own.best))  # cold load can use up its work
    network = sketch("A-a C-c c-d", {"a": 400, "c": 2000}, A_a=rated(600), c_d={"switch": "manual"})
    values = {"cold_load": ColdLoad(peak_factor=2, rise_min=60), "operate_min": OperateTimes(remote=1, manual=20)}
    result = run(network, Fault(line="A-a", repair_min=30), Fault(bus="d", repair_min=60), **values)
    assert result.summary["ens_kwh"] == pytest.approx((400 * 31 + 2000 * 51) / 60)


def test_other_routes_are_one_move_or_one_exchange_away():
    moved = {((), (0, 1)), ((), (1, 0)), ((0, 1), ()), ((1, 0), ())}
    assert set(_moved(((0,), (1,)))) == {*moved, ((1,), (0,))}
