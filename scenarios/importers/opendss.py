"""A balanced equivalent of an OpenDSS circuit, with regulators and capacitors held where its own solution leaves them.

An element on n of the three phases is spread over all three: its impedance is multiplied by 3 / n, and its
rating by n / 3. That keeps its losses and its mean voltage drop.
"""

from __future__ import annotations

import cmath
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from backfeed.grid.network import Network
from backfeed.grid.state import State, Switching
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.dss_script import Script
from backfeed.scenarios.model.fixed_output import with_fixed_output
from backfeed.scenarios.model.parallels import merge_parallel
from backfeed.scenarios.problems import Place, missing_extra

Device = tuple[str, str, dict[str, Any]]  # its name, the line that it switches, and that line's columns
ROOT3 = math.sqrt(3)
KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}  # by OpenDSS's unit code
# By load model: the impedance and the current shares, P in the real part and Q in the imaginary.
SHARES = {1: (0j, 0j), 2: (1 + 1j, 0j), 3: (1j, 0j), 4: (1j, 1 + 0j), 5: (0j, 1 + 1j), 6: (0j, 0j), 7: (1j, 0j)}


def read(path: Path) -> Draft:
    try:
        import opendssdirect
    except ImportError:
        raise missing_extra(path, "OpenDSSDirect.py", "opendss") from None
    draft, dss = Draft(path), opendssdirect.dss.NewContext()
    script, place = Script(draft), Place(path)
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            dss.Basic.DataPath(scratch)
            for place, command in script.commands(path):  # noqa: B007 (the place is for the error below)
                dss.Text.Command(command)
            place = Place(path)
            devices = _take_devices(dss)
            dss.Text.Command("set maxiterations=100 maxcontroliter=100")
            dss.Text.Command("solve")
        if not dss.Solution.Converged():
            raise place.error("OpenDSS finds no solution for this circuit", "Make it solve in OpenDSS first.")
        _Reader(dss, draft, script.coordinates, devices)
    except opendssdirect.DSSException as error:
        raise place.error(
            f"OpenDSS refuses this ({' '.join(str(error).split())[:300]})",
            "Give the master file, and check that it runs.",
        ) from None
    return draft


def _take_devices(dss: Any) -> list[Device]:
    """Note each device, and keep protection from tripping in the solution: its settings are often left at defaults."""
    devices = []
    for kind, values in (
        (dss.Fuses, {"protection": "fuse", "switch": "manual"}),
        (dss.Reclosers, {"protection": "recloser", "switch": None}),
        (dss.Relays, {"protection": "breaker", "switch": None}),
        (dss.SwtControls, {"switch": None}),
    ):
        for name in kind.AllNames() if kind.Count() else ():
            kind.Name(name)
            if dss.CktElement.Enabled():
                line, end = (
                    kind.SwitchedObj().lower().removeprefix("line."),
                    "from" if kind.SwitchedTerm() == 1 else "to",
                )
                devices.append((dss.CktElement.Name().lower(), line, {**values, "switch_at": end}))
                dss.CktElement.Enabled("protection" not in values)
    return devices


def _bus(terminal: str) -> str:
    return terminal.split(".")[0].lower()


