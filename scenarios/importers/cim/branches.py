"""Lines and switches, balanced or by phase."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.cim.graph import Thing
from backfeed.scenarios.importers.cim.wiring import LINES, SWITCHES, Wiring, nodes_in
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.phases import impedances
from backfeed.scenarios.importers.phases.impedances import Wire
from backfeed.scenarios.importers.phases.rows import add_conductors, add_link

PROTECTION = {"Breaker": "breaker", "DisconnectingCircuitBreaker": "breaker", "Fuse": "fuse", "Recloser": "recloser"}
BY_HAND = ("Fuse", "Disconnector", "Jumper", "Cut")
LEAST_OHM_PER_KM = 0.005  # below this, a length that should be in km is in metres
LEAST_BREAK_A = 1000  # some exporters repeat the rated current there
SPLIT_PHASORS = np.array([1, -1])


def read_switches(wiring: Wiring) -> None:
    """Where its present and its normal state differ, the present one counts, as in the files' own solution."""
    draft = wiring.draft
    for own, buses in wiring.placed(2, *SWITCHES):
        line, poles = wiring.ids[own], own.owning("SwitchPhase", "Switch")
        is_open = own.says("open", "normalOpen") or any(wiring.open_ends(own))
        if own.text("open") and own.text("normalOpen") and own.says("open") != own.says("normalOpen"):
            draft.list("switches that are not in their normal state, and whose present one is taken as normal", line)
        closed = [pole for pole in poles if pole.says("closed", default=not pole.says("normalOpen"))]
        if not is_open and 0 < len(closed) < len(poles):
            draft.list("switches that are open on only some phases, which no plan can close", line)
            poles = closed
        break_a, protection = own.number("breakingCapacity"), PROTECTION.get(own.kind)
        values: Row = {
            "is_open": is_open or bool(poles and not closed),
            "name": wiring.label(own),
            "switch": "manual" if own.kind in BY_HAND else None,
            "protection": protection,
            "load_break": False if own.kind == "Disconnector" else None,
            "locked_out": own.says("locked") or None,
            "break_ka": break_a / 1e3 if protection and break_a >= LEAST_BREAK_A else None,
            "max_a": wiring.ratings_a(own)[0] or own.number("ratedCurrent") or None,
        }
        if wiring.has_phases:
            sides = ([k for pole in poles for k in nodes_in(pole.text(f"phaseSide{n}")) if k] for n in (1, 2))
            first, second = (side or _phases(wiring, own) for side in sides)
            add_link(draft, line, ((buses[0], first), (buses[1], second)), **values)
        else:
            draft.add_line(line, buses[0], buses[1], 0j, **values)


def read_lines(wiring: Wiring) -> None:
    for own, buses in wiring.placed(2, *LINES):
        (normal_a, brief_a), line = wiring.ratings_a(own), wiring.ids[own]
        values = wiring.switching(own, wiring.open_ends(own))
        values["max_a"] = normal_a or None
        if wiring.has_phases:
            _add_by_phase(wiring, own, buses, values | {"emergency_share": brief_a / normal_a if normal_a else 1})
            continue
        length, data = own.number("length"), own.link("PerLengthImpedance")
        z_ohm, z0_ohm, y_s, y0_s = (value * (length if data else 1) for value in _sequences(data or own))
        if 0 < abs(z_ohm) < LEAST_OHM_PER_KM * length:
            wiring.draft.list("lines whose length is taken as metres, since it cannot be km", line)
            length /= 1e3
        values |= {"length_km": length or None, "b_us": 1e6 * y_s.imag, "g_us": 1e6 * max(y_s.real, 0)}
        values |= {"r0_ohm": z0_ohm.real, "x0_ohm": z0_ohm.imag, "b0_us": 1e6 * y0_s.imag} if z0_ohm else {}
        values["emergency_a"] = brief_a if 0 < normal_a < brief_a else None
        wiring.draft.add_line(line, buses[0], buses[1], z_ohm, **values)


def _sequences(own: Thing) -> tuple[complex, complex, complex, complex]:
    """The positive and the zero sequence of its impedance, and of its admittance."""
    z, z0, y, y0 = (
        complex(*map(own.number, pair)) for pair in (("r", "x"), ("r0", "x0"), ("gch", "bch"), ("g0ch", "b0ch"))
    )
    return z, z0, y, y0


def _phases(wiring: Wiring, own: Thing) -> list[int]:
    return [k for k in nodes_in(wiring.terminals(own)[0].text("phases")) if k] or [1, 2, 3]


