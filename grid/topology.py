"""What is live, and how it is fed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from backfeed.grid.elements import Generator, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import unit_mask
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, Switching


class Topology:
    """The live part of a network: a forest hanging from its sources, plus the lines that close loops.

    An island hangs from its former in the same way. A former that the grid or an earlier former reaches gives up
    forming, so `switching` lists only those that still do.
    """

    def __init__(self, network: Network, switching: Switching) -> None:
        arrays = network.arrays
        self.network, self.switching = network, switching
        self.closed = switching.closed_lines(network)
        feeding = switching.feeding_sources(network)
        forest = arrays.graph.walk(feeding, self.closed)
        for name, bus in switching.formers:
            if forest.slot_of[network.bus_index[bus]] >= 0:
                self.switching = self.switching.after(Operation("open", "generator", name))
            else:
                feeding[network.bus_index[bus]] = True
                forest = arrays.graph.walk(feeding, self.closed)
        self.slot_bus, self.slot_line, self.slot_parent, self.slot_of = forest
        self.source_count = int(np.count_nonzero(feeding))
        self.live = self.slot_of >= 0

    @cached_property
    def loop_lines(self) -> Array:
        spare = self.closed & self.live[self.network.arrays.from_bus]
        spare[self.slot_line[self.source_count :]] = False
        return np.flatnonzero(spare)

    @staticmethod
    def normal(network: Network) -> Topology:
        return Topology(network, Switching.normal(network))

    def after(self, operation: Operation) -> Topology:
        return Topology(self.network, self.switching.after(operation))

    @cached_property
    def served(self) -> Array:
        """By bus: it is live on all its loads' phases, and its load's breaker is closed."""
        served = self.live & self.switching.connected_loads(self.network)
        return served & (self.phases & paths.needs == paths.needs) if (paths := self.network.paths) else served

    @cached_property
    def phases(self) -> Array:
        """By bus, in a three-phase network: those that are live, as in `phases.paths`."""
        assert self.network.paths
        feeding = np.zeros(len(self.live), dtype=bool)
        feeding[self.slot_bus[: self.source_count]] = True
        return self.network.paths.live_phases(feeding, self.closed)

    @property
    def unserved(self) -> Array:
        """By bus: it has supply in the normal state, and none now."""
        return ~self.served & ~self.network.arrays.is_standby

    @cached_property
    def loop_count(self) -> int:
        """Of the loops that the normal state lacks: the closed ties, less those that are needed to reach something."""
        arrays = self.network.arrays
        if not len(self.loop_lines) or not arrays.has_rings:
            return len(self.loop_lines)
        part = arrays.graph.parts(self.closed & ~arrays.normally_open)
        reached_by_ties = np.setdiff1d(part[self.live], part[self.slot_bus[: self.source_count]])
        ties = self.closed & arrays.normally_open & self.live[arrays.from_bus]
        return int(np.count_nonzero(ties)) - len(reached_by_ties)

    @property
    def is_normal(self) -> bool:
        return self.switching == Switching.normal(self.network)

    def is_live(self, bus_id: str) -> bool:
        return bool(self.live[self.network.bus_index[bus_id]])

    def can_take(self, generator: Generator) -> bool:
        """Its bus is live, on all the phases that it is connected to."""
        network = self.network
        if not network.phasing:
            return self.is_live(generator.bus)
        mask = unit_mask(network.phasing, generator.name, network.bus(generator.bus))
        return bool(self.phases[network.bus_index[generator.bus]] & mask == mask)

    def former_of(self, bus: int) -> str | None:
        """The generator whose island holds this bus."""
        if not self.switching.formers or not self.live[bus]:
            return None
        root_id = self.root_of(bus)
        return next((name for name, own in self.switching.formers if own == root_id), None)

    def root_of(self, bus: int) -> str:
        """The bus of the source or former that feeds a live bus."""
        *_, root = self.slots_upstream(bus)
        return self.network.buses[self.slot_bus[root]].id

    def joined_to(self, bus_ids: Iterable[str]) -> Array:
        """A mask of the buses that closed lines join to any of these."""
        return self.network.arrays.graph.joined((self.network.bus_index[bus] for bus in bus_ids), self.closed)

    def slots_upstream(self, bus: int) -> Iterator[int]:
        """From a live bus's own slot up to its source's."""
        slot = int(self.slot_of[bus])
        while slot >= 0:
            yield slot
            slot = int(self.slot_parent[slot])

    def lines_upstream(self, bus: int) -> list[Line]:
        """The lines that feed a live bus, the nearest first."""
        return [self.network.lines[self.slot_line[slot]] for slot in list(self.slots_upstream(bus))[:-1]]

    def nearest_to_source(self, bus_ids: Iterable[str]) -> int:
        """Of some live buses."""
        return min((self.network.bus_index[bus] for bus in bus_ids), key=self.slot_of.__getitem__)
