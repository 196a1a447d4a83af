"""Plans keep every live bus protected. A two-phase fault draws 5,500 V over the reactance to it."""

import random
from dataclasses import replace

import pytest

import backfeed
from backfeed import Battery, Bus, Fault, Generator, Line, Network
from backfeed.grid.loads import ColdLoad
from backfeed.scenarios.model.scenario import Limits
from support.random_cases import random_cold, random_islands, random_rings, random_scenario, seeds
from support.replay import spans
from support.rules import assert_switching
from support.sketch import KW_PER_A, operations, rated, rows, scenario_of, sketch

SOURCES = {name: {"source_sc_mva": 121, "source_r_over_x": 0} for name in "AB"}  # 1 ohm
DISCONNECTOR = {"load_break": False}


def ohms(x_ohm, **more):
    return {"r_ohm": 0, "x_ohm": x_ohm, **more}


def obstacles(result):
    return {row.bus: (row.obstacle, row.obstacle_id) for row in result.loads.itertuples() if row.obstacle}


def far_end(pickup_a=400, sources=SOURCES, **values):
    """From B, a fault draws 1,100 A at b and 550 A at a."""
    lines = {"A_a": ohms(1, pickup_a=200), "a_b": ohms(5), "b_c": ohms(3), "B_c": ohms(1, pickup_a=pickup_a)}
    return scenario_of(sketch("A-a a-b b~c B-c", {"a": 60, "b": 60}, sources, **lines), Fault(line="A-a"), **values)


@pytest.fixture
def replay(tmp_path):
    def carry_out(scenario, *lines, **options):
        (tmp_path / "sheet.csv").write_text("\n".join(["time_min,event,element,id", *lines]))
        return backfeed.simulate(scenario, replay=tmp_path / "sheet.csv", **options)

    return carry_out


@pytest.mark.parametrize("method", ["auto", "whole"])
def test_what_the_relay_would_not_see_stays_dark(method):
    result = backfeed.simulate(far_end(), method=method)
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~c")]
    assert (obstacles(result), result.summary["violations"]) == ({"a": ("protection_reach", "a")}, 0)


@pytest.mark.parametrize(
    "scenario",
    [far_end(pickup_a=366), far_end(pickup_a=None), far_end(sources={}), far_end(limits=Limits(reach_factor=1.37))],
)
def test_all_is_back_fed_if_the_relay_would_see_it_or_the_data_are_missing(scenario):
    assert operations(backfeed.simulate(scenario)) == [(1, "close", "b~c")]


def test_a_sheet_that_leaves_a_bus_out_of_reach_is_a_violation(replay):
    (detail,) = replay(far_end(), "1,close,line,b~c").events.query("event == 'violation'").detail
    assert detail == "is out of reach: line B-c sees 550 A of a two-phase fault there, and needs 600 A"


def test_a_machine_in_a_loop_does_not_make_feeder_relays_answer_for_the_busbar(replay):
    lines = dict.fromkeys(("A_a", "A_b"), ohms(1, pickup_a=400))
    network, unit = (
        sketch("A-a A-b a~b", {"a": 60}, {"A": SOURCES["A"]}, **lines),
        Generator(name="G", bus="a", p_max_kw=900),
    )
    result = replay(scenario_of(network, generators=(unit,)), "1,close,line,a~b", "2,open,line,A-a")
    assert result.summary["violations"] == 0


def test_an_earth_fault_can_be_the_least():
    """The source is earthed through 30 ohms, and the tie adds 90: 3 x 6,351 V over 90 ohms, and then over 127."""
    sources = {name: own | {"source_r0_ohm": 90, "source_x0_ohm": 0} for name, own in SOURCES.items()}
    lines = {"A_a": ohms(0, earth_pickup_a=120), "a_B": ohms(0, r0_ohm=0, x0_ohm=90, earth_pickup_a=120)}
    result = backfeed.simulate(scenario_of(sketch("A-a a~B", {"a": 60}, sources, **lines), Fault(line="A-a")))
    assert obstacles(result) == {"a": ("protection_reach", "a")}


