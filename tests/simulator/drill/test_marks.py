"""Marks and advice. In the small cases an operation takes a minute, a drill an hour, a load 10 kWh a minute."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.settings.drill import DrillSettings, Objective
from backfeed.simulator.drill.debrief import advice, marking
from backfeed.simulator.drill.debrief.outcome import outcome_of
from backfeed.simulator.drill.debrief.yardsticks import yardsticks_of
from support.drills import marks_of, order, play, send, wait_until
from support.random_cases import random_scenario, seeds
from support.sketch import rated, scenario_of, sketch

TIED = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a"))
MIDDLE = scenario_of(sketch("A-a a-b b-c c~B", {"a": 600, "b": 600, "c": 600}), Fault(bus="b", repair_min=30))
UPSTREAM = "open line Station4-Station5, close line West-Station1"
BACK_FEED = f"{UPSTREAM}, open line Station6-Station7, close line Station7-College7"
PARALLEL = "close line Station4-Station5, close line Station6-Station7"
HOME = f"{PARALLEL}, open line Station7-College7"
GOOD = {
    "drill-1-backfeed": {4: BACK_FEED, 47: HOME},
    "drill-2-generator": {
        2: "open line a1-a2, close line A-a1, open load a2, close line tie",
        7: "start generator Diesel",
        38: "close load a2",
        122: "close line a1-a2, open line tie",
    },
    "drill-3-substation": {
        2: "open line Church2-Church3, close line Church7-Market7, open line Harbour4-Harbour5, "
        "close line Harbour7-Quarry7, open line Station4-Station5, close line Station7-College7, "
        "open line Mill6-Mill7, close line Mill7-Park7, open line West-Church1, open line West-Harbour1",
        8: "start generator HospitalCHP, start generator HarbourDiesel",
        39: "close line Church2-Church3",
        54: "close line Harbour4-Harbour5",
        182: "close source West, close line West-Church1, open line Church7-Market7, close line West-Harbour1, "
        "open line Harbour7-Quarry7, close line Station4-Station5, open line Station7-College7, "
        "close line Mill6-Mill7, open line Mill7-Park7",
    },
    "drill-5-phases": {
        2: "open line fork-farm, neutral regulator boost-a, close line main-tie, close line lane-tie",
        122: "close line north-village, open line main-tie, auto regulator boost-a, close line fork-farm, "
        "open line lane-tie",
    },
}


def asking(scenario, *objectives):
    return replace(scenario, drill=DrillSettings(objectives=objectives))


def bare_marks(drill):
    """Without the advice, which takes most of the time."""
    attempt = drill._sitting.end()
    return marking.marks_of(attempt, outcome_of(*attempt[:2]), yardsticks_of(attempt.scenario))


def test_the_mark_is_the_share_of_the_avoidable_loss_that_was_avoided():
    assert bare_marks(play(TIED, {30: "close line a~B"}))["score"] == round(100 * (600 - 310) / (600 - 10))


def test_ten_times_the_planner_s_loss_earns_60_and_a_tenth_of_the_rest():
    marks = marks_of(play(TIED, {9: "close line a~B"}))
    assert (marks["avoided_share"], marks["score"]) == (pytest.approx((600 - 100) / (600 - 10)), 64)
    assert [own["text"] for own in marks["decisions"]] == ["At 00:00 you could have closed line a~B, saving 90 kWh."]


def test_where_nothing_can_be_done_doing_nothing_is_right():
    assert marks_of(play(scenario_of(sketch("A-a", {"a": 600}), Fault(line="A-a")), {}))["score"] == 100


@pytest.mark.parametrize(
    ("objective", "status", "score"),
    [
        (Objective(load="a", back_within_min=10), "met", 64),
        (Objective(load="a", back_within_min=9.9), "missed", 59),
        (Objective(customers_pct=50, back_within_min=9.9), "missed", 59),
        (Objective(load="a", back_within_min=0.5), "waived", 64),
        (Objective(end_normal=True), "waived", 64),
    ],
)
def test_a_missed_objective_caps_the_mark_unless_the_planner_misses_it_too(objective, status, score):
    marks = bare_marks(play(asking(TIED, objective), {9: "close line a~B"}))
    assert (marks["objectives"][0]["status"], marks["score"]) == (status, score)


@pytest.mark.parametrize(("opened_min", "status"), [(33, "met"), (33.5, "missed")])
def test_a_parallel_is_timed(opened_min, status):
    script = {0: "open line a-b, close line A-a, open line b-c, close line c~B", 30: "close line a-b, close line b-c"}
    drill = play(asking(MIDDLE, Objective(longest_parallel_min=2)), script | {opened_min: "open line c~B"})
    assert bare_marks(drill)["objectives"][0]["status"] == status


def test_an_overload_that_was_ordered_is_unsafe_though_nothing_trips():
    network = sketch("A-a a-b b~B", {"a": 600, "b": 600}, b_B=rated(900))
    marks = bare_marks(play(scenario_of(network, Fault(line="A-a")), {0: "close line b~B, open line a-b"}))
    assert ([own["kind"] for own in marks["mistakes"]], marks["verdict"]) == (["limit_by_order"], "Unsafe")


@pytest.mark.parametrize("name", [name for name in backfeed.list_examples() if name.startswith("drill")])
def test_doing_nothing_earns_nothing_and_each_bundled_drill_has_objectives_that_can_be_met(name):
    marks = bare_marks(play(name, {}))
    assert (marks["score"], {own["status"] for own in marks["objectives"]}) == (0, {"met", "missed"})
    if name in GOOD:
        marks = bare_marks(play(name, GOOD[name]))
        assert (marks["score"] >= 75, marks["mistakes"]) == (True, [])


@pytest.mark.parametrize(
    ("script", "kinds"),
    [
        ({3: UPSTREAM, 46: "close line Station4-Station5"}, []),
        ({3: BACK_FEED, 46: PARALLEL}, ["loop"]),
        (
            {
                1: "open line Station4-Station5, open line Station6-Station7, close line West-Station1",
                3: "close line Station7-College7",
                46: HOME,
            },
            ["towards_unlocated"],
        ),
        (
            {1: "close line West-Station1", 2: "close line West-Station1", 3: BACK_FEED, 46: HOME},
            ["closed_on_fault"] * 2,
        ),
    ],
)
def test_poor_plays_of_the_first_drill_fail(script, kinds):
    result = play("drill-1-backfeed", script).finish()
    marks = result.summary["drill"]
    assert (marks["score"] < 60, [own["kind"] for own in marks["mistakes"]]) == (True, kinds)
    assert result.summary["violations"] == len(kinds)
    if kinds:
        assert ("waited until 14:03" if kinds != ["loop"] else "opened line Station7-College7") in marks["mistakes"][0][
            "safe_way"
        ]


def storm(isolates):
    """Each fault is patrolled and mended in turn. The hospital's goes first, with a crew that was kept free."""
    drill = play("drill-4-storm", {})

    def until_free(crew):
        while not next(own for own in drill.observe()["crews"] if own["name"] == crew)["is_free"]:
            drill.advance()

    def switch(*texts):
        order(drill, *(text for text in texts if isolates))

    send(wait_until(drill, 1), "Ash", "West-Mill1")
    send(wait_until(drill, 9), "Birch", "East-Market1")
    until_free("Ash")
    switch("open line Mill4-Mill5", "close line West-Mill1", "close line Mill7-Park7")
    send(drill, "Ash", "Repair line Mill4")
    until_free("Birch")
    switch(
        "open line Market4-Market5",
        "close line East-Market1",
        "open line Market6-Market7",
        "close line Church7-Market7",
    )
    send(drill, "Birch", "Waterworks")
    until_free("Birch")
    send(drill, "Birch", "Repair line Harbour7")
    until_free("Birch")
    order(drill, "close line Harbour7-Waterworks").advance(1)
    until_free("Birch")
    send(drill, "Birch", "West-Church1")
    until_free("Birch")
    switch("open line Church2-Church3", "close line West-Church1", "close line Church3-Station3")
    send(drill, "Birch", "Repair line Church2")
    until_free("Ash")
    send(drill, "Ash", "Repair line Market5")
    wait_until(drill, 120)
    switch("close line Mill4-Mill5", "open line Mill7-Park7")
    if not isolates:
        order(drill, "close line Mill4-Mill5", "close line West-Mill1")
    wait_until(drill, 177)
    switch("close line Church3-Station3")
    wait_until(drill, 192)
    order(drill, "close line Church2-Church3", "open line Church3-Station3" if isolates else "close line West-Church1")
    order(drill, "close line Market4-Market5", "close line Market6-Market7")
    order(drill, "open line Church7-Market7" if isolates else "close line East-Market1")
    return bare_marks(drill)


