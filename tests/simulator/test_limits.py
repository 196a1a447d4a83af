"""Limits and how a run tells of them, worked by hand. An operation takes a minute, and the run an hour."""

import pytest

import backfeed
from backfeed.grid.clock import minutes
from backfeed.grid.elements import Generator
from backfeed.grid.loads import ColdLoad
from backfeed.optimizer.plan import Plan
from backfeed.reports.run.overview import _limits
from backfeed.reports.run.wording import headline
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.model.scenario import Fault, Limits
from backfeed.simulator.run import play
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch


def replayed(scenario, tmp_path, *orders):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n" + "".join(f"{order}\n" for order in orders))
    return backfeed.simulate(scenario, replay=tmp_path / "sheet.csv")


def test_each_overload_and_each_sagging_stretch_is_logged(tmp_path):
    weak = {"r_ohm": 12.1, **rated(300)}
    network = sketch("A-a a-b a~B C-c c~D", {"a": 300, "b": 300, "c": 700}, a_B=weak, c_D=weak)
    scenario = scenario_of(network, Fault(line="A-a"), Fault(line="C-c"))
    result = replayed(scenario, tmp_path, "1,close,line,a~B", "2,close,line,c~D")
    assert [(time_min, name) for time_min, _, name in rows(result, "violation")] == [
        (1, "b"),
        (1, "a~B"),
        (2, "c"),
        (2, "c~D"),
    ]


@pytest.mark.parametrize(("margin_pu", "ens_kwh"), [(0.005, (30 * 60 + 970 * 2) / 60), (0, 1000)])
def test_a_small_fault_does_not_darken_a_feeder_that_stands_at_its_limit(margin_pu, ens_kwh):
    # Bus a stands at about 1.0506 pu, and rises by 0.0003 once the 30 kW at b are gone.
    network = sketch("A-a a-b", {"a": 970, "b": 30}, {"A": {"source_v_pu": 1.06}}, A_a={"r_ohm": 1.2})
    result = backfeed.simulate(
        scenario_of(network, Fault(bus="b"), limits=Limits(margin_pu=margin_pu)), method="search"
    )
    assert (result.summary["ens_kwh"], result.summary["violations"]) == (pytest.approx(ens_kwh), 0)
    told = dict(headline(result))
    assert told["Limits"] != "all held" and "above 1.0500" in told["Normal network"]
    assert told["Still out at the end"] == ("1 customer" if margin_pu else "2 customers")


@pytest.mark.parametrize(
    ("rating_kw", "max_loading_pct", "is_used"),
    [(700, 100, True), (700, 80, False), (550, 100, False), (550, 120, True)],
)
def test_a_share_of_the_rating_may_be_kept_or_exceeded(rating_kw, max_loading_pct, is_used):
    network, limits = sketch("A-a a~B", {"a": 600}, a_B=rated(rating_kw)), Limits(max_loading_pct=max_loading_pct)
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a"), limits=limits), method="search")
    assert (bool(operations(result)), result.summary["violations"]) == (is_used, 0)
    assert result.summary["customers_out_at_end"] == (not is_used)
    assert_rules(result)


@pytest.mark.parametrize(("locate_min", "momentary"), [(4, 1), (4.01, 0)])
def test_five_minutes_are_still_momentary(locate_min, momentary):
    result = backfeed.simulate(scenario_of(sketch("A-a a~B", {"a": 60}), Fault(line="A-a"), locate_min=locate_min))
    assert result.summary["momentary_interruptions"] == momentary


def test_cold_load_does_not_multiply_export():
    # Cold, the tie would carry 2 * 600 - 400 = 800 kW. With the export doubled too it would seem to carry 400.
    network = sketch("A-a a-b b~B", {"a": 600, "b": -400}, a_b={"switch": "none"}, b_B=rated(500))
    scenario = scenario_of(network, Fault(line="A-a"), cold_load=ColdLoad(peak_factor=2, rise_min=0.1))
    assert operations(backfeed.simulate(scenario)) == []


def test_a_refused_reclosing_is_told_with_its_place_and_excess():
    # With nothing drawn beyond it, bus a would rise to the source's 1.06 pu.
    network = sketch("A-a a-b", {"a": 1, "b": 1500}, {"A": {"source_v_pu": 1.06}}, A_a={"r_ohm": 1.2})
    told = dict(headline(backfeed.simulate(scenario_of(network, Fault(bus="b")), method="search")))
    assert "line A-a stays open" in told["Reclosing refused"]
    assert "bus a voltage 1.0600 pu is above 1.05" in told["Reclosing refused"]


def test_a_breach_that_grows_is_planned_for_again():
    # The line has no switch, so nothing can be done. Its excess goes from 20% to 140% at minute 30.
    rising = Profiles(times_min=(0, 29, 30, 1000), names=("p",), values=((1, 1, 2, 2),))
    network = sketch("A-a", {"a": 600}, {"a": {"profile": "p"}}, A_a={"switch": "none", "protection": "none"})
    scenario = scenario_of(network, Fault(source="A", max_kva=500), profiles=rising)
    seen = []
    idle = Plan(operations=(), set_points=(), until_tick=0, model="milp", status="infeasible", within_limits=False)
    play(Conditions(scenario), lambda snapshot: seen.append(minutes(snapshot.tick)) or idle)
    assert seen == [0, 30]


def test_sun_below_its_minimum_gives_nothing_in_a_run_or_a_flow():
    dim = Profiles(times_min=(0,), names=("sun",), values=((0.1,),))
    unit = Generator(name="G", bus="a", p_max_kw=1000, p_min_kw=200, profile="sun")
    scenario = scenario_of(sketch("A-a", {"a": 1000}, A_a={"r_ohm": 1.21}), generators=(unit,), profiles=dim)
    v_pu = (1 + (1 - 4 * 0.01) ** 0.5) / 2
    assert backfeed.flow(scenario, at_min=0).v_min_pu == pytest.approx(v_pu)
    assert backfeed.simulate(scenario).summary["v_min_pu"] == pytest.approx(v_pu)


@pytest.mark.parametrize(("p_min_kw", "served"), [(0, ["a"]), (200, [])])
def test_an_island_too_light_for_its_unit_is_not_picked_up(p_min_kw, served):
    unit = Generator(name="G", bus="a", p_max_kw=500, p_min_kw=p_min_kw, grid_forming=True)
    scenario = scenario_of(sketch("A-a", {"a": 100}), Fault(line="A-a"), generators=(unit,))
    assert backfeed.pickup(scenario, at_min=0, model="piecewise").served == served


@pytest.mark.parametrize(
    ("moved_kw", "words"), [(0, "no worse than in the normal network"), (10, "only within the margin")]
)
def test_no_worse_than_normal_is_said_only_where_it_is_true(moved_kw, words):
    # B-b normally carries 110% of its rating. 10 kW more is 1% of that rating, and the margin is 2%.
    network = sketch("A-a a~b B-b", {"a": moved_kw, "b": 1100}, B_b=rated(1000))
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a")))
    assert words in dict(headline(result))["Limits"]
    assert ("No worse" in _limits(result)) == (moved_kw == 0)
