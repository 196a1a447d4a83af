"""What an operation is for, told from what it does to the network."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from backfeed.grid.blocks import faulted_blocks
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

    @property
    def brings_load_back(self) -> bool:
        return self.kind in ("restores", "forms_loaded_island")


def find_purpose(
    operation: Operation,
    before: Topology,
    after: Topology,
    demand_kw: Array,
    faults: Iterable[FaultSite],
    is_mended: bool,
) -> Purpose:
    """`faults` are those that have been located, and `is_mended` says that some fault is over."""
    if operation.element == "regulator":
        return Purpose("holds_taps" if operation.action == "open" else "frees_taps")
    if purpose := _for_load(operation, before, after, demand_kw):
        return purpose
    is_tie = operation.element == "line" and operation.id in before.network.ties
    is_to_normal = (operation.action == "open") == is_tie
    if after.loop_count != before.loop_count:
        kind: PurposeKind = "closes_loop" if after.loop_count > before.loop_count else "opens_loop"
        return Purpose(kind, is_return=is_to_normal and is_mended)
    if len(after.loop_lines) != len(before.loop_lines):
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
    if fault := next((fault for fault in faults if _borders(operation, fault, before)), None):
        return Purpose("isolates", fault=fault)
    return Purpose("returns" if is_to_normal else "limits_pick_up")


def _for_load(operation: Operation, before: Topology, after: Topology, demand_kw: Array) -> Purpose | None:
    arrays, changed = before.network.arrays, before.served != after.served
    if not changed.any():
        return None
    has_load = (arrays.load_kva[changed & ~arrays.is_standby].real > 0).any()
    kind: PurposeKind = "interrupts" if has_load else "cuts_off"
    if after.served[changed].any():
        kind = "forms_loaded_island" if operation.element == "generator" else "restores" if has_load else "energises"
    return Purpose(kind, float(demand_kw[changed].sum()), int(arrays.customers[changed].sum()))


def _borders(operation: Operation, fault: FaultSite, topology: Topology) -> bool:
    network = topology.network
    if (fault.element, fault.id) == (operation.element, operation.id):
        return True
    buses = network.line(operation.id).attached_buses(is_open=False) if operation.element == "line" else (operation.id,)
    return bool(faulted_blocks(network, topology.switching, [fault])[[network.bus_index[bus] for bus in buses]].any())
