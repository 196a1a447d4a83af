"""The balanced equivalent of a three-phase network."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.completion import bus_mask
from backfeed.grid.phases.nodes import is_phase, parse_nodes, phase_mask
from backfeed.grid.phases.parts import Phasing, Winding

EQUIVALENT_NOTE = (
    "this is the balanced equivalent of a three-phase network: one phase can be much further off than it shows,"
    " regulators and capacitors stay as they are, and a one-phase tie feeds all three phases"
)


def balanced_equivalent(network: Network) -> Network:
    """What is on n of the three phases is spread over all: it gets n / 3 of its rating and 3 / n of its impedance.

    The lines that have conductors or windings hold their balanced impedance already.
    """
    if not (phasing := network.phasing):
        return network
    shunt_kva: dict[str, complex] = defaultdict(complex)
    for shunt in phasing.shunts:
        for a, b in (leg for leg in shunt.legs if any(map(is_phase, leg))):
            v_pu = network.bus(shunt.bus).base_kv / (1 if is_phase(a) and is_phase(b) else math.sqrt(3)) / shunt.leg_kv
            shunt_kva[shunt.bus] += (
                complex(shunt.kw, -shunt.kvar) * shunt.position / shunt.steps / len(shunt.legs) * v_pu**2
            )
    shares = _rating_shares(network)
    return Network(
        tuple(_bus(bus, shunt_kva[bus.id]) for bus in network.buses),
        tuple(_line(line, shares[line.id], line.id in phasing.described) for line in network.lines),
        network.warnings,
        network.generators,
        crs=network.crs,
    )


def rated_windings(phasing: Phasing, to_bus: dict[str, str]) -> dict[str, Winding]:
    """By line: the winding whose rating its max_a stands for, which is the first at its to end."""
    return {own.line: own for own in reversed(phasing.windings) if own.bus == to_bus[own.line]}


def _rating_shares(network: Network) -> dict[str, float]:
    assert network.paths
    parts, shares = network.paths.parts, defaultdict[str, float](float)
    rated = rated_windings(parts, {line.id: line.to_bus for line in network.lines})
    for own in (own for own in parts.conductors if own.line not in rated):
        shares[own.line] += phase_mask(parse_nodes(own.from_nodes)).bit_count() / 3 * own.rating_share
    for first, *_ in parts.transformers.values():
        to_side = rated[first.line]
        shares[first.line] += first.kva / math.sqrt(3) / network.bus(to_side.bus).base_kv / to_side.rated_a
    return shares


def _bus(bus: Bus, shunt_kva: complex) -> Bus:
    spread = 3 / bus_mask(bus).bit_count()
    return replace(
        bus,
        phases=None,
        shunt_kw=bus.shunt_kw + shunt_kva.real,
        shunt_kvar=bus.shunt_kvar + shunt_kva.imag,
        source_r_ohm=bus.source_r_ohm * spread,
        source_x_ohm=bus.source_x_ohm * spread,
        source_r0_ohm=None,
        source_x0_ohm=None,
    )


def _line(line: Line, share: float, is_described: bool) -> Line:
    ratings = {name: own * share for name in ("max_a", "emergency_a") if (own := getattr(line, name))}
    line = replace(line, phases=None, **ratings)
    if line.pickup_a or line.earth_pickup_a or line.break_ka:  # its fault currents are not those of the real network
        protection = line.protection or ("breaker" if line.pickup_a or line.earth_pickup_a else None)
        line = replace(line, protection=protection, pickup_a=None, earth_pickup_a=None, break_ka=None)
    return line if is_described else replace(line, r_ohm=line.r_ohm / share, x_ohm=line.x_ohm / share)
