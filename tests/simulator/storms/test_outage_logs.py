import datetime
import json
import math
import random
from statistics import NormalDist

import pytest

import backfeed
from support.reference import reference_path
from support.storms import written

# For 100 customers, the days of 2020 have a SAIDI of 1, 10 and 100 min. So the threshold is 10 ** 3.5 min.
LOG = """start,end,customers
2020-01-01 10:00,2020-01-01 10:10,10
2020-02-01 10:00,2020-02-01 10:20,50
2020-03-01 23:00,2020-03-02 00:40,100
2020-04-01 10:00,2020-04-01 10:05,100
2021-05-01 23:00,2021-05-04 23:00,100
2021-05-02 10:00,2021-05-02 11:00,50
"""


def log_of(folder, text):
    (folder / "log.csv").write_text(text)
    return folder / "log.csv"


def test_the_indices_are_those_of_ieee_1366(tmp_path):
    years = json.loads(json.dumps(backfeed.records(log_of(tmp_path, LOG), 100).to_dict()))["years"]
    assert (years["2020"]["saifi"], years["2020"]["saidi_min"]) == pytest.approx((1.6, 111))
    assert (years["2020"]["t_med_min"], years["2020"]["major_event_days"]) == (None, [])
    assert years["2021"] == {
        "saifi": 1.5,
        "saidi_min": 4350,
        "caidi_min": 2900,
        "t_med_min": pytest.approx(10**3.5),
        "major_event_days": ["2021-05-01"],
        "normal": {"saifi": 0.5, "saidi_min": 30, "caidi_min": 60},
    }


def test_only_five_years_set_the_threshold(tmp_path):
    years = backfeed.records(log_of(tmp_path, LOG.replace("2021", "2026")), 100).years
    assert years["2026"]["t_med_min"] is None


def test_a_day_is_a_local_one(tmp_path):
    log = log_of(tmp_path, "Off,On,N\n2021-01-01T03:00Z,2021-01-01T05:00+01:00,10\n")
    years = backfeed.records(log, 10, columns={"start": "Off", "end": "On", "customers": "N"}, utc_offset_h=-8).years
    assert {year: own["saidi_min"] for year, own in years.items()} == {"2020": 60}


def test_an_open_outage_is_left_out_with_a_note(tmp_path):
    found = backfeed.records(log_of(tmp_path, LOG + "2021-06-01 10:00,,5\n"), 100)
    assert found.years["2021"]["saifi"] == 1.5 and "row 8: 1 of 7 rows have no end" in found.notes[0]


def test_an_untidy_export_gives_the_same_indices(tmp_path):
    """It is given twice, and has an open outage, a mistyped year and a separator of thousands."""
    untidy = LOG.replace(",100\n", ',"1,000"\n') + "2021-06-01 10:00,OPEN,5\n2021-07-01 10:00,2031-07-01 11:00,5\n"
    (tmp_path / "again.csv").write_text(untidy)
    found = backfeed.records([log_of(tmp_path, untidy), tmp_path / "again.csv"], 1000)
    assert (found.years["2021"]["saifi"], found.years["2021"]["saidi_min"]) == pytest.approx((1.05, 4323))
    assert all(words in " ".join(found.notes) for words in ("have no end", "over 180 days", "6 rows repeat"))


def test_a_length_may_stand_for_the_end_and_a_gap_between_counts_adds_nothing(tmp_path):
    log = log_of(tmp_path, "start,took,customers\n2021-01-01 10:00,90,10\n")
    assert backfeed.records(log, 10, columns={"minutes": "took"}).years["2021"]["saidi_min"] == 90
    log = log_of(tmp_path, "time,out\n2021-01-01 10:00,10\n2021-01-01 11:00,1\n2021-06-01 10:00,0\n")
    assert backfeed.records(log, 10).years["2021"]["saidi_min"] == 60


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LOG.replace("end", "restored"), {}, "'end' is missing.*--columns end=NAME"),
        (LOG, {"columns": {"start": "end", "end": "start"}}, "an end before the start"),
        (LOG, {"columns": {"ned": "end"}}, "Did you mean 'end'"),
        (LOG.replace("2020-02-01 10:20", "25 past"), {}, "row 3, column end"),
        (LOG.replace(",50", ",-5"), {}, "row 3, column customers"),
        (LOG.replace(",50", ",5000"), {}, "out at once"),
        ("start,end,customers\n", {}, "no rows"),
    ],
)
def test_a_bad_log_gets_a_clear_error(text, options, words, tmp_path):
    with pytest.raises(backfeed.InputError, match=words):
        backfeed.records(log_of(tmp_path, text), 100, **options)


@pytest.mark.parametrize(
    ("name", "most_out", "hours"), [("fiona-2022", 416_072, [34, 170, 221]), ("wind-2023", 61_099, [8, 24, 46])]
)
def test_real_storms_take_the_course_that_was_worked_out_elsewhere(name, most_out, hours):
    storm = backfeed.records(reference_path("storms", "records", f"nova-scotia-{name}.csv"), 540_000).storm
    assert (storm["most_out"], list(storm["back_h"].values())) == (most_out, pytest.approx(hours, abs=0.6))


def made_log(luck):
    """Of 300 networks of two 5 km lines: 0.1 faults a km and year, and a storm by a curve of 46 m/s and 0.2."""
    origin, storm, rows = datetime.datetime(2020, 1, 1), datetime.datetime(2021, 6, 1), ["start,end,customers"]
    starts = [(origin + datetime.timedelta(days=luck.uniform(0, 730)), 90) for _ in range(600)]
    for _ in range(600):
        breaking_m_s = 46 * math.exp(0.2 * NormalDist().inv_cdf(1 - luck.random() ** (1 / 5)))
        starts += [(storm + datetime.timedelta(minutes=(breaking_m_s - 10) * 20), 600)] * (breaking_m_s < 40)
    rows += (f"{at:%Y-%m-%d %H:%M},{at + datetime.timedelta(minutes=took):%Y-%m-%d %H:%M},20" for at, took in starts)
    return "\n".join(rows)


def test_a_fit_finds_the_rates_and_the_curve_that_made_the_log(tmp_path):
    wind = "time_min,speed_m_s\n0,10\n600,40\n700,5\n"
    scenario = written(tmp_path, "start: 2021-06-01 00:00\nweather: {wind: w.csv}", w=wind)
    found = backfeed.records(log_of(tmp_path, made_log(random.Random(1))), 30 * 300, network=scenario)
    expected = {"failures_per_km_year": 0.1, "repair_min": 90, "median_m_s": 46, "spread": 0.2, "storm_repair_min": 600}
    assert {key: found.fit[key] for key in expected} == pytest.approx(expected, rel=0.04)
    found.save(tmp_path / "fit")
    fitted = backfeed.load_scenario(tmp_path / "fit")
    assert fitted.weather.fragility[0].median_m_s == found.fit["median_m_s"]
    assert fitted.network.lines[0].failure_rate == pytest.approx(0.5, rel=0.04)
    assert "Simulated:" in (tmp_path / "fit" / "records.html").read_text()


def test_with_no_wind_the_storms_faults_are_copied(tmp_path):
    log = log_of(tmp_path, "start,end,customers\n2021-05-01 10:00,2021-05-01 13:00,20\n")
    (fault,) = backfeed.records(log, 30, network=written(tmp_path, "")).scenario.faults
    assert (fault.line, fault.at_min, fault.repair_min) == ("a-b", 600, 180)
