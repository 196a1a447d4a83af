import math
from statistics import NormalDist

import pytest

import backfeed
from support.reference import STORED
from support.storms import LINES, written

WIND = "time_min,speed_m_s\n0,10\n100,{}\n200,10\n"
WEATHER = "weather: {wind: w.csv, fragility: [{name: overhead, median_m_s: 46, spread: 0.2, repair_min: 6000}]}\n"
FAILING = LINES.replace("switch\n", "switch,failures_per_year,repair_min\n").replace("remote\n", "remote,{},60\n")


def studied(folder, block, peak_m_s=60, rates=(4, 0), more=""):
    text = f"horizon_min: 20000\n{WEATHER}study: {block}\n{more}"
    return backfeed.load_scenario(written(folder, text, lines=FAILING.format(*rates), w=WIND.format(peak_m_s)))


def test_storms_add_to_a_years_indices_and_are_its_major_event_days(tmp_path):
    """An everyday fault darkens all for 1 h, and a storm for 100 h."""
    block = "{kind: reliability, method: monte-carlo, years: 300, storms_per_year: 0.1}"
    summary = backfeed.study(studied(tmp_path, block), tmp_path / "out", workers=1).summary
    days = summary["major_event_days"]
    assert days == pytest.approx(0.1, abs=3 * (0.1 / 300) ** 0.5)
    assert summary["normal_saidi_h"] == pytest.approx(4, abs=3 * (4 / 300) ** 0.5)
    assert summary["saidi_h"] - summary["normal_saidi_h"] == pytest.approx(100 * days, rel=0.02)
    at_most_two = sum(math.exp(-4.1) * 4.1**k / math.factorial(k) for k in range(3))
    assert summary["cemi_3"] == pytest.approx(1 - at_most_two, abs=0.07)


def test_burying_an_area_saves_in_storms_and_every_day(tmp_path):
    variants = "[{name: bury, areas: {A-a: {construction: cable, failures_per_year: 0}}}]"
    block = f"{{kind: reliability, storms_per_year: 0.5, storms: 2, variants: {variants}}}"
    summary = backfeed.study(studied(tmp_path, block), tmp_path / "out", workers=1).summary
    assert summary["saidi_h"] == pytest.approx(4 + 0.5 * 100, rel=0.01)
    assert summary["variants"][0]["saidi_h"] == 0


def test_a_storm_studys_faults_match_their_expectation(tmp_path):
    summary = backfeed.study(studied(tmp_path, "{kind: storm, storms: 300}", 35), tmp_path / "out", workers=1).summary
    expected = 2 * (1 - (1 - NormalDist().cdf(math.log(35 / 46) / 0.2)) ** 5)
    assert summary["mean_faults"] == pytest.approx(expected, abs=3 * (expected / 300) ** 0.5)


def test_an_investment_buys_what_pays_only_with_the_storms(tmp_path):
    """Every day loses 12,000 a year, and storms 150,000. The cable costs 50,000 a year."""
    invest = """invest:
      budget: 500000
      life_years: 10
      minimise: total_cost
      candidates: [{name: bury, cost_per_km: 50000, areas: {all: {construction: cable, failures_per_year: 0}}}]"""
    for k, (storms, chosen) in enumerate(((", storms_per_year: 0.5, storms: 2", ["bury"]), ("", []))):
        scenario = studied(tmp_path, f"{{kind: reliability{storms}}}", more=invest)
        assert backfeed.invest(scenario, tmp_path / str(k), workers=1).summary["chosen"] == chosen


def test_an_unknown_area_is_refused(tmp_path):
    with pytest.raises(backfeed.InputError, match="area 'Aa'"):
        studied(tmp_path, "{kind: storm, variants: [{name: v, areas: {Aa: {trees: 0}}}]}")


def test_a_stored_study_with_storms_and_a_stored_network_with_a_crs_open_whole():
    """Its eighth year has two storms, each of which darkens 200 kW for 100 h."""
    study, network = backfeed.load_study(STORED / "study-format-3"), backfeed.load_network(STORED / "network-format-5")
    storms = [own for own in study.open_run("year-8") if own.scenario.faults[0].damage]
    assert [own.summary["ens_kwh"] for own in storms] == pytest.approx([20_000, 20_000])
    assert study.summary["major_event_days"] == pytest.approx(2 / 12)
    assert (network.crs, network.bus("b").area, network.warnings) == ("EPSG:4326", "Shore", ())
    assert [(line.construction, line.trees) for line in network.lines] == [("cable", 0), ("overhead", 0.5)]
