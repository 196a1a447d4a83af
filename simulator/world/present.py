"""The faults that are there now."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from backfeed.grid.blocks import blocks_of
from backfeed.grid.network import Network
from backfeed.grid.protection.faults import FaultPlaces, FaultSite
from backfeed.grid.state import Switching
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault


class PresentFaults:
    """In the order in which they struck. Each keeps the number that it was given then."""

    def __init__(self, network: Network) -> None:
        self._network, self._places, self._faults = network, FaultPlaces(network), dict[int, ActiveFault]()

    def __iter__(self) -> Iterator[ActiveFault]:
        return iter(self._faults.values())

    def __len__(self) -> int:
        return len(self._faults)

    def __getitem__(self, number: int) -> ActiveFault:
        return self._faults[number]

    def __contains__(self, number: int) -> bool:
        return number in self._faults

    def add(self, fault: ActiveFault) -> int:
        self._faults[number := self._places.add(fault.site)] = fault
        return number

    def pop(self, number: int) -> ActiveFault:
        self._places.remove(number)
        return self._faults.pop(number)

    def revise(self, number: int, **news: Any) -> None:
        self._faults[number] = replace(self._faults[number], **news)

    def locate(self, site: FaultSite, tick: int) -> None:
        for number in [k for k, fault in self._faults.items() if fault.site == site]:
            self.revise(number, located_tick=tick)

    def fed_by(self, topology: Topology) -> list[FaultSite]:
        sites = (self._faults[number].site for number in self._places.perhaps_fed(topology))
        return [site for site in sites if site.is_fed(topology)]

    def near(self, buses: Sequence[str], switching: Switching) -> list[ActiveFault]:
        """Those with an end in the load block of one of these."""
        blocks = blocks_of(self._network, switching)
        return [self._faults[number] for number in self._places.within(blocks.of_bus, blocks.numbers(buses))]
