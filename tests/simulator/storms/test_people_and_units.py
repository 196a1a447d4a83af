"""Worked by hand. A crew needs 10 minutes from A to a, and switches take no time."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.reports.storm.story import Story
from backfeed.simulator.estimates import truth
from support.drills import follow_hints
from support.storms import BUSES, LINES, random_shifts, written

ROADS = "crew_work: {km_per_unit: 1, speed_kmh: 30%s}\n"
GALE = "time_min,speed_m_s\n0,10\n50,10\n60,20\n150,20\n160,10\n"  # above 15 m/s from minute 55 to 155


@pytest.fixture
def run(tmp_path):
    return lambda text, work="", **files: backfeed.simulate(
        backfeed.load_scenario(written(tmp_path, ROADS % work + text, **files))
    )


def times(result, event):
    return result.events.time_min[result.events.event == event].tolist()


def at_a(repair_min, more=""):
    return f"faults: [{{bus: a, at_min: 0, repair_min: {repair_min}{more}}}]\n"


@pytest.mark.parametrize(
    ("crews", "fault", "repaired_min"),
    [
        ("{name: C, depot: A, from_min: 500}", at_a(60), 570),
        ("{name: C, depot: A, shift: {start: '00:00', hours: 2}}", at_a(200), 1440 + 90),
        ("{name: C, depot: A, until_min: 70}, {name: D, depot: a, from_min: 100}", at_a(200), 240),
        (
            "{name: C, depot: a, skills: [repair]}, {name: T, depot: A, skills: [clear]}",
            at_a(60, ", clear_min: 45"),
            115,
        ),
    ],
)
def test_work_waits_for_its_crew_and_is_kept(crews, fault, repaired_min, run):
    assert times(run(f"crews: [{crews}]\n{fault}"), "repair") == [repaired_min]


def test_crews_stand_down_in_high_wind(run):
    result = run("crews: [{name: C, depot: A}]\nweather: {wind: w.csv}\n" + at_a(100), ", max_wind_m_s: 15", w=GALE)
    assert (times(result, "pause"), times(result, "repair")) == ([55], [210])
    assert [own[:3] for own in Story(result).stretches["C"]] == [
        ("travel", 0, 10),
        ("repair", 10, 55),
        ("repair", 155, 210),
    ]


@pytest.mark.parametrize(("tank", "dark_min"), [("", 2), (", energy_kwh: 400", 300 - 120)])
def test_a_standby_set_carries_its_own_bus_while_it_has_fuel(tank, dark_min, run):
    unit = f"generators: [{{name: G, bus: b, standby: true, p_max_kw: 900, start_up_min: 2{tank}}}]\n"
    loads = run(unit + "faults: [{line: A-a, at_min: 0, repair_min: 300}]").loads.set_index("bus")
    assert loads.minutes_out.to_dict() == pytest.approx({"a": 300, "b": dark_min})


def test_a_refuelled_set_runs_again(run):
    """Each filling lasts two hours of four."""
    unit = "generators: [{name: G, bus: b, standby: true, p_max_kw: 900, energy_kwh: 400, refuel_min: 240}]\n"
    result = run(unit + at_a(480))
    assert result.loads.set_index("bus").minutes_out["b"] == pytest.approx(240)
    fuel_kwh = result.figures()["generators"].axes[2].lines[0].get_ydata()
    assert (fuel_kwh.min(), fuel_kwh[-1]) == pytest.approx((0, 400), abs=0.01)


def test_a_mobile_unit_goes_where_it_saves_most_and_then_moves_on(run):
    """It takes 20 minutes to b and 10 from there to c, and 30 to connect."""
    faults = "faults: [{line: a-b, at_min: 0, repair_min: 400}, {line: a-c, at_min: 0, repair_min: 1400}]\n"
    result = run(
        "mobile_generators: [{name: M, depot: A, p_max_kw: 250, connect_min: 30}]\n" + faults,
        buses=BUSES.replace("b,11,200", "b,11,240") + "c,11,50,5,0,10,5\n",
        lines=LINES + "a-c,a,c,0.01,0.01,7,remote\n",
    )
    assert result.loads.set_index("bus").minutes_out[["b", "c"]].tolist() == pytest.approx([50, 440])


def test_a_nested_fault_changes_nothing_until_a_patrol_finds_it(run):
    text = "crews: [{name: C, depot: A}]\nweather: {wind: w.csv}\nfaults: [{line: A-a, at_min: 0, repair_min: 60}%s]"
    one, two = (
        run(text % more, ", patrol_kmh: 10, patrols: whole_area", w=GALE)
        for more in ("", ", {line: a-b, at_min: 5, repair_min: 90}")
    )
    assert times(two, "located") == [60, 60]  # 10 km at 10 km/h
    for table in ("events", "estimates"):
        first, second = (getattr(own, table).query("time_min < 60") for own in (one, two))
        second = second[second.event != "fault"] if table == "events" else second
        first = first[first.event != "fault"] if table == "events" else first
        assert len(first) and first.values.tolist() == second.values.tolist()


def test_damage_that_is_reported_on_a_tie_holds_up_no_switching(run):
    faults = "faults: [{line: t, at_min: 0, repair_min: 60}, {line: a-b, at_min: 10, repair_min: 900}]"
    text = "crews: [{name: C, depot: A}]\nlines: {t: {normally_open: 1}}\n" + faults
    result = run(text, ", patrol_kmh: 10, patrols: whole_area", lines=LINES + "t,a,b,0.01,0.01,5,remote\n")
    located = result.events.query("event == 'located'")
    assert located.detail.tolist() == ["", "by crew C"] and located.time_min.iloc[0] == 0
    assert result.loads.set_index("bus").minutes_out["a"] == pytest.approx(located.time_min.iloc[1] - 10)


def test_each_patrol_starts_at_its_own_trip_though_another_fell_in_the_dead_time(run):
    faults = "faults: [{bus: b, at_min: 0, repair_min: 60}, {bus: a, at_min: 0.05, repair_min: 60}]"
    text = "crews: [{name: C, depot: A}]\nlines: {A-b: {protection: recloser}}\n" + faults
    events = run(text, ", patrol_kmh: 10, patrols: whole_area", lines=LINES.replace("a-b,a", "A-b,A")).events
    assert sorted(events.query("event == 'patrol'").detail) == ["the area behind line A-a", "the area behind line A-b"]


def test_an_order_has_the_test_that_showed_a_hidden_fault_and_so_replays(run, tmp_path):
    """The second fault strikes after the patrol. It shows at minute 120, when the first has been repaired."""
    faults = "faults: [{line: A-a, at_min: 0, repair_min: 60}, {bus: a, at_min: 70, repair_min: 30}]"
    result = run("crews: [{name: C, depot: A}]\n" + faults, ", patrol_kmh: 10, patrols: whole_area")
    assert result.order.query("action == 'test'")[["time_min", "id"]].values.tolist() == [[120, "A-a"]]
    result.order.to_csv(tmp_path / "order.csv", index=False)
    again = backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")
    assert times(again, "repair") == times(result, "repair") == [120, 120 + 60 + 10 + 30]


def test_estimates_of_known_damage_are_its_times_and_are_renewed_as_customers_come_back(run):
    faults = "faults: [{line: A-a, at_min: 0, repair_min: 200}, {line: a-b, at_min: 0, repair_min: 600}]"
    result = run(faults)
    assert result.estimates.values.tolist() == [
        [0, "A-a", 30, 200, 600, 600, 600],
        [200, "A-a", 20, 600, 600, 600, 600],
    ]
    rows = truth.with_truth(result, truth.dark_spans(result))
    assert sorted(rows.true_min) == [200, 600, 600] and truth.score(result, rows)[:2] == (1, 0)
    late = replace(result, estimates=result.estimates.assign(low_min=500, expected_min=700, high_min=700))
    assert truth.score(late, truth.with_truth(late, truth.dark_spans(late)))[:2] == pytest.approx((0.8, 100 / 400))


def test_more_crews_are_priced_by_running_the_storm_again(run):
    """The second crew repairs the line to b, for 20 customers, 100 minutes sooner."""
    faults = "faults: [{line: A-a, at_min: 0, repair_min: 100}, {line: A-b, at_min: 0, repair_min: 100}]"
    network = {"buses": BUSES.replace("100,10", "300,30"), "lines": LINES.replace("a-b,a", "A-b,A")}
    result = run("crews: [{name: C, depot: A}]\nweather: {wind: w.csv}\n" + faults, w=GALE, **network)
    result.find_remedies()
    (remedy,) = result.summary["remedies"]
    assert (remedy["change"], remedy["saved_customer_hours"]) == ("1 more repair crew", pytest.approx(33.3))


@pytest.mark.parametrize("seed", range(3))
def test_a_storm_can_be_drilled_by_its_hints(seed):
    scenario = replace(random_shifts(seed, is_hidden=True), mobile_generators=(), horizon_min=12_000)
    result = follow_hints(backfeed.Drill(backfeed.make_drill(scenario)))
    assert (result.summary["violations"], result.summary["customers_out_at_end"]) == (0, 0)
    assert len(times(result, "repair")) == len(result.scenario.faults)
