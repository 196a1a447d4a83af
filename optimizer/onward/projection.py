"""How things will stand at the next repair, if a candidate is followed until then."""

from __future__ import annotations

import math
from dataclasses import replace

from backfeed.grid.clock import NEVER
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.generation import GeneratorState
from backfeed.optimizer.drops import timed_operations
from backfeed.optimizer.plan import Snapshot
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.rehearsal import Rehearsal


def next_repair_tick(problem: Problem) -> int | None:
    """None if there is none in sight, or if what follows it hangs on a fault that has not been located."""
    snapshot = problem.snapshot
    tick = max(min(snapshot.repair_ticks, default=NEVER), snapshot.tick)
    is_located = all(fault.located_tick <= snapshot.tick for fault in snapshot.faults)
    return tick if is_located and tick < problem.window.end_tick else None


def project(problem: Problem, candidate: Candidate, repair_tick: int) -> tuple[Snapshot, int]:
    """The snapshot from which the next plan will be made, and how many operations come before it."""
    snapshot, operations = problem.snapshot, candidate.operations
    count = sum(own.tick < repair_tick for own in operations)
    tick, rehearsal = repair_tick, _rehearse(problem, candidate, count, repair_tick)
    if rehearsal.topology.loop_count and count < len(operations):  # a loop is opened before anything else
        tick, count = operations[count].tick, count + 1
        rehearsal = _rehearse(problem, candidate, count, tick)
    pending = timed_operations(problem, candidate)[count:]
    awaited = {timed.operation for timed in pending}
    return replace(
        snapshot,
        tick=tick,
        switching=rehearsal.topology.switching,
        faults=tuple(fault for fault in snapshot.faults if fault.repaired_tick > tick),
        deratings=tuple(derating for derating in snapshot.deratings if derating.repaired_tick > tick),
        generators={**snapshot.generators, **_generator_states(rehearsal)},
        positions=rehearsal.positions,
        chill=rehearsal.chill,
        crews=tuple(
            replace(crew, free_tick=max(crew.free_tick, tick), switch=crew.switch if crew.switch in awaited else None)
            for crew in snapshot.crews
        ),
        pending=pending,
        under_way=bool(pending) and pending[0].tick - int(problem.switches.ticks[operations[count].edge]) < tick,
        after_refusal=False,
        after_repair=True,
    ), count


def lost_until_kwh(problem: Problem, candidate: Candidate, end_tick: int) -> float:
    """All the weighted energy that is lost from now until then."""
    topology, since_tick, lost_kwh = problem.layout.topology, problem.snapshot.tick, 0.0
    for tick, edge, closes in (own for own in candidate.operations if own.tick < end_tick):
        lost_kwh += problem.objective.all_lost_kwh(~topology.served[problem.nodes.bus], since_tick, tick)
        topology, since_tick = topology.after(problem.operation(edge, closes)), tick
    return lost_kwh + problem.objective.all_lost_kwh(~topology.served[problem.nodes.bus], since_tick, end_tick)


def _rehearse(problem: Problem, candidate: Candidate, count: int, until_tick: int) -> Rehearsal:
    """Flows are solved only for the fuel that they burn and the controls that they move."""
    part = replace(candidate, operations=candidate.operations[:count], until_tick=until_tick)
    burns = any(math.isfinite(problem.state_of(generator).fuel_kwh) for generator in problem.generators)
    return Rehearsal(
        problem,
        FlowSolver(problem.network, problem.scenario.generators),
        part,
        checks=burns or bool(problem.snapshot.positions),
    )


def _generator_states(rehearsal: Rehearsal) -> dict[str, GeneratorState]:
    return {
        generator.name: replace(
            state,
            fuel_kwh=max(state.fuel_kwh - rehearsal.given_kwh[generator], 0.0),
            reach_kw=rehearsal.wanted_kva.get(generator.name, 0j).real,
        )
        for generator, state in rehearsal.generators.items()
    }
