"""What a pandapower net holds for fault currents: strengths, zero sequences, and its relays and fuses."""

from __future__ import annotations

import math
import re

from backfeed.grid.elements import INVERTER_FAULT_PU
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.tables import Net

C_MAX = 1.1  # pandapower's impedance of a grid has this voltage factor in it


def source_strength(grid: Row, base_kv: float) -> Row:
    if not (most_mva := grid.get("s_sc_max_mva") or grid.get("s_sc_min_mva")):
        return {}
    r_over_x: float = grid["rx_max"] if "rx_max" in grid else grid.get("rx_min", 0.1)
    least_mva: float = grid.get("s_sc_min_mva") or most_mva
    values = {
        "source_sc_mva": most_mva,
        "source_sc_min_mva": least_mva if least_mva < most_mva else None,
        "source_r_over_x": r_over_x,
    }
    if x0_ohm := grid.get("x0x_max", 0) * C_MAX * base_kv**2 / most_mva / math.hypot(r_over_x, 1):
        values |= {"source_x0_ohm": x0_ohm, "source_r0_ohm": x0_ohm * grid.get("r0x0_max", 0)}
    return values


def note_infeed(draft: Draft, bus: str, name: str, unit: Row) -> None:
    """Without a rating, the usual figures hold."""
    is_machine = name.startswith("gen") or unit.get("generator_type") == "async"
    times = 1 / unit["xdss_pu"] if unit.get("xdss_pu") else unit.get("lrc_pu") if is_machine else unit.get("k")
    if unit.get("sn_mva") and times is not None:
        draft.add_infeed(name, bus, 1e3 * unit["sn_mva"] * times, not is_machine)
    elif name in draft.generators and unit.get("sn_mva") and not is_machine:
        draft.add_infeed(name, bus, 1e3 * unit["sn_mva"] * INVERTER_FAULT_PU, True)
    elif name in draft.generators and (is_machine or unit.get("controllable")):
        draft.generators[name]["inverter"] = not is_machine


def line_zero_sequence(line: Row) -> Row:
    km = line["length_km"] / line.get("parallel", 1)
    r0, x0 = line.get("r0_ohm_per_km", 0), line.get("x0_ohm_per_km", 0)
    return {"r0_ohm": r0 * km, "x0_ohm": x0 * km} if r0 or x0 else {}


def transformer_zero_sequence(unit: Row, z_ohm: complex) -> Row:
    """Only a delta or a zigzag makes an earthed star point a source of earth current."""
    group = re.fullmatch(r"(YN|Y|D|ZN|Z)(yn|y|d|zn|z)\d*", str(unit.get("vector_group", "")))
    if not group or not unit["vk_percent"]:
        return {}
    sides = {"YNyn": "both", "Dyn": "to", "YNd": "from"}.get(group[1] + group[2], "to" if group[2] == "zn" else "none")
    vk, vkr = unit.get("vk0_percent") or unit["vk_percent"], unit.get("vkr0_percent") or unit["vkr_percent"]
    z0_ohm = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0))) * abs(z_ohm / unit["vk_percent"])
    referral = (unit["vn_lv_kv"] / unit["vn_hv_kv"]) ** 2 if sides == "from" else 1
    z0_ohm += 3 * complex(unit.get("rn_ohm", 0), unit.get("xn_ohm", 0)) * referral
    return {"r0_ohm": z0_ohm.real, "x0_ohm": z0_ohm.imag, "earthing": sides}


def read_devices(net: Net, draft: Draft) -> None:
    """Each relay and fuse is noted in the row of its switch, so call this before the branches are read."""
    for index, row in net.active(draft, "protection"):
        device = row["object"]
        switch, is_fuse = net.rows("switch").get(str(device.get("switch_index"))), device["class"] == "Fuse"
        stages_a = [1e3 * device[stage] for stage in ("I_s", "I_g", "I_gg") if device.get(stage)]
        pickup_a = (device.get("i_start_a") or device.get("rated_i_a")) if is_fuse else min(stages_a, default=None)
        if switch is None or not pickup_a:
            draft.list(
                "protective devices whose settings cannot be read, and so are not checked", f"{device['class']} {index}"
            )
        else:
            switch |= {"type": "fuse" if is_fuse else "CB", "pickup_a": min(pickup_a, switch.get("pickup_a", math.inf))}
