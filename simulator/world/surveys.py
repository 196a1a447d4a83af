"""Patrols that assess the damage. Each covers all the lines that went dark with one trip, and reports at its end."""

from __future__ import annotations

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.optimizer.plan import ActiveFault
from backfeed.simulator.events.kinds import FaultLocated
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Survey, Team
from backfeed.simulator.world.world import World


class Surveys:
    def __init__(self, world: World, crews: Crews) -> None:
        self.world, self.crews = world, crews
        self._found: dict[FaultSite, simpy.Event] = {}  # of the faults that are still hidden

    def request(self, fault: ActiveFault, tripped: str | None) -> simpy.Event:
        """The event comes with the find. A fault that nobody knows of gets no survey until it shows."""
        found = self._found[fault.site] = self.world.env.event()
        self.world.env.process(self._survey(fault, tripped, found))
        return found

    def _survey(self, fault: ActiveFault, tripped: str | None, found: simpy.Event) -> ProcessGenerator:
        world, crews, was_unknown = self.world, self.crews, fault.site in self.world.unknown
        while fault.site in world.unknown and not found.triggered:
            yield found | world.revealed.rung
        if found.triggered:
            return
        if not was_unknown and fault.site in world.silent:  # it has darkened nothing, and someone has reported it
            return self._report([fault.site], None)
        survey = self._area(fault, tripped)
        world.suspects[fault.site], bus = survey.buses, world.scenario.site_of(*survey.head)
        work_ticks = ticks(60 * crews.roads.line_km[survey.lines].sum() / (world.scenario.crew_work.patrol_kmh or 1))
        errand = crews.request(crews.patrols, fault, bus, work_ticks, survey.text, survey=survey)
        while not (yield from crews.begin_stint(team := (yield errand.given), errand)):
            pass
        yield Moment(world.env, team.free_tick, Phase.REPAIR)
        seen = {("line", world.network.lines[k].id) for k in survey.lines.tolist()}
        seen |= {("bus", world.network.buses[i].id) for i in survey.buses.tolist()}
        self._report([own for own in self._found if own[:2] in seen or own == fault.site], team)

    def _report(self, sites: list[FaultSite], team: Team | None) -> None:
        world, crews = self.world, self.crews
        for site in sites:
            world.log.add(FaultLocated(site, team.name if team else None))
            world.faults.locate(site, world.now)
            crews.patrols[:] = (own for own in crews.patrols if own.fault.site != site)
            self._found.pop(site).succeed()
        if team:
            crews.dismiss(team)
        world.call_for_plan("a fault was located")

    def _area(self, fault: ActiveFault, tripped: str | None) -> Survey:
        world, arrays = self.world, self.world.network.arrays
        buses = np.flatnonzero(fault.dark_buses(world.topology))
        lines = np.unique(arrays.graph.edges_at(buses))
        is_open = ~world.topology.closed[lines]
        feeding = [k for k in lines[is_open & ~arrays.normally_open[lines]].tolist() if world.feeds(k, buses)]
        head = tripped or next((world.network.lines[k].id for k in feeding), None)
        lines = np.append(lines[~is_open], [world.network.line_index[head]] if head else []).astype(int)
        if head:
            return Survey(("line", head), buses, lines)
        return Survey(
            ("bus", world.network.buses[buses[0]].id if len(buses) else fault.work_bus(world.scenario)), buses, lines
        )