def test_what_the_normal_network_fails_is_told_once_and_may_not_get_worse():
    """Normally 500 A are seen at a, of the 600 A needed. One tie gives 495 A, within the margin; a quicker one, 458."""
    lines = {
        "A_a": ohms(10, pickup_a=400),
        "a_B": ohms(10.1, pickup_a=400, switch="manual"),
        "a_B_": ohms(11, pickup_a=400),
    }
    result = backfeed.simulate(scenario_of(sketch("A-a a~B a~B'", {"a": 60}, SOURCES, **lines), Fault(line="A-a")))
    assert operations(result) == [(10, "close", "a~B")]
    assert ([own["id"] for own in result.summary["normal_breaches"]], result.summary["violations"]) == (["a"], 0)


def test_a_bus_that_only_a_fuse_of_unknown_size_protects_holds_nothing_back():
    lines = {"A_a": ohms(1, pickup_a=400), "a_B": ohms(5, pickup_a=400), "a_b": ohms(10, protection="fuse")}
    result = backfeed.simulate(scenario_of(sketch("A-a a-b a~B", {"b": 60}, SOURCES, **lines), Fault(line="A-a")))
    assert operations(result) == [(1, "close", "a~B")]


@pytest.mark.parametrize(("break_ka", "way_back"), [(9, ["close", "open"]), (8, ["open", "break", "close"])])
def test_a_loop_that_a_breaker_could_not_clear_is_not_made(break_ka, way_back):
    """With the loop closed, a fault at A draws 6,351 A from A and a third of that from B."""
    network = sketch("A-a a~B", {"a": 60}, SOURCES, A_a=ohms(1, break_ka=break_ka), a_B=ohms(1))
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a", repair_min=30)))
    assert [event for time_min, event, _ in rows(result, "open", "close", "break") if time_min > 30] == way_back
    assert (result.summary["normal_at_end"], result.summary["violations"]) == (True, 0)


def test_a_breaker_too_weak_for_the_other_source_holds_its_load_back():
    network = sketch("A-a a-b a~B", {"b": 60}, SOURCES, A_a=ohms(3), a_b=ohms(1, break_ka=2), a_B=ohms(1))
    assert obstacles(backfeed.simulate(scenario_of(network, Fault(line="A-a")))) == {"b": ("breaker_duty", "a-b")}


@pytest.mark.parametrize(
    ("cold_load", "dark"), [(None, {}), (ColdLoad(peak_factor=2, rise_min=0.1, decay_min=1e4), {"a"})]
)
def test_no_device_carries_its_pick_up_even_with_cold_load(cold_load, dark):
    network = sketch("A-a a~B", {"a": 70 * KW_PER_A}, a_B={"pickup_a": 100, "max_a": 500})
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a"), cold_load=cold_load))
    assert obstacles(result) == dict.fromkeys(dark, ("protection_load", "a~B"))


@pytest.mark.parametrize(("earth_pickup_a", "dark"), [(35, {}), (25, {"a"})])
def test_a_one_phase_load_may_not_trip_an_earth_element(earth_pickup_a, dark):
    buses = {"a": {"phases": "b"}}
    network = sketch("A-a a~c B-c", {"a": 10 * KW_PER_A}, buses, B_c={"earth_pickup_a": earth_pickup_a})  # 30 A
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a")))
    assert obstacles(result) == dict.fromkeys(dark, ("protection_load", "B-c"))


@pytest.mark.parametrize(("own_pickup_a", "dark"), [(None, {"b"}), (60, {}), (75, {"a", "b"})])
def test_an_inverters_island_needs_a_device_that_sees_its_faults(own_pickup_a, dark):
    """The battery is rated 100 A. It gives 104 A into a two-phase fault."""
    unit = Battery(name="G", bus="a", p_max_kw=100 * KW_PER_A, energy_kwh=1e3, grid_forming=True, pickup_a=own_pickup_a)
    network = sketch("A-a a-b", {"a": 60, "b": 60}, a_b={"pickup_a": 100})
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a"), generators=(unit,)))
    assert {bus: kind for bus, (kind, _) in obstacles(result).items()} == dict.fromkeys(dark, "protection_reach")


