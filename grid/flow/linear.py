"""Three linear power flows of a radial state: simplified DistFlow, modified DistFlow and the linear current flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from backfeed.grid.compiled.structs import Structs
from backfeed.grid.flow.balanced import Circuit
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.flow.sweep import Slot
from backfeed.grid.loads import voltage_dependent_parts
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.grid.state import State
from backfeed.grid.topology import Topology


@dataclass(frozen=True, slots=True)
class Estimate:
    """In the network's order. `sent_kva` enters each line at the end that feeds it."""

    v_pu: Array
    sent_kva: Array
    loss_kw: float


def norton_equivalent(power: Any, current_part: Any, impedance_part: Any) -> tuple[Any, Any]:
    """Y and J of a load that draws the current Y V + J. Constant power becomes 2 V - V^2: the same value and slope."""
    constant = power - current_part - impedance_part
    return (impedance_part - constant).conjugate(), (current_part + 2 * constant).conjugate()


def estimate(model: str, solver: FlowSolver, state: State) -> Estimate:
    """The state at nominal load by the model `linear`, `modified` or `lcf`."""
    method = {"linear": _simplified_distflow, "modified": _modified_distflow, "lcf": _linear_current_flow}[model]
    topology = Topology(solver.network, state.switching)
    return method(Circuit(topology), solver.network.arrays.load_kva * topology.served, solver.output_by_bus(state))


def _simplified_distflow(circuit: Circuit, load_kva: Array, output_kva: Array) -> Estimate:
    """Lossless flows, loads at 1 pu, and  u_i - u_j = 2 (r P + x Q)."""
    circuit.put_loads(load_kva, output_kva)
    slots = circuit.slots
    flow = spsolve(_tree_matrix(slots, np.ones(len(slots))).T.tocsc().astype(complex), _nominal(slots))
    given = np.where(slots["parent"] < 0, np.abs(slots["v"]) ** 2, -2 * (slots["z"].conj() * flow).real)
    v_pu = np.sqrt(np.maximum(spsolve(_tree_matrix(slots, slots["gain"] ** 2), given), 1e-12))
    return _estimate(circuit, v_pu, flow, np.abs(flow) / (v_pu[slots["parent"]] * slots["gain"]))


def _modified_distflow(circuit: Circuit, load_kva: Array, output_kva: Array) -> Estimate:
    """Power over voltage is carried without loss, and 2 - V stands for 1 / V (Yang and others)."""
    circuit.put_loads(load_kva, output_kva)
    slots, diagonal = circuit.slots, sparse.diags_array
    tree = _tree_matrix(slots, slots["gain"])
    steady, slope = 2 * slots["load"] + slots["load_i"], slots["load_z"] - slots["load"]
    system = sparse.block_array(
        [
            [tree, diagonal(slots["z"].real), diagonal(slots["z"].imag)],
            [diagonal(-slope.real), tree.T, None],
            [diagonal(-slope.imag), None, tree.T],
        ],
        format="csc",
    )
    given = np.concatenate([np.where(slots["parent"] < 0, np.abs(slots["v"]), 0), steady.real, steady.imag])
    v_pu, p, q = spsolve(system, given).reshape(3, -1)
    return _estimate(circuit, v_pu, (p + 1j * q) / (2 - v_pu[slots["parent"]] * slots["gain"]), np.hypot(p, q))


def _linear_current_flow(circuit: Circuit, load_kva: Array, output_kva: Array) -> Estimate:
    """Each load is an admittance beside a current source (Ahmadi and Marti)."""
    topology = circuit.topology
    v, current = complex_currents(topology, load_kva, output_kva)
    arrays, slots = topology.network.arrays, circuit.slots
    lines, v = topology.slot_line, v[topology.slot_bus]
    own, fed = np.zeros(len(slots), dtype=complex), slice(topology.source_count, None)
    is_forward = arrays.to_bus[lines[fed]] == topology.slot_bus[fed]
    own[fed] = current[lines[fed]] * np.where(is_forward, 1, -1) / circuit.referral
    return _estimate(circuit, np.abs(v), v[slots["parent"]] * slots["gain"] * own.conj(), np.abs(own))


def complex_currents(topology: Topology, load_kva: Array, output_kva: Array) -> tuple[Array, Array]:
    """The linear current flow by nodal analysis, so loops are allowed. Gives V by bus and I by line."""
    arrays, count = topology.network.arrays, len(topology.live)
    shunt_kva = arrays.shunts_kva(topology.closed)[0]
    power_kva = load_kva + shunt_kva - arrays.fixed_kva - output_kva
    current_kva, impedance_kva = voltage_dependent_parts(load_kva, arrays.i_share, arrays.z_share)
    y, j = norton_equivalent(power_kva, current_kva, impedance_kva + shunt_kva)
    lines = np.tile(np.arange(len(topology.closed)), 2)
    entries = np.concatenate([1 / arrays.ratio, -np.ones(len(topology.closed))])
    incidence = sparse.csr_array(
        (entries, (lines, np.concatenate([arrays.from_bus, arrays.to_bus]))), (len(lines) // 2, count)
    )
    series = sparse.diags_array((topology.closed & topology.live[arrays.from_bus]) / arrays.z_pu) @ incidence
    nodal = (incidence.T @ series + sparse.diags_array(y / BASE_KVA)).tocsr()
    v, sources = np.zeros(count, dtype=complex), topology.slot_bus[: topology.source_count]
    v[sources], free = arrays.source_v_pu[sources], topology.slot_bus[topology.source_count :]
    if len(free):
        v[free] = spsolve(nodal[free][:, free].tocsc(), -(j / BASE_KVA + nodal @ v)[free])
    return v, series @ v


def _nominal(slots: Structs[Slot]) -> Array:
    return slots["load"] + slots["load_i"] + slots["load_z"]


def _tree_matrix(slots: Structs[Slot], gains: Array) -> sparse.csc_array:
    """Row j reads  x_j - gain_j x_parent."""
    fed = np.flatnonzero(slots["parent"] >= 0)
    parents = sparse.csc_array((gains[fed], (fed, slots["parent"][fed])), (len(slots), len(slots)))
    return (sparse.eye_array(len(slots)) - parents).tocsc()


def _estimate(circuit: Circuit, v_pu: Array, sent: Array, current: Array) -> Estimate:
    topology, fed = circuit.topology, slice(circuit.topology.source_count, None)
    by_bus, by_line = np.full(len(topology.live), np.nan), np.zeros(len(topology.closed), dtype=complex)
    by_bus[topology.slot_bus], by_line[topology.slot_line[fed]] = v_pu, np.atleast_1d(sent)[fed] * BASE_KVA
    in_shunts_kw = np.nansum(topology.network.arrays.shunts_kva(topology.closed)[1].real * by_bus**2)
    return Estimate(by_bus, by_line, float((circuit.slots["z"].real * current**2)[fed].sum() * BASE_KVA + in_shunts_kw))
