"""The starting times at which a job interrupts nobody. A few ways are found, and each is tried at every start."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from backfeed.grid.clock import ticks
from backfeed.grid.quantities import Array
from backfeed.grid.topology import Topology
from backfeed.optimizer.work.readings import Readings, read_all
from backfeed.optimizer.work.stakes import hanging_on, weighted_kw
from backfeed.optimizer.work.ways import Way, way_for
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.settings.work import Work

MOST_SEARCHES, MOST_WAYS = 10, 4


class Starts:
    """One job by itself, on the normal network. Arrays are by start: the first, and then that of each interval."""

    def __init__(self, conditions: Conditions, job: Work) -> None:
        self.conditions, self.job, self.work_ticks = conditions, job, ticks(job.duration_min)
        step, (first, last) = conditions.interval_ticks, map(ticks, job.span_min(conditions.scenario.horizon_min))
        self.ticks = np.append(first, np.arange(first // step + 1, (last - self.work_ticks) // step + 1) * step)
        self.ticks = self.ticks[self.ticks + self.work_ticks <= last]
        count = len(self.ticks)
        self.ways: list[Way] = []
        self.way = np.full(count, -1)  # that does it with no interruption
        self.loading, self.margin_pu = np.full((2, count), np.nan)  # at the worst, of the state that the job stands in
        self.most_loaded = np.full(count, -1)  # as in `Readings`
        self.is_possible = np.ones(count, dtype=bool)  # in time and with crews, by the last way that was found
        self._hardness = self._worst(self.stake_kw, 0, self.work_ticks)
        self._search()

    @cached_property
    def stake_kw(self) -> Array:
        """By interval: the weighted load that hangs on the job's section or, with none, all that its source feeds."""
        network, buses = self.conditions.scenario.network, hanging_on(self.conditions.scenario, self.job)
        buses = buses if buses.any() else Topology.normal(network).joined_to(self.job.site.ends(network))
        return weighted_kw(self.conditions, buses)

    def stake_kwh(self) -> Array:
        return self._total(self.stake_kw, 0, self.work_ticks) / ticks(60)

    def _search(self) -> None:
        """The hardest start comes first, since its way mostly serves all. After a failure it goes on by halving."""
        is_open, has_failed = np.ones(len(self.ticks), dtype=bool), False
        for _ in range(MOST_SEARCHES):
            left = np.flatnonzero(is_open & (self.way < 0))
            if not len(left) or len(self.ways) == MOST_WAYS:
                return
            left = left[np.argsort(self._hardness[left], kind="stable")]
            k = int(left[len(left) // 2 if has_failed else -1])
            way = way_for(self.conditions, self.job, int(self.ticks[k]))
            if np.isfinite(way.lost_kwh):
                self.is_possible = (self.ticks >= way.soonest_tick) & self._can_go_home(way)
            if way.lost_kwh <= 1e-9 and not any(_is_same(way, other) for other in self.ways):
                self.ways.append(way)
                self._try(way)
            if self.way[k] < 0:
                has_failed = True
                if way.lost_kwh > 1e-9 and np.isfinite(way.lost_kwh):
                    is_open &= self._hardness < self._hardness[k]
                is_open[k] = False

    def _try(self, way: Way) -> None:
        """At each start that has none yet. The states on the way in are met again on the way home."""
        conditions, end = self.conditions, self.work_ticks
        is_good = (self.way < 0) & (self.ticks >= way.soonest_tick) & self._can_go_home(way)
        passing, held = [(-way.lead_ticks, 0), (end, end + way.trail_ticks)], [(0, end + way.trail_ticks)]
        states = [Readings(conditions, own, way.area) for own in way.states]
        spans = [*[passing] * (len(states) - 1), held]
        read_all([(own, self._levels(is_good, own_spans)) for own, own_spans in zip(states, spans, strict=True)])
        excess, used = np.zeros(len(self.ticks)), dict[object, Array]()
        for own, own_spans in zip(states, spans, strict=True):
            for span in own_spans:
                excess = np.maximum(excess, self._worst(own.excess[conditions.level_of], *span))
                for store, rates in own.used.items():
                    used[store] = used.get(store, 0) + self._total(rates[conditions.level_of], *span)
        self._hardness = np.where(is_good, np.minimum(excess, self._hardness if len(self.ways) > 1 else np.inf), 0)
        is_good &= (excess == 0) & np.all([share <= 1 for share in used.values()], axis=0)
        loading, peaks = (
            states[-1].loading[conditions.level_of],
            self.peaks(states[-1].loading[conditions.level_of], *held[0]),
        )
        self.way[is_good], self.loading[is_good] = len(self.ways) - 1, loading[peaks[is_good]]
        self.most_loaded[is_good] = states[-1].most_loaded[conditions.level_of[peaks[is_good]]]
        self.margin_pu[is_good] = -self._worst(-states[-1].margin_pu[conditions.level_of], *held[0])[is_good]

    def _can_go_home(self, way: Way) -> Array:
        """Before the run ends. A crew that can switch is on duty while it is cleared, and again on the way home."""
        duty, teams = self.conditions.duty, self.conditions.scenario.teams
        is_in_time = self.ticks + self.work_ticks + way.trail_ticks < self.conditions.horizon_ticks
        if not (way.needs_crew and duty.has_rests):
            return is_in_time
        able = [(k, [crew.depot]) for k, crew in enumerate(teams) if "switch" in crew.skills]

        def is_manned(tick: int, span_ticks: int) -> bool:
            return any(duty.end_tick(k, tuple(buses), tick, span_ticks) == tick + span_ticks for k, buses in able)

        span = way.trail_ticks
        return is_in_time & np.array(
            [is_manned(max(t - span, 0), span) and is_manned(t + self.work_ticks, span) for t in self.ticks.tolist()]
        )

    def _intervals(self, begin_ticks: int, end_ticks: int) -> tuple[Array, Array]:
        """The first and the last that a span around each start touches."""
        step, last = self.conditions.interval_ticks, len(self.conditions.level_of) - 1
        ends = self.ticks + begin_ticks, self.ticks + max(end_ticks - 1, begin_ticks)
        return (ends[0] // step).clip(0, last), (ends[1] // step).clip(0, last)

    def _levels(self, among: Array, spans: list[tuple[int, int]]) -> Array:
        marks, levels = np.zeros(len(self.conditions.level_of) + 1), np.zeros(len(self.conditions.factors), dtype=bool)
        for first, last in (self._intervals(*span) for span in spans):
            np.add.at(marks, first[among], 1)
            np.add.at(marks, last[among] + 1, -1)
        levels[self.conditions.level_of[np.cumsum(marks)[:-1] > 0]] = True
        return levels

    def peaks(self, by_interval: Array, begin_ticks: int, end_ticks: int) -> Array:
        """The interval in each span at which it is greatest."""
        (first, last), peaks = self._intervals(begin_ticks, end_ticks), np.zeros(len(self.ticks), dtype=np.int64)
        for count in np.unique(last - first + 1).tolist():
            chosen = np.flatnonzero(last - first + 1 == count)
            for part in np.array_split(chosen, 1 + len(chosen) * count // 2_000_000):
                peaks[part] = first[part] + sliding_window_view(by_interval, count)[first[part]].argmax(axis=1)
        return peaks

    def _worst(self, by_interval: Array, begin_ticks: int, end_ticks: int) -> Array:
        return by_interval[self.peaks(by_interval, begin_ticks, end_ticks)]

    def _total(self, by_interval: Array, begin_ticks: int, end_ticks: int) -> Array:
        """Of a rate for each tick, over each span."""
        edges = np.arange(len(by_interval) + 1) * self.conditions.interval_ticks
        before = np.append(0, np.cumsum(by_interval * self.conditions.interval_ticks))
        return np.interp(self.ticks + end_ticks, edges, before) - np.interp(self.ticks + begin_ticks, edges, before)


def _is_same(way: Way, other: Way) -> bool:
    return [own.switching for own in way.states] == [own.switching for own in other.states]
