"""Crews, worked by hand. They drive a kilometre a minute; a remote operation takes a minute and a manual one ten."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.scenarios.model.crews import Crew, CrewWork, Roads, Trip
from backfeed.scenarios.model.scenario import Fault
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import operations, rows, scenario_of, sketch

MANUAL = {"switch": "manual"}


def run(network, *faults, depots="A", horizon_min=200, **work):
    crews = tuple(Crew(name=f"crew{k}", depot=depot) for k, depot in enumerate(depots))
    scenario = scenario_of(
        network, *faults, horizon_min=horizon_min, crews=crews, crew_work=CrewWork(speed_kmh=60, **work)
    )
    result = backfeed.simulate(scenario)
    assert_rules(result)
    assert_no_crew_in_two_places(result)
    return result


def test_travel_by_lengths_coordinates_or_a_table():
    places = {"A": {"x": 0, "y": 0}, "a": {"x": 3, "y": 0}, "b": {"x": 3, "y": 4}}
    network = sketch("A-a a-b", {}, places, A_a={"length_km": 3}, a_b={"length_km": 4})
    assert Roads(network, CrewWork(speed_kmh=60), ()).travel_min("A", "b") == 7
    assert Roads(network, CrewWork(speed_kmh=60, km_per_unit=2), ()).travel_min("A", "b") == 10
    assert Roads(network, CrewWork(), (Trip(from_bus="b", to_bus="A", time_min=1),)).travel_min("A", "b") == 1


def test_a_crew_travels_and_repairs_and_the_load_gets_an_estimate():
    result = run(sketch("A-a a-b", {"b": 60}, A_a={"length_km": 6}), Fault(line="a-b", repair_min=30))
    assert rows(result, "work", "repair") == [(6, "work", "crew0"), (36, "repair", "a-b")]
    assert list(result.loads.estimated_min) == [37]


def test_nothing_is_switched_until_a_patrol_has_found_the_fault():
    network = sketch("A-a a-b", {"a": 60}, A_a={"length_km": 6})
    result = run(network, Fault(line="a-b"), patrol_kmh=20)
    assert rows(result, "located", "open", "close") == [
        (18, "located", "a-b"),
        (19, "open", "a-b"),
        (20, "close", "A-a"),
    ]


@pytest.mark.parametrize(("depots", "minutes"), [("AA", [1, 10, 10]), ("A", [1, 10, 20])])
def test_crews_switch_side_by_side_and_beside_the_control_room(depots, minutes):
    network = sketch("A-a A-b A-c a~B b~B c~B", {"a": 60, "b": 60, "c": 60}, a_B=MANUAL, b_B=MANUAL)
    result = run(network, *(Fault(line=line) for line in ("A-a", "A-b", "A-c")), depots=depots)
    assert [time_min for time_min, _, _ in operations(result)] == minutes


def test_a_loop_is_made_only_when_the_crew_is_ready_to_open_it():
    network = sketch("A-a a~B", {"a": 60}, a_B=MANUAL)
    result = run(network, Fault(source="A", repair_min=50))
    assert operations(result) == [(10, "close", "a~B"), (60, "close", "A"), (61, "open", "a~B")]


def test_a_loop_between_two_crews_waits_for_the_slower():
    network = sketch("A-a a~B", {"a": 60}, A_a=MANUAL | {"length_km": 8}, a_B=MANUAL)
    result = run(network, Fault(line="A-a", repair_min=20), depots="AA")
    (closing_min, _, _), (opening_min, _, _) = operations(result)[-2:]
    assert opening_min - closing_min == 1


def test_a_plan_counts_the_trip_from_one_switch_to_the_next():
    # Each tie is 5 km from the depot and 10 km from the other: 15 minutes for the first, and 20 more for the second.
    lengths = {"A_a": {"length_km": 5}, "A_b": {"length_km": 5}}
    network = sketch("A-a A-b a~B b~C", {"a": 600, "b": 60}, a_B=MANUAL, b_C=MANUAL, **lengths)
    result = run(network, Fault(line="A-a"), Fault(line="A-b"))
    assert operations(result) == [(15, "close", "a~B"), (35, "close", "b~C")]
    assert result.summary["plans"][0]["objective"] == pytest.approx(10 * 15 + 35)


@pytest.mark.parametrize(("order", "ens_kwh"), [("first_come", 61 + 910), ("optimised", 91 + 310)])
def test_the_repair_that_brings_back_most_goes_first(order, ens_kwh):
    network = sketch("A-a A-b", {"a": 60, "b": 600})
    result = run(network, Fault(line="A-a", repair_min=60), Fault(line="A-b", repair_min=30), repair_order=order)
    assert result.summary["ens_kwh"] == pytest.approx(ens_kwh)


def test_a_crew_goes_to_no_switch_before_its_fault_is_located_and_waits_for_no_other():
    network = sketch("A-a a-b b~B C-c", {"b": 600, "c": 60}, a_b=MANUAL)
    faults = Fault(bus="a", repair_min=90), Fault(line="C-c", at_min=2, repair_min=90)
    result = backfeed.simulate(scenario_of(network, *faults, locate_min=5, crews=(Crew(name="one", depot="A"),)))
    assert rows(result, "work")[0] == (5, "work", "one")
    assert operations(result) == [(15, "open", "a-b"), (16, "close", "b~B")]


def test_the_storm_ends_normal_and_the_optimised_order_is_better(tmp_path):
    scenario = backfeed.load_scenario("town-storm")
    optimised, first_come = (
        backfeed.simulate(
            replace(scenario, crew_work=replace(scenario.crew_work, repair_order=order)), time_limit_s=0.1
        )
        for order in ("optimised", "first_come")
    )
    assert optimised.summary["weighted_ens_kwh"] < first_come.summary["weighted_ens_kwh"]
    assert (optimised.summary["normal_at_end"], optimised.summary["violations"]) == (True, 0)
    assert_no_crew_in_two_places(optimised)
    optimised.save(tmp_path / "out")
    assert backfeed.load_result(tmp_path / "out").scenario == optimised.scenario
