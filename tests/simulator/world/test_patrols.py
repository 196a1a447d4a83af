"""What patrols find, and what the control room may know before they do. They cover a kilometre in six minutes."""

import random
from dataclasses import replace

import pytest

import backfeed
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.scenario import Fault
from support.random_cases import random_crews, seeds
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import rows, scenario_of, sketch

LINES = "A-a a-b b-c c-d d-e"
FEEDER = sketch(
    f"{LINES} e~B", dict.fromkeys("abcde", 100), **{own.replace("-", "_"): {"length_km": 1} for own in LINES.split()}
)


def scenario(*faults, **work):
    crews = {"crews": (Crew(name="Ash", depot="A"),), "crew_work": CrewWork(speed_kmh=60, patrol_kmh=10, **work)}
    return scenario_of(FEEDER, *faults, horizon_min=600, **crews)


def run(*faults, **work):
    result = backfeed.simulate(scenario(*faults, **work), time_limit_s=1)
    assert_rules(result)
    assert_no_crew_in_two_places(result)
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)
    return result


def test_a_patrol_finds_each_fault_as_it_reaches_it():
    faults = Fault(line="d-e", repair_min=60), Fault(line="b-c", at_min=1, repair_min=60)
    result = run(*faults)
    assert rows(result, "patrol", "located") == [(0, "patrol", "Ash"), (12, "located", "b-c"), (24, "located", "d-e")]
    assert rows(run(*faults, patrol_finds_others=False), "located")[0] == (24, "located", "d-e")


def test_a_fault_beyond_the_patrol_shows_in_the_test_before_a_closing_and_no_stretch_is_patrolled_twice(tmp_path):
    result = run(Fault(line="b-c", repair_min=60), Fault(line="d-e", at_min=1, repair_min=60))
    patrols = result.events.query("event == 'patrol'")
    assert list(patrols.detail) == ["from bus A", "from bus b"] and len(rows(result, "refused")) == 1
    assert rows(result, "located")[1] == (pytest.approx(patrols.time_min.iloc[1] + 12), "located", "d-e")
    result.save(tmp_path / "out")
    for sheet in ("order.csv", "events.csv"):
        again = backfeed.simulate(result.scenario, replay=tmp_path / "out" / sheet).summary
        assert (again["ens_kwh"], again["violations"]) == (pytest.approx(result.summary["ens_kwh"]), 0)


def before_any_sign(result, *hidden):
    """All that the control room saw and did, until a patrol or a refused closing showed one of these faults."""
    events = result.events
    is_sign = (events.event == "refused") | (events.event.isin(["located", "trip"]) & events.id.isin(hidden))
    seen = events[(events.event != "fault") & (events.time_min < min(events.time_min[is_sign], default=1e9))]
    return min(events.time_min[is_sign], default=1e9), [tuple(row) for row in seen.itertuples(index=False)]


@pytest.mark.parametrize("seed", seeds(12))
def test_a_fault_that_has_not_been_found_changes_nothing(seed, no_clock):
    rng, base = random.Random(seed), random_crews(seed)
    first = Fault(line=rng.choice([line.id for line in base.network.lines if not line.normally_open]), repair_min=60)
    base = replace(base, faults=(first,), surprises=(), crew_work=CrewWork(patrol_kmh=5))
    plain = backfeed.simulate(base, time_limit_s=0.1)
    dark = set(plain.loads.bus[plain.loads.minutes_out > 1])
    for bus in sorted(dark)[:2]:
        second = Fault(bus=bus, at_min=0.25, repair_min=rng.choice([10, 200]))
        other = backfeed.simulate(replace(base, faults=(first, second)), time_limit_s=0.1)
        sign_min, seen = before_any_sign(other, bus)
        assert seen == [row for row in before_any_sign(plain)[1] if row[0] < sign_min]


