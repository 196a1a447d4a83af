"""What the default method does with a hard problem: two searches, and a MILP that joins their feeders."""

import itertools
import threading
from concurrent.futures import Future

import numpy as np
import pytest

import backfeed
from backfeed.optimizer.model.packing import best_packings
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.play.kernel.work import CUT
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.strategies.anneal import population
from backfeed.optimizer.strategies.anneal.pieces import Pool
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.scenarios.model.scenario import Fault
from support.problems import problem_after
from support.random_cases import seeds
from support.sketch import operations, rated, scenario_of, sketch


@pytest.mark.parametrize("seed", seeds(10))
def test_the_packing_matches_enumeration(seed):
    chance = np.random.default_rng(seed)
    worth, claims = chance.uniform(1, 10, 9), chance.random((9, 7)) < 0.25
    subsets = (list(own) for size in range(1, 10) for own in itertools.combinations(range(9), size))
    most = max(worth[own].sum() for own in subsets if claims[own].sum(axis=0).max() <= 1)
    first, *others = best_packings(worth, claims)
    assert worth[first].sum() == pytest.approx(most)
    assert all(claims[own].sum(axis=0).max() <= 1 and own != first for own in others)


def test_joining_takes_the_better_half_of_each_plan_and_puts_the_heavier_first():
    network = sketch("A-a a-b b~B A-c c-d d~C", {"a": 100, "b": 100, "c": 300, "d": 300})
    problem = problem_after(scenario_of(network, Fault(line="A-a"), Fault(line="A-c")))
    search, edge = Search(Player(problem)), lambda line: problem.layout.edge_of("line", line)
    pool, ties = Pool(search, best_packings), (Job(edge("b~B")), Job(edge("d~C")))
    for cut in ("a-b", "c-d"):
        search.start_from(jobs := (*ties, Job(CUT, edge(cut))))
        pool.add(jobs)
    assert search.best_lost_kwh > 100
    search.start_from(pool.joined()[0])
    assert search.best == ties[::-1]
    assert search.best_lost_kwh == pytest.approx((600 * 1 + 200 * 2) / 60)


class OneThread:
    def __init__(self, _count):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_a_hard_problem_uses_two_threads_and_gets_the_same_plan_on_one(monkeypatch, no_clock):
    scenario, threads, listened, walk = backfeed.load_scenario("town-substation"), set(), set(), Search.walk

    def noting(search, *arguments):
        threads.add(threading.current_thread() is threading.main_thread())
        walk(search, *arguments)

    monkeypatch.setattr(Search, "walk", noting)
    on_two = backfeed.simulate(scenario, time_limit_s=2, progress=lambda _: listened.add(threading.get_ident()))
    assert (threads, listened) == ({True, False}, {threading.get_ident()})
    monkeypatch.setattr(population, "ThreadPoolExecutor", OneThread)
    assert operations(backfeed.simulate(scenario, time_limit_s=2)) == operations(on_two)


@pytest.mark.parametrize(("method", "model"), [("auto", "milp"), ("search", None)])
def test_a_model_is_named_only_if_a_solver_ran(method, model, no_clock):
    # A long feeder, and eight ties that cannot carry it all.
    lines = ["A-a0", *(f"a{k}-a{k + 1}" for k in range(24)), *(f"a{3 * k + 2}~S{k}" for k in range(8))]
    ratings = {f"a{3 * k + 2}_S{k}": rated(500 + 200 * (k % 2)) for k in range(8)}
    network = sketch(" ".join(lines), {f"a{k}": 100 * (1 + 7 * k % 4) for k in range(25)}, **ratings)
    scenario = scenario_of(network, Fault(line="A-a0"))
    plan = backfeed.simulate(scenario, method=method, time_limit_s=2).summary["plans"][0]
    assert (plan["model"], "join" in plan["gains"]) == (model, bool(model))


def test_the_gains_add_up_to_what_the_plan_saves():
    scenario = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a"))
    (plan,) = backfeed.simulate(scenario).summary["plans"]
    assert (plan["gains"], plan["found_by"], plan["model"]) == ({"search": 600 - 10}, "search", None)
