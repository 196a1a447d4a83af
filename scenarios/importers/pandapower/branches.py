"""The lines, transformers, impedances and switches of a pandapower net."""

from __future__ import annotations

import math
from collections import defaultdict

from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.protection import line_zero_sequence, transformer_zero_sequence
from backfeed.scenarios.importers.pandapower.tables import NO_RATING_KA, OWN, Net, name_of, own_columns
from backfeed.scenarios.importers.pandapower.transformers import (
    WINDINGS,
    legs,
    nameplate,
    note_taps,
    transformer_values,
    zero_sequence_ohm,
)

DEVICES = {"cb": "breaker", "fuse": "fuse"}
CONSTRUCTIONS = {"ol": "overhead", "cs": "cable"}
ENDS = ("from", "to")

BOTH_ENDS_NOTE = "the like switches at both ends of each of these are one operation if remote, and two if manual"

Switches = dict[str, Row]  # by index


class Branches:
    def __init__(self, net: Net, draft: Draft) -> None:
        self.net, self.draft = net, draft
        self.tap_changers: dict[tuple[str, str], tuple[str, Row]] = {}  # by table and index: the line, and its data
        self._switches: dict[tuple[str, str], Switches] = defaultdict(dict)
        for index, switch in net.rows("switch").items():
            self._switches[switch["et"], str(int(switch["element"]))][index] = switch
        # A file with switches on few of its lines shows only its ties and breakers, not all that can be opened.
        self._shows_switches = 2 * sum(kind == "l" for kind, _ in self._switches) >= max(len(net.rows("line")), 1)
        self._end_switches: list[tuple[Row, str, Switches]] = []
        self._read_lines()
        self._read_transformers()
        self._read_couplers()
        self._read_three_windings()
        self._read_impedances()
        for line, end, switches in self._end_switches:  # last, so that the file's own elements keep their order
            self._give_own_switch(line, end, switches)

    def _read_lines(self) -> None:
        for index, line in self.net.active(self.draft, "line", "from_bus", "to_bus", keeps_open=True):
            km, count, rating_ka = line["length_km"], line.get("parallel", 1), line.get("max_i_ka", NO_RATING_KA)
            values = {
                "max_a": 1e3 * rating_ka * line.get("df", 1) * count if 0 < rating_ka < NO_RATING_KA else None,
                "length_km": km,
                "b_us": 2e-3 * math.pi * self.net.frequency_hz * line.get("c_nf_per_km", 0) * km * count,
                "g_us": line.get("g_us_per_km", 0) * km * count,
                "construction": CONSTRUCTIONS.get(str(line.get("type")).lower()),
                "end_temp_c": line.get("endtemp_degree") or None,
                **line_zero_sequence(line, self.net.frequency_hz),
            }
            z_ohm = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * km / count
            ends = self.net.bus_of(line, "from_bus"), self.net.bus_of(line, "to_bus")
            self._add(line.get(OWN + "id", index), ends, z_ohm, values, line, self._switches["l", index])

    def _read_transformers(self) -> None:
        for index, unit in self.net.active(self.draft, "trafo", "hv_bus", "lv_bus", keeps_open=True):
            ends, name = (self.net.bus_of(unit, "hv_bus"), self.net.bus_of(unit, "lv_bus")), f"trafo{index}"
            self._add_transformer(unit.get(OWN + "id", name), ends, unit, self._switches["t", index])
            self.tap_changers["trafo", index] = unit.get(OWN + "id", name), unit

    def _read_three_windings(self) -> None:
        """Three legs around a star point. Each is switched only at its outer end, so a fault darkens all three."""
        columns = [f"{side}_bus" for side in WINDINGS]
        for index, unit in self.net.active(self.draft, "trafo3w", *columns, keeps_open=True):
            name, star = f"trafo3w{index}", f"trafo3w{index}.star"
            self.draft.add_inner_bus(star, self.net.bus_of(unit, "hv_bus"), part_of=name)
            for side, leg in legs(unit).items():
                bus, own = self.net.bus_of(unit, f"{side}_bus"), name if side == "hv" else f"{name}.{side}"
                switches = {k: s for k, s in self._switches["t3", index].items() if self.net.bus_of(s) == bus}
                leg |= {key: unit[key] for key in ("name", "in_service", "max_loading_percent") if key in unit}
                self._add_transformer(own, (star, bus), leg, switches)
                line = self.draft.lines[own]
                line |= {"switch_at": "to", "part_of": None if side == "hv" else name}
                # A winding is rated at its terminal alone, so the star side gets a rating that never binds.
                line["max_from_a"] = 2 * line["max_a"] * leg["vn_lv_kv"] / leg["vn_hv_kv"]
                if line.get("switch") != "none":
                    line.setdefault("protection", "breaker")
                if side == unit.get("tap_side"):
                    self.tap_changers["trafo3w", index] = own, leg

    def _read_impedances(self) -> None:
        for index, row in self.net.active(self.draft, "impedance", "from_bus", "to_bus", keeps_open=True):
            ends, name = (self.net.bus_of(row, "from_bus"), self.net.bus_of(row, "to_bus")), f"impedance{index}"
            if OWN + "behind" in row:
                continue
            base_ohm, z_pu = (
                self.draft.buses[ends[1]]["base_kv"] ** 2 / row["sn_mva"],
                complex(row["rft_pu"], row["xft_pu"]),
            )
            for bus, side in zip(ends, "ft", strict=True):
                y_pu = complex(row.get(f"g{side}_pu", 0), -row.get(f"b{side}_pu", 0))
                self.draft.add_power(bus, "shunt", y_pu * row["sn_mva"] * 1e3 * row.get("in_service", True))
            z0_ohm = complex(row.get("rft0_pu", 0), row.get("xft0_pu", 0)) * base_ohm
            self._add(name, ends, z_pu * base_ohm, _zero_sequence(z0_ohm), row, {})
            if any(row.get(f"{a}tf{b}_pu", own := row.get(f"{a}ft{b}_pu")) != own for a in "rx" for b in ("", "0")):
                self.draft.list("impedances that differ by direction, taken as from `from_bus` both ways", name)

    def _read_couplers(self) -> None:
        for index, switch in self.net.rows("switch").items():
            if switch["et"] != "b":
                continue
            a, b = (self.net.bus_ids.get(int(switch[end])) for end in ("bus", "element"))
            if a and b:
                z_ohm = switch.get("z_ohm", 0) * complex(2, 1) / math.sqrt(5)
                values = _switch_values({index: switch}) | _zero_sequence(z_ohm)
                values |= {"name": name_of(switch)} | own_columns(switch)
                self.draft.add_line(switch.get(OWN + "id", f"switch{index}"), a, b, z_ohm, **values)
            else:
                self.draft.list("switches left out with a bus that is out of service, so no plan can use them", index)

    def _add_transformer(self, name: str, ends: tuple[str, str], unit: Row, switches: Switches) -> None:
        z_ohm, values = transformer_values(unit, *(self.draft.buses[end]["base_kv"] for end in ends))
        values |= transformer_zero_sequence(self.draft, name, unit, zero_sequence_ohm(unit))
        values |= {"max_from_a": None} if OWN + "id" in unit else nameplate(unit)
        self._add(name, ends, z_ohm, values, unit, switches)
        note_taps(self.draft, name, unit)

    def _add(self, name: str, ends: tuple[str, str], z_ohm: complex, values: Row, row: Row, switches: Switches) -> None:
        draft, is_in_service = self.draft, row.get("in_service", True)
        at = {
            end: own
            for end, bus in zip(ENDS, ends, strict=True)
            if (own := {k: s for k, s in switches.items() if self.net.bus_ids.get(int(s["bus"])) == bus})
        }
        apart = _end_to_set_apart(at, "tap_ratio" in values) if is_in_service else None
        kept = {end: own for end, own in at.items() if end != apart}
        own_values = _switch_values({k: s for own in kept.values() for k, s in own.items()})
        if (rating_a := own_values.pop("max_a", None)) and "tap_ratio" not in values:
            values["max_a"] = min(values.get("max_a") or math.inf, rating_a)
        elif rating_a:
            draft.list("transformers whose switches' in_ka is not checked, only their own rating", name)
        if "pickup_a" in own_values and "tap_ratio" in values and (len(kept) > 1 or not is_in_service):
            own_values["pickup_a"] = self._pickup_at_to_side(kept, ends)
        if len(kept) == 1 and is_in_service:
            values["switch_at"] = next(iter(kept))
        elif kept and is_in_service:
            draft.list(BOTH_ENDS_NOTE, name)
        elif not is_in_service and OWN + "id" not in row:
            draft.list("out of service, and taken as ties that a plan may close (locked_out forbids it)", name)
        elif self._shows_switches and OWN + "id" not in row:
            values["switch"] = "none"
        elif OWN + "id" not in row:
            draft.list("taken as switchable, though the file shows no switch (line_defaults can say otherwise)", name)
        if OWN + "id" not in row:
            values |= {"name": name_of(row)} | {f"{end}_switch": _switch_name(own) for end, own in kept.items()}
        own_values["is_open"] |= not is_in_service
        draft.add_line(name, *ends, z_ohm, **(values | own_values | own_columns(row)))
        if apart and name in draft.lines:
            self._end_switches.append((draft.lines[name], apart, at[apart]))
        self._note_ratings(name, ends[1], values.get("max_a") or 0, row)

    def _pickup_at_to_side(self, at: dict[str, Switches], ends: tuple[str, str]) -> float:
        kv = {end: self.draft.buses[bus]["base_kv"] for end, bus in zip(ENDS, ends, strict=True)}
        return min(_switch_values(own).get("pickup_a", math.inf) * kv[end] / kv["to"] for end, own in at.items())

    def _note_ratings(self, name: str, bus: str, max_a: float, row: Row) -> None:
        rating_kw = max_a * math.sqrt(3) * self.draft.buses[bus]["base_kv"]
        if row.get("parallel", 1) > 1:
            self.draft.list("several in parallel under one index, which fail and are switched as one", name)
        if (limit_pct := row.get("max_loading_percent", 100)) != 100:
            heading = (
                f"max_loading_percent of {limit_pct:g} is not applied, so a plan may load these to their full rating"
                " (the scenario's limits.max_loading_pct sets such a limit)"
            )
            self.draft.list(heading, name, rating_kw)

    def _give_own_switch(self, line: Row, end: str, switches: Switches) -> None:
        """The line then ends at a point of its own, which a coupler joins to the bus."""
        bus, terminal, part_of = line[f"{end}_bus"], f"{line['line']}.{end}", line.get("part_of") or line["line"]
        self.draft.add_inner_bus(terminal, bus, part_of)
        line[f"{end}_bus"] = terminal
        values = {"name": _switch_name(switches), "part_of": part_of, **_switch_values(switches)}
        self.draft.add_line(f"switch{min(switches, key=int)}", bus, terminal, 0j, **values)