def test_nor_does_its_place_or_its_repair_change_a_plan_an_estimate_or_a_hint():
    def hints(*faults):
        drill, told = backfeed.Drill(scenario(*faults)), []
        while drill.observe()["time_min"] < 13:
            told.append(hint := drill.hint())
            drill.act(**hint["action"]) if hint["action"] else drill.advance(1)
        return told

    first = Fault(line="b-c", repair_min=60)
    assert hints(first) == hints(first, Fault(line="d-e", at_min=1, repair_min=9))
    runs = [
        backfeed.simulate(scenario_of(FEEDER, Fault(bus=bus, repair_min=minutes), locate_min=20))
        for bus, minutes in (("b", 30), ("d", 50))
    ]
    assert runs[0].summary["plans"][0]["objective"] == runs[1].summary["plans"][0]["objective"]


def test_a_drill_that_began_before_patrols_found_other_faults_keeps_its_rule(tmp_path):
    two = scenario(Fault(line="d-e", repair_min=60), Fault(line="b-c", at_min=1, repair_min=60))
    backfeed.Drill(two, tmp_path).act("send", "crew", "Ash", job=1)
    journal = tmp_path / "drill" / "actions.jsonl"
    journal.write_text(journal.read_text().replace('"format": 4', '"format": 3'))
    assert rows(backfeed.Drill(two, tmp_path).finish(), "located") == [(24, "located", "d-e")]


@pytest.mark.parametrize("heavy", ["b", "c"])
def test_of_two_patrols_from_one_substation_the_one_with_more_load_goes_first(heavy):
    lengths = {name: {"length_km": 1} for name in ("A_x", "A_y")}
    network = sketch("A-x x-b A-y y-c", {"b": 10, "c": 10, heavy: 1000}, **lengths)
    faults = Fault(line="x-b", repair_min=60), Fault(line="y-c", repair_min=60)
    result = backfeed.simulate(replace(scenario(*faults), network=network), time_limit_s=1)
    assert rows(result, "located")[0][2].endswith(heavy)


def test_an_urgent_patrol_goes_ahead_of_a_small_repair():
    # Ash finds x-b at minute 6. By then 1,000 kW is dark on the other feeder, against 10 kW behind 100 minutes of work.
    lengths = {name: {"length_km": 1} for name in ("A_x", "A_y")}
    network = sketch("A-x x-b A-y y-c", {"b": 10, "c": 1000}, **lengths)
    faults = Fault(line="x-b", repair_min=100), Fault(line="y-c", at_min=2, repair_min=60)
    result = backfeed.simulate(replace(scenario(*faults), network=network), time_limit_s=1)
    assert rows(result, "located")[1] == (13, "located", "y-c")


@pytest.mark.parametrize(("at_min", "located_min"), [(30, 73), (68, 75)])
def test_an_urgent_patrol_goes_ahead_of_a_small_closing_that_was_planned_or_begun(at_min, located_min):
    # Ash has mended x-b by minute 66, and would take 10 more to close it. The patrol is a minute's drive and 6 on foot.
    lines = {"A_x": {"length_km": 1}, "A_y": {"length_km": 1}, "x_b": {"switch": "manual", "protection": "fuse"}}
    network = sketch("A-x x-b A-y y-c", {"b": 10, "c": 1000}, **lines)
    faults = Fault(line="x-b", repair_min=65), Fault(line="y-c", at_min=at_min, repair_min=60)
    result = backfeed.simulate(replace(scenario(*faults), network=network), time_limit_s=1)
    assert rows(result, "located")[1] == (located_min, "located", "y-c")


def run_and_replay(lengths_km, faults, depots, folder):
    lines = {name: {"length_km": km} for name, km in lengths_km.items()}
    network = sketch(" ".join(lines).replace("_", "-"), dict.fromkeys("abcdef", 100), **lines)
    crews = tuple(Crew(name=name, depot=depot) for name, depot in zip("xy", depots, strict=True))
    values = {"horizon_min": 900, "crews": crews, "crew_work": CrewWork(speed_kmh=60, patrol_kmh=10)}
    result = backfeed.simulate(scenario_of(network, *faults, **values), time_limit_s=0.5, method="search")
    result.order.to_csv(folder / "order.csv", index=False)
    return result, backfeed.simulate(result.scenario, replay=folder / "order.csv")


