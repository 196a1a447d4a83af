"""Load blocks: the groups of buses that no switching can part."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.elements import Generator
from backfeed.grid.graph import Members
from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation, Switching

MOST_REMEMBERED = 8


class Blocks:
    """A line with no usable switch joins its ends, unless it is open for good."""

    def __init__(self, network: Network, open_for_good: frozenset[str]) -> None:
        self._network, self._switching = network, Switching(open_for_good)
        self._usable = self._switching.closed_lines(network)
        self.of_bus = network.arrays.graph.parts(self._usable & ~network.arrays.switchable)
        self.of_bus.flags.writeable = False
        self._around: dict[object, list[str]] = {}

    @cached_property
    def buses(self) -> Members:
        return Members(self.of_bus)

    def numbers(self, bus_ids: Iterable[str]) -> set[int]:
        return {int(self.of_bus[self._network.bus_index[bus]]) for bus in bus_ids}

    def kept_dark(self, fault: FaultSite) -> set[int]:
        """The numbers of those that must stay dark while it lasts."""
        return self.numbers(fault.buses_kept_dark(self._network, self._switching))

    def lines_at(self, fault: FaultSite) -> list[int]:
        """Its own, and those with an end in what it keeps dark."""
        lines = self._network.arrays.graph.edges_at(self.buses.of_all(self.kept_dark(fault))).tolist()
        return sorted({*lines, *([self._network.line_index[fault.id]] if fault.element == "line" else [])})

    def lines_around(self, fault: FaultSite, formers: Iterable[str]) -> list[str]:
        """The switches that must be open for work on it: those beyond which a source or a former can be reached."""
        if (key := (fault, tuple(formers))) not in self._around:
            self._around[key] = self._lines_around(*key)
        return self._around[key]

    def openings_for(self, site: FaultSite, generators: Sequence[Generator]) -> list[Operation]:
        """All that must be open for work on it: those lines, and the sources and formers within."""
        network, numbers, formers = self._network, self.kept_dark(site), [g for g in generators if g.grid_forming]
        buses = self.buses.of_all(numbers)
        return [
            *(Operation("open", "line", line) for line in self.lines_around(site, (unit.bus for unit in formers))),
            *(Operation("open", "source", network.buses[i].id) for i in buses[network.arrays.is_source[buses]]),
            *(Operation("open", "generator", g.name, g.bus) for g in formers if self.numbers([g.bus]) <= numbers),
        ]

    def _lines_around(self, fault: FaultSite, formers: tuple[str, ...]) -> list[str]:
        network, arrays, numbers = self._network, self._network.arrays, self.kept_dark(fault)
        lines, usable, can_feed = self.lines_at(fault), self._usable.copy(), arrays.is_source.copy()
        usable[lines], can_feed[[network.bus_index[bus] for bus in formers]] = False, True

        def can_be_fed(bus: int) -> bool:
            return (
                self.of_bus[bus] not in numbers and can_feed[arrays.graph.walk_from([bus], usable, can_feed).node[-1]]
            )

        switches = [k for k in lines if arrays.switchable[k]]
        return [network.lines[k].id for k in switches if can_be_fed(arrays.from_bus[k]) or can_be_fed(arrays.to_bus[k])]


def blocks_of(network: Network, switching: Switching) -> Blocks:
    """They seldom change, so the network keeps them."""
    open_for_good, known = switching.open_lines - network.switch_ids, network.known_blocks
    if not (blocks := known.get(open_for_good)):
        if len(known) >= MOST_REMEMBERED:
            known.clear()
        blocks = known[open_for_good] = Blocks(network, open_for_good)
    return blocks


def faulted_blocks(network: Network, switching: Switching, faults: Iterable[FaultSite]) -> Array:
    """A mask of the buses that must stay dark while these faults last."""
    blocks, is_faulted = blocks_of(network, switching), np.zeros(len(network.buses), dtype=bool)
    is_faulted[[number for fault in faults for number in blocks.kept_dark(fault)]] = True
    return is_faulted[blocks.of_bus]


def reached_with_any_switch(network: Network, faults: Iterable[FaultSite], formers: Iterable[str]) -> Array:
    """A mask of the buses that could be fed during these faults, if every line had a switch at each end."""
    arrays, can_feed = network.arrays, network.arrays.is_source.copy()
    usable = arrays.switchable | ~arrays.normally_open
    can_feed[[network.bus_index[bus] for bus in formers]] = True
    for fault in faults:
        if fault.element == "line":
            usable[network.line_index[fault.id]] = False
        else:
            can_feed[bus := network.bus_index[fault.id]] = False
            usable &= (fault.element == "source") | ((arrays.from_bus != bus) & (arrays.to_bus != bus))
    return arrays.graph.joined(np.flatnonzero(can_feed), usable)
