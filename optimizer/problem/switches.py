"""What it takes to operate each edge, and where crews have to go."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.damage import Damage
from backfeed.optimizer.problem.layout import LINE, Layout
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import NO_TRAVEL, Travel

AHEAD_FACTOR = 1000  # by which switching is quicker where it is done ahead of time


class Switches:
    """Each field is an array by edge, but for those of the sites."""

    def __init__(
        self, conditions: Conditions, snapshot: Snapshot, layout: Layout, damage: Damage, whole: Switches | None = None
    ) -> None:
        """Those of a district number their sites as the whole does."""
        edges, scenario = layout.edges, conditions.scenario
        is_line, has_switch = edges.kind == LINE, np.ones(len(edges), dtype=bool)
        has_switch[is_line] = scenario.network.arrays.switchable[edges.index[is_line]]
        elements = {edge: layout.element(edge) for edge in np.flatnonzero(has_switch).tolist()}
        durations_min = (scenario.operation_min(*own) for own in elements.values())
        # Of the control room's time; -1 where there is no switch.
        self.ticks = np.full(len(edges), -1)
        self.ticks[has_switch] = [-1 if time_min is None else ticks(time_min) for time_min in durations_min]
        if snapshot.is_ahead:
            self.ticks[self.ticks > 0] = -(-self.ticks[self.ticks > 0] // AHEAD_FACTOR)
        for edge in (layout.edge_of(own.element, own.id) for own in snapshot.barred):
            self.ticks[[] if edge is None else edge] = -1
        self.work_ticks = np.zeros_like(self.ticks)  # of a crew's time
        self.crew_ticks = np.zeros_like(self.ticks)  # with the trip from the nearest crew, for rough estimates
        self.site = np.full_like(self.ticks, -1)
        self.site_of_bus: dict[str, int] = {}
        self.travel: Travel = NO_TRAVEL
        self.site_calendars = np.zeros(0, dtype=np.int64)
        self.locked_until_tick = np.zeros_like(self.ticks)  # until the faults beside it are located
        for fault, darkened in zip(snapshot.faults, damage.darkened, strict=True):
            if fault.located_tick > snapshot.tick:
                beside = layout.graph.edges_at(darkened)
                self.locked_until_tick[beside] = np.maximum(self.locked_until_tick[beside], fault.located_tick)
        self.is_disconnector = np.zeros(len(edges), dtype=bool)
        self.is_disconnector[is_line] = scenario.network.devices.is_disconnector[edges.index[is_line]]
        self.exists, self.is_faulted = self.ticks >= 0, damage.edge_row >= 0
        self.is_closable = self.exists & ~self.is_faulted & ~edges.touching(damage.node_row >= 0)
        if snapshot.crews:
            self._hand_to_crews(conditions, snapshot, elements, whole)

    def _hand_to_crews(
        self,
        conditions: Conditions,
        snapshot: Snapshot,
        elements: Mapping[int, tuple[str, str]],
        whole: Switches | None,
    ) -> None:
        scenario, starts = conditions.scenario, [crew.bus for crew in snapshot.crews]
        buses = {edge: scenario.site_of(*own) for edge, own in elements.items() if scenario.needs_crew(*own)}
        if whole:
            self.site_of_bus, self.travel, self.site_calendars = whole.site_of_bus, whole.travel, whole.site_calendars
        else:
            sites = dict.fromkeys([*starts, *buses.values(), *(fault.work_bus(scenario) for fault in snapshot.faults)])
            self.site_of_bus = {bus: number for number, bus in enumerate(sites)}
            self.travel = conditions.roads.among(list(sites))
            self.site_calendars = conditions.duty.of_bus[[scenario.network.bus_index[bus] for bus in sites]]
        manual = list(buses)
        self.site[manual] = [self.site_of_bus[bus] for bus in buses.values()]
        self.work_ticks[manual], self.ticks[manual] = self.ticks[manual], 0
        trips = self.travel.ticks(*np.ix_(np.array([self.site_of_bus[bus] for bus in starts]), self.site[manual]))
        self.crew_ticks[manual] = np.maximum(trips.min(axis=0) + self.work_ticks[manual], 1)
