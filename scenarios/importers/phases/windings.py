"""A transformer's rows: its windings, and the line that stands for them in the balanced equivalent."""

from __future__ import annotations

import math
from typing import Any

from backfeed.grid.phases.nodes import is_phase, legs_of, node_text, parse_nodes
from backfeed.scenarios.importers.draft import Draft, Row

ROOT3 = math.sqrt(3)
REGULATOR_X_PCT = 1e-4
LEAST_X_PCT = 1e-5  # of one leg of a star, which may come out as nothing


def with_lag(windings: list[Row], low_side_leads: bool) -> list[Row]:
    """Between a delta and a star, the low side lags the high one by 30 degrees, or else leads it."""
    if len(windings) < 2 or (windings[0]["connection"] == "delta") == (windings[1]["connection"] == "delta"):
        return windings
    high = windings[0] if windings[0]["kv"] >= windings[1]["kv"] else windings[1]
    if (high["connection"] == "delta") == low_side_leads:
        return windings
    return [own | {"connection": own["connection"].replace("delta", "delta_back")} for own in windings]


def add_star(
    draft: Draft,
    name: str,
    windings: list[Row],
    x_pct: dict[tuple[int, int], float],
    is_open: list[bool],
    **values: Any,
) -> None:
    """Three windings on three buses are three transformers around an inner bus. The second keeps the name."""
    first, inner = windings[0], f"{name}.star"
    draft.add_inner_bus(inner, first["bus"], name)
    count = len(legs_of(first["nodes"], first["connection"]))
    kv = draft.buses[inner]["base_kv"] / (ROOT3 if count == 1 else 1)
    star = {"bus": inner, "nodes": node_text(range(1, count + 1)), "connection": "wye", "kv": kv, "tap": 1.0}
    half_pct = sum(x_pct.values()) / 2
    for k, winding in enumerate(windings):
        leg_pct = half_pct - next(x for pair, x in x_pct.items() if k not in pair)
        leg = {(0, 1): leg_pct if abs(leg_pct) > LEAST_X_PCT else LEAST_X_PCT}
        own = star | {"kva": first["kva"], "r_pct": 0.0}
        if k == 0:
            add_transformer(
                draft, name, f"{name}.1", [first, own], leg, is_open[k], switch_at="from" * is_open[k] or None, **values
            )
        else:
            outer = {"part_of": name, "switch_at": "to" * is_open[k] or None}
            add_transformer(
                draft, f"{name}.{k + 1}", name if k == 1 else f"{name}.3", [own, winding], leg, is_open[k], **outer
            )


def add_regulator_unit(draft: Draft, name: str, ends: list[Row], kva: float, tap: float = 1.0) -> None:
    """A transformer with next to no impedance. `kva` is what it lets through."""
    windings = [own | {"kva": kva, "r_pct": 0.0, "tap": ratio} for own, ratio in zip(ends, (1.0, tap), strict=True)]
    add_transformer(draft, name, name, windings, {(0, 1): REGULATOR_X_PCT}, False)


def add_transformer(
    draft: Draft,
    line: str,
    name: str,
    windings: list[Row],
    x_pct: dict[tuple[int, int], float],
    is_open: bool,
    **values: Any,
) -> None:
    for i, winding in enumerate(windings):
        later = " ".join(f"{x:.9g}" for pair, x in x_pct.items() if pair[0] == i)
        draft.parts["windings"].append({"name": name, "line": line, **winding, "x_pct": later or None})
    first = windings[0]
    k, other = next((k, own) for k, own in enumerate(windings) if own["bus"] != first["bus"])
    z_pct = complex(first["r_pct"] + other["r_pct"], x_pct[0, k])
    if len(windings) == 3 and windings[1]["bus"] == windings[2]["bus"]:  # centre-tapped: each half carries half
        r_pct = first["r_pct"] + (windings[1]["r_pct"] + windings[2]["r_pct"]) / 4
        z_pct = complex(r_pct, (x_pct[0, 1] + x_pct[0, 2]) / 2 - x_pct[1, 2] / 4)
    from_pu, to_pu = (_rated_pu(draft, own) for own in (first, other))
    base_ohm = (draft.buses[other["bus"]]["base_kv"] * to_pu) ** 2 / (first["kva"] / 1e3)
    draft.add_line(
        line,
        first["bus"],
        other["bus"],
        z_pct / 100 * base_ohm,
        is_open,
        tap_ratio=min(max(from_pu / to_pu, 0.5), 2),
        g_us=first.get("no_load_loss_pct", 0) / 100 / base_ohm * 1e6,
        b_us=-first.get("magnetising_pct", 0) / 100 / base_ohm * 1e6,
        switch=None if is_open else "none",
        shift_deg=_lead_deg(other) - _lead_deg(first),
        **values,
    )


def _rated_pu(draft: Draft, winding: Row) -> float:
    is_between_phases = sum(map(is_phase, parse_nodes(winding["nodes"]))) > 1
    return winding["kv"] * winding["tap"] / draft.buses[winding["bus"]]["base_kv"] * (1 if is_between_phases else ROOT3)


def _lead_deg(winding: Row) -> float:
    """Of its first coil's voltage over its first phase's."""
    return {"delta": 30.0, "delta_back": -30.0}.get(winding["connection"], 0.0)
