"""Rotated cones P^2 + Q^2 <= u l, kept exact or approximated from outside by tangent planes."""

from __future__ import annotations

from collections.abc import Iterable

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Rows, Term, value_of


class Cones:
    def __init__(self, model: pyo.ConcreteModel, exact: bool, tolerance: float = 2e-3, floor: float = 1e-5) -> None:
        """A cone holds if it is broken by less than `tolerance`, as a share, plus `floor`."""
        self.exact, self.tolerance, self.floor = exact, tolerance, floor
        self._rows = Rows(model, "cones")
        self._members: list[tuple[Term, Term, Term, Term]] = []
        self._lossy: list[tuple[Term, Term, Term, Term]] = []  # nothing presses any other's current down

    def add(
        self, p: Term, q: Term, u: Term, current2: Term, tangent_at: Iterable[complex], has_losses: bool = False
    ) -> None:
        """`tangent_at` lists values of (P + jQ) / u for the first planes."""
        self._members.append((p, q, u, current2))
        self._lossy += self._members[-1:] * has_losses
        if self.exact:
            self._rows.add(p * p + q * q <= u * current2)
        else:
            for point in tangent_at:
                self._add_tangent(p, q, u, current2, point)

    def refine(self) -> int:
        """Cut off the loaded solution wherever it lies outside a cone. Gives the number of planes added."""
        added = 0
        for member in () if self.exact else self._members:
            p, q, u, current2 = map(value_of, member)
            if u > 1e-6 and p * p + q * q > u * current2 * (1 + self.tolerance) + self.floor * u:
                self._add_tangent(*member, complex(p, q) / u)
                added += 1
        return added

    def gap(self) -> float:
        """Of the loaded solution: the most by which a line's u l exceeds its P^2 + Q^2, as a share of the largest."""
        pairs = [(p * p + q * q, u * l2) for p, q, u, l2 in (map(value_of, own) for own in self._lossy)]
        largest = max((power2 for power2, _ in pairs), default=0.0)
        return max(abs(product - power2) for power2, product in pairs) / largest if largest else 0.0

    def _add_tangent(self, p: Term, q: Term, u: Term, current2: Term, point: complex) -> None:
        # Homogeneous in u, so it also holds on a dark line, where everything is zero.
        self._rows.add(2 * point.real * p + 2 * point.imag * q - abs(point) ** 2 * u <= current2)
