"""A network at one moment: what `flow`, `reconfigure` and `pickup` work on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.checks.limits import Envelope
from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.state import Switching
from backfeed.grid.topology import Faultable, Topology, protection_trips

PAPER_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Case:
    """Loads, source voltages and ratings are already those of the moment."""

    network: Network
    envelope: Envelope
    generators: tuple[Generator, ...] = ()  # each with its ceiling of the moment
    faults: tuple[tuple[Faultable, str], ...] = ()
    output_kva: dict[str, complex] = field(default_factory=dict)  # of sun and wind
    may_ease: bool = False  # a limit that the normal network breaks need only be broken no further

    @property
    def compensators(self) -> list[Generator]:
        return [generator for generator in self.generators if generator.p_max_kw == 0 and not generator.profile]

    def topology(self) -> Topology:
        """The normal state, less whatever protection has cut off."""
        switching = Switching.normal(self.network)
        for fault in self.faults:
            for trip in protection_trips(Topology(self.network, switching), *fault):
                switching = switching.after(trip)
        return Topology(self.network, switching)

    def output_by_bus(self, more_kva: dict[str, complex] | None = None) -> Array:
        by_bus, output_kva = np.zeros(len(self.network.buses), dtype=complex), self.output_kva | (more_kva or {})
        for generator in self.generators:
            by_bus[self.network.bus_index[generator.bus]] += output_kva.get(generator.name, 0)
        return by_bus

    def with_zi_loads(self) -> Case:
        """The linear current flow needs loads that depend on voltage. If none does, take its paper's half and half."""
        if self.network.arrays.z_share.any() or self.network.arrays.i_share.any():
            return self
        buses = tuple(replace(bus, z_share=PAPER_SHARE, i_share=PAPER_SHARE) for bus in self.network.buses)
        return replace(self, network=replace(self.network, buses=buses))
