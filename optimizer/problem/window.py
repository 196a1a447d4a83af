"""The stretch of time that one plan looks at."""

from __future__ import annotations

from typing import Literal

import numpy as np

from backfeed.grid.clock import DAY_MIN, NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching
from backfeed.optimizer.plan import Snapshot
from backfeed.scenarios.model.conditions import Conditions

DAYS_WITH_RESTS = 7  # in place of one, since a few minutes can then put a job off by a night

# Until when the last state must keep the limits: each load's own repair, the first repair of all, or the window's end.
Hold = Literal["own_repair", "first_repair", "end"]


class Window:
    """From now until the last repair or planned job, and up to a day beyond it for the return to normal.

    Intervals are numbered from the one that holds the present moment.
    """

    def __init__(self, conditions: Conditions, snapshot: Snapshot, back_ticks: list[int], hold: Hold) -> None:
        """`back_ticks` are those at which each fault's element, and each derated source, could be back in use."""
        self.now_tick, self.interval_ticks = snapshot.tick, conditions.interval_ticks
        last_repair = max(snapshot.repair_ticks, default=snapshot.tick)
        # Until a schedule has been made, the end of a repair that waits for a crew is only a guess.
        is_guessed = any(fault.work_ticks is not None for fault in snapshot.faults)
        spare_ticks = ticks(DAY_MIN) * (DAYS_WITH_RESTS if conditions.duty.has_rests and snapshot.crews else 1)
        last_tick = last_repair + (last_repair - snapshot.tick) * is_guessed
        last_tick = max([last_tick, *(max(job.due_tick, snapshot.tick) + job.work_ticks for job in snapshot.work)])
        self.end_tick = min(last_tick + spare_ticks, conditions.horizon_ticks)
        # What a plan picks up must hold until it can be handed back, which may be never.
        is_stranded = not snapshot.repair_ticks and _cannot_be_normal(conditions.scenario.network, snapshot.switching)
        self.hold_tick = self.end_tick if hold == "end" or is_stranded else min(last_repair, conditions.horizon_ticks)
        first_repair = min(snapshot.repair_ticks, default=NEVER)
        self.has_repair_in_sight = first_repair < self.end_tick
        if hold == "first_repair":
            self.hold_tick = min(self.hold_tick, first_repair)
        # Energy not supplied counts until here.
        self.repaired_tick = min((min if hold == "first_repair" else max)(back_ticks, default=NEVER), self.end_tick)
        soonest_ticks = (self.now_tick + own.work_ticks for own in snapshot.faults if own.work_ticks is not None)
        self.first_back_tick = min([self.repaired_tick, *back_ticks, *soonest_ticks])
        self.first_interval = self.now_tick // self.interval_ticks
        intervals = np.arange(self.first_interval, -(-self.end_tick // self.interval_ticks))
        self.levels = conditions.level_of[intervals]
        self.factors = conditions.factors[self.levels]
        self.starts = np.maximum(intervals * self.interval_ticks, self.now_tick)
        self.ends = np.minimum((intervals + 1) * self.interval_ticks, self.end_tick)
        self._drawn = self.factors.clip(0)  # a load loses nothing while it would export
        gained = self._drawn * ((self.ends - self.starts) / TICKS_PER_HOUR)[:, None]
        self.hours_before = np.cumsum(gained, axis=0) - gained

    @property
    def is_varying(self) -> bool:
        """Whether the load changes while a plan must hold, so that waiting could help."""
        return len(set(self.levels[: self.interval_at(self.hold_tick) + 1].tolist())) > 1

    def interval_at(self, tick: int) -> int:
        return min(tick, self.end_tick - 1) // self.interval_ticks - self.first_interval

    def hours_until(self, tick: int) -> Array:
        """By profile: the hours at nominal power that equal its energy from now until `tick`."""
        k = self.interval_at(tick)
        return self.hours_before[k] + self._drawn[k] * (min(tick, self.end_tick) - self.starts[k]) / TICKS_PER_HOUR


def _cannot_be_normal(network: Network, switching: Switching) -> bool:
    """A line that is normally closed is open, with no switch to close it."""
    return any(not network.line(line).is_switchable for line in switching.open_lines - network.ties)
