"""The one operator: asks the planner when the picture changes, and carries out its operations in turn."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Plan, Planner, Snapshot, TimedOperation
from backfeed.simulator.control.estimates import estimated_ticks, planned_ticks
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.purpose import describe
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.world import World


@dataclass(frozen=True, slots=True)
class PlannerCall:
    tick: int
    plan: Plan
    solve_s: float


class ControlRoom:
    def __init__(self, world: World, monitor: Monitor, crews: Crews, planner: Planner) -> None:
        self.world, self.monitor, self.crews, self.planner = world, monitor, crews, planner
        self.estimated_ticks = np.full(len(world.network.buses), NEVER)  # by bus: the first estimate that it was given
        self.calls: list[PlannerCall] = []
        self.pending: deque[TimedOperation] = deque()
        self._plan: Plan | None = None
        self._refused: Operation | None = None
        self._last: Operation | None = None
        self._operation_count = 0
        self._free_tick = -NEVER
        self.switching_ticks = 0
        world.env.process(self._work())

    @property
    def _is_replay(self) -> bool:
        return self._plan is not None and self._plan.status == "replay"

    @property
    def may_shed(self) -> bool:
        return self.monitor.has_violation

    def _work(self) -> ProcessGenerator:
        world = self.world
        while True:
            if world.reclosing:
                yield world.upset.rung
                continue
            # A loop is opened before anything else is thought about.
            if world.news and not (len(world.topology.loop_lines) and self.pending):
                yield Moment(world.env, world.now, Phase.PLAN)
                if world.reclosing:
                    continue
                self._ask_planner()
            if not self.pending or self._waits_for_crew():
                yield world.upset.rung
                continue
            due = Moment(world.env, self.due_tick(), Phase.OPERATE)
            yield due | world.upset.rung
            if due.processed:
                operation = self.pending.popleft().operation
                self._free_tick = world.now
                self._carry_out(operation)
                self.crews.release(operation)
                self.crews.follow(self.pending)

    def due_tick(self) -> int:
        """As planned or, if a crew or a recloser has held things up, as soon as may be."""
        timed = self.pending[0]
        return max(timed.tick, self.world.now, self._free_tick + self.desk_ticks(timed.operation))

    def desk_ticks(self, operation: Operation) -> int:
        return 0 if self.crews.is_needed_for(operation) else self.world.outlook.operation_ticks(operation)

    def _waits_for_crew(self) -> bool:
        """For the next operation's own crew or, if it is remote and makes a loop, for the crew that will open that."""
        crews, topology, operation = self.crews, self.world.topology, self.pending[0].operation
        may_loop = crews.teams and len(self.pending) > 1 and not crews.is_needed_for(operation)
        if may_loop and len(Topology(topology.network, topology.switching.after(operation)).loop_lines):
            operation = self.pending[1].operation
        return crews.is_needed_for(operation) and operation not in crews.is_ready

    def snapshot(self) -> Snapshot:
        world = self.world
        world.outlook.observe(world.now)
        if self.pending and self.pending[0].tick < world.now:  # it was held for a recloser
            self.pending[0] = replace(self.pending[0], tick=world.now)
        faults = self.crews.expected_faults()
        if self.crews.teams:  # a plan that looked past a fault's location would send a crew to its place before then
            never = world.conditions.horizon_ticks
            faults = tuple(replace(f, located_tick=never) if f.located_tick > world.now else f for f in faults)
        return Snapshot(
            outlook=world.outlook.conditions,
            tick=world.now,
            switching=world.topology.switching,
            faults=faults,
            chill=world.chill,
            crews=self.crews.states(),
            generators={name: unit.snapshot() for name, unit in world.units.items()},
            deratings=tuple(world.deratings),
            pending=tuple(self.pending),
            under_way=bool(self.pending)
            and self.pending[0].tick - self.desk_ticks(self.pending[0].operation) < world.now,
            after_refusal=self._refused is not None,
            after_repair=world.has_repairs,
        )

    def _ask_planner(self) -> None:
        world = self.world
        reason = " and ".join(dict.fromkeys(world.news))
        snapshot = self.snapshot()
        started_s = time.perf_counter()
        plan = self._plan = self.planner(snapshot)
        self.pending = deque(plan.operations)
        self.monitor.dispatcher.follow(plan)
        self._brief_crews()
        if not self._is_replay:
            self.calls.append(PlannerCall(world.now, plan, time.perf_counter() - started_s))
            count = len(plan.operations)
            world.log.add("plan", detail=f"after {reason}: {count} operation{'s' * (count != 1)}, {plan.status}")
        for note in plan.notes:
            world.log.add("warning", detail=note)
        self.monitor.check()
        world.changed.ring()
        world.news.clear()  # the plan has seen whatever that check found

    def _brief_crews(self) -> None:
        world, planned = self.world, planned_ticks(self.world.topology, self.pending)
        self.crews.follow(self.pending)
        self.crews.order_repairs(planned == NEVER)
        estimated = estimated_ticks(world.topology, planned, self.crews.expected_faults(), world.now)
        is_first = (self.estimated_ticks == NEVER) & ~world.topology.served
        self.estimated_ticks[is_first] = estimated[is_first]

    def _carry_out(self, operation: Operation) -> None:
        world, before = self.world, self.world.topology
        if before.switching.is_open(operation.element, operation.id) == (operation.action == "open"):
            position = "open" if operation.action == "open" else "closed"
            world.log.add("warning", operation.element, operation.id, f"not operated: it is {position} already")
            return
        if self._fails(operation):
            return
        circuit = Circuit(Topology(world.network, before.switching.after(operation)))
        if objection := self._objection(operation, circuit):
            self._refuse(operation, objection)
            return
        self._refused, self._last = None, operation
        self.switching_ticks += world.outlook.operation_ticks(operation)
        world.log.add(
            operation.action, operation.element, operation.id, describe(world, operation, before, circuit.topology)
        )
        self._take_effect(operation, circuit)
        self.monitor.check()

    def _take_effect(self, operation: Operation, circuit: Circuit) -> None:
        world = self.world
        self._check_switching_rules(operation, world.topology, circuit.topology)
        for breach in world.step_breaches(circuit.topology):
            world.log.add("violation", breach.element, breach.id, breach.detail)
        world.switch_to(circuit)

    def _fails(self, operation: Operation) -> bool:
        """A switch that is stuck or has lost its remote control shows it only when it is tried."""
        world, line = self.world, operation.id
        surprise = world.scenario.switch_surprise(line, minutes(world.now)) if operation.element == "line" else None
        if surprise is None or (world.outlook.knows_of(line) and self._is_known_to_work(line)):
            return False
        if surprise.stuck and surprise.delay_min and not world.outlook.knows_of(line):
            world.env.process(self._free(line, surprise.delay_min))
        world.outlook.learn_switch(line, "none" if surprise.stuck else "manual")
        world.log.add("stuck" if surprise.stuck else "remote_lost", "line", line, f"'{operation.action}' failed")
        if not self._is_replay:
            self.pending.clear()
            if len(world.topology.loop_lines) and self._last:  # take back the closing that made the loop
                undoing = replace(self._last, action="open")
                self.pending.append(TimedOperation(world.now + world.outlook.operation_ticks(undoing), undoing))
                self._operation_count += 1
            world.call_for_plan("a failed operation")
        return True

    def _is_known_to_work(self, line: str) -> bool:
        return self.world.outlook.conditions.scenario.network.line(line).switch != "none"

    def _free(self, line: str, delay_min: float) -> ProcessGenerator:
        world = self.world
        yield Moment(world.env, world.now + ticks(delay_min), Phase.REPAIR)
        world.outlook.learn_switch(line, world.network.line(line).switch)
        world.log.add("freed", "line", line)
        world.call_for_plan("a switch was freed")

    def _objection(self, operation: Operation, circuit: Circuit) -> str | None:
        """Why the operation is not safe as it takes effect. A user's sheet may break limits, but feeds no fault."""
        world = self.world
        if fault := world.fault_fed_by(circuit.topology):
            return f"it would feed the fault on {fault.element} {fault.id}"
        if reason := world.why_it_cannot_form(operation):
            return reason
        if self._plan and self._plan.within_limits and not len(world.topology.loop_lines):
            for breach in (*world.step_breaches(circuit.topology), *self.monitor.dispatcher.state_of(circuit).breaches):
                return f"{breach.element} {breach.id} would break a limit ({breach.detail})"
        return None

    def _refuse(self, operation: Operation, objection: str) -> None:
        event = "violation" if self._is_replay else "refused"
        self.world.log.add(event, operation.element, operation.id, f"'{operation.action}' refused: {objection}")
        if not self._is_replay:
            self.pending.clear()
            if operation != self._refused:  # asking again would only bring the same plan
                self.world.call_for_plan("a refused operation")
            self._refused = operation

    def _check_switching_rules(self, operation: Operation, before: Topology, after: Topology) -> None:
        """One loop at a time, opened by the next operation; and no supplied load is interrupted without need."""
        world, loops = self.world, len(after.loop_lines)
        is_closed_transfer = world.scenario.planner.transfer == "closed"
        self._operation_count += 1
        cause = None
        if loops and not is_closed_transfer:
            cause = "makes a loop, though transfers are open"
        elif loops and len(before.loop_lines):
            cause = "a loop is left closed: the operation after a closing must open it"
        elif loops and not (self.pending and self.crews.is_needed_for(self.pending[0].operation)):
            world.env.process(self._watch_loop(operation, self._operation_count))
        elif is_closed_transfer and not self.may_shed and self._is_replay:
            dropped = before.served & ~after.served & (world.network.arrays.load_kva.real > 0)
            cause = "interrupts supplied load" if dropped.any() else None
        if cause:
            world.log.add("violation", operation.element, operation.id, cause)

    def _watch_loop(self, closing: Operation, count: int) -> ProcessGenerator:
        world, times = self.world, self.world.scenario.operate_min
        allowed = max(
            ticks(max(times.remote, times.manual)),
            world.outlook.operation_ticks(self.pending[0].operation) if self.pending else 0,
        )
        yield Moment(world.env, world.now + allowed, Phase.CHECK)
        if count == self._operation_count and len(world.topology.loop_lines):
            world.log.add("violation", closing.element, closing.id, "the loop that it made is left closed")
