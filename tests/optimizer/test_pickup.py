import itertools
import random
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.network import Network
from backfeed.scenarios.model.scenario import Fault
from support.reference import pandapower_flow
from support.sketch import rated, scenario_of, sketch

LIMITS = {"max_kw": 1800, "max_kvar": 600, "v_min_pu": 0.96}


def random_tree(seed, size=9):
    rng = random.Random(seed)
    buses, lines = [Bus(id="0", base_kv=11, source=True)], []
    for k in range(1, size + 1):
        buses.append(
            Bus(
                id=str(k), base_kv=11, p_kw=rng.uniform(50, 700), q_kvar=rng.uniform(0, 250), priority=rng.randint(1, 5)
            )
        )
        lines.append(
            Line(
                id=str(k),
                from_bus=str(rng.randrange(max(0, k - 3), k)),
                to_bus=str(k),
                r_ohm=rng.uniform(0.3, 1.2),
                x_ohm=1,
            )
        )
    return Network(tuple(buses), tuple(lines))


def best_by_enumeration(network, structure):
    """The thesis's own dense rows."""
    paths = {"0": set()}
    for line in network.lines:
        paths[line.to_bus] = paths[line.from_bus] | {line}
    best = 0
    for flags in itertools.product((0, 1), repeat=len(network.lines)):
        on = list(itertools.compress(network.buses[1:], flags))
        if structure == "B" and any(network.bus(line.to_bus) not in on for bus in on for line in paths[bus.id]):
            continue
        drops = (
            sum(k.r_ohm * b.p_kw + k.x_ohm * b.q_kvar for b in on for k in path & paths[b.id]) / 121e3
            for path in paths.values()
        )
        if sum(b.p_kw for b in on) <= 1800 and sum(b.q_kvar for b in on) <= 600 and max(drops) <= 0.04:
            best = max(best, sum(b.p_kw * b.priority for b in on))
    return best


@pytest.mark.parametrize("structure", "AB")
@pytest.mark.parametrize("seed", range(8))
def test_the_knapsack_matches_enumeration_and_rounding_keeps_its_inequalities(seed, structure):
    network = random_tree(seed)
    optimum = best_by_enumeration(network, structure)
    exact, rounded = (
        backfeed.pickup(network, structure=structure, model=m, **LIMITS) for m in ("knapsack", "rounding")
    )
    assert exact.weighted_kw == pytest.approx(optimum)
    assert rounded.weighted_kw - 1e-6 <= optimum <= rounded.model_bound_kw + 1e-6
    dimensions = 2 + len({line.to_bus for line in network.lines} - {line.from_bus for line in network.lines})
    assert structure == "B" or rounded.model_bound_kw <= (dimensions + 1) * rounded.weighted_kw


@pytest.mark.parametrize("seed", range(8))
def test_the_default_answer_holds_in_pandapower(seed):
    network = random_tree(seed)
    network = replace(network, lines=tuple(replace(line, max_a=80) for line in network.lines))
    answer = backfeed.pickup(network, structure="A", **LIMITS)
    v_pu, current_a, loss_kw = pandapower_flow(
        network, (), network.arrays.load_kva * [b.id in answer.served for b in network.buses]
    )
    assert v_pu.min() >= 0.96 - 1e-6 and current_a.max() <= 80.001 and answer.served_kw + loss_kw <= 1800.01
    assert answer.weighted_kw >= 0.75 * answer.model_bound_kw


def test_rounding_takes_a_load_only_with_its_ancestors():
    network = sketch("A-a a-b", {"a": 100, "b": 100}, {"b": {"priority": 10}})
    assert backfeed.pickup(network, structure="B", model="rounding", max_kw=101).served == ["a"]
    assert backfeed.pickup(network, structure="A", model="rounding", max_kw=101).served == ["b"]


def test_the_lossless_model_is_not_passed_off_as_safe():
    network = sketch("A-a", {"a": 900}, A_a={"r_ohm": 12.1, "x_ohm": 0})  # it takes 1000 kW from the source
    assert backfeed.pickup(network, model="knapsack", max_kw=950).violations == ["supply: is 1000.0 kW, over 950"]
    assert backfeed.pickup(network, max_kw=950).served == []


def test_with_no_limit_everything_is_carried():
    assert backfeed.pickup("baranwu33").served_kw == pytest.approx(3715)


def test_load_that_cannot_be_shed_makes_it_infeasible():
    assert backfeed.pickup(sketch("A-a", {"a": 100}, A_a={"switch": "none"}), max_kw=50).status == "infeasible"


def test_piecewise_restoration_uses_a_tie_and_forms_an_island():
    network = sketch(
        "A-a a-b b-c c~B", {"a": 300, "b": 400, "c": 200}, a_b={"r_ohm": 1}, c_B={"r_ohm": 1, **rated(250)}
    )
    scenario = scenario_of(network, Fault(line="A-a"), generators=(Generator(name="G", bus="a", p_max_kw=350),))
    answer = backfeed.pickup(scenario, model="piecewise", at_min=0)
    assert (answer.served, answer.violations) == (["a", "c"], [])
    assert answer.generators == {"G": {"p_kw": pytest.approx(300), "q_kvar": pytest.approx(0), "forms_island": True}}
    assert answer.iterations[-1]["error_p_pct"] <= 0.1
