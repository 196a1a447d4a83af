"""Reads a solution as a sketch: what changes in each step."""

from __future__ import annotations

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import value_of
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.problem.answers import Sketch, Stage

LEAST_OUTPUT_PU = 1e-5


def sketch_of(model: RestorationModel) -> Sketch:
    scope, problem, edges, stages = model.scope, model.problem, model.problem.edges, []
    closed, was_live, first_tick = edges.was_closed.copy(), problem.start.live, model.steps[0].start_tick
    tripped = {g for g, own in enumerate(problem.generators) if problem.state_of(own).ready_tick > first_tick}
    for s, step in enumerate(model.steps):
        live, through = model.state(s)
        opens = closed & (scope.movable | scope.rim) & edges.touching(live) & ~through
        followers = (g for g in _giving(model, s) if value_of(model.generators.forms[g][s]) < 0.5)
        after = (closed | through) & ~opens
        stages.append(
            Stage(
                start_tick=step.start_tick,
                awaited=tuple(g for g in followers if g in tripped),
                known_tick=step.known_tick,
                dark_openings=_listed(opens & ~edges.within(was_live)),
                live_openings=_listed(opens & edges.within(was_live)),
                closings=_listed(through & ~closed),
                root=problem.layout.feeding(after).root,
            )
        )
        closed, was_live = after, live
    return tuple(stages)


def _giving(model: RestorationModel, s: int) -> list[int]:
    """The units on which a step counts."""
    outputs = model.generators.outputs
    return [g for g, own in outputs.items() if max(abs(value_of(part)) for part in own[s]) > LEAST_OUTPUT_PU]


def _listed(mask: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
