"""Emergency ratings: a line or a source may go beyond its rating, up to a higher one, for so long in any 24 hours."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.checks.envelope import RATING_SLACK, Envelope
from backfeed.grid.clock import DAY_MIN, NEVER, TICKS_PER_MIN
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array

DAY_TICKS = DAY_MIN * TICKS_PER_MIN
Rated = tuple[str, str]  # a line or a source, and its id
Spans = tuple[int, ...]  # the first tick and the end of each overload, in order


def overload_ticks_left(spans: Any, allowed_ticks: int, tick: int) -> int:
    """For how long it may be overloaded from this tick on. The time of an overload comes back a day later."""
    since_tick, left_ticks, free_ticks = tick - DAY_TICKS, allowed_ticks, 0
    if allowed_ticks >= DAY_TICKS:
        return NEVER
    for k in range(0, len(spans), 2):
        left_ticks -= max(spans[k + 1] - max(spans[k], since_tick), 0)
    for k in range(0, len(spans), 2):
        if spans[k + 1] > max(spans[k], since_tick):
            gap_ticks = max(spans[k] - since_tick - free_ticks, 0)
            if gap_ticks > left_ticks:
                break
            left_ticks, free_ticks = left_ticks - gap_ticks, spans[k + 1] - since_tick
    return max(free_ticks + left_ticks, 0)


class EmergencyRatings:
    """Arrays are by line or by bus, and 0 wherever a rating or its duration is lacking."""

    def __init__(self, network: Network, rated: Envelope, usual_pct: float | None, usual_min: float | None) -> None:
        self._network, self._rated, arrays, share = network, rated, network.arrays, (usual_pct or 0) / 100

        def filled(elements: Sequence[Any], name: str, ratings: Array) -> tuple[Array, Array]:
            own = np.array([getattr(element, name) or 0 for element in elements], dtype=float)
            if not (share or own.any()):
                return own, own.astype(np.int64)
            most = np.where(own > 0, own, np.nan_to_num(ratings, posinf=0) * share)
            times_min = np.array([usual_min if e.emergency_min is None else e.emergency_min for e in elements], float)
            allowed = np.rint(np.nan_to_num(times_min) * TICKS_PER_MIN).astype(np.int64) * (most > ratings)
            return most * (allowed > 0), allowed

        current_a, self.line_ticks = filled(network.lines, "emergency_a", arrays.max_current_pu * arrays.base_a)
        self.supply_kva, self.source_ticks = filled(network.buses, "source_emergency_kva", arrays.source_max_kva)
        self.current_pu = current_a / arrays.base_a
        self.exist = bool(self.line_ticks.any() or self.source_ticks.any())

    def widened(self, envelope: Envelope) -> Envelope:
        return replace(
            envelope,
            current_pu=np.maximum(envelope.current_pu, self.current_pu),
            supply_kva=np.maximum(envelope.supply_kva, self.supply_kva),
        )

    def allowed_ticks(self, element: str, element_id: str) -> int:
        if element == "line":
            return int(self.line_ticks[self._network.line_index[element_id]])
        return int(self.source_ticks[self._network.bus_index[element_id]])

    def covers(self, breach: Breach) -> bool:
        """Its size, for a while. A source that is derated has no emergency rating."""
        if breach.kind == "line_rating":
            k = self._network.line_index[breach.id]
            return bool(breach.value <= self.current_pu[k] * self._network.arrays.base_a[k] * (1 + RATING_SLACK))
        if breach.kind == "source_rating":
            i = self._network.bus_index[breach.id]
            is_derated = breach.limit < self._rated.supply_kva[i]
            return bool(not is_derated and breach.value <= self.supply_kva[i] * (1 + RATING_SLACK))
        return False

    def loading_pct(self, overload: Breach) -> float:
        """Of the normal rating."""
        if overload.element == "line":
            return 100 * float(overload.value) / (self._network.line(overload.id).max_a or np.inf)
        return 100 * float(overload.value) / (self._network.bus(overload.id).source_max_kva or np.inf)


class OverloadLog:
    """When each element that has an emergency rating was beyond its normal one."""

    def __init__(self, ratings: EmergencyRatings, spans: Iterable[tuple[Rated, Spans]] = ()) -> None:
        self.ratings, self._closed = ratings, dict(spans)
        self._since_ticks: dict[Rated, int] = {}  # of those that last

    def spans(self, tick: int) -> tuple[tuple[Rated, Spans], ...]:
        """Up to this tick."""
        return tuple((key, self._spans_of(key, tick)) for key in self._closed | self._since_ticks)

    def spent(self, tick: int) -> frozenset[Rated]:
        return frozenset(key for key in self._closed | self._since_ticks if not self.ticks_left(key, tick))

    def ticks_left(self, key: Rated, tick: int) -> int:
        return overload_ticks_left(self._spans_of(key, tick), self.ratings.allowed_ticks(*key), tick)

    def sorted_out(self, breaches: list[Breach], tick: int) -> tuple[list[Breach], list[Breach]]:
        """Those that stay breaches, and the overloads that are allowed for now."""
        if not self.ratings.exist:
            return breaches, []
        allowed = [own for own in breaches if self.ratings.covers(own) and self.ticks_left(own[1:3], tick)]
        return [own for own in breaches if own not in allowed], allowed

    def enter(self, tick: int, breaches: Iterable[Breach]) -> None:
        """These are all the limits that are exceeded from this tick on, whether that is allowed or not."""
        if not self.ratings.exist:
            return
        keys = [own[1:3] for own in breaches if own.kind in ("line_rating", "source_rating")]
        self._closed |= {key: self._spans_of(key, tick) for key in self._since_ticks if key not in keys}
        self._since_ticks = {key: self._since_ticks.get(key, tick) for key in keys if self.ratings.allowed_ticks(*key)}

    def next_change_tick(self, tick: int) -> int:
        """When the time of a present overload will be up."""
        lefts = (self.ticks_left(key, tick) for key in self._since_ticks)
        return min([NEVER, *(tick + left for left in lefts if left)])

    def _spans_of(self, key: Rated, tick: int) -> Spans:
        since_tick = self._since_ticks.get(key, tick)
        return self._closed.get(key, ()) + (since_tick, tick) * (tick > since_tick)
