"""The second-order cone relaxation of DistFlow, with flows of its own for each direction of a line."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from backfeed.optimizer.model.algebra import Rows, Term, is_known
from backfeed.optimizer.model.physics.base import Balance, Branch, Physics, Solved, Terminal, load_angle

# For the first planes of a cone: shares of the rating, each with its turn from the loads' own direction.
TANGENTS = (0.7, 0), (0.35, 0)
RATING_TANGENTS = (1, 0), (1, -0.25)
RETURN_TANGENTS = (1, -0.5), (1, math.pi), (1, 0.75 * math.pi), (1, 1.25 * math.pi)


class BranchFlow(Physics):
    """Flows are measured at the sending end, and loads are taken at 1 pu. With Z = 1 if i feeds j, and w = u_i Z:

        u_j = sum over i of  w - 2 (r P + x Q) + |z|^2 l;    P^2 + Q^2 <= w l;    l <= Imax^2 Z    (19-22, 25)
        inflow - z l - outflow = load                                                                (23, 24)

    The paper switches its rows off by big M. This form holds the same plans, and its relaxation is far tighter.
    """

    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved:
        self._nodes, self._angle, self._balance, self._loss = nodes, load_angle(nodes), Balance(), list[Term]()
        self._u = {
            key: own.v_high**2 if own.is_root else self.levels.new(0, own.v_high**2) for key, own in nodes.items()
        }
        delivered: dict[int, list[Term]] = defaultdict(list)
        for branch in branches:
            assert branch.feeds
            for (tail, head), feeds in zip(((branch.a, branch.b), (branch.b, branch.a)), branch.feeds, strict=True):
                if not is_known(feeds) or feeds:
                    delivered[head].append(self._feed(branch, tail, head, feeds))
            if not is_known(branch.closes_ring):
                self._close_ring(branch)
        self.drops.add(*(self._u[key] == sum(delivered[key]) for key, own in nodes.items() if not own.is_root))
        self._balance.close(self.model, {key: own.nominal_draw() for key, own in nodes.items() if not own.is_root})
        return Solved(loss=sum(self._loss))

    def _feed(self, branch: Branch, tail: int, head: int, feeds: Term) -> Term:
        """Gives the squared voltage that it delivers:  at least Vmin^2 Z  (21)"""
        scale = branch.ratio**2
        sent = self._sent(tail, feeds)
        delivered = self._carry(branch, tail, head, sent / scale if tail == branch.a else sent, feeds)
        delivered = delivered if tail == branch.a else delivered * scale
        Rows(self.model, "low_voltage").add(delivered >= self._nodes[head].v_low ** 2 * feeds)
        return delivered

    def _sent(self, tail: int, feeds: Term) -> Term:
        """w = u Z"""
        node, u = self._nodes[tail], self._u[tail]
        if is_known(u):
            sent = self.levels.new(0, u)  # a cone wants a plain variable
            self.drops.add(sent == u * feeds)
            return sent
        if feeds is node.live or is_known(feeds):
            return u
        sent, rest = self.levels.new(0, node.v_high**2), node.live - feeds
        self.drops.add(
            sent <= node.v_high**2 * feeds, u - sent >= node.v_low**2 * rest, u - sent <= node.v_high**2 * rest
        )
        return sent

    def _carry(self, branch: Branch, tail: int, head: int, sent: Term, on: Term) -> Term:
        """Gives the squared voltage at the far end of its impedance."""
        z, reach = branch.z, branch.i_max * self._nodes[tail].v_high / min(branch.ratio, 1)
        back = min(branch.most_returned, reach)
        p, q, current2 = self.flows.new(-back, reach), self.flows.new(-back, reach), self.levels.new(0, None)
        Rows(self.model, "rating").add(current2 <= branch.i_max**2 * on)
        if not is_known(on) and on is not self._nodes[head].live:  # a dark node draws nothing anyway
            self.limits.add(p + q <= 1.5 * reach * on, *((p >= -back * on, q >= -back * on) if back else ()))
        turns: tuple[tuple[float, float], ...] = TANGENTS
        if branch.is_rated:
            turns += RATING_TANGENTS + RETURN_TANGENTS[: 4 if back >= reach else bool(back)]
        self.cones.add(
            p,
            q,
            sent,
            current2,
            [cmath.rect(size * branch.i_max, self._angle + own) for size, own in turns],
            z.real > 0,
        )
        self._balance.inflow(tail, -p, -q)
        self._balance.inflow(head, p - z.real * current2, q - z.imag * current2)
        self._loss.append(z.real * current2)
        return sent - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2

    def _close_ring(self, branch: Branch) -> None:
        """Both its ends have a parent already. Angles are left out, so a ring's flow may split a little too kindly."""
        delivered = self._carry(branch, branch.a, branch.b, self._u[branch.a] / branch.ratio**2, branch.closes_ring)
        band = max(self._nodes[branch.a].v_high / branch.ratio, self._nodes[branch.b].v_high) ** 2
        self.tie_voltages(delivered - self._u[branch.b], branch.closes_ring, band)
