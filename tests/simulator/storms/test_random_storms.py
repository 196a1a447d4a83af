"""Seeded storms with shifts, skills, trees, stand-downs, standby sets and mobile units."""

import pytest

import backfeed
from support.random_cases import seeds
from support.storms import assert_crews_keep_their_hours, between_two_stations, random_shifts


def assert_sound(result, tmp_path):
    summary, events = result.summary, result.events
    assert_crews_keep_their_hours(result, between_two_stations(result.scenario))
    assert (events.event == "repair").sum() == len(result.scenario.faults)
    assert (summary["violations"], summary["customers_out_at_end"], summary["normal_at_end"]) == (0, 0, True)
    result.order.to_csv(tmp_path / "order.csv", index=False)
    again = backfeed.simulate(result.scenario, replay=tmp_path / "order.csv")
    assert_crews_keep_their_hours(again, between_two_stations(result.scenario))
    return again


@pytest.mark.parametrize("seed", seeds(12))
def test_with_nothing_hidden_the_run_loses_no_more_than_its_first_plan(seed, no_clock, tmp_path):
    result = backfeed.simulate(random_shifts(seed))
    again = assert_sound(result, tmp_path)
    if not any(unit.refuel_min for unit in result.scenario.all_units):  # each plan counts on refills in its own way
        assert result.summary["weighted_ens_kwh"] <= result.summary["plans"][0]["objective"] * (1 + 1e-6) + 1e-6
    assert "refused" not in set(result.events.event)
    assert (again.summary["ens_kwh"], again.summary["violations"]) == (pytest.approx(result.summary["ens_kwh"]), 0)


@pytest.mark.parametrize("seed", seeds(12))
def test_hidden_damage_is_found_and_mended_within_the_crews_hours(seed, no_clock, tmp_path):
    result = backfeed.simulate(random_shifts(seed, is_hidden=True))
    again = assert_sound(result, tmp_path)
    assert again.summary["ens_kwh"] == pytest.approx(result.summary["ens_kwh"], rel=0.01)
