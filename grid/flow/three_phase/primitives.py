"""The admittance matrix of each line, transformer and shunt by itself, in siemens."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.flow.three_phase.records import ALWAYS, WHEN_CLOSED, WHEN_OPEN
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import rated_windings
from backfeed.grid.phases.nodes import EARTH, Leg, is_phase, parse_nodes
from backfeed.grid.phases.parts import Conductors, Shunt, Winding, leakage, parse_matrix, series_ohm
from backfeed.grid.quantities import Array

ANTI_FLOAT = 1e-6  # of a winding's rating, drawn to earth so that a delta system has a definite voltage


class Terminals(NamedTuple):
    """A port."""

    bus: str
    leg: Leg
    phase: int = 3
    weight: float = 0.0  # amperes against the line's rating, for one of its own
    winding: int = 0


class Primitive(NamedTuple):
    name: str
    ports: list[Terminals]
    y_s: Array
    line: str | None
    when: int
    floating_s: Sequence[complex] = ()  # by port: from each of its nodes to earth


def primitives(network: Network) -> Iterator[Primitive]:
    """The shunts come last."""
    assert network.paths
    parts = network.paths.parts
    rated = rated_windings(parts, {line.id: line.to_bus for line in network.lines})
    for conductors in parts.conductors:
        yield from _of_conductors(conductors, network)
    for windings in parts.transformers.values():
        line = network.line(windings[0].line)
        yield (closed := _of_transformer(windings, rated[line.id].rated_a))
        yield from (_when_open(closed, bus) for bus in line.attached_buses(is_open=True))
    for bus in (bus for bus in network.buses if bus.earthing_ohm):
        ports = [Terminals(bus.id, (phase, EARTH)) for phase in (1, 2, 3)]
        yield Primitive("", ports, np.full((3, 3), 1 / (3 * bus.earthing_ohm)), None, ALWAYS)
    yield from map(_of_shunt, parts.shunts)


def _phase(*nodes: int) -> int:
    return next((node - 1 for node in nodes if is_phase(node)), 3)


def _of_conductors(own: Conductors, network: Network) -> Iterator[Primitive]:
    line, at_from = network.line(own.line), parse_nodes(own.from_nodes)
    size, ends = len(at_from), ((line.from_bus, at_from), (line.to_bus, parse_nodes(own.to_nodes)))
    ports = [
        Terminals(bus, (node, EARTH), _phase(first), 1 / own.rating_share)
        for bus, nodes in ends
        for node, first in zip(nodes, at_from, strict=True)
    ]
    series_s, shunt_s = np.linalg.inv(series_ohm(own)), 1e-6j * parse_matrix(own.b_matrix_us, size)
    y_s = np.empty((2 * size, 2 * size), dtype=complex)
    y_s[:size, :size] = y_s[size:, size:] = series_s + shunt_s / 2
    y_s[:size, size:] = y_s[size:, :size] = -series_s
    yield Primitive(own.name, ports, y_s, line.id, WHEN_CLOSED)
    if line.switch_at != "both":  # open, it still charges from its other end
        yield Primitive("", ports[size:] if line.switch_at == "from" else ports[:size], shunt_s, line.id, WHEN_OPEN)


def _of_transformer(windings: Sequence[Winding], rated_a: float) -> Primitive:
    first, count, limbs = windings[0], len(windings), len(windings[0].legs)
    incidence = np.column_stack([-np.ones(count - 1), np.eye(count - 1)])
    y_pu = incidence.T @ np.linalg.inv(leakage(windings)) @ incidence
    y_pu[1, 1] += sum(complex(own.no_load_loss_pct, -own.magnetising_pct) for own in windings) / 100
    leg_va, volts = 1e3 * first.kva / limbs, np.array([1e3 * own.leg_kv * own.tap for own in windings])
    y_s = np.zeros((count * limbs, count * limbs), dtype=complex)
    for k in range(limbs):
        y_s[k * count : (k + 1) * count, k * count : (k + 1) * count] = y_pu * leg_va / np.outer(volts, volts)
    ports = [
        Terminals(own.bus, own.legs[k], _phase(*first.legs[k]), rated_a * limbs * own.leg_kv / own.kva, number)
        for k in range(limbs)
        for number, own in enumerate(windings, 1)
    ]
    floating_s = [-0.5j * ANTI_FLOAT * leg_va / (1e3 * own.leg_kv) ** 2 for own in windings] * limbs
    return Primitive(first.name, ports, y_s, first.line, WHEN_CLOSED, floating_s)


def _when_open(closed: Primitive, bus: str) -> Primitive:
    """A transformer that stays attached at this bus still magnetises, and a delta behind a star still earths."""
    nodes = list(dict.fromkeys((port.bus, node) for port in closed.ports for node in port.leg if node != EARTH))
    legs = np.array(
        [
            [(own == port.bus) * ((node == port.leg[0]) - (node == port.leg[1])) for own, node in nodes]
            for port in closed.ports
        ]
    )
    y_s = legs.T @ closed.y_s @ legs + np.diag(np.array(closed.floating_s) @ np.abs(legs))
    near, far = (np.flatnonzero([(own == bus) == is_near for own, _ in nodes]) for is_near in (True, False))
    y_s = y_s[np.ix_(near, near)] - y_s[np.ix_(near, far)] @ np.linalg.solve(
        y_s[np.ix_(far, far)], y_s[np.ix_(far, near)]
    )
    ports = [Terminals(bus, (nodes[k][1], EARTH), _phase(nodes[k][1])) for k in near]
    return Primitive("", ports, y_s, closed.line, WHEN_OPEN)


def _of_shunt(own: Shunt) -> Primitive:
    share = 1 if own.control != "none" else own.position / own.steps
    leg_s = complex(own.kw, own.kvar) * share / len(own.legs) / own.leg_kv**2 / 1e3
    return Primitive(
        own.name, [Terminals(own.bus, leg) for leg in own.legs], np.eye(len(own.legs)) * leg_s, None, ALWAYS
    )
