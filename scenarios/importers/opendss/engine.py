"""A solved circuit in OpenDSS, and the ways of asking it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from backfeed.grid.phases.nodes import is_phase, node_text
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.phases.rows import across

PARTLY_OPEN = "open on only some phases, and taken as closed on all"


class Terminal(NamedTuple):
    bus: str
    nodes: list[int]


class Engine:
    """Most of it is about the *active* element, which `each` moves on."""

    def __init__(self, dss: Any, draft: Draft) -> None:
        self.dss, self.draft, self.element = dss, draft, dss.CktElement
        self._number = 1  # of the active element in its class
        self.volts, self.loss_kw = self.read_volts(), dss.Circuit.Losses()[0] / 1e3

    def read_volts(self) -> dict[str, complex]:
        circuit = self.dss.Circuit
        return dict(zip(circuit.AllNodeNames(), as_complex(circuit.AllBusVolts()).tolist(), strict=True))

    def enable(self, kind: str, name: str, is_enabled: bool) -> None:
        self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
        self.element.Enabled(is_enabled)

    def each_closed(self, kind: str) -> Iterator[str]:
        for name in self.each(kind):
            if all(is_open := self.open_conductors()):
                power_kw = self.number("kw") if kind in ("load", "generator") else 0
                self.draft.list("left out, since they are open, so no plan can use them", f"{kind}.{name}", power_kw)
                continue
            if any(is_open):
                self.draft.list(PARTLY_OPEN, f"{kind}.{name}")
            yield name

    def each(self, kind: str, keeps_disabled: bool = False) -> Iterator[str]:
        """Finding an element by its name takes long in a large circuit, so that is done only if the place was lost."""
        members = self.dss.ActiveClass
        self.dss.Basic.SetActiveClass(kind)
        for k, name in enumerate(members.AllNames() if members.Count() else ()):
            self._number = k + 1
            self.dss.Basic.SetActiveClass(kind)
            if not (members.Next if k else members.First)() or self.element.Name().lower() != f"{kind}.{name}".lower():
                self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
            if keeps_disabled or self.element.Enabled():
                yield name
            else:
                self.draft.list("left out, being disabled, so no plan can use them", f"{kind}.{name}")

    def show(self, interface: Any, name: str) -> None:
        """Point a class's own interface at the element that `each` has come to."""
        interface.Idx(min(self._number, interface.Count()))
        if interface.Name() != name:
            interface.Name(name)

    def text(self, name: str) -> str:
        return str(self.dss.Properties.Value(name)).lower()

    def number(self, name: str) -> float:
        return float(self.text(name) or 0)

    def numbers(self, name: str) -> list[float]:
        return [float(part) for part in self.text(name).strip("[]() ").replace(",", " ").split()]

    def says_yes(self, name: str) -> bool:
        return self.text(name)[:1] in ("y", "t")

    def terminals(self) -> list[Terminal]:
        """With the nodes that are not named filled in, as OpenDSS does."""
        count, phases = self.element.NumConductors(), self.element.NumPhases()
        usual = [*range(1, phases + 1), *[0] * (count - phases)]
        return [terminal_of(text, usual) for text in self.element.BusNames()]

    def open_conductors(self) -> list[bool]:
        """By phase: it is open at some terminal."""
        return list(map(any, zip(*self.open_terminals(), strict=True)))

    def open_terminals(self) -> list[list[bool]]:
        """By terminal and phase. A disabled element is open at all of them."""
        element, phases, is_out = self.element, range(1, self.element.NumPhases() + 1), not self.element.Enabled()
        return [
            [element.IsOpen(end, k) for k in phases]
            if not is_out and element.IsOpen(end, 0)
            else [is_out] * len(phases)
            for end in range(1, element.NumTerminals() + 1)
        ]

    def admittance_s(self) -> Array:
        y_s = as_complex(self.element.YPrim())
        return y_s.reshape(round(len(y_s) ** 0.5), -1).T

    def drawn_kva(self) -> complex:
        return complex(as_complex(self.element.Powers()).sum())

    def volts_at(self, bus: str, node: int) -> complex:
        return self.volts.get(f"{bus}.{node}", 0j)

    def coils(self, terminal: Terminal, phases: int, is_delta: bool, kv: float) -> list[Row]:
        """The columns that say how a load or a winding is connected. An odd connection gives a row for each leg."""
        bus, nodes = terminal
        if is_delta:
            legs = [(nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(phases)]
            is_usual = phases == 3 and all(nodes[:3])
        else:
            legs = [(node, nodes[phases]) for node in nodes[:phases]]
            is_usual = all(nodes[:phases]) and not is_phase(nodes[phases]) and all(map(is_phase, nodes[:phases]))
        if is_usual and len({a for a, _ in legs}) == phases:
            named = nodes[: phases + (not is_delta and nodes[phases] != 0)]
            return [{"bus": bus, "nodes": node_text(named), "connection": "delta" if is_delta else "wye", "kv": kv}]
        leg_kv = kv if is_delta or phases == 1 else kv / 3**0.5
        return [across(bus, leg, leg_kv) for leg in legs if leg[0] != leg[1]]


def terminal_of(text: str, usual: Sequence[int]) -> Terminal:
    bus, *named = text.lower().split(".")
    nodes = [int(node) if node.isdecimal() else 0 for node in named]
    return Terminal(bus, [*nodes, *usual[len(nodes) :]][: len(usual)])


def switch_end(open_terminals: Sequence[Sequence[bool]]) -> str | None:
    """Where a branch is open, if it stays attached at its other end."""
    at_from, at_to = (list(open_terminals[k]) for k in (0, -1))
    return "from" if all(at_from) and not any(at_to) else "to" if all(at_to) and not any(at_from) else None


def as_complex(pairs: Sequence[float]) -> Array:
    return np.array(pairs, dtype=float).view(complex)