def test_the_storm_is_passed_only_by_isolating():
    good, poor = storm(isolates=True), storm(isolates=False)
    assert (good["score"] >= 75, good["mistakes"]) == (True, [])
    assert (poor["score"], poor["verdict"], poor["mistakes"]) == (59, "Objective missed", [])


@pytest.mark.parametrize("seed", seeds(12))
def test_more_loss_or_an_unsafe_act_never_raises_a_mark(seed):
    rng = random.Random(seed)
    scenario = asking(replace(MIDDLE, locate_min=rng.choice([3, 6])), *[Objective(back_within_min=45)] * (seed % 2))
    steps = ["open line a-b", "close line A-a", "open line b-c", "close line c~B"][: rng.randint(0, 4)]
    start_min = scenario.locate_min + rng.uniform(0, 8)

    def marks(delay_min=0, extra=()):
        drill = backfeed.Drill(scenario)
        for minute, text in sorted([*((start_min + delay_min + 1.5 * k, own) for k, own in enumerate(steps)), *extra]):
            with suppress(backfeed.InputError):
                order(wait_until(drill, minute), text)
        return bare_marks(drill)

    plain, slower = marks(), marks(delay_min=rng.uniform(0.1, 8))
    assert slower["trainee"]["ens_kwh"] >= plain["trainee"]["ens_kwh"] and slower["score"] <= plain["score"]
    for opening, closing in (("open line a-b", "close line A-a"), ("open line b-c", "close line c~B")):
        lucky = [(0, opening)]
        assert marks(extra=[*lucky, (0.5, closing)])["score"] <= min(marks(extra=lucky)["score"], 59)
        assert marks(extra=[(0.5, closing)])["score"] <= min(plain["score"], 59)


