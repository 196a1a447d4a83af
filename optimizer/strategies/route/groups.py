"""A few neighbouring crews' routes as a routing of their own, so that a move does not cost by the whole storm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.compiled.structs import copied
from backfeed.grid.quantities import Array
from backfeed.optimizer.strategies.route.pricing import Routing, Zone
from backfeed.optimizer.strategies.route.routing import tabled, trip_hours

TIME_WEIGHT = 0.1  # of an hour between two tasks, against an hour's trip


class Group(NamedTuple):
    routing: Routing
    entries: Array  # the whole's number for each entry of its own tours
    tour: Array


class Groups:
    def __init__(self, whole: Routing) -> None:
        self.whole, self._feeder = whole, np.arange(len(whole.zones))  # by zone: the first of its dark part
        for zone, parent in enumerate(whole.zones["parent"].tolist()):
            self._feeder[zone] = self._feeder[parent] if parent else zone

    def crews_near(self, task: int, tour: Array, task_count: int, is_taken: Array) -> Array:
        """A mask of those that work nearest to it in place and time, with about this many tasks between them."""
        whole, crew_of = self.whole, self.crew_of_entries(tour)[: len(self.whole.tasks)]
        done = whole.tasks["done"]
        apart = np.full(len(whole.crews), np.inf)
        hours = trip_hours(whole, task, np.arange(len(tour)))
        hours = hours + TIME_WEIGHT * np.abs(np.append(done, whole.crews["free"]) - done[task])
        np.minimum.at(apart, crew_of, hours[: len(done)])
        apart = np.minimum(apart, hours[len(done) :])
        order = np.argsort(apart, kind="stable")
        order = order[~is_taken[order]]
        enough = np.cumsum(np.bincount(crew_of, minlength=len(apart))[order]).searchsorted(task_count)
        return np.isin(np.arange(len(apart)), order[: max(enough + 1, 2)])

    def crew_of_entries(self, tour: Array) -> Array:
        count, crew_of = len(self.whole.tasks), np.empty_like(tour)
        crew_of[tour] = tour[np.maximum.accumulate(np.where(tour >= count, np.arange(len(tour)), 0))] - count
        return crew_of

    def of(self, tour: Array, crews: Array) -> Group:
        """The tour must have been priced last. The other tasks keep their times, and so do the zones beyond ties."""
        whole, count = self.whole, len(self.whole.tasks)
        is_in = crews[self.crew_of_entries(tour)]
        entries, own_tasks = np.flatnonzero(is_in), np.flatnonzero(is_in[:count])
        number_of = np.append(np.where(is_in, np.cumsum(is_in) - 1, -1), -1)
        tasks, crew_table, given = whole.tasks[own_tasks], whole.crews[crews], whole.given.copy()
        others, is_own_row = whole.tasks[~is_in[:count]], np.zeros(len(given), dtype=bool)
        for name in ("block", "edge"):
            np.maximum.at(given, others[name], others["done"])
            is_own_row[tasks[name]] = True
        crew_table["kept"], leads = number_of[crew_table["kept"]], whole.tasks[tasks["lead"]]
        is_outside = (tasks["lead"] >= 0) & (number_of[tasks["lead"]] < 0)
        is_folded = is_outside & leads["is_folded"]
        tasks["ready"] = np.maximum(tasks["ready"], leads["done"] * (is_outside & ~is_folded))
        tasks["hours"] += leads["hours"] * is_folded
        tasks["skills"] |= leads["skills"] * is_folded
        tasks["lead"] = number_of[tasks["lead"]]

        is_kept = np.isin(
            self._feeder, self._feeder[is_own_row[whole.zones["block"]] | is_own_row[whole.zones["edge"]]]
        )
        is_kept[0], is_reached = True, is_kept[whole.reaches["zone"]]
        reaches, place = whole.reaches[is_reached], np.append(0, np.cumsum(is_reached))
        fixed = np.unique(reaches["source"][~is_kept[reaches["source"]]])
        zone_of = np.cumsum(is_kept) - 1
        zone_of[fixed] = np.count_nonzero(is_kept) + np.arange(len(fixed))
        fixed_rows = len(given) + np.arange(len(fixed))
        zones = np.concatenate([whole.zones[is_kept], Zone.table(len(fixed), block=fixed_rows, edge=fixed_rows)])
        zones["parent"], given = zone_of[zones["parent"]], np.append(given, whole.zones["back"][fixed])
        reaches["zone"], reaches["source"] = zone_of[reaches["zone"]], zone_of[reaches["source"]]
        reaches["before"] = np.where(reaches["before"] < 0, -1, place[reaches["before"]])
        reaches["beyond"] = place[reaches["beyond"]]

        columns = tasks["block"], tasks["edge"], zones["block"], zones["edge"], reaches["edge"]
        rows = np.unique(np.concatenate(columns))
        for column in columns:
            column[:] = rows.searchsorted(column)
        own = whole._replace(
            tasks=tasks,
            crews=crew_table,
            zones=zones,
            reaches=reaches,
            travel=whole.travel[np.ix_(entries, entries)] if len(whole.travel) else whole.travel,
            places=whole.places[entries],
            given=given[rows],
            mended=given[rows],
            terms=copied(whole.terms),
        )
        return Group(tabled(own), entries, number_of[tour[is_in[tour]]])

    def merged(self, tour: Array, group: Group, own_tour: Array) -> Array:
        return np.append(tour[~np.isin(tour, group.entries)], group.entries[own_tour])
