"""Drills stepped from Python, worked by hand. An operation takes a minute (ten by hand), and the drill an hour."""

import json
import random
import shutil
from contextlib import suppress
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.crews import Crew, CrewWork
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.drill.debrief.outcome import outcome_of, planned_outcome
from support.drills import follow_hints, order
from support.random_cases import random_islands, random_scenario, seeds
from support.reference import STORED
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch

FEEDER = sketch("A-a a-b b-c c~B", {"a": 600, "b": 600, "c": 600})
MIDDLE = scenario_of(FEEDER, Fault(bus="b", repair_min=30))
WEAK_TIE = sketch("A-a a~B", {"a": 600}, {"a": {"load_breaker": "remote"}}, a_B=rated(300))


def test_orders_take_their_time_in_turn_and_a_good_drill_scores_in_full():
    drill = order(backfeed.Drill(MIDDLE), "open line a-b", "close line A-a", "open line b-c", "close line c~B")
    drill.advance(2)
    assert (drill.observe()["dark_buses"], [own["due_min"] for own in drill.observe()["queue"]]) == (["b", "c"], [3, 4])
    drill.advance(28)
    result = order(drill, "close line a-b", "close line b-c", "open line c~B").finish()
    assert result.summary["ens_kwh"] == pytest.approx(10 * (2 + 4 + 31))
    assert (result.summary["drill"]["score"], result.summary["drill"]["decisions"]) == (100, [])
    assert_rules(result)


def test_closing_on_to_a_fault_trips_again_and_drops_what_was_queued():
    drill = order(backfeed.Drill(MIDDLE), "close line c~B", "open line a-b")
    assert "fault on bus b" in backfeed.Drill(MIDDLE).preview("close", "line", "c~B")["warnings"][0]
    result = drill.finish()
    assert rows(result, "open", "close", "trip")[1:] == [(1, "close", "c~B"), (1, "trip", "c~B")]
    marks = result.summary["drill"]
    assert (marks["verdict"], marks["points"]["safety"]) == ("Unsafe", -10)
    # The planner had all back at minutes 2, 4 and 31.
    assert sum(own["weighted_kwh"] for own in marks["decisions"]) == pytest.approx(10 * (58 + 56 + 29))


@pytest.mark.parametrize(("eased_min", "trips"), [(2.4, []), (2.6, [(pytest.approx(3.5, 1e-4), "trip", "a~B")])])
def test_an_overload_trips_only_if_it_lasts(eased_min, trips):
    drill = order(backfeed.Drill(scenario_of(WEAK_TIE, Fault(line="A-a"))), "close line a~B")
    drill.advance(eased_min)
    assert "Trips at 00:03" in drill.observe()["alarms"][0]["text"]
    assert rows(order(drill, "open load a").finish(), "trip")[1:] == trips


def test_a_patrol_for_a_fault_in_the_dark_begins_where_the_dark_does():
    crews = {"crews": (Crew(name="Ash", depot="A"),), "crew_work": CrewWork(patrol_kmh=10)}
    drill = backfeed.Drill(scenario_of(FEEDER, Fault(bus="a"), Fault(bus="c", at_min=1), **crews))
    drill.advance(2)
    assert [(job["bus"], job["text"]) for job in drill.observe()["jobs"]] == [("A", "Patrol behind A-a")]
    drill.act("send", "crew", "Ash", job=1)
    drill.advance(5)  # the crew finds the first, and nobody knows of the second
    assert not [job for job in drill.observe()["jobs"] if job["kind"] == "patrol"]
    drill.act("open", "line", "a-b")
    drill.act("close", "line", "c~B")
    drill.advance(5)  # which now trips
    assert [job["text"] for job in drill.observe()["jobs"] if job["kind"] == "patrol"] == ["Patrol behind A-a"]


def test_a_generator_waits_to_be_started_and_holds_what_it_is_set_to():
    unit = Generator(name="G", bus="a", p_max_kw=600, start_up_min=10)
    drill = backfeed.Drill(scenario_of(WEAK_TIE, Fault(line="A-a"), generators=(unit,)))
    with pytest.raises(backfeed.InputError, match="bus is dark"):
        order(drill, "start generator G")
    order(drill, "open load a", "close line a~B").advance(5)
    order(drill, "start generator G").advance()
    assert (drill.observe()["time_min"], drill.observe()["generators"][0]["state"]) == (15, "ready")
    order(drill, "close load a").advance(1)
    assert drill.observe()["generators"][0]["p_kw"] == pytest.approx(300, abs=1)
    drill.act("dispatch", "generator", "G", p_kw=200)
    assert (drill.observe()["generators"][0]["p_kw"], "over its" in drill.observe()["alarms"][0]["text"]) == (200, True)


