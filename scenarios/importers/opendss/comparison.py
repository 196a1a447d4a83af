"""How an imported network's power flow compares with OpenDSS's own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.fixed_output import with_fixed_output
from backfeed.scenarios.phrases import some

DEAD_PU, CLOSE_PU = 0.5, 1e-3


def compare(volts: Mapping[str, complex], loss_kw: float, changes: Iterable[str], network: Network) -> str:
    """`volts` are OpenDSS's, by node, and `changes` what it was not shown of the script."""
    from backfeed.grid.flow.solver import FlowSolver  # Numba is slow to import

    if left_out := some(changes):
        return f"it was not checked against OpenDSS, since what was left out may change the solution: {left_out}"
    flow = FlowSolver(with_fixed_output(network)).solve(State(Switching.normal(network)))
    if not flow.converged:
        return "OpenDSS solves this circuit, but Backfeed finds no solution for it"
    base_v = np.array([[bus.base_kv * 1e3 / math.sqrt(3)] for bus in network.buses])
    phasors = np.array([[volts.get(f"{bus.id}.{node}", 0j) for node in (1, 2, 3)] for bus in network.buses]) / base_v
    theirs = np.abs(phasors)
    theirs[theirs < DEAD_PU] = np.nan
    losses = f"losses are {flow.loss_kw:,.1f} kW against {loss_kw:,.1f}"
    if flow.phases and network.points:
        errors = np.nan_to_num(np.abs(np.nan_to_num(flow.phase_v_pu) - theirs))
        # With no earth, only the voltages between phases mean anything.
        gaps = np.where(np.isnan(flow.phase_v_pu), np.nan, flow.phases.node_v_pu[flow.phases.phase_nodes] - phasors)
        floats = ~network.points.is_earthed & (np.isfinite(gaps).sum(axis=1) > 1)
        errors[floats] = np.nan_to_num(np.abs(gaps - np.roll(gaps, 1, axis=1)))[floats] / math.sqrt(3)
        worst, where = errors.max(), network.buses[int(errors.max(axis=1).argmax())].id
        if worst <= CLOSE_PU:
            return f"every phase is within {worst:.6f} pu of OpenDSS's own solution; {losses}"
        return f"this differs from OpenDSS's own solution, by up to {worst:.4f} pu at bus {where}; {losses}"
    is_live = ~np.isnan(theirs).all(axis=1)
    theirs, ours = theirs[is_live], np.nan_to_num(flow.v_pu[is_live])
    mean, worst = np.abs(ours - np.nanmean(theirs, axis=1)), np.nanmax(np.abs(ours[:, None] - theirs))
    return (
        f"against OpenDSS's unbalanced solution, the balanced voltage is off by {mean.mean():.4f} pu on average "
        f"and {mean.max():.4f} at most from a bus's mean, and by {worst:.4f} at most from one phase; {losses}"
    )
