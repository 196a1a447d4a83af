"""Says why each load stays dark, by trying to feed it alone and seeing which limit gives first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.clock import NEVER
from backfeed.grid.protection.trips import PICKUPS
from backfeed.grid.quantities import Array
from backfeed.optimizer.dispatch.records import (
    COLLAPSE,
    DISCONNECTOR,
    HIGH_VOLTAGE,
    LOOP_RATING,
    LOST_PHASE,
    LOW_VOLTAGE,
    OUT_OF_FUEL,
    OUT_OF_REACH,
    OVER_DUTY,
    RATING,
    STEP_LOAD,
)
from backfeed.optimizer.plan import Obstacle, Snapshot
from backfeed.optimizer.play.jobs import Job, Outcome, Snag
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import wait_for
from backfeed.optimizer.play.paths import LightestPaths
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.layout import FORMER
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.verify.verifier import Verifier
from backfeed.scenarios.model.conditions import Conditions

MOST_TRIALS, MOST_DEAR_TRIALS = 400, 30
OF_THE_NETWORK = {own: own for own in ("line_rating", "source_rating", "protection_load")} | {"low_voltage": "voltage"}
OF_A_UNIT = "fuel", "step_load", "generator_rating"


class Trial(NamedTuple):
    obstacle: Obstacle | None  # None if no limit stands in the way
    tick: int  # when the load would be back but for that; for a start-up, when that ends


def trials_of(conditions: Conditions, snapshot: Snapshot, buses: Array) -> dict[int, Trial]:
    """By bus, for those of this mask that some path reaches. Nothing else is switched meanwhile."""
    player = Player(Problem(conditions, snapshot))
    player.allow_steps(UNLIMITED_STEPS)
    problem, now = player.problem, player.evaluate(())
    is_wanted = buses[problem.nodes.bus] & (problem.objective.weight_kw > 0)
    # What keeps a load off the grid says more than that an island's unit is too small for it.
    in_an_island = np.isin(now.feeding.root, problem.edges.a[problem.edges.kind == FORMER])
    paths = LightestPaths(player, now, problem.switches.is_closable, in_an_island)
    left, found = MOST_DEAR_TRIALS if problem.has_dear_flows else MOST_TRIALS, dict[int, Trial]()
    for node, (_, parent) in paths.before.items():
        before = found.get(parent)  # what stops a load stops all behind it, though another may be on another phase
        if before and before.obstacle and before.obstacle.kind not in ("phases", "start_up"):
            found[node] = before
        elif is_wanted[node] and left > 0:
            found[node], left = _try_feeding(player, now, paths.jobs_for(node), node), left - 1
        elif before:
            found[node] = before
    for node in np.flatnonzero(now.live & ~now.served).tolist():
        found[node] = Trial(Obstacle("phases", _bus_id(problem, node)), snapshot.tick)
    return {int(problem.nodes.bus[node]): own for node, own in found.items() if is_wanted[node]}


def _try_feeding(player: Player, now: Outcome, jobs: tuple[Job, ...], node: int) -> Trial:
    problem, trial = player.problem, player.evaluate(jobs)
    soonest_tick = trial.last_tick
    if (g := _last_to_start(problem, trial, node)) is not None:
        trial = player.evaluate(job._replace(wait=wait_for(g)) for job in jobs)
        if trial.is_safe:
            return Trial(Obstacle("start_up", problem.generators[g].name), int(trial.ready_ticks[g]))
    if trial.is_safe and trial.live[node] and not trial.served[node]:
        return Trial(Obstacle("phases", _bus_id(problem, node)), soonest_tick)
    if trial.is_safe and trial.strain <= now.strain:
        return _starting_former(problem, trial, node) or Trial(None, soonest_tick)
    worst = _limit(player, trial, trial.snag, node) if trial.snag else None
    if worst is None or worst.kind in OF_A_UNIT:  # a unit gives way when it is asked to mend any other limit
        worst = _limit_of_the_network(player, trial) or worst
    return Trial(worst, soonest_tick)


def _limit_of_the_network(player: Player, trial: Outcome) -> Obstacle | None:
    """The worst that the last state breaks."""
    lasting = (own for tick, own in _breaches(player, trial) if tick >= trial.last_tick and own.kind in OF_THE_NETWORK)
    worst = max(lasting, key=lambda own: own.excess, default=None)
    return worst and Obstacle(OF_THE_NETWORK[worst.kind], worst.id)


def _starting_former(problem: Problem, trial: Outcome, node: int) -> Trial | None:
    for g, unit in enumerate(problem.generators):
        if unit.grid_forming and trial.feeding.root[node] == problem.edges.a[problem.edge_of_former(g)]:
            tick = problem.state_of(unit).started_tick
            return Trial(Obstacle("start_up", unit.name), tick) if problem.snapshot.tick < tick < NEVER else None
    return None


def _last_to_start(problem: Problem, trial: Outcome, node: int) -> int | None:
    """Of the generators on the node's feeder that were not ready when a limit broke."""
    if trial.is_safe or not trial.snag:
        return None
    root, ready_ticks = trial.feeding.root, trial.ready_ticks
    starting = [
        g
        for g, (generator, own) in enumerate(zip(problem.generators, problem.generator_nodes, strict=True))
        if root[own] == root[node] and ready_ticks[g] > trial.snag.tick and generator.start_up_min
    ]
    return max(starting, key=lambda g: ready_ticks[g], default=None)


def _limit(player: Player, trial: Outcome, snag: Snag, node: int) -> Obstacle:
    problem = player.problem
    if snag.kind == OUT_OF_REACH:
        return Obstacle("protection_reach", _bus_id(problem, snag.at))
    if snag.kind in (OVER_DUTY, DISCONNECTOR):
        return Obstacle(
            "breaker_duty" if snag.kind == OVER_DUTY else "disconnector", problem.layout.element(snag.at)[1]
        )
    if snag.kind in (LOW_VOLTAGE, HIGH_VOLTAGE, COLLAPSE):
        return Obstacle("voltage", _bus_id(problem, node if snag.kind == COLLAPSE else snag.at))
    if snag.kind == LOST_PHASE:
        return Obstacle("phases", _bus_id(problem, snag.at))
    if snag.kind in (RATING, LOOP_RATING):
        element, element_id = problem.layout.element(snag.at)
        is_pickup = element == "line" and _pickup_binds(player, trial, element_id)
        return Obstacle("protection_load" if is_pickup else f"{element}_rating", element_id)
    kind = {OUT_OF_FUEL: "fuel", STEP_LOAD: "step_load"}.get(snag.kind, "generator_rating")
    return Obstacle(kind, problem.generators[snag.at].name)


def _pickup_binds(player: Player, trial: Outcome, line_id: str) -> bool:
    """The search holds a line to one limit, so only the exact check can tell its pick-up from its rating."""
    network = player.problem.network
    if not network.devices.has_pickup[network.line_index[line_id]]:
        return False
    breaches = [own for _, own in _breaches(player, trial) if own.id == line_id]
    return bool(breaches) and max(breaches, key=lambda own: own.excess).kind in PICKUPS


def _breaches(player: Player, trial: Outcome) -> list[tuple[int, Breach]]:
    """By the exact check, each with its tick."""
    findings = Verifier(player.problem, lambda: player.candidate(())).rehearse(player.candidate(trial.jobs)).findings
    return [(own.tick, own.cause) for own in findings if isinstance(own.cause, Breach)]


def _bus_id(problem: Problem, node: int) -> str:
    return problem.network.buses[problem.nodes.bus[node]].id
