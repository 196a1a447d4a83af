"""The network at its kindest. What breaks a limit here breaks one in truth, so bounds may lean on it.

With no negative resistance or reactance, less load anywhere lowers no voltage and raises no flow away from the source.
So each node draws the least that it can, and only low voltage and forward current are held against a state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.checks.envelope import RATING_SLACK, VOLTAGE_SLACK_PU
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.problem.problem import Problem


class Kindest(NamedTuple):
    """For one level of load, in per unit."""

    draw: Array  # by node, while it is live
    v_low: Array
    v_high: Array
    current: Array  # by edge, in its series impedance
    output: Array  # by generator: its most P and its most Q


def can_see_limits(problem: Problem) -> bool:
    """The argument needs a tree of fixed impedances, whose supplied load stays supplied."""
    z_pu, network = problem.edges.z_pu, problem.network
    if network.phasing or problem.layout.ring_count or (z_pu.real < 0).any() or (z_pu.imag < 0).any():
        return False
    has_controls = (problem.layout.node_of_bus[network.arrays.controls["bus"]] >= 0).any()
    may_interrupt = problem.may_shed or problem.snapshot.after_repair or problem.settings.transfer == "open"
    return not (has_controls or may_interrupt)


def kindest(problem: Problem, level: int) -> Kindest:
    nodes, edges, graph = problem.nodes, problem.edges, problem.graph
    v_low, v_high, current, _ = problem.limits(level, in_emergency=True)
    v_low, v_high = v_low - 2 * VOLTAGE_SLACK_PU, np.where(nodes.is_root, nodes.v_set_pu, v_high + 2 * VOLTAGE_SLACK_PU)
    when_closed, when_open = problem.layout.arc_shunts_pu()
    shunt = nodes.shunt_pu.copy()
    np.add.at(shunt, graph.arc_near, _least(when_closed, when_open))
    draw = (
        _least_load(problem, level, v_low, v_high) + _least(shunt * v_low**2, shunt * v_high**2) - nodes.generation_pu
    )
    # A plan may cut off a bus that has no consumer, and so be rid of its limit and its draw.
    is_optional = nodes.load_pu.real <= 0
    # The rating is that of a line's ends, which the current in its impedance may exceed by the charging.
    charging = np.bincount(graph.arc_edge, np.abs(when_closed), len(edges)) * v_high[edges.b]
    most_kva = [complex(problem.conditions.ceiling_kw(g, level), max(g.q_range_kvar[1], 0)) for g in problem.generators]
    return Kindest(
        draw=np.where(is_optional, _least(draw, 0 * draw), draw),
        v_low=np.where(is_optional, 0, v_low),
        v_high=v_high,
        current=(current + charging) * (1 + 2 * RATING_SLACK),
        output=np.array(most_kva, dtype=complex) / BASE_KVA,
    )


def kindest_of(levels: list[Kindest]) -> Kindest:
    """At least as kind as each."""
    draw, v_low, v_high, current, output = (np.array(column) for column in zip(*levels, strict=True))
    return Kindest(_least(*draw), v_low.min(axis=0), v_high.max(axis=0), current.max(axis=0), -_least(*-output))


def _least_load(problem: Problem, level: int, v_low: Array, v_high: Array) -> Array:
    nodes, cold = problem.nodes, problem.scenario.cold_load
    steady, current_part, impedance_part = problem.load_parts_pu(level)
    load = steady + _least(current_part * v_low, current_part * v_high)
    load += _least(impedance_part * v_low**2, impedance_part * v_high**2)
    return np.where(nodes.load_pu.real < 0, load, _least(load, load * cold.peak_factor)) if cold else load


def _least(*powers: Array) -> Array:
    """In P and in Q."""
    return np.min(np.real(powers), axis=0) + 1j * np.min(np.imag(powers), axis=0)
