"""Profiles by date, and a network's own generators."""

from pathlib import Path

import pytest

import backfeed

BUSES = "bus,base_kv,p_kw,q_kvar,source,profile,failures_per_year,repair_min\nA,11,0,0,1,,,\na,11,60,0,0,p,1,60\n"
LINES = "line,from_bus,to_bus,r_ohm,x_ohm,normally_open\nL,A,a,0.1,0.1,0\n"
DAYS = [(13, "00:00", 1), (13, "23:00", 1), (14, "00:00", 2), (14, "23:00", 2), (15, "00:00", 3), (15, "23:45", 3)]
FAULT = "horizon_min: 60\nfaults: [{line: L}]\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, header="time,p", row="2026-03-{} {},{}", days=DAYS, **files):
        (tmp_path / "net").mkdir(exist_ok=True)
        for name, content in {"buses.csv": BUSES, "lines.csv": LINES, **files}.items():
            (tmp_path / "net" / name).write_text(content)
        (tmp_path / "p.csv").write_text("\n".join([header, *(row.format(*day) for day in days)]))
        (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: net\nprofiles: p.csv\n{text}")
        return backfeed.load_scenario(tmp_path / "s.yaml")

    return write_and_load


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,p", "2026-03-{} {},{}"),
        ("time,p", "{}.03.2026 {},{}"),
        ("time,p", "3/{}/2026 {},{}"),
        ("Date,Time (hh:mm),p", "{} Mar 2026,{},{}"),
    ],
)
def test_a_run_takes_the_load_of_its_date(load, header, row, tmp_path):
    result = backfeed.simulate(load("start: 2026-03-14 10:00\n" + FAULT, header, row))
    assert result.summary["ens_kwh"] == pytest.approx(120)
    result.save(tmp_path / "out")
    assert backfeed.load_result(tmp_path / "out").scenario == result.scenario


def test_one_day_with_a_date_column_is_a_daily_profile(load):
    scenario = load("start: 2030-01-01 10:00\n" + FAULT, "date,time,p", "2026-03-{},{},{}", DAYS[2:4])
    assert backfeed.simulate(scenario).summary["ens_kwh"] == pytest.approx(120)


def test_a_start_outside_the_table_and_dates_in_doubt_are_refused(load):
    with pytest.raises(backfeed.InputError, match="from 2026-03-13 to 2026-03-15"):
        load("start: 2026-03-16 10:00\n" + FAULT)
    with pytest.raises(backfeed.InputError, match="day or month"):
        load(FAULT, row="{}/3/2026 {},{}", days=[(day - 12, *rest) for day, *rest in DAYS])


def test_a_reliability_study_spreads_its_faults_over_the_dates(load, tmp_path):
    study = backfeed.study(
        load("start: '10:00'\nstudy: {kind: reliability, times_of_day: 1}\n"), tmp_path / "out", workers=1
    )
    assert list(study.runs.ens_kwh) == pytest.approx([60.5, 121, 181.5])
    assert study.open_run(study.runs.id[2])[0].scenario.start_day == 2


def test_a_study_obeys_the_limit_on_intervals(load):
    with pytest.raises(backfeed.InputError, match="at most 100,000"):
        load("study: {kind: contingency, repair_min: 1e8}\n")


def test_a_scenario_changes_a_unit_of_the_network_by_its_name(load):
    files = {"network.yaml": "format: 2\n", "generators.csv": "name,bus,p_max_kw,p_kw\nG,a,100,20\n"}
    (unit,) = load("generators: [{name: G, start_up_min: 5}]\n" + FAULT, **files).generators
    assert (unit.bus, unit.p_kw, unit.start_up_min) == ("a", 20, 5)


def test_a_folder_of_format_1_may_hold_a_user_s_own_generators_file(load):
    scenario = load(FAULT, **{"generators.csv": "whatever\n"})
    assert scenario.generators == () and "format: 2" in scenario.warnings[0]


def test_a_few_rows_over_more_than_a_day_are_by_date(load):
    assert load(FAULT, days=[(13, "06:00", 1), (13, "18:00", 1), (14, "12:00", 2)]).profiles.day_count == 2


def test_a_stored_network_of_format_2_opens_whole(tmp_path):
    network = backfeed.convert(Path(__file__).parent.parent / "stored/network-format-2", tmp_path / "again")
    assert (network.line("T1").tap_step_pct, network.bus("b").cap_steps, network.generators[0].p_kw) == (1.25, 3, 200)
    assert backfeed.load_network(tmp_path / "again") == network and network.warnings == ()


def test_a_long_gap_between_dates_gets_a_warning(load):
    text = FAULT + "start: 2026-03-13 00:00\n"
    assert not load(text).warnings
    (warning,) = load(text, days=[*DAYS, (31, "00:00", 1)]).warnings
    assert "row 8" in warning and "15 days" in warning
