"""What every control room does: wait for news, and carry out its queue of operations in turn.

Its subclasses differ in where the queue comes from, and in what they do about an unsafe operation.
"""

from __future__ import annotations

import statistics
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from simpy.events import ProcessGenerator

from backfeed.grid.checks.switching import broken_loop_rule, interrupted_loads, misuses_a_disconnector
from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import ActiveFault, Plan, Snapshot, TimedOperation
from backfeed.simulator.control.desk import Desk
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.estimates.board import EstimateRow
from backfeed.simulator.estimates.foresight import Foresight
from backfeed.simulator.events.kinds import (
    AlreadyInPosition,
    BankFollowed,
    LimitBroken,
    LoadDropped,
    Objection,
    Operated,
    OperationFailed,
    RuleBroken,
    Safeguard,
    SwitchFreed,
)
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Errand
from backfeed.simulator.world.world import World


class ControlRoom(ABC):
    def __init__(self, world: World, monitor: Monitor, crews: Crews) -> None:
        self.world, self.monitor, self.crews = world, monitor, crews
        self.pending: deque[TimedOperation] = deque()
        self.calls: list[PlannerCall] = []
        self.estimated_ticks = np.full(len(world.network.buses), NEVER)  # by bus: the first estimate that it was given
        self.estimates: list[EstimateRow] = []
        self.foresight = Foresight(world.conditions)
        self._expected_ticks: dict[int, int] = {}  # by survey
        self.switching_ticks = 0
        self._last_done: Operation | None = None
        self._operation_count = 0
        self._desk = Desk(world.scenario, -NEVER)
        world.env.process(self._work())

    @property
    def may_shed(self) -> bool:
        return self.monitor.has_violation

    def due_tick(self) -> int:
        """As planned or, if a crew or a recloser has held things up, as soon as may be."""
        timed = self.pending[0]
        desk_tick = self._desk.soonest_tick(timed.operation, self.desk_ticks(timed.operation))
        return self.crews.operating_tick(timed.operation, max(timed.tick, self.world.now, desk_tick))

    def desk_ticks(self, operation: Operation) -> int:
        return 0 if self.crews.is_needed_for(operation) else self.world.outlook.operation_ticks(operation)

    def snapshot(self) -> Snapshot:
        world = self.world
        self._catch_up()
        first = self.pending[0] if self.pending else None
        errands = {own.fault.site: own for own in reversed((*self.crews.patrols, *self.crews.repairs))}
        return Snapshot(
            outlook=world.outlook.conditions,
            tick=world.now,
            switching=world.topology.switching,
            faults=tuple(self._as_known(fault, errands.get(fault.site)) for fault in world.known_faults),
            positions=world.positions,
            cold_state=world.cold_state,
            crews=self.crews.states(),
            generators={name: unit.snapshot() for name, unit in world.units.items()},
            deratings=tuple(world.deratings),
            work=tuple(
                replace(own, permit_tick=world.permit_ticks.get(name, NEVER)) for name, own in world.booked.items()
            ),
            pending=tuple(self.pending),
            under_way=first if first and first.tick - self.desk_ticks(first.operation) < world.now else None,
            after_repair=world.has_repairs,
            overloads=world.overloads.spans(world.now),
            standby_kwh=world.standby.fuels_kwh(world.now),
        )

    def suspects(self, fault: ActiveFault) -> tuple[int, ...]:
        """The buses where a fault may be, for all that the control room knows. None once it has been located."""
        if fault.located_tick <= self.world.now:
            return ()
        surveyed = self.world.suspects.get(fault.site)
        return tuple((np.flatnonzero(self._suspected(fault)) if surveyed is None else surveyed).tolist())

    def _suspected(self, fault: ActiveFault) -> Array:
        return fault.dark_buses(self.world.topology)

    def _as_known(self, fault: ActiveFault, errand: Errand | None) -> ActiveFault:
        """Until a fault is located, it stands at the first bus that it has darkened, and no plan may look past that."""
        world, crews = self.world, self.crews
        if errand and not fault.job:
            ready_tick = errand.ready_tick * (errand.ready_tick > world.now)
            fault = replace(fault, work_ticks=errand.work_ticks, clear_ticks=errand.clear_ticks, ready_tick=ready_tick)
        if fault.located_tick <= world.now:
            return fault
        site, suspects, known = fault.site, self.suspects(fault), fault
        dark = [world.network.buses[bus].id for bus in suspects if not world.topology.live[bus]]
        if site.element != "source":
            known = replace(known, site=FaultSite("bus", dark[0]) if dark else site, repaired_tick=NEVER)
        if errand and errand.survey:
            if errand.number not in self._expected_ticks:
                self._expected_ticks[errand.number] = self.foresight.expected_ticks(*errand.survey[1:])
            known = replace(known, is_survey=True, expected_ticks=self._expected_ticks[errand.number])
        elif errand:
            likely_min = statistics.fmean([crews.roads.patrol_min(errand.bus, bus) for bus in dark] or [0])
            known = replace(known, work_ticks=ticks(likely_min))
        elif team := next(
            (own for own in crews.teams if own.is_in_stint and own.errand and own.errand.fault.site == site), None
        ):
            known = replace(known, ready_tick=team.free_tick)
        if errand:
            known = replace(known, patrol_from=errand.bus, patrol=errand.number)
        return replace(known, suspects=suspects, located_tick=world.conditions.horizon_ticks)

    @abstractmethod
    def _take_in_news(self) -> None:
        """Bring the queue up to date with `world.news`."""

    @abstractmethod
    def _refuse(self, operation: Operation, objection: Objection) -> None: ...

    @abstractmethod
    def _after_failure(self) -> None:
        """A switch has not answered."""

    def _objection(self, operation: Operation, after: Topology) -> Objection | None:
        """Why the operation may not take effect."""
        if (site := self.world.fault_fed_by(after)) and self.world.job_at(site):
            return Safeguard("work", str(site))
        return site or self.world.why_it_cannot_connect(operation)

    def _work(self) -> ProcessGenerator:
        world = self.world
        while True:
            if world.reclosing:
                yield world.upset.rung
                continue
            if world.news and not (self.pending and self._acts_before_thinking()):
                yield Moment(world.env, world.now, Phase.PLAN)
                if world.reclosing:
                    continue
                self._take_in_news()
                self.monitor.check()
                world.changed.ring()
                world.news.clear()  # what that check found was there to be seen already
            if not self.pending or self._waits_for_crew():
                yield world.upset.rung
                continue
            due = Moment(world.env, self.due_tick(), Phase.OPERATE)
            yield due | world.upset.rung
            if due.processed:
                timed = self.pending.popleft()
                self._desk.note(timed.operation, self.desk_ticks(timed.operation), world.now)
                self._carry_out(timed)
                self.crews.release(timed.operation)
                self._brief_crews()

    def _acts_before_thinking(self) -> bool:
        """A loop is opened before anything else is thought about."""
        return self.world.topology.loop_count > 0

    def _waits_for_crew(self) -> bool:
        """For the next operation's own crew and, if it begins a transfer, for that of the other."""
        crews, first = self.crews, self.pending[0]
        awaited = [first.operation]
        if crews.teams and len(self.pending) > 1 and self._begins_a_transfer(first):
            second = next((own for own in islice(self.pending, 1, None) if self._ends_the_wait(own)), first).operation
            if not crews.is_needed_for(first.operation) or any(team.switch == second for team in crews.teams):
                awaited.append(second)
        return any(crews.is_needed_for(operation) and operation not in crews.is_ready for operation in awaited)

    def _ends_the_wait(self, timed: TimedOperation) -> bool:
        """Several remote openings may make way for one manual disconnector."""
        return timed.drop != "break" or self.crews.is_needed_for(timed.operation)

    def _begins_a_transfer(self, timed: TimedOperation) -> bool:
        return timed.drop in ("break", "open_transfer") or self.world.topology.after(timed.operation).loop_count > 0

    def _catch_up(self) -> None:
        self.world.outlook.observe(self.world.now)
        if self.pending and self.pending[0].tick < self.world.now:  # it was held for a recloser
            self.pending[0] = replace(self.pending[0], tick=self.world.now)

    def _brief_crews(self) -> None:
        """After each operation."""
        self.crews.follow(self.pending)

    @property
    def _has_no_estimate(self) -> Array:
        return (self.estimated_ticks == NEVER) & self.world.topology.unserved

    def _carry_out(self, timed: TimedOperation) -> None:
        world, operation, after = self.world, timed.operation, self.world.topology.after(timed.operation)
        if world.topology.switching.is_open(operation.element, operation.id) == (operation.action == "open"):
            world.log.add(AlreadyInPosition(operation))
        elif self._fails(operation):
            self._after_failure()
        elif objection := self._objection(operation, after):
            self._refuse(operation, objection)
        else:
            self._last_done = operation
            self.switching_ticks += world.outlook.operation_ticks(operation)
            self._take_effect(timed, after)
            self.monitor.check()

    def _take_effect(self, timed: TimedOperation, after: Topology) -> None:
        world, operation = self.world, timed.operation
        world.log.add(Operated(operation, world.purpose(operation, world.topology, after)))
        for unit in world.network.banks[operation.id][1:] if operation.element == "regulator" else ():
            world.log.add(BankFollowed(operation, unit))
        if job := self._job_behind(timed, after):
            timed = replace(timed, drop="planned")
            world.log.add(LoadDropped(operation, "planned", job))
        elif timed.drop in ("break", "shed") and interrupted_loads(world.topology, after).any():
            world.log.add(LoadDropped(operation, "break" if timed.drop == "break" else "shed"))
        self._operation_count += 1
        self._check_switching_rules(timed, world.topology, after)
        for breach in world.oversized_steps(after):
            world.log.add(LimitBroken(breach))
        world.switch_to(after)
        if (operation.action, operation.element) == ("close", "generator"):
            world.connect(operation.id)

    def _job_behind(self, timed: TimedOperation, after: Topology) -> str:
        """The planned work for which an operation interrupts load, if it does. So does one on its way home."""
        world = self.world
        if not (world.scenario.work and (dropped := interrupted_loads(world.topology, after)).any()):
            return ""
        job = timed.job or world.job_that_darkens(dropped)
        if not job and (timed.drop == "planned" or (timed.drop and not world.has_had_faults)):
            job = world.job_of_tie.get(timed.operation.id, world.last_job)
            return job or next(iter([*(own.job for own in world.faults if own.job), *world.booked]), "")
        return job

    def _fails(self, operation: Operation) -> bool:
        """A switch that is stuck or has lost its remote control shows it only when it is tried."""
        world, outlook, line = self.world, self.world.outlook, operation.id
        surprise = world.scenario.switch_surprise(line, minutes(world.now)) if operation.element == "line" else None
        if surprise is None or (outlook.knows_of(line) and outlook.switch_of(line) != "none"):
            return False
        if surprise.stuck and surprise.delay_min and not outlook.knows_of(line):
            world.env.process(self._free(line, surprise.delay_min))
        outlook.learn_switch(line, "none" if surprise.stuck else "manual")
        world.log.add(OperationFailed(operation, is_stuck=bool(surprise.stuck)))
        return True

    def _free(self, line: str, delay_min: float) -> ProcessGenerator:
        world = self.world
        yield Moment(world.env, world.now + ticks(delay_min), Phase.REPAIR)
        world.outlook.learn_switch(line, world.network.line(line).switch)
        world.log.add(SwitchFreed(line))
        world.call_for_plan("a switch was freed")

    def _check_switching_rules(self, timed: TimedOperation, before: Topology, after: Topology) -> None:
        world, operation, may_loop = self.world, timed.operation, self.world.scenario.planner.transfer == "closed"
        if misuses_a_disconnector(operation, before, world.scenario.generators):
            world.log.add(RuleBroken(operation, "on_load"))
        if rule := broken_loop_rule(before, after, may_loop):
            world.log.add(RuleBroken(operation, rule))
        elif after.loop_count and not self._next_needs_a_crew:
            world.env.process(self._watch_loop(operation, self._operation_count))
        elif may_loop and not (timed.drop or self.may_shed) and interrupted_loads(before, after).any():
            world.log.add(RuleBroken(operation, "interrupts_load"))

    @property
    def _next_needs_a_crew(self) -> bool:
        return bool(self.pending) and self.crews.is_needed_for(self.pending[0].operation)

    def _watch_loop(self, closing: Operation, count: int) -> ProcessGenerator:
        world, times = self.world, self.world.scenario.operate_min
        next_ticks = world.outlook.operation_ticks(self.pending[0].operation) if self.pending else 0
        yield Moment(world.env, world.now + max(ticks(max(times.remote, times.manual)), next_ticks), Phase.CHECK)
        if count == self._operation_count and world.topology.loop_count:
            world.log.add(RuleBroken(closing, "loop_left_closed"))


@dataclass(frozen=True, slots=True)
class PlannerCall:
    tick: int
    plan: Plan
    solve_s: float
