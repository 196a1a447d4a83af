"""Reports say who was dark and why, what would have helped, and what differs."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed import Fault, Generator
from backfeed.grid.topology import Topology
from backfeed.reports.diagram.blocks import drawn_blocks
from backfeed.reports.diagram.layout import lay_out
from backfeed.reports.run import causes, figures, overview
from backfeed.reports.run.differences import differences
from backfeed.reports.study import lead
from backfeed.scenarios.keys import in_words
from backfeed.scenarios.model.crews import Crew
from backfeed.scenarios.model.settings.study import Contingency
from backfeed.simulator.record.hindrances import hindrances
from backfeed.simulator.study.shortfalls import shortfalls
from backfeed.simulator.study.store import opened
from support.sketch import rated, scenario_of, sketch

MANUAL = {"switch": "manual"}
SLOW_UNIT = Generator(name="G", bus="a", p_max_kw=100, grid_forming=True, start_up_min=20)


def one_tie(*, fault=None, **values):
    lines = {key: values.pop(key) for key in ("A_a", "a_B") if key in values}
    return scenario_of(sketch("A-a a~B", {"a": 60}, **lines), fault or Fault(line="A-a"), **values)


@pytest.mark.parametrize(
    ("scenario", "cause", "change", "saved_kwh"),
    [
        (one_tie(a_B=MANUAL), "the manual switch of a~B", "Remote control of switch a~B", 9),
        (one_tie(a_B=MANUAL, locate_min=2), "the manual switch of a~B", "Remote control of switch a~B", 9),
        (one_tie(a_B=rated(50)), "the rating of line a~B", "Line a~B rated 4 A, not 3", 59),
        (one_tie(locate_min=20), "the fault had not been located", "Faults located at once", 20),
        (
            one_tie(fault=Fault(line="A-a", repair_min=30), A_a={"switch_at": "from"}),
            "in the faulted section, so it needed the repair of line A-a",
            "Remote switches at both ends of 1 line around the fault on line A-a",
            30,
        ),
        (
            scenario_of(sketch("A-a", {"a": 60}), Fault(line="A-a", repair_min=30)),
            "no usable tie reaches it, so it needed the repair of line A-a",
            "The repair of line A-a in 15 min, not 30",
            15,
        ),
        (
            scenario_of(sketch("A-a", {"a": 60}), Fault(line="A-a"), generators=(SLOW_UNIT,)),
            "the start-up of G",
            "G ready at once",
            19,
        ),
    ],
)
def test_a_cause_and_what_easing_it_saves(scenario, cause, change, saved_kwh):
    """The load loses 1 kWh a minute."""
    result = backfeed.simulate(scenario, method="search")
    result.find_remedies(100)
    assert [causes.cause_text(own.cause) for own in hindrances(result)] == [cause]
    remedy, *overloads = result.summary["remedies"]
    assert (remedy["change"], remedy["saved_kwh"]) == (change, pytest.approx(saved_kwh))
    assert len(overloads) == ("rating" in cause)  # a short overload is tried too


def test_a_remedy_that_was_not_tried_claims_nothing():
    result = backfeed.simulate(one_tie(a_B=MANUAL), method="search")
    result.find_remedies(1e-9)
    assert [row["result"] for row in causes.remedy_rows(result)] == ["not tried in the time allowed"]


def test_the_priority_load_is_named_though_another_lost_more():
    network = sketch("A-a a-b b-c", {"a": 600, "b": 20, "c": 100}, {"b": {"priority": 5}})
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a")))
    assert [
        text.split(" Cause")[0] for text in causes.worst_hit(result, causes.worst_loads(result, hindrances(result)))
    ] == [
        "Worst-hit priority load: b, out for 60 min, with 12% of the weighted loss.",
        "Worst hit: a, out for 60 min, with 75% of the weighted loss.",
    ]


def test_the_worst_hit_loads_include_an_important_one_that_was_out_only_briefly():
    network = sketch("A-a a-h h~B", {"a": 60, "h": 60}, {"h": {"priority": 100}})
    result = backfeed.simulate(scenario_of(network, Fault(bus="a")))
    assert [row["bus"] for row in causes.worst_loads(result, hindrances(result))] == ["h", "a"]


def test_the_charts_name_their_line_and_bus():
    network = sketch("A-a a-b", {"a": 60, "b": 60}, A_a=rated(1000), a_b=rated(100))
    voltage, loading = backfeed.simulate(scenario_of(network)).figures()["limits"].axes
    assert [own.get_text() for own in (*voltage.texts, *loading.texts)] == ["bus b", "bus A", "line a-b"]


def test_geojson_has_each_loads_result(tmp_path):
    network = sketch("A-a a-b", {"a": 60}, {"A": {"x": 1, "y": 2}, "a": {"x": 3, "y": 4}})
    backfeed.simulate(scenario_of(network, Fault(line="A-a"))).save(tmp_path / "out")
    features = json.loads((tmp_path / "out" / "network.geojson").read_text())["features"]
    by_id = {own["properties"]["id"]: own for own in features}
    assert (by_id["a"]["geometry"]["coordinates"], by_id["a"]["properties"]["ens_kwh"]) == ([3, 4], pytest.approx(60))
    assert (by_id["A-a"]["geometry"]["coordinates"], by_id["A-a"]["properties"]["faults"]) == ([[1, 2], [3, 4]], 1)
    assert by_id["a-b"]["geometry"] is None
    with pytest.raises(backfeed.InputError, match="no bus has coordinates"):
        backfeed.simulate(one_tie()).save_geojson(tmp_path / "none.geojson")


def test_every_input_that_differs_is_listed():
    first = one_tie(a_B={"max_a": 80})
    second = one_tie(a_B={"max_a": 120}, fault=Fault(line="A-a", repair_min=5), crews=(Crew(name="Ash", depot="A"),))
    second = replace(second, planner=replace(second.planner, time_limit_s=3))
    assert differences([first, second]) == [
        ["lines a~B: max_a", "80", "120"],
        ["faults line A-a: repair_min", "not set", "5"],
        ["crews Ash", "absent", "present"],
        ["planner.time_limit_s", "15", "3"],
    ]


def test_a_block_never_spans_a_switch_that_moved():
    network = sketch(" ".join(["A-n0", *(f"n{k}-n{k + 1}" for k in range(400))]), {})
    blocks = drawn_blocks(Topology.normal(network), np.arange(401) == 203, np.zeros(402, dtype=bool))
    assert not set(blocks["hub"][:204]) & set(blocks["hub"][204:])
    assert len(set(blocks["hub"])) < 60


def test_a_study_leads_with_what_cannot_be_restored(tmp_path):
    """The tie can take b or a, but not both. Nothing else reaches c."""
    network = sketch("A-a a-b b~B A-c", {"a": 60, "b": 70, "c": 10}, b_B=rated(100), A_c={"switch_at": "from"})
    scenario = scenario_of(network, study=Contingency(kind="contingency", repair_min=60), horizon_min=120)
    backfeed.study(scenario, tmp_path / "study", workers=1)
    with opened(tmp_path / "study") as store:
        found = shortfalls(scenario, store)
    assert {own.run_id for own in found} == {"line:A-a", "source:A", "line:A-c"}
    worst = lead.limit_rows(found)[0]
    assert (worst["limit"], worst["runs"]) == ("the rating of line b~B", 2)
    page = (tmp_path / "study" / "report.html").read_text("utf-8")
    assert "a missing tie: none reaches bus c" in page and "a missing switch" not in page
    assert "backfeed open . line:A-a --out ../run-line-A-a" in page


def test_a_switch_is_missing_only_where_a_tie_could_then_feed_the_load(tmp_path):
    network = sketch("A-a a~B", {"a": 60}, A_a={"switch_at": "from"})
    scenario = scenario_of(network, study=Contingency(kind="contingency", repair_min=60), horizon_min=120)
    backfeed.study(scenario, tmp_path / "study", workers=1)
    assert "a missing switch: bus a" in (tmp_path / "study" / "report.html").read_text("utf-8")


def test_the_costliest_of_many_faults_is_named_first(tmp_path):
    """Nine spurs of 10 kW and one of 360, each out for 61 minutes."""
    loads = {f"n{k}": 10 for k in range(9)} | {"z": 360}
    faults = [Fault(line=f"A-{bus}", at_min=2 * k, repair_min=60) for k, bus in enumerate(loads)]
    network = sketch(" ".join(f"A-{bus}" for bus in loads), loads)
    backfeed.simulate(scenario_of(network, *faults, horizon_min=120)).save_report(tmp_path / "page.html")
    assert "The costliest was on line A-z, with 80% of the weighted loss" in (tmp_path / "page.html").read_text("utf-8")


def test_a_plan_s_figure_is_told_apart_from_the_run_s(hand6):
    plan = hand6.summary["plans"][0] | {"status": "feasible", "objective": 1100.0, "bound": 900.0}
    summary = hand6.summary | {"plans": [plan, plan | {"objective": 5.0}], "weighted_ens_kwh": 1000.0}
    assert overview.cards(replace(hand6, summary=summary))[-1].note.endswith("A later plan did 100 better")


def test_labels_stay_apart_and_within_their_figure():
    units = tuple(Generator(name=f"{'w' * 30}{k}", bus="a", p_max_kw=50, p_kw=10) for k in range(8))
    faults = Fault(line="A-a", at_min=800), Fault(line="a~B", at_min=830)
    scenario = scenario_of(
        sketch("A-a a~B", {"a": 100}), *faults, generators=units, horizon_min=28 * 60, start_min=1200
    )
    for figure in figures.charts(backfeed.simulate(scenario, method="search")).values():
        figure.draw_without_rendering()
        for axes in figure.axes:
            boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
            assert all(first.x1 < second.x0 for first, second in itertools.pairwise(boxes))
        assert all(own.get_window_extent().x0 >= 0 for own in figure.legends)


def test_changes_are_told_in_words():
    change = {"switch": "remote", "max_a": 1200.0, "grid_forming": True, "start_up_min": 5, "name": None}
    assert in_words(change) == "remote switch, rating 1,200 A, grid forming, start-up time 5 min"


def test_two_ties_that_run_side_by_side_bow_apart():
    network = backfeed.load_scenario("valley").network
    bow = lay_out(network, np.ones(len(network.buses), dtype=bool)).bow
    assert len(set(bow[network.arrays.normally_open])) == 2