def test_a_disconnector_picks_no_load_up():
    result = backfeed.simulate(scenario_of(sketch("A-a a~B", {"a": 60}, a_B=DISCONNECTOR), Fault(line="A-a")))
    assert (operations(result), obstacles(result)) == ([], {"a": ("disconnector", "a~B")})


def test_a_disconnector_may_energise_an_empty_section():
    result = backfeed.simulate(scenario_of(sketch("A-a a-b b~B", {"a": 60}, b_B=DISCONNECTOR), Fault(line="A-a")))
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B"), (3, "close", "a-b")]


def test_disconnectors_go_back_to_normal_dead():
    network = sketch("A-a a-b b-c c~B", dict.fromkeys("abc", 60), a_b=DISCONNECTOR, b_c=DISCONNECTOR)
    result = backfeed.simulate(scenario_of(network, Fault(bus="b", repair_min=30)))
    assert (result.summary["normal_at_end"], result.summary["violations"]) == (True, 0)
    for span in spans(result):
        if span.events.id.isin(["a-b", "b-c"]).any():
            assert "b" not in span.live


@pytest.mark.parametrize("other_repair_min", [220, None])
def test_load_behind_a_disconnector_does_not_wait_for_another_repair(other_repair_min):
    network = sketch("A-a a-b b-c", dict.fromkeys("abc", 60), a_b=DISCONNECTOR, b_c=DISCONNECTOR)
    faults = Fault(line="a-b", repair_min=60), Fault(line="b-c", at_min=20, repair_min=other_repair_min)
    result = backfeed.simulate(scenario_of(network, *faults, horizon_min=300))
    assert any("b" in span.served for span in spans(result) if 60 < span.start_min <= 64)  # four operations at most
    assert result.summary["violations"] == 0


@pytest.mark.parametrize("line", [rated(300) | DISCONNECTOR, {"pickup_a": 300 / KW_PER_A, "protection": "none"}])
def test_an_overload_trips_only_what_can_break_it(line, replay):
    sheet = "1,close,line,b~c", "2,open,line,B-c"
    result = replay(scenario_of(sketch("A-a a-b B-c b~c", {"a": 10, "c": 600}, a_b=line)), *sheet, trip_overloads=True)
    assert [name for *_, name in rows(result, "trip")] == ["A-a"]


def test_a_weak_grid_has_a_weak_zero_sequence_too():
    """Both sequences go from 1 to 2 ohms, so an earth fault draws 3 x 6,351 V over 6 ohms."""
    source = {"A": SOURCES["A"] | {"source_sc_min_mva": 60.5, "source_r0_ohm": 0, "source_x0_ohm": 1}}
    assert backfeed.faults(sketch("A-a", {}, source), weakest=True).i1_a["A"] == pytest.approx(3175.4, abs=0.1)


@pytest.mark.parametrize(
    ("sheet", "misused"),
    [
        (["1,open,line,a-b", "1,break,line,a-b"], ["a-b"]),
        (["1,close,line,b~B", "2,open,line,A-a"], ["b~B"]),
        (["1,open,line,A-a", "1,break,line,A-a", "2,open,line,a-b", "3,close,line,A-a"], []),
    ],
)
def test_a_disconnector_on_load_or_in_a_loop_is_a_violation(sheet, misused, replay):
    network = sketch("A-a a-b b~B", {"b": 60}, a_b=DISCONNECTOR, b_B=DISCONNECTOR)
    assert [name for *_, name in rows(replay(scenario_of(network), *sheet), "violation")] == misused


def test_reconfigure_leaves_disconnectors_alone():
    lines = {"A_a": {"r_ohm": 5}, "a_B": {"r_ohm": 1}}
    assert backfeed.reconfigure(sketch("A-a a~B", {"a": 500}, **lines), time_limit_s=1).open_lines == ["A-a"]
    lines["a_B"] |= DISCONNECTOR
    assert backfeed.reconfigure(sketch("A-a a~B", {"a": 500}, **lines), time_limit_s=1).open_lines == ["a~B"]


