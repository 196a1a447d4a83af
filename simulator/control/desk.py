"""The operators' time. Each works one operation after another, but makes the two of a transfer ready together."""

from __future__ import annotations

from backfeed.grid.clock import ticks
from backfeed.grid.state import Operation
from backfeed.scenarios.model.scenario import Scenario


class Desk:
    def __init__(self, scenario: Scenario, free_tick: int) -> None:
        self._free_ticks = [free_tick] * scenario.operators
        self._transfer_ticks = ticks(scenario.operate_min.transfer_min)
        self._last, self._last_action, self._spare_ticks = 0, "", 0

    @property
    def free_tick(self) -> int:
        return min(self._free_ticks)

    def begin_at(self, tick: int) -> None:
        self._free_ticks = [tick] * len(self._free_ticks)

    def soonest_tick(self, operation: Operation, own_ticks: int) -> int:
        return min(self._done_tick(k, operation, own_ticks) for k in range(len(self._free_ticks)))

    def note(self, operation: Operation, own_ticks: int, tick: int) -> None:
        """It has taken effect. It is put down to the operator who had least time to spare for it."""
        done_ticks = [self._done_tick(k, operation, own_ticks) for k in range(len(self._free_ticks))]
        chosen = done_ticks.index(max((own for own in done_ticks if own <= tick), default=min(done_ticks)))
        self._spare_ticks = max(tick - self._free_ticks[chosen] - own_ticks, 0)
        self._last, self._last_action, self._free_ticks[chosen] = chosen, operation.action, tick

    def _done_tick(self, operator: int, operation: Operation, own_ticks: int) -> int:
        """Spare time before the last operation may have gone into this one, if the two can be a transfer."""
        spare_ticks = self._spare_ticks if operator == self._last and operation.action != self._last_action else 0
        return self._free_ticks[operator] + max(own_ticks - spare_ticks, min(own_ticks, self._transfer_ticks))
