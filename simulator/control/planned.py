"""The control room of a run: it asks the planner when the picture changes, and refuses what turns out unsafe."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import replace

import numpy as np

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Plan, Planner, Snapshot, TimedOperation
from backfeed.simulator.control.fieldwork import Fieldwork
from backfeed.simulator.control.monitor import Monitor
from backfeed.simulator.control.pace import DUE, Pace
from backfeed.simulator.control.room import ControlRoom, PlannerCall
from backfeed.simulator.estimates.board import Board
from backfeed.simulator.events.kinds import Noted, Objection, Planned, Refused
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.fleet import Fleet
from backfeed.simulator.world.world import HANDED_BACK, PERMITTED, UNSEEN, World

RETRY_TICKS = ticks(15)
ENDINGS = "a repair", HANDED_BACK


class PlannedRoom(ControlRoom):
    def __init__(
        self, world: World, monitor: Monitor, crews: Crews, planner: Planner, gives_estimates: bool = False
    ) -> None:
        super().__init__(world, monitor, crews)
        self.planner = planner
        self._refused: Operation | None = None
        self._transfer_end_tick = 0
        self._fieldwork = Fieldwork(world, crews)
        self._fleet, self._pace = Fleet(world), Pace(world, crews, self.foresight)
        self._board = Board(world, self.foresight) if gives_estimates else None
        self._repair_ticks: dict[FaultSite, int] = {}  # as the plan has them, by fault or derating
        for unit in world.units.values():
            unit.connects_itself = not unit.generator.grid_forming

    def due_tick(self) -> int:
        """A transfer that began late still takes its time."""
        return max(super().due_tick(), self._transfer_end_tick)

    def _acts_before_thinking(self) -> bool:
        """A shedding that falls due as a repair ends is made first. A new plan would find the limit broken already."""
        is_due = self.pending[0].drop == "shed" and self.due_tick() == self.world.now and not self._waits_for_crew()
        return super()._acts_before_thinking() or (is_due and all(own in ENDINGS for own in self.world.news))

    def _take_in_news(self) -> None:
        world, reasons = self.world, tuple(own for own in dict.fromkeys(self.world.news) if own != UNSEEN)
        ended, world.ended = world.ended, []
        is_routine = any(own in ENDINGS for own in reasons) and self._goes_as_planned(ended)
        news = [own for own in reasons if not (own in ENDINGS and is_routine)]
        if (
            PERMITTED in news and not world.topology.unserved.any() and self._permits_are_on_time()
        ):  # else a search may bring load back
            news = [own for own in news if own != PERMITTED]
        if not news or (self.calls and self._pace.holds(news, self.pending)):
            self.estimates += self._board.renewed() if self._board and not news else ()
            return
        reasons = tuple(own for own in dict.fromkeys([*self._pace.held, *reasons]) if own != DUE) or (DUE,)
        self._release_mobiles()
        snapshot = replace(
            self.snapshot(),
            crew_jobs=self._fieldwork.jobs,
            after_refusal=self._refused is not None,
            mobiles=self._fleet.states(),
            expires_tick=self._pace.begin_plan(),
        )
        if self.calls:
            snapshot = replace(snapshot, later_errands=self.calls[-1].plan.later_errands)
        started_s = time.perf_counter()
        plan = self.planner(snapshot)
        self.calls.append(PlannerCall(world.now, plan, time.perf_counter() - started_s))
        self.pending, self._repair_ticks = (
            deque(plan.operations),
            dict(zip(self._troubles(), plan.repair_ticks, strict=False)),
        )
        for job, tick in zip(snapshot.work, plan.permit_ticks or [NEVER] * len(snapshot.work), strict=True):
            world.permit_ticks[job.name] = tick
            self._repair_ticks.setdefault(job.site, tick + job.work_ticks)
        for posting in plan.postings:
            self._fleet.post(posting)
        self.monitor.dispatcher.follow(plan.set_points, plan.until_tick)
        self._fieldwork.follow(plan.crew_jobs)
        self._give_estimates(snapshot, plan)
        world.log.add(Planned(reasons, len(plan.operations), plan.status))
        for note in (*plan.refusals, *plan.notes):
            world.log.add(Noted(note))

    def _release_mobiles(self) -> None:
        """Unless the plan still counts on one, or a limit hangs on its reactive power."""
        set_points = self.calls[-1].plan.set_points if self.calls else ()
        wanted = {own.generator for own in set_points if own.tick >= self.world.now and own.power_kva.real}
        wanted |= {own.operation.id for own in self.pending if own.operation.element == "generator"}
        for name in (name for name in self._fleet.relieved if name not in wanted):
            unit = self.world.units[name]
            was_connected, unit.is_connected = unit.is_connected, False
            if self.monitor.dispatcher.state_of(self.world.topology).breaches and was_connected:
                unit.is_connected = True
            else:
                self._fleet.release(name)

    def _give_estimates(self, snapshot: Snapshot, plan: Plan) -> None:
        """A load that the plan leaves dark is given the time of the last repair."""
        if (is_first := self._has_no_estimate).any():
            back_ticks = NEVER if plan.back_ticks is None else plan.back_ticks[is_first]
            self.estimated_ticks[is_first] = np.where(
                back_ticks < NEVER, back_ticks, max(plan.repair_ticks, default=NEVER)
            )
        if self._board:
            self.estimates += self._board.revised(snapshot, plan)

    def _troubles(self) -> list[FaultSite]:
        derated = (FaultSite("source", own.source) for own in self.world.deratings)
        return [*(fault.site for fault in self.world.known_faults), *derated]

    def _goes_as_planned(self, ended: list[tuple[FaultSite, int]]) -> bool:
        """A repair that ends on time is no news, unless the plan has asked to be made again then."""
        on_time = [self._repair_ticks.pop(site) == tick for site, tick in ended if site in self._repair_ticks]
        return bool(on_time) and all(on_time) and self.world.now < self.calls[-1].plan.review_tick

    def _permits_are_on_time(self) -> bool:
        return all(own.located_tick == self.world.permit_ticks[own.job] for own in self.world.faults if own.job)

    def _brief_crews(self) -> None:
        """They have their jobs from the plan."""

    def _objection(self, operation: Operation, after: Topology) -> Objection | None:
        """A plan that promised to keep the limits is held to them, though a loop is always opened."""
        world, objection = self.world, super()._objection(operation, after)
        if objection or not self.calls[-1].plan.within_limits or world.topology.loop_count:
            return objection
        if after.switching == world.topology.switching:  # a unit joins its live bus, which can only help
            return None
        return next(iter([*world.oversized_steps(after), *self.monitor.dispatcher.state_of(after).breaches]), None)

    def _take_effect(self, timed: TimedOperation, after: Topology) -> None:
        self._refused = None
        if self.pending and self.crews.is_needed_for(self.pending[0].operation) and self._begins_a_transfer(timed):
            self._transfer_end_tick = self.world.now + ticks(self.world.scenario.operate_min.transfer_min)
        super()._take_effect(timed, after)

    def _refuse(self, operation: Operation, objection: Objection) -> None:
        world = self.world
        world.log.add(Refused(operation, objection))
        self.pending.clear()
        self._repair_ticks.clear()
        if isinstance(objection, FaultSite) and objection in world.unknown:  # the test before closing has shown it
            world.reveal(objection)
            world.call_for_plan("a refused operation")
        elif operation != self._refused:
            world.call_for_plan("a refused operation")
        elif self.crews.repairs:  # asking again at once would only bring the same plan, but the crews need one
            self._fieldwork.follow(())
            world.env.timeout(RETRY_TICKS).callbacks.append(lambda _: world.call_for_plan("a refused operation"))
        self._refused = operation

    def _after_failure(self) -> None:
        world = self.world
        self.pending.clear()
        if world.topology.loop_count and self._last_done:  # take back the closing that made the loop
            undoing = replace(self._last_done, action="open")
            self.pending.append(TimedOperation(world.now + world.outlook.operation_ticks(undoing), undoing))
            self._operation_count += 1
            if self.crews.is_needed_for(undoing):  # no plan is made until the loop is open
                self._fieldwork.send_first_to(undoing)
        world.call_for_plan("a failed operation")
