"""Seeded random runs, judged from outside. Two bad planners show that the judge can fail."""

from dataclasses import replace

import pytest

import backfeed
from backfeed import Network
from backfeed.optimizer.plan import Plan
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Fault, Limits
from backfeed.simulator.run import play
from support.random_cases import (
    random_cold,
    random_controls,
    random_crews,
    random_field,
    random_islands,
    random_rings,
    random_scenario,
    random_taps,
    seeds,
)
from support.rules import assert_no_crew_in_two_places, assert_rules
from support.sketch import rated, scenario_of, sketch

FAMILIES = {
    "plain": (random_scenario, 24),
    "field": (random_field, 20),
    "crews": (random_crews, 15),
    "islands": (random_islands, 24),
    "cold": (random_cold, 8),
    "taps": (random_taps, 8),
    "rings": (random_rings, 20),
    "controls": (random_controls, 12),
}


@pytest.mark.parametrize(("family", "seed"), [(name, seed) for name, own in FAMILIES.items() for seed in seeds(own[1])])
def test_random_runs_keep_the_rules(family, seed, no_clock):
    result = backfeed.simulate(FAMILIES[family][0](seed), time_limit_s=0.2)
    assert_rules(result)
    assert_no_crew_in_two_places(result)


def idle(scenario):
    return lambda snapshot: Plan(operations=(), set_points=(), until_tick=0, model="idle", status="feasible")


def reckless(scenario):
    """The real planner, told of no limits. It promises none either, so the control room lets it through."""
    buses = tuple(replace(bus, source_max_kva=None) for bus in scenario.network.buses)

    def plan(snapshot):
        known = snapshot.outlook.scenario
        lines = tuple(replace(line, max_a=None) for line in known.network.lines)
        blind = Conditions(replace(known, network=Network(buses, lines), limits=Limits(v_min_pu=0.5, v_max_pu=1.5)))
        made = RestorationPlanner(blind, is_repeatable=True)(replace(snapshot, outlook=blind))
        return replace(made, within_limits=False)

    return plan


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("planner", "complaint"), [(idle, "left dark"), (reckless, "a closing breaks a limit")])
def test_a_bad_planner_is_caught(family, planner, complaint):
    make, count = FAMILIES[family]
    with pytest.raises(AssertionError, match=complaint):
        for scenario in map(make, range(count)):
            scenario = replace(scenario, planner=replace(scenario.planner, time_limit_s=0.05))
            assert_rules(play(Conditions(scenario), planner(scenario)))


def test_a_hidden_breach_is_caught():
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}, a_B=rated(300)), Fault(line="A-a"))
    result = play(Conditions(scenario), reckless(scenario))
    with pytest.raises(AssertionError, match="hidden"):
        assert_rules(replace(result, events=result.events[result.events.event != "violation"]))
