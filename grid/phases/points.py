"""Where voltages are measured in a three-phase network: across each load, or else at the bus itself."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus
from backfeed.grid.phases.nodes import EARTH, LETTERS, Leg, is_phase, phases_in
from backfeed.grid.phases.parts import Coils, Load
from backfeed.grid.phases.paths import Paths
from backfeed.grid.quantities import Array


class Point(NamedTuple):
    bus: int
    leg: Leg
    base: float  # its nominal voltage, over that from a phase to neutral

    @property
    def phase(self) -> str:
        return "-".join(LETTERS[node] for node in self.leg if is_phase(node))


def fits(ratio: float) -> bool:
    """Ratings such as 12 and 12.47 kV are of one voltage."""
    return abs(ratio - 1) < 0.07


class Points:
    """In the order of the buses."""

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
        self.is_earthed = joined_to([*starred, *(bus.id for bus in buses if bus.has_earth)])
        halves = (own for own in parts.transformers.values() if len(own) == 3 and len(own[0].legs) == 1)
        self.is_split = joined_to(own[1].bus for own in halves if own[1].bus == own[2].bus)

        self._scale = self._scales(paths, buses, system, bus_index)
        found: list[dict[Leg, float]] = [{} for _ in buses]
        for load in parts.loads:
            i = bus_index[load.bus]
            found[i] |= {
                leg: self._base(i, leg, load, buses[i].base_kv * self._scale[i])
                for leg in load.legs
                if any(map(is_phase, leg))
            }
        is_used = np.array([bool(own) for own in found])
        for i in np.flatnonzero(~is_used).tolist():
            found[i] = self._of_bus(i, phases_in(int(paths.own[i])))
        self.all = [Point(i, leg, base * self._scale[i]) for i, own in enumerate(found) for leg, base in own.items()]
        self.bus = np.array([point.bus for point in self.all], dtype=np.int64)

    def _scales(self, paths: Paths, buses: Sequence[Bus], system: Array, bus_index: Mapping[str, int]) -> Array:
        """By bus: its true nominal voltage over its base, which OpenDSS picks from a list that may lack it.

        It is other than 1 only where a system's loads and windings agree with each other, and none with the base.
        """
        by_system: dict[int, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        for side, own in enumerate((paths.parts.windings, paths.parts.loads)):
            for coils in own:
                i = bus_index[coils.bus]
                by_system[system[i]][side].append(self.rating_over_base(coils, i, buses[i]))
        scale = np.ones(len(buses))
        for number, (windings, loads) in by_system.items():
            if not any(fits(ratio) for ratio in windings):
                scale[number] = next((ratio for ratio in windings if any(fits(own / ratio) for own in loads)), 1.0)
        scale[system[[i for i, bus in enumerate(buses) if bus.source]]] = 1.0
        return scale[system]

    def rating_over_base(self, coils: Coils, i: int, bus: Bus) -> float:
        between_phases = 2.0 if self.is_split[i] else math.sqrt(3)
        return (
            coils.leg_kv / (bus.base_kv / math.sqrt(3)) / (between_phases if all(map(is_phase, coils.legs[0])) else 1)
        )

    def rating_over_nominal(self, coils: Coils, i: int, bus: Bus) -> float:
        return self.rating_over_base(coils, i, bus) / self._scale[i]

    def _base(self, i: int, leg: Leg, load: Load, nominal_kv: float) -> float:
        if not all(map(is_phase, leg)):
            return 1.0
        if self.is_split[i]:
            return 2.0 if load.leg_kv > 1.5 * nominal_kv / math.sqrt(3) else 1.0
        return math.sqrt(3)

    def _of_bus(self, i: int, phases: tuple[int, ...]) -> dict[Leg, float]:
        if self.is_earthed[i] or len(phases) == 1:
            return {(phase, EARTH): 1.0 for phase in phases}
        return {(a, b): math.sqrt(3) for a in phases for b in phases if a < b}
