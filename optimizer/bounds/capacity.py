"""A lower bound from ratings and fuel: the most that could be carried with every switch closed at once."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from backfeed.grid.arrays import Array
from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.elements import Battery, Generator
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.problem.problem import Area

MOST_COLUMNS = 40_000


def capacity_bound_kwh(area: Area, from_tick: int, until_tick: int, time_limit_s: float) -> float | None:
    """The least weighted energy lost between two moments. None if the time ran out.

    Complex power is projected on the direction of the total load, which makes a lossless transport problem:
    no flow's projection can exceed its size, and losses only add to the demand.
    """
    nodes, edges = area.nodes, area.edges
    periods = _periods(area, from_tick, until_tick)
    if not periods or len(periods) * (len(nodes) + len(edges)) > MOST_COLUMNS:
        return 0.0
    total = nodes["load"].sum()
    angle = 0.0 if (edges["z"].imag < 0).any() else min(max(math.atan2(total.imag, total.real), 0.0), 1.2)
    blocks = [_period_block(area, angle, level, ready, hours) for (level, ready), hours in periods.items()]
    matrices, bounds, gains, burns = zip(*blocks, strict=True)
    fuel = np.array([min(_most_kwh(area, generator), 1e15) for generator in area.generators]) / BASE_KVA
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


def _most_kwh(area: Area, generator: Generator) -> float:
    """A battery may be charged again on the way."""
    return math.inf if isinstance(generator, Battery) else area.fuel_limit_kwh(generator)


def _periods(area: Area, from_tick: int, until_tick: int) -> dict[tuple[int, tuple[bool, ...]], float]:
    """Hours for each combination of load level and generators that might be running."""
    window, states = area.window, area.snapshot.generators
    earliest = [
        window.now_tick + ticks(g.start_up_min) if states[g.name].ready_tick == NEVER else states[g.name].ready_tick
        for g in area.generators
    ]
    earliest = [
        states[g.name].started_tick if g.grid_forming else t for g, t in zip(area.generators, earliest, strict=True)
    ]
    edges = sorted(
        {t for t in (from_tick, until_tick, *earliest, *window.starts.tolist()) if from_tick <= t <= until_tick}
    )
    periods: dict[tuple[int, tuple[bool, ...]], float] = {}
    for start, end in itertools.pairwise(edges):
        key = area.conditions.level_at(start), tuple(tick <= start for tick in earliest)
        periods[key] = periods.get(key, 0.0) + (end - start) / TICKS_PER_HOUR
    return periods


def _most_relief(area: Area, factors: Array, v_low: Array, v_high: Array, turn: complex) -> Array:
    """By node: the most that fixed generation, shunts and a kinder voltage could take off the demand."""
    nodes = area.nodes
    relief = np.maximum((nodes["fixed"] * turn).real, 0) + np.maximum(-(nodes["shunt"] * turn).real, 0) * v_high**2
    for part, power in (("load_i", 1), ("load_z", 2)):
        demand = (nodes[part] * turn).real * factors
        relief += np.maximum(np.maximum(demand * (1 - v_low**power), demand * (1 - v_high**power)), 0)
    arcs, near = area.arc_shunts(), np.repeat(np.arange(len(nodes)), np.diff(area.first_arc))
    charging = np.maximum(np.maximum(-(arcs["closed"] * turn).real, -(arcs["open"] * turn).real), 0)
    return relief + np.bincount(near, charging, len(nodes)) * v_high**2


def _period_block(
    area: Area, angle: float, level: int, ready: tuple[bool, ...], hours: float
) -> tuple[sparse.coo_array, Array, Array, sparse.coo_array]:
    """Balance rows, column bounds, gains and fuel rows. Columns: flows, shares served, free supply, generators."""
    nodes, edges, conditions = area.nodes, area.edges, area.conditions
    cos, sin = math.cos(angle), math.sin(angle)
    factors = conditions.factors[level][nodes["profile"]]
    demand = (nodes["load"].real * cos + nodes["load"].imag * sin) * factors
    _, v_high, i_max = area.limits(level)
    v_high = np.where(np.arange(len(nodes)) < area.root_count, nodes["v_set"], v_high)
    spare = np.zeros(len(nodes))
    if not area.network.arrays.is_plain:
        spare = _most_relief(area, factors, area.limits(level)[0], v_high, complex(cos, -sin))
    usable = (edges["was_closed"] | edges["closable"]) & ~edges["faulted"]
    usable &= ~(nodes["forbidden"][edges["a"]] | nodes["forbidden"][edges["b"]])
    capacity = np.where(
        usable, i_max * np.maximum(v_high[edges["a"]] / edges["ratio"], v_high[edges["b"]]) * (1 + 1e-4), 0
    )

    free = spare
    free[: area.root_count] = np.inf
    arrays = area.network.arrays
    for end in (arrays.from_bus, arrays.to_bus):  # feeders outside the area might give or take any amount
        inside = area.node_of_bus[end[area.outside_ties]]
        free[inside[inside >= 0]] = np.inf
    active = np.zeros(len(area.generators))
    for g, (generator, node) in enumerate(zip(area.generators, area.generator_nodes, strict=True)):
        if ready[g]:
            active[g] = conditions.ceiling_kw(generator, level) / BASE_KVA
            reactive = generator.q_range_kvar[1] / BASE_KVA * sin
            if math.isinf(_most_kwh(area, generator)):
                free[node] += min(active[g] * cos + reactive, generator.rating_kva / BASE_KVA)
                active[g] = 0
            else:
                free[node] += reactive

    kept = (area.start["root"] >= 0) & (demand > 0) & (not area.may_shed and area.scenario.planner.transfer == "closed")
    node_ids, edge_ids, count = np.arange(len(nodes)), np.arange(len(edges)), len(area.generators)
    served_at, free_at, active_at = len(edges), len(edges) + len(nodes), len(edges) + 2 * len(nodes)
    rows = np.concatenate([edges["a"], edges["b"], node_ids, node_ids, area.generator_nodes]).astype(int)
    columns = np.concatenate(
        [edge_ids, edge_ids, served_at + node_ids, free_at + node_ids, active_at + np.arange(count)]
    )
    values = np.concatenate(
        [-np.ones(len(edges)), np.ones(len(edges)), -demand, np.ones(len(nodes)), np.full(count, cos)]
    )
    width = active_at + count
    low = np.concatenate([-capacity, kept, np.zeros(len(nodes) + count)])
    high = np.concatenate([capacity, ~nodes["forbidden"], free, active])
    gain = np.zeros(width)
    gain[served_at:free_at] = nodes["weight"] * factors * hours * ~kept
    burn = sparse.coo_array((np.full(count, hours), (np.arange(count), active_at + np.arange(count))), (count, width))
    return sparse.coo_array((values, (rows, columns)), (len(nodes), width)), np.column_stack([low, high]), gain, burn
