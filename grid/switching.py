"""Switch positions, and the operations that change them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backfeed.grid.arrays import Array
from backfeed.grid.network import Network

Switched = Literal["line", "load", "source"]
Action = Literal["open", "close"]

_FIELDS = {"line": "open_lines", "load": "open_loads", "source": "open_sources"}


@dataclass(frozen=True, slots=True)
class Operation:
    """Open or close a line's switch, a load's breaker or a source's incomer."""

    action: Action
    element: Switched
    id: str

    def __str__(self) -> str:
        return f"{self.action} {self.element} {self.id}"


@dataclass(frozen=True, slots=True)
class Switching:
    """Everything that is open. Loads and sources go by their bus."""

    open_lines: frozenset[str]
    open_loads: frozenset[str] = frozenset()
    open_sources: frozenset[str] = frozenset()

    @staticmethod
    def normal(network: Network) -> Switching:
        return Switching(network.ties)

    def is_open(self, element: Switched, element_id: str) -> bool:
        return element_id in getattr(self, _FIELDS[element])

    def after(self, operation: Operation) -> Switching:
        field = _FIELDS[operation.element]
        ids = getattr(self, field)
        return replace(self, **{field: ids | {operation.id} if operation.action == "open" else ids - {operation.id}})

    def closed_lines(self, network: Network) -> Array:
        closed = np.ones(len(network.lines), dtype=bool)
        closed[[network.line_index[line] for line in self.open_lines]] = False
        return closed

    def connected_loads(self, network: Network) -> Array:
        connected = np.ones(len(network.buses), dtype=bool)
        connected[[network.bus_index[bus] for bus in self.open_loads]] = False
        return connected

    def feeding_sources(self, network: Network) -> Array:
        feeding = network.arrays.is_source.copy()
        feeding[[network.bus_index[bus] for bus in self.open_sources]] = False
        return feeding
