"""A nodal power flow that shares no code and no method with Backfeed's sweep. A test holds it to pandapower."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Solution(NamedTuple):
    v_pu: dict  # by live bus
    amps: dict  # by line that carries current
    supply_kva: dict  # by bus of fixed voltage


def solve(network, open_lines, live, roots, load_kva, output_kva=None, islands=()):
    """`roots` are the buses of sources and of `islands`' formers. Powers are by bus. None if there is no solution."""
    buses = [bus for bus in network.buses if bus.id in live]
    if not buses:
        return Solution({}, {}, {})
    roots = set(roots)
    at = {bus.id: k for k, bus in enumerate(buses)}
    lines = [line for line in network.lines if line.id not in open_lines and line.from_bus in at]
    kv = np.array([network.bus(line.to_bus).base_kv for line in lines])
    y = kv**2 / np.array([complex(line.r_ohm, line.x_ohm) or 1e-6j for line in lines], dtype=complex)
    ends = np.array([[at[line.from_bus] for line in lines], [at[line.to_bus] for line in lines]], dtype=int)
    turns = np.array([cmath.rect(1 / (line.tap_ratio or 1), -math.radians(line.shift_deg)) for line in lines])
    entries, rows = np.append(turns, -np.ones(len(lines))), np.tile(np.arange(len(lines)), 2)
    incidence = sparse.csr_array((entries, (rows, ends.ravel())), (len(lines), len(buses)), dtype=complex)
    drawn = _drawn(buses, load_kva, output_kva or {}, _line_shunts_kva(network, open_lines, at))

    emf = np.array([cmath.rect(bus.source_v_pu, math.radians(bus.source_angle_deg)) for bus in buses])
    source_z = [complex(bus.source_r_ohm, bus.source_x_ohm) * (bus.id in roots - set(islands)) for bus in buses]
    source_y = np.array([bus.base_kv**2 / z if z else 0 for bus, z in zip(buses, source_z, strict=True)], complex)
    nodal = (incidence.conj().T @ sparse.diags_array(y) @ incidence + sparse.diags_array(source_y)).tocsc()
    is_fixed = np.array([bus.id in roots for bus in buses]) & (source_y == 0)
    v, factors, change = emf * is_fixed, splu(nodal[~is_fixed][:, ~is_fixed]), 1
    for count in range(200):
        load_current = np.conj(drawn(abs(v)) / v) if count else 0
        step = factors.solve(-(load_current + nodal @ v - source_y * emf)[~is_fixed])
        v[~is_fixed] += step
        if count and (change := abs(step).max(initial=0)) < 1e-10:
            break
    if not change < 1e-6:
        return None
    series, half_y = y * (incidence @ v), np.array([complex(k.g_us, k.b_us) for k in lines]) * kv**2 / 2e6
    at_from = abs((series + half_y * turns * v[ends[0]]) * turns) * [_from_weight(network, line) for line in lines]
    amps = np.maximum(at_from, abs(series - half_y * v[ends[1]])) * 1e3 / (3**0.5 * kv)
    supply_kva = np.where(is_fixed, v * np.conj(nodal @ v) + drawn(abs(v)), emf * np.conj(source_y * (emf - v))) * 1e3
    return Solution(
        dict(zip(at, abs(v), strict=True)),
        {line.id: own for line, own in zip(lines, amps, strict=True)},
        {bus: supply_kva[at[bus]] for bus in roots},
    )


def _from_weight(network, line):
    rated_kva = [
        a * network.bus(bus).base_kv for a, bus in ((line.max_a, line.to_bus), (line.max_from_a, line.from_bus)) if a
    ]
    return rated_kva[0] / rated_kva[1] if len(rated_kva) == 2 else 1


def at_positions(network, positions):
    """With its controls fixed. `positions` are by the id of a transformer or a capacitor's bus."""

    def tapped(line):
        now, first = (1 + line.tap_step_pct / 100 * own for own in (positions[line.id], line.tap_position))
        if line.tap_side == "from":
            return replace(line, tap_ratio=line.tap_ratio * now / first)
        scale = (now / first) ** 2
        return replace(line, tap_ratio=line.tap_ratio * first / now, r_ohm=line.r_ohm * scale, x_ohm=line.x_ohm * scale)

    if not positions:
        return network
    buses = (
        replace(bus, shunt_kvar=bus.shunt_kvar - bus.cap_step_kvar * positions[bus.id]) if bus.cap_step_kvar else bus
        for bus in network.buses
    )
    return replace(network, buses=tuple(buses), lines=tuple(tapped(k) if k.tap_step_pct else k for k in network.lines))


def wanted_moves(network, open_lines, positions, v_pu):
    """By control that is outside its band and not at its end: its step. Bands must be wider than a step."""
    moves = {}
    for own in (*network.lines, *network.buses):
        if getattr(own, "tap_step_pct", 0) and own.id not in open_lines:
            bus = own.to_bus if own.control_side == "to" else own.from_bus
            raising, ends = (1 if own.tap_side == own.control_side else -1), (own.tap_min, own.tap_max)
        elif getattr(own, "cap_step_kvar", 0):
            bus, raising, ends = own.id, 1, (0, own.cap_steps)
        else:
            continue
        is_low, is_high = (
            v_pu.get(bus, math.nan) < own.control_low_pu - 1e-7,
            v_pu.get(bus, math.nan) > own.control_high_pu + 1e-7,
        )
        if (is_low or is_high) and ends[0] <= positions[own.id] + (step := raising if is_low else -raising) <= ends[1]:
            moves[own.id] = step
    return moves


def _drawn(buses, load_kva, output_kva, line_shunts_kva):
    """A function from the buses' voltages to what they draw, in MVA."""
    load = np.array([load_kva.get(bus.id, 0) for bus in buses], dtype=complex)
    given = np.array([complex(bus.gen_kw, bus.gen_kvar) + output_kva.get(bus.id, 0) for bus in buses])
    shunt = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses]) + line_shunts_kva
    z_p, i_p = np.array([(bus.z_share, bus.i_share) for bus in buses]).T
    of_q = np.array([(bus.z_share_q, bus.i_share_q) for bus in buses], dtype=float).T
    z_q, i_q = np.where(np.isnan(of_q), [z_p, i_p], of_q)

    def drawn(v):
        p = load.real * (1 + z_p * (v**2 - 1) + i_p * (v - 1))
        q = load.imag * (1 + z_q * (v**2 - 1) + i_q * (v - 1))
        return (p + 1j * q + shunt * v**2 - given) / 1e3

    return drawn


def _line_shunts_kva(network, open_lines, at):
    """Half at each end of a closed line, and nearly all at the end from which an open one still hangs."""
    shunts_kva = np.zeros(len(at), dtype=complex)
    for line in network.lines:
        whole_kva = complex(line.g_us, -line.b_us) * network.bus(line.to_bus).base_kv ** 2 / 1e3
        far = 0.5 / (1 + complex(line.r_ohm, line.x_ohm) * complex(line.g_us, line.b_us) / 2e6).conjugate()
        hangs = np.array([line.switch_at == "to", line.switch_at == "from"])
        shares = hangs * (0.5 + far) if line.id in open_lines else (0.5, 0.5)
        for bus, share, ratio in zip((line.from_bus, line.to_bus), shares, (line.tap_ratio or 1, 1), strict=True):
            if bus in at:
                shunts_kva[at[bus]] += whole_kva * share / ratio**2
    return shunts_kva
