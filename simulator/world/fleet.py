"""Mobile generators. While one is sent to a bus, it is a generator of that bus like any other."""

from __future__ import annotations

from dataclasses import replace

from simpy.events import ProcessGenerator

from backfeed.optimizer.plan import MobileState, Posting
from backfeed.simulator.events.kinds import MobileMoved
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.world import World


class Fleet:
    def __init__(self, world: World) -> None:
        self.world, mobiles = world, world.scenario.mobile_generators
        self._units = {own.name: world.new_unit(own) for own in mobiles}
        self._postings = {own.name: Posting(own.name, own.depot, 0, 0) for own in mobiles}

    def states(self) -> tuple[MobileState, ...]:
        return tuple(
            MobileState(name=name, bus=own.bus, arrival_tick=own.arrival_tick, fuel_kwh=self._units[name].fuel_kwh)
            for name, own in self._postings.items()
        )

    @property
    def relieved(self) -> list[str]:
        """Those whose buses have other supply, and which give no power."""
        world = self.world
        posted = (unit for name, unit in self._units.items() if name in world.units and not unit.output_kva.real)
        return [
            unit.generator.name
            for unit in posted
            if world.topology.is_live(unit.generator.bus)
            and world.topology.switching.is_open("generator", unit.generator.name)
        ]

    def post(self, posting: Posting) -> None:
        world, unit = self.world, self._units[posting.name]
        self._postings[posting.name] = posting
        world.log.add(MobileMoved(posting.name, "sent", posting.bus))
        unit.move_to(replace(unit.generator, bus=posting.bus), posting.ready_tick, world.topology.is_live(posting.bus))
        world.change_units({**world.units, posting.name: unit})
        world.env.process(self._arrive(posting))

    def release(self, name: str) -> None:
        unit = self._units[name]
        self.world.log.add(MobileMoved(name, "released", unit.generator.bus))
        unit.leave()
        self.world.change_units({key: own for key, own in self.world.units.items() if key != name})

    def _arrive(self, posting: Posting) -> ProcessGenerator:
        yield Moment(self.world.env, posting.arrival_tick, Phase.GENERATOR)
        self.world.log.add(MobileMoved(posting.name, "arrived", posting.bus))
