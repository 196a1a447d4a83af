"""Transformers, each as its windings and as the line that stands for them."""

from __future__ import annotations

import itertools
import math
from typing import Any

from backfeed.grid.phases.nodes import is_phase, legs_of, node_text, parse_nodes
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.opendss.branches import add_admittance, failure_data
from backfeed.scenarios.importers.opendss.engine import PARTLY_OPEN, Engine, switch_end
from backfeed.scenarios.importers.opendss.scripts.script import Script

ROOT3 = math.sqrt(3)
DEFAULT_LOADING = 1.1  # OpenDSS's normal rating over the nameplate, which holds here unless a script says so
LEAST_X_PCT = 1e-5  # of one leg of a star, which may come out as nothing


def read_transformers(engine: Engine, script: Script) -> None:
    draft = engine.draft
    for own in engine.each("transformer", keeps_disabled=True):
        if not {end.bus for end in engine.terminals()} <= draft.buses.keys():
            draft.list("left out, being disabled, so no plan can use them", f"transformer.{own}")
            continue
        name, windings, opened = f"transformer.{own}", _windings(engine, own), engine.open_terminals()
        buses = list(dict.fromkeys(winding["bus"] for winding in windings))
        if len(buses) < 2 or len(windings) < engine.element.NumTerminals() or len(windings) > 3 < len(buses) + 1:
            heading = "transformers left out with all that they feed, since their connection is not known here"
            draft.list(heading, own, engine.numbers("kvas")[0])
            continue
        pairs = itertools.combinations(range(len(windings)), 2)
        x_pct = dict(zip(pairs, engine.numbers("xscarray"), strict=True))
        windings[0] |= {"no_load_loss_pct": engine.number("%noloadloss"), "magnetising_pct": engine.number("%imag")}
        values: Row = failure_data(engine) if script.has_failure_data else {}
        share = engine.number("normhkva") / windings[0]["kva"]
        is_given = script.sets("transformer", own, "normhkva") or not math.isclose(share, DEFAULT_LOADING)
        values["loading_share"] = share if is_given and share > 0 else None
        values["emergency_share"] = engine.number("emerghkva") / windings[0]["kva"] / (values["loading_share"] or 1)
        sides = [[k for k, winding in enumerate(windings) if winding["bus"] == bus] for bus in buses]
        is_open = [all(all(opened[k]) for k in side) for side in sides]
        if partly := [
            opened[k] for side, whole in zip(sides, is_open, strict=True) for k in side if any(opened[k]) > whole
        ]:
            windings = _without_open_limbs(draft, name, windings, list(map(any, zip(*partly, strict=True))))
        if len(buses) == 2:
            _add(
                draft,
                name,
                name,
                windings,
                x_pct,
                any(is_open),
                switch_at=switch_end([[own] for own in is_open]),
                **values,
            )
        else:
            _add_star(draft, name, windings, x_pct, is_open, **values)


def _without_open_limbs(draft: Draft, name: str, windings: list[Row], is_open: list[bool]) -> list[Row]:
    """Only between two stars does each limb work without the others."""
    kept = [k for k, own in enumerate(is_open) if not own]
    if not kept or {own["bus"] for own in windings[2:]} or any(own["connection"] != "wye" for own in windings):
        draft.list(PARTLY_OPEN, name)
        return windings
    draft.list("transformers that are open on only some phases, which no plan can close", name)
    found = []
    for own in windings:
        legs = [legs_of(own["nodes"], "wye")[k] for k in kept]
        nodes = node_text([*(end for end, _ in legs), *filter(None, [legs[0][1]])])
        kv = own["kv"] / (ROOT3 if len(kept) == 1 else 1)
        found.append(own | {"nodes": nodes, "kv": kv, "kva": own["kva"] * len(kept) / len(is_open)})
    return found


def _windings(engine: Engine, name: str) -> list[Row]:
    units, phases, found = engine.dss.Transformers, engine.element.NumPhases(), []
    units.Name(name)
    for number, terminal in enumerate(engine.terminals(), 1):
        units.Wdg(number)
        coils = engine.coils(terminal, phases, units.IsDelta(), units.kV())
        if len(coils) == 1 and len(legs_of(coils[0]["nodes"], coils[0]["connection"])) == phases:
            found.append(coils[0] | {"kva": units.kVA(), "tap": units.Tap(), "r_pct": units.R()})
        if not units.IsDelta() and units.Rneut() >= 0 and (star := terminal.nodes[phases]):
            z_ohm = complex(units.Rneut(), units.Xneut()) or 1e-6
            add_admittance(engine, f"transformer.{name}.neutral{number}", terminal.bus, (star, 0), 1 / z_ohm)
    if len(found) > 1 and (found[0]["connection"] == "delta") != (found[1]["connection"] == "delta"):
        high = found[0] if found[0]["kv"] >= found[1]["kv"] else found[1]
        if (high["connection"] == "delta") != (engine.text("leadlag") in ("lead", "euro")):
            found = [own | {"connection": own["connection"].replace("delta", "delta_back")} for own in found]
    return found


def _add_star(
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
            _add(
                draft, name, f"{name}.1", [first, own], leg, is_open[k], switch_at="from" * is_open[k] or None, **values
            )
        else:
            outer = {"part_of": name, "switch_at": "to" * is_open[k] or None}
            _add(draft, f"{name}.{k + 1}", name if k == 1 else f"{name}.3", [own, winding], leg, is_open[k], **outer)


def _add(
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
