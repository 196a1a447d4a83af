"""The second-order cone relaxation of DistFlow, as in Sekhavatmanesh and Cherkaoui."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence

from backfeed.optimizer.model.algebra import Term, is_known
from backfeed.optimizer.model.physics.base import Balance, Branch, Physics, Solved, Terminal, load_angle


class BranchFlow(Physics):
    """Flows are measured at the a end, and loads are taken at 1 pu.

    l <= Imax^2 e;    Vmin^2 e <= u <= Vmax^2 e;    P^2 + Q^2 <= u_a l                         (19-21, 25)
    |u_a - u_b - 2 (r P + x Q) + |z|^2 l| <= M (1 - e);    inflow - r l - outflow = load      (22-24)
    """

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        u, angle = {key: self._voltage_square(node) for key, node in nodes.items()}, load_angle(nodes)
        solved, balance = Solved(), Balance()
        for branch in branches:
            if branch.is_out:
                continue
            a, b, z, u_a = branch.a, branch.b, branch.z, u[branch.a] / branch.ratio**2
            v_high = max(nodes[a].v_high / branch.ratio, nodes[b].v_high)
            p, q = self.switched_flows(branch, branch.i_max * v_high)
            current2 = self.levels.new(0, branch.i_max**2)
            if not is_known(branch.energised):
                self.limits.add(current2 <= branch.i_max**2 * branch.energised)
            mismatch = u_a - u[b] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2
            self.tie_voltages(mismatch, branch.energised, v_high**2)
            self.cones.add(p, q, u_a, current2, _first_tangents(branch.i_max, angle))
            balance.inflow(a, -p, -q)
            balance.inflow(b, p - z.real * current2, q - z.imag * current2)
            solved.loss += z.real * current2
        balance.close(self.model, {key: node.nominal_draw() for key, node in nodes.items() if not node.is_root})
        return solved

    def _voltage_square(self, node: Terminal) -> Term:
        if node.is_root or (is_known(node.live) and not node.live):
            return node.v_high**2 * node.live
        if is_known(node.live):
            return self.levels.new(node.v_low**2, node.v_high**2)
        u = self.levels.new(0, node.v_high**2)
        self.limits.add(u >= node.v_low**2 * node.live, u <= node.v_high**2 * node.live)
        return u


def _first_tangents(i_max: float, angle: float) -> list[complex]:
    """Both ways along the loads' own direction, and at the rating also as generators would turn it."""
    points = [cmath.rect(i_max, angle), cmath.rect(i_max, angle / 3), cmath.rect(0.5 * i_max, angle)]
    return [*points, *(-point for point in points)]
