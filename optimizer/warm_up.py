"""Compiles the search, or loads it from disk, so that no plan's time limit pays for that."""

import math
from functools import cache
from importlib import import_module

from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.grid.state import Switching
from backfeed.optimizer.bounds.orders.proof import OrderProof
from backfeed.optimizer.bounds.switching import SwitchingBound
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.search.engine import Search
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import Scenario


def warm_up(network: Network | None = None) -> None:
    _warm_up_search()
    if network and network.phasing:
        import_module("backfeed.optimizer.dispatch.phase_bridge")
    if network and network.devices.has_settings:
        import_module("backfeed.optimizer.dispatch.fault_bridge")


@cache
def _warm_up_search() -> None:
    buses = Bus(id="source", base_kv=10, source=True), Bus(id="load", base_kv=10, p_kw=1)
    network = Network(buses, (Line(id="line", from_bus="source", to_bus="load", r_ohm=1, x_ohm=1, b_us=1),))
    snapshot = Snapshot(tick=0, switching=Switching(frozenset(["line"])), faults=(), generators={})
    problem = Problem(Conditions(Scenario(network=network, horizon_min=1)), snapshot)
    Search(problem)
    OrderProof(SwitchingBound(problem)).raise_towards(math.inf, 1000, Budget(1, 0, has_clock=False))
