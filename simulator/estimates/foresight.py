"""The normal network as a tree of load blocks, with the damage that the weather's forecast leads one to expect."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.clock import minutes, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.scenario import DEFAULT_REPAIR_MIN


class Tree(NamedTuple):
    """Block 0 is the grid, and parents come first."""

    parent: Array
    of_buses: Array
    of_elements: Array  # buses and then lines: the first block that a fault there keeps dark, or 0


class Foresight:
    """Elements are numbered as in `Exposure`. Nothing is worked out until it is asked for."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.scenario, self.network = conditions, conditions.scenario, conditions.scenario.network
        self._hazards = lru_cache(maxsize=None)(self._hazards_at)

    @cached_property
    def normal(self) -> Topology:
        return Topology.normal(self.network)

    @cached_property
    def tree(self) -> Tree:
        normal, count = self.normal, len(self.network.buses)
        block, parents = blocks_of(self.network, normal.switching).of_bus.tolist(), [0]
        of_buses, of_lines, numbers = np.zeros(count, dtype=int), np.zeros(len(self.network.lines), dtype=int), {}
        for bus, slot in zip(normal.slot_bus.tolist(), normal.slot_parent.tolist(), strict=True):
            if block[bus] not in numbers:
                numbers[block[bus]] = len(parents)
                parents.append(int(of_buses[normal.slot_bus[slot]]) if slot >= 0 else 0)
            of_buses[bus] = numbers[block[bus]]
        is_fed = normal.slot_line >= 0
        of_lines[normal.slot_line[is_fed]] = of_buses[normal.slot_bus[is_fed]]
        return Tree(np.array(parents), of_buses, np.append(of_buses, of_lines))

    @cached_property
    def zones(self) -> Array:
        """By block: the first one behind the device that would clear a fault in it."""
        network, tree = self.network, self.tree
        is_device = np.array([network.protection_of(line) != "none" for line in network.lines], dtype=bool)
        is_head = np.isin(np.arange(len(tree.parent)), tree.of_elements[len(network.buses) :][is_device])
        zones = list(range(len(tree.parent)))
        for block in np.flatnonzero(~is_head).tolist():
            zones[block] = zones[tree.parent[block]]
        return np.array(zones)

    def element_of(self, site: FaultSite) -> int:
        network = self.network
        return (
            len(network.buses) + network.line_index[site.id] if site.element == "line" else network.bus_index[site.id]
        )

    def hazards_by(self, tick: int) -> Array:
        """By element: how many faults the weather would be expected to have made there by about then."""
        if not self.scenario.has_storm_damage:
            return np.zeros(len(self.network.buses) + len(self.network.lines))
        checkpoints_min = self.conditions.exposure.checkpoints_min
        return self._hazards(min(int(checkpoints_min.searchsorted(minutes(tick))), len(checkpoints_min) - 1))

    @property
    def all_hazards(self) -> Array:
        return self.hazards_by(self.conditions.horizon_ticks)

    def faults_to_come(self, tick: int) -> float:
        return float((self.all_hazards - self.hazards_by(tick)).sum())

    @cached_property
    def work_min(self) -> Array:
        """By element: the tree work and the repair time that a fault there takes on average."""
        own_min = [own.repair_min or DEFAULT_REPAIR_MIN for own in self.network.elements]
        plain = np.column_stack([np.zeros(len(own_min)), own_min])
        if not self.scenario.has_storm_damage:
            return plain
        exposure = self.conditions.exposure
        hazards, total = exposure.hazards(), self.all_hazards[:, None]
        return np.where(
            total > 0, (hazards[:, :, None] * exposure.work_min).sum(axis=1) / np.maximum(total, 1e-300), plain
        )

    def expected_ticks(self, buses: Array, lines: Array) -> int:
        """The work between the head of a dark area and its average load: the fault that tripped it, and any more."""
        elements = np.append(buses, len(self.network.buses) + lines)
        if not len(elements):
            return ticks(DEFAULT_REPAIR_MIN)
        hazards, work_min, tree = self.all_hazards[elements], self.work_min[elements].sum(axis=1), self.tree
        beyond_kw = np.bincount(
            tree.of_buses[buses], self.network.arrays.load_kva.real[buses].clip(0), len(tree.parent)
        )
        all_kw = beyond_kw.sum()
        for block in np.unique(tree.of_buses[buses])[::-1].tolist():
            beyond_kw[tree.parent[block]] += beyond_kw[block]
        shares = beyond_kw[tree.of_elements[elements]] / (all_kw or 1)
        return ticks(float(np.average(work_min, weights=hazards + 1e-12) + (hazards * work_min) @ shares))

    def _hazards_at(self, checkpoint: int) -> Array:
        return self.conditions.exposure.hazards(checkpoint=checkpoint).sum(axis=1)
