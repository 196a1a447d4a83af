"""Where a fault is, and whether it is fed."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

import numpy as np

from backfeed.grid.compiled.structs import Struct
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology

Faultable = Literal["line", "bus", "source"]


class FaultSite(NamedTuple):
    element: Faultable
    id: str
    is_transformer: bool = False  # a fault inside one, which its own protection sees

    def __str__(self) -> str:
        return f"{self.element} {self.id}"

    def ends(self, network: Network) -> tuple[str, ...]:
        """The buses at which it lies, whatever the switches."""
        return network.line(self.id).attached_buses(is_open=False) if self.element == "line" else (self.id,)

    def touched_buses(self, network: Network, switching: Switching) -> tuple[str, ...]:
        """The buses in contact with it. A lost source leaves its busbar sound."""
        if self.element == "line":
            return network.line(self.id).attached_buses(self.id in switching.open_lines)
        return (self.id,) if self.element == "bus" else ()

    def buses_kept_dark(self, network: Network, switching: Switching) -> tuple[str, ...]:
        """Those that stay in contact with it once its own switch, if it has one, is open."""
        if self.element == "line" and network.line(self.id).is_switchable:
            return network.line(self.id).attached_buses(is_open=True)
        return self.touched_buses(network, switching)

    def is_fed(self, topology: Topology) -> bool:
        if self.element == "source":
            return self.id not in topology.switching.open_sources
        return any(map(topology.is_live, self.touched_buses(topology.network, topology.switching)))


class _Place(Struct):
    first: int  # bus
    last: int
    line: int  # if its own switch cuts it off at both ends, or else -1
    is_present: bool
    is_source: bool


class FaultPlaces:
    """Where the faults of a storm lie, so that an event need not look at each. They are numbered as they are added."""

    def __init__(self, network: Network, sites: Iterable[FaultSite] = ()) -> None:
        self._network, self._count, self._places = network, 0, _Place.table(0)
        for site in sites:
            self.add(site)

    def add(self, site: FaultSite) -> int:
        network, number = self._network, self._count
        if number == len(self._places):
            self._places = np.concatenate([self._places, _Place.table(number + 1)])
        ends = [network.bus_index[bus] for bus in site.ends(network)]
        is_cut_off = site.element == "line" and not network.line(site.id).attached_buses(is_open=True)
        line = network.line_index[site.id] if is_cut_off else -1
        self._places[number], self._count = (ends[0], ends[-1], line, True, site.element == "source"), number + 1
        return number

    def remove(self, number: int) -> None:
        self._places["is_present"][number] = False

    def perhaps_fed(self, topology: Topology) -> list[int]:
        """No other is."""
        places = self._places
        is_near = topology.live[places["first"]] | topology.live[places["last"]] | places["is_source"]
        near = (places["is_present"] & is_near).nonzero()[0]
        lines = places["line"][near]
        return near[(lines < 0) | topology.closed[lines]].tolist() if len(topology.closed) else near.tolist()

    def within(self, part: Array, numbers: Collection[int]) -> list[int]:
        """Those with an end in one of these parts, which `part` numbers by bus."""
        places, is_in = self._places, np.zeros(len(self._places), dtype=bool)
        for number in numbers:
            is_in |= (part[places["first"]] == number) | (part[places["last"]] == number)
        return (places["is_present"] & is_in).nonzero()[0].tolist()
