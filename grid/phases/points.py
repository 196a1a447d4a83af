"""Where voltages are measured in a three-phase network: across each load, or else at the bus itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus
from backfeed.grid.phases.nodes import EARTH, LETTERS, Leg, is_phase, phases_in
from backfeed.grid.phases.parts import Load
from backfeed.grid.phases.paths import Paths
from backfeed.grid.quantities import Array


class Point(NamedTuple):
    bus: int
    leg: Leg
    base: float  # its nominal voltage, over that from a phase to neutral

    @property
    def phase(self) -> str:
        return "-".join(LETTERS[node] for node in self.leg if is_phase(node))


class Points:
    """In the order of the buses. Voltage limits apply only where something is connected."""

    def __init__(
        self,
        paths: Paths,
        buses: Sequence[Bus],
        arrays: NetworkArrays,
        bus_index: Mapping[str, int],
        line_index: Mapping[str, int],
    ) -> None:
        parts, is_wire = paths.parts, np.ones(len(arrays.from_bus), dtype=bool)
        is_wire[[line_index[winding.line] for winding in parts.windings]] = False
        is_wire[[line_index[parts.line_of(own.transformer)] for own in parts.regulators]] = True
        system = arrays.graph.parts(is_wire & ~arrays.normally_open)

        def joined_to(names: Iterable[str]) -> Array:
            return np.isin(system, system[[bus_index[name] for name in names]])

        # By bus: it has a star point to go by; and its two phases are the halves of one winding.
        starred = [own.bus for own in parts.windings if not all(map(is_phase, own.legs[0]))]
        self.is_earthed = joined_to([*starred, *(bus.id for bus in buses if bus.source)])
        halves = (own for own in parts.transformers.values() if len(own) == 3 and len(own[0].legs) == 1)
        self.is_split = joined_to(own[1].bus for own in halves if own[1].bus == own[2].bus)

        found: list[dict[Leg, float]] = [{} for _ in buses]
        for load in parts.loads:
            i = bus_index[load.bus]
            found[i] |= {leg: self._base(i, leg, load, buses[i]) for leg in load.legs if any(map(is_phase, leg))}
        is_used = np.array([bool(own) for own in found])
        for i in np.flatnonzero(~is_used).tolist():
            found[i] = self._of_bus(i, phases_in(int(paths.own[i])))
        self.all = [Point(i, leg, base) for i, own in enumerate(found) for leg, base in own.items()]
        self.bus = np.array([point.bus for point in self.all], dtype=np.int64)
        self.is_limited = is_used[self.bus]

    def _base(self, i: int, leg: Leg, load: Load, bus: Bus) -> float:
        if not all(map(is_phase, leg)):
            return 1.0
        if self.is_split[i]:
            return 2.0 if load.leg_kv > 1.5 * bus.base_kv / math.sqrt(3) else 1.0
        return math.sqrt(3)

    def _of_bus(self, i: int, phases: tuple[int, ...]) -> dict[Leg, float]:
        if self.is_earthed[i] or len(phases) == 1:
            return {(phase, EARTH): 1.0 for phase in phases}
        return {(a, b): math.sqrt(3) for a in phases for b in phases if a < b}
