"""A network: its buses and lines, and the views of them that the rest of the code reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus, Generator, Line


@dataclass(frozen=True, repr=False)
class Network:
    """Buses and lines in file order, which is also the order of every array about them."""

    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    warnings: tuple[str, ...] = field(default=(), compare=False)  # from reading it: what was doubtful or left out
    generators: tuple[Generator, ...] = ()  # its own, which every scenario on it has

    def __repr__(self) -> str:
        return f"Network({len(self.buses)} buses, {len(self.lines)} lines)"

    def __reduce__(self) -> tuple[type[Network], tuple[object, ...]]:
        return Network, (self.buses, self.lines, self.warnings, self.generators)  # the cached views cannot be pickled

    @cached_property
    def bus_index(self) -> Mapping[str, int]:
        return MappingProxyType({bus.id: i for i, bus in enumerate(self.buses)})

    @cached_property
    def line_index(self) -> Mapping[str, int]:
        return MappingProxyType({line.id: k for k, line in enumerate(self.lines)})

    @cached_property
    def ties(self) -> frozenset[str]:
        return frozenset(line.id for line in self.lines if line.normally_open)

    @cached_property
    def arrays(self) -> NetworkArrays:
        return NetworkArrays(self.buses, self.lines, self.bus_index)

    def bus(self, bus_id: str) -> Bus:
        return self.buses[self.bus_index[bus_id]]

    def line(self, line_id: str) -> Line:
        return self.lines[self.line_index[line_id]]

    def protection_of(self, line: Line) -> str:
        if line.protection is not None:
            return line.protection
        return "breaker" if self.bus(line.from_bus).source or self.bus(line.to_bus).source else "none"
