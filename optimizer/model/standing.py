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
from backfeed.optimizer.model.algebra import Columns, Rows, is_known
from backfeed.optimizer.model.physics.base import Balance
from backfeed.optimizer.model.restoration.arcs import Arcs
from backfeed.optimizer.model.restoration.scope import Scope
from backfeed.optimizer.model.restoration.skeleton import Skeleton
from backfeed.optimizer.model.restoration.switching import Switching
from backfeed.optimizer.model.solver import Solver
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.relaxation import Kindest, kindest, kindest_of

CLOCK_SHARE = 0.93
NODES_PER_S = 10  # of the time limit
MOST_LATE_STRETCHES = 3
GAP = 0.002
RATING_ANGLES = 0.0, 0.3, 0.6, 0.9
ROUNDING = 1e-6


def standing_bound_kwh(problem: Problem, from_tick: int, until_tick: int, budget: Budget) -> float | None:
    """The least weighted energy lost between two moments. None if no solver ran."""
    scope = Scope(problem, np.ones(len(problem.nodes), dtype=bool), np.ones(len(problem.edges), dtype=bool))
    arcs, objective, losses = Arcs(Skeleton(scope, is_exact=True)), problem.objective, []
    for span in itertools.pairwise(_breaks(problem, from_tick, until_tick)):
        if not budget.is_spent(CLOCK_SHARE):
            stake_kwh = (objective.unserved_kwh(span[1]) - objective.unserved_kwh(span[0])) * ~problem.was_served
            losses.append(_least_lost_kwh(arcs, _kindest_during(problem, *span), stake_kwh, budget))
    return sum(losses) if losses else None


def _breaks(problem: Problem, from_tick: int, until_tick: int) -> list[int]:
    """At the first start-up, and at a few even steps if the load varies."""
    now_tick = problem.window.now_tick
    starts = (first_output_tick(own, problem.state_of(own), now_tick) for own in problem.generators)
    first_tick = min((tick for tick in starts if from_tick < tick < until_tick), default=from_tick)
    count = MOST_LATE_STRETCHES if problem.window.is_varying else 1
    return sorted({from_tick, *(first_tick + (until_tick - first_tick) * k // count for k in range(count + 1))})


def _least_lost_kwh(arcs: Arcs, kind: Kindest, stake_kwh: Array, budget: Budget) -> float:
    problem, model = arcs.problem, pyo.ConcreteModel()
    switching = Switching(model, arcs, [False], staying=problem.start.live & (problem.nodes.load_pu.real > 0))
    switching.constraint_one_parent()
    switching.constraint_live_ends()
    switching.constraint_fed_from_a_root()
    _constraint_kindest_flow(switching, kind)
    lost = float(stake_kwh.sum()) - sum(float(stake_kwh[n]) * switching.live(n, 0) for n in arcs.nodes if stake_kwh[n])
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


def _most_power(problem: Problem, kind: Kindest) -> Array:
    """By edge."""
    edges = problem.edges
    return kind.current * np.maximum(kind.v_high[edges.a] / edges.ratio, kind.v_high[edges.b])


def _constraint_kindest_flow(switching: Switching, kind: Kindest) -> None:
    """With no losses, and every generator at its most. Each arc delivers a squared voltage d, which is 0 unless Z = 1:

    Vmin^2 Z <= d <= u_i Z - 2 (r P + x Q);    u_j = sum of d;    P cos a + Q sin a <= Imax Vmax Z
    """
    model, arcs, problem, edges = switching.model, switching.arcs, switching.problem, switching.problem.edges
    flows, levels, rows = Columns(model, "flow"), Columns(model, "level"), Rows(model, "limits")
    draw, most_power, balance = kind.draw.copy(), _most_power(problem, kind), Balance()
    np.subtract.at(draw, problem.generator_nodes, kind.output)
    parts, u_low, u_high = np.stack([draw.real, draw.imag]), (kind.v_low**2).tolist(), (kind.v_high**2).tolist()
    ranges = list(zip(parts.clip(max=0).sum(axis=1).tolist(), parts.clip(min=0).sum(axis=1).tolist(), strict=True))
    delivered = [levels.new(0, u_high[arc.head]) for arc in arcs.all]
    for (tail, head, _, (edge,)), on, own in zip(arcs.all, switching.feeds[0], delivered, strict=True):
        u = u_high[tail] if tail in arcs.roots else sum(delivered[k] for k in arcs.into[tail])
        p, q = (flows.new(*span) for span in ranges)
        for flow, (least, most) in zip((p, q), ranges, strict=True):
            rows.add(flow >= least * on, flow <= most * on)
        z, ratio2 = complex(edges.z_pu[edge]), float(edges.ratio[edge]) ** 2
        drop = 2 * (z.real * p + z.imag * q)
        for sent in (u_high[tail] * on, u - u_low[tail] * (switching.live(tail, 0) - on)):
            rows.add(own <= (sent / ratio2 - drop if edges.b[edge] == head else (sent - drop) * ratio2))
        rows.add(own >= u_low[head] * on, own <= u_high[head] * on)
        for side in (cmath.rect(1, angle) for angle in RATING_ANGLES if np.isfinite(most_power[edge])):
            rows.add(side.real * p + side.imag * q <= float(most_power[edge]) * on)
        balance.inflow(tail, -p, -q)
        balance.inflow(head, p, q)
    fed = ((node, switching.live(node, 0)) for node in arcs.nodes if node not in arcs.roots)
    balance.close(model, {node: (float(draw[node].real) * on, float(draw[node].imag) * on) for node, on in fed})
