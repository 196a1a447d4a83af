"""The method of IEC 60909, as changes to the network: rated ratios, no load or shunts, and its correction factors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.parts import Phasing, Winding, parse_numbers
from backfeed.grid.protection.devices import LOW_VOLTAGE_KV
from backfeed.grid.quantities import Array

C_MAX, C_MIN, C_MIN_LOW_VOLTAGE = 1.1, 1.0, 0.9  # low voltage is taken to have a tolerance of 10%
BARE_WINDING: dict[str, Any] = {"tap": 1.0, "no_load_loss_pct": 0.0, "magnetising_pct": 0.0}


def voltage_factors(network: Network, is_weakest: bool) -> Array:
    return np.array([c_min(bus.base_kv) if is_weakest else C_MAX for bus in network.buses])


def corrected_network(network: Network, is_weakest: bool) -> Network:
    """The factors for transformers belong to the greatest currents alone."""
    described = network.phasing.described if network.phasing else set()
    units = {k.id: _at_rated_tap(k, network) for k in network.lines if k.tap_ratio and k.id not in described}
    for group in () if is_weakest else _whole_transformers(network, units.values()):
        units |= {line.id: line for line in _corrected(group, network)}
    return Network(
        tuple(map(_bus, network.buses)),
        tuple(units.get(line.id) or _bare(line) for line in network.lines),
        phasing=network.phasing and _phasing(network, is_weakest),
    )


def corrected_generator(unit: Generator) -> Generator:
    """By its own factor, or else by K_G with the power factor that its two ratings give."""
    if unit.has_inverter or not unit.fault_kva:
        return unit
    x_pu, sin_phi = unit.rating_kva / unit.fault_kva, math.sqrt(max(1 - (unit.p_max_kw / unit.rating_kva) ** 2, 0))
    return replace(unit, fault_pu=1 / (x_pu * (unit.iec_factor or k_g(x_pu, sin_phi))))


def k_g(x_pu: float, sin_phi: float) -> float:
    return C_MAX / (1 + x_pu * sin_phi)


def unit_impedance(r_over_x: float) -> complex:
    return complex(r_over_x, 1) / math.hypot(r_over_x, 1)


def c_min(base_kv: float) -> float:
    return C_MIN_LOW_VOLTAGE if base_kv < LOW_VOLTAGE_KV else C_MIN


def _k_t(x_pu: float) -> float:
    return 0.95 * C_MAX / (1 + 0.6 * abs(x_pu))


def _correction(x_per_kva: Sequence[float], kva: Sequence[float]) -> Array:
    """A matrix on the impedances of a transformer's legs. Of three windings, each pair has a factor of its own."""
    if len(kva) == 1:
        return np.array([[_k_t(x_per_kva[0] * kva[0])]])
    pairs = 1 - np.eye(3)
    factors = [_k_t(x * min(np.delete(kva, k))) for k, x in enumerate(pairs @ x_per_kva)]
    return np.linalg.inv(pairs) @ np.diag(factors) @ pairs


def _bus(bus: Bus) -> Bus:
    """A source's short-circuit power already has the voltage factor in it."""
    least_mva = bus.source_sc_min_mva or bus.source_sc_mva
    return replace(
        bus,
        **dict.fromkeys(("p_kw", "q_kvar", "shunt_kw", "shunt_kvar"), 0.0),  # type: ignore[arg-type]
        source_sc_mva=bus.source_sc_mva and bus.source_sc_mva / C_MAX,
        source_sc_min_mva=least_mva and least_mva / c_min(bus.base_kv),
    )


def _bare(line: Line) -> Line:
    return replace(line, b_us=0.0) if line.b_us else line


def _whole_transformers(network: Network, lines: Iterable[Line]) -> list[list[Line]]:
    """Three lines that meet at an inner bus are the legs of one."""
    groups: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        ends = (network.bus(line.from_bus), network.bus(line.to_bus))
        groups[next((bus.part_of for bus in ends if bus.part_of), line.id)].append(line)
    return [own for group in groups.values() for own in ([group] if len(group) == 3 else ([k] for k in group))]


