"""Says of each operation of a plan why it interrupts supplied load, if it does."""

from __future__ import annotations

import itertools

from backfeed.grid.checks.switching import interrupted_loads
from backfeed.grid.topology import Topology
from backfeed.optimizer.plan import Drop, TimedOperation
from backfeed.optimizer.problem.answers import Candidate
from backfeed.optimizer.problem.problem import Problem


def timed_operations(problem: Problem, candidate: Candidate) -> tuple[TimedOperation, ...]:
    operations = [problem.operation(own.edge, own.closes) for own in candidate.operations]
    states = list(itertools.accumulate(operations, Topology.after, initial=problem.layout.topology))
    return tuple(
        TimedOperation(
            own.tick, operation, _drop(problem, *states[k : k + 2 + _is_followed_at_once(problem, candidate, k)])
        )
        for k, (own, operation) in enumerate(zip(candidate.operations, operations, strict=True))
    )


def _is_followed_at_once(problem: Problem, candidate: Candidate, position: int) -> bool:
    """By another switch's operation, so that the two may be a transfer."""
    if position + 1 == len(candidate.operations):
        return False
    (tick, edge, _), (next_tick, next_edge, _) = candidate.operations[position : position + 2]
    switches = problem.switches
    return edge != next_edge and bool(switches.crew_ticks[next_edge] or next_tick - tick <= switches.ticks[next_edge])


def _drop(problem: Problem, before: Topology, after: Topology, following: Topology | None = None) -> Drop | None:
    if not interrupted_loads(before, after).any():
        return None
    if following is None or interrupted_loads(before, following).any():
        return "shed" if problem.may_shed else "break"
    return "open_transfer" if problem.settings.transfer == "open" else "break"
