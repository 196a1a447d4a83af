"""Checks that an imported network can be run."""

import numpy as np

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from support.rules import assert_rules
from support.sketch import operations


def assert_restored(network_path, folder, line=None):
    """By default the fault is on the line that carries the median current."""
    if line is None:
        network = backfeed.load_network(network_path)
        current = FlowSolver(network).solve(State(Switching.normal(network))).current_pu
        lines = [network.lines[k] for k in np.argsort(current) if current[k] > 0 and network.lines[k].r_ohm]
        line = lines[len(lines) // 2].id
    text = f"format: 1\nnetwork: '{network_path}'\nhorizon_min: 60\nfaults: [{{line: '{line}', repair_min: 45}}]\n"
    (folder / "fault.yaml").write_text(text + "limits: {v_min_pu: 0.9, v_max_pu: 1.1}\n")
    result = backfeed.simulate(backfeed.load_scenario(folder / "fault.yaml"), time_limit_s=1, method="search")
    out = result.intervals.set_index("start_min").eval("demand_kw - served_kw")
    assert (result.summary["violations"], result.summary["normal_at_end"]) == (0, True)
    assert operations(result) and out[30] < out.iloc[0]
    if not result.scenario.network.phasing:  # the rules have a balanced flow
        assert_rules(result)


def far_end_pu(kv, z_ohm, power_kva, near_pu=1.0):
    """Of one line with a constant power at its end: the root of the usual quadratic in the voltage squared."""
    z, s = z_ohm / kv**2, power_kva / 1e3
    half = near_pu**2 / 2 - (z * s.conjugate()).real
    return (half + (half**2 - abs(z * s) ** 2) ** 0.5) ** 0.5


def has_note(network, *words):
    return any(all(word in note for word in words) for note in network.warnings)
