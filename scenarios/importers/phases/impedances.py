"""A line's matrices for each kilometre, from its conductors and their places, by the modified Carson equations.

The formulas for concentric neutrals and tape shields are those of Kersting, Distribution System Modeling and Analysis,
chapters 4 and 5. Neutrals and screens are taken as earthed all along, and are eliminated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array

EPSILON_F_PER_KM, MU_H_PER_KM = 8.8541878e-9, 4e-4 * math.pi
COPPER_TAPE_OHM_M = 2.3715e-8  # at 50 degrees


class Screen(NamedTuple):
    """Around one core, as one conductor."""

    r_ohm_km: float
    gmr_m: float
    radius_m: float
    strand_count: int  # 0 for a tape
    strand_radius_m: float
    permittivity: float


class Wire(NamedTuple):
    r_ohm_km: float
    gmr_m: float
    radius_m: float
    screen: Screen | None = None


def concentric_neutral(count: int, strand: Wire, outer_diameter_m: float, permittivity: float) -> Screen:
    radius_m = outer_diameter_m / 2 - strand.radius_m
    gmr_m = (strand.gmr_m * count * radius_m ** (count - 1)) ** (1 / count)
    return Screen(strand.r_ohm_km / count, gmr_m, radius_m, count, strand.radius_m, permittivity)


def tape_shield(outer_diameter_m: float, thickness_m: float, lap_pct: float, permittivity: float) -> Screen:
    area_m2 = math.pi * outer_diameter_m * thickness_m * math.sqrt(50 / (100 - lap_pct))
    radius_m = (outer_diameter_m - thickness_m) / 2
    return Screen(1e3 * COPPER_TAPE_OHM_M / area_m2, radius_m, radius_m, 0, 0, permittivity)


def from_sequences(positive: complex, zero: complex, count: int) -> Array:
    return np.eye(count) * positive + (zero - positive) / 3


def without_neutrals(matrix: Array, count: int) -> Array:
    """Kron's reduction to the first so many conductors."""
    kept, others = slice(count), slice(count, None)
    return matrix[kept, kept] - matrix[kept, others] @ np.linalg.solve(matrix[others, others], matrix[others, kept])


def from_geometry(
    wires: Sequence[Wire], places_m: Sequence[complex], count: int, frequency_hz: float, earth_ohm_m: float = 100
) -> tuple[Array, Array]:
    """The impedance in ohms and the susceptance in siemens. The first `count` wires are the phases.

    A place has the height as its imaginary part. Raises ValueError if two wires share one.
    """
    places, omega = np.array(places_m, dtype=complex), 2 * math.pi * frequency_hz
    apart_m = np.abs(places[:, None] - places)
    if np.count_nonzero(apart_m) < len(wires) * (len(wires) - 1) or min(own.gmr_m for own in wires) <= 0:
        raise ValueError("two conductors are in one place, or one has no size")
    screens = {k: own.screen for k, own in enumerate(wires) if own.screen}
    cores = [*range(len(wires)), *screens]
    layers: list[Wire | Screen] = [*wires, *screens.values()]
    distance_m = apart_m[np.ix_(cores, cores)]
    for n, screen in enumerate(screens.values(), len(wires)):
        if strands := screen.strand_count:
            to_cores_m = distance_m[n, : len(wires)]
            nearness = screen.radius_m / np.where(to_cores_m, to_cores_m, 1)
            to_cores_m *= np.abs(1 - nearness**strands) ** (1 / strands)
        distance_m[n, cores[n]] = screen.radius_m
        distance_m[:, n] = distance_m[n]
    np.fill_diagonal(distance_m, [own.gmr_m for own in layers])
    depth_m = 658.5 * math.sqrt(earth_ohm_m / frequency_hz)  # of the return path in the earth
    z_ohm = omega * MU_H_PER_KM * (1 / 8 + 1j / (2 * math.pi) * np.log(depth_m / distance_m))
    z_ohm += np.diag([own.r_ohm_km for own in layers])
    return without_neutrals(z_ohm, count), omega * _capacitance_f(wires, places, count)


def _capacitance_f(wires: Sequence[Wire], places: Array, count: int) -> Array:
    """A screened core's field stays within its screen."""
    if all(own.screen for own in wires[:count]):
        return np.diag([_screened_f(own.radius_m, own.screen) for own in wires[:count] if own.screen])
    if min(places.imag) <= 0 or min(own.radius_m for own in wires) <= 0:
        return np.zeros((count, count))
    apart_m = np.abs(places[:, None] - places) + np.diag([own.radius_m for own in wires])
    potentials = np.log(np.abs(places[:, None] - places.conj()) / apart_m) / (2 * math.pi * EPSILON_F_PER_KM)
    return np.linalg.inv(without_neutrals(potentials, count))


def _screened_f(core_radius_m: float, screen: Screen) -> float:
    log = math.log(screen.radius_m / core_radius_m)
    if strands := screen.strand_count:
        log -= math.log(strands * screen.strand_radius_m / screen.radius_m) / strands
    return 2 * math.pi * EPSILON_F_PER_KM * screen.permittivity / log
