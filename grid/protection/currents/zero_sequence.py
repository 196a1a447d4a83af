"""The zero sequence of a balanced network's lines and transformers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.elements import Line
from backfeed.grid.network import Network
from backfeed.grid.quantities import LEAST_REACTANCE_OHM, Array


class TwoPort(NamedTuple):
    """In siemens of the to side."""

    from_s: complex = 0j  # to earth
    series_s: complex = 0j
    to_s: complex = 0j


def is_known(line: Line) -> bool:
    """A coupler needs no data, and nor does a transformer with no earthed star point."""
    is_ideal = not (line.r_ohm or line.x_ohm) and line.tap_ratio is None
    return line.x0_ohm is not None or is_ideal or (line.vector_group is not None and "N" not in "".join(line.windings))


def two_port(line: Line, network: Network) -> TwoPort:
    """Nothing passes a line whose data are not known."""
    if not is_known(line):
        return TwoPort()
    z0_ohm = complex(line.r0_ohm or 0, line.x0_ohm or 0)
    if line.tap_ratio is None and not (line.earthing or line.vector_group or line.shift_deg):
        return TwoPort(0.5e-6j * line.b0_us, _inverse(z0_ohm), 0.5e-6j * line.b0_us)
    turns = (line.tap_ratio or 1) * network.bus(line.from_bus).base_kv / network.bus(line.to_bus).base_kv
    return _of_windings(line, z0_ohm, turns)


def _of_windings(line: Line, z0_ohm: complex, turns: float) -> TwoPort:
    """A T of the two windings and the core. A delta earths its middle, and a zigzag is no part of it."""
    kinds = line.windings
    is_from_earthed, is_to_earthed = (kind.endswith("N") for kind in kinds)
    share = 0.5 + (is_from_earthed - is_to_earthed) / 2 if line.z0_from_share is None else line.z0_from_share
    neutral_ohm = 3 * complex(line.neutral_r_ohm, line.neutral_x_ohm)
    arms_s = (
        _inverse(share * z0_ohm + is_from_earthed * neutral_ohm / turns**2),
        _inverse((1 - share) * z0_ohm + (is_to_earthed > is_from_earthed) * neutral_ohm),
    )
    star_s, delta_s, zigzag_s = (
        [y * (kind == own) for y, kind in zip(arms_s, kinds, strict=True)] for own in ("YN", "D", "ZN")
    )
    core_ohm = complex(line.core_r0_ohm, line.core_x0_ohm)
    middle_s = sum(delta_s) + (1 / core_ohm if core_ohm else 0)
    total_s = sum(star_s) + middle_s or 1
    from_s, to_s = (star * middle_s / total_s + zigzag for star, zigzag in zip(star_s, zigzag_s, strict=True))
    return TwoPort(from_s, star_s[0] * star_s[1] / total_s, to_s)


def _inverse(z_ohm: complex) -> complex:
    return 1 / (z_ohm or 1j * LEAST_REACTANCE_OHM)


def earthed_buses(network: Network) -> Array:
    """A mask of those whose earth fault has a known path in the normal state."""
    if network.points:
        return network.points.is_earthed
    arrays = network.arrays
    ports = np.array([two_port(line, network) for line in network.lines]).reshape(-1, 3) != 0
    is_attached = [[line.switch_at == far for far in ("to", "neither", "from")] for line in network.lines]
    ports &= ~arrays.normally_open[:, None] | np.array(is_attached, dtype=bool).reshape(-1, 3)
    own = [
        i
        for i, bus in enumerate(network.buses)
        if bus.has_earth and (bus.earthing_ohm or bus.source_z0_ohm is not None)
    ]
    earthed = np.concatenate([own, arrays.from_bus[ports[:, 0]], arrays.to_bus[ports[:, 2]]]).astype(int)
    return arrays.graph.joined(earthed, ports[:, 1])
