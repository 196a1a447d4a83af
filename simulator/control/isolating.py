"""Opens the switches around a fault before a crew works on it. They are dead, so no plan can be harmed."""

from __future__ import annotations

from collections.abc import Callable

from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.simulator.events.kinds import CrewBeganWork, CrewMoved
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Team
from backfeed.simulator.world.world import World

RETRY_TICKS = ticks(0.25)
SlipIn = Callable[[Operation], bool]  # carries an operation out between those of the queue, if there is room now


class Isolator:
    """The crew works the manual switches. The control room works the remote ones when it has a moment."""

    def __init__(self, world: World, crews: Crews, slip_in: SlipIn) -> None:
        self.world, self.crews, self._slip_in = world, crews, slip_in

    def __call__(self, team: Team, fault: FaultSite) -> ProcessGenerator:
        """Gives whether anything was switched. A switch that fails changes what is left to do."""
        world, has_switched = self.world, False
        while world.isolating_openings(fault) and self.crews.duty_tick(team) < NEVER:
            remotely = world.env.process(self._open_remotely(fault))
            has_switched |= yield from self._open_by_hand(team, fault)
            if remotely.is_alive:
                yield from self.crews.travel(team, world.scenario.site_of(fault.element, fault.id))
            has_switched |= yield remotely
        return has_switched

    def _left(self, fault: FaultSite, is_manual: bool) -> list[Operation]:
        return [own for own in self.world.isolating_openings(fault) if self.crews.is_needed_for(own) == is_manual]

    def _open_remotely(self, fault: FaultSite) -> ProcessGenerator:
        world, has_switched = self.world, False
        while openings := self._left(fault, is_manual=False):
            yield Moment(world.env, world.now + world.outlook.operation_ticks(openings[0]), Phase.CHECK)
            has_switched |= yield from self._open(openings[0], fault, is_manual=False)
        return has_switched

    def _open_by_hand(self, team: Team, fault: FaultSite) -> ProcessGenerator:
        world, crews, has_switched, free_tick = self.world, self.crews, False, team.free_tick
        while openings := self._left(fault, is_manual=True):
            sites = {own: world.scenario.site_of(own.element, own.id) for own in openings}
            opening = min(openings, key=lambda own: crews.roads.travel_min(team.bus, sites[own]))
            if opening in crews.is_ready:
                has_switched |= yield from self._open(opening, fault, is_manual=True)
            elif any(other.switch == opening for other in crews.teams):
                yield crews.stirred.rung | world.upset.rung  # another crew will be quicker
            else:
                work_ticks, team.isolating = world.outlook.operation_ticks(opening), opening
                is_there, task = (
                    (yield from crews.go(team, sites[opening], work_ticks)),
                    CrewBeganWork(team.name, opening),
                )
                team.free_tick = max(team.free_tick, free_tick)
                if not (is_there and (yield from crews.spend(team, (team.bus,), work_ticks, task, Phase.CHECK))):
                    yield Moment(
                        world.env, max(int(crews.duty.leaving_ticks(team.number + 1)[-1]), world.now), Phase.CHECK
                    )
                    break
                has_switched |= yield from self._open(opening, fault, is_manual=True)
                world.log.add(CrewMoved(team.name, "free", team.bus))
        team.isolating = None
        crews.stirred.ring()
        return has_switched

    def _open(self, opening: Operation, fault: FaultSite, is_manual: bool) -> ProcessGenerator:
        while opening in self._left(fault, is_manual):
            if self._slip_in(opening):
                return True
            yield Moment(self.world.env, self.world.now + RETRY_TICKS, Phase.CHECK)
        return False