class _Reader:
    def __init__(
        self, dss: Any, draft: Draft, coordinates: dict[str, tuple[float, float]], devices: list[Device]
    ) -> None:
        self.dss, self.draft, self.element = dss, draft, dss.CktElement
        self.phase_v_pu: dict[str, list[float]] = {}
        self._partial: set[str] = set()  # the branches on fewer than three phases
        self._read_buses(coordinates)
        self._read_lines()
        self._read_transformers()
        self._read_reactors()
        self._read_injections()
        self._place_devices(devices)
        self._merge_banks()
        self._note_controls()
        self.loss_kw = dss.Circuit.Losses()[0] / 1e3
        draft.compare = self._compare

    def _each(self, kind: Any, keeps_disabled: bool = False) -> Iterator[str]:
        for name in kind.AllNames() if kind.Count() else ():
            kind.Name(name)
            if keeps_disabled or self.element.Enabled():
                yield name
            else:
                self.draft.list("left out, being disabled, so no plan can use them", self.element.Name().lower())

    def _read_buses(self, coordinates: dict[str, tuple[float, float]]) -> None:
        dss = self.dss
        for name in dss.Circuit.AllBusNames():
            dss.Circuit.SetActiveBus(name)
            if not dss.Bus.kVBase():
                raise Place(self.draft.file, f"bus {name}").error(
                    "it has no base voltage", "Add 'Set VoltageBases=[...]' and 'CalcVoltageBases'."
                )
            self.phase_v_pu[name] = [
                v for node, v in zip(dss.Bus.Nodes(), dss.Bus.puVmagAngle()[::2], strict=True) if node <= 3
            ]
            x, y = coordinates.get(name, (None, None))
            self.draft.add_bus(name, round(dss.Bus.kVBase() * ROOT3, 9), x=x, y=y)
        for _ in self._each(dss.Vsources):
            bus = _bus(self.element.BusNames()[0])
            row, count = self.draft.buses[bus], self.element.NumPhases()
            r_ohm, x_ohm = (float(dss.Properties.Value(key)) * 3 / count for key in ("r1", "x1"))
            row |= {
                "source": True,
                "source_v_pu": dss.Vsources.PU()
                * dss.Vsources.BasekV()
                * (ROOT3 if count == 1 else 1)
                / row["base_kv"],
                "source_angle_deg": math.fmod(dss.Vsources.AngleDeg(), 360),
                "source_r_ohm": r_ohm,
                "source_x_ohm": x_ohm,
            }

    def _phasors(self, count: int) -> Any:
        """Unit voltages of the element's conductors: 120 degrees apart on a feeder, 180 on a split-phase service."""
        v = np.array(self.element.Voltages()).view(complex)[:count] if self.element.Enabled() else np.zeros(count)
        return (
            v / np.abs(v)
            if np.abs(v).min() > 1
            else np.array([cmath.rect(1, -k * 2 * math.pi / 3) for k in range(count)])
        )

    def _is_open(self) -> bool:
        return not self.element.Enabled() or self.element.IsOpen(1, 0) or self.element.IsOpen(2, 0)

    def _read_lines(self) -> None:
        lines, draft = self.dss.Lines, self.draft
        for name in self._each(lines, keeps_disabled=True):
            a, b, count, length = _bus(lines.Bus1()), _bus(lines.Bus2()), lines.Phases(), lines.Length()
            if a not in draft.buses or b not in draft.buses or a == b:
                draft.list("lines left out, since they join no two buses of the circuit", name)
                continue
            phasors, is_open = self._phasors(count), self._is_open()
            self._note_phases(name)
            if lines.IsSwitch() and b.removesuffix("_open") in draft.buses.keys() - {b}:
                del draft.buses[b]
                b, is_open = b.removesuffix("_open"), True
                draft.list("switches to a dummy bus named X_open, taken as open ties to X", name)
            z_ohm = np.reshape(np.array(lines.RMatrix()) + 1j * np.array(lines.XMatrix()), (count, count)) * length
            b_us = np.reshape(lines.CMatrix(), (count, count)) * length * 2e-3 * math.pi * self.dss.Solution.Frequency()
            draft.add_line(
                name,
                a,
                b,
                complex(3 * phasors.conj() @ z_ohm @ phasors / count**2),
                is_open,
                b_us=float((phasors.conj() @ b_us @ phasors).real / 3),
                max_a=lines.NormAmps() * min(count, 3) / 3 or None,
                length_km=length * KM[lines.Units()] if lines.Units() in KM else None,
                switch=None if lines.IsSwitch() or is_open else "none",
            )

    def _read_transformers(self) -> None:
        units = self.dss.Transformers
        for name in self._each(units):
            terminals, windings, deltas = self.element.BusNames(), [], []
            self._note_phases(f"transformer.{name}")
            for number, terminal in enumerate(terminals, 1):
                units.Wdg(number)
                across_phases = self.element.NumPhases() > 1 or sum(node != "0" for node in terminal.split(".")[1:]) > 1
                base_kv = self.draft.buses[_bus(terminal)]["base_kv"] / (1 if across_phases else ROOT3)
                windings.append((units.kV() * units.Tap() / base_kv, units.kVA(), units.R()))
                deltas.append(units.IsDelta())
            (high_pu, kva, high_r), (low_pu, _, low_r) = windings[:2]
            z_pct = complex(high_r + low_r, units.Xhl())
            if len(windings) == 3 and _bus(terminals[1]) == _bus(terminals[2]):  # centre-tapped: each half carries half
                z_pct = complex(
                    high_r + (low_r + windings[2][2]) / 4, (units.Xhl() + units.Xht()) / 2 - units.Xlt() / 4
                )
            elif len(windings) > 2:
                self.draft.list(
                    "transformers whose third winding is left out, with all that it feeds", name, windings[2][1]
                )
            to_kv = self.draft.buses[_bus(terminals[1])]["base_kv"]
            base_ohm = (to_kv * low_pu) ** 2 / (kva / 1e3)
            iron, magnetising = (
                float(self.dss.Properties.Value(key)) / 100 / base_ohm * 1e6 for key in ("%noloadloss", "%imag")
            )
            values = {
                "tap_ratio": high_pu / low_pu,
                "max_a": kva / ROOT3 / to_kv,
                "g_us": iron,
                "b_us": -magnetising,
                "switch": "none",
                "shift_deg": self._shift_deg(terminals) if deltas[0] != deltas[1] else 0.0,
            }
            self.draft.add_line(
                f"transformer.{name}",
                _bus(terminals[0]),
                _bus(terminals[1]),
                z_pct / 100 * base_ohm,
                self._is_open(),
                **values,
            )

    def _read_reactors(self) -> None:
        """Reactors and capacitors: in series where they join two buses, and else shunts."""
        for kind in (self.dss.Reactors, self.dss.Capacitors):
            for _ in self._each(kind):
                buses, count = list(dict.fromkeys(map(_bus, self.element.BusNames()))), self.element.NumPhases()
                if len(buses) == 2:
                    self._note_phases(self.element.Name().lower())
                    y_self = complex(*self.element.YPrim()[:2])
                    self.draft.add_line(
                        self.element.Name().lower(),
                        buses[0],
                        buses[1],
                        3 / count / y_self,
                        self._is_open(),
                        switch="none",
                    )
                else:
                    self.draft.add_power(
                        buses[0], "shunt", self._drawn_kva() / max(float(np.mean(self.phase_v_pu[buses[0]])), 0.1) ** 2
                    )

    def _drawn_kva(self) -> complex:
        return complex(np.array(self.element.Powers()).view(complex).sum())

    def _read_injections(self) -> None:
        dss, draft = self.dss, self.draft
        for name in self._each(dss.Loads):
            bus, model = _bus(self.element.BusNames()[0]), int(dss.Loads.Model())
            scale = dss.Solution.LoadMult() if int(dss.Loads.Status()) == 0 else 1
            draft.add_load(bus, complex(dss.Loads.kW(), dss.Loads.kvar()) * scale, *SHARES.get(model, (0j, 0j)))
            draft.buses[bus]["customers"] = draft.buses[bus].get("customers", 0) + dss.Loads.NumCust()
            if dss.Loads.Daily() or dss.Loads.Yearly() or dss.Loads.Duty():
                draft.list("loads whose load shape is not used, so they are steady all day", name, dss.Loads.kW())
            if model in (4, 8):
                draft.list("loads whose dependence on voltage is simplified", name, dss.Loads.kW())
        for kind, is_dispatched in ((dss.Generators, True), (dss.PVsystems, False)):
            for _ in self._each(kind):
                name, bus = self.element.Name().lower(), _bus(self.element.BusNames()[0])
                draft.add_generator(name, bus, -self._drawn_kva(), p_max_kw=kind.kW() * is_dispatched)
        for _ in self._each(dss.Storages):
            keys = "kwrated", "kwhrated", "%stored", "%reserve", "%effdischarge"
            rating_kw, energy_kwh, *percent = (float(dss.Properties.Value(key)) for key in keys)
            shares = {key: own / 100 for key, own in zip(("soc", "soc_min", "efficiency"), percent, strict=True)}
            name, bus = self.element.Name().lower(), _bus(self.element.BusNames()[0])
            draft.add_storage(name, bus, -self._drawn_kva(), rating_kw, energy_kwh, **shares)

    def _shift_deg(self, terminals: list[str]) -> float:
        """Of a three-phase bank with one winding in delta. The low side lags unless it is said to lead."""
        if self.element.NumPhases() < 3:
            return 0.0
        from_kv, to_kv = (self.draft.buses[_bus(terminal)]["base_kv"] for terminal in terminals[:2])
        leads = self.dss.Properties.Value("leadlag").lower() in ("lead", "euro")
        return 30.0 if (from_kv >= to_kv) != leads else -30.0

    def _note_phases(self, name: str) -> None:
        if self.element.NumPhases() < 3:
            self._partial.add(name)

    def _merge_banks(self) -> None:
        """Elements side by side on different phases are one branch, and neither can stand in for the other."""
        lines = self.draft.lines
        for line, kept in merge_parallel(row for name, row in lines.items() if name in self._partial)[1]:
            heading = "elements on single phases that were merged into one, and so fail and are switched together"
            self.draft.list(heading, f"{lines.pop(line['line'])['line']} into {kept['line']}")

    def _note_controls(self) -> None:
        for kind in (self.dss.RegControls, self.dss.CapControls):
            for _ in self._each(kind):
                heading = "controls that stay as the solution left them, so voltages after switching may differ"
                self.draft.list(heading, self.element.Name().lower())

    def _place_devices(self, devices: list[Device]) -> None:
        for device, line, values in devices:
            if line in self.draft.lines:
                self.draft.lines[line] |= values
            else:
                self.draft.list("devices left out, since they switch no line, so they never trip", device)

    def _compare(self, network: Network) -> str:
        from backfeed.grid.flow.solver import FlowSolver  # Numba is slow to import

        flow = FlowSolver(with_fixed_output(network)).solve(State(Switching.normal(network)))
        phases = [np.array(self.phase_v_pu[bus.id]) for bus in network.buses]
        mean = np.array([abs(v - own.mean()) for v, own in zip(flow.v_pu, phases, strict=True)])
        worst = max(np.abs(v - own).max() for v, own in zip(flow.v_pu, phases, strict=True))
        return (
            f"against OpenDSS's unbalanced solution, the balanced voltage is off by {mean.mean():.4f} pu on average "
            f"and {mean.max():.4f} at most from a bus's mean, and by {worst:.4f} at most from one phase; "
            f"losses are {flow.loss_kw:,.1f} kW against {self.loss_kw:,.1f}"
        )
