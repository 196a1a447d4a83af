"""What a pandapower net holds for fault currents: strengths, zero sequences, and its relays and fuses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU, VECTOR_GROUP
from backfeed.grid.protection.currents.iec60909 import C_MAX, c_min, k_g, unit_impedance
from backfeed.grid.quantities import LARGEST
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.tables import Net

USUAL_R_OVER_X, USUAL_COS_PHI, USUAL_EFFICIENCY_PCT = 0.1, 0.85, 95
GUESSED = "machines that lack some of their short-circuit data, and feed a fault by usual figures"

Impedances = tuple[complex | None, complex | None]  # in ohms: the positive and the zero sequence


def source_strength(sources: Sequence[Row], base_kv: float) -> Row:
    """Of the grids and slack generators at one bus. A short-circuit power has the voltage factor in it."""
    factors = {"max": C_MAX, "min": c_min(base_kv)}
    (z1_ohm, z0_ohm), (weak_ohm, weak0_ohm) = (
        map(_in_parallel, zip(*(_impedances(own, case, factor, base_kv) for own in sources), strict=True))
        for case, factor in factors.items()
    )
    if not (z1_ohm and weak_ohm):
        return {}
    most_mva, least_mva = (
        _tidy(factor * base_kv**2 / abs(own)) for factor, own in zip(factors.values(), (z1_ohm, weak_ohm), strict=True)
    )
    r_over_x, weak_r_over_x = (min(_tidy(own.real / own.imag), 100) for own in (z1_ohm, weak_ohm))
    values = {
        "source_sc_mva": most_mva,
        "source_sc_min_mva": least_mva if least_mva < most_mva else None,
        "source_r_over_x": r_over_x,
        "source_min_r_over_x": None if weak_r_over_x == r_over_x else weak_r_over_x,
    }
    for prefix, own in (("source", z0_ohm), ("source_min", weak0_ohm)):
        values |= {f"{prefix}_r0_ohm": _tidy(own.real), f"{prefix}_x0_ohm": _tidy(own.imag)} if own else {}
    return values


def _tidy(value: float) -> float:
    """Files write a huge number for an infinite one."""
    return min(float(f"{value:.12g}"), LARGEST)


def _in_parallel(impedances: Iterable[complex | None]) -> complex | None:
    return 1 / admittance if (admittance := sum(1 / own for own in impedances if own)) else None


def _impedances(source: Row, case: str, factor: float, base_kv: float) -> Impedances:
    def given(pattern: str, default: float = 0.0) -> float:
        names = (pattern.format(own) for own in (case, "max", "min"))
        return next((source[name] for name in names if name in source), default)

    if source.get("slack"):
        machine = _synchronous(source, base_kv) if source.get("sn_mva") else None
        return machine and machine[0] * machine[1], None
    if not (sc_mva := min(given("s_sc_{}_mva"), LARGEST)):
        return None, None
    z1_ohm = factor * base_kv**2 / sc_mva * unit_impedance(given("rx_{}", USUAL_R_OVER_X))
    return z1_ohm, given("x0x_{}") * z1_ohm.imag * complex(given("r0x0_{}"), 1)


def _synchronous(unit: Row, base_kv: float) -> tuple[complex, float]:
    """Its impedance in ohms, and K_G."""
    x_pu, rated_kv = unit.get("xdss_pu") or 1 / MACHINE_FAULT_PU, unit.get("vn_kv") or base_kv
    sin_phi = math.sqrt(max(1 - unit.get("cos_phi", USUAL_COS_PHI) ** 2, 0))
    factor = base_kv / rated_kv / (1 + unit.get("pg_percent", 0) / 100) * k_g(x_pu, sin_phi)
    return complex(unit.get("rdss_ohm", 0), x_pu * rated_kv**2 / unit["sn_mva"]), factor


def note_infeed(draft: Draft, bus: str, name: str, unit: Row) -> None:
    """Without a rating, the usual figures hold."""
    base_kv, kind, rated_kva = draft.buses[bus]["base_kv"], unit.get("generator_type"), 1e3 * unit.get("sn_mva", 0)
    is_synchronous, r_over_x = name.startswith("gen"), unit.get("rx", USUAL_R_OVER_X)
    is_machine = is_synchronous or kind in ("async", "async_doubly_fed") or not unit.get("current_source", True)
    needs = (
        ("sn_mva", "xdss_pu", "cos_phi")
        if is_synchronous
        else ("max_ik_ka", "kappa")
        if kind == "async_doubly_fed"
        else ("sn_mva", "lrc_pu")
    )
    if is_machine and not (is_told := all(map(unit.get, needs))):
        draft.list(GUESSED, name)
    if is_machine and kind == "async_doubly_fed" and is_told:
        fault_kva = 1e3 * math.sqrt(3 / 2) * base_kv * unit["max_ik_ka"] / unit["kappa"]
        draft.add_infeed(name, bus, fault_kva, inverter=False, r_over_x=r_over_x, iec_factor=1.0)
    elif is_synchronous and rated_kva:
        z_ohm, factor = _synchronous(unit, base_kv)
        values = {"r_over_x": min(z_ohm.real / z_ohm.imag, 100), "iec_factor": factor}
        draft.add_infeed(name, bus, 1e3 * base_kv**2 / abs(z_ohm), inverter=False, **values)
    elif is_machine and rated_kva:
        fault_kva = rated_kva * (unit.get("lrc_pu") or MACHINE_FAULT_PU)
        draft.add_infeed(name, bus, fault_kva, inverter=False, r_over_x=r_over_x, iec_factor=1.0)
    elif rated_kva:
        draft.add_infeed(name, bus, rated_kva * unit.get("k", INVERTER_FAULT_PU), inverter=True)
    elif name in draft.generators and (is_machine or unit.get("controllable")):
        draft.generators[name]["inverter"] = not is_machine


def note_motor(draft: Draft, bus: str, name: str, motor: Row) -> None:
    if not all(map(motor.get, ("lrc_pu", "cos_phi_n", "efficiency_n_percent"))):
        draft.list(GUESSED, name)
    cos_phi, base_kv = motor.get("cos_phi_n") or motor["cos_phi"], draft.buses[bus]["base_kv"]
    rated_kva = 1e5 * motor["pn_mech_mw"] / (motor.get("efficiency_n_percent") or USUAL_EFFICIENCY_PCT) / cos_phi
    fault_kva = rated_kva * (motor.get("lrc_pu") or MACHINE_FAULT_PU) * (base_kv / (motor.get("vn_kv") or base_kv)) ** 2
    draft.add_motor(bus, fault_kva, motor.get("rx", USUAL_R_OVER_X))


def line_zero_sequence(line: Row, frequency_hz: float) -> Row:
    km, count = line["length_km"], line.get("parallel", 1)
    r0, x0 = line.get("r0_ohm_per_km", 0), line.get("x0_ohm_per_km", 0)
    b0_us = 2e-3 * math.pi * frequency_hz * line.get("c0_nf_per_km", 0) * km * count
    return {"r0_ohm": r0 * km / count, "x0_ohm": x0 * km / count, "b0_us": b0_us} if r0 or x0 else {}


def transformer_zero_sequence(draft: Draft, name: str, unit: Row, z0_ohm: complex) -> Row:
    """pandapower counts the core only where no delta is in parallel with it."""
    text = str(unit.get("vector_group", ""))
    if not (group := VECTOR_GROUP.fullmatch("ZND" if text.upper() == "ZD" else text.upper())):
        if text:
            draft.list("transformers whose vector_group is not known, so no earth fault is checked beyond them", name)
        return {}
    kinds = group.groups()
    values = {"vector_group": kinds[0] + kinds[1].lower(), "r0_ohm": z0_ohm.real, "x0_ohm": z0_ohm.imag}
    values |= {"neutral_r_ohm": unit.get("rn_ohm") or None, "neutral_x_ohm": unit.get("xn_ohm") or None}
    if "YN" in kinds and "D" not in kinds and unit.get("mag0_percent"):
        core_ohm = abs(z0_ohm) * unit["mag0_percent"] / 100 * unit_impedance(unit.get("mag0_rx", 0))
        values |= {"core_r0_ohm": _tidy(core_ohm.real), "core_x0_ohm": _tidy(core_ohm.imag)}
    elif set(kinds) == {"Y", "YN"} and "is_a_leg" not in unit:
        draft.list("transformers with no delta and no mag0_percent, so no earth fault is checked beyond them", name)
    if kinds[0] == "ZN" or kinds == ("YN", "YN"):
        values["z0_from_share"] = unit.get("si0_hv_partial")
    if kinds[1] == "ZN":
        draft.list("zigzag secondaries whose earth faults go by vk0_percent alone, unlike pandapower's", name)
    return values


def read_devices(net: Net, draft: Draft) -> None:
    """Each relay and fuse is noted in the row of its switch, so call this before the branches are read."""
    for index, row in net.active(draft, "protection"):
        device, name = row["object"], f"{row['object']['class']} {index}"
        switch, is_fuse = net.rows("switch").get(str(device.get("switch_index"))), device["class"] == "Fuse"
        stages_a = [1e3 * device[stage] for stage in ("I_s", "I_g", "I_gg") if device.get(stage)]
        pickup_a = (device.get("i_start_a") or device.get("rated_i_a")) if is_fuse else min(stages_a, default=None)
        if switch is None or not pickup_a:
            draft.list("protective devices whose settings cannot be read, and so are not checked", name)
        else:
            switch |= {"type": "fuse" if is_fuse else "CB", "pickup_a": min(pickup_a, switch.get("pickup_a", math.inf))}
            draft.list("devices whose times are not read, so the nearest to a fault always trips first", name)
