import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import backfeed
from backfeed.scenarios.model.places import Places
from backfeed.scenarios.model.storms.curves import SHIPPED
from backfeed.scenarios.model.storms.exposure import Exposure
from backfeed.scenarios.model.storms.hurricanes import holland_m_s
from support.reference import reference_path
from support.storms import LINES, written

KNOT = 1852 / 3600
CURVE = "fragility: [{name: overhead, median_m_s: 46, spread: 0.2}]"
GALE = "time_min,speed_m_s\n0,10\n100,35\n200,10\n"
COAST = "bus,base_kv,p_kw,source,x,y\nA,11,0,1,-81.7,26\na,11,100,0,-81.65,26\nb,11,200,0,-81.6,26\n"
TRACK = "time,lat,lon,wind_kt,pressure_hpa\n2017-09-10 00:00,24,-82,100,950\n2017-09-11 00:00,28,-82,100,950\n"
HURDAT = """AL112017,               IRMA,      2,
20170910, 0000,  , HU, 24.0N,  82.0W, 100,  950, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999,
20170911, 0000,  , HU, 28.0N,  82.0W, 100,  950, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999, -999,
"""
IBTRACS = """SID,SEASON,NAME,ISO_TIME,LAT,LON,WMO_WIND,WMO_PRES,USA_WIND,USA_PRES
 ,Year, , ,degrees_north,degrees_east,kts,mb,kts,mb
2017242N16333,2017,IRMA,2017-09-10 00:00:00,24,-82,100,950,100,950
2017242N16333,2017,IRMA,2017-09-11 00:00:00,28,-82,100,950,100,950
"""
HURRICANE = f"start: 2017-09-10 00:00\ncrs: EPSG:4326\nweather: {{track: track.csv, {CURVE}}}"


def chance(speed_m_s, km):
    return 1 - (1 - NormalDist().cdf(math.log(speed_m_s / 46) / 0.2)) ** km


def gale(folder, wind=GALE, more="", **network):
    return backfeed.load_scenario(written(folder, f"weather: {{wind: w.csv, {CURVE}}}\n{more}", w=wind, **network))


@pytest.mark.parametrize(
    ("values", "expected_m_s"),
    [
        ((40.665, 40.665, 1.48608, 39.12, 3.549e-5), 42.41),
        ((299.45, 40.665, 1.48608, 39.12, 3.549e-5), 11.28),
        ((70, 75.548, 1.26555, 4.73, 3.106e-5), 12.76),
    ],
)
def test_hollands_wind_is_climadas(values, expected_m_s):
    assert holland_m_s(*values) == pytest.approx(expected_m_s, abs=0.02)


def test_a_hurricane_is_strongest_on_the_right_of_its_path_at_its_recorded_wind(tmp_path):
    scenario = backfeed.load_scenario(written(tmp_path, HURRICANE, buses=COAST, track=TRACK))
    places, track, noon = Places(scenario.network, None), scenario.weather.wind, np.array([720.0])
    (eye,), rmw_km = track.eye(places, noon), track.rmw_km[0]
    assert eye == pytest.approx(-35, abs=0.3)  # 0.35 degrees of longitude at 26 north
    right, left, middle = track.at(places, eye + np.array([rmw_km, -rmw_km, 0]), noon)[:, 0]
    motion_m_s = 4 * 110.8e3 / 86400
    assert (right, left) == pytest.approx((100 * KNOT, 100 * KNOT - 2 * motion_m_s), rel=0.005)
    assert middle == pytest.approx(motion_m_s, rel=0.01)


@pytest.mark.parametrize("text", [HURDAT, IBTRACS])
def test_each_format_gives_the_same_track(text, tmp_path):
    track = backfeed.load_scenario(written(tmp_path, HURRICANE, buses=COAST, track=text)).weather.wind
    assert (track.times_min, track.latitude, track.longitude) == ((0, 1440), (24, 28), (-82, -82))
    assert (*track.wind_m_s, *track.pressure_hpa) == pytest.approx((100 * KNOT, 100 * KNOT, 950, 950))