def _at_rated_tap(line: Line, network: Network) -> Line:
    """With no nameplate, the ratings of its two sides tell its rated ratio."""
    from_kv, to_kv = network.bus(line.from_bus).base_kv, network.bus(line.to_bus).base_kv
    ratio = float(network.arrays.from_weight[network.line_index[line.id]])
    if line.rated_from_kv and line.rated_to_kv:
        ratio = line.rated_from_kv / from_kv * to_kv / line.rated_to_kv
    scale = ((line.tap_ratio or 1) / ratio) ** 2 if line.tap_side == "to" else 1.0
    names = "r_ohm", "x_ohm", "r0_ohm", "x0_ohm", "core_r0_ohm", "core_x0_ohm"
    ohms = {name: own * scale for name in names if (own := getattr(line, name))}
    return replace(line, tap_ratio=ratio, tap_step_pct=None, **ohms)


def _corrected(legs: Sequence[Line], network: Network) -> Sequence[Line]:
    """Neither an impedance at a star point nor a transformer with no rating gets a factor."""
    kv = np.array([own.rated_to_kv or network.bus(own.to_bus).base_kv for own in legs])
    kva = [own.rated_kva or math.sqrt(3) * (own.max_a or 0) * own_kv for own, own_kv in zip(legs, kv, strict=True)]
    if not all(kva):
        return legs
    names = "r_ohm", "x_ohm", "r0_ohm", "x0_ohm"
    per_kva = np.array([[getattr(own, name) or 0 for name in names] for own in legs]) / (1e3 * kv[:, None] ** 2)
    ohms = _correction(per_kva[:, 1].tolist(), kva) @ per_kva * 1e3 * kv[:, None] ** 2
    return [
        replace(own, **{name: ohm for name, ohm in zip(names, row, strict=True) if getattr(own, name) is not None})
        for own, row in zip(legs, ohms.tolist(), strict=True)
    ]


def _phasing(network: Network, is_weakest: bool) -> Phasing:
    """A shunt that earths a neutral stays."""
    phasing = network.phasing or Phasing()
    on_line: dict[str, list[list[Winding]]] = defaultdict(list)
    for windings in phasing.transformers.values():
        on_line[windings[0].line].append([replace(own, **BARE_WINDING) for own in windings])
    units: list[list[Winding]] = []
    for lines in _whole_transformers(network, map(network.line, on_line)):
        group = [windings for line in lines for windings in on_line[line.id]]
        is_star = len(lines) == len(group) == 3 and all(len(own) == 2 for own in group)
        for legs in [group] if is_star else ([own] for own in group):
            units += legs if is_weakest else _corrected_windings(legs)
    return Phasing(
        conductors=tuple(replace(own, b_matrix_us=None) for own in phasing.conductors),
        windings=tuple(own for windings in units for own in windings),
        loads=tuple(own for own in phasing.loads if own.kind != "load"),
        shunts=tuple(own for own in phasing.shunts if not any(1 <= node <= 3 for leg in own.legs for node in leg)),
    )


def _corrected_windings(legs: Sequence[list[Winding]]) -> list[list[Winding]]:
    """Percentages are on the kVA of each one's first winding."""
    x_pct = [parse_numbers(own[0].x_pct or "0")[0] for own in legs]
    x_per_kva = [x / 100 / own[0].kva for x, own in zip(x_pct, legs, strict=True)]
    correction = _correction(x_per_kva, [own[-1 if len(legs) > 1 else 0].kva for own in legs])
    if len(legs) == 1:
        return [[_scaled(own, correction.item()) for own in legs[0]]]
    per_kva = np.array([[a.r_pct + b.r_pct, x] for (a, b), x in zip(legs, x_pct, strict=True)])
    kva = np.array([[own[0].kva] for own in legs])
    return [
        [replace(a, r_pct=r, x_pct=str(x)), replace(b, r_pct=0.0)]
        for (a, b), (r, x) in zip(legs, (correction @ (per_kva / kva) * kva).tolist(), strict=True)
    ]


def _scaled(own: Winding, factor: float) -> Winding:
    x_pct = own.x_pct and " ".join(str(x * factor) for x in parse_numbers(own.x_pct))
    return replace(own, r_pct=own.r_pct * factor, x_pct=x_pct)
