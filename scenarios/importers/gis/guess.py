"""A first guess at a mapping, from the names of layers and columns."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from backfeed.scenarios.importers.gis.layers import Layer
from backfeed.scenarios.importers.gis.mapping import CHOICES, FORMAT, ROLES

# The first role that fits wins. The short codes are those of Brazil's public model, BDGD.
LAYERS = {
    "regulators": "regulat|unre",
    "capacitors": "capacit|^caps?$|uncr",
    "switches": "switch|fuse|breaker|reclos|disconn|sectional|device|schalter|^ties?$|unse",
    "transformers": "transf|xfmr|trafo|loads?$|untr",
    "generators": "generat|^ders?$|^pv$",
    "sources": "source|feeder|substation|circuit|ctmt",
    "conductors": "conductor|wire|catalog|type|segcon",
}
COLUMNS = {
    "id": "facilityid codid assetid id code (?!from|to|node|bus).*id",
    "name": "name nome label",
    "from_node": "(from|start|f)(node|bus)?(id)? (node|bus|pac)(1|a|from)",
    "to_node": "(to|end|t)(node|bus)?(id)? (node|bus|pac)(2|b|to)",
    "node": "(head|start)?(node|bus)(id)? pac pac1 pacini head",
    "phases": "phas(e|es|ing|edesig.*) fasconp?",
    "length_m": "len(gth)?m? comp len(gth)?(km|ft)",
    "conductor": "cond(uctor)?(id|type|code)? wire(type)? tipcnd linecode",
    "r_ohm_per_km": "r1?(ohm)?(per)?(km)?",
    "x_ohm_per_km": "x1?(ohm)?(per)?(km)?",
    "max_a": "maxa amp(s|acity) rat(ed|ing)a? cnom imax",
    "emergency_a": "emerg.* cmax",
    "construction": "construct.* ohug install.*",
    "open": "(is|normally|normal)?open normal.* pnope state pos(ition)? status",
    "remote": "remote.* scada.* tlcd",
    "kind": "kind (device|switch|sub)?type tipunid",
    "kva": "(rated)?kva potnom rating",
    "kw": "(p|load|rated)?kw",
    "kvar": "(q|rated)?kvar",
    "customers": "(n|num)?cust.* meters",
    "feeder": "feeder.* circuit.* ctmt",
    "priority": "priority",
    "kv": "(base|nominal|rated)?kv",
    "v_pu": "v?pu tenope",
    "peak_kw": "peak(kw)?",
}
CODES = {
    "open": {"o": "open", "a": "open", "no": "open", "c": "closed", "f": "closed", "nc": "closed"},
    "construction": {"oh": "overhead", "ug": "cable"},
}
METRES = {"km": 1000, "ft": 0.3048}
MOST_CODES = 30


def guess_mapping(layers: dict[str, Layer]) -> str:
    roles = {name: _role(layer) for name, layer in layers.items()}
    text = [
        "# A first guess, from the names alone. Check every line, and replace each question mark.",
        f"format: {FORMAT}",
        "tolerance_m: 0.5  # ends with no node id are joined if they are this near",
        "power_factor: 0.95",
        "loading: 0.3  # of a transformer's kVA, where its feeder has no peak_kw",
    ]
    for role in ROLES:
        chosen = [layers[name] for name, own in roles.items() if own == role]
        text += ["", f"{role}:", *(line for layer in chosen for line in _entry(role, layer))] * bool(chosen)
    if "sources" not in roles.values():
        text += ["", "sources:", '  - {id: "?", node: "?", kv: "?"}  # the node at the head of each feeder']
    text += [f"\n# Not used: the layer {_quoted(name)}" for name, role in roles.items() if not role]
    return "\n".join(text) + "\n"


def _role(layer: Layer) -> str | None:
    shape = next((own.geom_type for own in layer.shapes if own is not None), "")
    role = next((role for role, mark in LAYERS.items() if re.search(mark, layer.name.lower())), None)
    if "Line" in shape:
        return role if role in ("switches", "regulators") else "lines"
    return role or ("lines" if _column(layer, "from_node") and _column(layer, "to_node") else None)


def _column(layer: Layer, key: str) -> str | None:
    """The earlier of a field's patterns is the likelier."""
    plain = {name: re.sub("[^a-z0-9]", "", name.lower()) for name in layer.columns}
    patterns = COLUMNS.get(key, key.replace("_", "")).split()
    return next((name for own in patterns for name in plain if re.fullmatch(own, plain[name])), None)


def _entry(role: str, layer: Layer) -> Iterator[str]:
    found = {key: column for key in ROLES[role] if (column := _column(layer, key))}
    if "node" in ROLES[role] and "from_node" in found:
        for key in ("node",) if "to_node" in found else ("from_node",):
            found.pop(key, None)
    yield f"  - layer: {_quoted(layer.name)}"
    for key, column in found.items():
        yield f"    {key}: {_rule(key, column, layer.columns[column])}"
    if role == "sources" and "kv" not in found:
        found["kv"] = ""
        yield '    kv: {value: "?"}  # between phases'
    kind = next((own for own in ("fuse", "breaker", "recloser", "disconnector") if own in layer.name.lower()), None)
    if role == "switches" and kind and "kind" not in found:
        yield f"    kind: {{value: {kind}}}"
    if rest := [key for key in ROLES[role] if key not in found and not (key.endswith("node") and "from_node" in found)]:
        yield f"    # Other fields: {', '.join(rest)}"
    if spare := [name for name in layer.columns if name not in found.values()]:
        yield f"    # Other columns: {', '.join(map(_quoted, spare))}"


def _rule(key: str, column: str, cells: list[str]) -> str:
    if key == "length_m" and column.lower()[-2:] in METRES:
        return f"{{column: {_quoted(column)}, times: {METRES[column.lower()[-2:]]}}}"
    codes = sorted(set(cells) - {""})[:MOST_CODES]
    if key not in CHOICES or (
        (key != "open" or "open" in column.lower()) and {*map(str.lower, codes)} <= {*CHOICES[key]}
    ):
        return _quoted(column)
    known = {own: own for own in CHOICES[key] if len(own) > 5 or key != "open" or own == "open"} | CODES.get(key, {})
    usual = "switch" if key == "kind" else '"?"'  # a plain switch is safe to assume, and a state is not
    meanings = ", ".join(f"{_quoted(code)}: {known.get(code.lower(), usual)}" for code in codes)
    hint = "  # switch, disconnector, fuse, breaker or recloser" * (key == "kind")
    return f"{{column: {_quoted(column)}, values: {{{meanings}}}}}{hint}"


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"(?!null$)\w+", text, re.I) else json.dumps(text)
