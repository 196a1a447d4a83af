import pytest

import backfeed
from support.enumeration.orders import least_weighted_ens_kwh, small_scenario
from support.random_cases import seeds
from support.sketch import rows


def run_and_enumerate(seed, size, **settings):
    scenario = small_scenario(seed, size)
    result = backfeed.simulate(scenario, **settings)
    return result.summary, least_weighted_ens_kwh(scenario, [line for _, _, line in rows(result, "trip")])


@pytest.mark.parametrize("seed", seeds(24))
def test_the_default_planner_is_within_one_percent_and_its_bound_is_true(seed):
    summary, least_kwh = run_and_enumerate(seed, 6)
    (plan,) = summary["plans"]
    assert least_kwh - 1e-6 <= summary["weighted_ens_kwh"] <= least_kwh * 1.01 + 1e-6
    assert plan["objective"] == pytest.approx(summary["weighted_ens_kwh"], abs=1e-6)
    assert plan["bound"] <= least_kwh * (1 + 1e-6) + 1e-6
    assert plan["status"] != "optimal" or summary["weighted_ens_kwh"] == pytest.approx(least_kwh)
