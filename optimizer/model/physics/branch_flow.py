"""The second-order cone relaxation of DistFlow, on a tree whose lines each have a direction."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Term, is_known
from backfeed.optimizer.model.physics.base import Balance, Branch, Physics, Solved, Terminal, load_angle
from backfeed.optimizer.model.physics.cones import Cones


class BranchFlow(Physics):
    """Each branch is the only one to feed its b end, and comes after the one that feeds its a end.

    Flows are measured at the a end, and loads are taken at 1 pu. A branch to a dark node carries nothing, and so
    passes its voltage on. No row need be switched off, which makes this far quicker to solve than big-M rows.

        u_b = u_a - 2 (r P + x Q) + |z|^2 l;    P^2 + Q^2 <= u_a l;    l <= Imax^2;    inflow - z l - outflow = load
    """

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        u, angle = self.variable_voltages(nodes, branches), load_angle(nodes)
        solved, balance = Solved(), Balance()
        for branch in branches:
            z, sent, reach = (
                branch.z,
                u[branch.a] / branch.ratio**2,
                branch.i_max * nodes[branch.a].v_high / branch.ratio,
            )
            p, q = self.flows.new(-reach, reach), self.flows.new(-reach, reach)
            current2 = self.levels.new(0, branch.i_max**2)
            self.drops.add(u[branch.b] == sent - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2)
            self.cones.add(p, q, sent, current2, first_tangents(branch.i_max, angle))
            balance.inflow(branch.a, -p, -q)
            balance.inflow(branch.b, p - z.real * current2, q - z.imag * current2)
            solved.loss += z.real * current2
        balance.close(self.model, {key: node.nominal_draw() for key, node in nodes.items() if not node.is_root})
        return solved

    def variable_voltages(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> dict[int, Term]:
        """Vmin^2 <= u <= Vmax^2 at a live node. A dark one may have any voltage that its parent can."""
        spans = {key: (node.v_low**2, node.v_high**2) for key, node in nodes.items()}
        u: dict[int, Term] = {key: high for key, (_, high) in spans.items()}
        for branch in branches:
            (low, high), live = spans[branch.b], nodes[branch.b].live
            least, most = (limit / branch.ratio**2 for limit in spans[branch.a])
            least, most = spans[branch.b] = min(least, low), max(most, high)
            u[branch.b] = self.levels.new(least, most)
            if least < low:
                self.limits.add(u[branch.b] >= least + (low - least) * live)
            if most > high:
                self.limits.add(u[branch.b] <= most - (most - high) * live)
        return u


class RoughFlow(BranchFlow):
    """The same with no losses, but a margin for them. It is solved several times as fast."""

    def __init__(self, model: pyo.ConcreteModel, cones: Cones, loss_share: float) -> None:
        super().__init__(model, cones)
        self.gross = 1 + loss_share

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        u, angle, balance = self.variable_voltages(nodes, branches), load_angle(nodes), Balance()
        v_pu = max(node.v_high for key, node in nodes.items() if is_known(u[key]))
        for branch in branches:
            z, p, q = self.gross * branch.z, self.flows.new(None, None), self.flows.new(None, None)
            self.drops.add(u[branch.b] == u[branch.a] / branch.ratio**2 - 2 * (z.real * p + z.imag * q))
            for side in (cmath.rect(self.gross, own) for own in (angle, angle / 3)):
                self.limits.add(side.real * p + side.imag * q <= branch.i_max * v_pu)
            balance.inflow(branch.a, -p, -q)
            balance.inflow(branch.b, p, q)
        balance.close(self.model, {key: node.nominal_draw() for key, node in nodes.items() if not node.is_root})
        return Solved()


def first_tangents(i_max: float, angle: float) -> list[complex]:
    """Along the loads' own direction, and at the rating also as generators would turn it."""
    return [cmath.rect(i_max, angle), cmath.rect(i_max, angle / 3), cmath.rect(0.5 * i_max, angle)]
