"""The three-phase flow against OpenDSS: its error, and the time for a new switch state."""

import itertools
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.fixed_output import with_fixed_output
from benchmarks.common import best_time_s, markdown, reference_path

FEEDERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 37": "37Bus/ieee37.dss",
    "IEEE 123": "123Bus/IEEE123Switches.dss",
    "EPRI ckt5": "ckt5/Master_ckt5.dss",
    "IEEE 8500": "8500-Node/Master.dss",
    "IEEE 9500": "9500-Node/Master-unbal-initial-config.dss",
}
TURNS = 10  # so that a slow spell of the machine hits both
# Those with most load and no control behind them. OpenDSS would spend time on running a dark control to its last tap.
SWITCHED = {"IEEE 123": ("sw3", "sw5"), "IEEE 8500": ("ln4641075_sw", "v9111_48332_sw")}


def phase_errors() -> str:
    rows = []
    for name, file in FEEDERS.items():
        network = backfeed.load_network(script := reference_path("opendss", file))
        dss = _opendss(script)
        dss("Set Tolerance=1e-8\nSolve")
        theirs = {node: v for node, v in zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)}
        ours = {node: v for node, v in backfeed.flow(network).v_node_pu.items() if v}
        balanced = backfeed.load_network(script, balanced=True).warnings[-1].partition("against OpenDSS")[2]
        error_pu = max(abs(v - theirs[node]) for node, v in ours.items())
        rows.append((name, f"{len(ours):,}", f"{error_pu:.0e}", re.findall(r"\d+\.\d+", balanced)[2]))
    return markdown(("Feeder", "Nodes", "Largest error, pu", "That of the balanced equivalent"), rows)


def phase_speed() -> str:
    """Backfeed starts afresh, solves to 1e-6 pu and reads all. OpenDSS starts warm, solves to 1e-4 and reads losses."""
    rows = []
    for (name, lines), acts in itertools.product(SWITCHED.items(), (False, True)):
        network = backfeed.load_network(script := reference_path("opendss", FEEDERS[name]))
        dss, solver = _opendss(script), FlowSolver(with_fixed_output(network))
        dss(f"Set ControlMode={'static' if acts else 'off'}")
        ours, theirs = partial(_ours, solver, network, lines, acts), partial(_theirs, dss, lines)
        assert np.allclose(ours(), theirs(), rtol=0.02), "the two have not solved the same states"
        repeats = 5000 // len(network.buses)
        turns_s = [[best_time_s(solve, repeats) for solve in (ours, theirs)] for _ in range(TURNS)]
        own_ms, their_ms = np.min(turns_s, axis=0) / (2 * len(lines)) * 1e3
        rows.append((name, "on" if acts else "off", f"{own_ms:.2f}", f"{their_ms:.2f}", f"{own_ms / their_ms:.2f}"))
    return markdown(("Feeder", "Controls", "Backfeed, ms", "OpenDSS, ms", "Ratio"), rows)


def _opendss(script: Path) -> Any:
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss(f'Redirect "{script}"\nSet MaxIterations=200 MaxControlIter=200\nSolve')
    return dss


def _ours(solver: FlowSolver, network: Network, lines: tuple[str, ...], acts: bool) -> list[float]:
    """Each line is opened and closed again. Gives the losses."""
    losses_kw, positions = [], ()
    for line in lines:
        for opened in (network.ties | {line}, network.ties):
            flow = solver.solve_phases(State(Switching(opened), {}, positions), network.arrays.load_kva, acts)
            losses_kw, positions = [*losses_kw, flow.loss_kw], flow.positions
    return losses_kw


def _theirs(dss: Any, lines: tuple[str, ...]) -> list[float]:
    """Likewise."""
    losses_kw = []
    for line, verb in itertools.product(lines, ("Open", "Close")):
        dss.Text.Command(f"{verb} Line.{line} 1")
        dss.Solution.Solve()
        losses_kw.append(dss.Circuit.Losses()[0] / 1e3)
    return losses_kw
