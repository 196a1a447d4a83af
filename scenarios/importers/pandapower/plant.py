"""What draws or gives power in a pandapower net: sources, loads, shunts, generators and storage."""

from __future__ import annotations

import math
from collections.abc import Callable

from backfeed.grid.elements import INVERTER_FAULT_PU
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.protection import note_infeed, source_strength
from backfeed.scenarios.importers.pandapower.tables import OWN, Net, own_columns, power_kva


def read_plant(net: Net, draft: Draft) -> None:
    for table, read in PLANT_TABLES.items():
        for index, row in net.active(draft, table, "bus"):
            if OWN + "name" in row:  # a unit as our export wrote it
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


def shunt_step_kva(draft: Draft, bus: str, row: Row) -> complex:
    base_kv = draft.buses[bus]["base_kv"]
    return power_kva(row) * (base_kv / row.get("vn_kv", base_kv)) ** 2


def _source(draft: Draft, bus: str, name: str, row: Row) -> None:
    draft.buses[bus] |= {"source": True, "source_v_pu": row["vm_pu"], "source_angle_deg": row.get("va_degree", 0)}
    if "source_sc_mva" not in draft.buses[bus]:  # as our export would have given it
        draft.buses[bus] |= source_strength(row, draft.buses[bus]["base_kv"])
    if 0 < row.get("max_p_mw", 0) < 1e5:
        heading = "sources whose max_p_mw is not applied, so a plan may draw more (source_max_kva sets a rating)"
        draft.list(heading, bus, row["max_p_mw"] * 1e3)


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
    draft.list("motors taken as steady loads, so their starting current after an outage is not checked", name, p_kw)


def _ward(draft: Draft, bus: str, name: str, row: Row) -> None:
    draft.add_load(bus, complex(row.get("ps_mw", 0), row.get("qs_mvar", 0)) * 1e3)
    draft.add_power(bus, "shunt", complex(row.get("pz_mw", 0), row.get("qz_mvar", 0)) * 1e3)
    heading = "wards taken as a load and a shunt, which hold no voltage and feed nothing in an outage"
    draft.list(heading, name, abs(row.get("ps_mw", 0) + row.get("pz_mw", 0)) * 1e3)


def _shunt(draft: Draft, bus: str, name: str, row: Row) -> None:
    draft.add_power(bus, "shunt", shunt_step_kva(draft, bus, row) * row.get("step", 1))
    if row.get("step_dependency_table"):
        draft.list("shunts whose table of steps is not used, so voltages near them may differ", name)


def _generator(draft: Draft, bus: str, name: str, row: Row) -> None:
    """A `gen` is always the operator's to dispatch, and an `sgen` only if it is marked as controllable."""
    if row.get("slack"):
        _source(draft, bus, name, row)
        return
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
    draft.add_infeed(name, bus, INVERTER_FAULT_PU * rating_mw * 1e3, True)


PLANT_TABLES: dict[str, Callable[[Draft, str, str, Row], None]] = {
    "ext_grid": _source,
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
