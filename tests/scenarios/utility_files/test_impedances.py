"""Against the published matrices of the IEEE 13-node feeder, which are in ohms and microsiemens a mile."""

import numpy as np
from pytest import approx

from backfeed.scenarios.importers.phases.impedances import Wire, concentric_neutral, from_geometry, tape_shield

MILE_KM, FOOT_M, INCH_M = 1.609344, 0.3048, 0.0254


def wire(r_ohm_mile, gmr_ft, diameter_in, screen=None):
    return Wire(r_ohm_mile / MILE_KM, gmr_ft * FOOT_M, diameter_in * INCH_M / 2, screen)


def per_mile(wires, places_ft, count):
    z_ohm, b_s = from_geometry(wires, np.array(places_ft) * FOOT_M, count, 60)
    upper = np.triu_indices(count)
    return z_ohm[upper] * MILE_KM, b_s[upper] * MILE_KM * 1e6


def test_configuration_601_an_overhead_line_with_a_neutral():
    wires = [wire(0.1859, 0.0313, 0.927)] * 3 + [wire(0.592, 0.00814, 0.563)]
    z_ohm, b_us = per_mile(wires, [2.5 + 28j, 28j, 7 + 28j, 4 + 24j], 3)
    published = [
        0.3465 + 1.0179j,
        0.156 + 0.5017j,
        0.158 + 0.4236j,
        0.3375 + 1.0478j,
        0.1535 + 0.3849j,
        0.3414 + 1.0348j,
    ]
    assert z_ohm == approx(published, abs=3e-4)
    assert b_us == approx([6.2998, -1.9958, -1.2595, 5.9597, -0.7417, 5.6386], rel=2e-3)


def test_configuration_606_three_cables_with_concentric_neutrals():
    screen = concentric_neutral(13, wire(14.8722, 0.00208, 0.0641), 1.29 * INCH_M, 2.3)
    z_ohm, b_us = per_mile([wire(0.41, 0.0171, 0.567, screen)] * 3, [0, 0.5, 1], 3)
    own, near = 0.7982 + 0.4463j, 0.3192 + 0.0328j
    assert z_ohm == approx([own, near, 0.2849 - 0.0143j, 0.7891 + 0.4041j, near, own], abs=5e-4)
    assert b_us == approx([96.8897, 0, 0, 96.8897, 0, 96.8897], rel=5e-3)


def test_a_tape_shielded_cable_beside_a_neutral_as_in_kerstings_examples():
    """His formula for the tape's resistance is that for a lap of a half."""
    screen = tape_shield(0.88 * INCH_M, 0.005 * INCH_M, 50, 2.3)
    z_ohm, b_us = per_mile([wire(0.97, 0.0111, 0.368, screen), wire(0.607, 0.01113, 0.368)], [0, 0.25], 1)
    assert z_ohm == approx([1.3219 + 0.6743j], abs=5e-4)
    assert b_us == approx([89.3179], rel=5e-3)  # he rounds the permittivity of air down by 0.3%
