"""The modified DistFlow of Yang, Guo, Deng, Sun and Wu."""

from __future__ import annotations

from backfeed.optimizer.model.algebra import Rows, Term, is_known, product
from backfeed.optimizer.model.physics.base import Branch, Terminal
from backfeed.optimizer.model.physics.lossless import Lossless


class ModifiedDistFlow(Lossless):
    """The flows are power over voltage, which is nearly the same at both ends of a line, and 2 - V stands for 1 / V.

    V_a - V_b = r Ph + x Qh;    inflow - outflow = load (2 - V);    loss = r (Ph^2 + Qh^2)    (33-38, 47)
    """

    def upstream_share(self, branch: Branch) -> float:
        return 1 / branch.ratio

    def draw(self, key: int, node: Terminal, v: Term) -> tuple[Term, Term]:
        p = q = 0
        for load in node.loads:
            if load.power or load.impedance_part:
                served_v = product(self.model, load.served, v, node.v_low, node.v_high)
                steady, slope = 2 * load.constant_part + load.current_part, load.impedance_part - load.constant_part
                p += steady.real * load.served + slope.real * served_v
                q += steady.imag * load.served + slope.imag * served_v
        for output_p, output_q in node.outputs:
            p, q = p - self._over_voltage(output_p, v), q - self._over_voltage(output_q, v)
        return p, q

    def _over_voltage(self, output: Term, v: Term) -> Term:
        """A free output is itself taken as power over voltage, with its range scaled to match (59)."""
        if is_known(output):
            return output * (2 - v)
        low, high = output.bounds
        Rows(self.model, "output_range").add(output >= low * (2 - v), output <= high * (2 - v))
        output.setlb(2 * low)
        output.setub(2 * high)
        return output
