"""A network as a pandapower net. What pandapower has no column for goes into columns of our own, and comes back."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from backfeed.grid.arrays import LEAST_REACTANCE_OHM
from backfeed.grid.elements import Battery, Bus, Generator, Line
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import balanced_equivalent
from backfeed.scenarios.importers.pandapower.tables import NO_RATING_KA, OWN
from backfeed.scenarios.model.protection import BUS_PROTECTION_COLUMNS, LINE_PROTECTION_COLUMNS
from backfeed.scenarios.problems import missing_extra

FREQUENCY_HZ = 50
BUS_COLUMNS = (
    "id",
    "name",
    "feeder",
    "source_max_kva",
    "source_emergency_kva",
    "emergency_min",
    "priority",
    "customers",
    "profile",
    "profile_q",
    "source_profile",
    "load_breaker",
    "part_of",
    "source_r_ohm",
    "source_x_ohm",
    *BUS_PROTECTION_COLUMNS,
)
LINE_COLUMNS = (
    "id",
    "name",
    "from_switch",
    "to_switch",
    "construction",
    "emergency_a",
    "emergency_min",
    "switch",
    "switch_at",
    "protection",
    "locked_out",
    "operate_min",
    "max_from_a",
    "part_of",
    *LINE_PROTECTION_COLUMNS,
)


def to_pandapower(network: Network) -> Any:
    """Buses are numbered in order, and ids become names. A three-phase network goes as its balanced equivalent."""
    network = balanced_equivalent(network)
    try:
        import pandapower as pp
        import pandapower.control
    except ImportError:
        raise missing_extra("export", "pandapower", "pandapower") from None
    net, buses = pp.create_empty_network(f_hz=FREQUENCY_HZ), network.buses
    pp.create_buses(
        net, len(buses), [bus.base_kv for bus in buses], name=[bus.id for bus in buses], **_own(buses, BUS_COLUMNS)
    )
    net.bus["geo"] = [
        None if b.x is None or b.y is None else f'{{"coordinates": [{b.x}, {b.y}], "type": "Point"}}' for b in buses
    ]
    loaded = [i for i, bus in enumerate(buses) if bus.has_load]
    load, z_pct, i_pct = (
        network.arrays.load_kva[loaded] / 1e3,
        network.arrays.z_share[loaded] * 100,
        network.arrays.i_share[loaded] * 100,
    )
    shares = {
        "const_z_p_percent": z_pct.real,
        "const_z_q_percent": z_pct.imag,
        "const_i_p_percent": i_pct.real,
        "const_i_q_percent": i_pct.imag,
    }
    pp.create_loads(net, loaded, load.real, load.imag, **shares)
    for i, bus in enumerate(buses):
        if bus.source:
            _add_source(pp, net, i, bus)
        if bus.cap_step_kvar:
            _add_capacitor(pp, net, i, bus)
        if bus.gen_kw or bus.gen_kvar:
            pp.create_sgen(net, i, bus.gen_kw / 1e3, bus.gen_kvar / 1e3)
        if bus.shunt_kw or bus.shunt_kvar:
            pp.create_shunt(net, i, q_mvar=bus.shunt_kvar / 1e3, p_mw=bus.shunt_kw / 1e3)
    for unit in network.generators:
        _add_unit(pp, net, network.bus_index[unit.bus], unit)
    transformers = dict.fromkeys(line for line in network.lines if line.tap_ratio is not None or line.shift_deg)
    ideal = {k for k in network.lines if not any((k.r_ohm, k.x_ohm, k.b_us, k.g_us)) and k not in transformers}
    _add_lines(pp, net, network, [line for line in network.lines if line not in transformers and line not in ideal])
    for line in (line for line in network.lines if line in ideal):  # Newton-Raphson cannot take these as lines
        ends = network.bus_index[line.from_bus], network.bus_index[line.to_bus]
        values = {"in_ka": (line.max_a or math.nan) / 1e3, **_own_values(line, "max_a")}
        pp.create_switch(net, *ends, "b", closed=not line.normally_open, name=line.id, **values)
    for line in transformers:
        _add_transformer(pp, net, network, line)
    return net


def _add_source(pp: Any, net: Any, index: int, bus: Bus) -> None:
    """pandapower has no impedance in a source, so the voltage gets a bus of its own."""
    if bus.source_r_ohm or bus.source_x_ohm:
        mark, base_ohm = {OWN + "behind": index}, bus.base_kv**2
        behind = pp.create_bus(net, bus.base_kv, name=f"behind {bus.id}", **mark)
        pp.create_impedance(net, behind, index, bus.source_r_ohm / base_ohm, bus.source_x_ohm / base_ohm, 1, **mark)
        index = behind
    strength = {}
    if bus.source_sc_mva and not (bus.source_r_ohm or bus.source_x_ohm):
        strength = {"s_sc_max_mva": bus.source_sc_mva, "s_sc_min_mva": bus.source_sc_min_mva or bus.source_sc_mva}
        strength |= dict.fromkeys(("rx_max", "rx_min"), bus.source_r_over_x)
    pp.create_ext_grid(net, index, vm_pu=bus.source_v_pu, va_degree=bus.source_angle_deg, **strength)


def _add_capacitor(pp: Any, net: Any, index: int, bus: Bus) -> None:
    from pandapower.control.controller.shunt_control import DiscreteShuntController

    shunt = pp.create_shunt(net, index, -(bus.cap_step_kvar or 0) / 1e3, step=bus.cap_position, max_step=bus.cap_steps)
    low_pu, high_pu = bus.control_low_pu or 0, bus.control_high_pu or 2
    DiscreteShuntController(net, shunt, (low_pu + high_pu) / 2, tol=(high_pu - low_pu) / 2)


def _add_unit(pp: Any, net: Any, index: int, unit: Generator) -> None:
    values = {key: value for key, value in asdict(unit).items() if value is not None}
    own = {OWN + key: value for key, value in (values | {"is_battery": isinstance(unit, Battery)}).items()}
    pp.create_sgen(net, index, (unit.p_kw or 0) / 1e3, (unit.q_kvar or 0) / 1e3, name=unit.name, **own)


def _own(records: Any, columns: tuple[str, ...]) -> dict[str, list[Any]]:
    return {OWN + column: [getattr(record, column) for record in records] for column in columns}


def _own_values(line: Line, *more: str) -> dict[str, Any]:
    return {name: value for name, (value,) in _own([line], (*LINE_COLUMNS, *more)).items() if value is not None}


def _is_out(line: Line) -> bool:
    return line.normally_open and line.switch_at == "both"


def _add_lines(pp: Any, net: Any, network: Network, lines: list[Line]) -> None:
    km = [line.length_km or 1.0 for line in lines]
    indices = pp.create_lines_from_parameters(
        net,
        [network.bus_index[line.from_bus] for line in lines],
        [network.bus_index[line.to_bus] for line in lines],
        km,
        [line.r_ohm / own for line, own in zip(lines, km, strict=True)],
        [(line.x_ohm or LEAST_REACTANCE_OHM) / own for line, own in zip(lines, km, strict=True)],
        [line.b_us / own / (2e-3 * math.pi * FREQUENCY_HZ) for line, own in zip(lines, km, strict=True)],
        [line.max_a / 1e3 if line.max_a else NO_RATING_KA for line in lines],
        g_us_per_km=[line.g_us / own for line, own in zip(lines, km, strict=True)],
        name=[line.id for line in lines],
        in_service=[not _is_out(line) for line in lines],
        **_own(lines, LINE_COLUMNS),
    )
    for index, line in zip(indices, lines, strict=True):
        _add_switch(pp, net, network, line, index, "l")


def _voltages_and_tap(line: Line, high_kv: float, low_kv: float) -> dict[str, Any]:
    """pandapower rates each side by its own voltage. So a fixed ratio goes into one step of a tap instead."""
    kv = {"hv": high_kv * (line.tap_ratio or 1), "lv": low_kv}
    if line.tap_step_pct:
        side, step_pct = "hv" if line.tap_side == "from" else "lv", line.tap_step_pct
        positions = {"tap_pos": line.tap_position, "tap_min": line.tap_min, "tap_max": line.tap_max}
    else:
        rated_kv = low_kv * line.max_a / line.max_from_a if line.max_a and line.max_from_a else high_kv
        side, step_pct, positions = "hv", 100 * (kv["hv"] / rated_kv - 1), {"tap_pos": 1, "tap_min": 1, "tap_max": 1}
    kv[side] /= 1 + positions["tap_pos"] * step_pct / 100
    tap = {"tap_side": side, "tap_neutral": 0, "tap_step_percent": step_pct, "tap_changer_type": "Ratio", **positions}
    return {"vn_hv_kv": kv["hv"], "vn_lv_kv": kv["lv"], **tap}


def _add_transformer(pp: Any, net: Any, network: Network, line: Line) -> None:
    high_kv, low_kv = network.bus(line.from_bus).base_kv, network.bus(line.to_bus).base_kv
    ratings = _voltages_and_tap(line, high_kv, low_kv)
    mva = math.sqrt(3) * ratings["vn_lv_kv"] * line.max_a / 1e3 if line.max_a else 100.0
    ohm_to_pct, y_mva = 100 * mva / low_kv**2, complex(line.g_us, min(line.b_us, 0)) * low_kv**2 / 1e6
    index = pp.create_transformer_from_parameters(
        net,
        network.bus_index[line.from_bus],
        network.bus_index[line.to_bus],
        sn_mva=mva,
        shift_degree=line.shift_deg,
        vkr_percent=line.r_ohm * ohm_to_pct,
        vk_percent=math.copysign(math.hypot(line.r_ohm, line.x_ohm or LEAST_REACTANCE_OHM), line.x_ohm) * ohm_to_pct,
        pfe_kw=y_mva.real * 1e3,
        i0_percent=100 * abs(y_mva) / mva,
        name=line.id,
        in_service=not _is_out(line),
        **ratings,
        **_own_values(line),
    )
    if line.tap_step_pct and not line.control_bus:  # pandapower's controller watches only its own ends
        side = "hv" if line.control_side == "from" else "lv"
        pp.control.DiscreteTapControl(net, index, line.control_low_pu or 0, line.control_high_pu or 2, side=side)
    if line.b_us > 0 and not line.normally_open:  # a pandapower transformer has no capacitance
        for bus, scale in ((line.from_bus, (line.tap_ratio or 1) ** -2), (line.to_bus, 1)):
            pp.create_shunt(net, network.bus_index[bus], q_mvar=-line.b_us * low_kv**2 / 2e6 * scale)
    _add_switch(pp, net, network, line, index, "t")


def _add_switch(pp: Any, net: Any, network: Network, line: Line, index: int, kind: str) -> None:
    if line.switch_at != "both" and (line.switch != "none" or line.normally_open):
        bus = network.bus_index[line.from_bus if line.switch_at == "from" else line.to_bus]
        pp.create_switch(net, bus, index, kind, closed=not line.normally_open)
