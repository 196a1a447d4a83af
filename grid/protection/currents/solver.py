"""The Python face of the fault calculation."""

from __future__ import annotations

import threading
from collections.abc import Collection, Sequence

import numpy as np

from backfeed.grid.compiled.addresses import directory
from backfeed.grid.elements import Generator
from backfeed.grid.network import Network
from backfeed.grid.protection.currents.records import GREATEST, NO_ROOT, REACH, SOURCE, WEAKEST
from backfeed.grid.protection.currents.survey import survey
from backfeed.grid.protection.currents.tables import make_tables
from backfeed.grid.protection.readings import Levels, Readings
from backfeed.grid.quantities import Array
from backfeed.grid.state import Switching

BOUNDLESS_PU = 1e5  # a current above this, from a source of no known strength, says nothing


class FaultSolver:
    """It serves any switching. `running` names the generators that are connected, and follow."""

    def __init__(self, network: Network, generators: Sequence[Generator], set_v_pu: Array | float = 0.0) -> None:
        """With `set_v_pu`, each bus has that voltage before its fault, whatever the sources give."""
        self.network, self._names = network, [generator.name for generator in generators]
        self.tables = t = make_tables(network, generators)
        t.places["set_v"] = set_v_pu
        self._directory, self._lock = directory(t), threading.Lock()
        self.address = self._directory.ctypes.data
        self.checks = REACH * bool(len(t.devices)) + GREATEST * bool(len(t.breakers))
        lines, guarded = t.devices["line"][t.devices["line"] >= 0], np.flatnonzero(t.units["device"] >= 0)
        self._devices = [f"line {network.lines[k].id}" for k in lines] + [
            f"generator {self._names[g]}" for g in guarded
        ]
        self._base_a = np.append(network.devices.base_a[lines], t.places["base_a"][t.units["bus"][guarded]])

    def levels(self, switching: Switching, running: Collection[str], is_weakest: bool = False) -> Levels:
        places = self._survey(switching, running, WEAKEST if is_weakest else GREATEST)[0]
        is_told = (places["slot"] >= 0) & (places["is_known"] | (np.fmax(places["i2"], places["i1"]) < BOUNDLESS_PU))
        return Levels(
            *(np.where(is_told & (places[k] > 0), places[k] * places["base_a"], np.nan) for k in ("i3", "i2", "i1"))
        )

    def readings(self, switching: Switching, running: Collection[str]) -> Readings:
        places, breakers = self._survey(switching, running, self.checks)
        reach, duty_a = np.where(places["slot"] >= 0, places["reach"], np.inf), np.zeros(len(self.network.lines))
        duty_a[breakers["line"]] = breakers["duty_a"]
        seen_by, devices = np.where(np.isfinite(reach), places["seen_by"], -1), self.tables.devices
        phase_pu, earth_pu, base_a = (
            np.append(own, np.nan)[seen_by] for own in (devices["pickup"], devices["earth_pickup"], self._base_a)
        )
        pickup_a = np.where(places["is_by_earth_element"], earth_pu, phase_pu) * base_a
        return Readings(
            reach, duty_a, places["seen"] * base_a, seen_by, places["is_earth_fault"], pickup_a, self._devices
        )

    def _survey(self, switching: Switching, running: Collection[str], wanted: int) -> tuple[Array, Array]:
        t, network = self.tables, self.network
        with self._lock:
            t.closed[:] = switching.closed_lines(network)
            t.places["root"] = np.where(switching.feeding_sources(network), SOURCE, NO_ROOT)
            for name, bus in switching.formers:
                t.places["root"][network.bus_index[bus]] = self._names.index(name)
            t.units["is_running"] = [name in running and switching.is_open("generator", name) for name in self._names]
            survey.ctypes(self.address, wanted)
            return np.array(t.places), np.array(t.breakers)
