"""A network on its way in from another format: rows that hold only what the file says."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx

from backfeed.grid.elements import MACHINE_FAULT_PU
from backfeed.grid.protection.currents.iec60909 import unit_impedance
from backfeed.grid.quantities import LARGEST, MOST_SHARE
from backfeed.scenarios.formats.tables import Table
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import Place, Problem

if TYPE_CHECKING:
    from backfeed.grid.network import Network
    from backfeed.scenarios.model.profiles import Profiles

Row = dict[str, Any]

ROUNDING = 1e-5  # as a share of a power
FUSE_MELTS_AT = 2  # times its rating
MOST_SWITCH_OHM = 0.002  # OpenDSS gives one 0.0014
UNITS_NOTE = (
    "generators that keep their output until a plan changes it, and restart at once with no limit on fuel"
    " (fill in p_max_kw, start_up_min, energy_kwh and grid_forming)"
)
BATTERIES_NOTE = "batteries that a plan may discharge, but that form no island (check soc, and fill in grid_forming)"


class Verdict(NamedTuple):
    """Of a comparison with the other program."""

    notes: list[str]
    doubts: dict[str, str]  # by bus: why its fault currents cannot be trusted


class Draft:
    def __init__(self, file: Path | str) -> None:
        self.file = file
        self.buses: dict[str, Row] = {}
        self.lines: dict[str, Row] = {}
        self.generators: dict[str, Row] = {}
        self.parts: dict[str, list[Row]] = defaultdict(list)  # by table, of a three-phase network
        self.profiles: Callable[[], Profiles] | None = None  # its own, which its rows name
        self.crs: str | None = None
        self.attach: Callable[[Path], None] | None = None  # writes what else belongs in its folder
        self.notes: list[Problem] = []
        self.compare: Callable[[Network, bool], Verdict] | None = None  # the flag asks for fault currents too
        self._lists: dict[str, dict[object, float]] = defaultdict(dict)
        self._exports: list[tuple[str, complex, complex, complex]] = []  # negative loads, with their shares

    def note(self, text: str, mend: str = "") -> None:
        self.notes.append(Place(self.file).problem(text, mend))

    def list(self, heading: str, name: object, power_kw: float = 0.0) -> None:
        """One note for each heading, with the names gathered under it and the power that they concern."""
        self._lists[heading][name] = power_kw

    def add_bus(self, bus: str, base_kv: float, **values: Any) -> None:
        if bus in self.buses:
            raise Place(self.file, f"bus {bus}").error("it is defined twice", "Give each bus its own number.")
        self.buses[bus] = {"bus": bus, "base_kv": base_kv, "p_kw": 0.0, "q_kvar": 0.0, "source": False, **values}

    def add_inner_bus(self, bus: str, beside: str, part_of: str) -> None:
        """A point within a line or a transformer, at the voltage and the place of another bus."""
        own = self.buses[beside]
        self.add_bus(bus, own["base_kv"], x=own.get("x"), y=own.get("y"), customers=0, part_of=part_of)

    def bus(self, bus: str, user: str) -> Row:
        if bus not in self.buses:
            raise Place(self.file, user).error(f"there is no bus {bus}", "Correct the file.")
        return self.buses[bus]

    def add_line(self, line: str, from_bus: str, to_bus: str, z_ohm: complex, is_open: bool, **values: Any) -> None:
        if from_bus == to_bus:
            self.list("left out, since they end where they start and so carry nothing", line)
            return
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
        if power_kva.real < 0:
            self._exports.append((self.bus(bus, "load")["bus"], power_kva, z_share, i_share))
        else:
            self.sum_load(bus, power_kva, z_share, i_share)

    def add_generator(self, name: str, bus: str, output_kva: complex, **limits: float) -> None:
        """It keeps this output until a plan changes it. With no limits given, it can only be turned down."""
        limits = {key: value for key, value in limits.items() if abs(value) < 1e8}  # files write a huge one for none
        if limits.pop("p_min_kw", 0) > 0:
            self.list("generators whose least output is not applied, so a plan may go below it (see p_min_kw)", name)
        p_max_kw = max(limits.pop("p_max_kw", 0), output_kva.real)
        if output_kva.real < 0 or p_max_kw == 0:
            self.add_power(bus, "gen", output_kva)
            heading = "generators with no power to give, which stay as they are and which no plan can use"
            self.list(heading, name, -output_kva.real)
            return
        row = {"name": name, "bus": bus, "p_max_kw": p_max_kw, "p_kw": output_kva.real, "q_kvar": output_kva.imag}
        if limits:
            low, high = (
                f(limits.get(key, 0), output_kva.imag, 0) for f, key in ((min, "q_min_kvar"), (max, "q_max_kvar"))
            )
            row |= {"q_min_kvar": low, "q_max_kvar": high, "s_max_kva": math.hypot(p_max_kw, max(-low, high))}
        self.generators[name] = row
        self.list(UNITS_NOTE, name, p_max_kw)

    def add_storage(
        self, name: str, bus: str, output_kva: complex, rating_kw: float, energy_kwh: float, **values: float
    ) -> None:
        """What it gives or takes now goes on until a plan stops it. The battery is what it could give besides."""
        if output_kva.real > 0:
            own = {"p_max_kw": output_kva.real, "p_kw": output_kva.real, "q_kvar": output_kva.imag}
            self.generators[f"{name}.output"] = {"name": f"{name}.output", "bus": bus, **own}
        else:
            self.add_power(bus, "gen", output_kva)
        if output_kva.real < 0:
            own = {"p_max_kw": -output_kva.real, "p_kw": 0.0}
            self.generators[f"{name}.pause"] = {"name": f"{name}.pause", "bus": bus, **own}
        if output_kva.real:
            heading = (
                "storage that goes on giving or taking its present power, whatever its charge, unless a plan stops it"
            )
            self.list(heading, name, abs(output_kva.real))
        if (spare_kw := rating_kw - max(output_kva.real, 0)) > ROUNDING * rating_kw and energy_kwh > 0:
            shares = {key: min(max(value, 0.01 * (key == "efficiency")), 1) for key, value in values.items()}
            shares["soc_min"] = min(shares.get("soc_min", 0), shares.get("soc", 1))
            ratings = {"p_max_kw": spare_kw, "p_kw": 0.0, "energy_kwh": energy_kwh}
            self.generators[name] = {"name": name, "bus": bus, "is_battery": True, **ratings, **shares}
            self.list(BATTERIES_NOTE, name, spare_kw)
        else:
            self.list(
                "storage with no capacity or no power to spare, which can give no more than it does", name, rating_kw
            )

    def add_infeed(self, name: str, bus: str, fault_kva: float, inverter: bool, **machine: float) -> None:
        """What a unit that has just been added feeds into a fault. Storage may have become several, or none."""
        units = [self.generators[own] for own in (name, f"{name}.output", f"{name}.pause") if own in self.generators]
        if not units and inverter:
            self.buses[bus]["gen_fault_kva"] = self.buses[bus].get("gen_fault_kva", 0) + fault_kva
        elif not units:  # an idle machine turns all the same
            idle = {"p_max_kw": 0.0, "p_kw": 0.0, "s_max_kva": fault_kva / MACHINE_FAULT_PU}
            units = [self.generators.setdefault(name, {"name": name, "bus": bus, **idle})]
        for unit in units:
            rating_kva = unit.get("s_max_kva") or math.hypot(unit["p_max_kw"], unit.get("q_kvar", 0))
            fault_pu = float(f"{fault_kva / rating_kva:.9g}") * (unit is units[0])
            unit |= {"fault_pu": min(fault_pu, LARGEST), "inverter": inverter, **machine}

    def add_motor(self, bus: str, fault_kva: float, r_over_x: float) -> None:
        row = self.buses[bus]
        total = row.get("motor_fault_kva", 0) * unit_impedance(row.get("motor_r_over_x", 0))
        if total := total + fault_kva * unit_impedance(r_over_x):
            row |= {"motor_fault_kva": abs(total), "motor_r_over_x": round(total.real / total.imag, 9)}

    def sum_load(self, bus: str, power_kva: complex, z_share: complex = 0j, i_share: complex = 0j) -> None:
        """As load, whatever its sign."""
        row = self.bus(bus, "load")
        for column, suffix, part in (("p_kw", "", "real"), ("q_kvar", "_q", "imag")):
            before, added = row[column], getattr(power_kva, part)
            row[column] += added
            for name, share in ((f"z_share{suffix}", z_share), (f"i_share{suffix}", i_share)):
                if (z_share or i_share or name in row) and abs(row[column]) > 1e-9:
                    row[name] = (row.get(name, 0.0) * before + getattr(share, part) * added) / row[column]

    def finish(self) -> Draft:
        self._place_exports()
        self._drop_unreachable_buses()
        self._drop_stray_parts()
        self._limit_shares()
        self._note_protection()
        self._give_switches_no_length()
        for line in self.lines.values():
            if line.get("switch") == "none" and any(self.buses[line[end]]["source"] for end in ("from_bus", "to_bus")):
                line.setdefault("protection", "none")  # else it would get a breaker that cannot close
        for heading, names in self._lists.items():
            total_kw = sum(names.values())
            self.note(
                f"{heading}: {some(names)}" + f" ({total_kw:,.{0 if total_kw >= 10 else 1}f} kW)" * bool(total_kw)
            )
        return self

    def table(self, kind: str) -> Table:
        """`kind` is bus, line or name, which is that of the generators."""
        own = {"bus": self.buses, "line": self.lines, "name": self.generators}[kind]
        rows = [{k: v for k, v in row.items() if v is not None} for row in own.values()]
        return Table(self.file, (), dict(enumerate(rows)), key=kind)

    def part_table(self, name: str) -> Table:
        rows = [{k: v for k, v in row.items() if v is not None} for row in self.parts[name]]
        return Table(self.file, (), dict(enumerate(rows)), key="transformer" if name == "regulators" else "name")

    def _drop_stray_parts(self) -> None:
        """Those of the buses and lines that were left out."""
        for rows in self.parts.values():
            rows[:] = [row for row in rows if row.get("line") in self.lines or "line" not in row]
            rows[:] = [row for row in rows if row.get("bus") in self.buses or "bus" not in row]
        names = {row["name"] for table in ("conductors", "windings") for row in self.parts.get(table, ())} | {None}
        for rows in self.parts.values():
            rows[:] = [row for row in rows if {row.get("transformer"), row.get("watches")} <= names]

    def _give_switches_no_length(self) -> None:
        """Else a storm, a patrol or a rate for each km would take them for lines whose length is not known."""
        if any(line.get("length_km") for line in self.lines.values()):
            for line in (
                own for own in self.lines.values() if own.get("length_km") is None and not own.get("tap_ratio")
            ):
                if math.hypot(line.get("r_ohm") or 0, line.get("x_ohm") or 0) <= MOST_SWITCH_OHM:
                    line["length_km"] = 0.0

    def _limit_shares(self) -> None:
        """Where a bus's kvar all but cancel, the part of them that goes with the voltage is no share of their sum."""
        for bus in self.buses.values():
            for name in (name for name in ("z_share_q", "i_share_q") if abs(bus.get(name) or 0) > MOST_SHARE):
                bus[name] = 0.0
                if not self.parts:
                    self.list("buses whose loads' kvar cancel, and are taken not to go with the voltage", bus["bus"])

    def _place_exports(self) -> None:
        """Beside a load, a negative one is generation. Netted, the load would lose nothing in an outage."""
        loaded = {name for name, bus in self.buses.items() if bus["p_kw"] > 0}
        for bus, power_kva, z_share, i_share in self._exports:
            if bus in loaded:
                self.add_power(bus, "gen", -power_kva)
                self.list(
                    "buses whose negative load is taken as fixed generation beside the rest", bus, -power_kva.real
                )
            else:
                self.sum_load(bus, power_kva, z_share, i_share)

    def _drop_unreachable_buses(self) -> None:
        sources = [name for name, bus in self.buses.items() if bus["source"]]
        usable = (line for line in self.lines.values() if not line["normally_open"] or line.get("switch") != "none")
        graph = nx.Graph((line["from_bus"], line["to_bus"]) for line in usable)
        nx.add_star(graph, [(), *sources])  # () stands for the grid behind them
        if not sources or not (lost := self.buses.keys() - nx.node_connected_component(graph, ())):
            return
        for name in [name for name in self.buses if name in lost]:
            heading = "buses left out, since no switching could feed them, so their load is never counted as lost"
            self.list(heading, name, max(self.buses.pop(name)["p_kw"], 0))
        for name in [name for name, line in self.lines.items() if {line["from_bus"], line["to_bus"]} & lost]:
            self.list("lines left out with those buses", self.lines.pop(name)["line"])
        for name in [name for name, unit in self.generators.items() if unit["bus"] in lost]:
            self.list("generators left out with those buses", name, self.generators.pop(name)["p_max_kw"])
            for heading in (UNITS_NOTE, BATTERIES_NOTE):
                self._lists.get(heading, {}).pop(name, None)
        self._lists = defaultdict(dict, {heading: names for heading, names in self._lists.items() if names})

    def _note_protection(self) -> None:
        is_our_own = not self.parts and any("locked_out" in line for line in self.lines.values())
        if not is_our_own and all(line.get("protection", "none") == "none" for line in self.lines.values()):
            load_kw = sum(max(bus["p_kw"], 0) for bus in self.buses.values())
            self.note(
                "the file has no protective device, so every fault trips the source, or the line by which it leaves"
                f" the source, with all behind it (up to {load_kw:,.0f} kW)",
                "Name the breakers, reclosers and fuses in the column protection.",
            )
