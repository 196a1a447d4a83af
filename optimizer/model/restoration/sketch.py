"""Reads a solution as a sketch: what changes as each period begins."""

from __future__ import annotations

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import value_of
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.problem.answers import Sketch, Stage
from backfeed.optimizer.problem.layout import Feeding


def sketch_of(model: RestorationModel) -> Sketch:
    scope, edges, stages = model.routes.scope, model.problem.edges, []
    closed, was_live = edges.was_closed.copy(), model.problem.start.live
    for fed, period in zip(model.switching.fed, model.periods, strict=True):
        chosen = [route for route, own in zip(model.routes.routes, fed, strict=True) if value_of(own) > 0.5]
        live = np.isin(scope.block, [route.block for route in chosen]) & scope.sound
        through = np.isin(np.arange(len(edges)), [route.edge for route in chosen])
        opens = closed & (scope.movable | scope.rim) & edges.touching(live) & ~through
        stages.append(
            Stage(
                not_before_tick=period.start_tick if period.is_awaited else 0,
                dark_openings=_listed(opens & ~edges.within(was_live)),
                live_openings=_listed(opens & edges.within(was_live)),
                closings=_listed(through & ~closed),
            )
        )
        closed, was_live = (closed | through) & ~opens, live
    return tuple(stages)


def last_feeding(model: RestorationModel, others: Array) -> Feeding:
    """With the solution's routes in its scope, and the edges in this mask elsewhere."""
    scope, edges = model.routes.scope, model.problem.edges
    closed = scope.fixed | (others & edges.within(~scope.members))
    for route, fed in zip(model.routes.routes, model.switching.fed[-1], strict=True):
        closed[route.edge] |= route.parent >= 0 and value_of(fed) > 0.5
    return model.problem.layout.feeding(closed)


def _listed(mask: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
