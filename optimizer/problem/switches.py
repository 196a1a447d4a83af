"""What it takes to operate each edge, and what the faults forbid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import ActiveFault, CrewState, Snapshot
from backfeed.optimizer.problem.layout import Layout
from backfeed.scenarios.model.crews import Roads
from backfeed.scenarios.model.scenario import Scenario


class Switches:
    """Each field is an array by edge."""

    def __init__(self, scenario: Scenario, snapshot: Snapshot, layout: Layout, is_forbidden: Array) -> None:
        """`is_forbidden` is a mask of the nodes that must stay dark."""
        edges = layout.edges
        durations_min = (scenario.operation_min(*layout.element(edge)) for edge in range(len(edges)))
        # Of the control room's time; -1 where there is no switch.
        self.ticks = np.array([-1 if time_min is None else ticks(time_min) for time_min in durations_min], np.int64)
        self.crew_ticks = np.zeros_like(self.ticks)  # for a crew to get there and work it
        self.crew_ready_tick = np.zeros_like(self.ticks)  # of a crew that is on it already, or 0
        self.locked_until_tick = np.zeros_like(self.ticks)  # until the faults beside it are located
        self.is_faulted = np.zeros(len(edges), dtype=bool)
        for fault in snapshot.faults:
            self._note_fault(fault, layout)
        self.exists = self.ticks >= 0
        self.is_closable = self.exists & ~self.is_faulted & ~edges.touching(is_forbidden)
        if snapshot.crews:
            self._hand_to_crews(scenario, snapshot.crews, layout)

    def _note_fault(self, fault: ActiveFault, layout: Layout) -> None:
        if (own := layout.edge_of("line" if fault.site.element == "line" else "source", fault.site.id)) is not None:
            self.is_faulted[own] = True
        beside = layout.edges.touching(fault.dark_buses(layout.topology)[layout.nodes.bus])
        self.locked_until_tick[beside] = np.maximum(self.locked_until_tick[beside], fault.located_tick)

    def _hand_to_crews(self, scenario: Scenario, crews: Sequence[CrewState], layout: Layout) -> None:
        """Travel is reckoned for the crew that could be there soonest, wherever the plan may have sent it before."""
        roads = Roads(scenario.network, scenario.crew_work, scenario.trips)
        ready_ticks = {crew.switch: max(crew.free_tick, 1) for crew in crews}
        first_free_tick = min(crew.free_tick for crew in crews)
        for edge in np.flatnonzero(self.exists).tolist():
            element = layout.element(edge)
            if scenario.needs_crew(*element):
                site = scenario.site_of(*element)
                arrival_tick = min(crew.free_tick + ticks(roads.travel_min(crew.bus, site)) for crew in crews)
                self.crew_ticks[edge] = max(self.ticks[edge] + arrival_tick - first_free_tick, 1)
                operation = Operation("open" if layout.edges.was_closed[edge] else "close", *element)
                self.ticks[edge], self.crew_ready_tick[edge] = 0, ready_ticks.get(operation, 0)
