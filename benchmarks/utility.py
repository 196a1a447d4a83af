"""NREL's Greensboro: a whole three-phase utility, with its substations set apart."""

import json
import os
import random
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.state import State
from backfeed.simulator.record.history import frames
from benchmarks.commands import timed
from benchmarks.common import markdown, reference_path

CHECKED_STATES = 20


def utility() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder, env = Path(scratch), dict(os.environ)
        with tarfile.open(reference_path("storms", "greensboro.tar.xz")) as archive:
            archive.extractall(folder, filter="data")
        rows = [("Converting it", *timed(["convert", "greensboro/Master.dss", "network"], env, folder), "")]
        whole = backfeed.load_network(folder / "network")
        for name, fault_count, crew_count in (("One fault", 1, 1), ("300 faults, 30 crews", 300, 30)):
            (folder / "storm.yaml").write_text(json.dumps(_storm(whole, fault_count, crew_count)))
            figures = timed(["run", "storm.yaml", "--out", "out"], env, folder)
            rows.append((name, *figures, f"{_largest_error_pu(backfeed.load_result(folder / 'out'), whole):.3f}"))
    shown = [(name, f"{took_s:.0f}", f"{peak_mb:,}", error) for name, took_s, peak_mb, error in rows]
    return markdown(("Work", "Seconds", "Peak MB", "Largest error of a voltage, pu"), shown)


def _storm(network: Network, fault_count: int, crew_count: int) -> dict[str, object]:
    """On the 12.47 kV lines, by their length."""
    chance = random.Random(1)
    lines = [own for own in network.lines if own.length_km and 1 < network.bus(own.from_bus).base_kv < 40]
    struck = sorted(lines, key=lambda own: chance.expovariate(own.length_km or 1))[:fault_count]
    depots = [own.from_bus for own in chance.sample(lines, 6)]
    return {
        "format": 1,
        "network": "network",
        "horizon_min": 4320,
        "interval_min": 60,
        "faults": [{"line": own.id, "repair_min": chance.randint(60, 240)} for own in struck],
        "crews": [{"name": f"C{k}", "depot": depots[k % 6]} for k in range(crew_count)],
    }


def _largest_error_pu(result: backfeed.Result, whole: Network) -> float:
    """Some of the run's states are solved again on the whole network, whose regulators then settle by themselves."""
    network, solver, error_pu = result.scenario.network, FlowSolver(whole), 0.0
    buses, times_min = [whole.bus_index[bus.id] for bus in network.buses], sorted(set(result.events.time_min))
    for frame in frames(result, times_min[:: 1 + len(times_min) // CHECKED_STATES]):
        switching, at = frame.topology.switching, dict(zip(network.control_ids, frame.flow.positions, strict=True))
        cut_off = {line.id for line in network.lines if {line.from_bus, line.to_bus} & switching.open_sources}
        switching = replace(
            switching, open_lines=switching.open_lines | cut_off | whole.ties - network.ties, open_sources=frozenset()
        )
        flow = solver.solve(State(switching, {}, tuple(at.get(own, 0) for own in whole.control_ids)))
        error_pu = np.fmax.reduce(np.abs(flow.phase_v_pu[buses] - frame.flow.phase_v_pu).ravel(), initial=error_pu)
    return error_pu
