"""What draws or gives power in a pandapower net: sources, loads, shunts, generators and storage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

from backfeed.grid.elements import INVERTER_FAULT_PU
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.protection import note_infeed, note_motor, source_strength
from backfeed.scenarios.importers.pandapower.tables import OWN, Net, own_columns, power_kva


def read_plant(net: Net, draft: Draft) -> None:
    sources: dict[str, list[Row]] = defaultdict(list)
    for _, row in net.active(draft, "ext_grid", "bus"):
        sources[net.bus_of(row)].append(row)
    grids = set(sources)
    for table, read in PLANT_TABLES.items():
        for index, row in net.active(draft, table, "bus"):
            if table == "gen" and row.get("slack") and net.bus_of(row) not in grids:
                sources[net.bus_of(row)].append(row)
            elif OWN + "name" in row:  # a unit as our export wrote it
                draft.generators[row[OWN + "name"]] = own_columns(row) | {"bus": net.bus_of(row)}
            else:
                if (
                    table in ("load", "sgen", "gen", "storage")
                    and not {"p_mw", "vm_pu" if table == "gen" else "q_mvar"} <= row.keys()
                ):
                    draft.list(
                        "a power is missing and is taken as 0, so an outage may seem to lose less", f"{table} {index}"
                    )
                read(draft, net.bus_of(row), f"{table}{index}", row)
    for bus, rows in sources.items():
        _source(draft, bus, rows)


def shunt_step_kva(draft: Draft, bus: str, row: Row) -> complex:
    base_kv = draft.buses[bus]["base_kv"]
    return power_kva(row) * (base_kv / row.get("vn_kv", base_kv)) ** 2


def _source(draft: Draft, bus: str, rows: list[Row]) -> None:
    """The rows are all grids, or all slack generators."""
    own, first = draft.buses[bus], rows[0]
    own |= {"source": True, "source_v_pu": first["vm_pu"], "source_angle_deg": first.get("va_degree", 0)}
    if "source_sc_mva" not in own:  # as our export would have given it
        own |= source_strength(rows, own["base_kv"])
    if len({(row["vm_pu"], row.get("va_degree", 0)) for row in rows}) > 1:
        draft.list("buses with several sources that differ in voltage, where the first's holds", bus)
    most_mw = sum(row.get("max_p_mw", math.inf) for row in rows)
    if first.get("slack"):
        rated_kva = 1e3 * sum(min(row.get("sn_mva") or math.inf, row.get("max_p_mw") or math.inf) for row in rows)
        own["source_max_kva"] = rated_kva if 0 < rated_kva < 1e8 else None
        limit = "up to their rating" if own["source_max_kva"] else "with no limit on power (source_max_kva sets one)"
        draft.list(
            f"slack generators taken as sources that always run, with no start-up or fuel, {limit}", f"bus {bus}"
        )
    elif 0 < most_mw < 1e5:
        heading = "sources whose max_p_mw is not applied, so a plan may draw more (source_max_kva sets a rating)"
        draft.list(heading, bus, most_mw * 1e3)


def _load(draft: Draft, bus: str, name: str, row: Row) -> None:
    def shares(kind: str) -> complex:
        both: float = row.get(f"const_{kind}_percent", 0)
        return complex(row.get(f"const_{kind}_p_percent", both), row.get(f"const_{kind}_q_percent", both)) / 100

    draft.add_load(bus, power_kva(row), shares("z"), shares("i"))


def _unbalanced(draft: Draft, bus: str, name: str, row: Row) -> None:
    heading = "spread evenly over the three phases, so one phase may be more heavily loaded than is shown"
    draft.list(heading, name, abs(power_kva(row).real))
    (_load if "load" in name else _generator)(draft, bus, name, row)


def _motor(draft: Draft, bus: str, name: str, row: Row) -> None:
    share = row.get("loading_percent", 100) / row.get("efficiency_percent", 100) * row.get("scaling", 1)
    p_kw = row["pn_mech_mw"] * share * 1e3
    draft.add_load(bus, complex(p_kw, p_kw * math.tan(math.acos(row["cos_phi"]))))
    note_motor(draft, bus, name, row)
    draft.list("motors taken as steady loads, so their starting current after an outage is not checked", name, p_kw)


def _ward(draft: Draft, bus: str, name: str, row: Row) -> None:
    draft.add_load(bus, complex(row.get("ps_mw", 0), row.get("qs_mvar", 0)) * 1e3)
    draft.add_power(bus, "shunt", complex(row.get("pz_mw", 0), row.get("qz_mvar", 0)) * 1e3)
    heading = "wards taken as a load and a shunt, which feed nothing into a fault or in an outage"
    draft.list(heading, name, abs(row.get("ps_mw", 0) + row.get("pz_mw", 0)) * 1e3)


def _shunt(draft: Draft, bus: str, name: str, row: Row) -> None:
    draft.add_power(bus, "shunt", shunt_step_kva(draft, bus, row) * row.get("step", 1))


def _generator(draft: Draft, bus: str, name: str, row: Row) -> None:
    """A `gen` is always the operator's to dispatch, and an `sgen` only if it is marked as controllable."""
    is_dispatched, output_kva = row.get("controllable", name.startswith("gen")), power_kva(row)
    limits = {"p_max_kw": "max_p_mw", "p_min_kw": "min_p_mw", "q_min_kvar": "min_q_mvar", "q_max_kvar": "max_q_mvar"}
    values = {ours: row[theirs] * 1e3 for ours, theirs in limits.items() if is_dispatched and theirs in row}
    draft.add_generator(name, bus, output_kva, **values)
    note_infeed(draft, bus, name, row)
    if name.startswith("gen"):
        heading = "generators that do not hold their vm_pu, so voltages near them may differ"
        draft.list(heading, name, abs(output_kva.real))


def _storage(draft: Draft, bus: str, name: str, row: Row) -> None:
    """pandapower counts charging as positive."""
    rating_mw = -row.get("min_p_mw", 0) or row.get("sn_mva") or abs(row.get("p_mw", 0))
    energy_mwh, efficiency = row.get("max_e_mwh", 0), row.get("efficiency_percent", 95)
    values = {
        "soc": row.get("soc_percent", 100) / 100,
        "soc_min": row.get("min_e_mwh", 0) / energy_mwh if energy_mwh else 0,
        "efficiency": efficiency / 100 if efficiency > 1 else efficiency,  # SimBench gives a share
    }
    draft.add_storage(name, bus, -power_kva(row), rating_mw * 1e3, energy_mwh * 1e3, **values)
    draft.add_infeed(name, bus, INVERTER_FAULT_PU * rating_mw * 1e3, inverter=True)
    draft.list("storage that feeds a fault as an inverter, unlike in pandapower", name)


PLANT_TABLES: dict[str, Callable[[Draft, str, str, Row], None]] = {
    "load": _load,
    "asymmetric_load": _unbalanced,
    "motor": _motor,
    "ward": _ward,
    "xward": _ward,
    "shunt": _shunt,
    "sgen": _generator,
    "asymmetric_sgen": _unbalanced,
    "gen": _generator,
    "storage": _storage,
}
