"""Hints: what the planner would do next, from what the control room knows.

It plans at the moments at which a run would, and otherwise reads on in its last plan. So a trainee who
follows every hint makes the planner's own run.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from backfeed.grid.clock import NEVER, minutes
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import CrewJob, Plan, Snapshot, TimedOperation
from backfeed.simulator.drill.actions import Action, Advice
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.events.wording import purpose_text
from backfeed.simulator.world.errands import Errand


@dataclass(frozen=True, slots=True)
class Hint:
    text: str
    reason: str
    action: Action | None = None
    advice: Advice | None = None

    def shown(self) -> dict[str, Any]:
        return {"text": self.text, "reason": self.reason, "action": self.action and self.action.shown()}


class Made(NamedTuple):
    """When a plan was made."""

    tick: int
    news_count: int
    tried_count: int


class Advisor:
    def __init__(self, exercise: Exercise) -> None:
        self.exercise, self.world, self.desk = exercise, exercise.world, exercise.desk
        self._plan: Plan | None = None
        self._made = Made(0, 0, 0)

    @property
    def has_plan(self) -> bool:
        return self._plan is not None

    def note(self, action: Action, was_hinted: bool) -> None:
        """The plan is void once the trainee goes another way, or starts a unit later than it could have been."""
        if not was_hinted or (action.do == "start" and self.world.units[action.id or ""].bus_tick < self.world.now):
            self._plan = None

    def hint(self) -> Hint | Snapshot:
        """A snapshot is a question for the planner. Give its plan to `adopt`, and ask again."""
        if hint := self._urgent():
            return hint
        rest = self._rest()
        if rest is None or self.desk.news_count != self._made.news_count or self._is_late(rest):
            snapshot = self.desk.snapshot()
            pending = snapshot.pending if rest is None or self._agreed(rest) < len(snapshot.pending) else rest
            return replace(snapshot, pending=(*snapshot.pending, *pending[len(snapshot.pending) :]))
        if hint := self._switching(rest):
            return hint
        if not self.exercise.is_settled:
            self.exercise.settle()
            return self.hint()
        return self._crew_work() or self._waiting()

    def adopt(self, plan: Plan) -> None:
        """Hints go as far as the next repair. In a drill, crews isolate for themselves and units connect themselves."""
        world, jobs = self.world, zip(self.world.booked.values(), plan.permit_ticks, strict=False)
        repair_tick = min([*plan.repair_ticks, *(tick + job.work_ticks for job, tick in jobs), NEVER])
        operations, topology = [], world.topology
        for timed in (own for own in plan.operations if not own.is_for_a_repair):
            after = topology.after(timed.operation)
            if timed.tick > repair_tick and not topology.loop_count and self._begins(timed) >= repair_tick:
                break
            if any(fault.site.is_fed(after) for fault in world.located_faults):
                break
            operations += [timed] * (after.switching != topology.switching)
            topology = after
        self._plan = replace(plan, operations=tuple(operations))
        self._made = Made(world.now, self.desk.news_count, len(self.desk.tried))

    def _urgent(self) -> Hint | None:
        """What needs no plan, or comes before one."""
        world, topology = self.world, self.world.topology
        for name, unit in world.units.items():
            if unit.can_start:
                reason = f"It needs {unit.generator.start_up_min:g} min before it can produce."
                return Hint(f"Start {name}", reason, Action(do="start", element="generator", id=name))
        if world.reclosing:
            return Hint("Wait", "A recloser is about to try again.")
        if not topology.loop_count:
            return None
        if self.exercise.after_queue(1).loop_count < topology.loop_count:
            return Hint("Wait", "The next operation opens the loop.")
        believed = world.outlook.conditions.scenario
        planned = [timed.operation for timed in (self._rest() or ())[:1]]
        undoing = [replace(done, action="open") for done in reversed(self.desk.tried)]
        for operation in (*planned, *undoing, *(Operation("open", "line", line.id) for line in world.network.lines)):
            after = topology.after(operation)
            if (
                after.loop_count < topology.loop_count
                and believed.operation_min(operation.element, operation.id) is not None
            ):
                return Hint(_ordered(operation), "It opens the loop.", replace(_action(operation), position=0))
        return Hint("Wait", "No switch can open this loop.")

    def _rest(self) -> Sequence[TimedOperation] | None:
        """Of the plan, if all that has been done since was its own."""
        if self._plan is None or self.desk.gave_up_after > self._made.tried_count:
            return None
        tried, operations = self.desk.tried[self._made.tried_count :], self._plan.operations
        return operations[len(tried) :] if tried == [timed.operation for timed in operations[: len(tried)]] else None

    def _agreed(self, rest: Sequence[TimedOperation]) -> int:
        pairs = zip(self.desk.pending, rest, strict=False)
        return next(
            (k for k, (own, its) in enumerate(pairs) if own.operation != its.operation),
            min(len(self.desk.pending), len(rest)),
        )

    def _begins(self, timed: TimedOperation) -> int:
        return timed.tick - self.desk.desk_ticks(timed.operation)

    def _is_late(self, rest: Sequence[TimedOperation]) -> bool:
        unordered = rest[len(self.desk.pending) :]
        return self.world.now > self._made.tick and bool(unordered) and self._begins(unordered[0]) < self.world.now

    def _switching(self, rest: Sequence[TimedOperation]) -> Hint | None:
        plan, pending, agreed = self._plan, self.desk.pending, self._agreed(rest)
        assert plan
        points = tuple((p.tick, p.generator, p.power_kva.real, p.power_kva.imag) for p in plan.set_points)
        ordered = rest[: agreed + 1]
        drops = tuple((k, timed.drop) for k, timed in enumerate(ordered) if timed.drop)
        advice = Advice(
            ticks=tuple(t.tick for t in ordered), set_points=points, until_tick=plan.until_tick, drops=drops
        )
        if agreed < len(pending):
            text = f"Cancel '{pending[agreed].operation}'" + " and what follows it" * (agreed + 1 < len(pending))
            return Hint(
                text, "As things stand, the planner would do otherwise.", Action(do="cancel", position=agreed), advice
            )
        if agreed < len(rest):
            return self._next_operation(rest[agreed], advice)
        heeded = self.exercise.advice
        is_retimed = any(
            own.tick != max(its.tick, min(own.tick, self.world.now)) for own, its in zip(pending, rest, strict=False)
        )
        differs = heeded.set_points != points or (points and heeded.until_tick != plan.until_tick)
        if is_retimed or differs or self.desk.monitor.dispatcher.held_kw:
            reason = "The generators then follow its set points, and the queue its times."
            return Hint("Take the planner's timetable", reason, Action(do="follow"), advice)
        return None

    def _next_operation(self, timed: TimedOperation, advice: Advice) -> Hint:
        world, operation, before = self.world, timed.operation, self.exercise.after_queue()
        reason = purpose_text(world.purpose(operation, before))
        reason = f"{reason[0].upper()}{reason[1:]}."
        free_tick = max(world.now, self.desk.pending[-1].tick if self.desk.pending else 0)
        if self._begins(timed) <= free_tick or self.desk.crews.is_needed_for(operation):
            return Hint(_ordered(operation), reason, _action(operation), advice)
        starting = [name for name in world.units if self._is_ready_by(name, timed.tick)]
        reason += (
            f" It has to wait for {starting[0]} to be ready." if starting else " Sooner, it would not fit the plan."
        )
        text = f"{_ordered(operation)}, timed for {self.exercise.clock(timed.tick)}"
        return Hint(text, reason, replace(_action(operation), at_min=minutes(timed.tick)), advice)

    def _is_ready_by(self, name: str, tick: int) -> bool:
        """Whether the plan first has this unit running at that tick."""
        assert self._plan
        first = next((point.tick for point in self._plan.set_points if point.generator == name), None)
        return not self.world.units[name].can_produce and tick in (first, self.world.units[name].ready_tick)

    def _crew_work(self) -> Hint | None:
        crews = self.desk.crews
        assert self._plan
        waiting: dict[object, Errand] = {own.number if own.route else own.fault.site: own for own in self.desk.errands}
        jobs = (job for job in self._plan.crew_jobs if crews.teams[job.crew] in crews.idle.items)
        if not (job := next((own for own in jobs if self._is_due(own, waiting.get(own.task or own.patrol))), None)):
            return None
        errand = waiting[job.task or job.patrol]
        if job.start_tick > self.world.now and crews.teams[job.crew].bus == job.bus and self.desk.pending:
            return None  # it would only wait for the switching, and until then it stays free for worse news
        name = crews.teams[job.crew].name
        action = Action(do="send", element="crew", id=name, job=errand.number)
        if errand in crews.patrols:
            return Hint(
                f"Send {name} to patrol {errand.route}",
                "Nothing can be put right there until the fault is found.",
                action,
            )
        return Hint(
            f"Send {name} to {errand.text}",
            "It comes first on the planner's route for that crew.",
            action,
        )

    def _is_due(self, job: CrewJob, errand: Errand | None) -> bool:
        team = self.desk.crews.teams[job.crew]
        return bool(errand and job.clears == bool(errand.clear_ticks) and not self.exercise.hindrance(team, errand))

    def _waiting(self) -> Hint:
        if self.desk.pending:
            return Hint("Let the clock run", "All that the planner would do for now has been ordered.")
        if self.desk.unlocated_faults:
            return Hint("Let the clock run", "The fault has not been located yet.")
        return Hint("Let the clock run", "The planner sees nothing worth doing now.")


def _action(operation: Operation) -> Action:
    return Action(do=operation.verb, element=operation.element, id=operation.id)


def _ordered(operation: Operation) -> str:
    if operation.element == "regulator":
        return f"Put regulator {operation.id} to {operation.verb}"
    return f"{operation.action.capitalize()} {operation.element} {operation.id}"
