import math
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.loads import ColdLoad
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.record.history import frames
from support.random_cases import random_scenario, seeds
from support.rules import assert_rules
from support.sketch import operations, rated, rows, scenario_of, sketch


def test_a_load_comes_back_higher_and_settles():
    cold_load = ColdLoad(peak_factor=3, rise_min=10, decay_min=4)
    scenario = scenario_of(
        sketch("A-a", {"a": 100}, A_a=rated(1000)), Fault(line="A-a", repair_min=9), cold_load=cold_load
    )
    result = backfeed.simulate(scenario)
    loading_pct, extra = result.intervals.set_index("start_min").max_loading_pct, 2 * (1 - math.exp(-1))
    assert list(loading_pct[[10, 15, 30]]) == pytest.approx(
        [10 + 10 * extra, 10 + 10 * extra * math.exp(-5 / 4), 10], abs=1e-3
    )
    assert result.summary["ens_kwh"] == pytest.approx(100 * 10 / 60)


def test_pick_up_is_staged():
    # Each load comes back at twice its 300 kW, and the tie carries 1020. The second fits once the first is under
    # 420 kW: exp(-age / 10) < 0.4 at an age of 9.2 minutes, so at minute 15 on the five-minute grid.
    network = sketch("A-a a-b b~B", {"a": 300, "b": 300}, b_B=rated(1020))
    cold_load = ColdLoad(peak_factor=2, rise_min=0.1, decay_min=10)
    result = backfeed.simulate(scenario_of(network, Fault(line="A-a"), cold_load=cold_load))
    assert operations(result) == [(1, "open", "a-b"), (2, "close", "b~B"), (15, "close", "a-b")]
    assert result.summary["violations"] == 0


@pytest.mark.parametrize("seed", seeds(12))
def test_the_planner_the_simulator_and_the_report_agree_on_cold_load(seed):
    scenario = random_scenario(seed)
    scenario = replace(
        scenario, faults=scenario.faults[:1], cold_load=ColdLoad(peak_factor=1.8, rise_min=10, decay_min=15)
    )
    result = backfeed.simulate(scenario, time_limit_s=0.2)
    assert_rules(result)
    assert not rows(result, "refused", "violation")
    states = result.intervals[result.intervals.end_min > result.intervals.start_min]
    assert [frame.flow.loss_kw for frame in frames(result, states.start_min.tolist())] == pytest.approx(
        states.loss_kw.tolist()
    )
