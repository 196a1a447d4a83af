"""How much load one further fault would leave dark during a job, once all the switching that helps is done."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.protection.faults import FaultSite
from backfeed.grid.protection.trips import clear_faults
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import ActiveFault
from backfeed.optimizer.work.stakes import by_interval_kw
from backfeed.optimizer.work.targets import best_state
from backfeed.optimizer.work.ways import Way, normal_snapshot
from backfeed.optimizer.work.windows import Starts

MOST_SEARCHED = 40  # faults, at the heaviest load
SEARCH_S = 0.02


class Exposed(NamedTuple):
    site: FaultSite | None
    dark_kw: float


class Exposure:
    """For the faults on the lines of the feeders that a way switches.

    What each leaves with no path is known at any load. Ratings and voltages need a search, so they are judged for
    the fault that is worst at the heaviest load.
    """

    def __init__(self, starts: Starts, way: Way, among: Array) -> None:
        """`among` is a mask of the starts at which it is used."""
        self.starts, self.conditions, self.topology = starts, starts.conditions, way.states[-1]
        self.network, self._area, self._among = self.topology.network, way.area, among
        self._load_kw = by_interval_kw(starts.conditions, self.network.arrays.load_kva.real * way.area)
        self._found: dict[int, Exposed] = {}  # by level

    def between(self, first_tick: int, end_tick: int) -> Exposed:
        """At the heaviest load of that time."""
        interval = self._heaviest(first_tick, end_tick)
        if (level := int(self.conditions.level_of[interval])) not in self._found:
            load_kw = self.conditions.consumption_kw(level)
            found = [Exposed(site, float(load_kw[buses].sum())) for site, buses in self._without_a_path.items()]
            if self._worst_by_limits:
                found.append(Exposed(self._worst_by_limits, self._searched_kw(self._worst_by_limits, interval)))
            self._found[level] = max(found, key=lambda own: own.dark_kw, default=Exposed(None, 0.0))
        return self._found[level]

    def _heaviest(self, first_tick: int, end_tick: int) -> int:
        first, last = first_tick // self.conditions.interval_ticks, (end_tick - 1) // self.conditions.interval_ticks
        return first + int(self._load_kw[first : last + 1].argmax())

    @cached_property
    def _without_a_path(self) -> dict[FaultSite, Array]:
        network, arrays, topology = self.network, self.network.arrays, self.topology
        blocks, found = blocks_of(network, topology.switching), dict[tuple[int, ...], tuple[FaultSite, Array]]()
        usable = topology.closed | arrays.switchable
        usable[blocks.lines_at(self.starts.job.site)] = False
        is_fed = (
            topology.closed & topology.live[arrays.from_bus] & (self._area[arrays.from_bus] | self._area[arrays.to_bus])
        )
        for line in (network.lines[k] for k in np.flatnonzero(is_fed).tolist()):
            site, left = FaultSite("line", line.id, line.tap_ratio is not None), usable.copy()
            if not line.part_of and (lines := tuple(blocks.lines_at(site))) not in found:
                left[list(lines)] = False
                is_source = arrays.is_source & ~np.isin(blocks.of_bus, list(blocks.kept_dark(site)))
                found[lines] = (
                    site,
                    np.flatnonzero(topology.served & ~arrays.graph.joined(np.flatnonzero(is_source), left)),
                )
        return dict(found.values())

    @cached_property
    def _worst_by_limits(self) -> FaultSite | None:
        """None if no limit makes any fault worse than the worst of those that leave no path."""
        peaks = self.starts.peaks(self._load_kw, 0, self.starts.work_ticks)[self._among]
        interval = int(peaks[self._load_kw[peaks].argmax()])
        load_kw = self.conditions.consumption_kw(int(self.conditions.level_of[interval]))
        least_kw = max((load_kw[buses].sum() for buses in self._without_a_path.values()), default=0) + 1e-6

        def cut_off_kw(site: FaultSite) -> float:
            """Of what it alone parts from its present supply, or of all beside it if that is in parallel."""
            arrays, closed = self.network.arrays, self.topology.closed.copy()
            closed[blocks_of(self.network, self.topology.switching).lines_at(site)] = False
            is_cut_off = self.topology.served & ~arrays.graph.joined(arrays.sources, closed)
            return float(load_kw[is_cut_off if is_cut_off.any() or not arrays.has_rings else self._area].sum())

        sizes_kw = {site: cut_off_kw(site) for site in self._without_a_path}
        worst = None
        for site in sorted(sizes_kw, key=lambda own: -sizes_kw[own])[:MOST_SEARCHED]:
            if sizes_kw[site] > least_kw and (dark_kw := self._searched_kw(site, interval)) > least_kw:
                worst, least_kw = site, dark_kw
        return worst

    def _searched_kw(self, site: FaultSite, interval: int) -> float:
        conditions, job, step = self.conditions, self.starts.job, self.conditions.interval_ticks
        tick, topology = interval * step, clear_faults(self.topology, [site])[0]
        faults = (ActiveFault(site=own, located_tick=0, repaired_tick=tick + step) for own in (job.site, site))
        snapshot = normal_snapshot(conditions, [(job, tick)])
        snapshot = replace(snapshot, tick=tick, switching=topology.switching, faults=tuple(faults), crews=(), work=())
        problem, outcome = best_state(conditions.ending_at(tick + step), snapshot, Budget(SEARCH_S, 0, has_clock=False))
        dark = problem.nodes.bus[~outcome.served & (problem.nodes.load_pu != 0)]
        return float(conditions.consumption_kw(conditions.level_at(tick))[dark].sum())