def test_crews_go_only_where_they_are_sent():
    network = sketch("A-a a-b", {"b": 600}, A_a={"length_km": 2}, a_b={"length_km": 3})
    crews = {"crews": (Crew(name="Ash", depot="A"),), "crew_work": CrewWork(patrol_kmh=60)}
    drill = backfeed.Drill(scenario_of(network, Fault(bus="b", repair_min=20), **crews))
    drill.advance(10)
    for _ in ("patrol", "repair"):
        drill.act("send", "crew", "Ash", job=drill.observe()["jobs"][0]["job"])
        drill.advance()
    assert rows(drill.finish(), "located", "open", "repair") == [
        (15, "located", "b"),
        (16, "open", "a-b"),  # the crew has it isolated before it begins
        (36, "repair", "b"),
    ]


@pytest.mark.parametrize(
    "crews", [{"locate_min": 9}, {"crews": (Crew(name="Ash", depot="A"),), "crew_work": CrewWork(patrol_kmh=0.1)}]
)
def test_nothing_shows_where_a_fault_is_until_it_is_located_or_what_is_to_come(crews):
    def seen(*faults):
        network = replace(FEEDER, lines=tuple(replace(line, length_km=1) for line in FEEDER.lines))
        drill = backfeed.Drill(scenario_of(network, *faults, **crews))
        order(drill, "open line b-c").advance(3)
        return (
            drill.observe(),
            drill.preview("close", "line", "A-a"),
            drill.preview("close", "line", "c~B"),
            drill.hint(),
        )

    near = seen(Fault(bus="a", repair_min=30))
    assert near == seen(Fault(line="b-c", repair_min=40), Fault(source="B", at_min=20))
    assert near == seen(Fault(bus="a", repair_min=30), Fault(bus="b", at_min=1))  # which trips nothing
    assert "not been located" in near[1]["warnings"][0]


def test_a_fault_that_tripped_nothing_stops_no_clock_and_is_no_ones_mistake():
    faults = Fault(bus="a"), Fault(bus="c", at_min=6)
    drill = backfeed.Drill(scenario_of(FEEDER, *faults, locate_min=5))
    drill.advance(5.5)
    order(drill, "open line a-b").advance(0.25)
    drill.advance()
    assert (drill.observe()["time_min"], drill.observe()["unlocated_faults"]) == (6.5, 0)
    assert drill.preview("close", "line", "c~B")["warnings"] == []
    result = order(drill, "close line c~B").finish()
    assert (rows(result, "trip")[1:], result.summary["drill"]["mistakes"]) == ([(7.5, "trip", "c~B")], [])


def test_a_switching_order_is_checked_step_by_step_and_carried_out_whole(tmp_path):
    def steps(*texts):
        return [dict(zip(("do", "element", "id"), text.split(), strict=True)) for text in texts]

    drill = backfeed.Drill(MIDDLE, tmp_path)
    before, good = drill.observe(), steps("open line a-b", "close line A-a", "open line b-c", "close line c~B")
    assert [(own["dark_buses"], own["warnings"]) for own in drill.check_order(good)[1::2]] == [
        (["b", "c"], []),
        (["b"], []),
    ]
    assert "fault on bus b" in drill.check_order([*good[:2], good[3]])[2]["warnings"][0]
    with pytest.raises(backfeed.InputError, match="step 5: line a-b will by then be open"):
        drill.carry_out([*good, good[0]])
    assert drill.observe() == before
    drill.carry_out(good)
    assert [own["due_min"] for own in backfeed.Drill(MIDDLE, tmp_path).observe()["queue"]] == [1, 2, 3, 4]
    drill.advance(30)
    assert drill.check_order(steps("close line a-b", "close line b-c"))[1]["warnings"] == [
        "The order ends with a loop closed."
    ]


def test_a_preview_changes_nothing_and_a_refusal_neither():
    drill = order(backfeed.Drill(MIDDLE), "open line a-b")
    before = drill.observe()
    assert drill.preview("close", "line", "A-a")["dark_buses"] == ["b", "c"]
    for text in ("open line a-b", "open line z", "open load a", "start generator G", "send crew Ash", "jump line a-b"):
        with pytest.raises(backfeed.InputError):
            order(drill, text)
    assert drill.observe() == before


