"""The operator's time. One operation follows another, but the two of a transfer are made ready together."""

from __future__ import annotations

from backfeed.grid.clock import ticks
from backfeed.grid.state import Operation
from backfeed.scenarios.model.scenario import OperateTimes


class Desk:
    def __init__(self, times: OperateTimes, free_tick: int) -> None:
        self.free_tick = free_tick
        self._transfer_ticks = ticks(times.transfer_min)
        self._last_action, self._spare_ticks = "", 0

    def soonest_tick(self, operation: Operation, own_ticks: int) -> int:
        """Spare time before the last operation may have gone into this one, if the two can be a transfer."""
        spare_ticks = self._spare_ticks if operation.action != self._last_action else 0
        return self.free_tick + max(own_ticks - spare_ticks, min(own_ticks, self._transfer_ticks))

    def note(self, operation: Operation, own_ticks: int, tick: int) -> None:
        """It has taken effect."""
        self._last_action, self._spare_ticks = operation.action, max(tick - self.free_tick - own_ticks, 0)
        self.free_tick = tick
