"""Which outages a work can affect, so that the others need not be simulated again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.elements import Line
from backfeed.grid.feeders import Feeders
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.area import firm_sources
from backfeed.scenarios.files.settings.works import BY_ID, Work
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.model.scenario import Scenario
from backfeed.simulator.study.runs.sharing import joining_lines

# These say how often and how long things fail, and nothing of how an outage is restored.
RATE_KEYS = frozenset(("failures_per_year", "failures_per_km_year", "temporary_per_year"))
LUCK_KEYS = RATE_KEYS | {"repair_min", "fragility", "trees", "construction"}
SWITCH_KEYS = LUCK_KEYS | {"switch", "switch_at", "operate_min", "protection", "locked_out"}
SETTING_KEYS = ("pickup_a", "earth_pickup_a", "break_ka", "load_break")


class Zones(NamedTuple):
    """Masks of the buses at which a fault brings a work into play."""

    near: Array  # most likely
    beside: Array  # most likely, once load has to wait for a limit
    at_all: Array


class Reach:
    def __init__(self, scenario: Scenario, works: Sequence[Work]) -> None:
        self.scenario, self.network, self.works = scenario, scenario.network, works
        feeders, arrays = Feeders(scenario.network), scenario.network.arrays
        self._normal, self._feeder = feeders.normal, feeders.of_buses(feeders.normal)
        self.joining = joining_lines(self.network)
        self._cell = arrays.graph.parts(self.joining)
        new_ties = [tie for work in works for tie in work.variant.new_ties]
        self._new_ends = [[self.network.bus_index[str(tie[end])] for end in ("from_bus", "to_bus")] for tie in new_ties]
        self.zones, self.changed_lines, self._blocks = (
            cache(self._zones),
            cache(self._changed_lines),
            cache(self._cut_at),
        )

    def changes_draws(self, work: int) -> bool:
        return any(key in LUCK_KEYS or key == "length_km" for _, _, key in self.works[work].changes)

    def changes_only(self, work: int, keys: frozenset[str]) -> bool:
        return all(block in BY_ID and key in keys for block, _, key in self.works[work].changes)

    def buses_of(self, fault: FaultSite) -> list[int]:
        """A feeder's first line belongs to that feeder, and not to all of its source."""
        ends = [self.network.bus_index[bus] for bus in fault.ends(self.network)]
        is_sheltered = fault.element == "line" and self.network.protection_of(self.network.line(fault.id)) != "none"
        is_sheltered = is_sheltered and self.network.line(fault.id).switch_at == "both"
        return [bus for bus in ends if not (is_sheltered and self.network.arrays.is_source[bus])] or ends

    def are_near(self, a: int, b: int) -> bool:
        return bool((self.places(a) & self.places(b)).any())

    def places(self, work: int) -> Array:
        """One that changes only rates matters wherever its own elements' faults do."""
        near = self.zones(work).near
        return near if near.any() else self._same(self._cell, self._buses(work))

    def _changed_lines(self, work: int) -> list[Line]:
        lines = self.works[work].variant.lines
        return [options(Line, **asdict(self.network.line(name)) | values) for name, values in lines.items()]

    def _buses(self, work: int) -> list[int]:
        own, units = self.works[work].variant, {unit.name: unit.bus for unit in self.scenario.all_units}
        names = [*own.buses, *(tie[end] for tie in own.new_ties for end in ("from_bus", "to_bus"))]
        names += [bus for line in self.changed_lines(work) for bus in (line.from_bus, line.to_bus)]
        for unit in (*own.generators, *own.batteries):
            names += filter(None, (unit.get("bus"), units.get(unit["name"])))
        return [self.network.bus_index[str(name)] for name in names]

    def _zones(self, work: int) -> Zones:
        own, buses, is_source = self.works[work], self._buses(work), self.network.arrays.is_source
        changes = [(block, key) for block, _, key in own.changes if not (block in BY_ID and key in LUCK_KEYS)]
        if not changes:
            return Zones(*[np.zeros_like(is_source)] * 3)
        is_local = all(block in (*BY_ID, "new_ties", "generators", "batteries") for block, _ in changes)
        if not is_local or any(self.network.bus(bus).source for bus in own.variant.buses):
            return Zones(*[np.ones_like(is_source)] * 3)
        feeders = self._same(self._feeder, buses)
        around = self._beside(feeders)
        is_switch = all(block == "lines" and key in SWITCH_KEYS for block, key in changes)
        # A switch or a tie serves its own feeders, and more room serves all that are tied to them.
        served = feeders if is_switch or all(block == "new_ties" for block, _ in changes) else around
        near = np.any([self._of_switch(line) for line in self.changed_lines(work)], axis=0) if is_switch else served
        # Crews tie all outages together, and a device's settings can change how every source is planned for.
        is_apart = not (self.scenario.crews or any(key in SETTING_KEYS for _, key in changes))
        at_all = self._same(self._region, buses) | is_source | (not is_apart)
        return Zones(near | self._sources_of(near), around | self._sources_of(around), at_all)

    def _of_switch(self, line: Line) -> Array:
        """It counts for faults that no switch as quick parts from it and, as a device, for all beyond it."""
        network, old = self.network, self.network.line(line.id)
        ends = [network.bus_index[bus] for bus in (line.from_bus, line.to_bus)]
        if line.normally_open or network.protection_of(line) != network.protection_of(old):
            return self._same(self._feeder, ends)
        own_min = (
            line.operate_min if line.operate_min is not None else getattr(self.scenario.operate_min, line.switch, 0)
        )
        return self._same(self._blocks(own_min), ends, with_sources=True)

    def _cut_at(self, most_min: float) -> Array:
        times_min = (self.scenario.operation_min("line", line.id) for line in self.network.lines)
        is_quick = np.array([own is not None and own <= most_min for own in times_min])
        return self.network.arrays.graph.parts(~is_quick & ~self.network.arrays.normally_open)

    def _same(self, part: Array, buses: Sequence[int], with_sources: bool = False) -> Array:
        """A mask of all that share a part with these. A source belongs to too much to count."""
        is_source = self.network.arrays.is_source
        return np.isin(part, part[[bus for bus in buses if with_sources or not is_source[bus]] or list(buses)])

    def _sources_of(self, mask: Array) -> Array:
        arrays = self.network.arrays
        return arrays.graph.joined(np.flatnonzero(mask), ~arrays.normally_open) & arrays.is_source

    def _beside(self, feeders: Array) -> Array:
        """With those that a tie leads to, be it there or only a candidate."""
        arrays = self.network.arrays
        ends = [*np.stack([arrays.from_bus, arrays.to_bus]).T[arrays.normally_open].tolist(), *self._new_ends]
        return feeders | self._same(self._feeder, [bus for pair in ends if feeders[pair].any() for bus in pair])

    @cached_property
    def _region(self) -> Array:
        """By bus. Regions meet only at sources so firm that nothing passes through them."""
        arrays = self.network.arrays
        is_firm = firm_sources(self._normal, (), self.network.devices.need_fault_currents(self.scenario.generators))
        region = arrays.graph.parts(~(is_firm[arrays.from_bus] | is_firm[arrays.to_bus]))
        for ends in (ends for ends in self._new_ends if not is_firm[ends].any()):
            region[region == region[ends[0]]] = region[ends[1]]
        return region