def test_irma_reaches_marco_island_at_about_its_landfall_wind(tmp_path):
    """The National Hurricane Center gives 100 knots there."""
    track = reference_path("storms", "hurricanes.csv").read_text()
    path = written(tmp_path, HURRICANE.replace("track.csv", "track.csv, storm: Irma"), buses=COAST, track=track)
    assert 80 < Exposure(backfeed.load_scenario(path)).peak_wind_m_s.max() / KNOT < 105


def test_the_wind_between_stations_is_interpolated(tmp_path):
    wind = "time_min,x,y,speed_m_s\n0,0,0,20\n0,10,0,40\n"
    peaks = Exposure(gale(tmp_path, wind, "crew_work: {km_per_unit: 1}")).peak_wind_m_s
    assert peaks[:3] == pytest.approx([20, 30, 40])


def test_a_wind_table_may_have_semicolons_and_decimal_commas(tmp_path):
    assert gale(tmp_path, "time_min;speed_m_s\n0;12,5\n60;28,5\n").weather.wind.values == ((12.5, 28.5),)


def test_a_lines_chance_is_the_curves_at_the_peak_and_a_cables_is_none(tmp_path):
    lines = LINES.replace("switch\n", "switch,construction\n").replace("remote\n", "remote,cable\n", 1)
    exposure = backfeed.simulate(gale(tmp_path, lines=lines)).exposure.set_index("line")
    assert exposure.failure_chance.to_dict() == pytest.approx({"A-a": 0, "a-b": chance(35, 5)})
    assert exposure.peak_wind_m_s["a-b"] == pytest.approx(35)


def test_neither_the_time_step_nor_a_split_changes_the_chance(tmp_path):
    def survival(wind, **network):
        return np.prod(1 - Exposure(gale(tmp_path, wind, "crew_work: {km_per_unit: 1}", **network)).failure_chances())

    def stations(step_min):
        rows = (f"{t},{x},0,{(25 + x) * (1 - abs(t - 100) / 200)}\n" for t in range(0, 201, step_min) for x in (0, 10))
        return "time_min,x,y,speed_m_s\n" + "".join(rows)

    whole = {
        "buses": "bus,base_kv,p_kw,source,x,y\nA,11,0,1,0,0\nb,11,200,0,10,0\n",
        "lines": "line,from_bus,to_bus,r_ohm,x_ohm,length_km\nA-b,A,b,0.01,0.01,10\n",
    }
    expected = np.prod([1 - chance(25 + x, 0.01) for x in np.arange(0.005, 10, 0.01)])
    found = survival(stations(100)), survival(stations(5)), survival(stations(100), **whole)
    assert found == pytest.approx([expected] * 3, rel=1e-3)


def test_failures_match_their_expectation_in_number_and_in_time(tmp_path):
    exposure, count = Exposure(gale(tmp_path)), 600
    times_min = np.array([fault.at_min for seed in range(count) for fault in exposure.faults([seed])])
    for by_min, speed_m_s in ((80, 30), (3000, 35)):
        expected = 2 * count * chance(speed_m_s, 5)
        assert abs((times_min <= by_min).sum() - expected) < 3 * expected**0.5
    assert times_min.max() <= 100  # nothing new fails once the wind drops


def test_the_same_wind_as_gusts_breaks_what_a_lower_mean_does(tmp_path):
    text = "weather: {wind: w.csv, fragility: default, speeds: %s}"
    chances = [
        Exposure(backfeed.load_scenario(written(tmp_path, text % kind, w=f"time_min,speed_m_s\n0,{speed}\n")))
        for kind, speed in (("mean", 30), ("gust", 30 * 1.36))
    ]
    assert chances[0].failure_chances()[-1] == pytest.approx(chances[1].failure_chances()[-1])
    assert chances[0].failure_chances()[-1] > 0.1


