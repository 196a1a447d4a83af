"""Patrols. Each follows the lines to the fault that it was sent for, and finds any other that it passes."""

from __future__ import annotations

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault
from backfeed.simulator.events.kinds import CrewMoved, FaultLocated
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Errand, Team
from backfeed.simulator.world.world import World


class Patrols:
    def __init__(self, world: World, crews: Crews) -> None:
        self.world, self.crews = world, crews
        self._found: dict[FaultSite, simpy.Event] = {}  # of the faults that are still hidden
        self._under_way: list[Errand] = []  # in a replay: given to a crew that has yet to begin

    def request(self, fault: ActiveFault, tripped: str | None) -> simpy.Event:
        """From the device that has tripped, or else from where the dark begins. The event comes with the find."""
        world, line = self.world, tripped or self._edge_of_the_dark(fault.site)
        start = world.scenario.site_of("line", line) if line else self._bus_of(fault.site)
        route = f"behind {line}" if line else f"a report of damage near bus {start}"
        found = self._found[fault.site] = world.env.event()
        world.env.process(self._patrol(self.crews.request(self.crews.patrols, fault, start, 0, route), start, found))
        return found

    def _patrol(self, errand: Errand, origin: str, found: simpy.Event) -> ProcessGenerator:
        world, crews, fault = self.world, self.crews, errand.fault.site
        team = yield errand.given
        if not (yield from self._reach_start(team, errand)):
            return self._give_up(team, errand, origin, found)
        world.log.add(task := CrewMoved(team.name, "patrol", errand.bus))
        path, finds_others = crews.roads.path(origin, self._bus_of(fault)), world.scenario.crew_work.patrol_finds_others
        first = max((k for k, bus in enumerate(path) if bus in errand.patrolled), default=0)
        fork = path[first] if errand.patrolled else origin
        spent_ticks = -ticks(crews.roads.travel_min(errand.bus, fork)) * (errand.bus != fork)  # since the fork
        for bus in path[first:] if finds_others else path[-1:]:
            if found.triggered:
                break
            step_ticks = max(ticks(crews.roads.patrol_min(fork, bus)) - spent_ticks, 0)
            if not (yield from crews.spend(team, (team.bus, bus), step_ticks, task, has_begun=True)):
                return self._give_up(team, errand, origin, found)
            team.bus, spent_ticks = bus, spent_ticks + step_ticks
            for site in [own for own in self._found if self._bus_of(own) == bus and own != fault] * finds_others:
                self._find(site, team)
                crews.found_in_passing.append(site[:2])
        if not found.triggered:
            self._find(fault, team)
        for waiting in (
            own for own in (*crews.patrols, *self._under_way) if finds_others and own.bus in (errand.bus, *path)
        ):
            if waiting.fault.site in world.silent:  # it would only go over the same stretch, so it starts at its end
                waiting.patrolled |= {*path, *errand.patrolled}
                waiting.bus = team.bus
        crews.dismiss(team)
        world.call_for_plan("a fault was located")

    def _reach_start(self, team: Team, errand: Errand) -> ProcessGenerator:
        """Under an order as under a plan, another patrol may move this one's start until it begins."""
        crews, world = self.crews, self.world
        self._under_way += [errand] * (crews.assignments is not None)
        # How long it will take is not known, so the crew is expected to be free at any moment.
        is_there = yield from crews.go(team, errand.bus, 0)
        self._under_way = [own for own in self._under_way if own is not errand]
        if is_there and team.bus != errand.bus:
            is_in_time = team.arrival_tick + ticks(crews.roads.travel_min(team.bus, errand.bus)) <= world.now
            team.bus = errand.bus if is_in_time else team.bus
            is_there = yield from crews.go(team, errand.bus, 0)
        return is_there

    def _give_up(self, team: Team, errand: Errand, origin: str, found: simpy.Event) -> None:
        """Its crew has left for good, so another must start again."""
        if not found.triggered:
            self.crews.put_back(errand)
            self.world.env.process(self._patrol(errand, origin, found))
        self.crews.dismiss(team)
        self.world.call_for_plan("a crew left")

    def _find(self, site: FaultSite, team: Team) -> None:
        world, crews = self.world, self.crews
        world.log.add(FaultLocated(site, team.name))
        world.faults.locate(site, world.now)
        crews.patrols[:] = (own for own in crews.patrols if own.fault.site != site)
        self._found.pop(site).succeed()
        world.call_for_plan("a fault was located")

    def _bus_of(self, site: FaultSite) -> str:
        return self.world.scenario.site_of(site.element, site.id)

    def _edge_of_the_dark(self, site: FaultSite) -> str | None:
        """For a fault that tripped nothing: the line on its normal path at which the dark begins."""
        network, is_live, bus = self.world.network, self.world.topology.is_live, self._bus_of(site)
        path = Topology.normal(network).lines_upstream(network.bus_index[bus])
        dark = [line for line in path if not (is_live(line.from_bus) and is_live(line.to_bus))]
        return dark[-1].id if dark and not is_live(bus) else None
