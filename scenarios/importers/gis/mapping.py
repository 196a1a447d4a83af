"""The mapping file: which layer plays which role, and which column holds which field."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le

from backfeed.scenarios.formats.spellings import tidy_number
from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.formats.validation import KeyPath, build, field_names, within
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.importers.gis.layers import Layer
from backfeed.scenarios.problems import Findings, Place

FORMAT, UNSURE, MOST_KV = "1", "?", 2000
_WIRE = "r_ohm_per_km x_ohm_per_km max_a emergency_a construction"
ROLES = {
    role: f"id name {fields}".split()
    for role, fields in {
        "sources": "node kv v_pu peak_kw max_kva sc_mva",
        "lines": f"from_node to_node phases length_m conductor {_WIRE}",
        "conductors": _WIRE,
        "switches": "from_node to_node node phases open remote kind max_a pickup_a",
        "regulators": "from_node to_node node phases set_pu band_pu max_a",
        "transformers": "node feeder phases kva kw kvar customers priority",
        "capacitors": "node kvar",
        "generators": "node kw",
    }.items()
}
TEXTS = ("id", "name", "node", "from_node", "to_node", "conductor", "feeder")
_FLAG = dict.fromkeys(("yes", "true", "1", "y", "t"), True) | dict.fromkeys(("no", "false", "0", "n", "f"), False)
CHOICES: dict[str, dict[str, Any]] = {
    "open": {"open": True, "closed": False} | _FLAG,
    "remote": {"remote": True, "manual": False} | _FLAG,
    "kind": {own: own for own in ("switch", "disconnector", "fuse", "breaker", "recloser")},
    "construction": {"overhead": "overhead", "cable": "cable", "underground": "cable"},
}


@dataclass(frozen=True)
class Settings:
    format: str = FORMAT
    crs: str | None = None  # in place of the layers' own
    tolerance_m: Annotated[float, Gt(0), Le(100)] = 0.5
    power_factor: Annotated[float, Ge(0.1), Le(1)] = 0.95
    loading: Annotated[float, Ge(0), Le(2)] = 0.3  # of a transformer's kVA, where its feeder has no peak


@dataclass(frozen=True)
class Rule:
    """Where one field comes from."""

    column: str | None = None
    value: str | None = None  # for every feature, or for those whose cell is empty
    values: dict[str, str | None] | None = None  # by code
    other: str | None = None  # for a code that is not listed
    times: Annotated[float, Gt(0), Le(1e9)] = 1.0


@dataclass(eq=False)
class Feature:
    role: str
    id: str
    values: dict[str, Any]
    shape: Any
    crs: str | None
    place: Place
    piece_ids: Iterator[str]  # for its further pieces, if it is split
    nodes: list[str] = field(default_factory=list)  # filled in when it is connected


class Mapping:
    def __init__(self, path: Path, layers: dict[str, Layer]) -> None:
        self.layers, self.findings = layers, Findings()
        if not read_text(path).strip():
            raise Place(path).error("this mapping is empty", "Convert without --map to get a first guess at one.")
        self.file = YamlFile(path, self.findings)
        self.used: dict[str, set[str]] = {}  # the columns, by layer
        data = self.file.data
        if data.get("format", FORMAT) != FORMAT:
            raise self.file.place(("format",)).error(f"format {data['format']} is not known", "Upgrade Backfeed.")
        known = [*field_names(Settings), *ROLES]
        for key in [key for key in data if key not in known]:
            self.findings.unknown(self.file.place((key,)), "key", key, known, f"The keys are {', '.join(known)}.")
        plain = {key: value for key, value in data.items() if key in field_names(Settings)}
        self.settings = build(Settings, plain, self.file.place, self.findings) or Settings()
        self.features = {
            role: [own for keys, entry in self._entries(role) for own in self._read(keys, entry)] for role in ROLES
        }
        self.findings.raise_any()
        for role in (role for role in ("sources", "lines") if not self.features[role]):
            raise Place(path).error(f"it gives no {role}", f"Name their layer under '{role}'.")

    def _entries(self, role: str) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
        given = self.file.data.get(role) or []
        for k, entry in enumerate(given if isinstance(given, list) else [given]):
            keys: KeyPath = (role, k) if isinstance(given, list) else (role,)
            if isinstance(entry, dict):
                yield keys, entry
            else:
                self.findings.add(
                    self.file.place(keys), "this does not fit here", "Write 'layer: NAME' and its fields."
                )

    def _read(self, keys: KeyPath, entry: dict[str, Any]) -> Iterator[Feature]:
        """An entry with no layer is one feature, and its fields are the values themselves."""
        role, locate, name = str(keys[0]), within(self.file.place, *keys), entry.get("layer")
        layer = self.layers.get(str(name)) if name else Layer("", str(self.file.path), {}, [None], None)
        if not layer:
            mend = f"The layers are {', '.join(self.layers)}."
            self.findings.unknown(locate(("layer",)), "layer", str(name), self.layers, mend)
            return
        self.used.setdefault(layer.name, set())
        rules = {}
        for key, given in ((key, own) for key, own in entry.items() if key not in ("layer", "where") and own):
            if key not in ROLES[role]:
                self.findings.unknown(locate((key,)), "field", key, ROLES[role], f"Use {', '.join(ROLES[role])}.")
                continue
            given = given if isinstance(given, dict) else {"column" if name else "value": given}
            if rule := build(Rule, given, within(locate, key), self.findings):
                cells = self._cells(layer, rule.column, locate((key,)))
                rules[key] = _with_codes(key, rule, cells), cells
        for k in self._chosen(layer, entry.get("where") or {}, locate(("where",))):
            values = {key: self._value(key, rule, cells[k], layer, locate) for key, (rule, cells) in rules.items()}
            own_id = values.pop("id", None) or f"{layer.name or role}-{k + 1}"
            place = Place(layer.file, f"layer {layer.name}, feature {own_id}") if name else locate(())
            pieces = map(f"{own_id}.".__add__, map(str, itertools.count(2)))
            given = {key: value for key, value in values.items() if value is not None}
            yield Feature(role, own_id, given, layer.shapes[k], self.settings.crs or layer.crs, place, pieces)

    def _cells(self, layer: Layer, column: str | None, place: Place) -> list[str]:
        if column in layer.columns:
            self.used[layer.name].add(column)
            return layer.columns[column]
        if column and layer.shapes:
            mend = f"The columns of {layer.name} are {', '.join(layer.columns)}. For one value, write {{value: ...}}."
            self.findings.unknown(place, "column", column, layer.columns, mend)
        return [""] * len(layer.shapes)

    def _chosen(self, layer: Layer, where: object, place: Place) -> list[int]:
        rows = list(range(len(layer.shapes)))
        if not isinstance(where, dict):
            raise place.error("this does not fit here", "Write it like {STATUS: [built, spare]}.")
        for column, wanted in where.items():
            cells = self._cells(layer, column, place)
            codes = {str(own or "").casefold() for own in (wanted if isinstance(wanted, list) else [wanted])}
            rows = [k for k in rows if cells[k].casefold() in codes]
        if layer.shapes and not rows:
            self.findings.warn(place, "no feature has these values", "Check their spelling.")
        return rows

    def _value(self, key: str, rule: Rule, cell: str, layer: Layer, locate: Any) -> Any:
        text = cell or rule.value
        if cell and rule.values is not None:
            text = rule.values.get(cell, rule.values.get(cell.casefold(), rule.other or cell))
        try:
            return _parsed(key, text, rule.times) if text else None
        except ValueError as error:
            cause, mend = f"{text!r:.60} is not {error}", "Correct it."
            if cell and text == UNSURE:
                cause = f"the code {cell!r:.60} in column {rule.column} of {layer.name} may mean several things"
            elif text == cell:
                cause = f"{text!r:.60} in column {rule.column} of {layer.name} is not {error}"
            if cell and text in (UNSURE, cell):
                code = json.dumps(cell[:40], ensure_ascii=False)
                mend = f"Say what it means, as in {key}: {{column: {rule.column}, values: {{{code}: ...}}}}."
            self.findings.add(locate((key,)), cause, mend)
            return None


def _with_codes(key: str, rule: Rule, cells: list[str]) -> Rule:
    """Codes hold in any letter case. NO may be 'normally open', so it means 'not open' only beside a yes."""
    given = rule.values or {}
    is_unsure = key == "open" and not rule.other and "yes" not in map(str.casefold, cells)
    codes = {"no": UNSURE} if is_unsure else {}
    return replace(rule, values=codes | {code.casefold(): own for code, own in given.items()} | given)


def _parsed(key: str, text: str, times: float) -> Any:
    """A ValueError says what was expected."""
    if key in TEXTS:
        return text
    if key in CHOICES:
        if text.lower() not in CHOICES[key]:
            raise ValueError(f"one of {', '.join(list(CHOICES[key])[: 5 if key == 'kind' else 2])}")
        return CHOICES[key][text.lower()]
    if key == "phases":
        if not re.fullmatch("[abc]{1,3}n?", text.lower()):
            raise ValueError("phases such as ABC or B")
        return "".join(sorted(set(text.lower()) - {"n"}))
    number = tidy_number(text)
    number = number if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number) else number.replace(",", ".")  # 1,000 is either
    if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number) or not math.isfinite(float(number)):
        raise ValueError("a plain number of 0 or more")
    if key == "kv" and float(number) * times > MOST_KV:
        raise ValueError("in kV (for volts, add 'times: 0.001')")
    return float(number) * times
