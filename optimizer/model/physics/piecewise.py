"""The multi-step piecewise linearisation of Yun, Zhou, Hu, Zhang, Yan and Feng."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Columns, Rows, Term, value_of
from backfeed.optimizer.model.physics.base import Balance, Branch, Physics, Solved, Terminal, voltage_band
from backfeed.optimizer.model.physics.cones import Cones

SEGMENTS, RENEWALS = 10, 5
LOSS_WEIGHT = 0.01  # beside the load picked up
GOAL_PCT = 0.1
FIRST_VOLTAGE_PU = 1.05
LEAST_FLOW_PU = 1e-5  # below it the error index is 0/0
LEAST_BOUND_PU = 1e-3


@dataclass(slots=True)
class _Square:
    """y^2 as  f = sum (2k - 1) (bound / segments) d_k,  with  |y| = sum d_k  (27-32)."""

    flow: Term
    parts: tuple[Term, Term]
    fills: list[Term]
    bound: Term  # a mutable parameter
    value: Term
    energised: Term
    is_line: bool = True  # with resistance, without which nothing holds its square down
    is_ordered: bool = False


class Piecewise(Physics):
    """Flows are measured at the b end, and the nominal voltage stands for u in the current.

    l = f(P) + f(Q);    |u_a - u_b - 2 (r P + x Q) - |z|^2 l| <= M (1 - e);    l <= Imax^2 e    (3-12, 25, 26)
    """

    def __init__(self, model: pyo.ConcreteModel, cones: Cones, segments: int = SEGMENTS) -> None:
        super().__init__(model, cones)
        self.segments = segments
        self.squares: tuple[list[_Square], list[_Square]] = [], []  # of P and of Q
        self.u: dict[int, Term] = {}
        self._renewals = 0
        self._rows = Rows(model, "segments")
        model.flow_bound = pyo.Param(pyo.Any, mutable=True)

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        u = self.u = {
            k: n.v_high**2 if n.is_root else self.levels.new(n.v_low**2, n.v_high**2) for k, n in nodes.items()
        }
        solved, balance = Solved(), Balance()
        for position, branch in enumerate(branches):
            if branch.is_out:
                continue
            z, reach = branch.z, FIRST_VOLTAGE_PU * branch.i_max
            p, q = solved.flows[position] = self.flows.new(-reach, reach), self.flows.new(-reach, reach)
            for squares, flow in zip(self.squares, (p, q), strict=True):
                squares.append(self._add_square(flow, reach, branch.energised))
                squares[-1].is_line = z.real > 0
            current2 = self.levels.new(0, None)
            self._rows.add(current2 == self.squares[0][-1].value + self.squares[1][-1].value)
            self.limits.add(current2 <= branch.i_max**2 * branch.energised)
            mismatch = (
                u[branch.a] / branch.ratio**2 - u[branch.b] - 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * current2
            )
            self.tie_voltages(mismatch, branch.energised, voltage_band(nodes, branch, 2))
            balance.inflow(branch.a, -p - z.real * current2, -q - z.imag * current2)
            balance.inflow(branch.b, p, q)
            solved.loss += z.real * current2
        balance.close(self.model, {key: node.nominal_draw() for key, node in nodes.items() if not node.is_root})
        return solved

    def error_indices_pct(self) -> tuple[float, float]:
        """The mean of |f(y) - y^2| / y^2 over the lines that carry something, for P and for Q (43-47)."""
        means = []
        for squares in self.squares:
            pairs = [(value_of(s.value), value_of(s.flow) ** 2) for s in squares if s.is_line]
            errors = [abs(f - exact) / exact for f, exact in pairs if exact > LEAST_FLOW_PU**2]
            means.append(100 * statistics.fmean(errors) if errors else 0.0)
        return means[0], means[1]

    def refine(self) -> int:
        self._renewals += 1
        return self.renew() if self._renewals <= RENEWALS and max(self.error_indices_pct()) > GOAL_PCT else 0

    def renew(self) -> int:
        """Shrink the bound of each line in use to sqrt(f), which lies between its flow and its old bound."""
        in_use = [square for square in itertools.chain(*self.squares) if value_of(square.energised) > 0.5]
        for square, value in [(square, value_of(square.value)) for square in in_use]:
            square.bound.set_value(min(max(math.sqrt(max(value, 0)), LEAST_BOUND_PU), value_of(square.bound)))
        return len(in_use)

    def order_segments(self) -> int:
        """Where false losses pay, segments fill out of turn. Add binaries there, and give their count."""
        wrong = [
            s for s in itertools.chain(*self.squares) if s.is_line and not s.is_ordered and self._is_out_of_turn(s)
        ]
        flags = Columns(self.model, "segment_full", binary=True)
        for square in wrong:
            square.is_ordered, width, is_positive = True, square.bound / self.segments, flags.new()
            self._rows.add(
                square.parts[0] <= square.bound * is_positive, square.parts[1] <= square.bound * (1 - is_positive)
            )
            for fill, following in itertools.pairwise(square.fills):
                is_full = flags.new()
                self._rows.add(fill >= width * is_full, following <= width * is_full)
        return len(wrong)

    def _is_out_of_turn(self, square: _Square) -> bool:
        size, width = abs(value_of(square.flow)), value_of(square.bound) / self.segments
        full = math.floor(size / width)
        in_turn = (full * width) ** 2 + (2 * full + 1) * width * (size - full * width)
        return value_of(square.value) > in_turn * 1.01 + 1e-4

    def _add_square(self, flow: Term, reach: float, energised: Term) -> _Square:
        key = len(self.model.flow_bound)
        self.model.flow_bound[key] = reach
        bound, fills = self.model.flow_bound[key], Columns(self.model, "fill")
        segments = [fills.new(0, bound / self.segments) for _ in range(self.segments)]
        positive, negative = self.flows.new(0, reach), self.flows.new(0, reach)
        self._rows.add(
            flow == positive - negative, positive + negative == sum(segments), positive + negative <= bound * energised
        )
        value = sum((2 * k + 1) / self.segments * bound * fill for k, fill in enumerate(segments))
        return _Square(flow, (positive, negative), segments, bound, value, energised)
