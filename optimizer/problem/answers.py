"""What strategies answer a problem with, in terms of its graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import SetPoint
from backfeed.optimizer.problem.layout import Feeding


class EdgeOperation(NamedTuple):
    tick: int  # when it takes effect
    edge: int
    closes: bool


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Stage:
    """Edges that change at about the same time, in no particular order."""

    not_before_tick: int
    awaited_generator: int | None  # whose start-up that tick stands for
    held_loads: tuple[int, ...]  # breakers that open before their bus is live
    dark_openings: tuple[int, ...]
    live_openings: tuple[int, ...]  # each goes with a closing, as a transfer
    closings: tuple[int, ...]
    connected_loads: tuple[int, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Sketch:
    """What a model finds. It still has to be put in order and timed before it is a candidate."""

    covered: Array  # a mask of the edges that it decides
    stages: tuple[Stage, ...]
