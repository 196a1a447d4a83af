"""The estimates for each area. Each is a range for the time at which one of its dark customers is back.

What a plan does not reach is drawn several times: damage that is still hidden or still to come, and then a rough
restoration of it all.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_MIN, minutes, ticks
from backfeed.grid.feeders import areas_of
from backfeed.grid.graph import Members
from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import Plan, Snapshot
from backfeed.simulator.estimates.foresight import Foresight
from backfeed.simulator.estimates.rough import Damage, Patrols, Rough
from backfeed.simulator.world.world import World

SAMPLES, SHARES = 10, (0.1, 0.5, 0.9)
LEAST_GAP_TICKS = ticks(60)  # between two rounds that have to be drawn
RENEWAL_TICKS = ticks(180)


class EstimateRow(NamedTuple):
    time_min: float
    area: str
    customers_out: int
    low_min: float
    expected_min: float
    high_min: float
    all_back_min: float


class Board:
    def __init__(self, world: World, foresight: Foresight) -> None:
        self.world, self.foresight = world, foresight
        self._drawn_tick = self._given_tick = -NEVER
        self._planned_ticks: Array | None = None  # by bus, while the plan reaches all who are out

    @cached_property
    def _areas(self) -> tuple[list[str], Array]:
        return areas_of(self.world.network)

    @cached_property
    def _rough(self) -> Rough:
        return Rough(self.world.conditions, self.foresight)

    def revised(self, snapshot: Snapshot, plan: Plan) -> Iterator[EstimateRow]:
        now, self._planned_ticks = snapshot.tick, None
        if plan.back_ticks is None or not len(dark := self._waiting()):
            return
        back_ticks = plan.back_ticks[dark][None, :]
        is_planned = back_ticks < snapshot.expires_tick
        is_open_ended = snapshot.expires_tick < NEVER or any(own.located_tick > now for own in snapshot.faults)
        if is_planned.all() or not is_open_ended:
            self._planned_ticks = plan.back_ticks
        elif now < self._drawn_tick + LEAST_GAP_TICKS:
            return
        else:
            self._drawn_tick, luck = now, np.random.default_rng(now)
            guess, blocks = _Guess(snapshot, self.foresight, self._rough), self.foresight.tree.of_buses[dark]
            drawn = np.array([guess.back_ticks(luck)[blocks] for _ in range(SAMPLES)])
            back_ticks = np.where(is_planned, back_ticks, np.maximum(drawn, now))
        yield from self._rows(dark, back_ticks)

    def renewed(self) -> Iterator[EstimateRow]:
        """While one plan holds: for those who are still out, now that others are back."""
        if self._planned_ticks is not None and self.world.now >= self._given_tick + RENEWAL_TICKS:
            dark = self._waiting()
            dark = dark[self._planned_ticks[dark] > self.world.now]
            yield from self._rows(dark, self._planned_ticks[dark][None, :])

    def _waiting(self) -> Array:
        return np.flatnonzero(self.world.topology.unserved & (self.world.network.arrays.customers > 0))

    def _rows(self, dark: Array, back_ticks: Array) -> Iterator[EstimateRow]:
        """`back_ticks` is by draw and dark bus."""
        now = self._given_tick = self.world.now
        customers = self.world.network.arrays.customers
        names, of_buses = self._areas
        members = Members(of_buses[dark])
        for area in np.unique(of_buses[dark]).tolist():
            own_ticks, weights = back_ticks[:, members[area]], customers[dark[members[area]]]
            spread = np.quantile(
                own_ticks, SHARES, weights=np.broadcast_to(weights, own_ticks.shape), method="inverted_cdf"
            )
            times = np.append(spread, np.median(own_ticks.max(axis=1)))
            times_min = np.where(times < NEVER, times / TICKS_PER_MIN, np.nan).tolist()
            yield EstimateRow(minutes(now), names[area], int(weights.sum()), *times_min)


class _Guess:
    """What is known at one moment, and the chances of the rest."""

    def __init__(self, snapshot: Snapshot, foresight: Foresight, rough: Rough) -> None:
        self.snapshot, self.foresight, self.rough, now, tree = snapshot, foresight, rough, snapshot.tick, foresight.tree
        self.mended, known = np.zeros(len(tree.parent), dtype=np.int64), []
        for fault in (fault for fault in snapshot.faults if fault.located_tick <= now):
            block = tree.of_elements[element := foresight.element_of(fault.site)]
            if fault.work_ticks is None:
                self.mended[block] = max(self.mended[block], fault.repaired_tick)
            else:
                known.append((element, fault.clear_ticks, fault.work_ticks, max(fault.ready_tick, now), -1))
        self.known = np.reshape(known, (-1, len(Damage._fields)))
        self.hidden = [fault for fault in snapshot.faults if fault.located_tick > now]
        self.suspects = [np.array(own.suspects, dtype=int) for own in self.hidden]
        self.heads = np.array(
            [
                own[tree.of_buses[own].argmin()] if len(own) else foresight.element_of(fault.site)
                for fault, own in zip(self.hidden, self.suspects, strict=True)
            ],
            dtype=int,
        )
        self.survey_of = np.full(len(tree.parent), -1)  # by block
        for number, buses in enumerate(self.suspects):
            self.survey_of[tree.of_buses[buses]] = number
        surveys, zones = self.survey_of[tree.of_elements], foresight.zones[tree.of_elements]
        is_seen, of_surveys = surveys < 0, Members(surveys + 1)
        covered = (of_surveys[number + 1] for number in range(len(self.heads)))
        in_zone = (own[zones[own] == zones[head]] for own, head in zip(covered, self.heads, strict=True))
        # By survey: where the fault that darkened its area may be.
        self.causes = [own if len(own) else np.array([head]) for own, head in zip(in_zone, self.heads, strict=True)]
        self.chances = -np.expm1(is_seen * foresight.hazards_by(now) - foresight.all_hazards)

    def back_ticks(self, luck: np.random.Generator) -> Array:
        """By block, in one of the ways that things may turn out."""
        foresight, snapshot, tree = self.foresight, self.snapshot, self.foresight.tree
        further = np.flatnonzero(luck.random(len(self.chances)) < self.chances)
        odds = (foresight.all_hazards[own] + 1e-12 for own in self.causes)
        causes = [luck.choice(own, p=odd / odd.sum()) for own, odd in zip(self.causes, odds, strict=True)]
        elements, weather = np.append(causes, further).astype(int), foresight.scenario.weather
        work_ticks, spread = foresight.work_min[elements] * TICKS_PER_MIN, weather.repair_spread if weather else 0
        work_ticks[:, 1] *= luck.lognormal(-(spread**2) / 2, spread, len(elements))
        surveys = np.append(np.arange(len(self.heads)), self.survey_of[tree.of_elements[further]])
        ready_ticks = np.full(len(elements), snapshot.tick + ticks(foresight.scenario.locate_min))
        unknown = np.column_stack([elements, work_ticks, ready_ticks, surveys])
        damage = Damage(*np.concatenate([self.known, unknown]).astype(np.int64).T)
        crews = [(k, max(own.free_tick, own.switch_tick)) for k, own in enumerate(snapshot.crews)]
        return self.rough.back_ticks(damage, self._patrols, crews, self.mended, self.survey_of)

    @cached_property
    def _patrols(self) -> Patrols:
        """One that is under way takes no more of anyone's time."""
        arrays = self.foresight.network.arrays
        return Patrols(
            buses=self.heads,
            work_ticks=np.array([fault.work_ticks or 0 for fault in self.hidden], dtype=np.int64),
            ready_ticks=np.array([max(own.ready_tick, self.snapshot.tick) for own in self.hidden], dtype=np.int64),
            weights_kw=np.array([arrays.load_kva.real[own] @ arrays.priority[own] for own in self.suspects]),
        )
