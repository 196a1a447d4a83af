"""Says why each load stays dark, by trying to feed it alone and seeing which limit gives first."""

from __future__ import annotations

import numpy as np

from backfeed.grid.checks.breach import Breach
from backfeed.grid.elements import Generator
from backfeed.grid.protection.trips import PICKUPS
from backfeed.optimizer.budget import Budget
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
from backfeed.optimizer.plan import Obstacle
from backfeed.optimizer.play.jobs import Job, Outcome, Snag
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.play.kernel.work import CUT, awaited_by, wait_for
from backfeed.optimizer.play.paths import LightestPaths
from backfeed.optimizer.play.player import Player
from backfeed.optimizer.problem.layout import FORMER
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.verify.verifier import Verifier

FIRST_TRIALS, MOST_TRIALS = 20, 400  # the first are made even when the time is up
STRAINS = {own: own for own in ("line_rating", "source_rating", "protection_load")} | {"low_voltage": "voltage"}


def find_obstacles(player: Player, outcome: Outcome, searched: tuple[Job, ...], budget: Budget) -> dict[str, Obstacle]:
    """By bus: what keeps it dark at the plan's end or, if it is only picked up late, what it has to wait for.

    `searched` is the sequence as it was before the way home had been priced.
    """
    problem = player.problem
    with player.step_limit(UNLIMITED_STEPS):
        given_up = player.play(searched).served & ~outcome.served & (problem.objective.weight_kw > 0)
        found = _late(player, outcome, budget) | _dark_at_end(player, outcome, budget)
    return found | {_bus_id(problem, node): Obstacle("way_home") for node in np.flatnonzero(given_up).tolist()}


def abnormal_notes(problem: Problem, outcome: Outcome) -> list[str]:
    """Which switches stay out of their normal position for good, and why. Those beside a fault need no telling."""
    snapshot, edges, exists, notes = problem.snapshot, problem.edges, problem.switches.exists, []
    closed = outcome.closed
    if snapshot.work or (snapshot.repair_ticks and (problem.window.has_repair_in_sight or not snapshot.after_repair)):
        return []
    abnormal = (closed != edges.normally_closed) & ~edges.touching((problem.awaited_ticks > 0) & ~problem.nodes.is_root)
    slowest_ticks = (problem.switches.ticks + problem.switches.crew_ticks)[abnormal].max(initial=0)
    is_too_late = outcome.last_tick + slowest_ticks >= problem.window.end_tick
    reason = "the run ends first" if is_too_late else "no safe order of switching leads there, of those tried"
    if not is_too_late and problem.conditions.duty.has_rests and problem.switches.crew_ticks[abnormal].any():
        reason = "no safe order of switching was found within the crews' hours"
    for chosen, text in (
        (abnormal & ~exists & ~closed, "tripped for good, having no switch to close"),
        (abnormal & ~exists & closed, "left closed, since its switch cannot be operated"),
        (abnormal & exists, f"not back to normal, since {reason}"),
    ):
        if numbers := np.flatnonzero(chosen).tolist():
            notes.append(f"{text}: {', '.join(' '.join(problem.layout.element(e)) for e in numbers)}")
    return notes


def _late(player: Player, outcome: Outcome, budget: Budget) -> dict[str, Obstacle]:
    """What would keep each load dark if the plan did not wait."""
    timed = [k for k, job in enumerate(outcome.used) if job.wait > 0]
    if not timed:
        return {}
    cuts = [job for job in outcome.used[timed[0] :] if job.close == CUT]
    before_waiting = player.evaluate((*outcome.used[: timed[0]], *cuts))
    late = _dark_at_end(player, before_waiting, budget) if before_waiting.is_safe else {}
    return {bus: obstacle for bus, obstacle in late.items() if obstacle.id}


