"""Overhead lines and cables: by their sequence values, their matrices, or their conductors and spacing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.importers.cyme.sections import Link
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.phases.impedances import Wire, from_geometry, from_sequences
from backfeed.scenarios.importers.phases.rows import add_conductors

FOOT_M, INCH_M, MILE_KM = 0.3048, 0.0254, 1.609344
ORDERS = tuple("position" + "".join(own) for count in (1, 2, 3) for own in itertools.permutations("abc", count))

PerKm = tuple[Array, Array, float]  # ohms, siemens, and the rating in amperes


def add_line(draft: Draft, model: Model, link: Link) -> None:
    device, phases = link.device, link.phases
    km = device.number("Length") * model.unit(device, FOOT_M) / 1e3
    if not device.text("Length"):
        draft.list("lines with no length, and so with no impedance", link.id)
    read = {"OverheadLineUnbalanced": _by_matrix, "OverheadByPhase": _by_conductors}.get(device.kind, _by_sequences)
    z_ohm, b_s, max_a = read(model, device, phases)
    is_out, has_charging = (
        device.status == "disconnected",
        not model.settings or model.settings.number("IncludeLineCharging", default=1),
    )
    add_conductors(
        draft,
        link.id,
        ((link.from_bus, phases), (link.to_bus, phases)),
        z_ohm * km,
        b_s * km * bool(has_charging),
        is_open=is_out,
        switch="manual" if is_out else "none",
        max_a=max_a or None,
        length_km=km,
        construction="cable" if device.kind == "Underground" else "overhead",
    )


def _by_sequences(model: Model, device: Record, phases: Sequence[int]) -> PerKm:
    is_cable, count = device.kind == "Underground", max(device.number("NumberOfCableInParallel"), 1)
    own = model.equipment("CableDB" if is_cable else "OverheadLineDB", device, "LineID", "CableID", "LineCableID")
    km = model.unit(own, FOOT_M if is_cable else MILE_KM)
    z_ohm, b_s = [], []
    for word, digit in (("Positive", 1), ("Zero", 0)):
        r, x = (
            own.number(f"{word}Sequence{part}", f"{mark}{digit}")
            for part, mark in (("Resistance", "R"), ("Reactance", "X"))
        )
        z_ohm.append(complex(r, x) / km / count)
        b_s.append(own.number(f"{word}SequenceShuntSusceptance", f"B{digit}") * 1e-6 / km * count)
    max_a = device.number("NominalRating_Amps", "Amps") or own.number("NominalRating", "Amps")
    zero_ohm = z_ohm[1] or z_ohm[0]
    return from_sequences(z_ohm[0], zero_ohm, len(phases)), from_sequences(b_s[0], b_s[1], len(phases)), max_a * count


def _by_matrix(model: Model, device: Record, phases: Sequence[int]) -> PerKm:
    """A type that was entered for other phases than its section's is used all the same."""
    own = model.equipment("OverheadLineUnbalancedDB", device, "LineID", "LineCableID")
    z_ohm, b_us, ratings_a = np.zeros((3, 3), complex), np.zeros((3, 3)), np.zeros(3)
    for k, (a, b) in enumerate(itertools.pairwise("ABCA")):
        z_ohm[k, k] = complex(own.number(f"SelfResistance{a}", f"R{a}"), own.number(f"SelfReactance{a}", f"X{a}"))
        b_us[k, k], ratings_a[k] = (
            own.number(f"ShuntSusceptance{a}", f"B{a}"),
            own.number(f"NominalRating{a}", f"Amps{a}"),
        )
        r, x, mutual_us = (
            own.number(f"Mutual{part}{a}{b}") for part in ("Resistance", "Reactance", "ShuntSusceptance")
        )
        pair = [k, (k + 1) % 3]
        z_ohm[pair, pair[::-1]], b_us[pair, pair[::-1]] = complex(r, x), mutual_us
    rows, given = np.subtract(phases, 1), np.flatnonzero(z_ohm.diagonal())
    rows = given[: len(rows)] if len(given) >= len(rows) and not np.isin(rows, given).all() else rows
    km = model.unit(own, MILE_KM)
    return z_ohm[np.ix_(rows, rows)] / km, b_us[np.ix_(rows, rows)] * 1e-6 / km, float(ratings_a[rows].min())


def _by_conductors(model: Model, device: Record, phases: Sequence[int]) -> PerKm:
    letters, spacing = (
        ["abc"[k - 1] for k in phases],
        model.equipment("OverheadSpacingOfConductorDB", device, "ConductorSpacingID", "SpacingID"),
    )
    names = [(f"PhaseConductorID{own}", f"CondID_{own}") for own in letters]
    order = [own for own in device.choice(ORDERS, "ConductorPosition").removeprefix("position") if own in "abc"]
    order = order if set(letters) <= set(order) else letters
    places = _places_m(spacing, len(order))
    found = [(own, places[order.index(letter)]) for own, letter in zip(names, letters, strict=True)]
    neutrals = (
        ("NeutralConductorID1", "NeutralConductorID", "CondID_N1", "CondID_N"),
        ("NeutralConductorID2", "CondID_N2"),
    )
    found += [(own, place) for own, place in zip(neutrals, places[3:], strict=True) if device.text(*own) and place]  # type: ignore[misc]
    conductors = [model.equipment("ConductorDB", device, *own) for own, _ in found]
    hertz = max(conductors[0].number("Frequency"), 0) or 60
    try:
        z_ohm, b_s = from_geometry(
            [_wire(model, own) for own in conductors],
            [place * model.unit(spacing, FOOT_M) for _, place in found],
            len(phases),
            hertz,
            device.number("EarthResistivity") or 100,
        )
    except ValueError as error:
        raise device.place.error(f"its spacing does not fit its conductors: {error}", "Correct one of them.") from None
    return z_ohm, b_s, min(own.number("NominalRating", "Amps") for own in conductors[: len(phases)])


def _wire(model: Model, conductor: Record) -> Wire:
    """At 25 degrees."""
    size_m, radius = model.unit(conductor, INCH_M, 0.01), conductor.number("OutsideDiameter", "Diameter") / 2
    r_ohm = conductor.number("ResistanceAC1", "FirstResistance", "R25") / model.unit(conductor, MILE_KM)
    return Wire(r_ohm, (conductor.number("GMR") or 0.7788 * radius) * size_m, radius * size_m)


def _places_m(spacing: Record, count: int) -> list[complex]:
    """Of three phases and two neutrals, each 0 if it has none. Mean distances become a layout that has them."""
    names = [(f"PositionOfConductor{k}_C1", f"PosOfCond{k}_") for k in (1, 2, 3)]
    names += [("PositionOfConductorN1", "PosOfNeutralCond_"), ("PositionOfConductorN2", "PosOfNeutralCond_N2_")]
    places = [complex(*(spacing.number(a + axis, b + axis) for axis in "XY")) for a, b in names]
    if any(places):
        return places
    apart, to_neutral = spacing.number("GMDPhaseToPhase", "GMDPh-Ph"), spacing.number("GMDPhaseToNeutral", "GMDPh-N")
    middle = 1j * (spacing.number("AveragePhaseConductorHeight", "AvgPhCondHeight") or 10)
    radius = apart / (2 * math.sin(math.pi / count)) if count > 1 else 0
    places = [middle + radius * np.exp(2j * math.pi * k / count) for k in range(3)]
    return [*places, (middle - 1j * math.sqrt(max(to_neutral**2 - radius**2 * (count == 2), 0))) * bool(to_neutral), 0]
