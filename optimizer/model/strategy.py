"""Chooses which models to solve, and solves them into sketches."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from backfeed.grid.generation import first_output_tick
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.neighbourhoods import neighbourhoods, switches_near
from backfeed.optimizer.model.scope import Scope, step_ends
from backfeed.optimizer.problem.answers import Candidate, Sketch
from backfeed.optimizer.problem.problem import Problem

# Sizes are lines times (periods + steps), for each second of the time limit. They keep a solve well inside it.
SIZE_PER_S = {"milp": 20, "misocp": 12, "piecewise": 6, "lcf": 12, "modified": 15}
WHOLE_SIZE_PER_S = 1500  # beyond this, building the model would use up the time
TINY_SIZE = 60  # solved in moments, so on all three objectives
COARSE_PERIODS = 2
FREE_SWITCHES = 12  # besides those that the best candidate operates
NODES = 10
LEAST_SOLVE_S = 0.7  # loading Pyomo and building a model cannot be interrupted
CLOCK_SHARE = 0.85

Job = tuple[Scope, Candidate | None]  # with what it starts from


def can_be_modelled(problem: Problem) -> bool:
    """The model has no crews, cold load, islands, ramps, minimum or normal output, rings, controls or kvar profiles.

    Nor has it phases.
    """
    arrays, nodes = problem.network.arrays, problem.nodes
    if (
        problem.network.phasing
        or arrays.is_meshed[nodes.bus].any()
        or len(arrays.controls)
        or (nodes.profile != nodes.profile_q).any()
    ):
        return False
    special = any(g.grid_forming or g.ramp_kw_per_min or g.p_min_kw or g.p_kw is not None for g in problem.generators)
    return not (special or problem.snapshot.crews or problem.scenario.cold_load)


def whole_job(problem: Problem, budget: Budget) -> Iterator[Job]:
    """The paper's method: every interval and every switch of the outage at once, with no searched start."""
    window, switches = problem.window, problem.switches
    durations = switches.ticks[switches.ticks > 0]
    first_tick = max(window.now_tick, int(switches.locked_until_tick.max(initial=0)))
    # Intervals alone would round the first step, and each start-up, up to a whole one.
    early = [first_tick + int(durations.min()) * count for count in (4, 16)] if len(durations) else [first_tick]
    breaks = [*early, *_ready_ticks(problem, early), *window.starts[1:].tolist()]
    everything, in_outage = np.ones(len(problem.nodes), dtype=bool), problem.edges.touching(~problem.start.live)
    scope = Scope(problem, everything, in_outage, breaks, problem.max_steps)
    if scope.size > WHOLE_SIZE_PER_S * budget.limit_s:
        budget.cut_in = True
    elif scope.periods and scope.ends:
        yield scope, None


def jobs_around(problem: Problem, budget: Budget, best: Callable[[], Candidate]) -> Iterator[Job]:
    """Coarse periods choose the topology, then fine ones the pick-up times; on the whole area if it is small."""
    allowance = first_allowance = SIZE_PER_S[problem.settings.model] * budget.limit_s
    for members in neighbourhoods(problem, best()):
        for is_fine in (False, True):
            start = best()
            movable = switches_near(problem, start, members, 0 if is_fine else FREE_SWITCHES)
            scope = Scope(problem, members, movable, _breaks(problem, start, is_fine), problem.max_steps)
            has_choice = scope.movable[scope.breakers].any() if is_fine else scope.movable[scope.inside].any()
            if not scope.periods or not scope.ends or scope.size > allowance or not has_choice:
                break
            if budget.left_s(CLOCK_SHARE) < LEAST_SOLVE_S:
                budget.cut_in = True
                return
            allowance -= scope.size
            yield scope, start
        if members.all() and allowance < first_allowance:
            return


def sketches(scope: Scope, start: Candidate | None, budget: Budget) -> Iterator[Sketch]:
    """One for each solution. With a start, the solver's work is kept short."""
    from backfeed.optimizer.model.restoration import RestorationModel  # Pyomo is slow to import
    from backfeed.optimizer.model.translation import sketch_of, warm_start

    if budget.is_spent(CLOCK_SHARE):
        return
    model = RestorationModel(scope, brief=start is not None)
    if start:
        warm_start(model.steps, start)
        objectives = 3 if scope.size <= TINY_SIZE else 1
        solutions = model.solutions(budget, CLOCK_SHARE, objectives, refinements=1, nodes=NODES, warm=True)
    else:
        solutions = model.solutions(budget, CLOCK_SHARE, objectives=3, refinements=8, nodes=None, warm=False)
    for _ in solutions:
        yield sketch_of(model.steps)


def _ready_ticks(problem: Problem, live_ticks: list[int]) -> list[int]:
    """Of the generators worth waiting for, if their buses were live at one of these ticks."""
    states = {g: problem.state_of(g) for g in problem.generators if g.is_dispatchable}
    awaited = [g for g, state in states.items() if state.ready_tick > problem.window.now_tick]
    return [first_output_tick(g, states[g], live_tick) for g in awaited for live_tick in live_ticks]


def _breaks(problem: Problem, start: Candidate, is_fine: bool) -> list[int]:
    """Period starts that fit a candidate, so that it is a solution of the model too."""
    window = problem.window
    first, *later = step_ends(problem, start) or [window.now_tick + 4 * int(problem.switches.ticks.max(initial=0))]
    breaks = [first, *_ready_ticks(problem, [first]), *later]
    if is_fine:
        return breaks + window.starts[(window.starts > max(breaks)) & (window.starts < window.repaired_tick)].tolist()
    return breaks + [tick for tick in start.wait_ticks if tick > max(breaks)][: COARSE_PERIODS - 1]
