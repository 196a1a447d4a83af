"""A pandapower net as plain rows, from its JSON file or from the object.

The JSON is read as data. pandapower's own reader imports the modules that a file names.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from backfeed.scenarios.importers.draft import Draft, Row

OWN = "backfeed_"  # the prefix of the columns that our export adds
NO_RATING_KA = 1000

Columns = dict[str, list[Any]]


@dataclass
class Net:
    tables: dict[str, dict[str, Row]]  # by name and index; empty cells are left out
    frequency_hz: float
    profiles: dict[str, Callable[[], Columns]]  # SimBench's tables, which are large, and so read only when needed
    options: list[str]  # that the user has set for pandapower's own power flow
    bus_ids: dict[int, str] = field(default_factory=dict)  # of the buses that have been taken over

    def rows(self, table: str) -> dict[str, Row]:
        return self.tables.get(table, {})

    def active(self, draft: Draft, table: str, *ends: str, keeps_open: bool = False) -> Iterator[tuple[str, Row]]:
        """The rows that are in service, with the buses in these columns. The others get a note."""
        for index, row in self.rows(table).items():
            if (keeps_open or row.get("in_service", True)) and all(int(row[end]) in self.bus_ids for end in ends):
                yield index, row
            else:
                heading = "left out, being out of service or on a bus that is, so no plan can use or restore them"
                draft.list(heading, f"{table} {index}", abs(power_kva(row).real))

    def bus_of(self, row: Row, column: str = "bus") -> str:
        return self.bus_ids[int(row[column])]


def from_json(document: Mapping[str, Any]) -> Net:
    net = json.loads(document["_object"]) if isinstance(document["_object"], str) else document["_object"]
    tables = {name: _rows(json.loads(frame["_object"])) for name, frame in _frames(net).items()}
    for row in _object_rows(tables):
        control = row.get("object", {})
        row["object"] = {"class": control.get("_class")} | _plain(json.loads(control.get("_object", "{}")))

    def reader(frame: Row) -> Callable[[], Columns]:
        return lambda: _columns(json.loads(frame["_object"]))

    profiles = {name: reader(frame) for name, frame in _frames(net.get("profiles") or {}).items()}
    return Net(tables, float(_plain(net.get("f_hz", 50))), profiles, list(_plain(net.get("user_pf_options") or {})))


def from_object(net: Mapping[str, Any]) -> Net:
    frames = {name: value for name, value in net.items() if hasattr(value, "columns") and not name.startswith("res_")}
    tables = {name: _rows(own.astype(object).where(own.notna(), None).to_dict("split")) for name, own in frames.items()}
    for row in _object_rows(tables):
        row["object"] = {"class": type(row["object"]).__name__} | _plain(vars(row["object"]))

    def reader(frame: Any) -> Callable[[], Columns]:
        return lambda: frame.to_dict("list")

    profiles = {name: reader(own) for name, own in (net.get("profiles") or {}).items()}
    return Net(tables, float(net["f_hz"]), profiles, list(net.get("user_pf_options") or {}))


def own_columns(row: Row) -> Row:
    """What our export has added, by our own names."""
    return {name.removeprefix(OWN): value for name, value in row.items() if name.startswith(OWN) and name != OWN + "id"}


def name_of(row: Row) -> str | None:
    """Our own export puts the id there."""
    return None if OWN + "id" in row else " ".join(str(row.get("name", "")).split()) or None


def power_kva(row: Row) -> complex:
    """After scaling, and summed over the phases where it is given for each."""
    phases = ("_", "_a_", "_b_", "_c_")
    p_mw, q_mvar = (sum(row.get(f"{a}{phase}{b}", 0) for phase in phases) for a, b in (("p", "mw"), ("q", "mvar")))
    return complex(p_mw, q_mvar) * row.get("scaling", 1) * 1e3


def _object_rows(tables: Mapping[str, dict[str, Row]]) -> Iterator[Row]:
    return (row for name in ("controller", "protection") for row in tables.get(name, {}).values())


def _frames(values: Mapping[str, Any]) -> dict[str, Row]:
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, dict) and (value.get("_class"), value.get("orient")) == ("DataFrame", "split")
    }


def _rows(split: Mapping[str, Any]) -> dict[str, Row]:
    rows = (
        {k: v for k, v in zip(split["columns"], values, strict=True) if not _is_empty(v)} for values in split["data"]
    )
    return dict(zip(map(str, split["index"]), rows, strict=True))


def _is_empty(value: Any) -> bool:
    """pandapower writes some empty cells of text as nan."""
    return value is None or (isinstance(value, float | str) and str(value) == "nan")


def _columns(split: Mapping[str, Any]) -> Columns:
    return dict(zip(split["columns"], map(list, zip(*split["data"], strict=True)), strict=False))


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, in memory or as the JSON wraps them, become Python's."""
    if isinstance(value, dict):
        return _plain(value["_object"]) if "_object" in value else {key: _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    return value.tolist() if hasattr(value, "tolist") else value
