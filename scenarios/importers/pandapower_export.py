"""A network as a pandapower net. What pandapower has no column for goes into columns of our own, and comes back."""

from __future__ import annotations

import math
from typing import Any

from backfeed.grid.arrays import LEAST_REACTANCE_OHM
from backfeed.grid.elements import Line
from backfeed.grid.network import Network
from backfeed.scenarios.importers.pandapower import NO_RATING_KA, OWN
from backfeed.scenarios.problems import missing_extra

FREQUENCY_HZ = 50
BUS_COLUMNS = ("id", "source_max_kva", "priority", "customers", "profile", "load_breaker")
LINE_COLUMNS = ("id", "switch", "switch_at", "protection", "locked_out", "operate_min")


def to_pandapower(network: Network) -> Any:
    """Buses are numbered in order, and ids become names."""
    try:
        import pandapower as pp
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
            pp.create_ext_grid(net, i, vm_pu=bus.source_v_pu)
        if bus.gen_kw or bus.gen_kvar:
            pp.create_sgen(net, i, bus.gen_kw / 1e3, bus.gen_kvar / 1e3)
        if bus.shunt_kw or bus.shunt_kvar:
            pp.create_shunt(net, i, q_mvar=bus.shunt_kvar / 1e3, p_mw=bus.shunt_kw / 1e3)
    ideal = {k for k in network.lines if not any((k.r_ohm, k.x_ohm, k.b_us, k.g_us, k.tap_ratio))}
    _add_lines(pp, net, network, [line for line in network.lines if line.tap_ratio is None and line not in ideal])
    for line in (line for line in network.lines if line in ideal):  # Newton-Raphson cannot take these as lines
        ends = network.bus_index[line.from_bus], network.bus_index[line.to_bus]
        pp.create_switch(net, *ends, "b", closed=not line.normally_open, name=line.id, **_own_values(line, "max_a"))
    for line in (line for line in network.lines if line.tap_ratio is not None):
        _add_transformer(pp, net, network, line)
    return net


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


def _add_transformer(pp: Any, net: Any, network: Network, line: Line) -> None:
    high_kv, low_kv = network.bus(line.from_bus).base_kv, network.bus(line.to_bus).base_kv
    mva = math.sqrt(3) * low_kv * line.max_a / 1e3 if line.max_a else 100.0
    ohm_to_pct, y_mva = 100 * mva / low_kv**2, complex(line.g_us, min(line.b_us, 0)) * low_kv**2 / 1e6
    index = pp.create_transformer_from_parameters(
        net,
        network.bus_index[line.from_bus],
        network.bus_index[line.to_bus],
        sn_mva=mva,
        vn_hv_kv=high_kv * (line.tap_ratio or 1),
        vn_lv_kv=low_kv,
        vkr_percent=line.r_ohm * ohm_to_pct,
        vk_percent=math.hypot(line.r_ohm, line.x_ohm or LEAST_REACTANCE_OHM) * ohm_to_pct,
        pfe_kw=y_mva.real * 1e3,
        i0_percent=100 * abs(y_mva) / mva,
        name=line.id,
        in_service=not _is_out(line),
        **_own_values(line),
    )
    if line.b_us > 0 and not line.normally_open:  # a pandapower transformer has no capacitance
        for bus, scale in ((line.from_bus, (line.tap_ratio or 1) ** -2), (line.to_bus, 1)):
            pp.create_shunt(net, network.bus_index[bus], q_mvar=-line.b_us * low_kv**2 / 2e6 * scale)
    _add_switch(pp, net, network, line, index, "t")


def _add_switch(pp: Any, net: Any, network: Network, line: Line, index: int, kind: str) -> None:
    if line.switch_at != "both" and (line.switch != "none" or line.normally_open):
        bus = network.bus_index[line.from_bus if line.switch_at == "from" else line.to_bus]
        pp.create_switch(net, bus, index, kind, closed=not line.normally_open)
