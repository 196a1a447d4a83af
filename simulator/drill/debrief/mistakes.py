"""The rules and limits that a trainee broke, each with the order that broke it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from backfeed.grid.protection.trips import OVERLOADS
from backfeed.grid.state import Operation
from backfeed.simulator.drill.actions import Deed
from backfeed.simulator.drill.debrief.outcome import Outcome
from backfeed.simulator.events import kinds
from backfeed.simulator.events.wording import word

KINDS = {
    "closed_on_fault": "Closed on to a fault",
    "closed_on_earths": "Closed on to earths, where a permit stood",
    "towards_unlocated": "Closed towards a fault that had not been located",
    "on_load": "Worked a disconnector on load",
    "loop": "Made a loop that is not allowed, or left one closed",
    "limit_by_order": "Gave an order that broke a limit",
    "lasting_overload": "Left an overload until it tripped",
    "limit": "Did not prevent a broken limit",
    "interrupts_load": "Interrupted supplied load",
}
ONLY_CARELESS = ("limit", "interrupts_load")


class Mistake(NamedTuple):
    tick: int
    kind: str
    text: str
    deed: Deed | None
    since_tick: int | None = None  # of what led to it, where that was no order

    @property
    def retry_tick(self) -> int:
        """From which it could have been avoided."""
        return self.deed.tick if self.deed else self.tick if self.since_tick is None else self.since_tick

    @property
    def is_unsafe(self) -> bool:
        return self.kind not in ONLY_CARELESS


def mistakes_of(trainee: Outcome, model: Outcome) -> list[Mistake]:
    """Limits that break together are one mistake, and so is all that is said of one loop."""
    found: dict[object, Mistake] = {}
    for mistake in _all_of(trainee, model):
        found.setdefault((mistake.kind, mistake.deed or mistake.tick), mistake)
    return list(found.values())


def _all_of(trainee: Outcome, model: Outcome) -> Iterator[Mistake]:
    unavoidable = {
        (e.breach.kind, e.breach.id) for _, e in model.events if isinstance(e, kinds.LimitBroken) and e.is_violation
    }
    needed = {e.operation for _, e in model.events if isinstance(e, kinds.LoadDropped) and e.drop == "planned"}
    is_needless = (trainee.minutes_out > 0) & (model.minutes_out == 0)
    cause_tick, cause, overload_tick = -1, None, None
    for number, (tick, event) in enumerate(trainee.events):
        if isinstance(event, kinds.LimitBroken) and event.breach.kind in OVERLOADS:
            overload_tick = tick
        match event:
            case kinds.Operated(operation):
                cause_tick, cause = tick, _order_for(operation, number, trainee)
            case kinds.SetPointOrdered(name):
                cause_tick, cause = tick, _last_order(trainee, tick, "dispatch", "generator", name)
            case kinds.LoadDropped(operation, "planned", job) if operation not in needed and is_needless.any():
                deed = _order_for(operation, number, trainee)
                text = f"{operation.element.capitalize()} {operation.id}: {job} needed no such interruption"
                yield Mistake(tick, "interrupts_load", f"{text}. Close the tie first", deed)
            case kinds.FaultStruck() | kinds.SourceDerated() | kinds.TrippedOnFault():
                cause = None
            case kinds.LimitBroken(breach, is_normal=False) if (breach.kind, breach.id) not in unavoidable:
                deed = cause if tick == cause_tick else None
                yield Mistake(tick, "limit_by_order" if deed else "limit", _text(event, deed), deed)
            case kinds.RuleBroken(_, "lasting_overload"):
                yield Mistake(tick, "lasting_overload", _text(event), None, overload_tick)
            case kinds.RuleBroken(operation, rule):
                deed = _order_for(operation, number, trainee)
                yield Mistake(tick, rule if rule in KINDS else "loop", _text(event), deed)


def _order_for(operation: Operation, number: int, trainee: Outcome) -> Deed | None:
    """That queued the operation which the event with this number tells of."""
    done = (timed for first, timed in reversed(trainee.simulation.room.carried_out) if first <= number)
    timed = next((own for own in done if own.operation == operation), None)
    return trainee.deeds[timed.deed] if timed and timed.deed >= 0 else None


def _last_order(trainee: Outcome, tick: int, verb: str, element: str, *names: str) -> Deed | None:
    given = (deed for deed in reversed(trainee.deeds) if deed.tick <= tick)
    return next(
        (own for own in given if (own.action.do, own.action.element) == (verb, element) and own.action.id in names),
        None,
    )


def _text(event: kinds.Event, deed: Deed | None = None) -> str:
    words = word(event)
    subject = f"{words.element.capitalize()} {words.id}".strip()
    return f"{subject}: {words.detail}" + (f", once you had {deed.text}" if deed else "")
