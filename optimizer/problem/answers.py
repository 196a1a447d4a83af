"""What strategies answer a problem with, in terms of its graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from backfeed.grid.quantities import Array
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import SetPoint
from backfeed.optimizer.problem.layout import Feeding


class EdgeOperation(NamedTuple):
    tick: int  # when it takes effect
    edge: int
    closes: bool
    crew: int = -1
    begin_tick: int = 0  # of that crew's work
    job: int = -1  # its place in the schedule


class TimedRepair(NamedTuple):
    """Of a patrol, the end is only a guess."""

    start_tick: int
    end_tick: int  # NEVER if the schedule does not get to it
    crew: int


class Stint(NamedTuple):
    """One crew's unbroken work on a fault."""

    repair: int
    crew: int
    start_tick: int
    end_tick: int
    clears: bool
    job: int  # its place in the schedule


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Candidate:
    """A timetable that may become the plan, if the verifier passes it."""

    operations: tuple[EdgeOperation, ...]
    set_points: tuple[SetPoint, ...]  # in order of time
    until_tick: int  # by when the network could be back to normal
    feeder_until_ticks: Array  # by root: until when its last state must hold
    feeding: Feeding  # in that state
    ready_ticks: Array  # by generator: from when it is counted on
    wait_ticks: tuple[int, ...]  # the moments for which operations are held back
    repairs: tuple[TimedRepair, ...]  # numbered as in `Damage`
    stints: tuple[Stint, ...] = ()


class Move(NamedTuple):
    """A closing, and after it in the list the operations that go with it."""

    operations: tuple[Operation, ...]
    not_before_tick: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Stage:
    """Edges that change at about the same time, in no particular order."""

    start_tick: int  # of its slot
    awaited: tuple[int, ...]  # generators that it counts on, and that are not running now
    known_tick: int  # the jobs that the known plan has done by then, on other feeders, go before it
    dark_openings: tuple[int, ...]
    live_openings: tuple[int, ...]  # each goes with a closing, opens a ring or sheds load
    closings: tuple[int, ...]
    root: Array  # by node: what then feeds it


# What a model finds. It still has to be put in order and timed before it is a candidate.
Sketch = tuple[Stage, ...]


class Flaw(NamedTuple):
    """Why a sketch failed the exact check."""

    tick: int
    root: int  # of the feeder, or -1
    stage: int  # whose state it is
    goes_with_load: bool  # a voltage, a rating or a unit's range, as against a rule of protection
    loop: tuple[int, int] | None = None  # the closing and the opening of a transfer that may not be made
    empty_tank: int | None = None  # a generator
    sag: tuple[int, float] | None = None  # a node, and by how much its voltage is too low
