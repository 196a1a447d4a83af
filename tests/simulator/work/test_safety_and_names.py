"""An order names real switches and places, and a replay holds it to its tags, earths and permits."""

from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pytest

import backfeed
from backfeed import Battery, Fault, Work
from backfeed.scenarios.model.crews import Crew, CrewWork
from support.sketch import operations, rated, rows, scenario_of, sketch

CABLE = {"name": "Mill Road", "construction": "cable", "from_switch": "S1", "to_switch": "S2", "switch": "manual"}
BUSES = {"a": {"name": "Mill", "feeder": "North"}, "b": {"name": "Quay"}}
JOINT = Work(name="joint", line="a-b", at_min=100, duration_min=60)


def cable_job(**values):
    network = sketch("A-a a-b b~B", {"a": 100, "b": 381}, BUSES, a_b=CABLE | values)
    return backfeed.simulate(scenario_of(network, work=(JOINT,), horizon_min=300), method="search", time_limit_s=1)


def test_the_two_manual_ends_of_a_cable_are_two_visits_and_each_is_earthed():
    order = cable_job().order
    earthed = order[order.action == "earth"]
    opened = order[(order.action == "open") & (order.time_min <= 100)]
    places = ["at Mill (a), feeder North", "at Quay (b)"]
    assert sorted(zip(opened.instruction, opened.place, strict=True)) == [
        ("Open switch S1 of cable Mill Road (a-b)", places[0]),
        ("Open switch S2 of cable Mill Road (a-b)", places[1]),
    ]
    assert (list(opened.time_min), list(earthed.place)) == ([90, 100], places)
    assert not order.drop(columns="id").astype(str).stack().str.contains(r"\.to").any()


@pytest.mark.parametrize("values", [{"switch": "remote"}, {"from_switch": None, "to_switch": None}])
def test_remote_ends_and_ends_with_no_names_stay_one_operation(values):
    assert len(operations(cable_job(**values))) == 4


def test_a_tie_that_is_open_at_both_manual_ends_is_closed_at_both(tmp_path):
    scenario = scenario_of(sketch("A-a a~B", {"a": 60}, a_B=CABLE), Fault(line="A-a", repair_min=100), horizon_min=200)
    result = backfeed.simulate(scenario, method="search", time_limit_s=1)
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (pytest.approx(20), True)
    result.save(tmp_path / "out")
    assert backfeed.load_result(tmp_path / "out").scenario.network.lines == result.scenario.network.lines


def replay(tmp_path, *lines):
    (tmp_path / "order.csv").write_text("\n".join(["time_min,action,element,id", *lines]))
    scenario = scenario_of(sketch("A-a a-b b~B", {"a": 100}))
    return backfeed.simulate(scenario, replay=tmp_path / "order.csv")


@pytest.mark.parametrize(("step", "word"), [("earth", "earths"), ("tag", "tag")])
def test_a_sheet_cannot_close_on_to_earths_or_through_a_tag(tmp_path, step, word):
    result = replay(tmp_path, "1,open,line,a-b", f"2,{step},line,a-b", "3,close,line,a-b")
    assert operations(result) == [(1, "open", "a-b")]
    assert word in result.events.query("event == 'violation'").detail.item()
    undone = replay(tmp_path, "1,open,line,a-b", f"2,{step},line,a-b", f"2,un{step},line,a-b", "3,close,line,a-b")
    assert (len(operations(undone)), undone.summary["violations"]) == (2, 0)


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["1,earth,line,a-b"], "earthed while it is live"),
        (["1,tag,line,a-b"], "tagged while it is closed"),
        (["1,open,line,a-b", "2,earth,line,a-b", "2,permit,line,a-b"], "has no tag"),
        (["1,open,line,a-b", "2,tag,line,a-b", "2,permit,line,a-b"], "no earths on"),
        (["1,open,line,a-b", *(f"2,{own},line,a-b" for own in ("tag", "earth", "permit", "unearth"))], "earths taken"),
        (["1,open,line,a-b", *(f"2,{own},line,a-b" for own in ("tag", "earth", "permit", "untag"))], "tag taken"),
    ],
)
def test_a_safety_step_out_of_turn_is_a_violation(tmp_path, lines, complaint):
    assert complaint in replay(tmp_path, *lines).events.query("event == 'violation'").detail.item()


