"""The method of IEC 60909, as changes to the network: rated ratios, no load or shunts, and its correction factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.parts import Phasing, Winding, parse_numbers
from backfeed.grid.protection.devices import LOW_VOLTAGE_KV
from backfeed.grid.quantities import Array

C_MAX, C_MIN, C_MIN_LOW_VOLTAGE = 1.1, 1.0, 0.9  # low voltage is taken to have a tolerance of 10%


def voltage_factors(network: Network, is_weakest: bool) -> Array:
    return np.array([_c_min(bus) if is_weakest else C_MAX for bus in network.buses])


def corrected_network(network: Network, is_weakest: bool) -> Network:
    """The factors for transformers belong to the greatest currents alone."""
    described = network.phasing.described if network.phasing else set()
    return Network(
        tuple(map(_bus, network.buses)),
        tuple(
            _transformer(line, network, is_weakest) if line.tap_ratio and line.id not in described else _bare(line)
            for line in network.lines
        ),
        phasing=network.phasing and _phasing(network.phasing, is_weakest),
    )


def corrected_generator(unit: Generator) -> Generator:
    """By K_G, with the power factor that its two ratings give."""
    if unit.has_inverter or not unit.fault_kva:
        return unit
    x_pu, sin_phi = unit.rating_kva / unit.fault_kva, math.sqrt(max(1 - (unit.p_max_kw / unit.rating_kva) ** 2, 0))
    return replace(unit, fault_pu=(1 + x_pu * sin_phi) / (C_MAX * x_pu))


def _c_min(bus: Bus) -> float:
    return C_MIN_LOW_VOLTAGE if bus.base_kv < LOW_VOLTAGE_KV else C_MIN


def _k_t(x_pu: float, is_weakest: bool) -> float:
    return 1.0 if is_weakest else 0.95 * C_MAX / (1 + 0.6 * abs(x_pu))


def _bus(bus: Bus) -> Bus:
    """A source's short-circuit power already has the voltage factor in it."""
    least_mva = bus.source_sc_min_mva or bus.source_sc_mva
    return replace(
        bus,
        **dict.fromkeys(("p_kw", "q_kvar", "shunt_kw", "shunt_kvar"), 0.0),  # type: ignore[arg-type]
        source_sc_mva=bus.source_sc_mva and bus.source_sc_mva / C_MAX,
        source_sc_min_mva=least_mva and least_mva / _c_min(bus),
    )


def _bare(line: Line) -> Line:
    return replace(line, b_us=0.0) if line.b_us else line


def _transformer(line: Line, network: Network, is_weakest: bool) -> Line:
    """The ratings of its two sides tell its rated ratio."""
    ratio = float(network.arrays.from_weight[network.line_index[line.id]])
    scale = ((line.tap_ratio or 1) / ratio) ** 2 if line.tap_side == "to" else 1.0
    x_pu = line.x_ohm * scale * math.sqrt(3) * (line.max_a or 0) / (1e3 * network.bus(line.to_bus).base_kv)
    scale *= _k_t(x_pu, is_weakest) if line.max_a else 1.0
    ohms = {name: own * scale for name in ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm") if (own := getattr(line, name))}
    return replace(line, tap_ratio=ratio, tap_step_pct=None, **ohms)


def _phasing(phasing: Phasing, is_weakest: bool) -> Phasing:
    """A shunt that earths a neutral stays."""
    return Phasing(
        conductors=tuple(replace(own, b_matrix_us=None) for own in phasing.conductors),
        windings=tuple(own for windings in phasing.transformers.values() for own in _windings(windings, is_weakest)),
        loads=tuple(own for own in phasing.loads if own.kind != "load"),
        shunts=tuple(own for own in phasing.shunts if not any(1 <= node <= 3 for leg in own.legs for node in leg)),
    )


def _windings(windings: Sequence[Winding], is_weakest: bool) -> list[Winding]:
    factor = _k_t(parse_numbers(windings[0].x_pct or "0")[0] / 100, is_weakest)
    return [
        replace(
            own,
            tap=1.0,
            r_pct=own.r_pct * factor,
            x_pct=own.x_pct and " ".join(str(x * factor) for x in parse_numbers(own.x_pct)),
            no_load_loss_pct=0.0,
            magnetising_pct=0.0,
        )
        for own in windings
    ]
