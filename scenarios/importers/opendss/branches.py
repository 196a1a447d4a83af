"""Lines, and reactors and capacitors in series. Their matrices are those that OpenDSS has worked out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from backfeed.grid.phases.nodes import is_phase
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal, switch_end
from backfeed.scenarios.importers.opendss.scripts.script import Script
from backfeed.scenarios.importers.phases.rows import add_admittance, add_conductors

KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}  # by OpenDSS's unit code
SERIES_KINDS = ("line", "reactor", "capacitor")
DEFAULT_A, DEFAULT_EMERGENCY_A = 400, 600
CABLE_KEYS = "cncable", "tscable", "cncables", "tscables"

Opened = Mapping[str, list[list[bool]]]  # by element, terminal and phase


def close_branches(engine: Engine) -> Opened:
    """An open or disabled element has no matrix, so this ends the solution. Gives what was open."""
    opened = {}
    for kind in SERIES_KINDS:
        for name in engine.each(kind, keeps_disabled=kind == "line"):
            if any(map(any, was_open := engine.open_terminals())):
                opened[f"{kind}.{name}"] = was_open
    for name, was_open in opened.items():
        for command in (f'enable "{name}"', *(f'close "{name}" {k}' for k in range(1, len(was_open) + 1))):
            engine.dss.Text.Command(command)
    engine.dss.Solution.BuildYMatrix(2, True)
    return opened


def open_phases(opened: Opened, name: str) -> list[bool]:
    return list(map(any, zip(*opened.get(name, [[False]]), strict=True)))


def read_branches(engine: Engine, opened: Opened, script: Script) -> None:
    draft = engine.draft
    for kind in SERIES_KINDS:
        for name in engine.each(kind):
            ends, was_open = engine.terminals(), open_phases(opened, f"{kind}.{name}")
            if len(ends) < 2 or (ends[0].bus == ends[1].bus and kind != "line"):
                continue
            switch_at = switch_end(opened.get(f"{kind}.{name}", [[False]]))
            if not {end.bus for end in ends} <= draft.buses.keys():
                draft.list("lines left out, since they join no two buses of the circuit", name)
            elif ends[0].bus == ends[1].bus:
                _add_jumper(engine, name, ends, all(was_open))
            elif kind != "line":
                _add(
                    engine,
                    f"{kind}.{name}",
                    ends,
                    was_open,
                    switch=None if all(was_open) else "none",
                    switch_at=switch_at,
                )
            else:
                _read_line(engine, name, ends, was_open, switch_at, script)


def _read_line(
    engine: Engine, name: str, ends: list[Terminal], was_open: list[bool], switch_at: str | None, script: Script
) -> None:
    draft, lines = engine.draft, engine.dss.Lines
    engine.show(lines, name)
    if lines.IsSwitch() and (real := ends[1].bus.removesuffix("_open")) != ends[1].bus and real in draft.buses:
        del draft.buses[ends[1].bus]
        ends[1], was_open, switch_at = ends[1]._replace(bus=real), [True], None
        draft.list("switches to a dummy bus named X_open, taken as open ties to X", name)
    makers = ("line", name), ("linecode", lines.LineCode().lower()), ("linegeometry", lines.Geometry().lower())
    has_wires, normal_a, emergency_a = bool(lines.Geometry() or lines.Spacing()), lines.NormAmps(), lines.EmergAmps()

    def is_given(*properties: str) -> bool:
        return any(script.sets(*own, *properties) for own in makers)

    # The default emergency current stays as it is when the rating is changed, and then has nothing to do with it.
    is_stray = normal_a != DEFAULT_A and emergency_a == DEFAULT_EMERGENCY_A and not (has_wires or is_given("emergamps"))
    is_cable = is_given(*CABLE_KEYS) or (kind := engine.text("linetype")).startswith("ug")
    is_overhead = not is_cable and kind == "oh" and (has_wires or is_given("linetype"))
    if normal_a == DEFAULT_A and not is_given("normamps", "like") and not has_wires:
        draft.list(
            f"lines whose rating is only OpenDSS's default of {DEFAULT_A} A, which plans keep to (see max_a)", name
        )
    values = {
        "max_a": normal_a if normal_a > 0 else None,
        "emergency_share": emergency_a / normal_a if normal_a > 0 and not is_stray else 1,
        "construction": "cable" if is_cable else "overhead" if is_overhead else None,
        "length_km": lines.Length() * KM[lines.Units()] if lines.Units() in KM else None,
        "switch": None if lines.IsSwitch() or all(was_open) else "none",
        "switch_at": switch_at,
    }
    _add(
        engine,
        name,
        ends,
        was_open,
        **values | (failure_data(engine, lines.Length()) if script.has_failure_data else {}),
    )


def failure_data(engine: Engine, length: float = 1.0) -> dict[str, float]:
    active = engine.dss.PDElements
    rate, lasting = min(active.FaultRate() * length, 1000), min(active.PctPermanent() / 100, 1)
    return {
        "failures_per_year": rate * lasting,
        "temporary_per_year": rate * (1 - lasting),
        "repair_min": 60 * active.RepairTime(),
    }


def _add(engine: Engine, name: str, ends: list[Terminal], was_open: list[bool], **values: Any) -> None:
    y_s, size = engine.admittance_s(), len(ends[0].nodes)
    z_ohm, shunt_s = np.linalg.inv(-y_s[:size, size:]), 2 * (y_s[:size, :size] + y_s[:size, size:]).imag
    shunt_s[np.abs(shunt_s) < 1e-12 * np.abs(y_s).max()] = 0
    if any(was_open) and not all(was_open):
        kept = np.flatnonzero(np.logical_not(was_open))
        z_ohm, shunt_s = z_ohm[np.ix_(kept, kept)], shunt_s[np.ix_(kept, kept)]
        ends = [end._replace(nodes=[end.nodes[k] for k in kept]) for end in ends]
        engine.draft.list("lines that are open on only some phases, which no plan can close", name)
    z_ohm = _without_noise(z_ohm)
    phasors = _phasors(engine, ends[0].bus, [node for node in ends[0].nodes if is_phase(node)] or ends[0].nodes[:1])
    add_conductors(engine.draft, name, (ends[0], ends[1]), z_ohm, shunt_s, phasors, is_open=all(was_open), **values)


def _add_jumper(engine: Engine, name: str, ends: list[Terminal], is_open: bool) -> None:
    """A line between two conductors of one bus."""
    engine.draft.list("lines within one bus, which stay as they are and bring no phase back", name)
    y_s = engine.admittance_s().diagonal()
    for k, leg in enumerate(zip(ends[0].nodes, ends[1].nodes, strict=True)):
        if leg[0] != leg[1] and not is_open:
            add_admittance(engine.draft, f"line.{name}", ends[0].bus, leg, complex(y_s[k]))


def _phasors(engine: Engine, bus: str, nodes: list[int]) -> Array:
    """Unit voltages: 120 degrees apart on a feeder, and 180 on a split-phase service."""
    v = np.array([engine.volts_at(bus, node) for node in nodes])
    return v / np.abs(v) if np.abs(v).min() > 1 else np.exp(-2j * math.pi / 3 * np.arange(len(nodes)))


def _without_noise(z_ohm: Array) -> Array:
    least = 1e-12 * np.abs(z_ohm).max()
    return z_ohm.real * (np.abs(z_ohm.real) > least) + 1j * z_ohm.imag * (np.abs(z_ohm.imag) > least)