def test_an_order_does_not_name_a_fault_before_it_is_found():
    spans = {name: {"length_km": 1, "switch": "none"} for name in ("a_b", "b_c")}
    crews = {"crews": (Crew(name="van", depot="A"),), "crew_work": CrewWork(patrol_kmh=6)}
    scenario = scenario_of(sketch("A-a a-b b-c", {"c": 100}, **spans), Fault(line="b-c", repair_min=10), **crews)
    result = backfeed.simulate(scenario, method="search")
    ((found_min, *_),) = rows(result, "located")
    before = result.order[result.order.time_min < found_min]
    assert "patrol" in set(before.action) and "b-c" not in before.to_csv()


def test_steps_are_numbered_without_a_gap_and_each_crew_has_its_page(tmp_path):
    network = sketch("A-a a-b b~B", {"a": 300, "b": 400}, b_B=rated(500), a_b={"switch": "manual"})
    scenario = scenario_of(
        network, work=(replace(JOINT, line="A-a"),), horizon_min=300, crews=(Crew(name="van", depot="A"),)
    )
    (result := backfeed.simulate(scenario, method="search")).save(tmp_path / "out")
    printed = result.order.query("action not in ('planned', 'break', 'shed')")
    assert len(printed) < len(result.order) and list(printed.step) == list(range(1, len(printed) + 1))
    assert "Steps for crew van" in (tmp_path / "out" / "order.html").read_text()


def test_two_operations_at_one_moment_each_have_their_own_cautions(tmp_path):
    network = sketch("A-a a-b b~B", {"b": 381}, b_B={"operate_min": 0}, a_b={"operate_min": 0})
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,close,line,b~B\n1,open,line,a-b\n")
    closing, opening = backfeed.simulate(scenario_of(network), replay=tmp_path / "sheet.csv").order.itertuples()
    assert (closing.caution[:8], opening.caution, closing.expected_a + opening.expected_a) == ("parallel", "", 20)


def test_a_battery_does_not_charge_while_load_waits_for_its_feeder():
    """With it, the feeder carries a for 40 minutes. At other times a is dark, and there is room to charge."""
    network = sketch("A-a B-b a~b", {"a": 300, "b": 100}, {"a": {"load_breaker": "remote"}}, B_b=rated(250))
    battery = Battery(name="store", bus="b", p_max_kw=200, energy_kwh=100, soc_min=0)
    scenario = scenario_of(network, Fault(line="A-a", repair_min=120), generators=(battery,), horizon_min=300)
    result = backfeed.simulate(scenario, method="search", time_limit_s=1)
    charging_min = result.dispatch.query("p_kw < 0").time_min
    dark = result.intervals.query("customers_out > 0")
    assert len(charging_min) and not any(((dark.start_min <= own) & (own < dark.end_min)).any() for own in charging_min)


