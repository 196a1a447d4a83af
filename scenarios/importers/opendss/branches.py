"""Lines, and reactors and capacitors in series. Their matrices are those that OpenDSS has worked out.

Each also gets the impedance of its balanced equivalent: on n of the three phases, 3 / n times its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from backfeed.grid.phases.nodes import is_phase, node_text
from backfeed.grid.phases.parts import ONE_VOLT_KV, matrix_text
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal, across, rounded, switch_end
from backfeed.scenarios.importers.opendss.scripts.script import Script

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
    lines.Name(name)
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
    rate, lasting = min(engine.number("faultrate") * length, 1000), min(engine.number("pctperm") / 100, 1)
    return {
        "failures_per_year": rate * lasting,
        "temporary_per_year": rate * (1 - lasting),
        "repair_min": 60 * engine.number("repair"),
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
    phases = [k for k, node in enumerate(ends[0].nodes) if is_phase(node)] or [0]
    phasors = np.zeros(len(z_ohm), dtype=complex)
    phasors[phases] = _phasors(engine, ends[0].bus, [ends[0].nodes[k] for k in phases])
    mean_ohm = complex(3 * phasors.conj() @ z_ohm @ phasors / len(phases) ** 2)
    b_us = float((phasors.conj() @ shunt_s @ phasors).real / 3e-6)
    balanced_ohm = complex(rounded(max(mean_ohm.real, 0)), rounded(mean_ohm.imag))
    engine.draft.add_line(name, ends[0].bus, ends[1].bus, balanced_ohm, all(was_open), b_us=rounded(b_us), **values)
    engine.draft.parts["conductors"].append(
        {
            "name": name,
            "line": name,
            "from_nodes": node_text(ends[0].nodes),
            "to_nodes": node_text(ends[1].nodes),
            "r_matrix_ohm": matrix_text(z_ohm.real),
            "x_matrix_ohm": matrix_text(z_ohm.imag),
            "b_matrix_us": matrix_text(shunt_s * 1e6) if shunt_s.any() else None,
        }
    )


def _add_jumper(engine: Engine, name: str, ends: list[Terminal], is_open: bool) -> None:
    """A line between two conductors of one bus."""
    engine.draft.list("lines within one bus, which stay as they are and bring no phase back", name)
    y_s = engine.admittance_s().diagonal()
    for k, leg in enumerate(zip(ends[0].nodes, ends[1].nodes, strict=True)):
        if leg[0] != leg[1] and not is_open:
            add_admittance(engine, f"line.{name}", ends[0].bus, leg, complex(y_s[k]))


def add_admittance(engine: Engine, name: str, bus: str, leg: tuple[int, int], y_s: complex) -> None:
    rows = admittance_rows(bus, leg, y_s * np.array([[1, -1], [-1, 1]]))
    engine.draft.parts["shunts"] += ({"name": name, **row} for row in rows)


def admittance_rows(bus: str, nodes: Sequence[int], y_s: Array) -> Iterator[Row]:
    """A shunt between each two nodes that a matrix joins.

    Each is rated at one volt, since a small impedance would have a huge power at the bus's voltage.
    """
    for a, b in itertools.combinations(dict.fromkeys(nodes), 2):
        at_a, at_b = (np.equal(nodes, own) for own in (a, b))
        leg_s = -complex(y_s[np.ix_(at_a, at_b)].sum() + y_s[np.ix_(at_b, at_a)].sum()) / 2
        if abs(leg_s) > 1e-12 * np.abs(y_s).max():
            yield {**across(bus, (a, b), ONE_VOLT_KV), "kw": leg_s.real / 1e3, "kvar": leg_s.imag / 1e3}


def _phasors(engine: Engine, bus: str, nodes: list[int]) -> Array:
    """Unit voltages: 120 degrees apart on a feeder, and 180 on a split-phase service."""
    v = np.array([engine.volts_at(bus, node) for node in nodes])
    return v / np.abs(v) if np.abs(v).min() > 1 else np.exp(-2j * math.pi / 3 * np.arange(len(nodes)))


def _without_noise(z_ohm: Array) -> Array:
    least = 1e-12 * np.abs(z_ohm).max()
    return z_ohm.real * (np.abs(z_ohm.real) > least) + 1j * z_ohm.imag * (np.abs(z_ohm.imag) > least)
