"""The state of a network: its switch positions and set points, and the operations that change them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.quantities import Array

Switched = Literal["line", "load", "source", "generator", "regulator"]
Action = Literal["open", "close"]
Verb = Literal[Action, "neutral", "auto"]

_FIELDS = {"line": "open_lines", "load": "open_loads", "source": "open_sources", "regulator": "held"}
REGULATOR_VERBS: dict[Action, Verb] = {"open": "neutral", "close": "auto"}
ACTION_OF: dict[str, Action] = {"open": "open", "close": "close", "neutral": "open", "auto": "close"}  # by verb


@dataclass(frozen=True, slots=True)
class Operation:
    """Open or close a line's switch, a load's breaker or a source's incomer.

    Closing a generator forms an island. Opening a regulator holds it at neutral, and closing gives it back.
    """

    action: Action
    element: Switched
    id: str
    bus: str = field(default="", compare=False)  # of a generator

    @property
    def verb(self) -> Verb:
        return REGULATOR_VERBS[self.action] if self.element == "regulator" else self.action

    @property
    def position(self) -> str:
        """In which it leaves its element."""
        return {"open": "open", "close": "closed", "neutral": "at neutral", "auto": "on automatic"}[self.verb]

    def __str__(self) -> str:
        return f"{self.verb} {self.element} {self.id}"


@dataclass(frozen=True, slots=True)
class Switching:
    """Everything that is open, and the generators that form islands. Loads and sources go by their bus."""

    open_lines: frozenset[str]
    open_loads: frozenset[str] = frozenset()
    open_sources: frozenset[str] = frozenset()
    formers: tuple[tuple[str, str], ...] = ()  # name and bus, in the order in which they began
    held: frozenset[str] = frozenset()  # the banks of regulators that are at neutral, each by its first

    @staticmethod
    def normal(network: Network) -> Switching:
        return Switching(network.ties)

    def is_open(self, element: Switched, element_id: str) -> bool:
        if element == "generator":
            return element_id not in dict(self.formers)
        return element_id in getattr(self, _FIELDS[element])

    def after(self, operation: Operation) -> Switching:
        if operation.element == "generator":
            others = tuple(former for former in self.formers if former[0] != operation.id)
            return replace(self, formers=others + ((operation.id, operation.bus),) * (operation.action == "close"))
        name = _FIELDS[operation.element]
        ids = getattr(self, name)
        return replace(self, **{name: ids | {operation.id} if operation.action == "open" else ids - {operation.id}})

    def closed_lines(self, network: Network) -> Array:
        closed = np.empty(len(network.lines), dtype=bool)
        closed.fill(True)
        closed[list(map(network.line_index.__getitem__, self.open_lines))] = False
        return closed

    def connected_loads(self, network: Network) -> Array:
        connected = np.ones(len(network.buses), dtype=bool)
        connected[[network.bus_index[bus] for bus in self.open_loads]] = False
        return connected

    def held_controls(self, network: Network) -> Array:
        held = {name for bank in self.held for name in network.banks[bank]}
        return np.array([kind == "regulator" and name in held for kind, name in network.control_ids], dtype=bool)

    def feeding_sources(self, network: Network) -> Array:
        feeding = network.arrays.is_source.copy()
        for bus in self.open_sources:
            feeding[network.bus_index[bus]] = False
        return feeding


@dataclass(frozen=True, slots=True)
class State:
    """All that operators and controls have set. With the loads of the moment, it fixes the power flow."""

    switching: Switching
    set_points_kva: Mapping[str, complex] = field(default_factory=dict)  # by generator; a former has none
    positions: tuple[int, ...] = ()  # from which the controls set out; if empty, those in the network's data
