"""A network: its buses and lines, and the views of them that the rest of the code reads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.phases.parts import Phasing
from backfeed.grid.phases.paths import Paths
from backfeed.grid.phases.points import Points
from backfeed.grid.protection.devices import Devices

ControlKind = Literal["regulator", "capacitor", "direction"]  # the last is 1 while a regulator works in reverse


def spend_iterators(record: object) -> None:
    """A field that could be read only once becomes a tuple."""
    vars(record).update({name: tuple(own) for name, own in vars(record).items() if isinstance(own, Iterator)})


@dataclass(frozen=True, repr=False)
class Network:
    """Buses and lines in file order, which is also the order of every array about them."""

    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    warnings: tuple[str, ...] = field(default=(), compare=False)  # from reading it: what was doubtful or left out
    generators: tuple[Generator, ...] = ()  # its own, which every scenario on it has
    phasing: Phasing | None = None  # None if it is balanced
    crs: str | None = None  # the system of the buses' x and y

    def __post_init__(self) -> None:
        spend_iterators(self)
        if not self.phasing and any(getattr(own, "phases", None) for own in (*self.buses, *self.lines)):
            object.__setattr__(self, "phasing", Phasing())

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Caches ask for it often."""
        return hash((self.buses, self.lines))

    def __repr__(self) -> str:
        return f"Network({len(self.buses)} buses, {len(self.lines)} lines)"

    def __reduce__(self) -> tuple[type[Network], tuple[object, ...]]:
        """The cached views cannot be pickled."""
        return Network, (self.buses, self.lines, self.warnings, self.generators, self.phasing, self.crs)

    @cached_property
    def bus_index(self) -> Mapping[str, int]:
        return MappingProxyType({bus.id: i for i, bus in enumerate(self.buses)})

    @cached_property
    def line_index(self) -> Mapping[str, int]:
        return MappingProxyType({line.id: k for k, line in enumerate(self.lines)})

    @cached_property
    def elements(self) -> tuple[Bus | Line, ...]:
        """Lines come last, so that a variant's new ties leave every other element its place and its luck."""
        return *self.buses, *self.lines

    @cached_property
    def ties(self) -> frozenset[str]:
        return frozenset(line.id for line in self.lines if line.normally_open)

    @cached_property
    def switch_ids(self) -> frozenset[str]:
        """Of the lines that can be switched."""
        return frozenset(line.id for line in self.lines if line.is_switchable)

    @cached_property
    def known_blocks(self) -> dict[frozenset[str], Any]:
        """Kept for `grid.blocks`."""
        return {}

    @cached_property
    def arrays(self) -> NetworkArrays:
        return NetworkArrays(self.buses, self.lines, self.bus_index, self.phasing)

    @cached_property
    def devices(self) -> Devices:
        return Devices(self.buses, self.lines, self.arrays)

    @cached_property
    def paths(self) -> Paths | None:
        return Paths(self.phasing, self.buses, self.lines, self.arrays) if self.phasing else None

    @cached_property
    def points(self) -> Points | None:
        return Points(self.paths, self.buses, self.arrays, self.bus_index, self.line_index) if self.paths else None

    @cached_property
    def control_ids(self) -> list[tuple[ControlKind, str]]:
        """In the order of their positions."""
        names: dict[ControlKind, list[str]] = {
            "regulator": [line.id for line in self.lines if line.tap_step_pct],
            "capacitor": [bus.id for bus in self.buses if bus.cap_step_kvar],
        }
        if phasing := self.phasing:
            names = {
                "regulator": [own.transformer for own in phasing.regulators],
                "capacitor": [own.name for own in phasing.switched],
                "direction": [own.transformer for own in phasing.reversible],
            }
        return [(kind, name) for kind, own in names.items() for name in own]

    @property
    def banks(self) -> Mapping[str, tuple[str, ...]]:
        """By regulator that can be put to neutral: all those that go with it."""
        return self.phasing.banks if self.phasing else {}

    def bus(self, bus_id: str) -> Bus:
        return self.buses[self.bus_index[bus_id]]

    def line(self, line_id: str) -> Line:
        return self.lines[self.line_index[line_id]]

    def protection_of(self, line: Line) -> str:
        if line.protection is not None:
            return line.protection
        leaves_a_source = self.bus(line.from_bus).source or self.bus(line.to_bus).source
        return "breaker" if leaves_a_source or line.pickup_a or line.earth_pickup_a else "none"
