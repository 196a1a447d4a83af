"""A lower bound from ratings and fuel: the most that could be carried with every switch closed at once."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from backfeed.grid.clock import TICKS_PER_HOUR
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.generation import first_output_tick
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.problem.problem import Problem

MOST_COLUMNS = 40_000


def capacity_bound_kwh(problem: Problem, from_tick: int, until_tick: int, time_limit_s: float) -> float | None:
    """The least weighted energy lost between two moments. None if the time ran out.

    Complex power is projected on the direction of the total load, which makes a lossless transport problem:
    no flow's projection can exceed its size, and losses only add to the demand.
    """
    nodes, edges = problem.nodes, problem.edges
    periods = _periods(problem, from_tick, until_tick)
    if not periods or len(periods) * (len(nodes) + len(edges)) > MOST_COLUMNS:
        return 0.0
    has_capacitors = (problem.network.arrays.controls["line"] < 0).any()
    if has_capacitors or (edges.z_pu.real < 0).any() or (nodes.profile != nodes.profile_q).any():
        return 0.0  # the argument below does not cover these
    total = nodes.load_pu.sum()
    angle = 0.0 if (edges.z_pu.imag < 0).any() else min(max(math.atan2(total.imag, total.real), 0.0), 1.2)
    blocks = [_period_block(problem, angle, level, ready, hours) for (level, ready), hours in periods.items()]
    matrices, bounds, gains, burns = zip(*blocks, strict=True)
    fuel = np.array([min(_most_kwh(problem, generator), 1e15) for generator in problem.generators]) / BASE_KVA
    gain = np.concatenate(gains)
    answer = linprog(
        -gain,
        A_eq=sparse.block_diag(matrices),
        b_eq=np.zeros(len(periods) * len(nodes)),
        A_ub=sparse.hstack(burns) if len(fuel) else None,
        b_ub=fuel if len(fuel) else None,
        bounds=np.concatenate(bounds),
        options={"time_limit": max(time_limit_s, 0.01)},
    )
    if answer.status == 1:
        return None
    return max(0.0, gain.sum() * (1 - 1e-6) + answer.fun) if answer.success else 0.0


def _most_kwh(problem: Problem, generator: Generator) -> float:
    """A battery may be charged again on the way."""
    return math.inf if isinstance(generator, Battery) else problem.fuel_limit_kwh(generator)


def _periods(problem: Problem, from_tick: int, until_tick: int) -> dict[tuple[int, tuple[bool, ...]], float]:
    """Hours for each combination of load level and generators that might be running."""
    window = problem.window
    earliest = [first_output_tick(g, problem.state_of(g), window.now_tick) for g in problem.generators]
    moments = {from_tick, until_tick, *earliest, *window.starts.tolist()}
    periods: dict[tuple[int, tuple[bool, ...]], float] = {}
    for start, end in itertools.pairwise(sorted(tick for tick in moments if from_tick <= tick <= until_tick)):
        key = problem.conditions.level_at(start), tuple(tick <= start for tick in earliest)
        periods[key] = periods.get(key, 0.0) + (end - start) / TICKS_PER_HOUR
    return periods


def _most_relief(problem: Problem, factors: Array, v_low: Array, v_high: Array, turn: complex) -> Array:
    """By node: the most that fixed generation, shunts and a kinder voltage could take off the demand."""
    nodes = problem.nodes
    relief = np.maximum((nodes.generation_pu * turn).real, 0) + np.maximum(-(nodes.shunt_pu * turn).real, 0) * v_high**2
    for part, power in ((nodes.load_i_pu, 1), (nodes.load_z_pu, 2)):
        demand = (part * turn).real * factors
        relief += np.maximum(np.maximum(demand * (1 - v_low**power), demand * (1 - v_high**power)), 0)
    charging = np.max(-(np.array(problem.layout.arc_shunts_pu()) * turn).real, axis=0, initial=0)
    return relief + np.bincount(problem.graph.arc_near, charging, len(nodes)) * v_high**2


def _period_block(
    problem: Problem, angle: float, level: int, ready: tuple[bool, ...], hours: float
) -> tuple[sparse.coo_array, Array, Array, sparse.coo_array]:
    """Balance rows, column bounds, gains and fuel rows. Columns: flows, shares served, free supply, generators."""
    nodes, edges, conditions = problem.nodes, problem.edges, problem.conditions
    switches = problem.switches
    cos, sin = math.cos(angle), math.sin(angle)
    factors = conditions.factors[level][nodes.profile]
    demand = (nodes.load_pu.real * cos + nodes.load_pu.imag * sin) * factors
    v_low, v_high, i_max, _ = problem.limits(level, in_emergency=True)
    v_high = np.where(nodes.is_root, nodes.v_set_pu, v_high)
    spare = np.zeros(len(nodes))
    if not problem.network.arrays.is_plain:
        spare = _most_relief(problem, factors, v_low, v_high, complex(cos, -sin))
    usable = (edges.was_closed | switches.is_closable) & ~switches.is_faulted
    usable &= ~edges.touching(problem.is_forbidden)
    charging = np.bincount(problem.graph.arc_edge, np.abs(problem.layout.arc_shunts_pu()[0]), len(edges))
    i_max = i_max + charging * v_high[edges.b]  # the rating is that of the ends, which the impedance may exceed
    capacity = np.where(usable, i_max * np.maximum(v_high[edges.a] / edges.ratio, v_high[edges.b]) * (1 + 1e-4), 0)

    free = spare
    free[: problem.layout.root_count] = np.inf
    arrays = problem.network.arrays
    for end in (arrays.from_bus, arrays.to_bus):  # feeders outside the area might give or take any amount
        inside = problem.layout.node_of_bus[end[problem.layout.outside_ties]]
        free[inside[inside >= 0]] = np.inf
    active = np.zeros(len(problem.generators))
    for g, (generator, node) in enumerate(zip(problem.generators, problem.generator_nodes, strict=True)):
        if ready[g]:
            active[g] = conditions.ceiling_kw(generator, level) / BASE_KVA
            reactive = generator.q_range_kvar[1] / BASE_KVA * sin
            if math.isinf(_most_kwh(problem, generator)):
                free[node] += min(active[g] * cos + reactive, generator.rating_kva / BASE_KVA)
                active[g] = 0
            else:
                free[node] += reactive

    kept = (problem.start.live) & (demand > 0) & (not problem.may_shed and problem.settings.transfer == "closed")
    node_ids, edge_ids, count = np.arange(len(nodes)), np.arange(len(edges)), len(problem.generators)
    served_at, free_at, active_at = len(edges), len(edges) + len(nodes), len(edges) + 2 * len(nodes)
    rows = np.concatenate([edges.a, edges.b, node_ids, node_ids, problem.generator_nodes]).astype(int)
    columns = np.concatenate(
        [edge_ids, edge_ids, served_at + node_ids, free_at + node_ids, active_at + np.arange(count)]
    )
    values = np.concatenate(
        [-np.ones(len(edges)), np.ones(len(edges)), -demand, np.ones(len(nodes)), np.full(count, cos)]
    )
    width = active_at + count
    low = np.concatenate([-capacity, kept, np.zeros(len(nodes) + count)])
    high = np.concatenate([capacity, ~problem.is_forbidden, free, active])
    gain = np.zeros(width)
    gain[served_at:free_at] = problem.objective.weight_kw * factors * hours * ~kept
    burn = sparse.coo_array((np.full(count, hours), (np.arange(count), active_at + np.arange(count))), (count, width))
    return sparse.coo_array((values, (rows, columns)), (len(nodes), width)), np.column_stack([low, high]), gain, burn