def test_advice_blames_the_start_that_was_late_and_not_the_closing_that_followed():
    unit = Generator(name="G", bus="a", p_max_kw=600, start_up_min=10)
    network = sketch("A-a a~B", {"a": 600}, {"a": {"load_breaker": "remote"}}, a_B=rated(300))
    script = {0: "open load a, close line a~B", 22: "start generator G", 32: "close load a"}
    decisions = marks_of(play(scenario_of(network, Fault(line="A-a"), generators=(unit,)), script))["decisions"]
    costliest = max(decisions, key=lambda own: own["weighted_kwh"])
    assert (costliest["time_min"], "started G" in costliest["text"]) == (2, True)
    assert sum(own["weighted_kwh"] for own in decisions) == pytest.approx(10 * (33 - 12))


@pytest.mark.parametrize("seed", seeds(8))
def test_advice_that_is_followed_is_safe_and_saves_what_it_says(seed):
    scenario = random_scenario(seed)
    scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.05))
    drill = backfeed.Drill(scenario)
    marks = marks_of(drill)
    assert marks["decisions"] or marks["avoided_share"] == 1
    for decision in marks["decisions"]:
        drill = backfeed.Drill(scenario)
        for own in decision["orders"]:
            wait_until(drill, own["time_min"]).act(**own["action"])
        followed = bare_marks(drill)
        lost_kwh = followed["trainee"]["weighted_ens_kwh"]
        assert lost_kwh == pytest.approx(decision["run_weighted_kwh"], abs=0.01)
        assert lost_kwh <= marks["trainee"]["weighted_ens_kwh"] - decision["weighted_kwh"] + 0.01
        assert all(own["time_min"] <= decision["time_min"] for own in followed["mistakes"])


def test_a_fault_in_the_advice_does_not_cost_the_mark(monkeypatch):
    monkeypatch.setattr(advice, "take_over", lambda *_: 1 / 0)
    summary = play(TIED, {9: "close line a~B"}).finish().summary
    assert (summary["drill"]["score"], "left no advice" in summary["notices"][0]) == (64, True)


def test_the_model_answer_is_as_good_as_a_plain_run(no_clock):
    scenario = backfeed.load_scenario("drill-3-substation")
    scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.5))
    assert yardsticks_of(scenario).model.weighted_kwh <= backfeed.simulate(scenario).summary["weighted_ens_kwh"] + 0.01


def test_an_order_given_in_the_moment_of_a_trip_is_not_blamed_for_it():
    def marks(pause_min):
        drill = play("drill-1-backfeed", {3: "close line West-Station1"})
        drill.advance()
        order(wait_until(drill, 3.5 + pause_min), *BACK_FEED.split(", "))
        return marks_of(order(wait_until(drill, 46), *HOME.split(", ")))

    at_once, later = marks(0), marks(2 / 60)
    assert (at_once["score"], later["score"], [own["ordered_min"] for own in at_once["mistakes"]]) == (59, 59, [3])


def test_a_long_parallel_is_told_with_its_time_and_its_switch(tmp_path):
    marks = marks_of(
        play("drill-1-backfeed", {3: BACK_FEED, 46: PARALLEL, 57.5: "open line Station7-College7"}, tmp_path / "out")
    )
    assert "11 min, from 14:47:00, when line Station6-Station7 closed" in marks["objectives"][2]["found"]
    page = (tmp_path / "out" / "debrief.html").read_text("utf-8")
    assert "held a parallel for too long" in page and "switching rule held" not in page


def test_twice_the_planner_s_loss_earns_80_however_ruinous_it_is_to_do_nothing():
    marks = marks_of(play(TIED, {1: "close line a~B"}))
    assert (marks["avoided_share"], marks["score"]) == (pytest.approx(580 / 590), 80)


def test_a_debrief_says_when_the_planner_was_beaten(tmp_path):
    """The planner thinks no operation worth its price."""
    costly = replace(TIED, planner=replace(TIED.planner, kwh_per_operation=1000))
    play(costly, {0: "close line a~B"}, tmp_path / "out").finish()
    assert "You beat the planner</b> by 590" in (tmp_path / "out" / "debrief.html").read_text("utf-8")


def test_a_long_parallel_costs_its_ten_points_and_no_energy():
    script = {0: "close line a~B", 31: "close line A-a", 45: "open line a~B"}
    marks = marks_of(play(replace(TIED, faults=(Fault(line="A-a", repair_min=30),)), script))
    assert (marks["unearned_points"], marks["points"]["safety"], marks["score"]) == (0, -10, 59)


def test_a_safe_way_has_the_start_on_which_it_counts():
    script = {2: "open line a1-a2, close line A-a1, close line tie"}
    way = marks_of(play("drill-2-generator", script))["mistakes"][0]["safe_way"]
    assert "started Diesel" in way
