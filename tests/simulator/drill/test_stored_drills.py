"""A drill that was stored keeps its marks and its events. An operation takes a minute."""

from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.clock import ticks
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.drill.debrief import marking
from support.sketch import rated, rows, scenario_of, sketch

TIED = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def played(folder, wait_min=0):
    drill = backfeed.Drill(TIED, folder)
    drill.advance(wait_min)
    drill.act("close", "line", "a~B")
    drill.advance(5)
    return drill


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_marked_drill_keeps_its_marks_and_says_when_they_would_differ(tmp_path, monkeypatch):
    assert played(tmp_path).finish().summary["drill"]["score"] == 100
    before = files_of(tmp_path)
    assert "notices" not in backfeed.Drill(TIED, tmp_path).finish().summary
    monkeypatch.setattr(marking, "FULL_POINTS", 90)
    with pytest.warns(UserWarning, match="90 points now, 100 then"):
        summary = backfeed.Drill(TIED, tmp_path).finish().summary
    assert (summary["drill"]["score"], len(summary["notices"]), files_of(tmp_path)) == (100, 1, before)


def test_a_rewound_drill_is_marked_afresh_and_every_attempt_is_kept(tmp_path):
    assert played(tmp_path, wait_min=20).finish().summary["ens_kwh"] == pytest.approx(210)
    backfeed.Drill(TIED, tmp_path).intervene("rewind", to_min=0)
    played(tmp_path)._sitting.end()  # as if it were killed before the new result is written
    assert backfeed.Drill(TIED, tmp_path).finish().summary["ens_kwh"] == pytest.approx(10)
    assert backfeed.load_result(tmp_path).summary["ens_kwh"] == pytest.approx(10)
    backfeed.Drill(TIED, tmp_path).intervene("retry", to_min=0)
    marks = played(tmp_path, wait_min=30).finish().summary["drill"]
    # Doing nothing loses 600 kWh, and the planner 10.
    assert (marks["attempt"], marks["earlier_scores"], marks["score"]) == (
        3,
        [round(60 + 400 / 210), 100],
        round(29000 / 590),
    )
    kept = [backfeed.load_result(tmp_path / "drill" / "attempts" / name).summary["ens_kwh"] for name in "12"]
    assert kept == pytest.approx([210, 10])


def test_a_drill_stored_under_an_earlier_version_of_a_bundled_one_goes_on_with_its_own_inputs(tmp_path):
    today = backfeed.load_scenario("drill-2-generator")
    earlier = replace(today, drill=None, faults=(Fault(line="a1-a2", at_min=7),))
    backfeed.Drill(earlier, tmp_path).advance(3)
    drill = backfeed.Drill(today, tmp_path)
    drill.advance()
    assert (drill.observe()["time_min"], drill.finish().summary["drill"]["objectives"]) == (7, [])
    with pytest.raises(backfeed.InputError, match="another scenario"):
        backfeed.Drill(backfeed.load_scenario("drill-5-phases"), tmp_path)


def test_a_drill_that_resumes_elsewhere_says_so_and_keeps_what_the_trainee_saw(tmp_path, monkeypatch):
    played(tmp_path)
    seen = (tmp_path / "drill" / "events.csv").read_text()
    assert "1,close,line,a~B" in seen
    monkeypatch.setattr(ControlRoom, "desk_ticks", lambda *_: ticks(2))  # as if a later release were slower to switch
    with pytest.warns(UserWarning, match="led to other events"):
        drill = backfeed.Drill(TIED, tmp_path)
    drill.finish()
    assert (tmp_path / "drill" / "events-as-first-played.csv").read_text() == seen
    assert "led to other events" in (tmp_path / "debrief.html").read_text("utf-8")


def test_earlier_scores_are_known_without_a_folder():
    drill = played(None, wait_min=59)
    assert [drill.finish().summary["drill"]["attempt"] for _ in range(2)] == [1, 1]
    drill.intervene("retry", to_min=0)
    assert drill.finish().summary["drill"]["earlier_scores"] == [0]


def test_damaged_marks_get_a_clear_error(tmp_path):
    played(tmp_path).finish()
    (tmp_path / "summary.json").write_text((tmp_path / "summary.json").read_text().replace('"score"', '"other"'))
    with pytest.raises(backfeed.InputError, match="delete its summary"):
        backfeed.Drill(TIED, tmp_path).finish()


@pytest.mark.parametrize(("version", "trip_min"), [(1, 1 + 5), (2, 1 + 2.5)])
def test_an_overload_trips_by_the_rule_under_which_the_drill_began(version, trip_min, tmp_path):
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}, a_B=rated(300)), Fault(line="A-a"))
    backfeed.Drill(scenario, tmp_path).act("close", "line", "a~B")
    journal = tmp_path / "drill" / "actions.jsonl"
    journal.write_text(journal.read_text().replace('"format": 4', f'"format": {version}'))
    assert rows(backfeed.Drill(scenario, tmp_path).finish(), "trip")[1:] == [
        (pytest.approx(trip_min, 1e-4), "trip", "a~B")
    ]
