"""When each dark load can expect to be back, under a sheet that was given."""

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
    back, waiting = np.full(len(wanted), max(repair_ticks, default=NEVER)), wanted.copy()
    for timed in operations:
        if waiting.any():
            topology = topology.after(timed.operation)
            back[topology.served & waiting] = timed.tick
            waiting &= ~topology.served
    return back
