"""Qiao's load pick-up: a multi-dimensional knapsack on a fixed tree, solved exactly or by rounding its LP."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

from backfeed.grid.quantities import Array
from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known, value_of
from backfeed.optimizer.model.solver import Solver

SLACK = 1e-9
FANS = (-0.6, -0.3, 0.0, 0.3, 0.6)  # about the loads' angle: the sides of the polygon for a rating


@dataclass(kw_only=True)
class Tree:
    """Per-unit arrays by node, parents first. A load behind its own breaker is a leaf of its own.

    Structure A lets only such leaves be switched; in structure B they are absent and the lines switch.
    """

    parent: Array  # -1 at a root
    z: Array
    load: Array
    value: Array
    optional: Array  # it may be cut off, with all below it
    v_base: Array  # with no load
    v_low: Array
    v_high: Array
    s_max: Array  # into the node
    p_max: float = math.inf  # of all roots together
    q_max: float = math.inf

    def __post_init__(self) -> None:
        fed, count = np.flatnonzero(self.parent >= 0), len(self.parent)
        matrix = sparse.eye_array(count) - sparse.csc_array(
            (np.ones(len(fed)), (fed, self.parent[fed])), (count, count)
        )
        self._factors = splu(matrix.tocsc().astype(complex), permc_spec="NATURAL")
        self.angle = cmath.phase(self.load.sum())

    def down(self, values: Array) -> Array:
        """Sums along the path from the root to each node."""
        return self._factors.solve(values.astype(complex))

    def up(self, values: Array) -> Array:
        """Sums over each node and all below it."""
        return self._factors.solve(values.astype(complex), "T")

    def state(self, chosen: Array) -> tuple[Array, Array]:
        """Lossless flows, and the voltages of  V_i - V_j = r P + x Q."""
        flow = self.up(self.load * chosen)
        return flow, self.v_base - self.down((self.z.conj() * flow).real).real

    def holds(self, chosen: Array) -> bool:
        flow, v = self.state(chosen)
        total, sides = flow[self.parent < 0].sum(), np.outer(flow, np.exp(-1j * (self.angle + np.array(FANS)))).real
        within = (
            (v >= self.v_low - SLACK) & (v <= self.v_high + SLACK) & (np.abs(sides).max(axis=1) <= self.s_max + SLACK)
        )
        return bool(total.real <= self.p_max + SLACK and total.imag <= self.q_max + SLACK and within.all())

    def closure(self, wanted: Array) -> Array:
        """The least that must be on for these nodes to be: their ancestors, and whatever cannot be cut from those."""
        cut = self.optional & (self.up(wanted).real < 0.5)
        return self.down(cut).real < 0.5


@dataclass(frozen=True, slots=True)
class Packing:
    chosen: Array | None  # None if nothing fits
    value: float = 0.0
    bound: float | None = None  # no choice is worth more, in this linear model
    dimensions: int = 0
    timed_out: bool = False


def pack_exactly(tree: Tree, time_limit_s: float, gap: float = 1e-6, nodes: int | None = None) -> Packing:
    model, on, dimensions = _build(tree, np.ones(len(tree.parent), dtype=bool), binary=True)
    if not len(model.on):
        return _packing(tree, np.ones(len(on), dtype=bool), float(tree.value.sum()), dimensions, False)
    answer = Solver("highs", model).minimise(-_worth(tree, on), time_limit_s, gap=gap, nodes=nodes)
    chosen = (
        np.array([value_of(term) > 0.5 for term in on])
        if answer.objective is not None
        else tree.closure(np.zeros(len(on)))
    )
    return _packing(tree, chosen, None if answer.bound is None else -answer.bound, dimensions, answer.timed_out)


def pack_by_rounding(tree: Tree, time_limit_s: float) -> Packing:
    """The better of all that a basic LP optimum takes whole, and the best one that it takes in part.

    With loads that are not negative, in structure A:  optimum <= LP value <= (dimensions + 1) * result.
    """
    model, on, dimensions = _build(tree, _fits_alone(tree), binary=False)
    bound, timed_out = float(tree.value @ [term if is_known(term) else 0 for term in on]), False
    if len(model.on):
        answer = Solver("highs", model).minimise(-_worth(tree, on), time_limit_s)
        bound, timed_out = (
            -answer.objective if answer.finished and answer.objective is not None else math.nan,
            answer.timed_out,
        )
    share = np.array([value_of(term) for term in on])
    fractional = np.flatnonzero((share > 1e-7) & (share < 1 - 1e-7) & (tree.value > 0))
    singles = (np.arange(len(on)) == node for node in fractional[np.argsort(-tree.value[fractional])][:200])
    options = [tree.closure(wanted) for wanted in (share >= 1 - 1e-7, np.zeros(len(on)), *singles)]
    chosen = max(filter(tree.holds, options), key=lambda option: tree.value @ option, default=options[1])
    return _packing(tree, chosen, None if math.isnan(bound) else bound, dimensions, timed_out)


def _packing(tree: Tree, chosen: Array, bound: float | None, dimensions: int, timed_out: bool) -> Packing:
    flow, v = tree.state(chosen)
    total = flow[tree.parent < 0].sum()
    # The solver's own tolerance is wider than that of `holds`.
    fits = total.real <= tree.p_max + 1e-5 and total.imag <= tree.q_max + 1e-5 and (v >= tree.v_low - 1e-5).all()
    fits = fits and (v <= tree.v_high + 1e-5).all() and (np.abs(flow) <= 1.05 * tree.s_max + 1e-5).all()
    return Packing(chosen if fits else None, float(tree.value @ chosen), bound, dimensions, timed_out)


def _worth(tree: Tree, on: list[Term]) -> Term:
    return sum(value * term for value, term in zip(tree.value.tolist(), on, strict=True) if value) + 0 * on[-1]


def _fits_alone(tree: Tree) -> Array:
    """False where a node with its ancestors already breaks a limit, unless a negative load could mend that."""
    if (tree.load.real < 0).any() or (tree.load.imag < 0).any():
        return np.ones(len(tree.parent), dtype=bool)
    total, drop = tree.down(tree.load), tree.down((tree.down(tree.z).conj() * tree.load).real).real
    fits = (total.real <= tree.p_max + SLACK) & (total.imag <= tree.q_max + SLACK)
    return fits & (tree.v_base - drop >= tree.v_low - SLACK)


def _build(tree: Tree, allowed: Array, binary: bool) -> tuple[pyo.ConcreteModel, list[Term], int]:
    """The thesis's rows (19-24), written with flows so that they stay sparse. Also gives its number of dimensions."""
    model, count, parents = pyo.ConcreteModel(), len(tree.parent), tree.parent.tolist()
    switches, columns, rows = Columns(model, "on", binary), Columns(model, "state"), Rows(model, "knapsack")
    on: list[Term] = []
    for node, parent in enumerate(parents):
        above = on[parent] if parent >= 0 else 1
        on.append(above if not tree.optional[node] else switches.new() if allowed[node] else 0)
        if tree.optional[node]:
            rows.add(on[node] <= above)
    # Only limits that some choice could break need a row.
    most, least = (tree.up(part(tree.load.real, 0) + 1j * part(tree.load.imag, 0)) for part in (np.maximum, np.minimum))
    v_lowest, v_highest = (tree.v_base - tree.down((tree.z.conj() * flow).real).real for flow in (most, least))
    is_rated = np.maximum(np.abs(most), np.abs(least)) + np.minimum(np.abs(most), np.abs(least)) > tree.s_max
    is_watched = (v_lowest < tree.v_low) | (v_highest > tree.v_high)
    needs_voltage = tree.up(is_watched).real > 0.5
    p: list[Term] = [load.real * term for load, term in zip(tree.load.tolist(), on, strict=True)]
    q: list[Term] = [load.imag * term for load, term in zip(tree.load.tolist(), on, strict=True)]
    children = np.bincount(tree.parent[tree.parent >= 0], minlength=count)
    for node in reversed(range(count)):
        if children[node]:
            p[node], q[node] = (_named(columns, rows, term) for term in (p[node], q[node]))
        for turn in FANS if is_rated[node] else ():
            side = math.cos(tree.angle + turn) * p[node] + math.sin(tree.angle + turn) * q[node]
            rows.add(side <= tree.s_max[node], -side <= tree.s_max[node])
        if parents[node] >= 0:
            p[parents[node]], q[parents[node]] = p[parents[node]] + p[node], q[parents[node]] + q[node]
    drop: list[Term] = [0] * count
    for node in np.flatnonzero(needs_voltage).tolist():
        z = complex(tree.z[node])
        drop[node] = columns.new(*(_finite(tree.v_base[node] - v) for v in (tree.v_high[node], tree.v_low[node])))
        rows.add(drop[node] == (drop[parents[node]] if parents[node] >= 0 else 0) + z.real * p[node] + z.imag * q[node])
    for flows, limit in ((p, tree.p_max), (q, tree.q_max)):
        if math.isfinite(limit):
            rows.add(sum(flows[root] for root in np.flatnonzero(tree.parent < 0)) <= limit)
    last_watched = is_watched & (tree.up(is_watched).real < 1.5)
    return model, on, 2 + int(last_watched.sum()) + int(is_rated.sum()) * len(FANS)


def _named(columns: Columns, rows: Rows, term: Term) -> Term:
    if is_known(term):
        return term
    variable = columns.new(None, None)
    rows.add(variable == term)
    return variable


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
