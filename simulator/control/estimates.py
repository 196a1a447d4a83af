"""When each dark load can expect to be back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, TimedOperation
from backfeed.optimizer.repairs import Reach


def planned_ticks(topology: Topology, operations: Sequence[TimedOperation]) -> Array:
    """By bus: when the plan restores it; 0 if it is served already, and NEVER if the plan leaves it dark."""
    back, switching = np.where(topology.served, 0, NEVER), topology.switching
    for timed in operations:
        switching = switching.after(timed.operation)
        if timed.operation.action == "close":
            after = Topology(topology.network, switching)
            back[after.served & (back == NEVER)], switching = timed.tick, after.switching
    return back


def estimated_ticks(topology: Topology, planned: Array, faults: Sequence[ActiveFault], now: int) -> Array:
    """The plan's time or, failing that, the time of the repair that gives the bus a path.

    A bus with a path but no room on it is expected back with the last repair.
    """
    repaired = {fault: fault.repaired_tick for fault in faults}
    first = Reach(topology.network, topology.switching).first_ticks(repaired, now)
    return np.where(planned < NEVER, planned, np.where(first > now, first, max(repaired.values(), default=NEVER)))
