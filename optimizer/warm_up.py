"""Compiles the search, or loads it from disk, so that no plan's time limit pays for that."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from importlib import import_module

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.beside import compiling_beside
from backfeed.grid.compiled.decorators import awaits_caching
from backfeed.grid.compiled.linking import compile_for_another_process
from backfeed.grid.compiled.shared import share
from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Switching
from backfeed.optimizer.bounds.orders.proof import OrderProof
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.dispatch.records import Dispatched, Follower
from backfeed.optimizer.dispatch.set_points import dispatch, new_scratch
from backfeed.optimizer.dispatch.whole_network import balanced_feeder
from backfeed.optimizer.plan import ActiveFault, CrewState, Snapshot
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.play.workspace import make_work
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.search import Search, make_walk
from backfeed.optimizer.strategies.anneal.walk.anneal import anneal
from backfeed.optimizer.strategies.route.router import choose_routes
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario

_SNAPSHOT = Snapshot(tick=0, switching=Switching(frozenset(["line"])), faults=(), generators={})


def warm_up(scenario: Scenario | None = None) -> None:
    with compiling_beside(_fill_cache) if awaits_caching(anneal) else nullcontext():
        _warm_up_player()
        if scenario and scenario.crews:
            _warm_up_routing()
        if scenario and scenario.network.phasing:
            import_module("backfeed.optimizer.dispatch.phase_bridge")
        if scenario and scenario.network.devices.has_settings:
            import_module("backfeed.optimizer.dispatch.fault_bridge")
    _warm_up_search()


def _fill_cache() -> None:
    """About half of the work, which needs no player. The player will want the dispatch, so that comes first."""
    problem, conditions = Problem(_conditions(), _SNAPSHOT), _conditions()
    flow = conditions.normal_flow(0)
    feeder = balanced_feeder(flow.topology, conditions.demand_kva(0), conditions.envelope(0), ())
    compile_for_another_process(dispatch, feeder, Follower.table(0), new_scratch(0), True, Dispatched.new())
    work, start = make_work(problem)
    compile_for_another_process(anneal, share(work), share(make_walk(problem, work, start, 0)), 1.0, 0)
    _prove(problem)


@cache
def _warm_up_player() -> Player:
    return Player(Problem(_conditions(), _SNAPSHOT))


@cache
def _warm_up_search() -> None:
    _prove(Search(_warm_up_player()).problem)


def _prove(problem: Problem) -> None:
    OrderProof(SwitchingBound(problem)).raise_towards(math.inf, 1000, Budget(1, 0, has_clock=False))


@cache
def _warm_up_routing() -> None:
    fault = ActiveFault(site=FaultSite("line", "line"), located_tick=0, repaired_tick=NEVER, work_ticks=1)
    snapshot = replace(_SNAPSHOT, faults=(fault,), crews=(CrewState(free_tick=0, bus="source"),))
    choose_routes(_conditions(), snapshot, Budget(1, 0, has_clock=False))


def _conditions() -> Conditions:
    buses = Bus(id="source", base_kv=10, source=True), Bus(id="load", base_kv=10, p_kw=1)
    network = Network(buses, (Line(id="line", from_bus="source", to_bus="load", r_ohm=1, x_ohm=1, b_us=1),))
    return Conditions(Scenario(network=network, horizon_min=1))