def test_pandapower_keeps_its_names_feeders_and_cables():
    net = pp.create_empty_network()
    a = pp.create_bus(net, 20, name="Station")
    b = pp.create_bus(net, 20, name="Mill", subnet="MV1.101_LV2.201_Feeder3")
    pp.create_ext_grid(net, a)
    line = pp.create_line(net, a, b, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", name="Mill Road")
    pp.create_switch(net, a, line, "l", name="S1")
    pp.create_switch(net, b, line, "l")
    for network in (
        backfeed.load_network(net),
        backfeed.load_network(backfeed.to_pandapower(backfeed.load_network(net))),
    ):
        (own,) = network.lines
        assert (own.name, own.construction, own.from_switch, own.to_switch) == ("Mill Road", "cable", "S1", "switch1")
        assert [(bus.name, bus.feeder) for bus in network.buses] == [("Station", None), ("Mill", "MV1.101 Feeder3")]


def test_opendss_keeps_its_emergency_currents_cables_and_feeders(tmp_path):
    """The emergency current of line b is only the default for a line of 400 A."""
    (tmp_path / "c.dss").write_text(
        """New Circuit.c basekv=11 bus1=s
        New Line.a s a normamps=200 emergamps=260 linetype=ug
        New Line.b s b normamps=100 linetype=oh
        New Transformer.t buses=[a c] kvs=[11 0.4] kvas=[100 100] emerghkva=140
        New EnergyMeter.north element=line.a
        New EnergyMeter.south element=line.b
        Set VoltageBases=[11 0.4]
        CalcV"""
    )
    network = backfeed.load_network(tmp_path / "c.dss")
    a, b, t = network.lines
    assert (a.emergency_a, a.construction, b.emergency_a, b.construction) == (260, "cable", None, "overhead")
    assert t.emergency_a == pytest.approx(140 / 0.4 / 3**0.5)
    assert [bus.feeder for bus in network.buses] == [None, "north", "south", "north"]


def test_matpower_keeps_its_names_and_emergency_ratings(tmp_path):
    (tmp_path / "c.m").write_text(
        """function mpc = c
        mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 10; 2 1 1 0 0 0 1 1 0 10];
        mpc.gen = [1 0 0 0 0 1 10 1];
        mpc.branch = [1 2 0.01 0.01 0 2 0 3 0 0 1];
        mpc.bus_name = {'Station'; % the 'source'
        'St John''s'};"""
    )
    network = backfeed.load_network(tmp_path / "c.m")
    assert [bus.name for bus in network.buses] == ["Station", "St John's"]
    assert network.lines[0].emergency_a == pytest.approx(3000 / 10 / 3**0.5)


def test_a_stored_network_with_names_and_emergency_ratings_opens_whole():
    network = backfeed.load_network(Path(__file__).parents[2] / "stored" / "network-format-6")
    (line,), (source, mill) = network.lines, network.buses
    assert (line.name, line.from_switch, line.to_switch, line.emergency_a, line.emergency_min) == (
        "Mill Road",
        "S1",
        "S2",
        260,
        90,
    )
    assert (source.source_emergency_kva, source.emergency_min, mill.name, mill.feeder) == (1300, 120, "Mill", "North")
    assert network.warnings == ()


def test_an_order_is_held_to_its_generators_tags_and_to_an_earth_at_each_end(tmp_path):
    unit = backfeed.Generator(name="G", bus="b", p_max_kw=50)
    network = sketch("A-a a-b", {"a": 100}, a_b={"construction": "cable", "switch_at": "from"})
    result = backfeed.simulate(scenario_of(network, work=(JOINT,), generators=(unit,), horizon_min=300))
    order = result.order
    for left_out, said in ((order.id == "G", "generator G, which could"), (order.place == "at b", "each of its ends")):
        order[~(left_out & order.action.isin(["tag", "untag"] if "G" in said else ["earth"]))].to_csv(
            tmp_path / "o.csv"
        )
        assert backfeed.simulate(result.scenario, replay=tmp_path / "o.csv").events.detail.str.contains(said).any()


def test_a_late_permit_waits_for_nothing_but_its_crews(tmp_path):
    """The cable's ends are half a kilometre apart, and a manual switch takes half an hour."""
    networks, pandapower = pytest.importorskip("pandapower.networks"), pytest.importorskip("pandapower")
    pandapower.to_json(networks.mv_oberrhein(), str(tmp_path / "grid.json"))
    (tmp_path / "job.yaml").write_text(
        "{format: 1, network: grid.json, horizon_min: 600, line_defaults: {switch: manual},"
        " limits: {v_min_pu: 0.9, v_max_pu: 1.1}, work: [{name: joint, line: '27', at_min: 60, duration_min: 240}],"
        " crews: [{name: North, depot: '39'}, {name: South, depot: '319'}]}"
    )
    result = backfeed.simulate(backfeed.load_scenario(tmp_path / "job.yaml"), method="search", time_limit_s=2)
    permit_min = result.summary["work"][0]["permit_min"]
    times_min = [time_min for time_min, *_ in operations(result) if time_min <= permit_min]
    assert permit_min == times_min[-1] and 60 < permit_min < times_min[-2] + 35
