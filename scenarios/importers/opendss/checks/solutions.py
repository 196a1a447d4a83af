"""OpenDSS's own answers for a circuit: its power flow, that at some hours of its shapes, and its fault currents."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.opendss.engine import Engine, as_complex

MOST_FAULTED_BUSES = 40
CONTROLS = "capcontrol", "swtcontrol", "regcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher"
PLANT = "load", "generator", "pvsystem", "storage", "indmach012", "isource", "vccs", "vsconverter"

Volts = dict[str, complex]  # by node


class Solutions(NamedTuple):
    volts: Volts
    loss_kw: float
    mode: str  # in which the shapes are played
    timed_volts: dict[float, Volts | None]  # by minute; None where it does not converge
    faults_a: dict[str, tuple[float, float, float]]  # by bus: three-phase, two-phase and to earth


def solutions_of(engine: Engine, mode: str, times_min: Iterable[float]) -> Solutions:
    """The controls stay where the power flow left them. Read all plant first, since this takes it out."""
    dss, timed = engine.dss, dict[float, Volts | None]()
    with _held_controls(engine):
        for time_min in times_min:
            dss.Text.Command(f"set mode={mode} number=1 stepsize=0.001s controlmode=off tolerance=1e-7")
            dss.Solution.DblHour(time_min / 60 - 0.001 / 3600)
            timed[time_min] = _solved(engine)
        for _ in (name for kind in PLANT for name in engine.each(kind, True)):
            engine.element.Enabled(False)
        dss.Text.Command("set mode=snapshot controlmode=off")
        faults_a = dict(_fault_currents(engine, volts)) if (volts := _solved(engine)) else {}
    return Solutions(engine.volts, engine.loss_kw, mode, timed, faults_a)


def _enabled(engine: Engine, kinds: Iterable[str]) -> list[tuple[str, str]]:
    return [(kind, name) for kind in kinds for name in engine.each(kind, True) if engine.element.Enabled()]


@contextmanager
def _held_controls(engine: Engine) -> Iterator[None]:
    """A change of mode would reset them."""
    mode, controls = engine.dss.Solution.ControlMode(), _enabled(engine, CONTROLS)
    for kind, name in controls:
        engine.enable(kind, name, False)
    yield
    for kind, name in controls:
        engine.enable(kind, name, True)
    engine.dss.Solution.ControlMode(mode)


def _solved(engine: Engine) -> Volts | None:
    import opendssdirect

    with suppress(opendssdirect.DSSException):
        engine.dss.Text.Command("solve")
        return engine.read_volts() if engine.dss.Solution.Converged() else None
    return None


def _fault_currents(engine: Engine, volts: Volts) -> Iterator[tuple[str, tuple[float, float, float]]]:
    """At the sources, and at an even spread of the other buses."""
    dss, buses = engine.dss, engine.draft.buses

    def live_phases(bus: str) -> list[int]:
        return [k for k in (1, 2, 3) if abs(volts.get(f"{bus}.{k}", 0)) > 0.3e3 * buses[bus]["base_kv"]]

    names = [bus for bus in buses if live_phases(bus)]
    spread = np.linspace(0, len(names) - 1, min(len(names), MOST_FAULTED_BUSES)).round().astype(int)
    for bus in dict.fromkeys([*(bus for bus in names if buses[bus]["source"]), *(names[k] for k in spread)]):
        dss.Circuit.SetActiveBus(bus)
        dss.Bus.ZscRefresh()
        nodes, phases = list(dss.Bus.Nodes()), live_phases(bus)
        places = [nodes.index(k) for k in phases]
        z_ohm = as_complex(dss.Bus.ZscMatrix()).reshape(len(nodes), -1).T[np.ix_(places, places)]
        yield bus, _bolted_a(z_ohm, np.array([volts[f"{bus}.{k}"] for k in phases]))


def _bolted_a(z_ohm: Array, volts: Array) -> tuple[float, float, float]:
    def through(loops: Array) -> float:
        """Each row is a way for the current: 1 for the phase by which it leaves, and -1 for that of its return."""
        return float(np.abs(loops.T @ np.linalg.pinv(loops @ z_ohm @ loops.T) @ loops @ volts).max())

    phases = np.eye(len(volts))
    return (
        through(phases[:2] - phases[2]) if len(volts) == 3 else 0.0,
        max((through((a - b)[None]) for a, b in itertools.combinations(phases, 2)), default=0.0),
        max(through(own[None]) for own in phases),
    )
