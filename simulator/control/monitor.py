"""Checks every state and every interval, and reports what breaks a limit."""

from __future__ import annotations

from collections.abc import Callable

from simpy.events import ProcessGenerator

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.emergency import Rated
from backfeed.simulator.control.dispatcher import Dispatcher
from backfeed.simulator.events.kinds import ControlHunts, LimitBroken, OverloadBegan, OverloadEnded
from backfeed.simulator.record.standstills import Standstills
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.ledger import CheckedState, Ledger
from backfeed.simulator.world.world import World

GROWTH, LEAST_GROWTH = 1.25, 0.005  # of a breach's excess, before the planner is asked again


class Monitor:
    def __init__(self, world: World, dispatcher: Dispatcher, ledger: Ledger) -> None:
        self.world, self.dispatcher, self.ledger = world, dispatcher, ledger
        self._broken: dict[tuple[str, str], float] = {}  # by kind and id: the excess when it was last told of
        self.listener: Callable[[CheckedState], None] | None = None
        self._overloaded: list[Rated] = []
        self._standing: set[str] = set()
        self._hunting: list[tuple[str, str]] = []
        self.standstills = Standstills(world)
        world.env.process(self._watch())

    @property
    def has_violation(self) -> bool:
        return bool(self._broken)

    def check(self) -> CheckedState:
        """Apply the dispatch to the present state, and record it."""
        world = self.world
        state = self.dispatcher.state_of(world.topology)
        for name, unit in world.units.items():
            if unit.can_produce:
                unit.produce(state.output_kva.get(name, 0j))
        world.move_controls(state.flow.positions)
        for control in (own for own in state.flow.hunting if own not in self._hunting):
            world.log.add(ControlHunts(*control))
        self._hunting = state.flow.hunting
        carried = world.standby.carry(world.now, state.topology.unserved, world.conditions.consumption_kw(state.level))
        self.ledger.enter(world.now, state, carried)
        for breach in world.conditions.normal_breaches(state.level):
            if breach.kind not in self._standing:
                self._standing.add(breach.kind)
                world.log.add(LimitBroken(breach, is_normal=True))
        self._note_overloads(state)
        self.standstills.note()
        fresh = [breach for breach in state.breaches if (breach.kind, breach.id) not in self._broken]
        has_grown = self._note_excesses(state.breaches)
        for breach in fresh:
            world.log.add(LimitBroken(breach))
        if fresh or has_grown:
            world.call_for_plan("a broken limit")
        if self.listener:
            self.listener(state)
        return state

    def _note_overloads(self, state: CheckedState) -> None:
        world, exceeded = self.world, [*state.breaches, *state.overloads]
        world.overloads.enter(world.now, exceeded)
        for key in (key for key in self._overloaded if key not in (own[1:3] for own in exceeded)):
            world.log.add(OverloadEnded(*key))
        for own in (own for own in state.overloads if own[1:3] not in self._overloaded):
            left_ticks = world.overloads.ticks_left(own[1:3], world.now)
            world.log.add(OverloadBegan(own, world.conditions.emergency.loading_pct(own), left_ticks))
        self._overloaded = [own[1:3] for own in state.overloads]

    def _note_excesses(self, breaches: list[Breach]) -> bool:
        """Whether any has grown enough to plan again."""
        told, now = self._broken, {(breach.kind, breach.id): breach.excess for breach in breaches}
        has_grown = any(excess > GROWTH * told.get(key, excess) + LEAST_GROWTH for key, excess in now.items())
        self._broken = now if has_grown else {key: told.get(key, excess) for key, excess in now.items()}
        return has_grown

    def _watch(self) -> ProcessGenerator:
        world, interval = self.world, self.world.conditions.interval_ticks
        while True:
            if world.outlook.observe(world.now) and not world.topology.is_normal:
                world.call_for_plan("a departure from the forecast")
            yield Moment(world.env, world.now, Phase.CHECK)
            self.check()
            tick = min((world.now // interval + 1) * interval, self.dispatcher.next_change_tick())
            tick = min(tick, world.cold_state.next_change_tick(world.now), world.standby.next_change_tick(world.now))
            tick = min(tick, world.overloads.next_change_tick(world.now))
            yield Moment(world.env, tick, Phase.GENERATOR) | world.changed.rung
