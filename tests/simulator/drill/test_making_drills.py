"""Objectives in a file, the instructor's surprises, and drills from a seed or a study. An operation takes a minute."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.scenario import Fault
from backfeed.scenarios.model.settings.study import Contingency
from support.drills import marks_of, order, play, wait_until
from support.sketch import rows, scenario_of, sketch

UNIT = Generator(name="G", bus="a", p_max_kw=100, start_up_min=5)
TIED = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a", repair_min=30), generators=(UNIT,))


@pytest.mark.parametrize(
    ("objective", "said"),
    [
        ("{load: a9, back_within_min: 5}", "there is no load 'a9'"),
        ("{load: a2}", "exactly one of"),
        ("{end_normal: true, load: a2}", "may go with back_within_min"),
        ("{back_in_min: 5}", "Did you mean 'back_within_min'"),
        ("{customers_pct: 120, back_within_min: 5}", "out of range"),
        ("soon", "does not fit here"),
    ],
)
def test_a_bad_objective_is_named(objective, said, tmp_path):
    path = tmp_path / "drill.yaml"
    path.write_text(f"format: 1\nnetwork: hand6\nhorizon_min: 60\ndrill:\n  objectives:\n    - {objective}\n")
    with pytest.raises(backfeed.InputError, match=f"objectives.*{said}"):
        backfeed.load_scenario(path)


@pytest.mark.parametrize(
    ("trouble", "expected"),
    [
        ({"do": "lose_remote", "id": "A-a"}, (41, "remote_lost", "A-a")),
        ({"do": "delay_repair", "id": "A-a", "delay_min": 4}, (34, "repair", "A-a")),
        ({"do": "fault", "element": "source", "id": "B", "max_kva": 900, "at_min": 25}, (25, "derate", "B")),
        ({"do": "fail_start", "id": "G", "delay_min": 2}, (23 + 5 + 2, "ready", "G")),
    ],
)
def test_a_surprise_changes_only_what_is_to_come(trouble, expected):
    drill = wait_until(play(TIED, {0: "close line a~B", 2: "start generator G"}), 10)
    before = drill.observe()["events"]
    drill.intervene(**trouble)
    assert drill.observe()["events"] == before
    order(wait_until(drill, 20), "open line a~B", "close line a~B")
    order(wait_until(drill, 23), "start generator G")
    assert expected in rows(order(wait_until(drill, 40), "close line A-a").finish(), expected[1])


def test_a_wrong_forecast_holds_from_the_next_interval():
    drills = [wait_until(play("drill-1-backfeed", {}), 5) for _ in range(2)]
    for name in drills[0]._sitting.scenario.used_profiles:
        drills[1].intervene("miss_forecast", id=name, factor=1.5)
    for minute, factor in ((14, 1), (16, 1.5)):
        plain_kw, missed_kw = (wait_until(own, minute).observe()["unserved_kw"] for own in drills)
        assert missed_kw == pytest.approx(factor * plain_kw, abs=0.2)


@pytest.mark.parametrize(
    "trouble",
    [
        {"do": "delay_repair", "id": "A-a", "delay_min": 4},
        {"do": "delay_repair", "id": "a~B", "delay_min": 4},
        {"do": "miss_forecast", "id": "homes", "factor": 2},
        {"do": "stick", "element": "bus", "id": "a"},
        {"do": "lose_remote", "id": "A-a", "delay_min": 3},
        {"do": "fault", "id": "a~B", "max_kva": 5},
        {"do": "fault", "id": "a~B", "at_min": 5},
        {"do": "fault", "id": "a~B", "at_min": 500},
    ],
)
def test_a_surprise_that_cannot_happen_is_refused(trouble):
    with pytest.raises(backfeed.InputError):
        wait_until(play(TIED, {}), 35).intervene(**trouble)


def test_a_retry_keeps_the_instructors_trouble_and_a_rewind_does_not():
    for way, faults in (("retry", ["A-a", "B"]), ("rewind", ["A-a"])):
        drill = wait_until(play(TIED, {}), 10)
        drill.intervene("fault", "source", "B")
        drill.advance(5)
        drill.intervene(way, to_min=0)
        assert drill.observe()["time_min"] == 0
        assert rows(drill.finish(), "fault") == [
            (at, "fault", name) for at, name in zip((0, 10.001), faults, strict=False)
        ]


def test_seeds_give_other_faults_of_like_difficulty():
    model = backfeed.load_scenario("drill-1-backfeed")
    drills = [backfeed.make_drill(model, seed=seed) for seed in range(4)]
    assert drills[0] == backfeed.make_drill(model, seed=0)
    assert len({model.faults, *(own.faults for own in drills)}) >= 4
    for scenario in drills:
        marks = marks_of(backfeed.Drill(scenario))
        assert 1868 / 2 <= marks["idle"]["ens_kwh"] <= 1868 * 2 and abs(marks["planner"]["operations"] - 7) <= 2
        assert "waived" not in {own["status"] for own in marks["objectives"]}
    with pytest.raises(backfeed.InputError, match="no other fault"):
        backfeed.make_drill(TIED, seed=1)


def test_a_run_of_a_study_is_a_drill(tmp_path):
    scenario = replace(
        TIED, faults=(), generators=(), horizon_min=float("inf"), study=Contingency(kind="contingency", repair_min=30)
    )
    study = backfeed.study(scenario, tmp_path / "study", workers=1)
    script = {0: "close line a~B", 45: "close line A-a, open line a~B"}  # later than the study's run ended
    marks = marks_of(play(backfeed.make_drill(study, run="line:A-a"), script, tmp_path / "drill"))
    assert (marks["score"], [own["status"] for own in marks["objectives"]]) == (100, ["met", "met"])
    with pytest.raises(backfeed.InputError, match="needs one of its runs"):
        backfeed.make_drill(study)
