"""Files as people save them, and output folders that other programs touch."""

import datetime

import openpyxl
import pytest

import backfeed
from backfeed.grid.phases.parts import parse_matrix
from backfeed.scenarios.formats.dates import parse_dates
from backfeed.scenarios.formats.folders import new_folder
from backfeed.simulator.invest import folder as investment_files

INVESTING = """study: {kind: reliability, repair_min: 60}
line_defaults: {failures_per_year: 0.1}
invest: {budget: 20000, candidates: [{name: strong, cost: 12000, lines: {tie: {max_a: 400}}}]}"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(more="", network="hand6"):
        (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: {network}\nhorizon_min: 60\n{more}\n")
        return backfeed.load_scenario(tmp_path / "s.yaml")

    return write_and_load


@pytest.mark.parametrize(
    ("text", "date"),
    [("tue 2026-12-01", "2026-12-01"), ("tuesday, 01/12/2026", "2026-12-01"), ("mon 01/12/2026", "2026-01-12")],
)
def test_a_weekday_changes_no_date_and_may_settle_one(text, date):
    assert parse_dates([text]) == {text: datetime.date.fromisoformat(date)}


def test_a_weekday_that_does_not_fit_is_refused(load, tmp_path):
    (tmp_path / "p.csv").write_text("time,homes\nTue 2026-03-04 00:00,1\nTue 2026-03-04 12:00,2\n")
    with pytest.raises(backfeed.InputError, match="does not fit its date"):
        load("profiles: p.csv")
    with pytest.raises(ValueError, match="does not fit its date"):
        parse_dates(["wed 2026-12-01"])


def test_the_last_of_monthly_rows_can_be_a_start_and_timestamp_is_a_header(load, tmp_path):
    (tmp_path / "p.csv").write_text(
        "Timestamp,homes\n2026-01-01 00:00,0.1\n2026-06-01 00:00,0.6\n2026-12-01 00:00,1.2\n"
    )
    scenario = load("profiles: p.csv\nstart: Tue 2026-12-01 00:00\nbus_defaults: {profile: homes}")
    nominal_kw = sum(bus.p_kw for bus in scenario.network.buses)
    assert backfeed.simulate(scenario).intervals.demand_kw[0] == pytest.approx(1.2 * nominal_kw)


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(load, tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "homes"], [datetime.datetime(2026, 12, 1), 1], ["13/01/2026 00:00", 1]):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(backfeed.InputError, match=r"p\.xlsx.*row 3.*may have swapped"):
        load("profiles: p.xlsx")


def test_dates_that_jump_about_get_a_warning(load, tmp_path):
    (tmp_path / "p.csv").write_text("time,homes\n2026-01-01,1\n2026-02-01,1\n2026-01-13,1\n")
    assert "row 4, column time: the dates go back" in load("profiles: p.csv").warnings[0]


@pytest.mark.parametrize("name", ["loads.csv.csv", "Loads (1).csv", "load.csv", "network.yaml.txt", "network.yml"])
def test_every_file_in_a_networks_folder_is_read_or_named(name, tmp_path):
    folder = backfeed.copy_example("valley", tmp_path / "own").parent / "valley"
    for own in (name, ".DS_Store", "Thumbs.db", "notes.txt"):
        (folder / own).write_text("x")
    (warning,) = backfeed.check(folder)
    assert f"{name}: this file is not read" in warning


def test_a_share_may_be_a_percentage_and_a_cost_may_be_in_thousands(load):
    battery = "batteries: [{name: B, bus: a1, p_max_kw: 9, energy_kwh: 1.500, soc: 80%}]"
    scenario = load(f"{battery}\nlimits: {{v_max_pu: 1.050, max_loading_pct: 90 %}}")
    assert (scenario.generator("B").soc, scenario.limits.max_loading_pct) == (0.8, 90)
    (warning,) = scenario.warnings
    assert "energy_kwh: '1.500' is read as 1.5" in warning


@pytest.mark.parametrize(
    "text", ["4 | 1 5", "[4 | 1 5]", "4 1 | 1 5", "[[4, 1], [1, 5]]", "(4.0,1.0;1.0,5.0)", "4,0 1,0 5,0", "4 0; 1 5"]
)
def test_a_matrix_may_be_whole_or_in_brackets(text):
    assert parse_matrix(text, 2).tolist() == [[4, 1], [1, 5]]


def test_a_whole_matrix_must_be_symmetric():
    with pytest.raises(ValueError, match="not symmetric"):
        parse_matrix("4 2 | 1 5", 2)


@pytest.mark.parametrize(("three", "one"), [("ABCN", "BN"), ("123", "2")])
def test_phases_may_be_written_in_other_ways(three, one, tmp_path):
    path = backfeed.copy_example("valley", tmp_path / "own").parent / "valley" / "buses.csv"
    path.write_text(path.read_text().replace(",abc,", f",{three},").replace(",b,", f",{one},"))
    assert backfeed.flow(path.parent).v_node_pu == backfeed.flow("valley").v_node_pu


def test_a_file_managers_litter_stops_nothing(tmp_path):
    result, out = backfeed.simulate(backfeed.load_scenario("hand6")), tmp_path / "out"
    out.mkdir()
    for folder in (out, out / "network"):
        (folder / ".DS_Store").write_text("x")
        result.save(out)
    assert backfeed.load_result(out).summary["ens_kwh"] == result.summary["ens_kwh"]


def test_two_commands_on_one_new_folder_do_not_replace_each_other(tmp_path):
    def first():
        with new_folder(tmp_path / "out", lambda _: True) as draft:
            (draft / "slow").touch()
            with new_folder(tmp_path / "out", lambda _: True) as other:
                (other / "quick").touch()

    with pytest.raises(backfeed.InputError, match="another command has filled"):
        first()
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "quick"]


def test_an_earlier_investment_stays_until_the_new_one_can_be_written(load, tmp_path, monkeypatch):
    scenario, out = load(INVESTING), tmp_path / "out"
    before = backfeed.invest(scenario, out, workers=1).summary
    (out / "improved" / "mine.txt").write_text("x")
    with pytest.raises(backfeed.InputError, match="holds other files"):
        backfeed.invest(scenario, out, workers=1, progress=lambda _: pytest.fail("it searched first"))
    (out / "improved" / "mine.txt").rename(out / "improved" / "Thumbs.db")
    with monkeypatch.context() as patch:
        patch.setattr(investment_files, "write_scenario", lambda *_: (out / "no" / "room").touch())
        with pytest.raises(backfeed.InputError, match="cannot be written"):
            backfeed.invest(scenario, out, workers=1)
    assert backfeed.load_investment(out).summary == before
    assert backfeed.invest(scenario, out, budget=1, workers=1).summary["chosen"] == []


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ("protection: recloser, reclose_s: '5,15'", "is no list of dead times"),
        ("tap_ratio: 1, rated_from_kv: 11000, rated_to_kv: 11", "11000 kV is far from its bus's 11"),
        ("tap_ratio: 1, vector_group: Dx", "is no vector group"),
    ],
)
def test_bad_further_data_are_refused(load, values, told):
    with pytest.raises(backfeed.InputError, match=told):
        load(f"lines: {{tie: {{{values}}}}}")


def test_shots_are_for_a_recloser(load):
    assert load("lines: {tie: {protection: recloser, reclose_s: [1, 4]}}").network.line("tie").dead_times_s == [1, 4]
    assert "shots: this has no effect on line 'tie'" in load("lines: {tie: {shots: 3}}").warnings[0]