def _switch_name(switches: Switches) -> str:
    """Of several in series: the one that is open, or else one that can break load."""
    index = min(switches, key=lambda k: (switches[k]["closed"], str(switches[k].get("type")).lower() == "ds", int(k)))
    return name_of(switches[index]) or f"switch{index}"


def _zero_sequence(z0_ohm: complex) -> Row:
    return {"r0_ohm": z0_ohm.real, "x0_ohm": z0_ohm.imag} if z0_ohm else {}


def _switch_values(switches: Switches) -> Row:
    """Of switches in series, as one."""
    values: Row = {"is_open": not all(switch["closed"] for switch in switches.values())}
    if devices := {DEVICES.get(str(switch.get("type")).lower()) for switch in switches.values()} - {None}:
        values["protection"] = "breaker" if "breaker" in devices else "fuse"
    if pickups_a := [switch["pickup_a"] for switch in switches.values() if "pickup_a" in switch]:
        values["pickup_a"] = min(pickups_a)
    if {str(switch.get("type")).lower() for switch in switches.values()} == {"ds"}:
        values["load_break"] = False
    if ratings_ka := [switch["in_ka"] for switch in switches.values() if switch.get("in_ka", 0) > 0]:
        values["max_a"] = 1e3 * min(ratings_ka)
    return values


def _end_to_set_apart(at: dict[str, Switches], is_transformer: bool) -> str | None:
    """Where the switches at the two ends differ, the line keeps the open one, or else the one that protects it.

    A transformer's own protection opens both its sides, whatever their kinds.
    """
    if len(at) < 2:
        return None
    values = {end: _switch_values(own) for end, own in at.items()}
    ranks = {end: (own["is_open"], "protection" in own and not is_transformer) for end, own in values.items()}
    return None if ranks["from"] == ranks["to"] else min(ranks, key=ranks.__getitem__)
