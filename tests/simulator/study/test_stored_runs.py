"""A run of a study opens as it was played, whatever the planner has become since."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

import backfeed
from backfeed.optimizer.plan import Plan
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.settings.study import Contingency
from backfeed.scenarios.model.surprises import RandomSurprises
from support.random_cases import random_cold, random_crews, random_islands
from support.reference import STORED
from support.rules import assert_rules
from support.sketch import scenario_of, sketch

ENS_KWH = (500 * 3 + 400 * 4 + 600 * 33) / 60  # worked out in the hand6 example


@pytest.fixture
def give_up(monkeypatch):
    """From when it is called, the planner does nothing."""
    idle = Plan(operations=(), set_points=(), until_tick=0, model="idle", status="feasible")
    return lambda: monkeypatch.setattr(RestorationPlanner, "__call__", lambda *_: idle)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("make", [random_crews, random_islands, random_cold])
def test_an_opened_run_is_the_run_that_was_counted(make, tmp_path, give_up):
    settings = Contingency(kind="contingency", elements=("l0", "l1", "l2"), plan_work_s=0.05, repair_min=90)
    scenario = replace(make(3), faults=(), study=settings, random_surprises=RandomSurprises(seed=1, stuck=0.2))
    study = backfeed.study(scenario, tmp_path / "study", workers=1)
    give_up()
    assert study.runs.operations.sum() > 0
    for row in study.runs.itertuples():
        (result,) = study.open_run(row.id)
        assert (result.summary["ens_kwh"], result.summary["operations"]) == (pytest.approx(row.ens_kwh), row.operations)
        assert_rules(result)
    result.save(tmp_path / "run")
    assert backfeed.load_result(tmp_path / "run").scenario == result.scenario


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_study_of_format_2_opens_with_no_planner(give_up):
    give_up()
    (result,) = backfeed.load_study(STORED / "study-format-2").open_run("line:a1-a2")
    assert (result.summary["ens_kwh"], "notices" in result.summary) == (pytest.approx(ENS_KWH), False)


def test_a_study_of_format_1_keeps_its_figures_and_says_when_a_run_now_differs(tmp_path, give_up):
    study = backfeed.load_study(shutil.copytree(STORED / "study-format-1", tmp_path / "old"))
    assert "notices" not in study.open_run("line:a1-a2")[0].summary
    give_up()
    with pytest.warns(UserWarning, match="3,000.0 kWh not supplied now, 381.67 then"):  # 1,500 kW for two hours
        (result,) = study.open_run("line:a1-a2")
    result.save(tmp_path / "run")
    assert "came out differently" in (tmp_path / "run" / "report.html").read_text("utf-8")
    resumed = backfeed.study(study.scenario, study.folder, workers=1)
    assert resumed.runs.set_index("id").ens_kwh["line:a1-a2"] == pytest.approx(ENS_KWH)


def test_an_unfinished_study_of_format_1_stores_the_rest_in_full(tmp_path, give_up):
    folder = shutil.copytree(STORED / "study-format-1", tmp_path / "old")
    with closing(sqlite3.connect(folder / "runs.sqlite")) as connection, connection:
        connection.execute("DELETE FROM runs WHERE id = 'line:a1-a2'")
    study = backfeed.study(backfeed.load_scenario(folder / "scenario.yaml"), folder, workers=1)
    give_up()
    assert (len(study.runs), study.open_run("line:a1-a2")[0].summary["ens_kwh"]) == (4, pytest.approx(ENS_KWH))


def test_a_damaged_run_gets_a_clear_error(tmp_path):
    folder = shutil.copytree(STORED / "study-format-2", tmp_path / "old")
    with closing(sqlite3.connect(folder / "runs.sqlite")) as connection, connection:
        connection.execute("DELETE FROM outages")
    with pytest.raises(backfeed.InputError, match="is damaged"):
        backfeed.load_study(folder).open_run("line:a1-a2")


@pytest.mark.parametrize(
    ("files", "old", "new", "said"),
    [
        ("network/lines.csv scenario.yaml", "a1-a2", "other", "no longer fit its runs"),
        ("loads.csv", ",40,", ",many,", "loads.csv: it cannot be read"),
        ("summary.json", '"format": 2', '"format": 9', "format 9 is not known"),
    ],
)
def test_an_edit_that_spoils_a_study_gets_a_clear_error(files, old, new, said, tmp_path):
    folder = shutil.copytree(STORED / "study-format-2", tmp_path / "old")
    for file in files.split():
        (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(backfeed.InputError, match=said):
        backfeed.load_study(folder).save_report()


def test_a_run_of_a_study_whose_network_was_edited_says_so(tmp_path):
    buses = shutil.copytree(STORED / "study-format-2", tmp_path / "old") / "network" / "buses.csv"
    buses.write_text(buses.read_text().replace(",600,", ",650,"))
    with pytest.warns(UserWarning, match="have been edited"):
        backfeed.load_study(tmp_path / "old").open_run("line:a1-a2")


def test_a_pair_opens_by_either_order(tmp_path):
    settings = Contingency(kind="contingency", pairs=True, elements=("A-a", "a-b"))
    study = backfeed.study(scenario_of(sketch("A-a a-b", {"b": 60}), study=settings), tmp_path / "out", workers=1)
    assert len(study.open_run("line:a-b+line:A-a")[0].scenario.faults) == 2
