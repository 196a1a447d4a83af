import io
import json

import pandas as pd
import pytest
from rich.console import Console

import backfeed
from backfeed.reports.run.terminal import print_result
from backfeed.scenarios.model.scenario import Fault
from support.reference import STORED
from support.sketch import scenario_of, sketch


@pytest.fixture(scope="module")
def result():
    network = sketch("A-07 07-nan nan-[/b] [/b]~B", {"07": 100, "nan": 200, "[/b]": 300})
    return backfeed.simulate(scenario_of(network, Fault(line="07-nan", repair_min=30)))


def test_a_saved_result_opens_whole(result, tmp_path):
    result.save(tmp_path / "out")
    loaded = backfeed.load_result(tmp_path / "out")
    assert (loaded.scenario, loaded.summary) == (result.scenario, result.summary)
    for name in ("events", "dispatch", "intervals", "loads"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))


def test_a_result_of_format_1_still_opens():
    stored = backfeed.load_result(STORED / "result-format-1")
    assert stored.scenario == backfeed.load_scenario("hand6")
    assert stored.loads.ens_kwh.tolist() == pytest.approx([400 * 4 / 60, 600 * 33 / 60, 500 * 3 / 60, 0])


def test_a_result_of_a_later_format_is_refused(result, tmp_path):
    result.save(tmp_path / "out")
    (tmp_path / "out" / "summary.json").write_text(json.dumps({**result.summary, "format": 99}))
    with pytest.raises(backfeed.InputError, match="Upgrade"):
        backfeed.load_result(tmp_path / "out")


def test_only_an_earlier_result_is_replaced(result, tmp_path):
    result.save(tmp_path / "out")
    result.save(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    with pytest.raises(backfeed.InputError, match="holds other files"):
        result.save(tmp_path / "out")
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


def test_a_failed_save_leaves_the_earlier_result(result, tmp_path, monkeypatch):
    def fill_the_disk(record, order, folder):
        (folder / "events.csv").write_text("half")
        raise OSError(28, "No space left on device")

    result.save(tmp_path / "out")
    monkeypatch.setattr("backfeed.api.runs.write_record", fill_the_disk)
    with pytest.raises(backfeed.InputError, match="No space left"):
        result.save(tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert backfeed.load_result(tmp_path / "out").summary == result.summary


def test_ids_are_not_taken_for_terminal_markup(result):
    console = Console(file=io.StringIO(), width=120)
    print_result(result, console)
    assert "close line [/b]~B" in console.file.getvalue()


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("scenario.yaml", "horizon_min: 60", "horizon_min: 20", "changed since the run"),
        ("events.csv", ",close,", ",warning,", "changed since the run"),
        ("events.csv", ",07-nan,", ",gone,", "there is no line 'gone'"),
        ("summary.json", '"operations": ', '"operations": "x", "was": ', "operations: 'x' is not a whole number"),
    ],
)
def test_an_edited_result_is_refused(result, tmp_path, file, old, new, expected):
    result.save(tmp_path / "out")
    (tmp_path / "out" / file).write_text((tmp_path / "out" / file).read_text().replace(old, new))
    with pytest.raises(backfeed.InputError, match=expected):
        backfeed.load_result(tmp_path / "out")


def test_a_page_replaces_only_a_page_of_ours(result, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(backfeed.InputError, match="exists already"):
        result.save_report(tmp_path / "mine.html")
    result.save_report(tmp_path / "ours.html")
    backfeed.compare([result, result], tmp_path / "ours.html")
    assert "Runs compared" in (tmp_path / "ours.html").read_text("utf-8")