def test_an_order_starts_a_patrol_where_another_has_ended_while_its_crew_was_driving(tmp_path):
    lengths_km = {"A_a": 1, "a_b": 5, "b_c": 1, "A_d": 2, "d_e": 1, "e_f": 2, "A_z": 40}
    faults = Fault(source="A", repair_min=30), *(Fault(line=own, at_min=1, repair_min=60) for own in ("b-c", "e-f"))
    result, again = run_and_replay(lengths_km, faults, "cz", tmp_path)
    assert rows(again, "patrol", "located") == rows(result, "patrol", "located")


def test_an_order_has_the_trip_of_a_crew_that_is_called_off(tmp_path):
    """y sets out to patrol from a, but x is free first. From a, y reaches the next repair four minutes sooner."""
    lengths_km = {"A_a": 2, "a_b": 1, "b_c": 1, "A_d": 2, "d_e": 1, "e_f": 1, "A_z": 5}
    faults = [Fault(line=own, at_min=k // 2, repair_min=60) for k, own in enumerate(("a-b", "d-e", "b-c", "e-f"))]
    result, again = run_and_replay(lengths_km, faults, "fz", tmp_path)
    assert result.order.query("action == 'go'")[["by", "id"]].values.tolist() == [["crew y", "a"]]
    assert (again.summary["ens_kwh"], again.summary["violations"]) == (pytest.approx(result.summary["ens_kwh"]), 0)


def test_a_repair_elsewhere_is_not_blamed_for_the_wait_for_a_patrol():
    # Ash mends x-b until minute 66, and finds y-c at 73. Then z is back at once.
    network = sketch("A-x x-b A-y y-z y-c", {"b": 10, "z": 100}, A_x={"length_km": 1}, A_y={"length_km": 1})
    faults = Fault(line="x-b", repair_min=58), Fault(line="y-c", at_min=30, repair_min=60)
    loads = backfeed.simulate(replace(scenario(*faults), network=network), time_limit_s=1).loads
    assert loads.set_index("bus").obstacle["z"] == "not_located"


def test_no_second_crew_goes_to_a_switch_that_a_crew_is_opening_for_its_repair():
    network = sketch("A-a a-b b~B", {"a": 100}, a_b={"switch": "manual"}, A_a={"length_km": 1})
    crews = Crew(name="Ash", depot="A"), Crew(name="Birch", depot="B")
    drill = backfeed.Drill(scenario_of(network, Fault(line="a-b", at_min=1, repair_min=60), crews=crews))
    drill.advance(2)
    drill.act("send", "crew", "Ash", job=drill.observe()["jobs"][0]["job"])
    drill.advance(5)
    drill.act("open", "line", "a-b")
    drill.act("close", "line", "A-a")
    result = drill.finish()
    assert [own[1:] for own in rows(result, "open", "close")] == [("open", "a-b"), ("close", "A-a")]
    assert "Birch" not in result.events["id"].tolist()


def replayed(scenario, sheet, tmp_path):
    (tmp_path / "sheet.csv").write_text(sheet)
    return backfeed.simulate(scenario, replay=tmp_path / "sheet.csv")


@pytest.mark.parametrize(("last_row", "found"), [("", ["b-c"]), ("31,close,line,e~B", ["b-c", "d-e"])])
def test_under_a_sheet_nobody_looks_for_a_fault_until_it_has_shown(last_row, found, tmp_path):
    faults = Fault(line="b-c"), Fault(line="d-e", at_min=1)
    result = replayed(scenario(*faults), f"time_min,event,element,id\n30,open,line,b-c\n{last_row}", tmp_path)
    assert [name for *_, name in rows(result, "located")] == found


def test_under_a_sheet_switching_may_follow_a_patrol_that_beats_locate_min(tmp_path):
    slow = replace(scenario(Fault(line="b-c")), locate_min=40)
    assert rows(replayed(slow, "time_min,event,element,id\n13,open,line,b-c", tmp_path), "open")[0][0] == 13
