"""A solved state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.topology import Topology


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Flow:
    """Arrays follow the network's order. Voltage is NaN on a dark bus; all is NaN if there is no solution."""

    topology: Topology
    converged: bool
    v_pu: Array
    current_pu: Array  # at the more heavily loaded end, on the scale of the to side
    supply_kva: Array  # complex, by bus: what each source delivers
    loss_kw: float
    slot_v_pu: Array  # complex, in the topology's slots
    slot_sent_pu: Array  # likewise: what enters each slot's line at the end that feeds it
    loop_sent_pu: Array  # what enters each of the topology's loop lines at its from end
    positions: tuple[int, ...] = ()  # at which the controls have settled
    formers_kva: Mapping[Generator, complex] = field(default_factory=dict)  # what each island draws from its former

    @property
    def network(self) -> Network:
        return self.topology.network

    @property
    def current_a(self) -> Array:
        return self.current_pu * self.network.arrays.base_a

    @property
    def max_loading_pct(self) -> float:
        return 100 * float((self.current_pu / self.network.arrays.max_current_pu).max(initial=0))

    @property
    def sent_kva(self) -> Array:
        """By line: what enters it at the end that feeds it."""
        topology, sent_pu = self.topology, np.zeros(len(self.current_pu), dtype=complex)
        sent_pu[topology.slot_line[topology.source_count :]] = self.slot_sent_pu[topology.source_count :]
        sent_pu[topology.loop_lines] = self.loop_sent_pu
        return sent_pu * BASE_KVA
