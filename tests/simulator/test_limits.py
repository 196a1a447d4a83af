"""Limits and how a run tells of them, worked by hand. An operation takes a minute, and the run an hour."""

import pytest

import backfeed
from backfeed.grid.loads import ColdLoad
from backfeed.reports.run.wording import headline
from backfeed.scenarios.model.scenario import Fault, Limits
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
