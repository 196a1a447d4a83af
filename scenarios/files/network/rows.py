"""The rows of a network's tables as buses and lines, with a scenario's overrides."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from backfeed.grid.elements import Bus, Line
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.formats.validation import KeyPath, build, field_names
from backfeed.scenarios.formats.yaml_files import YamlFile
from backfeed.scenarios.problems import Findings, Place, did_you_mean

KINDS: dict[str, Any] = {"bus": Bus, "line": Line}

PLURALS = {"bus": "buses", "line": "lines"}


@dataclass(frozen=True, slots=True)
class Overrides:
    """A scenario's column values for one kind of element: for all of them, and by id."""

    file: YamlFile | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    by_id: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


class Elements:
    """The buses or the lines of a network, each value traceable to the place that gave it."""

    def __init__(self, kind: str, table: Table, overrides: Overrides, findings: Findings) -> None:
        self.kind, self.table, self.overrides = kind, table, overrides
        self.columns = [name for name in field_names(KINDS[kind]) if name != "id"]
        self.row_of: dict[str, int] = {}
        self.records: list[Any] = []
        self._check_names(findings)
        for row, cells in table.rows.items():
            element_id = cells.get(kind)
            if element_id is None:
                findings.add(table.place(row, kind), f"the {kind} has no id", "Give it one, or delete the row.")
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
        return self.table.place(row, column)

    def _build(self, element_id: str, cells: Mapping[str, str], findings: Findings) -> None:
        def locate(keys: KeyPath) -> Place:
            return self.place(element_id, str(keys[0]))

        merged = {**self.overrides.defaults, **cells, **self.overrides.by_id.get(element_id, {})}
        values = {column: merged[column] for column in self.columns if column in merged}
        if record := build(KINDS[self.kind], {"id": element_id, **values}, locate, findings):
            self.records.append(record)

    def _check_names(self, findings: Findings) -> None:
        for column in self.table.columns:
            if column != self.kind and column not in self.columns:
                mend = did_you_mean(column, self.columns) or "Nothing needs doing if that is as meant."
                findings.warn(Place(self.table.file, f"column {column}"), "this column is not used", mend)
        if file := self.overrides.file:
            blocks: dict[KeyPath, Mapping[str, Any]] = {(f"{self.kind}_defaults",): self.overrides.defaults}
            blocks |= {(PLURALS[self.kind], name): values for name, values in self.overrides.by_id.items()}
            for keys, values in blocks.items():
                for key in (key for key in values if key not in self.columns):
                    mend = f"The keys here are {', '.join(self.columns)}."
                    findings.unknown(file.place((*keys, key)), "key", key, self.columns, mend)
