"""Where each free mobile generator goes. It is chosen on load blocks, from what a plan without it leaves dark."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.elements import MobileGenerator
from backfeed.grid.generation import GeneratorState, steady_kw
from backfeed.grid.graph import Members
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import Operation
from backfeed.optimizer.plan import MobileState, Plan, Posting, Snapshot
from backfeed.optimizer.problem.layout import LINE
from backfeed.optimizer.problem.problem import Problem
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.storms.duty import DRIVER

MOST_SEEDS = 40  # blocks from which an island is grown, for each unit
LOSS_SHARE = 0.01
UNKNOWN_WAIT_TICKS = ticks(720)  # of load behind a fault that has not been located


class Island(NamedTuple):
    bus: str
    blocks: list[int]
    load_kw: float
    lag_ticks: int  # for the switching around it


def choose_postings(problem: Problem, plan: Plan) -> tuple[Posting, ...]:
    """Each unit in turn takes the island that saves most, together with the best one that it could go on to."""
    assert plan.back_ticks is not None
    free = free_mobiles(problem.snapshot, plan)
    return postings_of(free, problem, plan.back_ticks, problem.snapshot.tick) if problem.snapshot.faults else ()


def free_mobiles(snapshot: Snapshot, plan: Plan) -> list[MobileState]:
    in_use = {*dict(snapshot.switching.formers), *(own.generator for own in plan.set_points if own.power_kva.real)}
    in_use |= {own.operation.id for own in plan.operations if own.operation.element == "generator"}
    return [own for own in snapshot.mobiles if own.name not in in_use and own.fuel_kwh > 0]


def postings_of(free: list[MobileState], problem: Problem, back_ticks: Array, tick: int) -> tuple[Posting, ...]:
    """They set out at that tick, for what is dark in the problem until `back_ticks`, by bus."""
    if not free:
        return ()
    blocks, units = _DarkBlocks(problem, back_ticks), {unit.name: unit for unit in problem.scenario.mobile_generators}
    by_size = sorted(free, key=lambda own: units[own.name].p_max_kw)
    return tuple(filter(None, (blocks.best_for(units[own.name], own, tick) for own in by_size)))


def posting_of(conditions: Conditions, unit: MobileGenerator, start: str, tick: int, bus: str) -> Posting:
    """For a unit that is free at `start` from that tick on."""
    duty, trip_ticks = conditions.duty, ticks(conditions.roads.travel_min(start, bus))
    arrival_tick = duty.end_tick(DRIVER, (start, bus), tick, trip_ticks)
    ready_tick = duty.end_tick(DRIVER, (bus,), arrival_tick, ticks(unit.connect_min)) + ticks(unit.start_up_min)
    return Posting(unit.name, bus, arrival_tick, ready_tick)


def posted(conditions: Conditions, snapshot: Snapshot, postings: Sequence[Posting]) -> tuple[Conditions, Snapshot]:
    units, states = {unit.name: unit for unit in conditions.scenario.mobile_generators}, dict(snapshot.generators)
    fuel_kwh = {own.name: own.fuel_kwh for own in snapshot.mobiles}
    for own in postings:
        conditions = conditions.with_unit(replace(units[own.name], bus=own.bus))
        states[own.name] = GeneratorState(ready_tick=NEVER, fuel_kwh=fuel_kwh[own.name], started_tick=own.ready_tick)
    return conditions, replace(snapshot, generators=states)


def gains_by(postings: Sequence[Posting], plan: Plan, without: Plan) -> bool:
    """Plans that end early cannot be compared by their objectives, so it is enough that such a one uses a unit."""
    closings = {Operation("close", "generator", own.name) for own in postings}
    if plan.within_limits < without.within_limits or closings.isdisjoint(own.operation for own in plan.operations):
        return False
    return not (plan.is_whole and without.is_whole) or (plan.objective or 0) < (without.objective or 0)


class _DarkBlocks:
    """Those that are sound, and in which no fault may still be hidden. Arrays are by the number of a block."""

    def __init__(self, problem: Problem, back_ticks: Array) -> None:
        self.problem, nodes, edges, snapshot = problem, problem.nodes, problem.edges, problem.snapshot
        block = np.where(nodes.is_load, nodes.block[problem.layout.node_of_bus[nodes.bus]], nodes.block)
        self._block = np.unique(block, return_inverse=True)[1]
        self._nodes, count = Members(self._block), self._block.max(initial=-1) + 1
        is_barred = problem.start.live | problem.is_forbidden
        back_ticks = back_ticks[nodes.bus].clip(max=problem.conditions.horizon_ticks)
        hidden = [own.repaired_tick == NEVER and own.located_tick > snapshot.tick for own in snapshot.faults]
        for is_hidden, darkened in zip(hidden, problem.damage.darkened, strict=True):
            is_barred[darkened] |= is_hidden
        is_unknown = problem.damage.on_normal_path(np.array(hidden, dtype=np.int64)) > 0
        back_ticks[is_unknown] = back_ticks[is_unknown].clip(max=snapshot.tick + UNKNOWN_WAIT_TICKS)
        for unit, node in zip(problem.generators, problem.generator_nodes, strict=True):
            is_barred[node] |= isinstance(unit, MobileGenerator)
        self._is_free = np.bincount(self._block, is_barred, count) == 0
        self._back_ticks, factors = np.zeros(count, dtype=np.int64), problem.window.factors
        np.maximum.at(self._back_ticks, self._block, back_ticks)
        cold = problem.scenario.cold_load.peak_factor if problem.scenario.cold_load else 1
        peak_kva = nodes.load_pu * BASE_KVA * factors.max(axis=0)[nodes.profile] * cold * (1 + LOSS_SHARE)
        self._kw, self._kva = (np.bincount(self._block, own, count) for own in (peak_kva.real, np.abs(peak_kva)))
        self._weight_kw = np.bincount(
            self._block, problem.objective.weight_kw * factors.mean(axis=0)[nodes.profile], count
        )
        self._beside: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for edge in np.flatnonzero(problem.switches.exists & (edges.kind == LINE)).tolist():
            a, b = self._block[[edges.a[edge], edges.b[edge]]].tolist()
            self._beside[a].append((edge, b))
            self._beside[b].append((edge, a))

    def best_for(self, unit: MobileGenerator, state: MobileState, tick: int) -> Posting | None:
        problem = self.problem
        islands = self._islands(unit)
        now_tick = max(state.arrival_tick, tick)
        postings = [posting_of(problem.conditions, unit, state.bus, now_tick, own.bus) for own in islands]

        def worth_kwh(k: int) -> float:
            if problem.snapshot.expires_tick < NEVER and self._meets_the_weather(postings[k], state.bus, now_tick):
                return 0.0
            island, saved_kwh = islands[k], self._saved_kwh(unit, state, islands[k], postings[k])
            end_tick = int(self._back_ticks[island.blocks].max())
            others = (own for own in islands if saved_kwh > 0 and self._back_ticks[own.blocks].max() > end_tick)
            later = (
                self._saved_kwh(unit, state, own, posting_of(problem.conditions, unit, island.bus, end_tick, own.bus))
                for own in others
                if set(own.blocks).isdisjoint(island.blocks)
            )
            return saved_kwh + max(later, default=0)

        worths_kwh = [worth_kwh(k) for k in range(len(islands))]
        if max(worths_kwh, default=0) <= problem.settings.kwh_per_operation + 1e-3:
            return None
        self._is_free[islands[best := int(np.argmax(worths_kwh))].blocks] = False
        return postings[best]

    def _islands(self, unit: MobileGenerator) -> list[Island]:
        """Each grows from one block that fits, by the most weight for the load."""
        problem, network = self.problem, self.problem.network
        may_connect = ~problem.nodes.is_load & ~problem.nodes.is_root
        if unit.buses:
            may_connect &= np.isin(problem.nodes.bus, [network.bus_index[bus] for bus in unit.buses])
        fits = self._is_free & (self._kw <= unit.p_max_kw) & (self._kva <= unit.rating_kva)
        stake_kwh = self._weight_kw * (self._back_ticks - problem.snapshot.tick)
        seeds = np.flatnonzero(fits & (np.bincount(self._block, may_connect, len(fits)) > 0))
        density = self._weight_kw / np.maximum(self._kva, 1e-9)
        islands = []
        for seed in sorted(seeds.tolist(), key=lambda own: -stake_kwh[own])[:MOST_SEEDS]:
            blocks, closed = [seed], problem.edges.was_closed
            while beside := [
                other
                for own in blocks
                for edge, other in self._beside[own]
                if fits[other]
                and closed[edge]
                and other not in blocks
                and self._kw[[*blocks, other]].sum() <= unit.p_max_kw
                and self._kva[[*blocks, other]].sum() <= unit.rating_kva
            ]:
                blocks.append(max(beside, key=density.__getitem__))
            around = [
                edge for own in blocks for edge, other in self._beside[own] if closed[edge] and other not in blocks
            ]
            nodes = self._nodes[seed][may_connect[self._nodes[seed]]]
            bus = network.buses[problem.nodes.bus[nodes[problem.objective.weight_kw[nodes].argmax()]]].id
            lag_ticks = int((problem.switches.ticks + problem.switches.crew_ticks)[around].sum())
            islands.append(Island(bus, blocks, float(self._kw[blocks].sum()), lag_ticks))
        return islands

    def _meets_the_weather(self, posting: Posting, start: str, tick: int) -> bool:
        """It is then better left to a later plan, which will know more."""
        begin_tick, end_tick = self.problem.conditions.duty.spell(DRIVER, (start, posting.bus), tick)
        return begin_tick > tick or end_tick < posting.ready_tick

    def _saved_kwh(self, unit: MobileGenerator, state: MobileState, island: Island, posting: Posting) -> float:
        now_tick = self.problem.snapshot.tick
        hours: Array = (self._back_ticks[island.blocks] - max(posting.ready_tick, now_tick + island.lag_ticks)).clip(0)
        hours = hours / TICKS_PER_HOUR
        if steady_kw(unit, state.fuel_kwh, now_tick) < island.load_kw:
            hours = hours.clip(max=state.fuel_kwh / island.load_kw)
        return float(self._weight_kw[island.blocks] @ hours)
