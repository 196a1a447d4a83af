"""What every power-flow model is given, and what it gives back. All in per unit."""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyomo.environ as pyo

from backfeed.optimizer.model.algebra import Columns, Rows, Term, is_known
from backfeed.optimizer.model.physics.cones import Cones


@dataclass(frozen=True, slots=True)
class Load:
    """`power` is drawn at 1 pu; the other two are the parts of it that go with V and with V^2."""

    served: Term
    power: complex
    current_part: complex = 0j
    impedance_part: complex = 0j

    @property
    def constant_part(self) -> complex:
        return self.power - self.current_part - self.impedance_part


@dataclass(frozen=True, slots=True)
class Terminal:
    """A node. A root's voltage is `v_high`."""

    live: Term
    v_low: float
    v_high: float
    loads: Sequence[Load] = ()
    outputs: Sequence[tuple[Term, Term]] = ()  # P and Q of generators
    is_root: bool = False

    def nominal_draw(self) -> tuple[Term, Term]:
        return (
            sum(load.power.real * load.served for load in self.loads) - sum(p for p, _ in self.outputs),
            sum(load.power.imag * load.served for load in self.loads) - sum(q for _, q in self.outputs),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch:
    """From a, through an ideal transformer that divides the voltage by `ratio`, then through z to b."""

    a: int
    b: int
    z: complex
    i_max: float  # finite: without a rating, the most that could flow
    energised: Term
    ratio: float = 1.0
    feeds: tuple[Term, Term] | None = None  # a feeds b, b feeds a: known directions make a stronger model
    closes_ring: Term = 0  # it is energised, but neither end feeds the other
    is_rated: bool = True  # its flow could reach `i_max`
    most_returned: float = math.inf  # the power that could flow against its direction

    @property
    def is_out(self) -> bool:
        return is_known(self.energised) and not self.energised


@dataclass(slots=True)
class Solved:
    loss: Term = 0
    v: dict[int, Term] = field(default_factory=dict)  # linear in the model's variables
    flows: dict[int, tuple[Term, Term]] = field(default_factory=dict)  # by the branch's position


class Physics(ABC):
    """One of the ways to write the power flow. `add` is called once for each period."""

    def __init__(self, model: pyo.ConcreteModel, cones: Cones) -> None:
        self.model, self.cones = model, cones
        self.limits, self.drops = Rows(model, "limits"), Rows(model, "voltage_drop")
        self.flows, self.levels = Columns(model, "flow"), Columns(model, "level")

    @abstractmethod
    def add(self, nodes: Mapping[int, Terminal], branches: Sequence[Branch]) -> Solved: ...

    def refine(self) -> int:
        """Tighten the model around the loaded solution. Gives 0 if it is tight enough."""
        return self.cones.refine()

    def switched_flows(self, branch: Branch, s_max: float) -> tuple[Term, Term]:
        """|P|, |Q| <= M e"""
        p, q, e = self.flows.new(-s_max, s_max), self.flows.new(-s_max, s_max), branch.energised
        if not is_known(e):
            self.limits.add(p <= s_max * e, -p <= s_max * e, q <= s_max * e, -q <= s_max * e)
        return p, q

    def tie_voltages(self, mismatch: Term, energised: Term, band: float) -> None:
        """|mismatch| <= M (1 - e)"""
        if is_known(energised):
            self.drops.add(mismatch == 0)
        else:
            self.drops.add(mismatch <= band * (1 - energised), -mismatch <= band * (1 - energised))


class Balance:
    """Gathers what flows into each node."""

    def __init__(self) -> None:
        self._p: dict[int, list[Term]] = defaultdict(list)
        self._q: dict[int, list[Term]] = defaultdict(list)

    def inflow(self, node: int, p: Term, q: Term) -> None:
        self._p[node].append(p)
        self._q[node].append(q)

    def close(self, model: pyo.ConcreteModel, draws: Mapping[int, tuple[Term, Term]]) -> None:
        rows = Rows(model, "balance")
        for node, (p, q) in draws.items():
            rows.add(sum(self._p[node]) == p, sum(self._q[node]) == q)


def load_angle(nodes: Mapping[int, Terminal]) -> float:
    return cmath.phase(sum(load.power for node in nodes.values() for load in node.loads))


def voltage_band(nodes: Mapping[int, Terminal], branch: Branch, power: int) -> float:
    """The most by which V, or its square, can differ across an open branch."""
    a, b = nodes[branch.a], nodes[branch.b]
    return max((a.v_high / branch.ratio) ** power - b.v_low**power, b.v_high**power - (a.v_low / branch.ratio) ** power)