def test_the_instructor_adds_trouble_and_rewinds(tmp_path):
    drill = order(backfeed.Drill(MIDDLE, tmp_path / "out"), "open line a-b", "close line A-a")
    drill.advance(5)
    at_five = drill.observe()
    drill.intervene("stick", "line", "a-b")
    drill.intervene("fault", "bus", "a", repair_min=5)
    assert "a" in drill.observe()["dark_buses"]
    drill.intervene("rewind", to_min=5)
    assert drill.observe() == at_five
    drill.intervene("stick", "line", "b-c")
    result = order(drill, "open line b-c").finish()
    assert (operations(result), rows(result, "stuck")) == (
        [(1, "open", "a-b"), (2, "close", "A-a")],
        [(6.001, "stuck", "b-c")],
    )
    stored = backfeed.load_result(tmp_path / "out")
    assert (stored.scenario, stored.summary) == (result.scenario, json.loads(json.dumps(result.summary)))
    assert rows(backfeed.load_result(tmp_path / "out" / "drill" / "planner"), "fault") == [(0, "fault", "b")]


def test_a_journal_survives_a_torn_line_and_guards_its_folder(tmp_path):
    first = order(backfeed.Drill(MIDDLE, tmp_path), "open line a-b")
    with (tmp_path / "drill" / "actions.jsonl").open("a") as file:
        file.write('{"tick":0,"act')
    assert len(order(backfeed.Drill(MIDDLE, tmp_path), "close line A-a").observe()["queue"]) == 2
    assert len(backfeed.Drill(MIDDLE, tmp_path).observe()["queue"]) == 2
    with pytest.raises(backfeed.InputError, match="another program"):
        order(first, "open line b-c")
    with pytest.raises(backfeed.InputError, match="another scenario"):
        backfeed.Drill(replace(MIDDLE, locate_min=1), tmp_path)


def test_a_stored_drill_goes_on(tmp_path):
    shutil.copytree(STORED / "drill-format-1", tmp_path / "old")
    drill = backfeed.Drill(backfeed.load_scenario(tmp_path / "old" / "drill"), tmp_path / "old")
    assert drill.observe()["generators"][0]["state"] == "starting"
    drill.advance(40)
    assert drill.observe()["customers_out"] == 0


@pytest.mark.parametrize("name", [name for name in backfeed.list_examples() if name.startswith("drill")])
def test_following_the_hints_gives_the_planners_energy(name, no_clock):
    scenario = backfeed.load_scenario(name)
    scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.3, method="search"))
    summary, planned = follow_hints(backfeed.Drill(scenario)).summary, planned_outcome(scenario)
    assert summary["weighted_ens_kwh"] == pytest.approx(planned.weighted_kwh, rel=0.02)
    assert (summary["violations"], summary["drill"]["points"]["hints"] < 0) == (0, True)
    assert summary["normal_at_end"] == planned.is_normal


@pytest.mark.parametrize("seed", range(6))
def test_hints_make_the_planners_run_on_random_networks(seed):
    scenario = random_islands(seed)
    scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.05))
    marks = follow_hints(backfeed.Drill(scenario)).summary["drill"]
    assert marks["trainee"]["weighted_ens_kwh"] == pytest.approx(planned_outcome(scenario).weighted_kwh, rel=0.02)
    assert not [own for own in marks["mistakes"] if own["is_grave"]]


@pytest.mark.parametrize("seed", seeds(8))
def test_random_orders_feed_no_fault_and_replay_exactly(seed, tmp_path):
    rng, scenario = random.Random(seed), (random_islands if seed % 2 else random_scenario)(seed)
    scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.01))
    drill = backfeed.Drill(scenario, tmp_path / "first")
    things = [("line", line.id) for line in scenario.network.lines] + [
        ("generator", g.name) for g in scenario.generators
    ]
    things += [(element, bus.id) for bus in scenario.network.buses[:5] for element in ("load", "source")]
    for _ in range(120):
        with suppress(backfeed.InputError):
            if (draw := rng.random()) < 0.7:
                drill.act(
                    rng.choice(["open", "close", "close", "start", "dispatch"]),
                    *rng.choice(things),
                    p_kw=rng.choice([None, 200]),
                )
            elif draw < 0.75:
                drill.act(**drill.hint()["action"] or {"do": "cancel"})
            else:
                drill.advance(rng.choice([None, 0, 0.5, 3]))
        world = drill._sitting.exercise.world
        assert not world.fault_fed_by(world.topology)
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    again = backfeed.Drill(scenario, tmp_path / "copy")
    for own in (drill, again):
        own.advance(300)
    assert again.observe() == drill.observe()
    assert not again._sitting.notices
    assert_no_crew_in_two_places(backfeed.Result(**vars(outcome_of(*again._sitting.end()[:2]).record())))
