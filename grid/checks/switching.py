"""The rules of switching: what one operation may do to the network."""

from __future__ import annotations

from typing import Literal

from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology

LoopRule = Literal["loop_forbidden", "loop_not_opened"]


def broken_loop_rule(before: Topology, after: Topology, may_loop: bool) -> LoopRule | None:
    """Where loops are allowed at all, the operation after the one that makes a loop must open it."""
    if not after.loop_count:
        return None
    if not may_loop:
        return "loop_forbidden"
    return "loop_not_opened" if before.loop_count else None


def interrupted_loads(before: Topology, after: Topology) -> Array:
    """A mask of the buses whose consumers lose their supply."""
    return before.served & after.unserved & (before.network.arrays.load_kva.real > 0)
