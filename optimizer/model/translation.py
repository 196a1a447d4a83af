"""Between the model's steps and periods, and candidates and sketches."""

from __future__ import annotations

import itertools

from backfeed.grid.clock import NEVER
from backfeed.grid.generation import start_up_end
from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Term, suggest, value_of
from backfeed.optimizer.model.scope import step_ends
from backfeed.optimizer.model.steps import Steps
from backfeed.optimizer.problem.answers import Candidate, Sketch, Stage
from backfeed.optimizer.problem.problem import Problem


def warm_start(steps: Steps, start: Candidate) -> None:
    """Give the model's binaries the values of a candidate."""
    problem, scope = steps.problem, steps.scope
    ends = step_ends(problem, start)[: scope.steps] or [problem.window.now_tick]
    for s in range(1, scope.steps + 1):
        end_tick = ends[min(s, len(ends)) - 1]
        closed, live = _state_at(problem, start, end_tick)
        for edge, position in steps.closed[s].items():
            suggest(position, closed[edge])
        for node, is_live in steps.step_live[s].items():
            suggest(is_live, live[node])
        for period, begun in zip(scope.periods, steps.begun, strict=True):
            suggest(begun[s], end_tick <= period.start_tick)
    for period, served in zip(scope.periods, steps.served, strict=True):
        _, live = _state_at(problem, start, period.start_tick)
        last_step_tick = max([problem.window.now_tick, *(end for end in ends if end <= period.start_tick)])
        _, stepped = _state_at(problem, start, last_step_tick)
        for edge in filter(scope.movable.item, scope.breakers):
            bus, load = problem.edges.a[edge], int(problem.edges.b[edge])
            suggest(served[load], live[load] and stepped[bus])


def sketch_of(steps: Steps) -> Sketch:
    """Of the loaded solution: a stage for each period."""
    in_force = [0, *(round(sum(map(value_of, begun))) - 1 for begun in steps.begun)]
    stages = (_stage(steps, t, before, after) for t, (before, after) in enumerate(itertools.pairwise(in_force)))
    return Sketch(steps.scope.inside, tuple(stages))


def _state_at(problem: Problem, candidate: Candidate, tick: int) -> tuple[Array, Array]:
    """Which edges are closed and which nodes are live."""
    closed = problem.edges.was_closed.copy()
    for operation in candidate.operations:
        if operation.tick <= tick:
            closed[operation.edge] = operation.closes
    return closed, problem.layout.feeding(closed).live


def _is_on(term: Term) -> bool:
    return value_of(term) > 0.5


def _stage(steps: Steps, t: int, before: int, after: int) -> Stage:
    """What changes as period t begins, from one step to another. The first step is made as soon as may be."""
    old, new = ({edge for edge, term in steps.closed[s].items() if _is_on(term)} for s in (before, after))
    live_openings = {edge for edge in old - new if _is_on(steps.step_energised[before][edge])}
    held_loads, connected_loads = _breaker_changes(steps, t)
    return Stage(
        not_before_tick=steps.scope.periods[t].start_tick if before else 0,
        awaited_generator=_awaited_generator(steps, t) if before else None,
        held_loads=tuple(held_loads),
        dark_openings=tuple(sorted(old - new - live_openings)),
        live_openings=tuple(sorted(live_openings)),
        closings=tuple(sorted(new - old)),
        connected_loads=tuple(connected_loads),
    )


def _breaker_changes(steps: Steps, t: int) -> tuple[list[int], list[int]]:
    """The breakers that must open before their bus is live in period t, and those that close in it."""
    problem, held, connected = steps.problem, [], []
    for edge in steps.scope.breakers:
        bus, load = int(problem.edges.a[edge]), int(problem.edges.b[edge])
        was_live = _is_on(steps.live[t - 1][bus]) if t else problem.start.live[bus]
        was_served = _is_on(steps.served[t - 1][load]) if t else problem.start.live[load]
        is_wanted, comes_with_bus = _is_on(steps.served[t][load]), problem.edges.was_closed[edge] and not was_live
        if comes_with_bus and _is_on(steps.live[t][bus]) and not is_wanted:
            held.append(edge)
        elif is_wanted and not comes_with_bus and not was_served:
            connected.append(edge)
    return held, connected


def _awaited_generator(steps: Steps, t: int) -> int | None:
    """One whose start-up ends, in the model, just as period t begins. Its real one may end sooner."""
    problem, periods = steps.problem, steps.scope.periods
    for g in sorted(steps.scope.generators, key=lambda g: -problem.generators[g].start_up_min):
        generator, node = problem.generators[g], problem.generator_nodes[g]
        if problem.state_of(generator).ready_tick == NEVER:
            live_ticks = (
                period.start_tick for period, live in zip(periods, steps.live, strict=True) if _is_on(live[node])
            )
            if start_up_end(generator, next(live_ticks, NEVER)) == periods[t].start_tick:
                return g
    return None
