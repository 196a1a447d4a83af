"""Models in which what enters a line also leaves it, and losses are only a quadratic term to minimise."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Term, is_known
from backfeed.optimizer.model.physics.base import Balance, Branch, Physics, Solved, Terminal, load_angle, voltage_band


class Lossless(Physics):
    """V_a - V_b = r P + x Q, with loads at 1 pu (Qiao), and  loss = r (P^2 + Q^2).

    Where directions are known, each has flows of its own and the perspective of the loss,
    P^2 + Q^2 <= t Z, whose tangents are  t >= 2 p0 P + 2 q0 Q - (p0^2 + q0^2) Z.
    """

    has_voltages = True
    backflow_share = 0.0  # of a line's reach, that may flow against its direction besides what is injected

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        solved, balance = Solved(), Balance()
        self.angle, self.injected = load_angle(nodes), _most_injected(nodes)
        if self.has_voltages:
            solved.v = {k: n.v_high if n.is_root else self.levels.new(n.v_low, n.v_high) for k, n in nodes.items()}
        self.begin(nodes)
        for position, branch in enumerate(branches):
            if branch.is_out:
                continue
            p, q, current2 = self.carry(branch)
            solved.flows[position] = p, q
            solved.loss += branch.z.real * current2
            if self.has_voltages:
                self.drop(nodes, solved.v, branch, p, q)
            balance.inflow(branch.a, -p * self.upstream_share(branch), -q * self.upstream_share(branch))
            balance.inflow(branch.b, p, q)
        balance.close(self.model, {k: self.draw(k, n, solved.v.get(k)) for k, n in nodes.items() if not n.is_root})
        return solved

    def begin(self, nodes: Mapping[int, Terminal]) -> None:
        """For variables of a subclass's own."""

    def upstream_share(self, branch: Branch) -> float:
        return 1.0  # power passes a transformer unchanged

    def draw(self, key: int, node: Terminal, v: Term) -> tuple[Term, Term]:
        return node.nominal_draw()

    def drop(self, nodes: Mapping[int, Terminal], v: Mapping[int, Term], branch: Branch, p: Term, q: Term) -> None:
        mismatch = v[branch.a] / branch.ratio - v[branch.b] - branch.z.real * p - branch.z.imag * q
        self.tie_voltages(mismatch, branch.energised, voltage_band(nodes, branch, 1))

    def carry(self, branch: Branch) -> tuple[Term, Term, Term]:
        """P and Q from a to b, and the square of the current."""
        if branch.feeds is None or not is_known(branch.closes_ring):
            p, q = self.switched_flows(branch, branch.i_max)
            return p, q, self.square(branch, p, q, branch.energised, (1, -1))
        total_p = total_q = current2 = 0
        for sign, feeds in zip((1, -1), branch.feeds, strict=True):
            if not is_known(feeds) or feeds:
                p, q = (self._directed(feeds, branch.i_max, back) for back in (self.injected.real, self.injected.imag))
                total_p, total_q = total_p + sign * p, total_q + sign * q
                current2 += self.square(branch, p, q, feeds, (1,))
        return total_p, total_q, current2

    def square(self, branch: Branch, p: Term, q: Term, on: Term, signs: tuple[int, ...]) -> Term:
        """A term of at least P^2 + Q^2, which also carries the rating."""
        current2 = self.levels.new(0, branch.i_max**2)
        points = [sign * cmath.rect(branch.i_max / 3**k, self.angle) for sign in signs for k in range(3)]
        self.cones.add(p, q, on, current2, points)
        return current2

    def _directed(self, feeds: Term, reach: float, injected: float) -> Term:
        back = min(injected + self.backflow_share * reach, reach)
        flow = self.flows.new(-back, reach)
        self.limits.add(flow <= reach * feeds)
        if back:
            self.limits.add(flow >= -back * feeds)
        return flow


class PerspectiveLosses(Lossless):
    """Flows and losses alone: the smallest model for choosing open points."""

    has_voltages = False


def _most_injected(nodes: Mapping[int, Terminal]) -> complex:
    """The most P and Q that could flow towards a root, with a margin for the voltage."""
    total = 0j
    for node in nodes.values():
        total += sum(complex(max(-load.power.real, 0), max(-load.power.imag, 0)) for load in node.loads)
        total += sum(complex(*(pyo.value(x if is_known(x) else x.ub) for x in output)) for output in node.outputs)
    return 1.3 * total
