"""The keys of the input files in plain words, for pages that show or ask for their values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

UNITS = {
    **{"kw_per_min": "kW/min", "per_km_year": "per km and year", "per_year": "a year", "m_s": "m/s", "kmh": "km/h"},
    **{"kw": "kW", "kvar": "kvar", "kva": "kVA", "mva": "MVA", "kwh": "kWh", "kv": "kV", "ka": "kA", "a": "A"},
    **{"ohm": "ohm", "us": "\u00b5S", "pu": "pu", "pct": "%", "deg": "\u00b0", "km": "km", "m": "m"},
    **{"min": "min", "h": "h", "s": "s"},
}
NAMES = {
    "at_min": "time after the start",
    "b_us": "susceptance",
    "base_kv": "nominal voltage",
    "break_ka": "breaking capacity",
    "emergency_a": "emergency rating",
    "emergency_min": "emergency time",
    "energy_kwh": "fuel or capacity",
    "failures_per_km_year": "failures",
    "failures_per_year": "failures",
    "from_bus": "from",
    "g_us": "conductance",
    "gen_kvar": "fixed reactive generation",
    "gen_kw": "fixed generation",
    "horizon_min": "length of the run",
    "locate_min": "time to locate a fault",
    "max_a": "rating",
    "max_kva": "derated to",
    "operate_min": "time to operate",
    "p_kw": "active power",
    "p_max_kw": "greatest output",
    "p_min_kw": "least output",
    "pickup_a": "pick-up",
    "q_kvar": "reactive power",
    "q_max_kvar": "greatest reactive output",
    "q_min_kvar": "least reactive output",
    "r_ohm": "resistance",
    "repair_min": "repair time",
    "s_max_kva": "rating",
    "soc": "state of charge",
    "source_max_kva": "source rating",
    "source_sc_mva": "short-circuit power",
    "source_v_pu": "source voltage",
    "start": "start, as a time of day",
    "start_up_min": "start-up time",
    "to_bus": "to",
    "unit_costs.automate": "price of automating a switch",
    "unit_costs.tie": "price of a new tie's switch",
    "unit_costs.tie_per_km": "price of a new tie, for each km",
    "unit_costs.uprate_per_km": "price of uprating, for each km",
    "v_max_pu": "highest voltage",
    "v_min_pu": "lowest voltage",
    "x_ohm": "reactance",
}


def label_of(key: str) -> tuple[str, str]:
    """Its words, and its unit if it has one."""
    ending = next((own for own in UNITS if key.endswith(f"_{own}") and not key.endswith("_per_km")), "")
    return NAMES.get(key) or key.removesuffix(f"_{ending}").replace("_", " ").replace(".", " "), UNITS.get(ending, "")


def in_words(values: Mapping[str, Any]) -> str:
    """Such as "remote switch, rating 300 A"."""
    return ", ".join(_phrase(key, value) for key, value in values.items() if value is not None)


def _phrase(key: str, value: Any) -> str:
    words, unit = label_of(key)
    if key in ("name", "id"):
        return str(value)
    if isinstance(value, bool):
        return words if value else f"not {words}"
    if isinstance(value, Mapping):
        return f"{words} ({in_words(value)})"
    if isinstance(value, list | tuple):
        return f"{words} {', '.join(map(str, value))}"
    if key in ("switch", "load_breaker"):
        return f"{'no' if value == 'none' else value} {words}"
    return f"{words} {f'{value:,.6g}' if isinstance(value, int | float) else value} {unit}".strip()
