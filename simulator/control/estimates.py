"""When each dark load can expect to be back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import TimedOperation


def estimated_ticks(
    topology: Topology, operations: Sequence[TimedOperation], repair_ticks: Sequence[int], wanted: Array
) -> Array:
    """By bus, for those in a mask: when the operations restore it or, if they never do, when the last repair ends."""
    back, switching, waiting = np.full(len(wanted), max(repair_ticks, default=NEVER)), topology.switching, wanted.copy()
    for timed in operations:
        switching = switching.after(timed.operation)
        if timed.operation.action == "close" and waiting.any():
            after = Topology(topology.network, switching)
            back[after.served & waiting], switching = timed.tick, after.switching
            waiting &= ~after.served
    return back
