"""A drill that was stored keeps its marks and its events. An operation takes a minute."""

import pytest

import backfeed
from backfeed.grid.clock import ticks
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.drill import marking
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
    monkeypatch.setitem(marking.POINTS, "safety", 30)
    with pytest.warns(UserWarning, match="90 points now, 100 then"):
        summary = backfeed.Drill(TIED, tmp_path).finish().summary
    assert (summary["drill"]["score"], len(summary["notices"]), files_of(tmp_path)) == (100, 1, before)


def test_a_rewound_drill_is_marked_afresh(tmp_path):
    assert played(tmp_path, wait_min=20).finish().summary["ens_kwh"] == pytest.approx(210)
    backfeed.Drill(TIED, tmp_path).intervene("rewind", to_min=0)
    played(tmp_path)._sitting.end()  # as if it were killed before the new result is written
    assert backfeed.Drill(TIED, tmp_path).finish().summary["ens_kwh"] == pytest.approx(10)
    assert backfeed.load_result(tmp_path).summary["ens_kwh"] == pytest.approx(10)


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
    journal.write_text(journal.read_text().replace('"format": 2', f'"format": {version}'))
    assert rows(backfeed.Drill(scenario, tmp_path).finish(), "trip")[1:] == [
        (pytest.approx(trip_min, 1e-4), "trip", "a~B")
    ]
