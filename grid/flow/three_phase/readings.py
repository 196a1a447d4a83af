"""Currents, powers and voltages, read off the solved nodes."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.compiled.decorators import inlined, inner
from backfeed.grid.flow.sweep import square
from backfeed.grid.flow.three_phase.nodal import is_active, is_fed, phase_node, root_admittance, root_emf
from backfeed.grid.flow.three_phase.records import (
    BUSES,
    ELEMENTS,
    LINES,
    NO_ROOT,
    POINTS,
    Element,
    Junction,
    Port,
    Tables,
)
from backfeed.grid.flow.three_phase.scope import rows

READING_WORK = 3


@inlined
def _gain(t: Tables, element: Element, port: Port) -> float:
    return port.gain * t.controls[element.control].scale if port.is_tapped else port.gain


@inlined
def port_current(t: Tables, element: Element, p: int) -> complex:
    """Into the element, at the first node of its port p."""
    total, row = 0j, element.first_y + p * element.size
    for q in range(element.size):
        port = t.ports[element.first_port + q]
        across, gain = t.nodes[port.a].v - t.nodes[port.b].v, _gain(t, element, port)
        total += t.y[row + q] * complex(across.real * gain, across.imag * gain)
    gain = _gain(t, element, t.ports[element.first_port + p])
    return complex(total.real * gain, total.imag * gain)


@inner
def current_into(t: Tables, element: Element, node: int) -> complex:
    total = 0j
    for p in range(element.size if is_active(t, element) else 0):
        port = t.ports[element.first_port + p]
        if port.a == node or port.b == node:
            total += port_current(t, element, p) * (1 if port.a == node else -1)
    return total


@inner
def power_into(t: Tables, element: Element, at_from: bool) -> complex:
    total = 0j
    for p in range(element.size if is_active(t, element) else 0):
        port = t.ports[element.first_port + p]
        if port.is_at_from == at_from:
            total += (t.nodes[port.a].v - t.nodes[port.b].v) * port_current(t, element, p).conjugate()
    return total


@inner
def _read_lines(t: Tables) -> None:
    """It is `port_current` for every port, with each port's voltage worked out once."""
    loss, across = 0.0, t.port_volts
    for number in rows(t, LINES):
        t.lines[number].sent = t.lines[number].loss = 0.0
    for number in rows(t, ELEMENTS):
        element = t.elements[number]
        if element.line >= 0 and is_active(t, element):
            line, ports = t.lines[element.line], t.ports[element.first_port : element.first_port + element.size]
            for p in range(len(ports)):
                v, gain = (
                    t.nodes[np.uint32(ports[p].a)].v - t.nodes[np.uint32(ports[p].b)].v,
                    _gain(t, element, ports[p]),
                )
                across[p] = complex(v.real * gain, v.imag * gain)
            for p in range(len(ports)):
                port, current, row = ports[p], 0j, t.y[element.first_y + p * len(ports) :]
                for q in range(len(ports)):
                    current += row[q] * across[q]
                power = (across[p].real * current.real + across[p].imag * current.imag) * (1 / 3)
                loss, line.loss, line.sent = loss + power, line.loss + power, line.sent + power * port.is_at_from
                size = math.sqrt(square(current)) * _gain(t, element, port) * port.weight
                at = np.uint32(4 * element.line + port.phase)
                line.current, t.phase_currents[at] = max(line.current, size), max(t.phase_currents[at], size)
    t.status[0].loss = loss


@inner
def _read_residuals(t: Tables) -> None:
    for number in rows(t, LINES):
        t.lines[number].phase_sum = 0j
    for number in rows(t, ELEMENTS):
        element = t.elements[number]
        if element.line >= 0 and t.lines[element.line].earth_bus >= 0:
            line = t.lines[element.line]
            for phase in range(3):
                if t.buses[line.earth_bus].own >> phase & 1:
                    line.phase_sum += current_into(t, element, phase_node(t.buses[line.earth_bus], phase))
    for number in rows(t, LINES):
        line = t.lines[number]
        line.residual = max(line.residual, math.sqrt(square(line.phase_sum)))


@inner
def _read_root(t: Tables, bus: Junction) -> None:
    count, most = 0, 0.0
    for p in range(3):
        if bus.own >> p & 1:
            current = 0j
            for q in range(3):
                if bus.own >> q & 1:
                    current += root_admittance(bus, p == q) * (root_emf(bus, q) - t.nodes[phase_node(bus, q)].v)
            power = root_emf(bus, p) * current.conjugate() * (1 / 3)
            bus.supply, count, most = bus.supply + power, count + 1, max(most, square(power))
    bus.supply_size = max(bus.supply_size, count * math.sqrt(most))


@inner
def _read_buses(t: Tables) -> None:
    for number in rows(t, BUSES):
        bus, total, count = t.buses[number], 0.0, 0
        for phase in range(3):
            if t.phases[number] >> phase & 1:
                total, count = total + math.sqrt(square(t.nodes[phase_node(bus, phase)].v)), count + 1
        bus.v_mean, bus.supply = total / count if count else math.nan, 0j
        if bus.root != NO_ROOT:
            _read_root(t, bus)


@inner
def forget(t: Tables) -> None:
    for number in rows(t, POINTS):
        t.points[number].v_least = t.points[number].v_most = math.nan
    for number in rows(t, LINES):
        t.lines[number].current = t.lines[number].residual = 0.0
        for phase in range(4):
            t.phase_currents[np.uint32(4 * number + phase)] = 0.0
    for number in rows(t, BUSES):
        t.buses[number].supply_size = 0.0


@inner
def read(t: Tables) -> None:
    """Whatever a limit applies to keeps its worst since `forget`."""
    _read_lines(t)
    if t.status[0].reads_residuals:
        _read_residuals(t)
    _read_buses(t)
    for number in rows(t, POINTS):
        point = t.points[number]
        if is_fed(t, point.a, point.b):
            v = math.sqrt(square(t.nodes[point.a].v - t.nodes[point.b].v)) * point.inverse_base
            point.v_least = point.v_least if point.v_least < v else v
            point.v_most = point.v_most if point.v_most > v else v
    t.status[0].work += READING_WORK
