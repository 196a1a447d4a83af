"""Which crew patrols for, isolates or repairs each fault, and in what order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from backfeed.grid.state import Operation
from backfeed.optimizer.plan import Snapshot

Errand = int | Operation  # a fault, as the snapshot numbers it; or the opening of a manual switch
Order = tuple[tuple[Errand, ...], ...]  # by crew


@dataclass(frozen=True)
class Routes:
    errands: Order = ()
    end_ticks: Mapping[int, int] = field(default_factory=dict)  # by fault, as the zones have it
    opening_ticks: Mapping[Operation, int] = field(default_factory=dict)
    queue: tuple[int, ...] = ()  # if there is one, each fault in turn goes to the first crew that is free
    saved_kwh: float = 0.0  # against that rule
    work_share: float = 0.0  # of the time limit, that routing takes in all

    @cached_property
    def order(self) -> tuple[tuple[int, ...], ...]:
        """By crew: its faults alone."""
        return tuple(tuple(own for own in route if isinstance(own, int)) for route in self.errands)

    def expected_by(self, snapshot: Snapshot) -> Snapshot:
        """With the repairs' ends filled in. What follows a patrol cannot be known."""
        faults = (
            replace(fault, repaired_tick=self.end_ticks[k]) if k in self.end_ticks and not fault.patrol_from else fault
            for k, fault in enumerate(snapshot.faults)
        )
        return replace(snapshot, faults=tuple(faults))


def kept_order(snapshot: Snapshot) -> Order:
    """What the last plan still has each crew do."""
    numbers: dict[object, int] = {
        fault.key: k for k, fault in enumerate(snapshot.faults) if fault.work_ticks is not None
    }
    order: list[dict[Errand, None]] = [{} for _ in snapshot.crews]
    for crew, key in (*((job.crew, job.task or job.patrol) for job in snapshot.crew_jobs), *snapshot.later_errands):
        if key in numbers or isinstance(key, Operation):
            order[crew][key if isinstance(key, Operation) else numbers[key]] = None
    return tuple(map(tuple, order))
