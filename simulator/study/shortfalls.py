"""The contingencies after which load must wait for a repair, and what limits them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.blocks import faulted_blocks, reached_with_any_switch
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Obstacle
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.record.tables import LoadRow
from backfeed.simulator.study.archive import faults_and_loads, split_keys
from backfeed.simulator.study.rows import Row
from backfeed.simulator.study.store import Store

IN_THE_FAULTED_SECTION = "faulted_section", "no_tie_or_switch", "own_fault"


class Shortfall(NamedTuple):
    run_id: str
    loads: dict[Obstacle, list[LoadRow]]  # a missing tie or switch has the farthest of its buses as id

    @property
    def strands_healthy_load(self) -> bool:
        return any(obstacle.kind not in IN_THE_FAULTED_SECTION for obstacle in self.loads)

    @property
    def weighted_ens_kwh(self) -> float:
        return sum(load.weighted_ens_kwh for own in self.loads.values() for load in own)


def shortfalls(scenario: Scenario, store: Store) -> list[Shortfall] | None:
    """Of the base, the worst first. None if some runs were stored without their loads' obstacles."""
    network, normal, found = scenario.network, Topology.normal(scenario.network), []
    for chunk in store.chunks("SELECT * FROM runs WHERE variant = 0 AND error = '' ORDER BY number"):
        for row in (Row(*values) for values in chunk):
            if row.outages is None:
                return None
            loads: dict[Obstacle, list[LoadRow]] = {}
            for obstacle, load in (
                own for key in split_keys(row.outages) for own in _waiting(scenario, store.outage(key))
            ):
                loads.setdefault(obstacle, []).append(load)
            for kind in ("no_tie", "no_tie_or_switch", "faulted_section"):
                if own := loads.pop(Obstacle(kind), None):
                    farthest = max(own, key=lambda load: len([*normal.slots_upstream(network.bus_index[load.bus])]))
                    loads[Obstacle(kind, farthest.bus)] = own
            found += [Shortfall(row.id, loads)] * bool(loads)
    return sorted(found, key=lambda own: -own.weighted_ens_kwh)


def _waiting(scenario: Scenario, outage: bytes) -> Iterator[tuple[Obstacle, LoadRow]]:
    """The loads that are dark until the first repair."""
    network, (faults, loads) = scenario.network, faults_and_loads(outage)
    wait_min = min((fault.repair_min for fault in faults if fault.repair_min), default=0)
    is_faulted = faulted_blocks(network, Switching.normal(network), (fault.site for fault in faults))
    is_reached = reached_with_any_switch(network, (fault.site for fault in faults), scenario.former_buses)
    at_fault = {fault.site.id for fault in faults if fault.site.element == "bus"}
    for load in (own for own in loads if own.ens_kwh and own.minutes_out >= wait_min - 1e-6):
        if load.bus in at_fault:
            yield Obstacle("own_fault", load.bus), load
        elif is_faulted[bus := network.bus_index[load.bus]]:
            yield Obstacle("faulted_section" if is_reached[bus] else "no_tie_or_switch"), load
        else:
            kind = "no_tie" if load.obstacle == "no_path" else load.obstacle or "not_examined"
            yield Obstacle(kind, load.obstacle_id), load
