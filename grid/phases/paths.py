"""Which phases each line carries, and which must be live together. Phases are bits: a is 1, b is 2 and c is 4."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.arrays import NetworkArrays
from backfeed.grid.elements import Bus, Line
from backfeed.grid.graph import Graph
from backfeed.grid.phases.completion import bus_mask, completed
from backfeed.grid.phases.nodes import ALL_PHASES, EARTH, LIVE, Leg, is_phase, parse_nodes, phase_mask
from backfeed.grid.phases.parts import Coils, Phasing, Winding
from backfeed.grid.quantities import Array

Rule = tuple[int, int]  # the phases that must all be live at one end, and those that they make live at the other


class Bundle(NamedTuple):
    """Phases of a bus that may be all live or all dead, but nothing between."""

    bus: int
    mask: int
    line: int = -1  # it counts only while this transformer is closed
    is_load: bool = False  # it counts only while the load's breaker is closed


@cache
def carriage(rules: tuple[Rule, ...]) -> int:
    """A table in one number: three bits for what arrives, at three times the mask of what is sent."""
    table = 0
    for sent in range(ALL_PHASES + 1):
        for needed, given in rules:
            table |= given << 3 * sent if needed and sent & needed == needed else 0
    return table


UNCHANGED = carriage(((1, 1), (2, 2), (4, 4)))


def live_phases(graph: Graph, arc_carries: Array, own: Array, feeding: Array, closed: Array) -> Array:
    """By node, with LIVE. Those in the mask `feeding` give their `own` phases."""
    from backfeed.grid.compiled.walks import spread_phases

    phases = ((own | LIVE) * feeding).astype(np.uint8)
    spread_phases(graph, arc_carries, closed.copy(), phases, np.empty(4 * len(phases), np.int64))
    return phases


class Paths:
    def __init__(self, phasing: Phasing, buses: Sequence[Bus], lines: Sequence[Line], arrays: NetworkArrays) -> None:
        self.parts, self._arrays = completed(phasing, buses, lines), arrays
        self._bus_index = {bus.id: i for i, bus in enumerate(buses)}
        self._line_index = {line.id: k for k, line in enumerate(lines)}
        self.own = np.array([bus_mask(bus) for bus in buses], dtype=np.uint8)
        rules = self._rules({line.id: line.from_bus for line in lines})
        # By line: from its from end, and from its to end
        self.carries = np.array([[carriage(tuple(rules[k.id, end])) for k in lines] for end in (0, 1)], dtype=np.int64)
        graph = arrays.graph
        self.arc_carries = self.carries[(arrays.from_bus[graph.arc_edge] == graph.arc_far).astype(int), graph.arc_edge]

    @cached_property
    def of_lines(self) -> Array:
        """By line: the phases that it takes at its from end."""
        return self.carries[1] >> 3 * ALL_PHASES & ALL_PHASES

    def live_phases(self, feeding: Array, closed: Array) -> Array:
        """By bus, with LIVE. `feeding` is a mask of the sources and formers."""
        return live_phases(self._arrays.graph, self.arc_carries, self.own, feeding, closed)

    @cached_property
    def usual(self) -> Array:
        """By bus. A phase that is dead in the normal state is never missed."""
        phases = self.live_phases(self._arrays.is_source, ~self._arrays.normally_open)
        return np.where(phases & LIVE, phases & ALL_PHASES, self.own)

    @cached_property
    def needs(self) -> Array:
        """By bus: the phases of all its loads."""
        needs = np.zeros(len(self.own), dtype=np.uint8)
        for load in (load for load in self.parts.loads if load.kind == "load"):
            needs[self._bus_index[load.bus]] |= _mask(load)
        return needs & self.usual

    @cached_property
    def bundles(self) -> list[Bundle]:
        found = [Bundle(i, mask, is_load=True) for i, mask in enumerate(self.needs.tolist())]
        others = (own for own in self.parts.loads if own.kind == "fixed")
        joining = (own for own in self.parts.shunts if _joins_phases(own.legs))
        found += [Bundle(self._bus_index[own.bus], _mask(own)) for own in (*others, *joining)]
        for windings in self.parts.transformers.values():
            line = self._line_index[windings[0].line]
            for limb in _limbs(windings):
                found += [Bundle(self._bus_index[bus], mask, line) for bus, mask in limb.items()]
        usual = self.usual.tolist()
        masked = (own._replace(mask=own.mask & usual[own.bus]) for own in found)
        return [own for own in dict.fromkeys(masked) if own.mask.bit_count() > 1]

    def _rules(self, from_bus: Mapping[str, str]) -> dict[tuple[str, int], list[Rule]]:
        """By line and sending end."""
        rules: dict[tuple[str, int], list[Rule]] = defaultdict(list)

        def join(line: str, at_from: int, at_to: int) -> None:
            rules[line, 0].append((at_from, at_to))
            rules[line, 1].append((at_to, at_from))

        for own in self.parts.conductors:
            for a, b in zip(parse_nodes(own.from_nodes), parse_nodes(own.to_nodes), strict=True):
                join(own.line, phase_mask([a]), phase_mask([b]))
        for windings in self.parts.transformers.values():
            line = windings[0].line
            for limb in _limbs(windings):
                join(line, limb.pop(from_bus[line]), *limb.values())
        return rules


def _mask(coils: Coils) -> int:
    return phase_mask(parse_nodes(coils.nodes))


def _joins_phases(legs: Sequence[Leg]) -> bool:
    """So that a live phase would feed a dead one through it."""
    return any(is_phase(a) and is_phase(b) for a, b in legs)


def _limbs(windings: Sequence[Winding]) -> Iterator[dict[str, int]]:
    """The phases, by bus, of each part of a transformer that works without the rest."""
    count = len(windings[0].legs)
    is_earthed = all(star == EARTH for winding in windings for _, star in winding.legs)
    for limb in [[k] for k in range(count)] if is_earthed else [list(range(count))]:
        masks: dict[str, int] = defaultdict(int)
        for winding in windings:
            masks[winding.bus] |= phase_mask(node for k in limb for node in winding.legs[k])
        yield masks
