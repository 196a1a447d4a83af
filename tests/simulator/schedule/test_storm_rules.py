"""The rules of a storm's plan, on networks that are small enough to see through."""

from dataclasses import replace

import pytest

from backfeed.grid.clock import ticks
from backfeed.grid.state import Operation
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.play.jobs import Job
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.construct.stage import Stage
from backfeed.optimizer.strategies.route.routes import Routes
from backfeed.optimizer.strategies.route.routing import Outset
from backfeed.scenarios.model.scenario import Fault
from support.problems import problem_after
from support.sketch import scenario_of, sketch


def interim_problem(network, faults, *operations):
    problem = problem_after(scenario_of(network, *(Fault(line=line, repair_min=30) for line in faults)))
    topology = problem.layout.topology
    for action, line in operations:
        topology = topology.after(Operation(action, "line", line))
    return Problem(problem.conditions, replace(problem.snapshot, switching=topology.switching, expires_tick=ticks(15)))


@pytest.mark.parametrize(("beyond_kw", "waits"), [(1000, False), (900, True)])
def test_a_small_pick_up_is_as_urgent_as_the_load_that_it_leads_to(beyond_kw, waits):
    # Each operation must bring back 500 kW, and two bring back both loads.
    network = sketch("A-a a-b b-c", {"a": 10, "b": beyond_kw, "c": 5000})
    problem = interim_problem(network, ["b-c"], *(("open", line) for line in ("A-a", "a-b", "b-c")))
    player, budget = Player(problem).to_the_end(), Budget(1, 0, has_clock=False)
    prospects = replace(Builder(player=player, routes=Routes(), budget=budget).first_prospects, operation_kw=500)
    after = player.play([Job(problem.layout.edge_of("line", "A-a"))])
    assert Stage(player, prospects, budget).can_wait(after, 10) == waits


@pytest.mark.parametrize(("faults", "is_settled"), [(["A-a"], True), (["A-a", "b-c"], False)])
def test_load_on_a_tie_waits_for_its_repair_while_its_host_has_dark_load(faults, is_settled):
    network = sketch("A-a B-b b-c a~b", dict.fromkeys("abc", 100))
    operations = [*(("open", line) for line in faults), ("close", "B-b"), ("close", "a~b")]
    problem = interim_problem(network, faults, *operations)
    outset = Outset(problem.start.root, problem.was_served, problem.edges.was_closed, (), ())
    a, b = problem.layout.node_of_bus[[network.bus_index[bus] for bus in "ab"]]
    assert outset.settled(problem)[[a, b]].tolist() == [is_settled, True]
