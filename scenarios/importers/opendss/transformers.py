"""Transformers, each as its windings and as the line that stands for them."""

from __future__ import annotations

import itertools
import math

from backfeed.grid.phases.nodes import legs_of, node_text
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.opendss.branches import failure_data
from backfeed.scenarios.importers.opendss.engine import PARTLY_OPEN, Engine, switch_end
from backfeed.scenarios.importers.opendss.scripts.script import Script
from backfeed.scenarios.importers.phases.rows import add_admittance
from backfeed.scenarios.importers.phases.windings import ROOT3, add_star, add_transformer, with_lag

DEFAULT_LOADING = 1.1  # OpenDSS's normal rating over the nameplate, which holds here unless a script says so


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
            add_transformer(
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
            add_star(draft, name, windings, x_pct, is_open, **values)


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
    engine.show(units, name)
    for number, terminal in enumerate(engine.terminals(), 1):
        units.Wdg(number)
        coils = engine.coils(terminal, phases, units.IsDelta(), units.kV())
        if len(coils) == 1 and len(legs_of(coils[0]["nodes"], coils[0]["connection"])) == phases:
            found.append(coils[0] | {"kva": units.kVA(), "tap": units.Tap(), "r_pct": units.R()})
        if not units.IsDelta() and units.Rneut() >= 0 and (star := terminal.nodes[phases]):
            z_ohm = complex(units.Rneut(), units.Xneut()) or 1e-6
            add_admittance(engine.draft, f"transformer.{name}.neutral{number}", terminal.bus, (star, 0), 1 / z_ohm)
    return with_lag(found, engine.text("leadlag") in ("lead", "euro"))
