import json
import re
import shutil

import pytest

import backfeed
from support.reference import STORED

SMALLER = {
    "town-contingency": ("plan_work_s: 0.3", "plan_work_s: 0.02\n  elements: [West-Church1, Church4-Hospital]"),
    "town-reliability": ("years: 2000", "years: 2"),
    "town-storms": ("storms: 40\n  plan_work_s: 0.1", "storms: 2\n  plan_work_s: 0.02"),
}


@pytest.mark.parametrize("name", SMALLER)
def test_each_kind_runs_on_the_town(name, backfeed_command, tmp_path):
    path = backfeed.copy_example(name, tmp_path / "in")
    path.write_text(path.read_text().replace(*SMALLER[name]))
    status, out, err = backfeed_command("study", str(path), "--out", "out", "--workers", "1")
    assert (status, "Change with" in out, "0 of " in err) == (0, True, True)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert len(re.findall("<svg", page)) == 2 + (name == "town-storms")


def test_a_stored_study_opens_and_gives_up_its_runs(backfeed_command, tmp_path):
    shutil.copytree(STORED / "study-format-1", tmp_path / "old")
    assert backfeed_command("report", "old")[0] == 0
    assert "&lt;b&gt;tie" in (tmp_path / "old" / "report.html").read_text("utf-8")
    assert backfeed_command("open", "old", "line:a1-a2", "--out", "one")[0] == 0
    # The answer worked out in the hand6 example.
    assert json.loads((tmp_path / "one" / "summary.json").read_text())["ens_kwh"] == pytest.approx(381.67, abs=0.01)
    assert backfeed.load_study(tmp_path / "old").runs.set_index("id").ens_kwh["line:a1-a2"] == pytest.approx(
        381.67, abs=0.01
    )
    assert backfeed_command("study", "old", "--out", "old", "--workers", "1")[0] == 0
    status, _, err = backfeed_command("open", "old", "line:a1-a3", "--out", "two")
    assert (status, "Did you mean" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("study", "hand6", "--out", "out"), "no study block"),
        (("run", "town-storms"), "backfeed study"),
        (("study", "town-storms", "--out", "out", "--workers", "0"), "--workers"),
        (("study", "town-storms", "--out", "out", "--workers", "2", "--scheduler", "x"), "not both"),
        (("study", "town-storms", "--out", "out", "--scheduler", "foo://"), "tcp://HOST"),
        (("open", ".", "year-1", "--out", "out"), "not a study folder"),
    ],
)
def test_bad_use_is_refused_and_writes_nothing(arguments, said, backfeed_command, tmp_path):
    status, _, err = backfeed_command(*arguments)
    assert (status, said in err, list(tmp_path.iterdir())) == (2, True, [])
