"""The order in which crews should make repairs, and when each will then be done."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from backfeed.grid.blocks import faulted_blocks
from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.optimizer.plan import ActiveFault, CrewState
from backfeed.scenarios.model.crews import Roads

MOST_ORDERS = 3000


@dataclass(frozen=True, slots=True)
class Repair:
    fault: ActiveFault
    bus: str
    work_ticks: int


class Reach:
    """Which buses could be fed with some faults still there, by the lines that are closed now or normally."""

    def __init__(self, network: Network, switching: Switching) -> None:
        self.network, self.switching = network, switching
        self._usable = switching.closed_lines(network) | ~network.arrays.normally_open
        self._zone = cache(lambda site: faulted_blocks(network, switching, [site]))
        self.without: Callable[[frozenset[ActiveFault]], Array] = cache(self._without)

    def _without(self, faults: frozenset[ActiveFault]) -> Array:
        network, arrays = self.network, self.network.arrays
        usable, sources, dead = self._usable.copy(), arrays.is_source.copy(), np.zeros(len(network.buses), dtype=bool)
        for fault in faults:
            dead |= self._zone(fault.site)
            if fault.site.element == "line":
                usable[network.line_index[fault.site.id]] = False
            else:
                sources[network.bus_index[fault.site.id]] = False
        usable &= ~dead[arrays.from_bus] & ~dead[arrays.to_bus]
        return arrays.graph.joined(np.flatnonzero(sources & ~dead), usable)

    def first_ticks(self, repaired: dict[ActiveFault, int], now: int) -> Array:
        """By bus: when the repairs first give it a path."""
        first = np.full(len(self.network.buses), NEVER)
        for tick in sorted({now, *repaired.values()} - {NEVER}, reverse=True):
            first[self.without(frozenset(fault for fault, done in repaired.items() if done > tick))] = tick
        return first


def finish_ticks(order: Sequence[Repair], crews: Sequence[CrewState], roads: Roads) -> dict[ActiveFault, int]:
    """Each repair in turn goes to the crew that is free first, or of several, to the nearest."""
    crews, finished = list(crews), {}
    for repair in order:
        k = min(range(len(crews)), key=lambda k: (crews[k].free_tick, roads.travel_min(crews[k].bus, repair.bus)))
        done = crews[k].free_tick + ticks(roads.travel_min(crews[k].bus, repair.bus)) + repair.work_ticks
        crews[k], finished[repair.fault] = CrewState(free_tick=done, bus=repair.bus), done
    return finished


def best_order(
    repairs: Sequence[Repair],
    others: dict[ActiveFault, int],
    crews: Sequence[CrewState],
    roads: Roads,
    reach: Reach,
    weight_kw: Array,
    span: tuple[int, int],
) -> list[Repair]:
    """Move one repair at a time for as long as that lowers the weighted energy lost. A heuristic.

    `others` are the faults whose time is not ours to choose, and `span` is now and the horizon.
    """

    def lost(order: Sequence[Repair]) -> float:
        first = reach.first_ticks(others | finish_ticks(order, crews, roads), span[0])
        return float(weight_kw @ (np.minimum(first, span[1]) - span[0]))

    best, least, tried = list(repairs), lost(repairs), 0
    while True:
        before = least
        for source, target in itertools.permutations(range(len(best)), 2):
            order = best.copy()
            order.insert(target, order.pop(source))
            if (loss := lost(order)) < least * (1 - 1e-9):
                best, least = order, loss
            if (tried := tried + 1) == MOST_ORDERS:
                return best
        if least == before:
            return best
