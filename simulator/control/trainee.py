"""A control room that does as the trainee says, and lets mistakes have their consequences."""

from __future__ import annotations

from dataclasses import replace

from simpy.events import ProcessGenerator

from backfeed.grid.checks.switching import interrupted_loads, misuses_a_disconnector
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, TimedOperation
from backfeed.scenarios.model.settings.drill import DrillSettings
from backfeed.simulator.control.isolating import Isolator
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.overloads import Overloads
from backfeed.simulator.control.room import ControlRoom
from backfeed.simulator.events.kinds import (
    FaultLocated,
    Noted,
    Objection,
    Operated,
    QueueCancelled,
    Refused,
    RuleBroken,
)
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Errand
from backfeed.simulator.world.world import World


class TraineeRoom(ControlRoom):
    def __init__(self, world: World, monitor: Monitor, crews: Crews) -> None:
        super().__init__(world, monitor, crews)
        self.settings = world.scenario.drill or DrillSettings()
        self.tried: list[Operation] = []
        self.carried_out: list[tuple[int, TimedOperation]] = []  # each with the number of the first event that it made
        self.starts: list[tuple[Operation, str]] = []  # generators that are to be started after a queued operation
        self.overloads = Overloads(world)
        self.gave_up_after = 0  # this many tries, when the queue was last thrown away
        self._is_easing = False
        self._looping: Operation | None = None  # the closing that made the present loop
        self._news_count = 0
        self._suspect: dict[FaultSite, Array] = {}
        monitor.listener, crews.await_orders = self.overloads.watch, True
        if crews.teams and world.scenario.crew_work.isolate_first:
            crews.isolator = Isolator(world, crews, self._slip_in)
        for unit in world.units.values():
            unit.starts_itself = not (unit.generator.is_dispatchable and unit.generator.start_up_min)
        world.env.process(self._watch_end())

    @property
    def news_count(self) -> int:
        """How many reasons to plan again there have been."""
        return self._news_count + len(self.world.news)

    @property
    def may_shed(self) -> bool:
        """While a limit is broken, and for the rest of the queue that eases it."""
        return self.monitor.has_violation or self._is_easing

    @property
    def unlocated_faults(self) -> list[ActiveFault]:
        """Those that the control room knows to exist."""
        return [fault for fault in self.world.known_faults if fault.located_tick > self.world.now]

    @property
    def known_faults(self) -> list[ActiveFault]:
        return [*self.world.located_faults, *self.unlocated_faults]

    @property
    def errands(self) -> list[Errand]:
        """The patrols and repairs to which a crew can be sent."""
        sites = {fault.site for fault in self.known_faults}
        return [errand for errand in (*self.crews.patrols, *self.crews.repairs) if errand.fault.site in sites]

    def is_a_gamble(self, before: Topology, after: Topology) -> bool:
        """Whether it energises a place where a fault may be."""
        suspects = (bus for fault in self.unlocated_faults for bus in self.suspects(fault))
        return any(after.live[bus] and not before.live[bus] for bus in suspects)

    def must_break(self, opening: Operation, closing: Operation, before: Topology) -> bool:
        """Whether the two make a transfer whose loop would break a limit, or the first makes a disconnector dead."""
        units = self.world.scenario.generators
        if opening.action == "open" and misuses_a_disconnector(closing, before, units):
            return not misuses_a_disconnector(closing, before.after(opening), units)
        if (opening.action, closing.action, self.world.scenario.planner.transfer) != ("open", "close", "closed"):
            return False
        looped = before.after(closing)
        is_transfer = (
            looped.loop_count > before.loop_count and not interrupted_loads(before, looped.after(opening)).any()
        )
        return is_transfer and bool(self.monitor.dispatcher.state_of(looped).breaches)

    def _slip_in(self, opening: Operation) -> bool:
        """Carry out a dead opening ahead of the queue, unless that would hold an operation up."""
        world, own_ticks = self.world, self.desk_ticks(opening)
        is_busy = own_ticks and world.now < self._desk.free_tick + own_ticks
        if own_ticks and self.pending and not self._waits_for_crew():
            is_busy = is_busy or self.due_tick() - self.desk_ticks(self.pending[0].operation) < world.now
        if is_busy or world.topology.loop_count or world.reclosing:
            return False
        if queued := next((timed for timed in self.pending if timed.operation == opening), None):
            self.pending.remove(queued)
        if own_ticks:
            self._desk.note(opening, own_ticks, world.now)
        self._carry_out(TimedOperation(world.now, opening))
        self.crews.release(opening)
        self.crews.follow(self.pending)
        world.upset.ring()
        return True

    def _suspected(self, fault: ActiveFault) -> Array:
        """All that was dark with it when it struck, since the trainee may have switched there."""
        return self._suspect.get(fault.site, fault.dark_buses(self.world.topology))

    def _take_in_news(self) -> None:
        world, self._news_count = self.world, self.news_count
        for fault in world.hidden_faults:
            if fault.site not in self._suspect and fault.located_tick < world.conditions.horizon_ticks:
                world.env.process(self._announce(fault))
        self._suspect = {fault.site: self._suspected(fault) for fault in world.faults}

    def _announce(self, fault: ActiveFault) -> ProcessGenerator:
        yield Moment(self.world.env, fault.located_tick, Phase.REPAIR)
        if any(other.site == fault.site for other in self.world.faults):
            self.world.log.add(FaultLocated(fault.site))

    def _carry_out(self, timed: TimedOperation) -> None:
        self.tried.append(timed.operation)
        self.carried_out.append((len(self.world.log.entries), timed))
        may_shed = self.may_shed
        following = self.pending[0].operation if self.pending else None
        if not timed.drop and following and self.must_break(timed.operation, following, self.world.topology):
            timed = replace(timed, drop="break")
        super()._carry_out(timed)
        self._is_easing = may_shed and bool(self.pending)
        self._start_after(timed.operation)

    def _start_after(self, operation: Operation) -> None:
        for start in [own for own in self.starts if own[0] == operation]:
            self.starts.remove(start)
            if (unit := self.world.units[start[1]]).can_start:
                unit.start()
            else:
                self.world.log.add(Noted(f"{start[1]} could not be started after '{operation}'"))

    def _objection(self, operation: Operation, after: Topology) -> Objection | None:
        return self.world.why_it_cannot_form(operation)

    def _refuse(self, operation: Operation, objection: Objection) -> None:
        self.world.log.add(Refused(operation, objection))
        self._give_up("a refused operation")

    def _after_failure(self) -> None:
        self._give_up("a failed operation")

    def _take_effect(self, timed: TimedOperation, after: Topology) -> None:
        world, operation = self.world, timed.operation
        is_a_gamble = self.is_a_gamble(world.topology, after)
        if after.loop_count > world.topology.loop_count:
            self._looping = operation
        if not world.fault_fed_by(after):
            super()._take_effect(timed, after)
            if is_a_gamble:
                world.log.add(RuleBroken(operation, "towards_unlocated"))
            return
        world.log.add(Operated(operation, purpose=None))
        if any(fault.job and fault.site.is_fed(after) for fault in world.faults):
            world.log.add(RuleBroken(operation, "closed_on_earths"))
        elif is_a_gamble or any(fault.site.is_fed(after) for fault in self.known_faults):
            world.log.add(RuleBroken(operation, "closed_on_fault"))
        else:
            world.log.add(Noted(f"{operation.element} {operation.id} closed on to a fault that nobody knew of"))
        if operation.element == "generator":
            world.switch_to(after)  # so that it trips
        world.switch_and_trip(after)
        self._give_up("a trip")

    def _watch_end(self) -> ProcessGenerator:
        world = self.world
        yield Moment(world.env, world.conditions.horizon_ticks - 1, Phase.CHECK)
        if world.topology.loop_count and self._looping:
            world.log.add(RuleBroken(self._looping, "loop_at_end"))

    def _give_up(self, reason: str) -> None:
        """What is queued counted on the operation that went wrong."""
        if self.pending:
            self.world.log.add(QueueCancelled(len(self.pending)))
        self.pending.clear()
        self.starts.clear()
        self.gave_up_after = len(self.tried)
        self.world.call_for_plan(reason)