@pytest.mark.parametrize(
    ("tie", "trip_min"),
    [
        (rated(300), [1 + 2.5]),
        (rated(500), [1 + 12.5]),
        (rated(599), []),
        (
            {"pickup_a": 300 / KW_PER_A},
            [1 + 10.03 / 60],
        ),  # the standard inverse curve takes 10.03 s at twice its setting
        ({"pickup_a": 300 / KW_PER_A, "time_multiplier": 0.1}, [1 + 1.003 / 60]),
    ],
)
def test_a_replayed_overload_trips_by_its_size_if_that_is_asked_for(tie, trip_min, replay):
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}, a_B=tie), Fault(line="A-a"))
    trips = rows(replay(scenario, "1,close,line,a~B", trip_overloads=True), "trip")[1:]
    assert [time_min for time_min, *_ in trips] == pytest.approx(trip_min, rel=1e-4)
    assert not rows(replay(scenario, "1,close,line,a~B"), "trip")[1:]


def test_an_overload_that_is_eased_keeps_the_time_that_it_has_used(replay):
    """One minute at 200% uses 40% of its time. The rest, at 125%, takes 6 minutes."""
    network = sketch("A-a a-b a~B", {"a": 375, "b": 225}, a_B=rated(300))
    sheet = "1,close,line,a~B", "2,open,line,a-b"
    (trip,) = rows(replay(scenario_of(network, Fault(line="A-a")), *sheet, trip_overloads=True), "trip")[1:]
    assert trip == (pytest.approx(8, abs=1e-3), "trip", "a~B")


def with_protection(scenario, seed):
    rng, network = random.Random(seed), scenario.network
    buses = [replace(bus, source_sc_mva=rng.uniform(30, 120)) if bus.source else bus for bus in network.buses]
    lines = [
        replace(line, pickup_a=rng.uniform(300, 1200), break_ka=rng.uniform(4, 9))
        if network.protection_of(line) != "none"
        else replace(line, load_break=rng.random() > 0.15)
        for line in network.lines
    ]
    return replace(scenario, network=replace(network, buses=tuple(buses), lines=tuple(lines)))


@pytest.mark.parametrize("make", [random_scenario, random_cold, random_islands, random_rings])
@pytest.mark.parametrize("seed", seeds(5))
def test_random_runs_stay_protected(make, seed, no_clock):
    """If the search and the exact check disagreed, a plan would be cut short, with a warning that fails the test."""
    result = backfeed.simulate(with_protection(make(seed), seed), time_limit_s=1)
    assert_switching(result, list(spans(result)))
    details = result.events.query("event == 'violation'").detail
    assert not details.str.contains("disconnector").any()
    if all(plan["status"] != "infeasible" for plan in result.summary["plans"]):
        assert not details.str.contains("out of reach|can break|pick-up").any()


def test_the_bundled_example_by_hand():
    """From Works a two-phase fault at Farm draws 555 A, and the relay needs 900 A."""
    result = backfeed.simulate(backfeed.load_scenario("moor"))
    assert result.summary["ens_kwh"] == pytest.approx((200 * 2 + 60 * 42) / 60)
    assert backfeed.faults("moor", open_lines=["Village-Farm"], close_lines=["Kiln-Inn"]).i2_a["Farm"] == pytest.approx(
        555, abs=1
    )


def test_a_transformers_fuse_counts_in_the_amperes_of_its_own_side():
    buses = Bus(id="A", base_kv=11, source=True), Bus(id="a", base_kv=0.4, p_kw=20 * KW_PER_A)
    unit = Line(id="T", from_bus="A", to_bus="a", r_ohm=0, x_ohm=1e-5, tap_ratio=1, switch_at="from", pickup_a=16)
    assert "line T: carries 20.0 A, over its pick-up of 16.0 A" in backfeed.flow(Network(buses, (unit,))).notes[0]
