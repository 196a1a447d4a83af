import itertools
import random
from dataclasses import replace

import pytest

import backfeed
from backfeed.grid.checks.envelope import Envelope
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.physics.lossless import PerspectiveLosses
from backfeed.optimizer.reconfiguration.exchange import Exchange
from backfeed.optimizer.reconfiguration.judge import Goal, Judge
from backfeed.optimizer.reconfiguration.model import ReconfigurationModel
from backfeed.optimizer.reconfiguration.solving import Solving
from backfeed.scenarios.model.case import Case
from support.random_cases import random_network
from support.reference import pandapower_flow
from support.replay import live_graph, loop_count
from support.sketch import rated, sketch


def unrated(seed, size=7):
    network = random_network(random.Random(seed), size, ties=2)
    return replace(
        network,
        buses=tuple(replace(bus, source_max_kva=None) for bus in network.buses),
        lines=tuple(replace(line, max_a=None) for line in network.lines),
    )


def is_radial(network, open_lines):
    graph = live_graph(network, open_lines)
    return len(graph) == len(network.buses) + 1 and not loop_count(graph)


@pytest.mark.parametrize("seed", range(6))
def test_every_model_comes_near_the_best_of_all_trees(seed):
    network = unrated(seed)
    switches = [line.id for line in network.lines if line.switch != "none"]
    trees = [lines for lines in itertools.combinations(switches, 2) if is_radial(network, lines)]
    least_kw = min(pandapower_flow(network, lines, network.arrays.load_kva)[2] for lines in trees)
    assert backfeed.reconfigure(network).loss_kw == pytest.approx(least_kw, rel=1e-5)
    models = ["linear", "lcf", "lcf-miqcp", "modified", "modified-miqp", "piecewise", "lcf-fitted"]
    for model in models[seed % 2 :: 2]:
        answer = backfeed.reconfigure(network, model=model)
        assert is_radial(network, answer.open_lines)
        assert model == "lcf-fitted" or answer.loss_kw <= least_kw * (1.1 if model == "piecewise" else 1.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_sequence_keeps_every_bus_fed_and_ends_at_the_answer(seed):
    network = unrated(seed, 30)
    answer, open_lines = backfeed.reconfigure(network, time_limit_s=0.2), set(network.ties)
    for step in answer.sequence:
        open_lines ^= {step["id"]}
        graph = live_graph(network, open_lines)
        assert (len(graph), loop_count(graph)) == (len(network.buses) + 1, step["event"] == "close")
    assert (open_lines, len(answer.sequence)) == (set(answer.open_lines), answer.operations)


def test_the_33_bus_optimum_with_no_limits_applied():
    answer = backfeed.reconfigure("baranwu33")
    assert (answer.open_lines, answer.violations) == (["7", "9", "14", "32", "37"], [])
    assert answer.loss_kw == pytest.approx(139.55, abs=0.005)


def test_a_rating_rules_out_the_tree_of_least_loss():
    values = {"A_a": {"r_ohm": 5}, "a_C": {"r_ohm": 2}}
    assert backfeed.reconfigure(sketch("A-a a~B a~C", {"a": 500}, **values)).open_lines == ["A-a", "a~C"]
    assert backfeed.reconfigure(sketch("A-a a~B a~C", {"a": 500}, a_B=rated(400), **values)).open_lines == [
        "A-a",
        "a~B",
    ]


@pytest.mark.parametrize("model", ["exchange", "linear"])
def test_fewest_operations_respect_lines_with_no_switch(model):
    network = sketch("A-a a-b b-c c~B", {"a": 100, "b": 100, "c": 100}, b_c={"switch": "none"})
    answer = backfeed.reconfigure(network, objective="switching", model=model, source_max_kw={"A": 250, "B": 250})
    assert (answer.open_lines, answer.operations) == (["a-b"], 2)


def test_an_unsafe_loop_is_avoided_by_opening_first():
    network = sketch("A-a a~B", {"a": 100}, {"B": {"source_v_pu": 1.04}}, A_a={"r_ohm": 2, **rated(300)})
    assert [step["event"] for step in backfeed.reconfigure(network).sequence] == ["open", "close"]


def test_a_limit_that_no_tree_meets_is_reported():
    answer = backfeed.reconfigure("baranwu33", v_min_pu=0.97, time_limit_s=0.2)
    assert answer.status == "infeasible"
    assert "below 0.9700" in answer.violations[0]


@pytest.mark.parametrize("model", ["exchange", "piecewise", "lcf", "modified", "linear"])
def test_a_network_with_no_ties_stays_as_it_is(model):
    answer = backfeed.reconfigure(sketch("A-a a-b", {"a": 100}), model=model)
    assert (answer.open_lines, answer.sequence, answer.violations) == ([], [], [])


def test_crossing_takes_the_better_open_point_of_each_loop():
    # In each loop the loads are even, so the least loss has the open point in the middle.
    network = sketch("A-a a-b b~A A-c c-d d~A", {"a": 500, "b": 500, "c": 100, "d": 100})
    judge = Judge(Case(network=network, envelope=Envelope.rated(network, 0, 2)), Goal())
    crossed = Exchange(judge, Budget(0, 0), 0)._crossed(judge({"a-b", "d~A"}), judge({"b~A", "c-d"}))
    assert crossed.open_lines == {"a-b", "c-d"}


@pytest.mark.parametrize("ring_kw", [0, 100])
def test_the_model_leaves_no_ring_apart(ring_kw):
    network = sketch("A-a a-b b-c c-d d~b c~A", {"a": 500, "d": ring_kw})
    case = Case(network=network, envelope=Envelope.rated(network, 0, 2))
    solving = Solving(ReconfigurationModel(case, Goal(), PerspectiveLosses, False, 0), Budget(60, 0))
    apart, tree = frozenset(["a-b", "c~A"]), frozenset(["a-b", "d~b"])
    for open_lines in (apart, tree):
        solving.value(open_lines)
    assert set(solving.findings.values) == {tree}
