"""Checks that the tables of a three-phase network agree with each other, and with its buses and lines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from backfeed.grid.elements import Bus, Line
from backfeed.grid.phases.completion import bus_mask, line_mask
from backfeed.grid.phases.nodes import ALL_PHASES, legs_of, node_text, parse_nodes, parse_phases, phase_mask, phases_in
from backfeed.grid.phases.parts import (
    Coils,
    Conductors,
    Load,
    Phasing,
    Regulator,
    Shunt,
    Winding,
    leakage,
    parse_matrix,
    parse_numbers,
    series_ohm,
)
from backfeed.scenarios.files.network.rows import Elements
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.problems import Findings

Conflict = tuple[str, str, str]  # the column, the cause and the mend
NODES_MEND = "Write it like abc. The neutral is n, and earth is g."
# The columns of buses.csv and lines.csv that the parts take the place of
BALANCED_COLUMNS = {
    "line": ("r_ohm", "x_ohm", "b_us", "g_us", "tap_ratio", "shift_deg"),
    "bus": ("z_share", "i_share", "z_share_q", "i_share_q"),
}


def phase_conflicts(element: Bus | Line, buses: Mapping[str, Bus], is_described: bool) -> Iterator[Conflict]:
    """Of a bus or a line in a three-phase network. A line `is_described` if it has conductors or windings."""
    try:
        parse_phases(element.phases or "abc")
    except ValueError as error:
        yield "phases", str(error), "Write some of the letters a, b and c."
        return
    for column, table in (("tap_step_pct", "regulators"), ("cap_step_kvar", "shunts")):
        if getattr(element, column, None):
            yield column, "this column is for balanced networks", f"Describe the control in {table}.csv."
    if isinstance(element, Bus) and element.earthing_ohm and bus_mask(element) != ALL_PHASES:
        yield "earthing_x0_ohm", "an earthing transformer needs all three phases", "Describe it in shunts.csv."
    if isinstance(element, Line) and not is_described:
        if element.tap_ratio is not None:
            yield "tap_ratio", "a transformer in a three-phase network needs its windings", "Add them to windings.csv."
        shared = bus_mask(buses[element.from_bus]) & bus_mask(buses[element.to_bus])
        if not shared or line_mask(element, buses) & ~shared:
            yield "phases", f"its ends share {_named(shared)}", "Correct its phases, or those of its buses."


class PhaseChecks:
    def __init__(
        self,
        phasing: Phasing,
        parts: Mapping[str, Mapping[int, Any]],
        tables: Mapping[str, Table],
        buses: Elements,
        lines: Elements,
        findings: Findings,
    ) -> None:
        """`parts` are by table and row."""
        self.phasing, self.parts, self.tables, self.findings = phasing, parts, tables, findings
        self.bus_rows, self.line_rows = buses, lines
        self.buses, self.lines = ({own.id: own for own in part.records} for part in (buses, lines))
        self.described = phasing.described
        self._at_from: dict[str, int] = defaultdict(int)
        self._taken: set[tuple[str, str]] = set()

    def run(self, units: Mapping[str, str]) -> None:
        """Each stage may count on those before it."""
        stages: tuple[Callable[[], None], ...] = (
            lambda: self._elements(self.bus_rows),
            lambda: self._elements(self.line_rows),
            *(partial(self._rows, table, self._coils) for table in ("windings", "loads", "shunts")),
            lambda: self._rows("conductors", self._conductors),
            lambda: self._rows("windings", self._winding),
            lambda: self._rows("regulators", self._regulator),
            lambda: self._rows("shunts", self._shunt),
            lambda: self._rows("loads", lambda load: self._load(load, units)),
            self._totals,
        )
        for stage in stages:
            if not self.findings.problems:
                stage()

    def _elements(self, part: Elements) -> None:
        with_parts = self.described if part.kind == "line" else {load.bus for load in self.phasing.loads}
        for element in part.records:
            for column, cause, mend in phase_conflicts(element, self.buses, element.id in self.described):
                self.findings.add(part.place(element.id, column), cause, mend)
            for column in part.overrides.by_id.get(element.id, ()) if element.id in with_parts else ():
                if column in BALANCED_COLUMNS[part.kind]:
                    mend = "Convert the network to a folder, and change its phase tables."
                    self.findings.warn(part.place(element.id, column), "only the balanced equivalent uses this", mend)

    def _rows(self, table: str, conflicts: Callable[[Any], Iterator[Conflict]]) -> None:
        for row, record in self.parts.get(table, {}).items():
            for column, cause, mend in conflicts(record):
                self.findings.add(self.tables[table].place(row, column), cause, mend)

    def _nodes(self, column: str, text: str, bus: str) -> Iterator[Conflict]:
        try:
            if phase_mask(parse_nodes(text)) & ~(own := bus_mask(self.buses[bus])):
                yield column, f"bus {bus!r} has {_named(own)}", "Correct this, or the bus's phases."
        except ValueError as error:
            yield column, str(error), NODES_MEND

    def _unique(self, column: str, group: str, name: str) -> Iterator[Conflict]:
        if (group, name) in self._taken:
            yield column, f"{name!r} is there twice", "Give each its own name, or delete a row."
        self._taken.add((group, name))

    def _coils(self, own: Coils) -> Iterator[Conflict]:
        try:
            legs_of(own.nodes, own.connection)
        except ValueError as error:
            yield "nodes", str(error), NODES_MEND
            return
        yield from self._nodes("nodes", own.nodes, own.bus)

    def _conductors(self, own: Conductors) -> Iterator[Conflict]:
        line = self.lines[own.line]
        yield from self._unique("name", "branch", own.name)
        if wrong := [
            *self._nodes("from_nodes", own.from_nodes, line.from_bus),
            *self._nodes("to_nodes", own.to_nodes, line.to_bus),
        ]:
            yield from wrong
            return
        size = len(parse_nodes(own.from_nodes))
        self._at_from[own.line] |= phase_mask(parse_nodes(own.from_nodes))
        if len(parse_nodes(own.to_nodes)) != size:
            yield "to_nodes", f"the from end has {size} conductors", "Name as many at both ends."
        for column in ("r_matrix_ohm", "x_matrix_ohm", "b_matrix_us"):
            try:
                parse_matrix(getattr(own, column), size)
            except ValueError as error:
                yield (
                    column,
                    f"it is no matrix for this line ({error})",
                    "Write it whole, or its lower triangle, like 0.4 | 0.1 0.4.",
                )
                return
        if size > 1 and _is_singular(series_ohm(own)):
            yield (
                "x_matrix_ohm",
                "the impedance matrix has no inverse",
                "Make each own impedance exceed the mutual ones.",
            )

    def _winding(self, own: Winding) -> Iterator[Conflict]:
        windings, line = self.phasing.transformers[own.name], self.lines[own.line]
        self._at_from[own.line] |= phase_mask(parse_nodes(own.nodes)) * (own.bus == line.from_bus)
        if own is not windings[0]:
            return
        yield from self._unique("name", "branch", own.name)
        if {(w.line, w.bus) for w in windings} != {(line.id, line.from_bus), (line.id, line.to_bus)}:
            cause = (
                f"its windings must be at both ends of its line, {line.from_bus} and {line.to_bus}, and nowhere else"
            )
            yield "bus", cause, "Give its windings the same name and line."
        elif len({len(winding.legs) for winding in windings}) > 1:
            yield "nodes", "its windings do not have the same number of phases", "Correct their nodes."
        elif any(_count(winding.x_pct) != len(windings) - k for k, winding in enumerate(windings[:-1], 1)):
            yield "x_pct", "each winding needs one reactance for each that follows it", "Write them like 2.04 2.04."
        elif _is_singular(leakage(windings)):
            yield "x_pct", "these impedances describe no transformer", "Correct them."

    def _regulator(self, own: Regulator) -> Iterator[Conflict]:
        if not (windings := self.phasing.transformers.get(own.transformer)):
            yield "transformer", f"there is no transformer {own.transformer!r}", "Use a name from windings.csv."
            return
        yield from self._unique("transformer", "regulator", own.transformer)
        if max(own.winding, own.tap_winding or 0) > len(windings):
            yield "winding", f"the transformer has {len(windings)} windings", "Count them from 1."
            return
        if not own.tap_min <= own.position <= own.tap_max:
            yield "position", "it is not between tap_min and tap_max", "Count all three from the neutral tap."
        tap = windings[(own.tap_winding or own.winding) - 1].tap
        if tap + own.step_pct / 100 * (min(own.tap_min, 0) - own.position) < 0.05:
            yield "step_pct", "the lowest tap would leave almost no turns", "Correct it, or the range."
        if own.remote_bus is not None:
            watched = own.remote(windings[own.winding - 1])
            yield from (("remote_nodes", cause, mend) for _, cause, mend in self._coils(watched))

    def _shunt(self, own: Shunt) -> Iterator[Conflict]:
        if own.position > own.steps:
            yield "position", "it is above steps", "Correct one of them."
        if own.control != "none":
            yield from self._unique("name", "capacitor", own.name)
            if sum(other.name == own.name for other in self.phasing.shunts if other.control == "none"):
                yield "name", f"{own.name!r} is there twice", "Give a switched capacitor its own name."
        if own.watches and ("branch", own.watches) not in self._taken:
            yield "watches", f"there is no {own.watches!r}", "Use a name from conductors.csv or windings.csv."
        elif own.control in ("current", "kvar") and not own.watches:
            yield "watches", f"a control by {own.control} needs something to measure", "Name the line that feeds it."

    def _load(self, own: Load, units: Mapping[str, str]) -> Iterator[Conflict]:
        if own.model_min_pu > own.model_max_pu:
            yield "model_min_pu", "it is above model_max_pu", "Correct one of them."
        if own.kind == "generator" and units.get(own.name, own.bus) != own.bus:
            yield "bus", f"generator {own.name!r} is at bus {units[own.name]!r}", "Correct one of them."

    def _totals(self) -> None:
        for name, mask in self._at_from.items():
            if (given := self.lines[name].phases) and parse_phases(given) != mask:
                cause = f"its conductors or windings have {_named(mask)}"
                self.findings.add(self.line_rows.place(name, "phases"), cause, "Correct one, or leave this empty.")
        sums_kw: dict[str, float] = defaultdict(float)
        for load in (load for load in self.phasing.loads if load.kind == "load"):
            sums_kw[load.bus] += load.p_kw
        changed = self.bus_rows.overrides.by_id
        differing = (
            b for b, kw in sums_kw.items() if b not in changed and abs(self.buses[b].p_kw - kw) > 1e-4 * abs(kw) + 1e-6
        )
        if bus := next(differing, None):
            cause = f"its loads in loads.csv add up to {sums_kw[bus]:g} kW, and are scaled to this total"
            self.findings.warn(
                self.bus_rows.place(bus, "p_kw"), cause, "If a load has changed, change its bus's total too."
            )


def _named(mask: int) -> str:
    return f"only phase{'s' * (mask.bit_count() > 1)} {node_text(phases_in(mask))}" if mask else "no phase"


def _count(text: str | None) -> int:
    try:
        return len(parse_numbers(text or ""))
    except ValueError:
        return 0


def _is_singular(matrix: Any) -> bool:
    return bool(abs(np.linalg.det(matrix / np.abs(matrix).max())) < 1e-14 ** max(len(matrix) / 3, 1))
