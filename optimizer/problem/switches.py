"""What it takes to operate each edge, and what the faults forbid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import ActiveFault, CrewState, Snapshot
from backfeed.optimizer.problem.layout import LINE, Layout
from backfeed.scenarios.model.conditions import Conditions

# Each place from which a crew may set out costs a search of the roads. Beyond this many, trips begin where it is now.
MOST_SITES_TIMES_BUSES = 200_000


class Switches:
    """Each field is an array by edge."""

    def __init__(self, conditions: Conditions, snapshot: Snapshot, layout: Layout, is_forbidden: Array) -> None:
        """`is_forbidden` is a mask of the nodes that must stay dark."""
        edges, scenario = layout.edges, conditions.scenario
        durations_min = (scenario.operation_min(*layout.element(edge)) for edge in range(len(edges)))
        # Of the control room's time; -1 where there is no switch.
        self.ticks = np.array([-1 if time_min is None else ticks(time_min) for time_min in durations_min], np.int64)
        self.crew_ticks = np.zeros_like(self.ticks)  # for a crew to get there from where it is now, and work it
        self.site = np.full_like(self.ticks, -1)  # the row below that holds for a crew which has worked it
        self.job_ticks = np.zeros((0, len(edges)), np.int64)  # trip and work, from each crew's place and each site
        self.crew_ready_tick = np.zeros_like(self.ticks)  # of a crew that is on it already, or 0
        self.locked_until_tick = np.zeros_like(self.ticks)  # until the faults beside it are located
        self.is_faulted = np.zeros(len(edges), dtype=bool)
        for fault in snapshot.faults:
            self._note_fault(fault, layout)
        self.is_disconnector = np.zeros(len(edges), dtype=bool)
        self.is_disconnector[edges.kind == LINE] = scenario.network.devices.is_disconnector[
            edges.index[edges.kind == LINE]
        ]
        self.exists = self.ticks >= 0
        self.is_closable = self.exists & ~self.is_faulted & ~edges.touching(is_forbidden)
        if snapshot.crews:
            self._hand_to_crews(conditions, snapshot.crews, layout)

    def _note_fault(self, fault: ActiveFault, layout: Layout) -> None:
        if (own := layout.edge_of("line" if fault.site.element == "line" else "source", fault.site.id)) is not None:
            self.is_faulted[own] = True
        beside = layout.edges.touching(fault.dark_buses(layout.topology)[layout.nodes.bus])
        self.locked_until_tick[beside] = np.maximum(self.locked_until_tick[beside], fault.located_tick)

    def _hand_to_crews(self, conditions: Conditions, crews: Sequence[CrewState], layout: Layout) -> None:
        scenario, roads = conditions.scenario, conditions.roads
        elements = {edge: layout.element(edge) for edge in np.flatnonzero(self.exists).tolist()}
        sites = {edge: scenario.site_of(*own) for edge, own in elements.items() if scenario.needs_crew(*own)}
        manual, starts = list(sites), [crew.bus for crew in crews]
        if len(sites) * len(scenario.network.buses) <= MOST_SITES_TIMES_BUSES:
            self.site[manual] = len(starts) + np.arange(len(sites))
            starts += sites.values()
        self.job_ticks = np.zeros((len(starts), len(self.ticks)), np.int64)
        for row, start in zip(self.job_ticks, starts, strict=True):
            row[manual] = self.ticks[manual] + [ticks(roads.travel_min(start, site)) for site in sites.values()]
        free_ticks = np.array([[crew.free_tick] for crew in crews])
        done_ticks = (free_ticks + self.job_ticks[: len(crews), manual]).min(axis=0)
        self.crew_ticks[manual], self.ticks[manual] = np.maximum(done_ticks - free_ticks.min(), 1), 0
        ready_ticks = {crew.switch: max(crew.free_tick, 1) for crew in crews}
        for edge in manual:
            operation = Operation("open" if layout.edges.was_closed[edge] else "close", *elements[edge])
            self.crew_ready_tick[edge] = ready_ticks.get(operation, 0)