def _add_by_phase(wiring: Wiring, own: Thing, buses: list[str], values: Row) -> None:
    """Its own r and x are totals. A neutral is taken as earthed all along."""
    wires = own.owning("ACLineSegmentPhase", "ACLineSegment")
    if not any(wire.text("sequenceNumber") for wire in wires):
        wires = sorted(wires, key=lambda wire: (wire.text("phase") == "N", wire.text("phase")))
    nodes = [k for wire in wires for k in nodes_in(wire.text("phase"))] or _phases(wiring, own)
    order = sorted(range(len(nodes)), key=lambda k: nodes[k] == 0)
    phases, length, data = [k for k in nodes if k], own.number("length"), own.link("PerLengthImpedance")
    km, spacing = length * (1e-3 if wiring.is_in_volts else 1), own.link("WireSpacingInfo", "AssetDatasheet")
    if data and data.kind == "PerLengthPhaseImpedance":
        z_ohm, b_s = (length * matrix for matrix in _matrices(own, data, order, len(phases)))
    elif not data and spacing and spacing.kind == "WireSpacingInfo":
        infos = [wires[k].link("WireInfo", "AssetDatasheet") for k in order] if wires else []
        z_ohm, b_s = (km * matrix for matrix in _by_geometry(own, spacing, infos, order, len(phases)))
        values["max_a"] = (
            values["max_a"] or min(info.number("ratedCurrent") for info in infos[: len(phases)] if info) or None
        )
        values["construction"] = "cable" if spacing.says("isCable") else "overhead"
    else:
        z, z0, y, y0 = (value * (length if data else 1) for value in _sequences(data or own))
        z_ohm, b_s = (impedances.from_sequences(a, b or a, len(phases)) for a, b in ((z, z0), (y.imag, y0.imag)))
        if not z and length:
            wiring.draft.list("lines with no impedance in the files, so they drop no voltage", wiring.ids[own])
    is_split = any(wire.text("phase").startswith("s") for wire in wires)
    phasors, ends = SPLIT_PHASORS[: len(phases)] if is_split else None, ((buses[0], phases), (buses[1], phases))
    add_conductors(wiring.draft, wiring.ids[own], ends, z_ohm, b_s, phasors, length_km=km or None, **values)


def _matrices(line: Thing, data: Thing, order: list[int], count: int) -> tuple[Array, Array]:
    """Early files number the cells of the lower triangle, column by column."""
    cells, size = (
        data.owning("PhaseImpedanceData", "PhaseImpedance"),
        round(data.number("conductorCount")) or len(order),
    )
    if not count <= size <= 20:
        raise line.at().error(f"it has {count} phases, but its impedance has {size}", "Correct one of them.")
    z_ohm, b_s = np.zeros((size, size), complex), np.zeros((size, size))
    for cell, usual in zip(cells, zip(*np.triu_indices(size), strict=True), strict=False):
        i, j = (
            round(cell.number(name, default=int(k) + 1)) - 1 for name, k in zip(("column", "row"), usual, strict=True)
        )
        z_ohm[i, j] = z_ohm[j, i] = complex(cell.number("r"), cell.number("x"))
        b_s[i, j] = b_s[j, i] = cell.number("b")
    rows = order if len(order) == size else list(range(count))
    return impedances.without_neutrals(z_ohm[np.ix_(rows, rows)], count), b_s[np.ix_(rows[:count], rows[:count])]


def _by_geometry(
    line: Thing, spacing: Thing, infos: list[Thing | None], order: list[int], count: int
) -> tuple[Array, Array]:
    places = [
        complex(own.number("xCoord"), own.number("yCoord")) for own in spacing.owning("WirePosition", "WireSpacingInfo")
    ]
    try:
        if not (infos and all(infos)) or len(places) < len(order):
            raise ValueError("a conductor lacks its data or its place")
        return impedances.from_geometry([_wire(own) for own in infos if own], [places[k] for k in order], count, 60)
    except (ValueError, ZeroDivisionError) as error:
        raise line.at().error(
            f"its impedance cannot be worked out: {error}", "Give the files of its catalogue too."
        ) from None


def _wire(info: Thing) -> Wire:
    screen, permittivity = None, info.number("relativePermittivity") or 2.3
    if info.kind == "ConcentricNeutralCableInfo":
        radius_m = info.number("neutralStrandRadius")
        strand = Wire(
            1e3 * info.number("neutralStrandRDC20"),
            info.number("neutralStrandGmr") or radius_m / math.e**0.25,
            radius_m,
        )
        count = round(info.number("neutralStrandCount"))
        screen = impedances.concentric_neutral(count, strand, info.number("diameterOverNeutral"), permittivity)
    elif info.kind == "TapeShieldCableInfo":
        thickness_m = info.number("tapeThickness")
        outer_m = info.number("diameterOverScreen") + 2 * thickness_m
        screen = impedances.tape_shield(outer_m, thickness_m, info.number("tapeLap"), permittivity)
    return Wire(1e3 * info.number("rAC25", "rAC50", "rDC20"), info.number("gmr"), info.number("radius"), screen)
