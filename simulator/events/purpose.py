"""What an operation is for, told from what it does to the network."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from backfeed.grid.blocks import blocks_of
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology

PurposeKind = Literal[
    "restores",
    "forms_loaded_island",
    "energises",
    "interrupts",
    "cuts_off",
    "closes_loop",
    "opens_loop",
    "parallels",
    "opens_ring",
    "joins_island",
    "forms_island",
    "connects",
    "ends_island",
    "prepares",
    "holds_back",
    "isolates",
    "isolates_work",
    "holds_taps",
    "frees_taps",
    "returns",
    "limits_pick_up",
]


@dataclass(frozen=True, slots=True)
class Purpose:
    kind: PurposeKind
    load_kw: float = 0.0  # that it restores or interrupts
    customers: int = 0
    fault: FaultSite | None = None  # that it isolates
    is_return: bool = False  # its loop is on the way back to normal
    job: str = ""  # the planned work that lies there

    @property
    def brings_load_back(self) -> bool:
        return self.kind in ("restores", "forms_loaded_island")


def find_purpose(
    operation: Operation,
    before: Topology,
    after: Topology,
    demand_kw: Array,
    faults_near: Callable[[Sequence[str]], Iterable[FaultSite]],
    is_mended: bool,
) -> Purpose:
    """`faults_near` gives the located faults near some buses, and `is_mended` says that some fault is over."""
    if operation.element == "regulator":
        return Purpose("holds_taps" if operation.action == "open" else "frees_taps")
    if purpose := _for_load(operation, before, after, demand_kw):
        return purpose
    is_tie = operation.element == "line" and operation.id in before.network.ties
    is_to_normal = (operation.action == "open") == is_tie
    if after.loop_count != before.loop_count:
        kind: PurposeKind = "closes_loop" if after.loop_count > before.loop_count else "opens_loop"
        return Purpose(kind, is_return=is_to_normal and is_mended)
    if after.live_loop_count != before.live_loop_count:
        return Purpose("parallels" if operation.action == "close" else "opens_ring")
    if len(after.switching.formers) < len(before.switching.formers):
        return Purpose("joins_island")
    if operation.element == "generator" and operation.action == "close" and before.is_live(operation.bus):
        return Purpose("connects")
    if operation.element == "generator":
        return Purpose("forms_island" if operation.action == "close" else "ends_island")
    if operation.action == "close":
        return Purpose("prepares")
    if operation.element == "load":
        return Purpose("holds_back")
    buses = before.network.line(operation.id).attached_buses(False) if operation.element == "line" else (operation.id,)
    if fault := next((own for own in faults_near(buses) if _borders(operation, buses, own, before)), None):
        return Purpose("isolates", fault=fault)
    return Purpose("returns" if is_to_normal else "limits_pick_up")


def _for_load(operation: Operation, before: Topology, after: Topology, demand_kw: Array) -> Purpose | None:
    arrays, changed = before.network.arrays, (before.served != after.served).nonzero()[0]
    if not len(changed):
        return None
    has_load = ((arrays.load_kva[changed].real > 0) & ~arrays.is_standby[changed]).any()
    kind: PurposeKind = "interrupts" if has_load else "cuts_off"
    if after.served[changed].any():
        kind = "forms_loaded_island" if operation.element == "generator" else "restores" if has_load else "energises"
    return Purpose(kind, float(demand_kw[changed].sum()), int(arrays.customers[changed].sum()))


def _borders(operation: Operation, buses: Sequence[str], fault: FaultSite, topology: Topology) -> bool:
    if (fault.element, fault.id) == (operation.element, operation.id):
        return True
    blocks = blocks_of(topology.network, topology.switching)
    return bool(blocks.numbers(buses) & blocks.kept_dark(fault))
