"""The contingencies after which load must wait for a repair, and what limits them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.network import Network
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Obstacle
from backfeed.simulator.record.tables import LoadRow
from backfeed.simulator.study.archive import faults_and_loads, split_keys
from backfeed.simulator.study.rows import Row
from backfeed.simulator.study.store import Store


class Shortfall(NamedTuple):
    run_id: str
    loads: dict[Obstacle, list[LoadRow]]  # `no_tie` and `faulted_section` have the farthest of their buses as id

    @property
    def strands_healthy_load(self) -> bool:
        return any(obstacle.kind != "faulted_section" for obstacle in self.loads)

    @property
    def weighted_ens_kwh(self) -> float:
        return sum(load.weighted_ens_kwh for own in self.loads.values() for load in own)


def shortfalls(network: Network, store: Store) -> list[Shortfall] | None:
    """Of the base, the worst first. None if some runs were stored without their loads' obstacles."""
    normal, found = Topology.normal(network), []
    for chunk in store.chunks("SELECT * FROM runs WHERE variant = 0 AND error = '' ORDER BY number"):
        for row in (Row(*values) for values in chunk):
            if row.outages is None:
                return None
            loads: dict[Obstacle, list[LoadRow]] = {}
            for obstacle, load in (
                own for key in split_keys(row.outages) for own in _waiting(network, store.outage(key))
            ):
                loads.setdefault(obstacle, []).append(load)
            for kind in ("no_tie", "faulted_section"):
                if own := loads.pop(Obstacle(kind), None):
                    farthest = max(own, key=lambda load: len([*normal.slots_upstream(network.bus_index[load.bus])]))
                    loads[Obstacle(kind, farthest.bus)] = own
            found += [Shortfall(row.id, loads)] * bool(loads)
    return sorted(found, key=lambda own: -own.weighted_ens_kwh)


def _waiting(network: Network, outage: bytes) -> Iterator[tuple[Obstacle, LoadRow]]:
    """The loads that are dark until the first repair."""
    faults, loads = faults_and_loads(outage)
    wait_min = min((fault.repair_min for fault in faults if fault.repair_min), default=0)
    is_faulted = faulted_blocks(network, Switching.normal(network), (fault.site for fault in faults))
    for load in (own for own in loads if own.ens_kwh and own.minutes_out >= wait_min - 1e-6):
        if is_faulted[network.bus_index[load.bus]]:
            yield Obstacle("faulted_section"), load
        else:
            kind = "no_tie" if load.obstacle == "no_path" else load.obstacle or "not_examined"
            yield Obstacle(kind, load.obstacle_id), load
