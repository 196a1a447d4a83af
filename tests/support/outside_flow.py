"""A nodal power flow that shares no code and no method with Backfeed's sweep. A test holds it to pandapower."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Solution(NamedTuple):
    v_pu: dict  # by live bus
    amps: dict  # by line that carries current
    supply_kva: dict  # by bus of fixed voltage


def solve(network, open_lines, live, roots, load_kva, output_kva=None):
    """`roots` are the buses of fixed voltage; the powers are dicts by bus. None if there is no solution."""
    buses = [bus for bus in network.buses if bus.id in live]
    if not buses:
        return Solution({}, {}, {})
    at = {bus.id: k for k, bus in enumerate(buses)}
    lines = [line for line in network.lines if line.id not in open_lines and line.from_bus in at]
    kv = np.array([network.bus(line.to_bus).base_kv for line in lines])
    y = kv**2 / np.array([complex(line.r_ohm, line.x_ohm) or 1e-6j for line in lines], dtype=complex)
    ends = [at[line.from_bus] for line in lines] + [at[line.to_bus] for line in lines]
    turns = [1 / (line.tap_ratio or 1) for line in lines] + [-1] * len(lines)
    incidence = sparse.csr_array((turns, (np.tile(np.arange(len(lines)), 2), ends)), (len(lines), len(buses)))
    nodal = (incidence.T @ sparse.diags_array(y) @ incidence).tocsc()
    drawn = _drawn(buses, load_kva, output_kva or {}, _line_shunts_kva(network, open_lines, at))

    is_root = np.array([bus.id in roots for bus in buses])
    v = np.array([bus.source_v_pu if bus.id in roots else 1 for bus in buses], dtype=complex)
    factors, change = splu(nodal[~is_root][:, ~is_root]), 1
    for _ in range(200):
        step = factors.solve(-(np.conj(drawn(abs(v)) / v) + nodal @ v)[~is_root])
        v[~is_root] += step
        if (change := abs(step).max(initial=0)) < 1e-10:
            break
    if not change < 1e-6:
        return None
    amps = abs(y * (incidence @ v)) * 1e3 / (3**0.5 * kv)
    supply_kva = (v * np.conj(nodal @ v) + drawn(abs(v))) * 1e3
    return Solution(
        dict(zip(at, abs(v), strict=True)),
        {line.id: own for line, own in zip(lines, amps, strict=True)},
        {bus: supply_kva[at[bus]] for bus in roots},
    )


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
    """Half at each end of a closed line, and all at the end from which an open one still hangs."""
    shunts_kva = np.zeros(len(at), dtype=complex)
    for line in network.lines:
        whole_kva = complex(line.g_us, -line.b_us) * network.bus(line.to_bus).base_kv ** 2 / 1e3
        shares = (line.switch_at == "to", line.switch_at == "from") if line.id in open_lines else (0.5, 0.5)
        for bus, share, ratio in zip((line.from_bus, line.to_bus), shares, (line.tap_ratio or 1, 1), strict=True):
            if bus in at:
                shunts_kva[at[bus]] += whole_kva * share / ratio**2
    return shunts_kva
