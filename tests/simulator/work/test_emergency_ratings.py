"""Emergency ratings. The tie is rated 400 kW, and the load that it would take is 500."""

import random
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed import Fault
from backfeed.grid.checks.emergency import DAY_TICKS, overload_ticks_left
from backfeed.grid.loads import ColdLoad
from backfeed.scenarios.model.scenario import Limits
from support.random_cases import random_scenario, seeds
from support.sketch import KW_PER_A, operations, rated, rows, scenario_of, sketch


def tie(emergency_kw=520, emergency_min=None):
    return sketch(
        "A-a a~B", {"a": 500}, a_B=rated(400) | {"emergency_a": emergency_kw / KW_PER_A, "emergency_min": emergency_min}
    )


def run(network, method="search", repair_min=100, **values):
    scenario = scenario_of(network, Fault(line="A-a", repair_min=repair_min), horizon_min=200, **values)
    return backfeed.simulate(scenario, method=method, time_limit_s=2)


@pytest.mark.parametrize("method", ["search", "whole"])
def test_an_overload_that_fits_its_time_is_used_and_reported(method):
    """It is picked up at minute 1, and shared with its own line again from minute 101."""
    result = run(tie(emergency_min=120), method)
    assert (result.summary["ens_kwh"], result.summary["violations"]) == (pytest.approx(500 / 60), 0)
    (use,) = result.summary["emergency_use"]
    assert use == {"element": "line", "id": "a~B", "minutes": 100, "peak_pct": pytest.approx(125, abs=0.01)}
    assert result.summary["plans"][0]["bound"] <= result.summary["weighted_ens_kwh"] + 1e-6


@pytest.mark.parametrize("network", [tie(), tie(490, 120)], ids=["no duration", "too small"])
def test_it_is_not_used_without_a_duration_or_beyond_its_size(network):
    result = run(network)
    assert (result.summary["ens_kwh"], result.summary["emergency_use"]) == (pytest.approx(500 * 101 / 60), [])


def test_a_short_one_is_used_for_its_time_and_no_longer():
    result = run(tie(emergency_min=40))
    assert result.summary["emergency_use"][0]["minutes"] <= 40 and result.summary["violations"] == 0
    assert result.summary["ens_kwh"] == pytest.approx(500 * (101 - 40) / 60, abs=500 * 2 / 60)


def test_the_limits_give_one_to_a_source_that_has_none():
    network = sketch("A-a a~B", {"a": 500}, {"B": {"source_max_kva": 400}})
    (use,) = run(network, limits=Limits(emergency_pct=130, emergency_min=120)).summary["emergency_use"]
    assert (use["element"], use["id"], use["minutes"]) == ("source", "B", 100)


def test_a_sheet_that_outstays_it_breaks_the_limit(tmp_path):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,close,line,a~B\n")
    scenario = scenario_of(tie(emergency_min=40), Fault(line="A-a"), horizon_min=200)
    assert rows(backfeed.simulate(scenario, replay=tmp_path / "sheet.csv"), "violation") == [(41, "violation", "a~B")]


def test_cold_load_comes_back_on_it_after_its_repair():
    """Cold, the load is up to 1.3 times 500 kW, on a line of 550."""
    values = {"cold_load": ColdLoad(peak_factor=1.3, rise_min=10, decay_min=20)}
    network = sketch("A-a", {"a": 500}, A_a=rated(550))
    assert operations(run(network, **values)) == []
    assert operations(run(network, limits=Limits(emergency_pct=120, emergency_min=60), **values)) == [
        (101, "close", "A-a")
    ]


def test_the_report_says_what_a_short_overload_would_have_saved():
    scenario = scenario_of(
        sketch("A-a a~B", {"a": 500}, a_B=rated(400)), Fault(line="A-a", repair_min=100), horizon_min=200
    )
    (result := backfeed.simulate(scenario, method="search")).find_remedies(60)
    saved = {own["change"]: own["saved_kwh"] for own in result.summary["remedies"]}
    assert saved["Emergency ratings of 130% for 2 hours"] == pytest.approx(500 * 100 / 60, abs=0.01)


@pytest.mark.parametrize("seed", seeds(20))
def test_the_time_left_is_that_of_a_count_hour_by_hour(seed):
    rng, hour = random.Random(seed), DAY_TICKS // 24
    spans, allowed = sorted(rng.sample(range(30), 2 * rng.randint(0, 3))), rng.randint(1, 23)
    is_over = np.ones(60, dtype=bool)
    is_over[:30] = [np.searchsorted(spans, k, side="right") % 2 for k in range(30)]
    if is_over[6:30].sum() <= allowed:
        left = next(k for k in range(30) if is_over[7 + k : 31 + k].sum() > allowed)
        assert overload_ticks_left([hour * k for k in spans], hour * allowed, 30 * hour) == hour * left


@pytest.mark.parametrize("seed", seeds(12))
def test_random_runs_keep_to_them_and_lose_what_was_planned(seed, no_clock):
    scenario, allowed_min = random_scenario(seed), (20, 70, 400)[seed % 3]
    scenario = replace(scenario, faults=scenario.faults[:1], locate_min=0)
    usual = backfeed.simulate(scenario, method="search", time_limit_s=0.3).summary
    limits = replace(scenario.limits, emergency_pct=150, emergency_min=allowed_min)
    found = backfeed.simulate(replace(scenario, limits=limits), method="search", time_limit_s=0.3).summary
    assert found["violations"] <= usual["violations"]
    if not found["violations"]:
        assert all(use["minutes"] <= allowed_min and use["peak_pct"] <= 150.1 for use in found["emergency_use"])
        assert found["weighted_ens_kwh"] <= 1.02 * usual["weighted_ens_kwh"] + 1e-6
