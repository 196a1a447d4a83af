"""Where a fault is, and whether it is fed."""

from __future__ import annotations

from typing import Literal, NamedTuple

from backfeed.grid.network import Network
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
