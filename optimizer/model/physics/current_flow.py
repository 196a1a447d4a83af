"""The linear current flow of Ahmadi and Marti."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from backfeed.grid.flow.linear import norton_equivalent
from backfeed.optimizer.model.algebra import Term, product
from backfeed.optimizer.model.physics.base import Branch, Terminal
from backfeed.optimizer.model.physics.lossless import Lossless

MOST_IMAGINARY_PU = 0.1
FITTED_PLANES = 24


class CurrentFlow(Lossless):
    """The flows are the complex current, I = P - jQ. Voltages stay as variables, so a bus may have no load.

    V_a - V_b = z I;    inflow - outflow = Y V + J;    Vmin <= Re V <= Vmax;    loss = r |I|^2    (3, 4, 9-15)
    """

    backflow_share = 0.02  # the voltage's angle turns a load's current a little

    def begin(self, nodes: Mapping[int, Terminal]) -> None:
        band = MOST_IMAGINARY_PU
        self._imaginary = {key: 0 if node.is_root else self.levels.new(-band, band) for key, node in nodes.items()}

    def upstream_share(self, branch: Branch) -> float:
        return 1 / branch.ratio

    def drop(self, nodes: Mapping[int, Terminal], v: Mapping[int, Term], branch: Branch, p: Term, q: Term) -> None:
        super().drop(nodes, v, branch, p, q)
        across = self._imaginary[branch.a] / branch.ratio - self._imaginary[branch.b]
        self.tie_voltages(across - branch.z.imag * p + branch.z.real * q, branch.energised, 2 * MOST_IMAGINARY_PU)

    def draw(self, key: int, node: Terminal, v: Term) -> tuple[Term, Term]:
        p, q = -sum(output[0] for output in node.outputs), -sum(output[1] for output in node.outputs)
        for load in node.loads:
            y, j = norton_equivalent(load.power, load.current_part, load.impedance_part)
            if y:
                real = product(self.model, load.served, v, node.v_low, node.v_high)
                imaginary = product(
                    self.model, load.served, self._imaginary[key], -MOST_IMAGINARY_PU, MOST_IMAGINARY_PU
                )
                p, q = p + y.real * real - y.imag * imaginary, q - y.imag * real - y.real * imaginary
            p, q = p + j.real * load.served, q - j.imag * load.served
        return p, q

    def square(self, branch: Branch, p: Term, q: Term, on: Term, signs: tuple[int, ...]) -> Term:
        if not self.cones.exact:
            self._add_hexagon(branch, p, q)
        return super().square(branch, p, q, on, signs)

    def _add_hexagon(self, branch: Branch, p: Term, q: Term) -> None:
        """The rating as the hexagon inside its circle (28). The paper's, of equal area, admits 10% too much."""
        side = math.sqrt(3) * branch.i_max
        for slope in (q + math.sqrt(3) * p, q - math.sqrt(3) * p, 2 * q):
            self.limits.add(slope <= side, -slope <= side)


class FittedCurrentFlow(CurrentFlow):
    """With the paper's own losses: a fixed least-squares fit of planes over the rating's box (16-22)."""

    def square(self, branch: Branch, p: Term, q: Term, on: Term, signs: tuple[int, ...]) -> Term:
        self._add_hexagon(branch, p, q)
        current2, reach = self.levels.new(0, None), branch.i_max
        for alpha, beta, gamma in max_affine_fit(FITTED_PLANES):
            self.limits.add(current2 >= reach * (alpha * p + beta * q) + gamma * reach**2 * on)
        return current2


@cache
def max_affine_fit(count: int) -> list[list[float]]:
    """Planes whose maximum fits x^2 + y^2 on [-1, 1]^2: give each point to its highest plane, refit, and repeat."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 41)] * 2))
    points, heights = np.column_stack([x, y, np.ones_like(x)]), x**2 + y**2
    # A sunflower spiral spreads the first planes evenly.
    seeds = 1.2 * np.sqrt(np.arange(count) / count) * np.exp(2.39996j * np.arange(count))
    owner = np.abs((x + 1j * y)[:, None] - seeds).argmin(axis=1)
    for _ in range(30):
        planes = np.array([np.linalg.lstsq(points[owner == k], heights[owner == k])[0] for k in np.unique(owner)])
        owner = (points @ planes.T).argmax(axis=1)
    return planes.tolist()
