"""Reads a pandapower network, from its JSON file or from a net object.

The JSON is read as plain data. pandapower's own reader imports the modules that a file names.
"""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from backfeed.scenarios.formats.text_files import read_text
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.problems import InputError, Place

OWN = "backfeed_"  # the prefix of the columns that our export adds
HANDLED = {"bus", "line", "trafo", "switch", "load", "sgen", "gen", "storage", "shunt", "ext_grid", "bus_geodata"}
NO_RATING_KA = 1000
Tables = dict[str, dict[Any, Row]]


def read(path: Path) -> Draft:
    mend = "Save the network with pandapower.to_json."
    try:
        document = json.loads(read_text(path))
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise Place(path).error("this is not a pandapower network", mend)
        net = json.loads(document["_object"]) if isinstance(document["_object"], str) else document["_object"]
        frames = {
            name: value for name, value in net.items() if isinstance(value, dict) and value.get("_class") == "DataFrame"
        }
        tables = {
            name: _rows(json.loads(frame["_object"]))
            for name, frame in frames.items()
            if frame.get("orient") == "split"
        }
        frequency = net.get("f_hz", 50)
        return _Reader(path, tables, float(frequency["_object"] if isinstance(frequency, dict) else frequency)).draft
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise Place(path).error(f"it cannot be read as a pandapower network ({error!r})", mend) from None


def read_net(net: Mapping[str, Any]) -> Draft:
    frames = {name: value for name, value in net.items() if hasattr(value, "columns")}
    tables = {
        name: _rows(frame.astype(object).where(frame.notna(), None).to_dict("split")) for name, frame in frames.items()
    }
    return _Reader("pandapower net", tables, float(net["f_hz"])).draft.finish()


def _rows(split: Mapping[str, Any]) -> dict[Any, Row]:
    rows = (
        {k: v for k, v in zip(split["columns"], values, strict=True) if v is not None and v == v}
        for values in split["data"]
    )
    return dict(zip(map(str, split["index"]), rows, strict=True))


def _own(row: Row) -> Row:
    return {name.removeprefix(OWN): value for name, value in row.items() if name.startswith(OWN) and name != OWN + "id"}


def _shares(load: Row, kind: str) -> complex:
    both: float = load.get(f"const_{kind}_percent", 0)
    return complex(load.get(f"const_{kind}_p_percent", both), load.get(f"const_{kind}_q_percent", both)) / 100