def _dark_at_end(player: Player, outcome: Outcome, budget: Budget) -> dict[str, Obstacle]:
    problem, has_load = player.problem, player.problem.objective.weight_kw > 0
    # What keeps a load off the grid says more than that an island's unit is too small for it.
    in_an_island = np.isin(outcome.feeding.root, problem.edges.a[(problem.edges.kind == FORMER) & outcome.closed])
    paths = LightestPaths(player, outcome, problem.switches.is_closable, in_an_island)
    found, trials = _waiting_for_start_up(problem, outcome), 0
    blocking: dict[int, Obstacle | None] = {}
    for node, (_, parent) in paths.before.items():
        blocking[node] = blocking.get(parent)  # what stops a load stops all that lies behind it
        if blocking[node] == Obstacle("phases", _bus_id(problem, parent)):  # but another may be on another phase
            blocking[node] = None
        if has_load[node]:
            if blocking[node] is None and trials < MOST_TRIALS and (trials < FIRST_TRIALS or budget.left_s() > 0):
                blocking[node], trials = _try_feeding(player, outcome, paths.jobs_for(node), node), trials + 1
            found[node] = blocking[node] or Obstacle("not_examined")
    suspects = {bus for fault in problem.snapshot.faults for bus in fault.suspects}
    for node in np.flatnonzero(~outcome.served & has_load).tolist():
        dark = Obstacle("not_located" if problem.nodes.bus[node] in suspects else "no_path")
        found.setdefault(node, Obstacle("phases", _bus_id(problem, node)) if outcome.live[node] else dark)
    return {_bus_id(problem, node): obstacle for node, obstacle in found.items()}


def _try_feeding(player: Player, outcome: Outcome, jobs: tuple[Job, ...], node: int) -> Obstacle:
    problem, trial = player.problem, player.evaluate((*outcome.used, *jobs))
    if (g := _last_to_start(problem, trial, node)) is not None:
        trial = player.evaluate((*outcome.used, *(job._replace(wait=wait_for(g)) for job in jobs)))
        if trial.is_safe:
            return Obstacle("start_up", problem.generators[g].name)
    if trial.is_safe and trial.live[node] and not trial.served[node]:
        return Obstacle("phases", _bus_id(problem, node))
    if trial.is_safe and trial.strain > outcome.strain:  # it is excused only because doing nothing is no better
        lasting = (own for tick, own in _breaches(player, trial) if tick >= trial.last_tick and own.kind in STRAINS)
        if worst := max(lasting, key=lambda own: own.excess, default=None):
            return Obstacle(STRAINS[worst.kind], worst.id)
    if trial.is_safe or not trial.snag:
        return _other_than_a_limit(problem, trial, node)
    return _limit(player, trial, trial.snag, node)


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


def _other_than_a_limit(problem: Problem, trial: Outcome, node: int) -> Obstacle:
    if any(problem.switches.locked_until_tick[own.edge] >= problem.window.end_tick for own in trial.operations):
        return Obstacle("not_located")
    if trial.last_tick >= problem.objective.back_tick[node]:
        return Obstacle("switching_time")
    return Obstacle("max_steps" if trial.steps > problem.max_steps else "not_found")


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


def _waiting_for_start_up(problem: Problem, outcome: Outcome) -> dict[int, Obstacle]:
    picked_up = np.flatnonzero(~problem.start.live & outcome.served & (problem.objective.weight_kw > 0)).tolist()
    awaited = {number: _awaited(problem, outcome, number) for number in set(outcome.fed_by[picked_up].tolist())}
    return {node: Obstacle("start_up", own.name) for node in picked_up if (own := awaited[outcome.fed_by[node]])}


def _awaited(problem: Problem, outcome: Outcome, number: int) -> Generator | None:
    """The generator whose start-up held a job back."""
    job, tick = outcome.jobs[number], outcome.closing_ticks[number]
    if problem.edges.kind[job.close] == FORMER:
        former = problem.generators[problem.edges.index[job.close]]
        return former if tick == problem.state_of(former).started_tick else None
    if job.wait >= 0:
        return None
    g = awaited_by(job.wait)
    was_late = problem.generators[g].start_up_min and tick >= outcome.ready_ticks[g] > problem.window.now_tick
    return problem.generators[g] if was_late else None


def _bus_id(problem: Problem, node: int) -> str:
    return problem.network.buses[problem.nodes.bus[node]].id
