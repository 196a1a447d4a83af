"""The jobs of a schedule, and what comes of playing them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from backfeed.grid.clock import NEVER
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.quantities import Array
from backfeed.optimizer.play.kernel.work import CLEAR, CUT, NEXT, SEND, Booking, PackedJob, RepairTimes
from backfeed.optimizer.problem.answers import EdgeOperation, Stint
from backfeed.optimizer.problem.layout import Feeding


class Job(NamedTuple):
    """One entry in a schedule. Edges are those of the problem, and repairs are numbered as in its `damage`.

    Job(e)              close e: pick up what is dark behind it, make a ring of the normal state, or connect a unit
    Job(e, f)           the same or, if both its ends are live, move the open point from e to f
    Job(OPEN_NOW, f)    open f
    Job(CUT, f)         open f just before it would be energised, anywhere up to the next of the five below
    Job(CLEAR, r)       a crew clears the trees at fault r
    Job(SEND, r)        a crew patrols for fault r, or isolates and repairs it
    Job(TAKE_OUT, r)    give the permit for planned work r, whose section the jobs before must have isolated
    Job(HAND_BACK, r)   the jobs after this one may count on that repair
    Job(NEXT)           nothing

    A positive `wait` holds it back until that tick, and `wait_for(g)` until generator g is ready.
    """

    close: int
    open: int = -1
    wait: int = 0
    breaks: bool = False  # its transfer opens before it closes; or its opening may interrupt load
    joins: bool = False  # it closes even between two dark sections
    sheds: bool = False  # its opening makes room for other load
    crew: int = -1  # that does it; by default, the quickest
    work: int = -1  # the planned work for which it clears the way

    @property
    def edge(self) -> int:
        """The first that it names."""
        return self.close if self.close >= 0 else self.open

    @property
    def is_switching(self) -> bool:
        return self.close > NEXT


Jobs = tuple[Job, ...]


def split_cuts(jobs: Sequence[Job]) -> tuple[list[Job], list[Job]]:
    """The jobs whose order matters, and the cuts."""
    return [job for job in jobs if job.close != CUT], [job for job in jobs if job.close == CUT]


class Snag(NamedTuple):
    """The worst breach of a sequence. `kind` is one of those in `dispatch.records`."""

    kind: int
    at: int  # a node, an edge or a generator, by its kind
    tick: int
    excess: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """What some jobs do, and how they leave the area."""

    packed: Structs[PackedJob]
    bookings: Structs[Booking]
    steps: int
    has_waited: bool  # since its last step began
    switching_ticks: int
    last_tick: int  # of its last operation
    until_tick: int
    warm_tick: int  # from when no load is cold
    closed: Array
    feeding: Feeding
    served: Array  # by node: it is live on all the phases that it needs
    fed_by: Array  # by node: the number of the job that last fed it
    ready_ticks: Array  # by generator
    free_ticks: Array  # by crew
    repairs: Structs[RepairTimes]
    lost_kwh: float
    cost: float  # with the prices of its operations, of what it sheds and of its strain
    excess: float  # beyond the limits, and beyond what doing nothing would bring as well
    strain: float  # how far, and for how long, it breaks those that doing nothing would
    snag: Snag | None

    @cached_property
    def jobs(self) -> Jobs:
        return unpack(self.packed)

    @cached_property
    def used(self) -> Jobs:
        """Those that had an effect."""
        return tuple(compress(self.jobs, self.packed["is_used"].tolist()))

    @cached_property
    def operations(self) -> tuple[EdgeOperation, ...]:
        """In order of time."""
        booked = map(EdgeOperation, *(self.bookings[name].tolist() for name in EdgeOperation._fields))
        return tuple(sorted(booked, key=lambda own: own.tick))

    @cached_property
    def stints(self) -> tuple[Stint, ...]:
        packed = self.packed
        jobs = np.flatnonzero(np.isin(packed["close"], (SEND, CLEAR)) & (packed["begin_tick"] < NEVER))
        columns = (packed[name][jobs].tolist() for name in ("open", "crew", "begin_tick", "tick"))
        return tuple(map(Stint, *columns, (packed["close"][jobs] == CLEAR).tolist(), jobs.tolist()))

    @cached_property
    def closing_ticks(self) -> dict[int, int]:
        """By the number of the job."""
        return {own.job: own.tick for own in self.operations if own.closes}

    @property
    def is_safe(self) -> bool:
        return self.excess == 0

    @property
    def is_overloaded(self) -> bool:
        return self.strain > 0

    @cached_property
    def live(self) -> Array:
        return self.feeding.live


def pack(jobs: Iterable[Job]) -> Structs[PackedJob]:
    rows = [(*job[:6], False, job.crew, job.work, 0, -1, 0) for job in jobs]
    return cast("Structs[PackedJob]", np.array(rows, dtype=PackedJob.dtype))


def unpack(packed: Structs[PackedJob]) -> Jobs:
    return tuple(map(Job, *(packed[name].tolist() for name in Job._fields)))
