"""What the planner is asked."""

import pytest

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.generation import GeneratorState
from backfeed.grid.loads import ColdState
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, Snapshot
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.optimizer.problem.problem import Problem
from backfeed.scenarios.model.conditions import Conditions
from backfeed.simulator.run import play


def problem_after(scenario):
    """At minute 0, with the scenario's faults tripped and located."""
    sites = [fault.site for fault in scenario.faults]
    repair_ticks = [NEVER if fault.repair_min is None else ticks(fault.repair_min) for fault in scenario.faults]
    topology, _ = clear_faults(Topology.normal(scenario.network), sites)
    snapshot = Snapshot(
        tick=0,
        switching=topology.switching,
        faults=tuple(
            ActiveFault(site=site, located_tick=0, repaired_tick=tick)
            for site, tick in zip(sites, repair_ticks, strict=True)
        ),
        cold_state=ColdState.warm(scenario.cold_load, len(scenario.network.buses)).after(topology.served, 0),
        generators={
            g.name: GeneratorState(ready_tick=0 if topology.is_live(g.bus) else NEVER, fuel_kwh=g.usable_kwh)
            for g in scenario.generators
        },
    )
    return Problem(Conditions(scenario), snapshot)


def problem_in_a_run(scenario, earlier_plans=0):
    """The run is stopped when it asks for the plan after that many."""
    conditions, plans = Conditions(scenario), []

    def stop(snapshot):
        if len(plans) == earlier_plans:
            raise LookupError(snapshot)
        plans.append(RestorationPlanner(conditions, is_repeatable=True)(snapshot))
        return plans[-1]

    with pytest.raises(LookupError) as asked:
        play(conditions, stop)
    return Problem(conditions, asked.value.args[0])
