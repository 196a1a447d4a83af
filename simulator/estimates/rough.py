"""A rough restoration, in a few milliseconds: crews take the jobs in Horn's order, and no tie or generator helps."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, ticks
from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.zones import single_crew_order
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.crews import Skill
from backfeed.simulator.estimates.foresight import Foresight

TRIP_SHARE = 0.25  # of the network's radius: the usual way from one job to the next
SWITCHINGS = 1.5  # by hand, for each repair


class Damage(NamedTuple):
    """Arrays are by fault."""

    elements: Array
    clear_ticks: Array
    repair_ticks: Array
    ready_ticks: Array  # before which nobody can begin
    surveys: Array  # the one that has to find it, or -1


class Patrols(NamedTuple):
    """Arrays are by survey."""

    buses: Array  # at which it begins
    work_ticks: Array
    ready_ticks: Array
    weights_kw: Array


class Rough:
    def __init__(self, conditions: Conditions, foresight: Foresight) -> None:
        self.conditions, self.tree, scenario = conditions, foresight.tree, conditions.scenario
        arrays, places = scenario.network.arrays, conditions.roads.places
        self.weight_kw = np.bincount(
            self.tree.of_buses, arrays.load_kva.real.clip(0) * arrays.priority, len(self.tree.parent)
        )
        self._buses = [bus.id for bus in scenario.network.buses] + [line.from_bus for line in scenario.network.lines]
        radius_km = np.abs(places.of_buses - places.of_buses.mean()).mean() if places.has_scale else 0
        self._trip_ticks = (
            ticks(60 * TRIP_SHARE * float(radius_km) / scenario.crew_work.speed_kmh) if scenario.crews else 0
        )
        is_manual = [line.switch == "manual" for line in scenario.network.lines if line.is_switchable] or [False]
        self._switching_ticks = ticks(SWITCHINGS * scenario.operate_min.manual * float(np.mean(is_manual)))

    def back_ticks(
        self, damage: Damage, patrols: Patrols, crews: Sequence[tuple[int, int]], mended: Array, survey_of: Array
    ) -> Array:
        """By block. Each crew is the number of one like it, and when it is free.

        `mended` has the repairs in hand, and `survey_of` the survey that each block waits for, or -1.
        """
        free, tree = dict(enumerate(crews)), self.tree
        urgency = np.argsort(np.argsort(-patrols.weights_kw / (patrols.work_ticks + self._trip_ticks + 1)))
        found_ticks = self._done(free, "patrol", patrols.buses, patrols.work_ticks, patrols.ready_ticks, urgency)
        ready_ticks = np.maximum(damage.ready_ticks, np.append(found_ticks, 0)[damage.surveys])
        blocks, work_ticks = tree.of_elements[damage.elements], damage.repair_ticks + self._switching_ticks
        order = single_crew_order(tree.parent, self.weight_kw, np.bincount(blocks, work_ticks, len(tree.parent)))
        rank = np.where(blocks > 0, np.argsort(order)[blocks], len(order))
        teams = self.conditions.scenario.teams
        helpers = {k: own for k, own in free.items() if "repair" not in teams[own[0]].skills}
        can_fold = not crews or any({"clear", "repair"} <= set(teams[own].skills) for own, _ in crews)
        if can_fold:  # the tree crews take their share of the tree work off the others
            share = sum("clear" in teams[own].skills for own, _ in helpers.values()) / max(len(crews) - len(helpers), 1)
            left_ticks = damage.clear_ticks.sum() - share * work_ticks.sum()
            work_ticks = work_ticks + damage.clear_ticks * max(left_ticks, 0) // max(damage.clear_ticks.sum(), 1)
        else:
            is_wooded = damage.clear_ticks > 0
            jobs = (own[is_wooded] for own in (damage.elements, damage.clear_ticks, ready_ticks, rank))
            ready_ticks[is_wooded] = self._done(helpers, "clear", *jobs)
        back_ticks = np.maximum(mended, np.append(found_ticks + self._trip_ticks + self._switching_ticks, 0)[survey_of])
        np.maximum.at(back_ticks, blocks, self._done(free, "repair", damage.elements, work_ticks, ready_ticks, rank))
        back, parents = [0, *back_ticks[1:].tolist()], tree.parent.tolist()
        for block in range(1, len(back)):
            back[block] = max(back[block], back[parents[block]])
        return np.array(back)

    def _done(
        self, crews: dict[int, tuple[int, int]], skill: Skill, elements: Array, work: Array, ready: Array, rank: Array
    ) -> Array:
        """By job. The next crew that is free takes the most urgent one that is ready. `crews` is brought up to date."""
        scenario, duty = self.conditions.scenario, self.conditions.duty
        if not scenario.crews:
            return (ready + work).astype(np.int64)
        done, teams, urgent = np.full(len(work), NEVER), scenario.teams, list[tuple[int, int]]()
        able = ((k, own, tick) for k, (own, tick) in crews.items() if skill in teams[own].skills)
        free = sorted((duty.spell(own, [teams[own].depot], tick)[0], k, own) for k, own, tick in able)
        waiting = sorted(zip(ready.tolist(), rank.tolist(), range(len(work)), strict=True), reverse=True)
        while free and free[0][0] < NEVER and (waiting or urgent):
            tick, k, own = heapq.heappop(free)
            if not urgent and waiting[-1][0] > tick:
                heapq.heappush(free, (duty.spell(own, [teams[own].depot], waiting[-1][0])[0], k, own))
                continue
            while waiting and waiting[-1][0] <= tick:
                heapq.heappush(urgent, waiting.pop()[1:])
            job, buses = urgent[0][1], (self._buses[elements[urgent[0][1]]],)
            if (end_tick := duty.end_tick(own, buses, tick, self._trip_ticks + int(work[job]))) < NEVER:
                done[heapq.heappop(urgent)[1]], crews[k] = end_tick, (own, end_tick)
                heapq.heappush(free, (duty.spell(own, buses, end_tick)[0], k, own))
        return done
