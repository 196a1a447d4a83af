"""A bound that sees voltage: the most load that any radial switching could carry, however many operations it took.

Each stretch of time has a MILP of its own on the kindest network, so no plan need lead from one to the next.
"""

from __future__ import annotations

import cmath
import itertools
import math

import numpy as np
import pyomo.environ as pyo

from backfeed.grid.clock import ticks
from backfeed.grid.generation import first_output_tick
from backfeed.grid.quantities import Array
from backfeed.optimizer.budget import Budget
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.physics.base import Balance
from backfeed.optimizer.model.restoration.routes import Ease, Routes
from backfeed.optimizer.model.restoration.scope import Scope
from backfeed.optimizer.model.restoration.skeleton import Skeleton
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.relaxation import Kindest, kindest, kindest_of

CLOCK_SHARE = 0.93
SPOTS_PER_S, NODES_PER_S = 50, 30  # of the time limit, for all the stretches together
MOST_LATE_STRETCHES = 3
GAP = 0.002
RATING_ANGLES = 0.0, 0.3, 0.6, 0.9
ROUNDING = 1e-6


def standing_bound_kwh(problem: Problem, from_tick: int, until_tick: int, budget: Budget) -> float | None:
    """The least weighted energy lost between two moments. None if no solver ran, since the area is too large."""
    scope = Scope(problem, np.ones(len(problem.nodes), dtype=bool), np.ones(len(problem.edges), dtype=bool))
    skeleton, objective, losses = Skeleton(scope, is_exact=True), problem.objective, []
    spans = list(itertools.pairwise(_breaks(problem, from_tick, until_tick)))
    for span in spans:
        kind = _kindest_during(problem, *span)
        routes = Routes(skeleton, _ease(problem, kind), SPOTS_PER_S * budget.limit_s / len(spans))
        if routes.is_complete and not budget.is_spent(CLOCK_SHARE):
            stake_kwh = (objective.unserved_kwh(span[1]) - objective.unserved_kwh(span[0])) * ~problem.was_served
            losses.append(_least_lost_kwh(routes, kind, stake_kwh, budget))
    return sum(losses) if losses else None


def _breaks(problem: Problem, from_tick: int, until_tick: int) -> list[int]:
    """At the first start-up, and at a few even steps if the load varies."""
    now_tick = problem.window.now_tick
    starts = (first_output_tick(own, problem.state_of(own), now_tick) for own in problem.generators)
    first_tick = min((tick for tick in starts if from_tick < tick < until_tick), default=from_tick)
    count = MOST_LATE_STRETCHES if problem.window.is_varying else 1
    return sorted({from_tick, *(first_tick + (until_tick - first_tick) * k // count for k in range(count + 1))})


def _least_lost_kwh(routes: Routes, kind: Kindest, stake_kwh: Array, budget: Budget) -> float:
    problem, scope, model = routes.problem, routes.scope, pyo.ConcreteModel()
    switching = Switching(model, routes, 1)
    switching.variable_fed(staying=problem.start.live & (problem.nodes.load_pu.real > 0))
    switching.constraint_fed_from_parent()
    switching.constraint_one_route()
    _constraint_kindest_flow(switching, kind)
    by_block = np.bincount(scope.block, stake_kwh * scope.sound).tolist()
    lost = float(stake_kwh.sum()) - sum(kwh * switching.live(block, 0) for block, kwh in enumerate(by_block) if kwh)
    if is_known(lost):
        return lost * (1 - ROUNDING)
    nodes = math.ceil(NODES_PER_S * budget.limit_s)
    answer = Solver("highs", model, manner="eager").minimise(lost, budget.left_s(CLOCK_SHARE), gap=GAP, nodes=nodes)
    budget.cut_in |= answer.timed_out
    return 0.0 if answer.infeasible else max(answer.bound or 0.0, 0.0) * (1 - ROUNDING)


def _kindest_during(problem: Problem, start_tick: int, end_tick: int) -> Kindest:
    """During a transfer the network has a loop. It then serves what it did just before, so that time counts too."""
    window, transfer_ticks = problem.window, 2 * int(problem.switches.ticks.max(initial=0))
    first_tick = max(start_tick - transfer_ticks - ticks(problem.scenario.operate_min.transfer_min), window.now_tick)
    levels = np.unique(window.levels[window.interval_at(first_tick) : window.interval_at(end_tick - 1) + 1])
    kind = kindest_of([kindest(problem, level) for level in levels.tolist()])
    may_run = [
        own.grid_forming or first_output_tick(own, problem.state_of(own), window.now_tick) < end_tick
        for own in problem.generators
    ]
    return kind._replace(output=kind.output * may_run)


def _ease(problem: Problem, kind: Kindest) -> Ease:
    relief = kind.output.sum() - complex(kind.draw.real.clip(max=0).sum(), kind.draw.imag.clip(max=0).sum())
    return Ease(kind.draw, kind.v_low, _most_power(problem, kind), relief)


def _most_power(problem: Problem, kind: Kindest) -> Array:
    """By edge."""
    edges = problem.edges
    return kind.current * np.maximum(kind.v_high[edges.a] / edges.ratio, kind.v_high[edges.b])


def _constraint_kindest_flow(switching: Switching, kind: Kindest) -> None:
    """With no losses, and every generator at its most:

    u_b <= u_a - 2 (r P + x Q);    u_b >= Vmin^2 x_b;    P cos a + Q sin a <= Imax Vmax x_b
    """
    model, routes, problem, fed = switching.model, switching.routes, switching.problem, switching.fed[0]
    flows, levels, rows = Columns(model, "flow"), Columns(model, "level"), Rows(model, "limits")
    edges, draw, most_power, balance = problem.edges, kind.draw.copy(), _most_power(problem, kind), Balance()
    np.subtract.at(draw, problem.generator_nodes, kind.output)
    u: list[Term] = []
    draws: dict[int, tuple[Term, Term]] = {}
    for s, spot in enumerate(routes.spots):
        on, u_high = fed[spot.route], float(kind.v_high[spot.node]) ** 2
        u.append(u_high if spot.parent < 0 else levels.new(0, u_high))
        if spot.parent < 0:
            continue
        (edge,), p, q = spot.edges, flows.new(None, None), flows.new(None, None)
        z, ratio2 = complex(edges.z_pu[edge]), float(edges.ratio[edge]) ** 2
        drop = 2 * (z.real * p + z.imag * q)
        sent = u[spot.parent] / ratio2 - drop if edges.b[edge] == spot.node else (u[spot.parent] - drop) * ratio2
        rows.add(u[s] <= sent, u[s] >= float(kind.v_low[spot.node]) ** 2 * on)
        for side in (cmath.rect(1, angle) for angle in RATING_ANGLES if np.isfinite(most_power[edge])):
            rows.add(side.real * p + side.imag * q <= float(most_power[edge]) * on)
        balance.inflow(spot.parent, -p, -q)
        balance.inflow(s, p, q)
        draws[s] = float(draw[spot.node].real) * on, float(draw[spot.node].imag) * on
    balance.close(model, draws)
