"""Lines, switches and regulators."""

from __future__ import annotations

from collections import defaultdict

from backfeed.grid.phases.nodes import parse_nodes
from backfeed.scenarios.importers.draft import FUSE_MELTS_AT, Draft, Row
from backfeed.scenarios.importers.gis.mapping import Feature
from backfeed.scenarios.importers.phases.rows import rounded, terminals
from backfeed.scenarios.importers.phases.windings import ROOT3, add_regulator_unit

USUAL_OHM_PER_KM = {"r_ohm_per_km": 0.4, "x_ohm_per_km": 0.35}
STEP_PCT, USUAL_SET_PU, USUAL_BAND_PU, UNRATED_A, RELAY_V = 0.625, 1.02, 0.02, 1000, 120


def give_phases(draft: Draft, branches: list[Feature]) -> None:
    """A bus has those of its branches. A device that gives none has those of the lines beside it."""
    at: dict[str, set[str]] = defaultdict(set)
    for own in (own for own in branches if "phases" in own.values or own.role == "lines"):
        for node in own.nodes:
            at[node].update(own.values.setdefault("phases", "abc"))
    for own in (own for own in branches if "phases" not in own.values):
        a, b = (at[node] for node in own.nodes)
        own.values["phases"] = "".join(sorted(a & b or a or b)) or "abc"
        for node in own.nodes:
            at[node].update(own.values["phases"])
    for name, bus in draft.buses.items():
        bus["phases"] = "abc" if bus["source"] else "".join(sorted(at[name])) or "abc"


def add_branch(draft: Draft, own: Feature, conductors: dict[str, Row], has_phases: bool) -> None:
    """A regulator's nodes must be in the order of the flow."""
    if len({draft.buses[node]["base_kv"] for node in own.nodes}) > 1:
        draft.list("left out, since they join feeders of different voltages", own.id)
        return
    row: Row = {"name": own.values.get("name"), "switch": "none", "max_a": own.values.get("max_a") or None}
    row |= {"phases": own.values["phases"]} if has_phases else {}
    if own.role == "lines":
        _add_line(draft, own, conductors, row)
    elif own.role == "switches":
        _add_switch(draft, own, row)
    elif own.nodes[0] != own.nodes[1]:
        _add_regulator(draft, own, row)


def _add_line(draft: Draft, own: Feature, conductors: dict[str, Row], row: Row) -> None:
    if (code := own.values.get("conductor")) and code not in conductors:
        draft.list("conductors that are in no table", code)
    values = conductors.get(code or "", {}) | own.values
    if missing := [f"{key} {usual}" for key, usual in USUAL_OHM_PER_KM.items() if key not in values]:
        draft.list(f"lines with no impedance, which get {' and '.join(missing)}", own.id)
    if not (length_km := (values.get("length_m") or (own.shape.length if own.shape else 0)) / 1e3):
        draft.list("lines with no length, and so with no impedance", own.id)
    z_ohm = complex(*(rounded(values.get(key, usual) * length_km) for key, usual in USUAL_OHM_PER_KM.items()))
    max_a, emergency_a = values.get("max_a", 0), values.get("emergency_a", 0)
    row |= {"max_a": max_a or None, "emergency_a": emergency_a if emergency_a > max_a > 0 else None}
    row |= {"length_km": round(length_km, 7), "construction": values.get("construction")}
    draft.add_line(own.id, own.nodes[0], own.nodes[1], z_ohm, False, **row)


def _add_switch(draft: Draft, own: Feature, row: Row) -> None:
    values, kind = own.values, own.values.get("kind", "switch")
    if "open" not in values:
        draft.list("switches with no state, which are taken as closed", own.id)
    row |= {"switch": "remote" if values.get("remote") else "manual", "load_break": kind != "disconnector"}
    if kind not in ("switch", "disconnector"):
        melts_a = FUSE_MELTS_AT * values.get("max_a", 0) * (kind == "fuse")
        row |= {"protection": kind, "pickup_a": values.get("pickup_a") or melts_a or None}
    draft.add_line(own.id, own.nodes[0], own.nodes[1], 0j, bool(values.get("open")), **row)


def _add_regulator(draft: Draft, own: Feature, row: Row) -> None:
    set_pu, band_pu = own.values.get("set_pu") or USUAL_SET_PU, own.values.get("band_pu") or USUAL_BAND_PU
    if not own.values.get("set_pu"):
        draft.list(f"regulators with no set_pu, which keep {USUAL_SET_PU} pu", own.id)
    if "phases" not in row:
        row |= {"tap_ratio": 1.0, "tap_step_pct": STEP_PCT, "tap_side": "to"}
        row |= {"control_low_pu": rounded(set_pu - band_pu / 2), "control_high_pu": rounded(set_pu + band_pu / 2)}
        draft.add_line(own.id, own.nodes[0], own.nodes[1], 0j, False, **row)
        return
    phases, leg_kv = parse_nodes(row["phases"]), draft.buses[own.nodes[0]]["base_kv"] / ROOT3
    ends = [terminals(draft, node, phases, False) for node in own.nodes]
    add_regulator_unit(draft, own.id, ends, (row["max_a"] or UNRATED_A) * leg_kv * len(phases))
    draft.lines[own.id] |= row
    volts = {"set_v": rounded(RELAY_V * set_pu), "band_v": rounded(RELAY_V * band_pu)}
    draft.parts["regulators"].append({"transformer": own.id, "pt_ratio": rounded(leg_kv * 1e3 / RELAY_V), **volts})
