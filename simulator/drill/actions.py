"""What a trainee or an instructor can do, as plain data. The journal stores these as they are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from annotated_types import Ge, Le

from backfeed.grid.quantities import Count, Duration, Minutes, NonNegative, Number, Positive
from backfeed.optimizer.plan import Drop
from backfeed.scenarios.formats.validation import build
from backfeed.scenarios.model.surprises import Delay
from backfeed.scenarios.problems import Findings, InputError, Place

Record = TypeVar("Record")
Tick = Annotated[int, Ge(0), Le(2**60)]
Lock = Literal["hints", "previews", "pausing", "retries", "debriefs"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Action:
    do: Literal["open", "close", "neutral", "auto", "start", "dispatch", "send", "cancel", "follow"]
    element: Literal["line", "load", "source", "generator", "regulator", "crew"] | None = None
    id: str | None = None
    p_kw: Number | None = None  # of a dispatch; None hands the unit back to automatic control
    job: Count | None = None  # that a crew is sent to
    position: Count | None = None  # in the queue: where an operation or a start goes, or from where it is cancelled
    at_min: Minutes | None = None  # before which an operation does not take effect

    def shown(self) -> dict[str, Any]:
        """As the arguments of `Drill.act`."""
        return {key: value for key, value in asdict(self).items() if value is not None}


class Deed(NamedTuple):
    """An order that was given, with its words in the past tense."""

    tick: int
    action: Action
    text: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Advice:
    """What comes with a hint that is followed: the planner's times for the queue, and its set points."""

    ticks: tuple[Tick, ...] = ()
    set_points: tuple[tuple[Tick, str, Number, Number], ...] = ()
    until_tick: Tick = 0
    drops: tuple[tuple[Count, Drop], ...] = ()  # the positions in the queue at which load may be interrupted


@dataclass(frozen=True, slots=True, kw_only=True)
class Intervention:
    do: Literal["fault", "stick", "lose_remote", "fail_start", "delay_repair", "miss_forecast", "rewind", "retry"]
    element: Literal["line", "bus", "source", "generator", "profile"] = "line"
    id: str | None = None
    repair_min: Duration | None = None
    to_min: Minutes | None = None
    at_min: Minutes | None = None  # None for now
    delay_min: Delay | None = None
    factor: Annotated[float, Ge(0), Le(100)] | None = None
    max_kva: Positive | None = None
    temporary: bool = False
    is_for_all: bool = False  # it was added to a whole class

    @property
    def goes_back(self) -> bool:
        return self.do in ("rewind", "retry")


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """One line of the journal. With only its first two fields it marks how far the clock has run."""

    tick: Tick
    is_settled: bool = False  # all that was due at this tick had happened
    advice: Advice | None = None
    action: Action | None = None
    intervention: Intervention | None = None
    is_hint: bool = False
    is_end: bool = False
    locks: tuple[Lock, ...] | None = None  # from now on, whatever is rewound
    by: str | None = None  # who gave the order, at a console
    thought_s: NonNegative | None = None  # real time since the last order or news


def checked(kind: type[Record], values: Mapping[str, Any], source: str = "action") -> Record:
    findings = Findings()
    record = build(kind, values, lambda keys: Place(source, ".".join(map(str, keys))[:60]), findings)
    if record is None or findings.problems:
        raise InputError(findings.problems[:5])
    return record


def checked_steps(steps: Any) -> list[Action]:
    listed = list(steps) if isinstance(steps, Iterable) else [steps]
    if not all(isinstance(step, Mapping) for step in listed):
        raise refusal("an order is a list of steps", "Give each its do, element and id.")
    return [checked(Action, step, f"step {number}") for number, step in enumerate(listed, 1)]


def refusal(cause: str, mend: str = "") -> InputError:
    return Place("action").error(cause, mend)
