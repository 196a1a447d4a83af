"""What is live, and how it is fed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np

from backfeed.grid.elements import Generator, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import unit_mask
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, Switching


class Trees:
    """What some sources or formers feed, in slots: those roots first, and every parent before its children."""

    def __init__(self, network: Network, closed: Array, roots: Array) -> None:
        self._network, self._closed, self.source_count = network, closed, len(roots)
        self.slot_bus, self.slot_line, self.slot_parent, self.slot_of = network.arrays.graph.walk_from(roots, closed)

    @cached_property
    def loop_lines(self) -> Array:
        spare = self._closed & (self.slot_of >= 0)[self._network.arrays.from_bus]
        spare[self.slot_line[self.source_count :]] = False
        return spare.nonzero()[0]

    @property
    def is_forward(self) -> Array:
        """By slot after the roots: its line is fed from its from end."""
        count = self.source_count
        return self._network.arrays.to_bus[self.slot_line[count:]] == self.slot_bus[count:]

    def no_load_angles(self) -> Array:
        """By slot: its source's angle, less the shifts of the transformers on the way."""
        arrays, count = self._network.arrays, self.source_count
        angles, lines = arrays.source_angle[self.slot_bus[:count]].tolist(), self.slot_line[count:]
        lags = arrays.shift[lines] * np.where(self.is_forward, 1, -1)
        for parent, lag in zip(self.slot_parent[count:].tolist(), lags.tolist(), strict=True):
            angles.append(angles[parent] - lag)
        return np.array(angles)

    def slots_upstream(self, bus: int) -> Iterator[int]:
        """From a live bus's own slot up to its source's."""
        slot = int(self.slot_of[bus])
        while slot >= 0:
            yield slot
            slot = int(self.slot_parent[slot])


class Topology:
    """The live part of a network: a forest hanging from its sources, plus the lines that close loops.

    An island hangs from its former in the same way. A former that the grid or an earlier former reaches gives up
    forming, so `switching` lists only those that still do.
    """

    def __init__(self, network: Network, switching: Switching) -> None:
        self.network, self.switching = network, switching
        self.closed, self.is_root = switching.closed_lines(network), switching.feeding_sources(network)
        trees = Trees(network, self.closed, self.is_root.nonzero()[0])
        for name, bus in switching.formers:
            if trees.slot_of[network.bus_index[bus]] >= 0:
                self.switching = self.switching.after(Operation("open", "generator", name))
            else:
                self.is_root[network.bus_index[bus]] = True
                trees = Trees(network, self.closed, self.is_root.nonzero()[0])
        self.trees, self.live = trees, trees.slot_of >= 0

    @staticmethod
    def normal(network: Network) -> Topology:
        return Topology(network, Switching.normal(network))

    def after(self, operation: Operation) -> Topology:
        return self._with(self.switching.after(operation), [operation.id] * (operation.element == "line"))

    def changed_to(self, switching: Switching) -> Topology:
        if switching is self.switching:
            return self
        return self._with(switching, switching.open_lines ^ self.switching.open_lines)

    def _with(self, switching: Switching, changed_lines: Collection[str]) -> Topology:
        """In a large network, only what is joined to those lines is walked again."""
        network, arrays, before = self.network, self.network.arrays, self.switching
        is_alike = (switching.open_sources, switching.formers) == (before.open_sources, before.formers)
        if not (arrays.is_large and is_alike):
            return Topology(network, switching)
        other, lines = Topology.__new__(Topology), [network.line_index[line] for line in changed_lines]
        other.network, other.switching, other.is_root = network, switching, self.is_root
        other.closed, other.live = self.closed.copy(), self.live.copy()
        other.closed[lines] = [line not in switching.open_lines for line in changed_lines]
        joined, trees = other.around(np.append(arrays.from_bus[lines], arrays.to_bus[lines]))
        if any(trees.slot_of[network.bus_index[bus]] >= 0 for _, bus in switching.formers):
            return Topology(network, switching)  # it may have to give up
        other.live[joined], other.live[trees.slot_bus] = False, True
        return other

    def around(self, buses: Sequence[int] | Array) -> tuple[Array, Trees]:
        """All that closed lines join to these buses, and how it is fed. The rest cannot affect it."""
        joined = self.network.arrays.graph.walk_from(buses, self.closed).node
        return joined, Trees(self.network, self.closed, np.sort(joined[self.is_root[joined]]))

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.network, self.closed, self.is_root.nonzero()[0])

    # The slots of the whole network.
    slot_bus = property(attrgetter("trees.slot_bus"))
    slot_line = property(attrgetter("trees.slot_line"))
    slot_parent = property(attrgetter("trees.slot_parent"))
    slot_of = property(attrgetter("trees.slot_of"))
    source_count = property(attrgetter("trees.source_count"))
    loop_lines = property(attrgetter("trees.loop_lines"))
    slots_upstream = property(attrgetter("trees.slots_upstream"))

    @cached_property
    def live_loop_count(self) -> int:
        """With those of the normal state. A tree has a line for each bus but its root."""
        dark_ends = np.count_nonzero(self.closed & ~self.live.take(self.network.arrays.from_bus))
        fed_count = np.count_nonzero(self.live) - np.count_nonzero(self.is_root)
        return int(np.count_nonzero(self.closed) - dark_ends - fed_count)

    @cached_property
    def served(self) -> Array:
        """By bus: it is live on all its loads' phases, and its load's breaker is closed."""
        served = self.live & self.switching.connected_loads(self.network)
        return served & (self.phases & paths.needs == paths.needs) if (paths := self.network.paths) else served

    @cached_property
    def phases(self) -> Array:
        """By bus, in a three-phase network: those that are live, as in `phases.paths`."""
        assert self.network.paths
        return self.network.paths.live_phases(self.is_root, self.closed)

    @property
    def unserved(self) -> Array:
        """By bus: it has supply in the normal state, and none now."""
        return ~self.served & ~self.network.arrays.is_standby

    @cached_property
    def loop_count(self) -> int:
        """Of the loops that the normal state lacks: the closed ties, less those that are needed to reach something."""
        arrays = self.network.arrays
        if not (self.live_loop_count and arrays.has_rings):
            return self.live_loop_count
        part = arrays.graph.parts(self.closed & ~arrays.normally_open)
        reached_by_ties = np.setdiff1d(part[self.live], part[self.is_root])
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
        trees = self._trees_at([bus])
        *_, root = trees.slots_upstream(bus)
        return self.network.buses[trees.slot_bus[root]].id

    @cached_property
    def parts(self) -> Array:
        """By bus: a number that it shares with all that closed lines join it to."""
        return self.network.arrays.graph.parts(self.closed)

    def joined_to(self, bus_ids: Iterable[str]) -> Array:
        """A mask of the buses that closed lines join to any of these."""
        return self.network.arrays.graph.joined((self.network.bus_index[bus] for bus in bus_ids), self.closed)

    def lines_upstream(self, bus: int) -> list[Line]:
        """The lines that feed a live bus, the nearest first."""
        trees = self._trees_at([bus])
        return [self.network.lines[trees.slot_line[slot]] for slot in list(trees.slots_upstream(bus))[:-1]]

    def nearest_to_source(self, bus_ids: Iterable[str]) -> int:
        """Of some live buses."""
        buses = [self.network.bus_index[bus] for bus in bus_ids]
        return min(buses, key=self._trees_at(buses).slot_of.__getitem__)

    def _trees_at(self, buses: Sequence[int]) -> Trees:
        return self.around(buses)[1] if self.network.arrays.is_large else self.trees
