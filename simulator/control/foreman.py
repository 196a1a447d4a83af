"""Gives crews their work where no plan does: in a drill, and under a sheet.

Unless a sheet says who does what, a free crew works a manual switch first, then patrols, then repairs.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Iterator

import simpy
from simpy.events import ProcessGenerator

from backfeed.grid.clock import NEVER, minutes, ticks
from backfeed.grid.state import Operation
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import TimedOperation
from backfeed.scenarios.files.assignments import Assignment
from backfeed.simulator.timing import Moment, Phase
from backfeed.simulator.world.crews import LONGEST_WAIT_MIN, Crews
from backfeed.simulator.world.errands import Errand, Team


class Foreman:
    def __init__(self, crews: Crews) -> None:
        self.crews, self.world = crews, crews.world
        self.world.env.process(self._give_out_work())

    def _give_out_work(self) -> ProcessGenerator:
        crews, env = self.crews, self.world.env
        while not crews.follow_a_plan:
            yield crews.stirred.rung | self._next_duty() if crews.duty.has_rests else crews.stirred.rung
            yield Moment(env, self.world.now, Phase.CHECK)  # by then any new plan has been made
            if crews.assignments is not None:
                self._give_out_assignments(crews.assignments)
            while (
                crews.assignments is None
                and not crews.follow_a_plan
                and crews.idle.items
                and (job := next(self._jobs(), None))
            ):
                if isinstance(job, Errand):
                    crews.send(crews.nearest_able(job.skill, job.bus), job)
                    continue
                bus = self.world.scenario.site_of(job.element, job.id)
                nearest = crews.nearest_able("switch", bus)
                team = yield crews.idle.get(lambda team, nearest=nearest: team is nearest)  # type: ignore[misc]
                team.switch = job
                env.process(crews.work_switch(team, job, bus))

    def _next_duty(self) -> simpy.Event:
        """When an idle crew may next be able to set out."""
        crews, scenario = self.crews, self.world.scenario
        buses = {own.bus for own in (*crews.patrols, *crews.repairs)}
        buses |= {
            scenario.site_of(own.operation.element, own.operation.id) for own in crews.switching[: len(crews.teams)]
        }
        starts = (crews.duty_tick(team, bus) for team in crews.idle.items for bus in (team.bus, *buses))
        return Moment(self.world.env, min((own for own in starts if own > self.world.now), default=NEVER), Phase.CHECK)

    def _give_out_assignments(self, assignments: dict[str, deque[Assignment]]) -> None:
        """Each crew takes its own in turn, as soon as there is anything to do. Then any known job that is left."""
        crews, world = self.crews, self.world
        given = {(own.kind, own.job) for queue in assignments.values() for own in queue}
        for team in list(crews.idle.items):
            errands = {own.job: own for own in (*crews.patrols, *crews.repairs)}
            queue = assignments[team.name]
            while queue and queue[0].kind == "patrol" and queue[0].job in crews.found_in_passing:
                crews.found_in_passing.remove(queue.popleft().job)
            if not queue:
                spare = (own for own in self._known_errands() if own.job not in given)
                if errand := next((own for own in spare if team in crews.able(own.skill, own.bus)), None):
                    crews.send(team, errand)
            elif queue[0].kind == "go":
                world.env.process(self._go_ahead(team, queue[0].job[1], ticks(queue.popleft().time_min)))
            elif queue[0].kind != "switch":
                if (errand := errands.get((queue[0].kind, queue[0].job))) and self._is_next(queue[0]):
                    if errand.route and crews.duty_tick(team) > world.now:
                        continue  # by then another patrol may have covered a part of it
                    team.start_tick = ticks(queue.popleft().time_min)
                    crews.send(team, errand)
                elif (bus := self._site_in_hand(queue[0].job)) not in (None, team.bus):
                    world.env.process(self._go_ahead(team, bus or team.bus))
                elif (
                    queue[0].kind != "patrol"
                    and queue[0].time_min < minutes(world.now) + 1e-9
                    and (errand := errands.get(("patrol", queue[0].job)))
                ):
                    crews.send(team, errand)  # its repair is due, and no patrol has come upon the fault
            elif (operation := self._assigned_operation(queue[0])) and (
                world.faults or world.has_repairs or world.booked or world.deratings
            ):
                queue.popleft()
                crews.send_to_switch(team, operation)

    def _known_errands(self) -> list[Errand]:
        """Under a sheet, as under a plan, nobody looks for a fault of which there has been no sign."""
        crews, errands = self.crews, (*self.crews.patrols, *self.crews.repairs)
        return [own for own in errands if not crews.follow_a_sheet or self.world.knows_of(own.fault)]

    def _site_in_hand(self, job: tuple[str, str]) -> str | None:
        """Of a job that waits, or that a crew has, but that is not yet for the next one to take."""
        crews = self.crews
        errands = (*crews.patrols, *crews.repairs, *(team.errand for team in crews.teams if team.errand))
        return next((own.bus for own in errands if own.job[1] == job and (own.survey or not own.route)), None)

    def _go_ahead(self, team: Team, bus: str, tick: int = 0) -> ProcessGenerator:
        """To a job on which another crew has yet to work, or to where a sheet sends it at that tick."""
        crews = self.crews
        crews.idle.get(lambda idle: idle is team)
        if tick > self.world.now:
            yield Moment(self.world.env, tick, Phase.CHECK)
        yield from crews.travel(team, bus)
        crews.wait(team)
        crews.idle.put(team)
        crews.stirred.ring()

    def _assigned_operation(self, assignment: Assignment) -> Operation | None:
        """Unless another crew has to do the same first."""
        operation = self.world.scenario.operation(assignment.action, *assignment.job)  # type: ignore[arg-type]
        is_taken = any(team.switch == operation for team in self.crews.teams)
        return operation if not is_taken and self._is_next(assignment) else None

    def _is_next(self, assignment: Assignment) -> bool:
        others = (
            own for queue in (self.crews.assignments or {}).values() for own in queue if own[2:] == assignment[2:]
        )
        return all(own.time_min >= assignment.time_min for own in others)

    def _jobs(self) -> Iterator[Errand | Operation]:
        crews = self.crews
        world, errands = self.world, self._known_errands()
        for timed in crews.switching[: len(crews.teams)]:
            if all(timed.operation not in (team.switch, team.isolating) for team in crews.teams):
                bus = world.scenario.site_of(timed.operation.element, timed.operation.id)
                if not (able := crews.able("switch", bus)):
                    break
                travel_min = min(crews.roads.travel_min(team.bus, bus) for team in able)
                work_ticks = world.outlook.operation_ticks(timed.operation)
                slack_ticks = timed.tick - world.now - ticks(travel_min) - work_ticks
                early_ticks = slack_ticks - ticks(LONGEST_WAIT_MIN)
                if crews.follow_a_sheet and early_ticks > 0:
                    world.env.timeout(early_ticks).callbacks.append(lambda _: crews.stirred.ring())
                elif (not errands or early_ticks <= 0) and not self._is_premature(timed, bool(errands)):
                    yield timed.operation
                break  # a later one could only wait for this one
        yield from () if crews.await_orders else (own for own in errands if crews.able(own.skill, own.bus))

    def _is_premature(self, timed: TimedOperation, has_errands: bool) -> bool:
        """A sheet also holds the operations that follow a fault, or a repair, which is still to come."""
        crews, world, operation = self.crews, self.world, timed.operation
        if not crews.follow_a_sheet or operation.action == "open":
            return False
        if not world.topology.switching.is_open(operation.element, operation.id):
            return any(world.now < ticks(fault.at_min) < timed.tick for fault in world.scenario.faults)
        if not has_errands:
            return False
        leading = (own.operation for own in crews.pending[: crews.pending.index(timed) + 1])
        after = functools.reduce(Topology.after, leading, world.topology)
        return world.fault_fed_by(after) is not None
