"""The state in which the network is to stand during a job. It is found as if the section had just been lost."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from backfeed.grid.blocks import blocks_of
from backfeed.grid.checks.emergency import Rated, Spans
from backfeed.grid.clock import NEVER
from backfeed.grid.generation import GeneratorState
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import Operation, Switching
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.plan import ActiveFault, Snapshot
from backfeed.optimizer.play.jobs import Outcome
from backfeed.optimizer.play.kernel.timing.overloads import SPAN_TICKS
from backfeed.optimizer.play.player import Player, player_for
from backfeed.optimizer.problem.layout import LOAD
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.strategies.anneal.search import Search
from backfeed.optimizer.strategies.construct.builder import Builder
from backfeed.optimizer.strategies.route.routes import Routes
from backfeed.optimizer.strategies.stages import Stages
from backfeed.scenarios.model.conditions import Conditions


class Target(NamedTuple):
    closed: Array  # by edge
    connections: tuple[int, ...] = ()  # the edges of the grid-forming units that must first join their live buses


def isolated(player: Player, number: int) -> Target:
    """With the section cut out, and nothing else done."""
    closed = player.start.closed.copy()
    closed[player.problem.damage.isolating[number]] = False
    return Target(closed)


def snapshot_ahead(player: Player, number: int, closed: Array, tick: int) -> Snapshot:
    """Of the player's point in a schedule at a later tick, with these edges closed and that job under its permit."""
    problem, snapshot, times = player.problem, player.problem.snapshot, player.start.repairs
    changed = np.flatnonzero(closed != problem.edges.was_closed).tolist()
    end_ticks, first = np.where(times["is_over"], 0, times["end_tick"]).tolist(), problem.damage.first_work
    end_ticks[number] = max(int(times[number].ready_tick), tick) + int(times[number].work_ticks)
    faults = [
        replace(own, repaired_tick=max(end_tick, tick + 1), work_ticks=None, patrol_from="")
        for own, end_tick in zip(snapshot.faults, end_ticks, strict=False)
        if end_tick
    ]
    faults += (
        ActiveFault(site=job.site, located_tick=0, repaired_tick=max(end_tick, tick + 1), job=job.name)
        for job, end_tick in zip(snapshot.work, end_ticks[first:], strict=True)
        if 0 < end_tick < NEVER
    )
    return Snapshot(
        tick=tick,
        switching=reduce(Switching.after, (problem.operation(e, closed[e]) for e in changed), snapshot.switching),
        faults=tuple(faults),
        generators={**snapshot.generators, **dict(_generators_at(player))},
        positions=snapshot.positions,
        deratings=tuple(own for own in snapshot.deratings if own.repaired_tick > tick),
        overloads=tuple((dict(snapshot.overloads) | dict(_overloads_at(player))).items()),
        mobiles=snapshot.mobiles,
        standby_kwh=snapshot.standby_kwh,
    )


def best_state(conditions: Conditions, snapshot: Snapshot, budget: Budget) -> tuple[Problem, Outcome]:
    """That one step of switching leads to, however long it takes."""
    player = player_for(conditions, replace(snapshot, is_ahead=True))
    player.allow_steps(1)
    search = Search(player)
    Stages(search, Builder(player=player.to_the_end(), routes=Routes(), budget=budget), budget).search_alone()
    return player.problem, player.play(search.best)


def lesser_loads(player: Player, target: Target) -> frozenset[int]:
    """The breakers of the loads that a target supplies, though they matter less than one that it leaves dark."""
    problem, edges = player.problem, player.problem.edges
    priority = problem.network.arrays.priority[problem.nodes.bus] * (problem.objective.weight_kw > 0)
    is_served = problem.layout.feeding(target.closed).live
    is_lesser = is_served & (priority < priority[~is_served & player.play(()).served].max(initial=0))
    return frozenset(np.flatnonzero((edges.kind == LOAD) & is_lesser[edges.b] & problem.switches.exists).tolist())


def best_target(
    player: Player, number: int, tick: int, barred: Iterable[int], budget: Budget, yielding: Iterable[int] = ()
) -> Target | None:
    """It holds from that tick until the job's end, and closes none of the barred edges. None if it leaves the area.

    The loads behind the `yielding` breakers keep their supply only if there is room.
    """
    problem, closed = player.problem, isolated(player, number).closed
    closed[list(yielding)] = False
    snapshot = snapshot_ahead(player, number, closed, tick)
    snapshot = replace(snapshot, barred=frozenset(problem.operation(edge, True) for edge in barred))
    (ahead, outcome), connections = best_state(problem.conditions, snapshot, budget), []
    for own in outcome.operations:
        operation = ahead.operation(own.edge, own.closes)
        if (edge := problem.edge_of(operation)) is None:
            return None
        closed[edge] = outcome.closed[own.edge]
        connections += [edge] * (_is_connection(operation) and not closed[edge])
    return Target(closed, tuple(connections))


def dark_without_faults_kw(player: Player, number: int, tick: int, budget: Budget) -> float:
    """The weighted load that the job would leave dark on the normal network."""
    problem, ahead = player.problem, snapshot_ahead(player, number, player.start.closed, tick)
    job = next(own for own in ahead.faults if own.job == problem.snapshot.work[number - problem.damage.first_work].name)
    normal = Switching.normal(problem.network)
    openings = blocks_of(problem.network, normal).openings_for(job.site, problem.scenario.generators)
    alone = replace(ahead, switching=reduce(Switching.after, openings, normal), faults=(job,), deratings=())
    own, outcome = best_state(problem.conditions, alone, budget)
    return float(own.objective.weight_kw[~outcome.served].sum())


def _overloads_at(player: Player) -> Iterable[tuple[Rated, Spans]]:
    table = player.start.overloads.reshape(-1, SPAN_TICKS)
    for edge in np.flatnonzero(table.any(axis=1)).tolist():
        yield player.problem.layout.element(edge), tuple(table[edge].tolist())


def _is_connection(operation: Operation) -> bool:
    return (operation.action, operation.element) == ("close", "generator")


def _generators_at(player: Player) -> Iterable[tuple[str, GeneratorState]]:
    """A closed transfer trips none of them, so each keeps its state."""
    for unit, running in zip(player.problem.generators, player.start.running, strict=True):
        state = player.problem.state_of(unit)
        fuel_kwh = max(state.fuel_kwh - running.burnt * BASE_KVA, 0)
        times = {"ready_tick": int(running.ready_tick), "started_tick": int(running.started_tick)}
        yield unit.name, replace(state, **times, fuel_kwh=fuel_kwh, reach_kw=unit.p_max_kw)
