"""The columns of a line from a pandapower transformer, and a three-winding one as three of those."""

from __future__ import annotations

import cmath
import math
import re

from backfeed.scenarios.importers.draft import Draft, Row

WINDINGS = ("hv", "mv", "lv")
TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def transformer_values(unit: Row, high_kv: float, low_kv: float) -> tuple[complex, Row]:
    """Its impedance in ohms, and its other columns. The two voltages are those of its buses."""
    count, (kv, shift_deg) = unit.get("parallel", 1), _tapped(unit)
    mva, iron_mw = unit["sn_mva"] * count, unit.get("pfe_kw", 0) / 1e3 * count
    magnetising_mvar = math.sqrt(max((unit.get("i0_percent", 0) / 100 * mva) ** 2 - iron_mw**2, 0))
    rated_a = {side: 1e3 * mva * unit.get("df", 1) / math.sqrt(3) / unit[f"vn_{side}_kv"] for side in kv}
    is_nominal = math.isclose(rated_a["hv"] * high_kv, rated_a["lv"] * low_kv)
    return _impedance_pct(unit["vk_percent"], unit["vkr_percent"]) / 100 * kv["lv"] ** 2 / mva, {
        "tap_ratio": kv["hv"] / kv["lv"] * low_kv / high_kv,
        "tap_side": "to" if kv["lv"] != unit["vn_lv_kv"] else None,
        "shift_deg": math.fmod(shift_deg, 360),
        "max_a": rated_a["lv"],
        "max_from_a": None if is_nominal else rated_a["hv"],
        "g_us": 1e6 * iron_mw / kv["lv"] ** 2,
        "b_us": -1e6 * magnetising_mvar / kv["lv"] ** 2,
    }


def nameplate(unit: Row) -> Row:
    rated_kva = 1e3 * unit["sn_mva"] * unit.get("parallel", 1)
    return {"rated_kva": rated_kva, "rated_from_kv": unit["vn_hv_kv"], "rated_to_kv": unit["vn_lv_kv"]}


def zero_sequence_ohm(unit: Row) -> complex:
    z0_pct = _impedance_pct(*(unit.get(f"{name}0_percent") or unit[f"{name}_percent"] for name in ("vk", "vkr")))
    return z0_pct / 100 * _tapped(unit)[0]["lv"] ** 2 / unit["sn_mva"] / unit.get("parallel", 1)


def has_working_tap(unit: Row) -> bool:
    """pandapower 3 applies a tap only where the changer has a type; earlier files have another column instead."""
    is_complete = "tap_neutral" in unit and "tap_pos" in unit and unit.get("tap_side") in ("hv", "lv")
    return is_complete and (unit.get("tap_changer_type") in TAP_CHANGERS or "tap_phase_shifter" in unit)


def note_taps(draft: Draft, name: str, unit: Row) -> None:
    if unit.get("tap_pos", 0) != unit.get("tap_neutral", 0) and not has_working_tap(unit):
        draft.list("taps with no neutral, side or changer type, which as in pandapower have no effect", name)


def legs(unit: Row) -> dict[str, Row]:
    """By winding: a two-winding transformer whose hv side is the star point, at the highest rated voltage."""
    group = re.fullmatch(r"(YN|ZN|[YZD])\d*" * 3, str(unit.get("vector_group", "")).upper())
    found, positive, zero = {}, _star_pct(unit, ""), _star_pct(unit, "0")
    for k, side in enumerate(WINDINGS, 1):
        leg = found[side] = {
            "is_a_leg": True,
            "sn_mva": unit[f"sn_{side}_mva"],
            "vn_hv_kv": unit["vn_hv_kv"],
            "vn_lv_kv": unit[f"vn_{side}_kv"],
            "shift_degree": unit.get(f"shift_{side}_degree", 0),
            "vector_group": f"YN{group[k]}" if group else unit.get("vector_group", "") and "unknown",
        }
        for mark, z_pct in (("", positive[side]), ("0", zero[side])):
            leg |= {f"vk{mark}_percent": math.copysign(abs(z_pct), z_pct.imag), f"vkr{mark}_percent": z_pct.real}
        if side == unit.get("loss_side", "hv") or (side == "hv" and unit.get("loss_side") not in WINDINGS):
            leg |= {"pfe_kw": unit.get("pfe_kw", 0), "i0_percent": unit.get("i0_percent", 0)}
        if side == unit.get("tap_side"):
            leg |= {key: value for key, value in unit.items() if key.startswith("tap")} | _leg_tap(unit)
    return found


def _star_pct(unit: Row, mark: str) -> dict[str, complex]:
    """By winding, on its own rating. The mark is 0 for the zero sequence."""
    mva, between = {side: unit[f"sn_{side}_mva"] for side in WINDINGS}, {}
    for side, other in zip(WINDINGS, ("mv", "lv", "hv"), strict=True):  # for each MVA, from this winding to the next
        vk, vkr = (unit.get(f"{key}{mark}_{side}_percent") or unit[f"{key}_{side}_percent"] for key in ("vk", "vkr"))
        between[side] = _impedance_pct(vk, vkr) / min(mva[side], mva[other])
    opposites = zip(WINDINGS, ("mv", "lv", "hv"), strict=True)
    return {side: (sum(between.values()) / 2 - between[opposite]) * mva[side] for side, opposite in opposites}


def _leg_tap(unit: Row) -> Row:
    if not unit.get("tap_at_star_point"):
        return {"tap_side": "lv"}
    step, steps = unit.get("tap_step_percent", 0), unit.get("tap_pos", 0) - unit.get("tap_neutral", 0)
    return {"tap_side": "hv", "tap_step_percent": -100 * step / (100 + step * steps)}


def _impedance_pct(vk: float, vkr: float) -> complex:
    return complex(vkr, math.copysign(math.sqrt(max(vk**2 - vkr**2, 0)), vk))


def _tapped(unit: Row) -> tuple[dict[str, float], float]:
    """Each side's voltage at the present tap, and the phase shift."""
    kv, shift_deg = {"hv": unit["vn_hv_kv"], "lv": unit["vn_lv_kv"]}, unit.get("shift_degree", 0)
    if not has_working_tap(unit):
        return kv, shift_deg
    steps, sense = unit["tap_pos"] - unit["tap_neutral"], 1 if unit["tap_side"] == "hv" else -1
    share, step_deg = steps * unit.get("tap_step_percent", 0) / 100, unit.get("tap_step_degree", 0)
    if unit.get("tap_changer_type") == "Ideal" or unit.get("tap_phase_shifter"):
        return kv, shift_deg + sense * (steps * step_deg or 2 * math.degrees(math.asin(share / 2)))
    turns = 1 + cmath.rect(share, math.radians(step_deg))
    kv[unit["tap_side"]] *= abs(turns)
    return kv, shift_deg + sense * math.degrees(cmath.phase(turns))