class _Reader:
    def __init__(self, file: Path | str, tables: Tables, frequency_hz: float) -> None:
        self.draft, self.tables, self.frequency_hz = Draft(file), tables, frequency_hz
        self.bus_ids: dict[int, str] = {}
        self.switches: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for switch in tables.get("switch", {}).values():
            self.switches[switch["et"], str(int(switch["element"]))].append(switch)
        # A file with switches on few of its lines shows only its ties and breakers, not all that can be opened.
        self.shows_switches = 2 * sum(kind == "l" for kind, _ in self.switches) >= max(len(tables.get("line", ())), 1)
        self._read_buses()
        self._read_injections()
        self._read_lines()
        self._read_transformers()
        self._read_couplers()
        for name, rows in tables.items():
            if rows and name not in HANDLED and not name.startswith(("res_", "_")):
                self.draft.list("tables that are not used", f"{name} ({len(rows)})")

    def _active(self, table: str, *ends: str, keeps_open: bool = False) -> Iterator[tuple[str, Row]]:
        for index, row in self.tables.get(table, {}).items():
            if (keeps_open or row.get("in_service", True)) and all(int(row[end]) in self.bus_ids for end in ends):
                yield index, row
            else:
                self.draft.list("left out, being out of service or on a bus that is", f"{table} {index}")

    def _read_buses(self) -> None:
        for index, bus in self._active("bus"):
            place = self.tables.get("bus_geodata", {}).get(index, {})
            x, y = json.loads(bus["geo"])["coordinates"][:2] if "geo" in bus else (place.get("x"), place.get("y"))
            self.bus_ids[int(index)] = bus.get(OWN + "id", index)
            self.draft.add_bus(self.bus_ids[int(index)], bus["vn_kv"], x=x, y=y, **_own(bus))

    def _read_injections(self) -> None:
        draft = self.draft
        for table in ("ext_grid", "load", "sgen", "gen", "storage", "shunt"):
            for index, row in self._active(table, "bus"):
                bus = self.bus_ids[int(row["bus"])]
                power_kva = complex(row.get("p_mw", 0), row.get("q_mvar", 0)) * row.get("scaling", 1) * 1e3
                if table == "ext_grid" or (table == "gen" and row.get("slack")):
                    draft.buses[bus] |= {"source": True, "source_v_pu": row["vm_pu"]}
                    if row.get("va_degree"):
                        draft.list("sources whose angle is taken as 0", bus)
                elif table == "load":
                    draft.add_load(bus, power_kva, _shares(row, "z"), _shares(row, "i"))
                elif table == "shunt":
                    base_kv = draft.buses[bus]["base_kv"]
                    draft.add_power(
                        bus, "shunt", power_kva * row.get("step", 1) * (base_kv / row.get("vn_kv", base_kv)) ** 2
                    )
                else:
                    draft.add_power(bus, "gen", -power_kva if table == "storage" else power_kva)
                    if table != "sgen":
                        draft.list("taken as fixed power, with no control of voltage or charge", f"{table} {index}")

    def _switching(self, kind: str, index: str, row: Row, ends: tuple[int, int]) -> Row:
        switches, values = self.switches.get((kind, index), []), {}
        opened = {int(switch["bus"]) for switch in switches if not switch["closed"]}
        at = opened or {int(switch["bus"]) for switch in switches}
        if len(at) == 1 and row.get("in_service", True):
            values["switch_at"] = "from" if ends[0] in at else "to"
        if kinds := {str(switch.get("type")).lower() for switch in switches} & {"cb", "fuse"}:
            values["protection"] = "breaker" if "cb" in kinds else "fuse"
        if not switches and row.get("in_service", True) and OWN + "id" not in row:
            if self.shows_switches:
                values["switch"] = "none"
            else:
                self.draft.list(
                    "taken as switchable, though the file shows no switch (line_defaults can say otherwise)",
                    index if kind == "l" else f"trafo{index}",
                )
        return {"is_open": bool(opened) or not row.get("in_service", True), **values, **_own(row)}

    def _read_lines(self) -> None:
        for index, line in self._active("line", "from_bus", "to_bus", keeps_open=True):
            ends, km, count = (int(line["from_bus"]), int(line["to_bus"])), line["length_km"], line.get("parallel", 1)
            rating_ka = line.get("max_i_ka", NO_RATING_KA)
            values = {
                "max_a": 1e3 * rating_ka * line.get("df", 1) * count if 0 < rating_ka < NO_RATING_KA else None,
                "length_km": km,
                "b_us": 2e-3 * math.pi * self.frequency_hz * line.get("c_nf_per_km", 0) * km * count,
                "g_us": line.get("g_us_per_km", 0) * km * count,
            }
            z_ohm = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * km / count
            values |= self._switching("l", index, line, ends)
            self.draft.add_line(
                line.get(OWN + "id", index), self.bus_ids[ends[0]], self.bus_ids[ends[1]], z_ohm, **values
            )

    def _read_transformers(self) -> None:
        for index, unit in self._active("trafo", "hv_bus", "lv_bus", keeps_open=True):
            ends = int(unit["hv_bus"]), int(unit["lv_bus"])
            high, low = (self.draft.buses[self.bus_ids[end]] for end in ends)
            kv, mva = self._tapped_kv(index, unit), unit["sn_mva"] * unit.get("parallel", 1)
            z_pct = complex(unit["vkr_percent"], math.sqrt(max(unit["vk_percent"] ** 2 - unit["vkr_percent"] ** 2, 0)))
            iron_mw = unit.get("pfe_kw", 0) / 1e3 * unit.get("parallel", 1)
            magnetising_mvar = math.sqrt(max((unit.get("i0_percent", 0) / 100 * mva) ** 2 - iron_mw**2, 0))
            values = {
                "tap_ratio": kv["hv"] / kv["lv"] * low["base_kv"] / high["base_kv"],
                "max_a": 1e3 * mva * unit.get("df", 1) / math.sqrt(3) / unit["vn_lv_kv"],
                "g_us": 1e6 * iron_mw / kv["lv"] ** 2,
                "b_us": -1e6 * magnetising_mvar / kv["lv"] ** 2,
            }
            values |= self._switching("t", index, unit, ends)
            name = unit.get(OWN + "id", f"trafo{index}")
            self.draft.add_line(name, high["bus"], low["bus"], z_pct / 100 * kv["lv"] ** 2 / mva, **values)
            if unit.get("shift_degree"):
                self.draft.list(
                    "phase shifts are ignored, which matters only in a loop across unlike transformers", name
                )

    def _tapped_kv(self, index: str, unit: Row) -> dict[str, float]:
        kv = {"hv": unit["vn_hv_kv"], "lv": unit["vn_lv_kv"]}
        steps = unit.get("tap_pos", unit.get("tap_neutral", 0)) - unit.get("tap_neutral", 0)
        # pandapower 3 applies a tap only where the changer has a type; earlier files have another column instead.
        applies = unit.get("tap_changer_type") in ("Ratio", "Symmetrical") or unit.get("tap_phase_shifter") is False
        if steps and applies and unit.get("tap_side") in kv:
            kv[unit["tap_side"]] *= 1 + steps * unit.get("tap_step_percent", 0) / 100
        if (steps and (not applies or unit.get("tap_step_degree") or unit.get("tap_dependency_table"))) or unit.get(
            "tap2_pos"
        ):
            self.draft.list(
                "taps with no changer type, an angle, a table or a second changer are not followed in full",
                f"trafo{index}",
            )
        return kv

    def _read_couplers(self) -> None:
        for index, switch in self.tables.get("switch", {}).items():
            ends = [self.bus_ids.get(int(switch[end])) for end in ("bus", "element")]
            if switch["et"] == "b" and ends[0] and ends[1]:
                z_ohm = switch.get("z_ohm", 0) * complex(2, 1) / math.sqrt(5)
                values = {"protection": "breaker"} if switch.get("type") == "CB" else {}
                values |= _own(switch)
                self.draft.add_line(
                    switch.get(OWN + "id", f"switch{index}"), ends[0], ends[1], z_ohm, not switch["closed"], **values
                )
            elif switch["et"] not in ("l", "t"):
                self.draft.list("switches left out", index)