@pytest.mark.parametrize(("age", "name"), [(20, "pole_20_years"), (40, "pole"), (60, "pole_60_years")])
def test_the_pole_curves_follow_their_source(age, name):
    rows = pd.read_csv(reference_path("storms", "wood-poles.csv")).query("pole_age_years == @age")
    assert -np.expm1(-SHIPPED[name].hazard(rows.wind_m_s.to_numpy())) == pytest.approx(rows.p_fail, abs=0.06)


@pytest.mark.parametrize("mph", [60, 80, 100])
def test_the_span_curves_follow_quantas_law(mph):
    assert -math.expm1(-SHIPPED["conductor"].hazard(mph * 0.44704)) == pytest.approx(8e-12 * mph**5.1731, rel=0.2)


def test_a_flood_at_the_curves_median_takes_half_of_the_substations(tmp_path):
    path = written(tmp_path, "weather: {flood: f.csv, fragility: default}", f="bus,depth_m\nA,1.22\n")
    scenario = backfeed.load_scenario(path)
    assert Exposure(scenario).failure_chances() == pytest.approx([0.5, 0, 0, 0, 0])
    deep = backfeed.load_scenario(
        written(tmp_path, "weather: {flood: f.csv, fragility: default}", f="bus,depth_m\nA,9")
    )
    assert backfeed.simulate(deep).summary["ens_kwh"] == pytest.approx(300 * 24)


def test_a_curve_that_nothing_has_gets_a_warning(tmp_path):
    text = "weather: {wind: w.csv, speeds: mean, fragility: [default, {name: tree, repair_min: 9}, pole_60_years]}"
    scenario = backfeed.load_scenario(written(tmp_path, text, w=GALE))
    (warning,) = scenario.warnings
    assert "nothing has the curve 'pole_60_years'" in warning and scenario.weather.curves["tree"].repair_min == 9


def test_a_saved_storm_opens_with_the_same_weather_and_damage(tmp_path):
    result = backfeed.simulate(backfeed.load_scenario(written(tmp_path, HURRICANE, buses=COAST, track=TRACK)))
    result.save(tmp_path / "out")
    again = backfeed.load_result(tmp_path / "out")
    assert len(again.scenario.faults) == 2 and replace(again.scenario, name="s") == result.scenario
    assert pd.read_csv(tmp_path / "out" / "exposure.csv").failure_chance.tolist() == pytest.approx(
        again.exposure.failure_chance.tolist(), abs=1e-4
    )


@pytest.mark.parametrize(
    ("text", "files", "words"),
    [
        (HURRICANE, {"buses": COAST, "track": TRACK.replace("-82", "82")}, "misses the network"),
        (HURRICANE, {"buses": COAST, "track": TRACK.replace("wind_kt", "wind_m_s")}, "far too much.*wind_kt"),
        (HURRICANE.replace("crs: EPSG:4326\n", ""), {"buses": COAST, "track": TRACK}, "where on earth"),
        ("weather: {wind: w.csv}\ncrew_work: {km_per_unit: 1}", {"buses": COAST, "w": GALE}, "times shorter"),
        (HURRICANE, {"buses": COAST.replace("-81.6,26", "0,0"), "track": TRACK}, "times longer|from the rest"),
        ("weather: {wind: w.csv}", {"w": GALE.replace("35", "130")}, "more than any wind"),
        (
            "weather: {wind: w.csv, fragility: default}\ncrews: [{name: C, depot: A, skills: [repair, switch]}]",
            {"w": GALE},
            "needs the skill 'clear'",
        ),
    ],
)
def test_bad_weather_files_get_a_clear_error(text, files, words, tmp_path):
    with pytest.raises(backfeed.InputError, match=words):
        backfeed.load_scenario(written(tmp_path, text, **files))
