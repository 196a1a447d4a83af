"""A network on its way in from another format: rows that hold only what the file says."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Place, Problem

if TYPE_CHECKING:
    from backfeed.grid.network import Network

Row = dict[str, Any]


class Draft:
    def __init__(self, file: Path | str) -> None:
        self.file = file
        self.buses: dict[str, Row] = {}
        self.lines: dict[str, Row] = {}
        self.notes: list[Problem] = []
        self.compare: Callable[[Network], str] | None = None  # with the other program's own solution
        self._lists: dict[str, list[object]] = defaultdict(list)

    def note(self, text: str, mend: str = "") -> None:
        self.notes.append(Place(self.file).problem(text, mend))

    def list(self, heading: str, name: object) -> None:
        """One note for each heading, with the names gathered under it."""
        self._lists[heading].append(name)

    def add_bus(self, bus: str, base_kv: float, **values: Any) -> None:
        if bus in self.buses:
            raise Place(self.file, f"bus {bus}").error("it is defined twice", "Give each bus its own number.")
        self.buses[bus] = {"bus": bus, "base_kv": base_kv, "p_kw": 0.0, "q_kvar": 0.0, "source": False, **values}

    def bus(self, bus: str, user: str) -> Row:
        if bus not in self.buses:
            raise Place(self.file, user).error(f"there is no bus {bus}", "Correct the file.")
        return self.buses[bus]

    def add_line(self, line: str, from_bus: str, to_bus: str, z_ohm: complex, is_open: bool, **values: Any) -> None:
        if self.bus(from_bus, f"line {line}")["base_kv"] != self.bus(to_bus, f"line {line}")["base_kv"]:
            values.setdefault("tap_ratio", 1.0)
        ends = {"from_bus": from_bus, "to_bus": to_bus}
        self.lines[line] = {
            "line": line,
            **ends,
            "r_ohm": z_ohm.real,
            "x_ohm": z_ohm.imag,
            "normally_open": is_open,
            **values,
        }

    def add_power(self, bus: str, kind: str, power_kva: complex) -> None:
        """`kind` is gen or shunt."""
        row = self.bus(bus, kind)
        for column, value in ((f"{kind}_kw", power_kva.real), (f"{kind}_kvar", power_kva.imag)):
            row[column] = row.get(column, 0.0) + value

    def add_load(self, bus: str, power_kva: complex, z_share: complex = 0j, i_share: complex = 0j) -> None:
        """A share's real part is that of P, and its imaginary part that of Q."""
        row = self.bus(bus, "load")
        for column, suffix, part in (("p_kw", "", "real"), ("q_kvar", "_q", "imag")):
            before, added = row[column], getattr(power_kva, part)
            row[column] += added
            for name, share in ((f"z_share{suffix}", z_share), (f"i_share{suffix}", i_share)):
                if (z_share or i_share or name in row) and abs(row[column]) > 1e-9:
                    row[name] = (row.get(name, 0.0) * before + getattr(share, part) * added) / row[column]

    def finish(self) -> Draft:
        self._merge_parallel_lines()
        self._drop_unfed_buses()
        for line in self.lines.values():
            if line.get("switch") == "none" and any(self.buses[line[end]]["source"] for end in ("from_bus", "to_bus")):
                line.setdefault("protection", "none")  # else it would get a breaker that cannot close
        for heading, names in self._lists.items():
            self.note(f"{heading}: {some(dict.fromkeys(names))}")
        return self

    def table(self, kind: str) -> Table:
        rows = [
            {k: v for k, v in row.items() if v is not None}
            for row in (self.buses if kind == "bus" else self.lines).values()
        ]
        return Table(self.file, (), dict(enumerate(rows)), key=kind)

    def _merge_parallel_lines(self) -> None:
        """A radial model has one line where the file has several in parallel, even by way of closed bus couplers."""
        busbar = nx.utils.UnionFind()
        closed = [line for line in self.lines.values() if not line["normally_open"]]
        for line in (line for line in closed if not line["r_ohm"] and not line["x_ohm"]):
            if busbar[line["from_bus"]] == busbar[line["to_bus"]]:
                line["normally_open"] = True
                self.list("switches taken as open, since they only close a ring of busbars", line["line"])
            busbar.union(line["from_bus"], line["to_bus"])
        first: dict[frozenset[str], Row] = {}
        for line in (line for line in closed if line["r_ohm"] or line["x_ohm"]):
            kept = first.setdefault(frozenset((busbar[line["from_bus"]], busbar[line["to_bus"]])), line)
            is_plain = "tap_ratio" not in kept and "tap_ratio" not in line
            if kept is not line and (is_plain or busbar[kept["from_bus"]] == busbar[line["from_bus"]]):
                _absorb(kept, self.lines.pop(line["line"]))
                self.list("lines in parallel that were merged into one", f"{line['line']} into {kept['line']}")

    def _drop_unfed_buses(self) -> None:
        graph = nx.Graph(
            (line["from_bus"], line["to_bus"]) for line in self.lines.values() if not line["normally_open"]
        )
        graph.add_nodes_from(self.buses)
        islands = [buses for buses in nx.connected_components(graph) if not any(self.buses[b]["source"] for b in buses)]
        unfed = set().union(*islands)
        if unfed and len(unfed) < len(self.buses):
            load_kw = sum(self.buses[bus]["p_kw"] for bus in unfed)
            self.note(
                f"buses left out, with {load_kw:,.0f} kW of load, since no source feeds them: {some(sorted(unfed))}"
            )
            self.buses = {name: bus for name, bus in self.buses.items() if name not in unfed}
            for name in [name for name, line in self.lines.items() if {line["from_bus"], line["to_bus"]} & unfed]:
                self.list("lines left out with those buses", self.lines.pop(name)["line"])


def _absorb(kept: Row, other: Row) -> None:
    own_y, other_y = (1 / complex(line["r_ohm"], line["x_ohm"]) for line in (kept, other))
    z_ohm, share = 1 / (own_y + other_y), abs(other_y) / (abs(own_y) + abs(other_y))
    kept["r_ohm"], kept["x_ohm"] = z_ohm.real, z_ohm.imag
    if "tap_ratio" in kept or "tap_ratio" in other:
        kept["tap_ratio"] = (1 - share) * kept.get("tap_ratio", 1) + share * other.get("tap_ratio", 1)
    for column in ("b_us", "g_us"):
        kept[column] = kept.get(column, 0.0) + other.get(column, 0.0)
    # The pair is full as soon as one of them is.
    ratings = [line["max_a"] / part for line, part in ((kept, 1 - share), (other, share)) if line.get("max_a")]
    kept["max_a"] = min(ratings, default=None)
