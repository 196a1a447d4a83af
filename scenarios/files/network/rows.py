"""The rows of a network's tables as buses and lines, with a scenario's overrides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from backfeed.grid.elements import Bus, Line
from backfeed.grid.network import Network
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.formats.validation import KeyPath, build, field_names
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.problems import Findings, Place, did_you_mean

Checked = TypeVar("Checked")

KINDS: dict[str, Any] = {"bus": Bus, "line": Line}

PLURALS = {"bus": "buses", "line": "lines"}
CONSTRUCTIONS = dict.fromkeys(("overhead", "oh", "ol"), "overhead") | dict.fromkeys(
    ("cable", "underground", "ug", "cs"), "cable"
)


@dataclass(frozen=True, slots=True)
class Overrides:
    """A scenario's column values for one kind of element: for all of them, and by id."""

    file: YamlFile | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    by_id: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    new_ties: Sequence[Mapping[str, Any]] = ()
    built: dict[str, Any] = field(default_factory=dict, compare=False)  # by id: records that need not be built again


def marked(value: Checked, original: Checked | None = None) -> Checked:
    """A frozen object that has passed its checks, perhaps as the copy of another. `replace` drops the mark."""
    vars(value)["checked_as"] = None
    if original is not None and original is not value:
        vars(original)["checked_as"] = value
    return value


def checked_copy(value: Checked) -> Checked | None:
    return vars(value)["checked_as"] or value if "checked_as" in vars(value) else None


class Listed:
    """The buses or the lines of a network that has no file."""

    def __init__(self, kind: str, network: Network) -> None:
        self.kind, self.file = kind, "the network"
        self.row_of = network.bus_index if kind == "bus" else network.line_index
        self.records = network.buses if kind == "bus" else network.lines

    def place(self, element_id: str, column: str | None = None) -> Place:
        return Place("network", f"{self.kind} {element_id!r}" + f", {column}" * bool(column))


class Elements:
    """The buses or the lines of a network, each value traceable to the place that gave it."""

    def __init__(self, kind: str, table: Table, overrides: Overrides, findings: Findings) -> None:
        first = max(table.rows, default=0) + 1
        self._added = {first + k: k for k in range(len(overrides.new_ties))}  # by row: its place among the new ties
        if self._added:
            rows = {row: _tie_cells(overrides.new_ties[k], k) for row, k in self._added.items()}
            table = replace(table, rows={**table.rows, **rows})
        self.kind, self.table, self.file, self.overrides = kind, table, table.file, overrides
        self.columns = [name for name in field_names(KINDS[kind]) if name != "id"]
        self.row_of: dict[str, int] = {}
        self.records: list[Any] = []
        self._doubted: set[str] = set()
        self._check_names(findings)
        for row, cells in table.rows.items():
            element_id = cells.get(kind)
            if element_id is None:
                findings.add(table.place(row, kind), f"the {kind} has no id", "Give it one, or delete the row.")
            elif element_id in self.row_of and row in self._added:
                findings.add(self._new_place(row, kind), f"there is a line {element_id!r} already", "Give it a new id.")
            elif element_id in self.row_of:
                cause = f"{kind} {element_id!r} is already in row {self.row_of[element_id]}"
                findings.add(table.place(row, kind), cause, "Give each its own id.")
            else:
                self.row_of[element_id] = row
                self._build(element_id, cells, findings)
        if overrides.file:
            for element_id in (name for name in overrides.by_id if name not in self.row_of):
                place = overrides.file.place((PLURALS[kind], element_id))
                findings.unknown(place, kind, element_id, self.row_of, f"Use an id from {table.file}.")

    def place(self, element_id: str, column: str | None = None) -> Place:
        row, file = self.row_of[element_id], self.overrides.file
        if file and column:
            if column in self.overrides.by_id.get(element_id, {}):
                return file.place((PLURALS[self.kind], element_id, column))
            if column not in self.table.rows[row] and column in self.overrides.defaults:
                return file.place((f"{self.kind}_defaults", column))
        return self._new_place(row, column) if row in self._added else self.table.place(row, column)

    def _new_place(self, row: int, column: str | None) -> Place:
        assert self.overrides.file
        return self.overrides.file.place(("new_ties", self._added[row], *filter(None, [column])))

    def _build(self, element_id: str, cells: Mapping[str, str], findings: Findings) -> None:
        def locate(keys: KeyPath) -> Place:
            return self.place(element_id, str(keys[0]))

        is_plain = element_id not in self.overrides.by_id and self.row_of[element_id] not in self._added
        if is_plain and element_id in self.overrides.built:
            self.records.append(self.overrides.built[element_id])
            return
        merged = {**self.overrides.defaults, **cells, **self.overrides.by_id.get(element_id, {})}
        values = {column: merged[column] for column in self.columns if column in merged}
        if not isinstance(times := values.get("reclose_s") or "", str):
            values["reclose_s"] = " ".join(map(str, times if isinstance(times, list | tuple) else [times]))
        if "construction" in values:
            values["construction"] = self._construction(str(values["construction"]), findings)
        if record := build(KINDS[self.kind], {"id": element_id, **values}, locate, findings):
            self.records.append(record)
            if is_plain and not self._doubted:  # a warning must be given each time
                self.overrides.built[element_id] = record

    def _construction(self, text: str, findings: Findings) -> str | None:
        """A folder from before this column was read may hold anything in it."""
        if (known := CONSTRUCTIONS.get(text.lower())) is None and text not in self._doubted:
            self._doubted.add(text)
            place = Place(self.table.file, "column construction")
            findings.warn(place, f"{text[:40]!r} is passed over", "Write overhead or cable.")
        return known

    def _check_names(self, findings: Findings) -> None:
        for column in self.table.columns:
            if column != self.kind and column not in self.columns:
                mend = did_you_mean(column, self.columns) or "Nothing needs doing if that is as meant."
                findings.warn(Place(self.table.file, f"column {column}"), "this column is not used", mend)
        if file := self.overrides.file:
            blocks: dict[KeyPath, Mapping[str, Any]] = {(f"{self.kind}_defaults",): self.overrides.defaults}
            blocks |= {(PLURALS[self.kind], name): values for name, values in self.overrides.by_id.items()}
            for k, values in enumerate(self.overrides.new_ties):
                blocks["new_ties", k] = {key: value for key, value in values.items() if key != "line"}
            for column in (own for own in self.overrides.defaults if own in self.columns):
                if self.table.rows and all(column in cells for cells in self.table.rows.values()):
                    cause = f"this default changes nothing, since every {self.kind} has a value of its own"
                    mend = f"Empty those cells, or set it by id under '{PLURALS[self.kind]}'."
                    findings.warn(file.place((f"{self.kind}_defaults", column)), cause, mend)
            for keys, values in blocks.items():
                for key in (key for key in values if key not in self.columns):
                    mend = f"The keys here are {', '.join(self.columns)}."
                    findings.unknown(file.place((*keys, key)), "key", key, self.columns, mend)


def _tie_cells(values: Mapping[str, Any], number: int) -> dict[str, Any]:
    given = {key: value for key, value in values.items() if value is not None}
    return given | {"line": str(given.get("line", f"new tie {number + 1}")), "normally_open": "1"}
