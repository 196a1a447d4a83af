"""The power flow of one period, as the second-order cone relaxation of DistFlow."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.cones import Cones


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch:
    a: int
    b: int
    z: complex
    i_max: float  # finite: without a rating, the most that could flow
    energised: Term


@dataclass(frozen=True, slots=True, kw_only=True)
class Terminal:
    """A node. `p` and `q` are what it draws, net of generation."""

    live: Term
    v_low: float
    v_high: float
    p: Term
    q: Term
    is_root: bool = False


def add_branch_flow(
    model: pyo.ConcreteModel, nodes: Mapping[int, Terminal], branches: list[Branch], cones: Cones, angle: float
) -> Term:
    """Gives the loss. Flows are measured at the a end; `angle` is the typical one of a load.

    l <= Imax^2 e;    Vmin^2 e <= u <= Vmax^2 e;    P^2 + Q^2 <= u_a l                         (19-21, 25)
    |u_a - u_b - 2 (r P + x Q) + |z|^2 l| <= M (1 - e);    inflow - r l - outflow = load      (22-24)
    """
    limits, drops, balance = Rows(model, "limits"), Rows(model, "voltage_drop"), Rows(model, "balance")
    squares, flows = Columns(model, "square"), Columns(model, "flow")
    u = {}
    for key, node in nodes.items():
        if node.is_root or (is_known(node.live) and not node.live):
            u[key] = node.v_high**2 * node.live
        elif is_known(node.live):
            u[key] = squares.new(node.v_low**2, node.v_high**2)
        else:
            u[key] = squares.new(0, node.v_high**2)
            limits.add(u[key] >= node.v_low**2 * node.live, u[key] <= node.v_high**2 * node.live)
    p_in: dict[int, list[Term]] = defaultdict(list)
    q_in: dict[int, list[Term]] = defaultdict(list)
    loss = 0
    for branch in branches:
        a, b, z, e = branch.a, branch.b, branch.z, branch.energised
        if is_known(e) and not e:
            continue
        v_high = max(nodes[a].v_high, nodes[b].v_high)
        s_max = branch.i_max * v_high
        p, q, current2 = flows.new(-s_max, s_max), flows.new(-s_max, s_max), squares.new(0, branch.i_max**2)
        mismatch = u[a] - u[b] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2
        if is_known(e):
            drops.add(mismatch == 0)
        else:
            limits.add(
                current2 <= branch.i_max**2 * e, p <= s_max * e, -p <= s_max * e, q <= s_max * e, -q <= s_max * e
            )
            drops.add(mismatch <= v_high**2 * (1 - e), -mismatch <= v_high**2 * (1 - e))
        cones.add(p, q, u[a], current2, _first_tangents(branch.i_max, angle))
        p_in[a].append(-p)
        q_in[a].append(-q)
        p_in[b].append(p - z.real * current2)
        q_in[b].append(q - z.imag * current2)
        loss += z.real * current2
    for key, node in nodes.items():
        if not node.is_root:
            balance.add(sum(p_in[key]) == node.p, sum(q_in[key]) == node.q)
    return loss


def _first_tangents(i_max: float, angle: float) -> list[complex]:
    """Both ways along the loads' own direction, and at the rating also as generators would turn it."""
    points = [cmath.rect(i_max, angle), cmath.rect(i_max, angle / 3), cmath.rect(0.5 * i_max, angle)]
    return [*points, *(-point for point in points)]
